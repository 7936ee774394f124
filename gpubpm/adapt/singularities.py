"""The nodes at which the stress of linear elasticity may be infinite, so that no mesh gives a final value."""

from collections.abc import Collection, Mapping

import numpy as np

from ..arrays import AXES, Array, cross, dot, find
from ..fem.space import dofs_on, reference_nodes, slopes
from ..geometry.space.triangles import EdgeAdjacency, angle_between, unit
from ..mesh import Mesh
from ..mesh.facets import facet_keys, topology_of

REENTRANT = np.radians(25)  # a corner that turns inwards by less is so weakly singular that it passes for smooth
SLIT = np.radians(175)
CAUSES = (
    "",
    "a corner between two materials",
    "the rim of a support",
    "a sharp inner corner",
    "a point or a line that carries a force",
)
SMOOTH, MATERIALS, SUPPORT_RIM, CORNER, CONCENTRATED = range(len(CAUSES))


def causes_at_nodes(mesh: Mesh, material_of: Array, fixed: Mapping[str, object], forced: Collection[str]) -> Array:
    """(n): each node's place in `CAUSES`."""
    causes = np.zeros(len(mesh.points), int)
    outer = mesh.topology.boundary
    materials = np.unique(material_of)
    if len(materials) > 1:
        owners = np.unique(mesh.cells * (materials.max() + 1) + material_of[:, None]) // (materials.max() + 1)
        causes[np.intersect1d(outer, np.flatnonzero(np.bincount(owners) > 1))] = MATERIALS
        for material in materials:
            causes[_reentrant(mesh, topology_of(mesh.cells[material_of == material]).boundary)] = MATERIALS
    members = mesh.point_tags | mesh.tags
    for name, value in fixed.items():
        if members[name].shape[1:] == (mesh.dimension,) and not _is_mirror_plane(mesh, members[name], value):
            causes[_rim_of(members[name])] = SUPPORT_RIM
    causes[_reentrant(mesh, outer)] = CORNER
    for name in (*fixed, *forced):
        if members[name].shape[1:] != (mesh.dimension,):
            causes[members[name]] = CONCENTRATED
    return causes


def _reentrant(mesh: Mesh, facets: Array) -> Array:
    """The nodes at which these outward facets turn into the body. Midnodes tell a corner from a coarse curve."""
    nodes = np.r_[mesh.points, mesh.midnodes][dofs_on(mesh, facets, 2)]
    at = reference_nodes(mesh.dimension - 1, 2)[-3:] if mesh.is_solid else np.eye(2)
    tangents = unit(np.einsum("qka,nkd->anqd", slopes(2, at), nodes - nodes[:, :1]))
    if not mesh.is_solid:
        arriving = tangents[0, :, 1]
        leaving = tangents[0, find(facets[:, 0], facets[:, 1]), 0]
        turns = np.arctan2(cross(arriving, leaving), dot(arriving, leaving))
        return facets[(turns < -REENTRANT) | (turns > SLIT), 1]
    adjacency = EdgeAdjacency.of(facets)
    normals = np.cross(*tangents).reshape(-1, 3)
    one = normals[adjacency.first]
    other = normals[adjacency.last]
    bends = angle_between(one, other)
    is_concave = dot(np.cross(one, other), np.diff(mesh.points[adjacency.nodes], axis=1)[:, 0]) < 0
    return adjacency.nodes[(is_concave & (bends > REENTRANT)) | (bends > SLIT)]


def _rim_of(facets: Array) -> Array:
    if facets.shape[1] == 2:
        return np.flatnonzero(np.bincount(facets.ravel()) == 1)
    adjacency = EdgeAdjacency.of(facets[np.unique(facet_keys(facets), return_index=True)[1]])
    return adjacency.nodes[adjacency.sharing == 1]


def _is_mirror_plane(mesh: Mesh, facets: Array, value: object) -> bool:
    """Whether a support holds only the direction across its flat face."""
    if isinstance(value, Mapping):
        held = [AXES.index(axis) for axis in value]
    else:
        held = [k for k, each in enumerate(value) if each is not None] if isinstance(value, list | tuple) else []
    places = mesh.points[facets.ravel()]
    return len(held) == 1 and np.ptp(places[:, held[0]]) <= 1e-9 * np.ptp(places, axis=0).max()
