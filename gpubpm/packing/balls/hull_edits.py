"""Splits, flips and collapses of a hull's triangles, many at once, on the host."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...arrays import Array, dot, edge_keys, norm, sides_of
from ...geometry.space.mending import has_repeated_node
from ...geometry.space.triangles import Joints, angle_between, area_vectors, following, unit
from .hull import Hull

MOST_ROUNDS = 60  # of edits that share no triangle
TIE = 1e-6  # radians: where four nodes lie this nearly on one circle, either diagonal will do

Normals = Callable[[Array, Array], Array]  # (k, 3) points and their patches: the unit normals of the input there


def independent(joints: Joints, edges: Array) -> Array:
    """Which of the edges to take, so that no two share a triangle. The first is always taken."""
    rank = np.full(len(joints.sharing), len(edges))
    rank[edges[::-1]] = np.arange(len(edges))[::-1]
    ranks = rank[joints.edge].reshape(-1, 3)
    is_outranked = np.isin(np.arange(len(edges)), ranks[ranks > ranks.min(axis=1, keepdims=True)])
    return (rank[edges] == np.arange(len(edges))) & ~is_outranked


def with_edges_split(hull: Hull, joints: Joints, edges: Array, crease: Array, along: Array) -> Hull:
    """`crease`: the one that each edge is, or -1. Triangles keep their numbers, and new nodes follow the old."""
    ends, added = joints.nodes[edges], len(hull.xyz) + np.arange(len(edges))
    shares, number = np.c_[1 - along, along], np.full(len(joints.sharing), -1)
    number[edges] = added
    sides = np.flatnonzero(number[joints.edge] >= 0)
    triangles, middle = hull.triangles.copy(), number[joints.edge[sides]]
    triangles.ravel()[following(sides)] = middle
    halves = np.c_[middle, joints.ends[following(sides)]]
    creases, cut = hull.creases.copy(), crease[crease >= 0]
    creases[cut, 1] = added[crease >= 0]
    return Hull(
        np.r_[hull.xyz, (hull.xyz[ends] * shares[..., None]).sum(axis=1)],
        np.r_[hull.size, (hull.size[ends] * shares).sum(axis=1)],
        np.r_[hull.track, np.where(crease >= 0, np.r_[hull.curve, 0][crease], hull.patch[joints.first[edges] // 3])],
        np.r_[triangles, halves],
        np.r_[hull.patch, hull.patch[sides // 3]],
        np.r_[creases, np.c_[added[crease >= 0], hull.creases[cut, 1]]],
        np.r_[hull.curve, hull.curve[cut]],
    )


def with_triangles_split(hull: Hull, rows: Array, weights: Array) -> Hull:
    """At (k, 3) barycentric weights. New nodes follow the old."""
    nodes, added, patch = hull.triangles[rows], len(hull.xyz) + np.arange(len(rows)), hull.patch[rows]
    thirds = [np.where(np.arange(3) == k, added[:, None], nodes) for k in range(3)]
    return replace(
        hull,
        xyz=np.r_[hull.xyz, (hull.xyz[nodes] * weights[..., None]).sum(axis=1)],
        size=np.r_[hull.size, (hull.size[nodes] * weights).sum(axis=1)],
        track=np.r_[hull.track, patch],
        triangles=np.concatenate([np.delete(hull.triangles, rows, axis=0), *thirds]),
        patch=np.r_[np.delete(hull.patch, rows), patch, patch, patch],
    )


def quads_at(joints: Joints, edges: Array) -> Array:
    """(k, 4): the nodes round the two triangles at each edge, which joins the first to the third."""
    one, other = joints.first[edges], joints.last[edges]
    return np.c_[
        joints.ends[other, 0], joints.ends[following(one), 1], joints.ends[one, 0], joints.ends[following(other), 1]
    ]


def flipped_pairs(quads: Array) -> Array:
    """(2, k, 3): the triangles on each quadrilateral's other diagonal."""
    return np.array([quads[:, [1, 2, 3]], quads[:, [3, 0, 1]]])


