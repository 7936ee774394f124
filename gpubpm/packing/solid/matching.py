"""Give the two sides of a thin layer, or of a narrow curved gap, the same nodes and the same triangles.

Nodes that lie straight across from each other make a column. The size then need not shrink with the thickness.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Array, components, dot, edge_keys, find, nearest_on_segments, pair_keys, sides_of
from ...backends import Backend
from ...backends.constants import FIXED
from ...geometry.space.body import Body
from ...geometry.space.holes import net_sides
from ...geometry.space.triangles import EdgeAdjacency, area_vectors, barycentric, unit
from ..bvh import bvh_of, closest_points
from . import boundary_edits as edits
from .boundary_mesh import BoundaryMesh
from .facing import TrueBody, Twins, twins_in

CLAIM = 0.7  # sizes: a twin displaces the nodes this near, and no point of a sheet is further from all its nodes
TAKEN_OVER = 0.02  # of an edge: a displaced node that lies nearer to a twin's place becomes the twin
ON_EDGE = 1e-3  # a barycentric weight, under which a twin splits the edge and not the triangle
NARROW = 0.25  # sizes: the greatest width of a layer's rim
ALIGNINGS = 3
FEWEST_TWINS = 3


def matched(backend: Backend, body: Body, boundary: BoundaryMesh) -> BoundaryMesh:
    """With the columns set, and the nodes of thin ones fixed. The same mesh if it has no layer that can match."""
    true_body = TrueBody(backend, body)
    twins = twins_in(boundary, true_body, _are_rims(true_body, boundary))
    if len(twins.node) < FEWEST_TWINS:
        return boundary
    doomed = _displaced(boundary, twins)
    twins = Twins(*(each[~doomed[twins.node]] for each in twins))
    matching = _Matching(true_body, boundary, twins, doomed)
    matching.insert_twins()
    matching.remove_displaced()
    matching.align_edges()
    matching.rebuild_rims()
    return matching.result() if matching.folds() <= _folds(true_body, boundary) else boundary


def _displaced(boundary: BoundaryMesh, twins: Twins) -> Array:
    """Flags of the nodes that give way to a twin. Corners win over curves, those over patches, and then the first."""
    from scipy.spatial import cKDTree

    dimension = np.full(len(boundary.xyz), 2)  # of what each node lies on
    dimension[boundary.creases] = 1
    dimension[boundary.classification < 0] = 0
    rank = (dimension << 32) + boundary.classification
    near = cKDTree(boundary.xyz).query_ball_point(twins.xyz, CLAIM * boundary.size[twins.node])
    twin = np.repeat(np.arange(len(near)), [len(found) for found in near])
    node = np.concatenate(near).astype(int)
    lies_on = boundary.classification[node]
    gives_way = (lies_on == twins.patch[twin]) | (lies_on == twins.classification[twin])
    gives_way &= rank[twins.node[twin]] < rank[node]
    claims = np.c_[twins.node[twin], node][gives_way]
    doomed = np.zeros(len(boundary.xyz), bool)
    for claimant, other in claims[np.argsort(rank[claims[:, 0]], kind="stable")].tolist():
        doomed[other] |= not doomed[claimant]
    return doomed


def _folds(true_body: TrueBody, boundary: BoundaryMesh) -> int:
    """How many triangles face against their patch. Those of a layer's rim are too narrow to tell."""
    rows = np.flatnonzero(~_are_rims(true_body, boundary)[boundary.patch])
    up = true_body.normals(boundary.xyz[boundary.triangles[rows]].mean(axis=1), boundary.patch[rows])
    return int((dot(unit(area_vectors(boundary.xyz, boundary.triangles[rows])), up) <= 0).sum())


def _are_rims(true_body: TrueBody, boundary: BoundaryMesh) -> Array:
    """For each patch, whether it is as narrow as a layer is thin."""
    sizes = np.zeros(len(true_body.body.surface.group))
    np.maximum.at(sizes, boundary.patch, boundary.size[boundary.triangles].max(axis=1))
    return true_body.body.surface.patch_widths() / true_body.normalisation.scale < NARROW * sizes


