"""The domain of an existing mesh, to remesh with its tags and regions."""

from functools import partial
from pathlib import Path

import numpy as np

from ...errors import InputError, place, warn
from ...geometry import OUTSIDE, Domain, curves
from ...geometry.drawing import from_loops
from ...geometry.extras import Extras
from ...geometry.periodic import Motion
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
        named = {name: parts.points[nodes, :2] for name, nodes in parts.point_tags.items()}
        sketch.points = np.concatenate([sketch.points, *named.values()])
        domain = from_loops(sketch, request.repair, every_face=True)
        return domain._in_place_of(domain._with(_extras=Extras(parts.legend, named)))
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
    extras = Extras(mesh._legend, {name: mesh.points[nodes] for name, nodes in mesh.point_tags.items()})
    lines = side_nodes(mesh.cells, edges.sides[kept, 0])
    domain = from_edges(mesh.points, lines, sides[kept], tags, mesh._region_names, extras)
    if len(unnamed := np.setdiff1d(domain._cracks, np.concatenate([domain.kept, *domain.tags.values()]))):
        where = place(domain.chains.vertices[domain.chains.ends[unnamed[0]]].mean(axis=0))
        warn(f"two boundaries coincide near {where}; they are kept apart, as the faces of a crack")
    for pair, nodes in mesh.periodic.items():
        motion = Motion.fitted(*mesh.points[nodes.T])
        domain = domain.periodic(*pair, centre=None if motion.turn == 1 else (motion.pivot.real, motion.pivot.imag))
    return domain
