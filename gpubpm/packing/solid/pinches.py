"""Part a solid's cells where they touch along an edge alone. Solvers take such an edge for a hinge, or refuse it."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, components, edge_keys, norm
from ...errors import place, warn
from ...geometry.space.tetrahedra import EDGES, FACES, signed_volumes, triangle_keys
from ...geometry.space.triangles import EdgeAdjacency

PARTING = 1e-7  # of the way to the middle of its cells: each copy of a node moves so far, so that no two coincide


class Tetrahedra(NamedTuple):
    points: Array  # (n, 3)
    source: Array  # (n): the old node that each is, or is a copy of
    cells: Array  # (m, 4)
    constraints: Array  # (m, 4)
    region: Array  # (m)


def pinched_edges(outer: Array) -> Array:
    """(k, 2): the edges of more than two of the (t, 3) triangles that bound a solid."""
    adjacency = EdgeAdjacency.of(outer)
    return adjacency.nodes[adjacency.sharing > 2]


def unpinched(mesh: Tetrahedra, edges: Array) -> Tetrahedra:
    """Each fan of cells at a node of these edges gets its own copy. An edge that this leaves joined is split."""
    where = place(mesh.points[edges[0]].mean(axis=0))
    warn(
        f"the solid touches itself along {len(edges):,} edges, as at {where}; "
        "the cells on each side got their own nodes"
    )
    mesh = _with_nodes_copied(mesh, np.unique(edges))
    near = np.flatnonzero(np.isin(mesh.source[mesh.cells], edges).sum(axis=1) >= 2)
    ends = mesh.cells[near][:, EDGES].reshape(-1, 2)
    for edge in np.unique(np.sort(ends[np.isin(edge_keys(mesh.source[ends]), edge_keys(edges))]), axis=0):
        mesh = _with_edge_split(mesh, edge)
    return mesh


def fans_of(cells: Array, label: Array, kept_faces: Array) -> Array:
    """Label (k, 4) cells by what hangs together across the (k, 4) kept faces, among those of one label."""
    row, face = np.nonzero(kept_faces)
    keys = triangle_keys(cells[row[:, None], FACES[face]])
    order = np.lexsort((keys, label[row]))
    paired = np.flatnonzero((np.diff(keys[order]) == 0) & (np.diff(label[row[order]]) == 0))
    return components(len(cells), row[order[paired]], row[order[paired + 1]])


def _with_nodes_copied(mesh: Tetrahedra, nodes: Array) -> Tetrahedra:
    row, corner = np.nonzero(np.isin(mesh.cells, nodes))
    node = mesh.cells[row, corner]
    fan = fans_of(mesh.cells[row], node, np.arange(4) != corner[:, None])
    node_of_fan = node[np.unique(fan, return_index=True)[1]]
    is_copy = np.ones(len(node_of_fan), bool)
    is_copy[np.unique(node_of_fan, return_index=True)[1]] = False

    centres = mesh.points[mesh.cells[row]].mean(axis=1)
    middles = np.column_stack([np.bincount(fan, column) for column in centres.T]) / np.bincount(fan)[:, None]
    copies = _parted(mesh.points[node_of_fan[is_copy]], middles[is_copy])
    cells = mesh.cells.copy()
    cells[row, corner] = np.where(is_copy, len(mesh.points) + np.cumsum(is_copy) - 1, node_of_fan)[fan]
    points = np.r_[mesh.points, copies]
    spoilt = np.unique(cells[row[signed_volumes(points, cells[row]) <= 0]])  # cells may be flatter than the move
    spoilt = spoilt[spoilt >= len(mesh.points)]
    source = np.r_[mesh.source, mesh.source[node_of_fan[is_copy]]]
    points[spoilt] = mesh.points[node_of_fan[is_copy][spoilt - len(mesh.points)]]
    return mesh._replace(points=points, source=source, cells=cells)


def _parted(points: Array, towards: Array) -> Array:
    displacements = towards - points
    # Far from the origin, a smaller move is lost.
    least = 4 * np.spacing(np.abs(points).max(axis=1)) / norm(displacements)
    return points + np.maximum(PARTING, least)[:, None] * displacements


def _with_edge_split(mesh: Tetrahedra, edge: Array) -> Tetrahedra:
    is_end = np.isin(mesh.cells, edge)
    ring = np.flatnonzero(is_end.sum(axis=1) == 2)
    fan = fans_of(mesh.cells[ring], np.zeros(len(ring), int), ~is_end[ring])
    if not len(ring) or not fan.max():
        return mesh
    middle = np.tile(mesh.points[edge].mean(axis=0), (fan.max() + 1, 1))
    towards = mesh.points[mesh.cells[ring[np.unique(fan, return_index=True)[1]]]].mean(axis=1)
    halves = [np.where(mesh.cells[ring] == end, len(mesh.points) + fan[:, None], mesh.cells[ring]) for end in edge]
    constraints = [np.where(mesh.cells[ring] == end, -1, mesh.constraints[ring]) for end in edge[::-1]]
    return Tetrahedra(
        np.r_[mesh.points, _parted(middle, towards)],
        np.r_[mesh.source, np.full(len(middle), mesh.source[edge[0]])],
        np.concatenate([np.delete(mesh.cells, ring, axis=0), *halves]),
        np.concatenate([np.delete(mesh.constraints, ring, axis=0), *constraints]),
        np.r_[np.delete(mesh.region, ring), mesh.region[ring], mesh.region[ring]],
    )