class _Matching:
    def __init__(self, true_body: TrueBody, boundary: BoundaryMesh, twins: Twins, doomed: Array) -> None:
        self.true_body = true_body
        self.boundary = boundary
        self.doomed = doomed
        self.is_rim = _are_rims(true_body, boundary)
        is_new = twins.corner < 0
        self.column = components(len(boundary.xyz), twins.node[~is_new], twins.corner[~is_new])
        once = np.unique(pair_keys(np.c_[self.column[twins.node], twins.classification][is_new]), return_index=True)[1]
        self.waiting = Twins(*(each[is_new][once] for each in twins))
        self.near = doomed.copy()  # the nodes round which the triangles may change
        self.near[twins.node] = True
        self.pinned = twins.node[twins.is_pinned]
        self.sources = np.unique(twins.node)

    def insert_twins(self) -> None:
        patches = len(self.is_rim)
        for _ in range(edits.MOST_ROUNDS):
            on_curves = np.flatnonzero(self.waiting.classification >= patches)
            if len(on_curves):
                self._insert_on_curves(on_curves)
            elif len(self.waiting.node):
                self._flip_to_delaunay()
                self._insert_on_patches()
            else:
                break
        self._flip_to_delaunay()

    def _under(self, rows: Array, items: Array, owners: Array) -> Array:
        """The item under each of these waiting twins, or -1."""
        backend = self.true_body.backend
        twins = self.waiting
        bvh = bvh_of(backend, self.boundary.xyz, items, owners)
        return closest_points(
            backend, bvh, twins.xyz[rows], twins.classification[rows], self.boundary.size[twins.node[rows]]
        )[1]

    def _insert_on_curves(self, rows: Array) -> None:
        boundary = self.boundary
        adjacency = EdgeAdjacency.of(self.boundary.triangles)
        crease = self._under(rows, boundary.creases[:, [0, 1, 1]], boundary.curve)
        ends = boundary.creases[crease]
        along = nearest_on_segments(self.waiting.xyz[rows], *boundary.xyz[ends.T])[0]
        nearer = np.where(along < 0.5, ends[:, 0], ends[:, 1])
        is_close = np.minimum(along, 1 - along) < TAKEN_OVER
        edges = find(edge_keys(adjacency.nodes), edge_keys(ends))
        splits = np.flatnonzero((crease >= 0) & ~is_close)
        splits = splits[edits.independent(adjacency, edges[splits])]
        self.boundary = edits.with_edges_split(
            boundary, adjacency, edges[splits], crease[splits], np.full(len(splits), 0.5)
        )
        self._place(rows[splits], rows[is_close & (crease >= 0)], nearer[is_close & (crease >= 0)], rows[crease < 0])

    def _insert_on_patches(self) -> None:
        boundary = self.boundary
        adjacency = EdgeAdjacency.of(self.boundary.triangles)
        rows = np.arange(len(self.waiting.node))
        under = self._under(rows, boundary.triangles, boundary.patch)
        weights = barycentric(boundary.xyz[boundary.triangles[under]], self.waiting.xyz)
        nearest = boundary.triangles[under, weights.argmax(axis=1)]
        is_close = (
            (under >= 0)
            & (weights.max(axis=1) > 1 - TAKEN_OVER)
            & (boundary.classification[nearest] == self.waiting.classification)
        )
        edges = adjacency.edge[3 * under + (weights.argmin(axis=1) + 1) % 3]
        is_at_crease = np.isin(edge_keys(adjacency.nodes[edges]), edge_keys(boundary.creases))
        is_lost = (under < 0) | (~is_close & is_at_crease & (weights.min(axis=1) <= 0))
        is_on_edge = ~is_close & ~is_lost & ~is_at_crease & (weights.min(axis=1) < ON_EDGE)

        on_edges = np.flatnonzero(is_on_edge)
        on_edges = on_edges[edits.independent(adjacency, edges[on_edges])]
        is_taken = np.asarray(np.isin(adjacency.edge, edges[on_edges]).reshape(-1, 3).any(axis=1))
        inside = np.flatnonzero(~is_close & ~is_lost & ~is_on_edge & ~is_taken[under])
        inside = inside[np.unique(under[inside], return_index=True)[1]]
        boundary = edits.with_edges_split(
            boundary, adjacency, edges[on_edges], np.full(len(on_edges), -1), np.full(len(on_edges), 0.5)
        )
        self.boundary = edits.with_triangles_split(boundary, under[inside], np.full((len(inside), 3), 1 / 3))
        self._place(np.r_[on_edges, inside], rows[is_close], nearest[is_close], rows[is_lost])

    def _place(self, inserted: Array, close: Array, nodes: Array, lost: Array) -> None:
        """These waiting twins are done: the newest nodes are the `inserted`, and the `close` ones are near `nodes`."""
        twins = self.waiting
        xyz = self.boundary.xyz.copy()
        xyz[len(xyz) - len(inserted) :] = twins.xyz[inserted]
        self.column = np.r_[self.column, self.column[twins.node[inserted]]]
        self.doomed = np.r_[self.doomed, np.zeros(len(inserted), bool)]
        self.near = np.r_[self.near, np.ones(len(inserted), bool)]

        is_alone = np.bincount(self.column)[self.column[nodes]] == 1
        is_spare = (self.doomed[nodes] | (is_alone & ~self.near[nodes])) & (self.boundary.classification[nodes] >= 0)
        taken, first = np.unique(nodes[is_spare], return_index=True)
        xyz[taken] = twins.xyz[close[is_spare][first]]
        self.column[taken] = self.column[twins.node[close[is_spare][first]]]
        self.doomed[taken] = False
        self.near[taken] = True
        self.boundary = replace(self.boundary, xyz=xyz)
        self.waiting = Twins(*(np.delete(each, np.r_[inserted, close, lost], axis=0) for each in twins))

    def _normals_off_rims(self, points: Array, patches: Array) -> Array:
        """No flip is sound on a rim."""
        return self.true_body.normals(points, patches) * ~self.is_rim[patches, None]

    def _flip_to_delaunay(self) -> None:
        self.boundary = edits.flipped_while(self.boundary, self.near, self._normals_off_rims, edits.lawson_gain)

    def remove_displaced(self) -> None:
        """And the nodes in a layer that got no twin."""
        is_single = np.bincount(self.column)[self.column] == 1
        self.doomed[self.sources] |= is_single[self.sources] & (self.boundary.classification[self.sources] >= 0)
        for _ in range(edits.MOST_ROUNDS):
            if not self.doomed.any():
                break
            self.boundary, gone = edits.with_nodes_collapsed(
                self.boundary, self.doomed, self.true_body.normals, self.is_rim
            )
            self.doomed[gone] = False
            self._flip_to_delaunay()
            if not len(gone):
                break

    def align_edges(self) -> None:
        """Where the sides' diagonals differ, a crease decides, or else the lower patch does, or else the other."""
        is_twin = np.bincount(self.column)[self.column] > 1
        for turn in range(ALIGNINGS):
            gain = partial(
                self._gain_in_likeness,
                is_twin,
                EdgeAdjacency.of(self.boundary.triangles),
                self.boundary.patch,
                (-1) ** turn,
            )
            self.boundary = edits.flipped_while(self.boundary, is_twin, self._normals_off_rims, gain)

    def _gain_in_likeness(
        self, is_twin: Array, adjacency: EdgeAdjacency, patch: Array, sign: int, quads: Array, patches: Array, _: Array
    ) -> Array:
        """1 for a flip to an edge of a side that outranks this one, from an edge that no such side has."""
        keys, which = np.unique(edge_keys(self.column[adjacency.nodes]), return_inverse=True)
        is_crease = np.isin(edge_keys(adjacency.nodes), edge_keys(self.boundary.creases))
        rank = np.full(len(keys) + 1, np.inf)
        np.minimum.at(rank, which, np.where(is_crease, -np.inf, sign * patch[adjacency.first // 3]))
        old, new = (rank[find(keys, edge_keys(self.column[quads[:, ends]]))] for ends in ([0, 2], [1, 3]))
        return (is_twin[quads].all(axis=1) & (new < np.minimum(old, sign * patches))).astype(float)

    def rebuild_rims(self) -> None:
        """A rim whose two borders match becomes one row of quadrilaterals, each cut from its lowest node."""
        boundary = self.boundary
        rows = np.flatnonzero(self.is_rim[boundary.patch])
        rows = rows[np.argsort(boundary.patch[rows], kind="stable")]
        patches, starts = np.unique(boundary.patch[rows], return_index=True)
        rebuilt = {}
        for patch, own in zip(patches.tolist(), np.split(rows, starts[1:]), strict=False):
            triangles = self._row_of_quads(boundary.triangles[own])
            if triangles is not None:
                rebuilt[patch] = triangles
        stays = ~np.isin(boundary.patch, list(rebuilt))
        new_patches = np.repeat(np.array(list(rebuilt), int), [len(each) for each in rebuilt.values()])
        triangles = np.concatenate([boundary.triangles[stays], *rebuilt.values()])
        self.boundary = replace(boundary, triangles=triangles, patch=np.r_[boundary.patch[stays], new_patches])

    def _row_of_quads(self, triangles: Array) -> Array | None:
        border = net_sides(sides_of(triangles))
        columns = self.column[border]
        rising = np.flatnonzero(columns[:, 0] < columns[:, 1])
        across = find(pair_keys(columns), pair_keys(columns[rising, ::-1]))
        if not len(rising) or (across < 0).any():
            return None
        quads = np.c_[border[rising], border[across]]
        quads = np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
        made = np.r_[quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]
        is_sound = np.array_equal(net_sides(sides_of(made)), border) and (np.diff(np.sort(quads), axis=1) > 0).all()
        return made if is_sound else None

    def folds(self) -> int:
        return _folds(self.true_body, self.boundary)

    def result(self) -> BoundaryMesh:
        boundary = self.boundary
        used = np.unique(boundary.triangles)
        number = np.zeros(len(boundary.xyz), int)
        number[used] = np.arange(len(used))  # in the same order, so the lowest node of a quadrilateral stays that
        column = np.unique(self.column[used], return_inverse=True)[1]
        is_twin = np.bincount(column)[column] > 1
        is_pinned = is_twin & np.isin(self.column[used], self.column[self.pinned])
        classification = np.where(is_pinned, FIXED, boundary.classification[used])
        edited = number[boundary.triangles], boundary.patch, number[boundary.creases], boundary.curve
        return BoundaryMesh(
            boundary.xyz[used], boundary.size[used], classification, *edited, np.where(is_twin, column, -1)
        )
