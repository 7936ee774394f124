"""Change a boundary mesh where some of its triangles are no faces of the Delaunay tetrahedra."""

import numpy as np

from ...arrays import Array, dot, edge_keys, find, nearest_on_segments, norm
from ...geometry.space.triangles import EdgeAdjacency, angle_between, area_vectors, unit
from .boundary_edits import (
    flipped_pairs,
    independent,
    quads_at,
    with_edges_flipped,
    with_edges_split,
    with_triangles_split,
)
from .boundary_mesh import BoundaryMesh

NEIGHBOURS = 12  # among which the bubble that keeps an edge out is sought
WELL_INSIDE, ON_EDGE = 0.1, (0.2, 0.8)  # where on a triangle or an edge a bubble may be added
LEAST_HEIGHT = 1e-3  # of an edge's length: a bubble that lies lower is in the triangle's own sheet


def mended(boundary: BoundaryMesh, missing: Array, present: Array) -> BoundaryMesh:
    """By flips if any will do, and else by new bubbles. `present`: the keys of the Delaunay edges there."""
    adjacency = EdgeAdjacency.of(boundary.triangles)
    sides = (3 * missing[:, None] + np.arange(3)).ravel()
    is_absent = ~np.isin(edge_keys(adjacency.ends[sides]), present)
    crease = find(edge_keys(boundary.creases), edge_keys(adjacency.nodes))
    edges = np.unique(adjacency.edge[sides[is_absent]])
    flipped = _flipped(boundary, adjacency, edges[crease[edges] < 0], present)
    return (
        _with_bubbles(boundary, adjacency, crease, sides.reshape(-1, 3), is_absent.reshape(-1, 3))
        if flipped is None
        else flipped
    )


def _flipped(boundary: BoundaryMesh, adjacency: EdgeAdjacency, edges: Array, present: Array) -> BoundaryMesh | None:
    quads = quads_at(adjacency, edges)
    facing = np.add(
        *(
            area_vectors(boundary.xyz, boundary.triangles[side[edges] // 3])
            for side in (adjacency.first, adjacency.last)
        )
    )
    is_flat = [dot(unit(area_vectors(boundary.xyz, each)), unit(facing)) > 0.5 for each in flipped_pairs(quads)]
    helps = np.isin(edge_keys(quads[:, [1, 3]]), present) & np.all(is_flat, axis=0)
    return with_edges_flipped(boundary, adjacency, edges[helps])


def _with_bubbles(
    boundary: BoundaryMesh, adjacency: EdgeAdjacency, crease: Array, sides: Array, is_absent: Array
) -> BoundaryMesh:
    """A new bubble mirrors the one that keeps an edge out. Splitting at middles would not end in a narrow notch."""
    from scipy.spatial import cKDTree

    xyz = boundary.xyz
    rows = np.arange(len(sides))
    triangles = boundary.triangles[sides[:, 0] // 3]
    lengths = norm(np.diff(xyz[adjacency.ends[sides]], axis=2)[:, :, 0])
    side = sides[rows, (lengths * (1 + 1e3 * is_absent)).argmax(axis=1)]
    start, end = xyz[adjacency.ends[side].T]
    near = cKDTree(xyz).query((start + end) / 2, min(NEIGHBOURS, len(xyz)))[1]
    own = np.where(np.any(is_absent, axis=1, keepdims=True), adjacency.ends[side][:, [0, 1, 1]], triangles)
    is_own = (near[:, :, None] == own[:, None]).any(axis=2)
    angles = angle_between(start[:, None] - xyz[near], end[:, None] - xyz[near])
    intruder = xyz[near[rows, np.where(is_own, -1, angles).argmax(axis=1)]]

    to = xyz[triangles] - intruder[:, None]
    normal = area_vectors(xyz, triangles)
    weights = dot(np.cross(to[:, [1, 2, 0]], to[:, [2, 0, 1]]), normal[:, None]) / (2 * dot(normal, normal))[:, None]
    is_over = np.abs(dot(to[:, 0], unit(normal))) > LEAST_HEIGHT * norm(end - start)
    is_over &= (weights.min(axis=1) > 0) & (weights.max(axis=1) < ON_EDGE[1]) & (crease[adjacency.edge[side]] < 0)
    within = is_over & (weights.min(axis=1) > WELL_INSIDE)
    side = np.where(is_over, sides[rows, (weights.argmin(axis=1) + 1) % 3], side)
    edges = adjacency.edge[side]
    taken = np.flatnonzero(~np.isin(edges, adjacency.edge[sides[within]]))
    taken = taken[np.argsort(~is_over[taken], kind="stable")]
    taken = taken[independent(adjacency, edges[taken])]
    start, end = xyz[adjacency.nodes[edges[taken]].T]
    along = np.clip(nearest_on_segments(intruder[taken], start, end)[0], *ON_EDGE)
    boundary = with_edges_split(boundary, adjacency, edges[taken], crease[edges[taken]], along)
    return with_triangles_split(boundary, sides[within, 0] // 3, weights[within])
