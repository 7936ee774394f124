"""Change a hull where some of its triangles are no faces of the Delaunay tetrahedra."""

import numpy as np

from ...arrays import Array, dot, edge_keys, find, nearest_on_segments, norm
from ...geometry.space.triangles import Joints, angle_between, area_vectors, unit
from .hull import Hull
from .hull_edits import flipped_pairs, independent, quads_at, with_edges_flipped, with_edges_split, with_triangles_split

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


def _flipped(hull: Hull, joints: Joints, edges: Array, present: Array) -> Hull | None:
    quads = quads_at(joints, edges)
    facing = np.add(*(area_vectors(hull.xyz, hull.triangles[side[edges] // 3]) for side in (joints.first, joints.last)))
    is_flat = [dot(unit(area_vectors(hull.xyz, each)), unit(facing)) > 0.5 for each in flipped_pairs(quads)]
    helps = np.isin(edge_keys(quads[:, [1, 3]]), present) & np.all(is_flat, axis=0)
    return with_edges_flipped(hull, joints, edges[helps])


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
    taken = taken[independent(joints, edges[taken])]
    start, end = xyz[joints.nodes[edges[taken]].T]
    along = np.clip(nearest_on_segments(intruder[taken], start, end)[0], *ON_EDGE)
    hull = with_edges_split(hull, joints, edges[taken], crease[edges[taken]], along)
    return with_triangles_split(hull, sides[within, 0] // 3, weights[within])
