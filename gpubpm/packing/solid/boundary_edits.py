"""Splits, flips and collapses of a boundary mesh's triangles, many at once, on the host."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array, dot, edge_keys, norm, sides_of
from ...geometry.space.repair import has_repeated_node
from ...geometry.space.triangles import EdgeAdjacency, angle_between, area_vectors, following, unit
from .boundary_mesh import BoundaryMesh

MOST_ROUNDS = 60  # of edits that share no triangle
TIE = 1e-6  # radians: where four nodes lie this nearly on one circle, either diagonal will do

Normals = Callable[[Array, Array], Array]  # (k, 3) points and their patches: the unit normals of the input there


def independent(adjacency: EdgeAdjacency, edges: Array) -> Array:
    """(k) flags: an independent set of the edges, no two of which share a triangle. The first is always taken."""
    rank = np.full(len(adjacency.sharing), len(edges))
    rank[edges[::-1]] = np.arange(len(edges))[::-1]
    ranks = rank[adjacency.edge].reshape(-1, 3)
    is_outranked = np.isin(np.arange(len(edges)), ranks[ranks > ranks.min(axis=1, keepdims=True)])
    return (rank[edges] == np.arange(len(edges))) & ~is_outranked


def with_edges_split(
    boundary: BoundaryMesh, adjacency: EdgeAdjacency, edges: Array, crease: Array, along: Array
) -> BoundaryMesh:
    """`crease`: the one that each edge is, or -1. Triangles keep their numbers, and new nodes follow the old."""
    ends = adjacency.nodes[edges]
    added = len(boundary.xyz) + np.arange(len(edges))
    shares = np.c_[1 - along, along]
    number = np.full(len(adjacency.sharing), -1)
    number[edges] = added
    sides = np.flatnonzero(number[adjacency.edge] >= 0)
    triangles = boundary.triangles.copy()
    middle = number[adjacency.edge[sides]]
    triangles.ravel()[following(sides)] = middle
    halves = np.c_[middle, adjacency.ends[following(sides)]]
    creases = boundary.creases.copy()
    cut = crease[crease >= 0]
    creases[cut, 1] = added[crease >= 0]
    return BoundaryMesh(
        np.r_[boundary.xyz, (boundary.xyz[ends] * shares[..., None]).sum(axis=1)],
        np.r_[boundary.size, (boundary.size[ends] * shares).sum(axis=1)],
        np.r_[
            boundary.classification,
            np.where(crease >= 0, np.r_[boundary.curve, 0][crease], boundary.patch[adjacency.first[edges] // 3]),
        ],
        np.r_[triangles, halves],
        np.r_[boundary.patch, boundary.patch[sides // 3]],
        np.r_[creases, np.c_[added[crease >= 0], boundary.creases[cut, 1]]],
        np.r_[boundary.curve, boundary.curve[cut]],
    )


def with_triangles_split(boundary: BoundaryMesh, rows: Array, weights: Array) -> BoundaryMesh:
    """At (k, 3) barycentric weights. New nodes follow the old."""
    nodes = boundary.triangles[rows]
    added = len(boundary.xyz) + np.arange(len(rows))
    patch = boundary.patch[rows]
    thirds = [np.where(np.arange(3) == k, added[:, None], nodes) for k in range(3)]
    return replace(
        boundary,
        xyz=np.r_[boundary.xyz, (boundary.xyz[nodes] * weights[..., None]).sum(axis=1)],
        size=np.r_[boundary.size, (boundary.size[nodes] * weights).sum(axis=1)],
        classification=np.r_[boundary.classification, patch],
        triangles=np.concatenate([np.delete(boundary.triangles, rows, axis=0), *thirds]),
        patch=np.r_[np.delete(boundary.patch, rows), patch, patch, patch],
    )


def quads_at(adjacency: EdgeAdjacency, edges: Array) -> Array:
    """(k, 4): the nodes round the two triangles at each edge, which joins the first to the third."""
    one = adjacency.first[edges]
    other = adjacency.last[edges]
    return np.c_[
        adjacency.ends[other, 0],
        adjacency.ends[following(one), 1],
        adjacency.ends[one, 0],
        adjacency.ends[following(other), 1],
    ]


def flipped_pairs(quads: Array) -> Array:
    """(2, k, 3): the triangles on each quadrilateral's other diagonal."""
    return np.array([quads[:, [1, 2, 3]], quads[:, [3, 0, 1]]])


def with_edges_flipped(boundary: BoundaryMesh, adjacency: EdgeAdjacency, edges: Array) -> BoundaryMesh | None:
    """As many of the edges as share no triangle, and make no edge twice; or None."""
    quads = quads_at(adjacency, edges)
    diagonals = edge_keys(quads[:, [1, 3]])
    rows = np.flatnonzero(~np.isin(diagonals, edge_keys(adjacency.nodes)))
    rows = np.sort(rows[np.unique(diagonals[rows], return_index=True)[1]])
    rows = rows[independent(adjacency, edges[rows])]
    if not len(rows):
        return None
    triangles = boundary.triangles.copy()
    triangles[adjacency.first[edges[rows]] // 3], triangles[adjacency.last[edges[rows]] // 3] = flipped_pairs(
        quads[rows]
    )
    return replace(boundary, triangles=triangles)


