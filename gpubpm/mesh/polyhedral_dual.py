"""The dual of a mesh's tetrahedra: a polyhedron round each node, with a corner at the centre of each tetrahedron.

Prisms and pyramids stay as they are, since a thin polyhedron on a curved wall would not hold its own centre. A face on
the boundary, between regions or on a prism is cut into three kites, one at each of its nodes. On the boundary the
kites round a node are joined, but for sharp edges and the borders of tags.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, components, edge_keys, find, pair_keys, ragged
from ..geometry.space.tetrahedra import EDGES, FACES, face_nodes, triangle_keys
from ..geometry.space.triangles import EdgeAdjacency, following
from .polyhedra import Polygons, Polyhedra
from .solid_topology import FaceAdjacency

WEIGHT_ON_PRISMS = 0.15
FEATURE_ANGLE = np.radians(30)
# Round each edge of a tetrahedron, counter-clockwise as seen from its second node: the faces in and out.
_ENTERS, _LEAVES = np.array([(3, 2), (3, 0), (3, 1), (2, 1), (0, 2), (1, 0)]).T


class _Faces(NamedTuple):
    polygons: Polygons
    owner: Array
    neighbour: Array
    tag: Array


class _Dual:
    """Its points are the mesh's, and then the centres of tetrahedra, of cut faces, and of those faces' edges."""

    def __init__(self, primal: Polyhedra, cells: Array) -> None:
        self.primal = primal
        self.cells = cells
        count = len(cells)
        opposite = FaceAdjacency(cells).opposite
        region = np.repeat(primal.region_of[:count], 4)
        self.opposite = np.where(region == region[opposite], opposite, -1)
        self.cut = np.flatnonzero(self.opposite < 0)
        self.triangles = face_nodes(cells, self.cut)
        self.cell_at = self._cells_at_corners()
        _, once, self.centre_of_cut = np.unique(triangle_keys(self.triangles), return_index=True, return_inverse=True)
        self.edges = np.unique(edge_keys(self.triangles[:, EDGES[:3]]))
        ends = np.c_[self.edges >> 32, self.edges & 0xFFFFFFFF]
        on_cuts = [primal.points[nodes].mean(axis=1) for nodes in (self.triangles[once], ends)]
        parts = [primal.points, self._centres(), *on_cuts]
        self.first_centre, first_cut, self.first_middle, _ = np.cumsum([len(part) for part in parts])
        self.centre_of_cut = first_cut + self.centre_of_cut
        self.points = np.concatenate(parts)
        self.first_kept = self.cell_at.max() + 1 - count  # added to the number of a prism or a pyramid

    def _centres(self) -> Array:
        """Of the tetrahedra. They lean away from prisms, so that the half cells on those are less flat."""
        primal = self.primal
        is_kept = np.maximum(primal.owner, primal.neighbour) >= len(self.cells)
        weights = np.ones(len(primal.points))
        weights[primal.faces.nodes[np.repeat(is_kept, primal.faces.sizes)]] = WEIGHT_ON_PRISMS
        weights = weights[self.cells]
        return np.einsum("mk,mkd->md", weights, primal.points[self.cells]) / weights.sum(axis=1, keepdims=True)

    def _corners_on(self, faces: Array, nodes: Array) -> Array:
        """(f, 3): where the cells of some faces have these (f, 3) nodes, as 4 * cell + place."""
        return 4 * (faces // 4)[:, None] + (self.cells[faces // 4, None, :] == nodes[..., None]).argmax(axis=2)

    def _cells_at_corners(self) -> Array:
        """(4 m): the dual cell that has each corner of each tetrahedron."""
        on_cuts = np.zeros(len(self.primal.points), bool)
        on_cuts[self.triangles] = True
        faces = np.flatnonzero(self.opposite > np.arange(len(self.opposite)))
        nodes = face_nodes(self.cells, faces)
        is_near = on_cuts[nodes].any(axis=1)
        one, other = (self._corners_on(each[is_near], nodes[is_near]) for each in (faces, self.opposite[faces]))
        fan = components(self.cells.size, one.ravel(), other.ravel())
        nodes = self.cells.ravel()
        return np.unique(pair_keys(np.c_[nodes, fan * on_cuts[nodes]]), return_inverse=True)[1]

    def middles(self, ends: Array) -> Array:
        """The point at the middle of each edge, or -1 if it has none."""
        found = find(self.edges, edge_keys(ends))
        return np.where(found < 0, -1, self.first_middle + found)

    def across_edges(self) -> _Faces:
        """A face for each edge, through the centres of the tetrahedra round it."""
        parts = []
        centre_of_face = np.zeros(len(self.opposite), int)
        centre_of_face[self.cut] = self.centre_of_cut
        cell = np.arange(len(self.cells))
        for edge, enters, leaves in zip(EDGES, _ENTERS, _LEAVES, strict=True):
            sides = self.cell_at[4 * cell[:, None] + edge]
            is_rising = sides[:, 0] < sides[:, 1]
            behind, ahead = 4 * cell + np.where(is_rising, [[enters], [leaves]], [[leaves], [enters]])
            group = edge_keys(sides)
            own = self.first_centre + cell
            beyond = self.opposite[ahead]
            parts.append((group, own, np.where(beyond < 0, centre_of_face[ahead], self.first_centre + beyond // 4)))
            last = np.flatnonzero(beyond < 0)
            parts.append((group[last], centre_of_face[ahead[last]], self.middles(self.cells[last][:, edge])))
            first = np.flatnonzero(self.opposite[behind] < 0)
            parts.append((group[first], self.middles(self.cells[first][:, edge]), centre_of_face[behind[first]]))
            parts.append((group[first], centre_of_face[behind[first]], own[first]))
        polygons, group = _chained(*map(np.concatenate, zip(*parts, strict=True)))
        return _Faces(polygons, group >> 32, group & 0xFFFFFFFF, np.full(len(group), -1))

    def on_cuts(self) -> list[_Faces]:
        primal = self.primal
        triangular = np.flatnonzero(primal.faces.sizes == 3)
        keys = triangle_keys(primal.faces.taken(triangular).nodes.reshape(-1, 3))
        face = triangular[find(keys, triangle_keys(self.triangles))]
        beyond = primal.owner[face].astype(int) + primal.neighbour[face] - self.cut // 4
        nodes = self.triangles
        after = self.middles(nodes[:, EDGES[:3]])
        kites = np.stack([nodes, after, np.tile(self.centre_of_cut[:, None], 3), np.roll(after, 1, axis=1)], axis=2)
        owner = self.cell_at[4 * (self.cut // 4)[:, None] + FACES[self.cut % 4]]
        neighbour = np.tile(self.first_kept + beyond[:, None], 3)
        is_between = (beyond >= 0) & (beyond < len(self.cells))
        neighbour[is_between] = self.cell_at[self._corners_on(4 * beyond[is_between], nodes[is_between])]
        inner = beyond > self.cut // 4
        outer = beyond < 0
        return [
            _Faces(
                Polygons.of(kites[inner].reshape(-1, 4)),
                owner[inner].ravel(),
                neighbour[inner].ravel(),
                np.full(3 * inner.sum(), -1),
            ),
            self._joined_kites(kites[outer], owner[outer].ravel(), primal.tag[face[outer]]),
        ]

    def _joined_kites(self, kites: Array, owner: Array, tag: Array) -> _Faces:
        """kites: (t, 3, 4)"""
        triangles = kites[:, :, 0]
        adjacency = EdgeAdjacency.of(triangles)
        one = adjacency.first
        other = adjacency.last
        is_smooth = (adjacency.sharing == 2) & (np.abs(adjacency.bends(self.points, triangles)) < FEATURE_ANGLE)
        is_smooth &= (tag[one // 3] == tag[other // 3]) & (owner[one] == owner[following(other)])
        fan = adjacency.fans(is_smooth)
        side = np.arange(len(fan))
        twin = (one + other)[adjacency.edge] - side
        is_paired = adjacency.sharing[adjacency.edge] == 2
        before = following(following(side))
        is_drawn = np.ones((len(fan), 4), bool)
        is_drawn[:, 0] = ~is_paired | (fan != fan[following(twin)])
        is_drawn[:, 3] = ~is_paired[before] | (fan != fan[twin[before]])
        corners = kites.reshape(-1, 4)
        group = np.repeat(fan, 4)[is_drawn.ravel()]
        polygons, fans = _chained(group, corners[is_drawn], np.roll(corners, -1, axis=1)[is_drawn])
        corner = np.unique(fan, return_index=True)[1][fans]
        return _Faces(polygons, owner[corner], np.full(len(corner), -1), tag[corner // 3])

    def kept(self) -> _Faces:
        """The faces that only prisms and pyramids have, with the middles of the edges that they share with kites."""
        primal = self.primal
        count = len(self.cells)
        rows = np.flatnonzero((primal.owner >= count) & ((primal.neighbour < 0) | (primal.neighbour >= count)))
        polygons = primal.faces.taken(rows)
        middles = self.middles(np.c_[polygons.nodes, polygons.following()])
        nodes = np.c_[polygons.nodes, middles]
        sizes = polygons.sizes + np.bincount(ragged(polygons.sizes)[0], middles >= 0, len(rows)).astype(int)
        neighbour = np.where(primal.neighbour[rows] < 0, -1, self.first_kept + primal.neighbour[rows])
        return _Faces(
            Polygons(nodes[nodes >= 0], sizes), self.first_kept + primal.owner[rows], neighbour, primal.tag[rows]
        )


def dual_of(primal: Polyhedra, tetrahedra: Array) -> Polyhedra:
    """The tetrahedra are the first of the primal's cells."""
    if not len(tetrahedra):
        return primal
    dual = _Dual(primal, tetrahedra)
    parts = [dual.across_edges(), *dual.on_cuts(), dual.kept()]
    polygons = Polygons.joined([part.polygons for part in parts])
    owner, neighbour, tag = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    region_of = np.empty(dual.cell_at.max() + 1, int)
    region_of[dual.cell_at] = np.repeat(primal.region_of[: len(tetrahedra)], 4)
    is_used = np.bincount(polygons.nodes, minlength=len(dual.points)) > 0
    polygons = polygons._replace(nodes=(np.cumsum(is_used) - 1)[polygons.nodes])
    return Polyhedra(
        dual.points[is_used], polygons, owner, neighbour, tag, np.r_[region_of, primal.region_of[len(tetrahedra) :]]
    )


def _chained(group: Array, start: Array, end: Array) -> tuple[Polygons, Array]:
    """The closed loops that segments make within their groups, and the group of each."""
    groups, number = np.unique(group, return_inverse=True)
    successor = find(pair_keys(np.c_[number, start]), pair_keys(np.c_[number, end]))
    loop = components(len(start), np.arange(len(start)), successor)
    _, segment, sizes = np.unique(loop, return_index=True, return_counts=True)
    polygons = Polygons(np.empty(len(start), int), sizes)
    starts = polygons.starts
    of_loop = groups[number[segment]]
    rows = np.arange(len(sizes))
    for step in range(sizes.max(initial=0)):
        rows = rows[sizes[rows] > step]
        polygons.nodes[starts[rows] + step] = start[segment[rows]]
        segment[rows] = successor[segment[rows]]
    return polygons, of_loop
