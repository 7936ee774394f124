"""MODFLOW 6's DISV, for one layer. A JSON file beside it lists the cells of each tag and region."""

import json
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import Outputs
from ...mesh.voronoi import Voronoi
from ..meshes.export import counted, write_rows

HEAD = """BEGIN OPTIONS
END OPTIONS

BEGIN DIMENSIONS
  NLAY 1
  NCPL {cells}
  NVERT {vertices}
END DIMENSIONS

BEGIN GRIDDATA
  TOP
    CONSTANT 1.0
  BOTM
    CONSTANT 0.0
END GRIDDATA

BEGIN VERTICES
"""


def write(voronoi: Voronoi, path: Path, outputs: Outputs) -> None:
    if voronoi.mesh.dimension != 2:
        raise InputError(f"cannot write {path}: MODFLOW's cells lie in the plane")
    with outputs.open(path) as file:
        file.write(HEAD.format(cells=len(voronoi.nodes), vertices=len(voronoi.vertices)).encode())
        write_rows(file, "  %d %r %r", counted(len(voronoi.vertices)), voronoi.vertices)
        file.write(b"END VERTICES\n\nBEGIN CELL2D\n")
        for number, ((x, y), ring) in enumerate(zip(_centres(voronoi).tolist(), voronoi.cells, strict=True), 1):
            clockwise = " ".join(map(str, (ring[::-1] + 1).tolist()))
            file.write(f"  {number} {x!r} {y!r} {len(ring)} {clockwise}\n".encode())
        file.write(b"END CELL2D\n")
    groups = {"tags": voronoi.tags, "regions": voronoi.regions}
    listed = {kind: {name: (cells + 1).tolist() for name, cells in each.items()} for kind, each in groups.items()}
    with outputs.open(path.with_suffix(".cells.json")) as file:
        file.write(json.dumps(listed).encode())


def _centres(voronoi: Voronoi) -> Array:
    """Cells that share a node take the means of their vertices, as MODFLOW divides by the distance between centres."""
    means = np.add.reduceat(voronoi.vertices[voronoi.ring_vertices], voronoi.ring_starts[:-1])
    is_shared = np.bincount(voronoi.nodes)[voronoi.nodes] > 1
    return np.where(is_shared[:, None], means / np.diff(voronoi.ring_starts)[:, None], voronoi.centres)
