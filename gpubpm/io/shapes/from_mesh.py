"""The domain of an existing mesh, to remesh with its tags and regions."""

from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...geometry import OUTSIDE, Domain, curves
from ...geometry.drawing import from_loops
from ...geometry.remesh import from_edges
from ...geometry.sketch import Sketch
from ...mesh import Mesh
from ...mesh.topology import side_nodes
from ..meshes import medit, read_mesh
from ..sizes import read_size, sibling
from .request import Request


def read(path: Path, request: Request) -> Domain:
    if path.suffix.lower() != ".mesh":
        return domain_of(read_mesh(path))
    parts = medit.read_parts(path)
    if not len(parts.cells):
        sketch = Sketch()
        for name, edges in parts.tags.items():
            sketch.add(curves.lines(*parts.points[edges.T]), [name])
        return from_loops(sketch, request.repair, every_face=True)
    mesh = parts.mesh()
    sizes = sibling(path, ".sol")
    return domain_of(mesh)._with(default_size=partial(read_size, sizes, mesh) if sizes.is_file() else None)


def domain_of(mesh: Mesh) -> Domain:
    if mesh._domain is not None:
        return mesh._domain
    edges = mesh._edges
    if (np.bincount(edges.of_cell.ravel()) > 2).any():
        raise InputError("the mesh is not flat: an edge lies in more than two triangles")
    sides = np.where(edges.sides < 0, OUTSIDE, mesh._region_of[edges.sides // 3])
    tagged = {name: edges.index(pairs) for name, pairs in mesh.tags.items()}
    kept = np.unique(np.concatenate([np.flatnonzero(sides[:, 0] != sides[:, 1]), *tagged.values()]))
    tags = {name: np.searchsorted(kept, rows) for name, rows in tagged.items()}
    domain = from_edges(
        mesh.points, side_nodes(mesh.cells, edges.sides[kept, 0]), sides[kept], tags, mesh._region_names
    )
    for pair in mesh.periodic:
        domain = domain.periodic(*pair)
    return domain
