"""Abaqus input: plane-stress triangles, an element set for each region, and a node set and a surface for each tag."""

from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays import Array
from ..files import Outputs
from .export import Export, counted, write_rows

_FORBIDDEN = r"[^A-Za-z0-9_-]|^(?![A-Za-z])"


def write(export: Export, path: Path, outputs: Outputs) -> None:
    tags, regions = export.names(_FORBIDDEN, 70, simple=True)
    with outputs.open(path) as file:
        file.write(b"*HEADING\ngpubpm mesh\n*NODE\n")
        write_rows(
            file, "%d, %.15g, %.15g", counted(len(export.points)), export.points
        )  # CalculiX reads 20 characters a number
        file.write(f"*ELEMENT, TYPE=CPS{export.cells.shape[1]}\n".encode())
        write_rows(file, "%d" + ", %d" * export.cells.shape[1], counted(len(export.cells)), export.cells + 1)
        for k, name in enumerate(regions):
            _write_set(file, f"*ELSET, ELSET={name}", np.flatnonzero(export.region_of == k))
        for name, lines in zip(tags, export.tags.values(), strict=True):
            _write_set(file, f"*NSET, NSET={name}", np.unique(lines))
        for name, lines in zip(tags, export.mesh.tags.values(), strict=True):
            sides = export.mesh._edges.sides[export.mesh._edges.index(lines), 0]
            file.write(f"*SURFACE, NAME={name}, TYPE=ELEMENT\n".encode())
            write_rows(file, "%d, S%d", sides // 3 + 1, sides % 3 + 1)
        for k, pairs in enumerate(export.periodic.values(), 1):  # in matching order, for *EQUATION
            for role, nodes in zip(("source", "copy"), pairs.T, strict=True):
                _write_set(file, f"*NSET, NSET=periodic-{k}-{role}, UNSORTED", nodes)


def _write_set(file: BinaryIO, keyword: str, members: Array) -> None:
    file.write(f"{keyword}\n".encode())
    whole = len(members) // 8 * 8
    write_rows(file, ", ".join(["%d"] * 8), members[:whole].reshape(-1, 8) + 1)
    if whole < len(members):
        write_rows(file, ", ".join(["%d"] * (len(members) - whole)), members[None, whole:] + 1)
