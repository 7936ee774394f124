"""The domain of an existing mesh, to remesh with its tags and regions."""

import numpy as np

from ..errors import InputError, place, warn
from ..geometry import OUTSIDE, Domain
from ..geometry.plane.extras import Extras
from ..geometry.plane.periodic import Motion
from ..geometry.plane.remesh import from_edges
from .mesh import Mesh
from .topology import side_nodes


def domain_of(mesh: Mesh) -> Domain:
    if mesh.origin.domain is not None:
        return mesh.origin.domain
    edges = mesh.topology
    if (np.bincount(edges.of_cell.ravel()) > 2).any():
        raise InputError("the mesh is not flat: an edge lies in more than two triangles")
    sides = np.where(edges.sides < 0, OUTSIDE, mesh.labels.region_of[edges.sides // 3])
    tagged = {name: edges.index(pairs) for name, pairs in mesh.tags.items()}
    kept = np.unique(np.concatenate([np.flatnonzero(sides[:, 0] != sides[:, 1]), *tagged.values()]))
    tags = {name: np.searchsorted(kept, rows) for name, rows in tagged.items()}
    extras = Extras(mesh.labels.legend, {name: mesh.points[nodes] for name, nodes in mesh.point_tags.items()})
    lines = side_nodes(mesh.cells, edges.sides[kept, 0])
    domain = from_edges(mesh.points, lines, sides[kept], tags, mesh.labels.region_names, extras)
    if len(unnamed := np.setdiff1d(domain.cracks, np.concatenate([domain.kept, *domain.tags.values()]))):
        where = place(domain.chains.vertices[domain.chains.ends[unnamed[0]]].mean(axis=0))
        warn(f"two boundaries coincide near {where}; they are kept apart, as the faces of a crack")
    for pair, nodes in mesh.periodic.items():
        motion = Motion.fitted(*mesh.points[nodes.T])
        domain = domain.periodic(*pair, centre=None if motion.turn == 1 else (motion.pivot.real, motion.pivot.imag))
    return domain
