"""Change a hull where some of its triangles are no faces of the Delaunay tetrahedra."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, dot, edge_keys, find, nearest_on_segments, norm
from ...geometry.space.triangles import Joints, angle_between, area_vectors, following, unit
from .hull import Hull

NEIGHBOURS = 12  # among which the bubble that keeps an edge out is sought
WELL_INSIDE, ON_EDGE = 0.1, (0.2, 0.8)  # where on a triangle or an edge a bubble may be added
LEAST_HEIGHT = 1e-3  # of an edge's length: a bubble that lies lower is in the triangle's own sheet


def mended(hull: Hull, missing: Array, present: Array) -> Hull:
    """By flips if any will do, and else by new bubbles. `present`: the keys of the Delaunay edges there."""
    joints = Joints.of(hull.triangles)
    sides = (3 * missing[:, None] + np.arange(3)).ravel()
    is_absent = ~np.isin(edge_keys(joints.ends[sides]), present)
    crease = find(edge_keys(hull.creases), edge_keys(joints.nodes))
    edges = np.unique(joints.edge[sides[is_absent]])
    flipped = _flipped(hull, joints, edges[crease[edges] < 0], present)
    return (
        _with_bubbles(hull, joints, crease, sides.reshape(-1, 3), is_absent.reshape(-1, 3))
        if flipped is None
        else flipped
    )


def _apart(joints: Joints, edges: Array) -> Array:
    """Which of the edges to take, so that no two share a triangle. The first is always taken."""
    rank = np.full(len(joints.sharing), len(edges))
    rank[edges[::-1]] = np.arange(len(edges))[::-1]
    ranks = rank[joints.edge].reshape(-1, 3)
    return (rank[edges] == np.arange(len(edges))) & ~np.isin(
        np.arange(len(edges)), ranks[ranks > ranks.min(axis=1, keepdims=True)]
    )


def _flipped(hull: Hull, joints: Joints, edges: Array, present: Array) -> Hull | None:
    one, other = joints.first[edges], joints.last[edges]
    (v, u), left, right = joints.ends[one].T, joints.ends[following(one), 1], joints.ends[following(other), 1]
    made, diagonal = np.array([np.c_[v, right, left], np.c_[u, left, right]]), edge_keys(np.c_[left, right])
    facing = np.add(*(area_vectors(hull.xyz, hull.triangles[side // 3]) for side in (one, other)))
    helps = np.isin(diagonal, present) & ~np.isin(diagonal, edge_keys(joints.nodes))
    rows = np.flatnonzero(
        helps & np.all([dot(unit(area_vectors(hull.xyz, each)), unit(facing)) > 0.5 for each in made], axis=0)
    )
    rows = rows[np.unique(diagonal[rows], return_index=True)[1]]
    if not len(rows := rows[_apart(joints, edges[rows])]):
        return None
    triangles = hull.triangles.copy()
    triangles[one[rows] // 3], triangles[other[rows] // 3] = made[:, rows]
    return replace(hull, triangles=triangles)


def _with_bubbles(hull: Hull, joints: Joints, crease: Array, sides: Array, is_absent: Array) -> Hull:
    """A new bubble mirrors the one that keeps an edge out. Splitting at middles would not end in a narrow notch."""
    from scipy.spatial import cKDTree

    xyz, rows, triangles = hull.xyz, np.arange(len(sides)), hull.triangles[sides[:, 0] // 3]
    lengths = norm(np.diff(xyz[joints.ends[sides]], axis=2)[:, :, 0])
    side = sides[rows, (lengths * (1 + 1e3 * is_absent)).argmax(axis=1)]
    start, end = xyz[joints.ends[side].T]
    near = cKDTree(xyz).query((start + end) / 2, min(NEIGHBOURS, len(xyz)))[1]
    own = np.where(np.any(is_absent, axis=1, keepdims=True), joints.ends[side][:, [0, 1, 1]], triangles)
    is_own = (near[:, :, None] == own[:, None]).any(axis=2)
    angles = angle_between(start[:, None] - xyz[near], end[:, None] - xyz[near])
    intruder = xyz[near[rows, np.where(is_own, -1, angles).argmax(axis=1)]]

    to, normal = xyz[triangles] - intruder[:, None], area_vectors(xyz, triangles)
    weights = dot(np.cross(to[:, [1, 2, 0]], to[:, [2, 0, 1]]), normal[:, None]) / (2 * dot(normal, normal))[:, None]
    is_over = np.abs(dot(to[:, 0], unit(normal))) > LEAST_HEIGHT * norm(end - start)
    is_over &= (weights.min(axis=1) > 0) & (weights.max(axis=1) < ON_EDGE[1]) & (crease[joints.edge[side]] < 0)
    within = is_over & (weights.min(axis=1) > WELL_INSIDE)
    side = np.where(is_over, sides[rows, (weights.argmin(axis=1) + 1) % 3], side)
    edges = joints.edge[side]
    taken = np.flatnonzero(~np.isin(edges, joints.edge[sides[within]]))
    taken = taken[np.argsort(~is_over[taken], kind="stable")]
    taken = taken[_apart(joints, edges[taken])]
    start, end = xyz[joints.nodes[edges[taken]].T]
    along = np.clip(nearest_on_segments(intruder[taken], start, end)[0], *ON_EDGE)
    hull = _with_edges_split(hull, joints, edges[taken], crease[edges[taken]], along)
    return _with_triangles_split(hull, sides[within, 0] // 3, weights[within])


def _with_edges_split(hull: Hull, joints: Joints, edges: Array, crease: Array, along: Array) -> Hull:
    """Triangles keep their numbers."""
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


def _with_triangles_split(hull: Hull, rows: Array, weights: Array) -> Hull:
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