def flipped_while(
    boundary: BoundaryMesh, near: Array, normals: Normals, gain: Callable[[Array, Array, Array], Array]
) -> BoundaryMesh:
    """Flip the edges at the nodes that are flagged as `near`, while that has a positive gain and folds nothing.

    gain: of (k, 4) quadrilaterals, from their nodes, their patches, and their corners as seen along the normal.
    """
    creases = edge_keys(boundary.creases)
    removed = creases[:0]  # no edge comes back, or on a curved face two flips could undo each other for ever
    triangles = boundary.triangles.copy()
    for _ in range(MOST_ROUNDS):
        rows = _within_two_rings(triangles, near)
        local = replace(boundary, triangles=triangles[rows], patch=boundary.patch[rows])
        adjacency = EdgeAdjacency.of(local.triangles)
        edges = np.flatnonzero(near[adjacency.nodes].any(axis=1) & (adjacency.sharing == 2))
        edges = edges[~np.isin(edge_keys(adjacency.nodes[edges]), creases)]
        quads = quads_at(adjacency, edges)
        patches = local.patch[adjacency.first[edges] // 3]
        up = normals(boundary.xyz[adjacency.nodes[edges]].mean(axis=1), patches)
        corners = boundary.xyz[quads] - boundary.xyz[quads[:, :1]]
        corners -= dot(corners, up[:, None])[..., None] * up[:, None]
        gains = gain(quads, patches, corners)
        is_sound = np.all([dot(area_vectors(boundary.xyz, each), up) > 0 for each in flipped_pairs(quads)], axis=0)
        chosen = np.flatnonzero((gains > TIE) & is_sound & ~np.isin(edge_keys(quads[:, [1, 3]]), removed))
        flipped = with_edges_flipped(local, adjacency, edges[chosen[np.argsort(-gains[chosen], kind="stable")]])
        if flipped is None:
            break
        triangles[rows] = flipped.triangles
        removed = np.r_[
            removed, np.setdiff1d(edge_keys(adjacency.nodes[edges[chosen]]), edge_keys(sides_of(flipped.triangles)))
        ]
        near = np.bincount(quads[chosen].ravel(), minlength=len(near)) > 0
    return replace(boundary, triangles=triangles)


def _within_two_rings(triangles: Array, near: Array) -> Array:
    is_beside = np.bincount(triangles[near[triangles].any(axis=1)].ravel(), minlength=len(near)) > 0
    return np.flatnonzero(is_beside[triangles].any(axis=1))


def lawson_gain(_quads: Array, _patches: Array, corners: Array) -> Array:
    """How far the angles opposite an edge exceed a half turn. With no gain left, the triangles are Delaunay."""
    opposite = [angle_between(corners[:, 0] - corners[:, k], corners[:, 2] - corners[:, k]) for k in (1, 3)]
    return opposite[0] + opposite[1] - np.pi


def with_nodes_collapsed(
    boundary: BoundaryMesh, doomed: Array, normals: Normals, is_slack: Array
) -> tuple[BoundaryMesh, Array]:
    """One round, in which some of the flagged nodes go into a neighbour. Returns those that did too.

    is_slack: for each patch, whether its triangles may turn over.
    """
    adjacency = EdgeAdjacency.of(boundary.triangles)
    pairs = np.r_[adjacency.nodes, adjacency.nodes[:, ::-1]]
    pairs = pairs[doomed[pairs[:, 0]]]
    is_on_curve = np.isin(pairs[:, 0], boundary.creases)
    pairs = pairs[~is_on_curve | np.isin(edge_keys(pairs), edge_keys(boundary.creases))]
    pairs = pairs[np.argsort(norm(boundary.xyz[pairs[:, 0]] - boundary.xyz[pairs[:, 1]]), kind="stable")]
    pairs = pairs[_may_collapse(boundary, adjacency, pairs, normals, is_slack)]
    pairs = pairs[np.sort(np.unique(pairs[:, 0], return_index=True)[1])]

    rank = np.full(len(boundary.xyz), len(pairs))
    rank[pairs[:, 0]] = np.random.default_rng(0).permutation(len(pairs))
    best_around = rank.copy()
    np.minimum.at(best_around, boundary.triangles, rank[boundary.triangles].min(axis=1, keepdims=True))
    pairs = pairs[best_around[pairs[:, 0]] == rank[pairs[:, 0]]]

    heir = np.arange(len(boundary.xyz))
    heir[pairs[:, 0]] = pairs[:, 1]
    triangles = heir[boundary.triangles]
    creases = heir[boundary.creases]
    stays = ~has_repeated_node(triangles)
    crease_stays = creases[:, 0] != creases[:, 1]
    edited = {"triangles": triangles[stays], "patch": boundary.patch[stays]}
    return replace(boundary, **edited, creases=creases[crease_stays], curve=boundary.curve[crease_stays]), pairs[:, 0]


def _may_collapse(
    boundary: BoundaryMesh, adjacency: EdgeAdjacency, pairs: Array, normals: Normals, is_slack: Array
) -> Array:
    """For (k, 2) pairs of a node and its heir: whether no triangle would turn over, and no edge would come twice."""
    from scipy.sparse import csr_array

    count = len(boundary.xyz)
    rows = np.repeat(np.arange(len(boundary.triangles)), 3)
    stars = csr_array((np.ones(len(rows), bool), (boundary.triangles.ravel(), rows)), (count, len(boundary.triangles)))
    pair, row = stars[pairs[:, 0]].nonzero()
    moved = np.where(boundary.triangles[row] == pairs[pair, :1], pairs[pair, 1:], boundary.triangles[row])
    goes = has_repeated_node(moved)
    up = normals(boundary.xyz[moved].mean(axis=1), boundary.patch[row])
    turns = ~goes & ~is_slack[boundary.patch[row]] & (dot(unit(area_vectors(boundary.xyz, moved)), up) < 0.5)

    ends = np.r_[adjacency.nodes, adjacency.nodes[:, ::-1]]
    neighbours = csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    shared = neighbours[pairs[:, 0]].multiply(neighbours[pairs[:, 1]]).sum(axis=1)
    return (np.bincount(pair, turns, len(pairs)) == 0) & (shared == np.bincount(pair, goes, len(pairs)))