def with_edges_flipped(hull: Hull, joints: Joints, edges: Array) -> Hull | None:
    """As many of the edges as share no triangle, and make no edge twice; or None."""
    quads = quads_at(joints, edges)
    diagonals = edge_keys(quads[:, [1, 3]])
    rows = np.flatnonzero(~np.isin(diagonals, edge_keys(joints.nodes)))
    rows = np.sort(rows[np.unique(diagonals[rows], return_index=True)[1]])
    rows = rows[independent(joints, edges[rows])]
    if not len(rows):
        return None
    triangles = hull.triangles.copy()
    triangles[joints.first[edges[rows]] // 3], triangles[joints.last[edges[rows]] // 3] = flipped_pairs(quads[rows])
    return replace(hull, triangles=triangles)


def flipped_while(hull: Hull, near: Array, normals: Normals, gain: Callable[[Array, Array, Array], Array]) -> Hull:
    """Flip the edges at the nodes that are flagged as `near`, while that has a positive gain and folds nothing.

    gain: of (k, 4) quadrilaterals, from their nodes, their patches, and their corners as seen along the normal.
    """
    creases = edge_keys(hull.creases)
    removed = creases[:0]  # no edge comes back, or on a curved face two flips could undo each other for ever
    triangles = hull.triangles.copy()
    for _ in range(MOST_ROUNDS):
        rows = _within_two_rings(triangles, near)
        local = replace(hull, triangles=triangles[rows], patch=hull.patch[rows])
        joints = Joints.of(local.triangles)
        edges = np.flatnonzero(near[joints.nodes].any(axis=1) & (joints.sharing == 2))
        edges = edges[~np.isin(edge_keys(joints.nodes[edges]), creases)]
        quads = quads_at(joints, edges)
        patches = local.patch[joints.first[edges] // 3]
        up = normals(hull.xyz[joints.nodes[edges]].mean(axis=1), patches)
        corners = hull.xyz[quads] - hull.xyz[quads[:, :1]]
        corners -= dot(corners, up[:, None])[..., None] * up[:, None]
        gains = gain(quads, patches, corners)
        is_sound = np.all([dot(area_vectors(hull.xyz, each), up) > 0 for each in flipped_pairs(quads)], axis=0)
        chosen = np.flatnonzero((gains > TIE) & is_sound & ~np.isin(edge_keys(quads[:, [1, 3]]), removed))
        flipped = with_edges_flipped(local, joints, edges[chosen[np.argsort(-gains[chosen], kind="stable")]])
        if flipped is None:
            break
        triangles[rows] = flipped.triangles
        removed = np.r_[
            removed, np.setdiff1d(edge_keys(joints.nodes[edges[chosen]]), edge_keys(sides_of(flipped.triangles)))
        ]
        near = np.bincount(quads[chosen].ravel(), minlength=len(near)) > 0
    return replace(hull, triangles=triangles)


def _within_two_rings(triangles: Array, near: Array) -> Array:
    is_beside = np.bincount(triangles[near[triangles].any(axis=1)].ravel(), minlength=len(near)) > 0
    return np.flatnonzero(is_beside[triangles].any(axis=1))


def lawson_gain(_quads: Array, _patches: Array, corners: Array) -> Array:
    """How far the angles opposite an edge exceed a half turn. With no gain left, the triangles are Delaunay."""
    opposite = [angle_between(corners[:, 0] - corners[:, k], corners[:, 2] - corners[:, k]) for k in (1, 3)]
    return opposite[0] + opposite[1] - np.pi


def with_nodes_collapsed(hull: Hull, doomed: Array, normals: Normals, is_slack: Array) -> tuple[Hull, Array]:
    """One round, in which some of the flagged nodes go into a neighbour. Returns those that did too.

    is_slack: for each patch, whether its triangles may turn over.
    """
    joints = Joints.of(hull.triangles)
    pairs = np.r_[joints.nodes, joints.nodes[:, ::-1]]
    pairs = pairs[doomed[pairs[:, 0]]]
    is_on_curve = np.isin(pairs[:, 0], hull.creases)
    pairs = pairs[~is_on_curve | np.isin(edge_keys(pairs), edge_keys(hull.creases))]
    pairs = pairs[np.argsort(norm(hull.xyz[pairs[:, 0]] - hull.xyz[pairs[:, 1]]), kind="stable")]
    pairs = pairs[_may_collapse(hull, joints, pairs, normals, is_slack)]
    pairs = pairs[np.sort(np.unique(pairs[:, 0], return_index=True)[1])]

    rank = np.full(len(hull.xyz), len(pairs))
    rank[pairs[:, 0]] = np.random.default_rng(0).permutation(len(pairs))
    best_around = rank.copy()
    np.minimum.at(best_around, hull.triangles, rank[hull.triangles].min(axis=1, keepdims=True))
    pairs = pairs[best_around[pairs[:, 0]] == rank[pairs[:, 0]]]

    heir = np.arange(len(hull.xyz))
    heir[pairs[:, 0]] = pairs[:, 1]
    triangles, creases = heir[hull.triangles], heir[hull.creases]
    stays, crease_stays = ~has_repeated_node(triangles), creases[:, 0] != creases[:, 1]
    edited = {"triangles": triangles[stays], "patch": hull.patch[stays]}
    return replace(hull, **edited, creases=creases[crease_stays], curve=hull.curve[crease_stays]), pairs[:, 0]


def _may_collapse(hull: Hull, joints: Joints, pairs: Array, normals: Normals, is_slack: Array) -> Array:
    """For (k, 2) pairs of a node and its heir: whether no triangle would turn over, and no edge would come twice."""
    from scipy.sparse import csr_array

    count = len(hull.xyz)
    rows = np.repeat(np.arange(len(hull.triangles)), 3)
    stars = csr_array((np.ones(len(rows), bool), (hull.triangles.ravel(), rows)), (count, len(hull.triangles)))
    pair, row = stars[pairs[:, 0]].nonzero()
    moved = np.where(hull.triangles[row] == pairs[pair, :1], pairs[pair, 1:], hull.triangles[row])
    goes = has_repeated_node(moved)
    up = normals(hull.xyz[moved].mean(axis=1), hull.patch[row])
    turns = ~goes & ~is_slack[hull.patch[row]] & (dot(unit(area_vectors(hull.xyz, moved)), up) < 0.5)

    ends = np.r_[joints.nodes, joints.nodes[:, ::-1]]
    links = csr_array((np.ones(len(ends)), tuple(ends.T)), (count, count))
    shared = links[pairs[:, 0]].multiply(links[pairs[:, 1]]).sum(axis=1)
    return (np.bincount(pair, turns, len(pairs)) == 0) & (shared == np.bincount(pair, goes, len(pairs)))
