"""Give the cells on each side of a crack, or of a contact between separate parts, their own nodes."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, find
from ...geometry.space.tetrahedra import FACES, face_nodes, triangle_keys
from ...geometry.space.triangles import EdgeAdjacency
from .pinches import fans_of


class Faced(NamedTuple):
    """Tetrahedra, and the triangles on the body's faces, each as the cell behind it has it."""

    points: Array  # (n, 3)
    source: Array  # (n): the old node that each is, or stems from
    cells: Array  # (m, 4)
    regions: Array  # (m)
    triangles: Array  # (t, 3)
    patch: Array  # (t)
    is_back: Array  # (t): whether it is the twin of another, and faces the other way than its patch


def separated(mesh: Faced, is_cut: Array, also: Array) -> Faced:
    """is_cut: for each patch. also: further nodes at which cells may part, as where parts touch at a point."""
    may_part = np.zeros(len(mesh.points), bool)
    may_part[np.r_[mesh.triangles[is_cut[mesh.patch]].ravel(), also]] = True
    near = np.flatnonzero(may_part[mesh.cells].view(np.int32)[:, 0])  # four flags make a word
    made = _separated_nearby(mesh._replace(cells=mesh.cells[near], regions=mesh.regions[near]), is_cut, also)
    cells = np.concatenate([mesh.cells, made.cells[len(near) :]])
    cells[near] = made.cells[: len(near)]
    return made._replace(cells=cells, regions=np.concatenate([mesh.regions, made.regions[len(near) :]]))


def _separated_nearby(mesh: Faced, is_cut: Array, also: Array) -> Faced:
    """Of the cells at the nodes that may part. New cells follow them."""
    made = _with_nodes_copied(mesh, is_cut, also)
    # An edge between two nodes of a crack's front would hold its faces together.
    adjacency = EdgeAdjacency.of(mesh.triangles[is_cut[mesh.patch]])
    is_single = np.bincount(made.source[len(mesh.points) :], minlength=len(mesh.points)) == 0
    is_single = is_single[mesh.source]
    chords = adjacency.nodes[(adjacency.sharing == 2) & is_single[adjacency.nodes].all(axis=1)]
    for chord in chords:
        mesh = _with_edge_halved(mesh, chord)
    return _with_nodes_copied(mesh, is_cut, also) if len(chords) else made


def _with_nodes_copied(mesh: Faced, is_cut: Array, also: Array) -> Faced:
    cut = mesh.triangles[is_cut[mesh.patch]]
    may_part = np.zeros(len(mesh.points), bool)
    may_part[np.r_[cut.ravel(), also]] = True
    row, corner = np.nonzero(may_part[mesh.cells])
    node = mesh.cells[row, corner]
    near, which = np.unique(row, return_inverse=True)
    faces = mesh.cells[near][:, FACES].reshape(-1, 3)
    is_open = ~np.isin(triangle_keys(faces), triangle_keys(cut)).reshape(-1, 4)
    fan = fans_of(mesh.cells[row], node, is_open[which] & (np.arange(4) != corner[:, None]))
    node_of_fan = node[np.unique(fan, return_index=True)[1]]
    is_copy = np.ones(len(node_of_fan), bool)
    is_copy[np.unique(node_of_fan, return_index=True)[1]] = False
    cells = mesh.cells.copy()
    cells[row, corner] = np.where(is_copy, len(mesh.points) + np.cumsum(is_copy) - 1, node_of_fan)[fan]
    triangles = np.r_[mesh.triangles, cut[:, ::-1]]
    touched = np.flatnonzero(may_part[triangles].any(axis=1))
    face = find(triangle_keys(faces, oriented=True), triangle_keys(triangles[touched], oriented=True))
    triangles[touched] = face_nodes(cells[near], face)
    return Faced(
        np.r_[mesh.points, mesh.points[node_of_fan[is_copy]]],
        np.r_[mesh.source, mesh.source[node_of_fan[is_copy]]],
        cells,
        mesh.regions,
        triangles,
        np.r_[mesh.patch, mesh.patch[is_cut[mesh.patch]]],
        np.r_[mesh.is_back, np.ones(len(cut), bool)],
    )


def _with_edge_halved(mesh: Faced, edge: Array) -> Faced:
    def halved(simplices: Array) -> tuple[Array, Array]:
        """And the old row of each."""
        ring = np.flatnonzero(np.isin(simplices, edge).sum(axis=1) == 2)
        first, second = (np.where(simplices[ring] == end, len(mesh.points), simplices[ring]) for end in edge)
        made = np.r_[simplices, second]
        made[ring] = first
        return made, np.r_[np.arange(len(simplices)), ring]

    cells, old_cell = halved(mesh.cells)
    triangles, old_triangle = halved(mesh.triangles)
    return Faced(
        np.r_[mesh.points, mesh.points[edge].mean(axis=0, keepdims=True)],
        np.r_[mesh.source, mesh.source[edge[0]]],
        cells,
        mesh.regions[old_cell],
        triangles,
        mesh.patch[old_triangle],
        mesh.is_back[old_triangle],
    )
