"""Mend the hull until each of its triangles is a face of the plain Delaunay; then keep the cells inside."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, edge_keys, find, nearest_on_segments, norm
from ...backends.delaunay import triangulator
from ...errors import InputError, place
from ...geometry.space.tetrahedra import EDGES, face_nodes, triangle_keys
from ...geometry.space.triangles import Joints, angle_between, area_vectors, following, unit
from ..surface.trees import Frame
from .hull import Hull
from .probes import OUTSIDE
from .sowing import Inner

MOST_ROUNDS = 200
MOST_GROWTH, FEW = 4, 20_000  # the hull may gain this many times its bubbles, and a few more
NEIGHBOURS = 12  # among which the bubble that keeps an edge out is sought
WELL_INSIDE, ON_EDGE = 0.1, (0.2, 0.8)  # where on a triangle or an edge a bubble may be added
LEAST_HEIGHT = 1e-3  # of an edge's length: a bubble that lies lower is in the triangle's own sheet


class Joined(NamedTuple):
    """Cells of the inner bubbles, and after them the hull's."""

    hull: Hull
    cells: Array
    walls: Array
    regions: Array


def join(inner: Inner, hull: Hull, sides: Array, frame: Frame) -> Joined:
    """`sides`: the regions behind and before each patch."""
    delaunay, first, most = triangulator(), len(inner.xyz), (1 + MOST_GROWTH) * len(hull.xyz) + FEW
    delaunay.insert(np.r_[inner.xyz, hull.xyz])
    cells, beyond = delaunay.cells()
    for _ in range(MOST_ROUNDS):
        behind = _faces_behind(cells - first, hull.triangles)
        if (behind >= 0).all():
            return _filled(inner, hull, cells, beyond, behind, sides, frame)
        missing, count = np.flatnonzero(behind < 0), len(hull.xyz)
        where = place(frame.world(hull.xyz[hull.triangles[missing[0]]].mean(axis=0)))
        hull = _mended(hull, missing, _edges_at(cells - first, hull.triangles[missing]))
        if len(hull.xyz) > most:
            break
        if len(hull.xyz) > count:
            delaunay.insert(hull.xyz[count:])
            cells, beyond = delaunay.cells()
    raise InputError(
        f"the faces near {where} lie too close together to be filled; --tolerance, or a smaller size there, may help"
    )


def _faces_behind(cells: Array, triangles: Array) -> Array:
    """The face that each triangle is, seen from behind, or -1. Nodes that are not the hull's are negative."""
    on_hull = cells >= 0
    count = on_hull[:, 0].astype(np.int8) + on_hull[:, 1] + on_hull[:, 2] + on_hull[:, 3]
    rows = np.flatnonzero(count >= 3)
    row, k = np.nonzero(count[rows, None] - on_hull[rows] == 3)
    faces = 4 * rows[row] + k
    return np.r_[faces, -1][find(triangle_keys(face_nodes(cells, faces), True), triangle_keys(triangles, True))]


def _edges_at(cells: Array, nodes: Array) -> Array:
    """The keys of the edges in the cells at these nodes."""
    edges = cells[np.isin(cells, nodes, kind="table").any(axis=1)][:, EDGES].reshape(-1, 2)
    return np.unique(edge_keys(edges[edges.min(axis=1) >= 0]))


def _mended(hull: Hull, missing: Array, present: Array) -> Hull:
    """By flips if any will do, and else by new bubbles."""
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


def _filled(inner: Inner, hull: Hull, cells: Array, beyond: Array, behind: Array, sides: Array, frame: Frame) -> Joined:
    """Cells whose nodes all sleep go too: the crystal writes its own there."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    ahead = beyond.ravel()[behind].astype(np.int64)
    before = 4 * ahead + (beyond[ahead] == behind[:, None] // 4).argmax(axis=1)
    walls, count = np.full(cells.shape, -1, np.int32), len(cells)
    walls.ravel()[behind] = walls.ravel()[before] = hull.patch
    linked = np.where((walls >= 0) | (beyond < 0), np.arange(count, dtype=np.int32)[:, None], beyond).ravel()
    graph = csr_array((np.ones(4 * count), linked, np.arange(0, 4 * count + 1, 4, dtype=np.int32)), (count, count))
    parts, part = connected_components(graph, connection="strong")
    del graph, linked
    found, region = part[np.r_[behind, before] // 4], np.full(parts, OUTSIDE, np.int32)
    region[found] = claimed = sides[hull.patch].T.ravel()
    region[part[np.flatnonzero(cells.ravel() < 0) // 4]] = OUTSIDE
    if (wrong := region[found] != claimed).any():
        where = place(frame.world(hull.xyz[hull.triangles[wrong.argmax() % len(behind)]].mean(axis=0)))
        raise InputError(f"the faces near {where} do not part inside from outside: one shell may overlap another")
    kept = np.flatnonzero((region[part] >= 0) & ((cells >= inner.asleep).view(np.int32)[:, 0] != 0))
    kept = kept[np.argsort(cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    return Joined(hull, cells[kept], walls[kept], region[part[kept]])
