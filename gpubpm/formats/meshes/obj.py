"""Wavefront OBJ. Tags of triangles are groups, and regions are objects."""

from pathlib import Path

import numpy as np

from ...arrays import classes
from ...files import Outputs
from .export import Export, fitting_names, write_rows

_FORBIDDEN = r"[\s#\\\x00-\x1f\x7f]|^default$"


def write(export: Export, path: Path, outputs: Outputs) -> None:
    regions = export.names("region", _FORBIDDEN)
    tags = fitting_names(export.faces, _FORBIDDEN)
    block = classes(len(export.cells), [*export.mesh.regions.values(), *export.faces.values()])
    order = np.argsort(block, kind="stable")
    groups: list[list[str]] = [[] for _ in range(block.max() + 1)]
    for name, rows in zip(tags, export.faces.values(), strict=True):
        for k in np.unique(block[rows]):
            groups[k].append(name)
    with outputs.open(path) as file:
        write_rows(file, "v %r %r %r", export.xyz)
        for names, rows in zip(groups, np.split(order, np.cumsum(np.bincount(block))), strict=False):
            file.write(f"o {regions[export.region_of[rows[0]]]}\ng {' '.join(names) or 'default'}\n".encode())
            write_rows(file, "f %d %d %d", export.cells[rows] + 1)
