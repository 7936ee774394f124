"""VTK's .vtu, with a polygon for each cell."""

from pathlib import Path

import numpy as np

from ...files import Outputs
from ...mesh.voronoi import Voronoi
from ..meshes.export import fitting_names
from ..meshes.vtu import XML_FORBIDDEN, write_piece

POLYGON = 7


def write(voronoi: Voronoi, path: Path, outputs: Outputs) -> None:
    count = len(voronoi.nodes)
    tags = voronoi.tags
    on_cells = {"area": voronoi.areas, "region": voronoi.region_of.astype(np.int32) + 1, "node": voronoi.nodes}
    for name, cells in zip(fitting_names(tags, XML_FORBIDDEN), tags.values(), strict=True):
        on_cells[f"tag:{name}"] = np.bincount(cells, minlength=count).astype(np.uint8)
    regions = fitting_names(voronoi.mesh.labels.region_names, XML_FORBIDDEN)
    rings = {
        "connectivity": voronoi.ring_vertices,
        "offsets": voronoi.ring_starts[1:],
        "types": np.full(count, POLYGON, np.uint8),
    }
    piece = {
        "Points": {"Points": np.pad(voronoi.vertices, ((0, 0), (0, 3 - voronoi.mesh.dimension)))},
        "Cells": rings,
        "CellData": on_cells,
    }
    with outputs.open(path) as file:
        write_piece(file, {f"region:{name}": np.array([k], np.int32) for k, name in enumerate(regions, 1)}, piece, True)
