"""Refine a boundary mesh where some of its triangles are no faces of the Delaunay tetrahedra."""

from typing import NamedTuple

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
WELL_INSIDE = 0.1  # the least barycentric weight of a point that splits a triangle and not its edge
ON_EDGE = (0.2, 0.8)  # where along an edge one may lie: nearer to an end, it would make a needle
LEAST_HEIGHT = 1e-3  # of an edge's length: a bubble that lies lower is in the triangle's own sheet
ABSENT_FIRST = 1e3  # a weight on lengths, so that any absent edge counts as longer than any present one


def refined_at(boundary: BoundaryMesh, missing: Array, present: Array) -> BoundaryMesh:
    """By flips if any will do, and else by Steiner points.

    missing: (k) triangles. present: the keys of the Delaunay edges at their nodes.
    """
    adjacency = EdgeAdjacency.of(boundary.triangles)
    sides = 3 * missing[:, None] + np.arange(3)
    is_absent = ~np.isin(edge_keys(adjacency.ends[sides.ravel()]), present).reshape(-1, 3)
    crease = find(edge_keys(boundary.creases), edge_keys(adjacency.nodes))
    absent_edges = np.unique(adjacency.edge[sides[is_absent]])
    flipped = _flipped(boundary, adjacency, absent_edges[crease[absent_edges] < 0], present)
    if flipped is not None:
        return flipped

    longest = _longest_missing_sides(boundary, adjacency, sides, is_absent)
    intruders = _encroaching_points(boundary, adjacency, longest, np.asarray(is_absent.any(axis=1)))
    places = _steiner_points_opposite(boundary, adjacency, crease, longest, intruders)
    return _split_at(boundary, adjacency, crease, places, intruders)


def _flipped(boundary: BoundaryMesh, adjacency: EdgeAdjacency, edges: Array, present: Array) -> BoundaryMesh | None:
    """Those edges whose other diagonal is Delaunay, and folds nothing."""
    quads = quads_at(adjacency, edges)
    one = area_vectors(boundary.xyz, boundary.triangles[adjacency.first[edges] // 3])
    other = area_vectors(boundary.xyz, boundary.triangles[adjacency.last[edges] // 3])
    is_flat = [dot(unit(area_vectors(boundary.xyz, each)), unit(one + other)) > 0.5 for each in flipped_pairs(quads)]
    helps = np.isin(edge_keys(quads[:, [1, 3]]), present) & np.all(is_flat, axis=0)
    return with_edges_flipped(boundary, adjacency, edges[helps])


def _longest_missing_sides(boundary: BoundaryMesh, adjacency: EdgeAdjacency, sides: Array, is_absent: Array) -> Array:
    """(k): one of each triangle's (k, 3) sides. If none is absent, it is the longest."""
    ends = boundary.xyz[adjacency.ends[sides]]
    lengths = norm(ends[:, :, 1] - ends[:, :, 0])
    return sides[np.arange(len(sides)), (lengths * (1 + ABSENT_FIRST * is_absent)).argmax(axis=1)]


def _encroaching_points(boundary: BoundaryMesh, adjacency: EdgeAdjacency, sides: Array, is_absent: Array) -> Array:
    """(k, 3): for each side, the bubble nearby that sees it under the widest angle."""
    from scipy.spatial import cKDTree

    xyz = boundary.xyz
    ends = adjacency.ends[sides]
    start, end = xyz[ends.T]
    near = cKDTree(xyz).query((start + end) / 2, min(NEIGHBOURS, len(xyz)))[1]
    own_nodes = np.where(is_absent[:, None], ends[:, [0, 1, 1]], boundary.triangles[sides // 3])
    is_own = (near[:, :, None] == own_nodes[:, None]).any(axis=2)
    angles = angle_between(start[:, None] - xyz[near], end[:, None] - xyz[near])
    widest = np.where(is_own, -1, angles).argmax(axis=1)
    return xyz[near[np.arange(len(sides)), widest]]


class _Places(NamedTuple):
    """Of Steiner points, one for each of k missing triangles."""

    sides: Array  # (k): the side to split, unless the point lies within the triangle
    weights: Array  # (k, 3): the barycentric weights under the encroaching point
    is_over: Array  # (k): whether that point lies over the triangle
    is_within: Array  # (k): whether it lies far enough from the sides to split the triangle itself


def _steiner_points_opposite(
    boundary: BoundaryMesh, adjacency: EdgeAdjacency, crease: Array, sides: Array, intruders: Array
) -> _Places:
    """Each mirrors its encroaching point. Splitting at middles would not end in a narrow notch."""
    triangles = boundary.triangles[sides // 3]
    arms = boundary.xyz[triangles] - intruders[:, None]
    normals = area_vectors(boundary.xyz, triangles)
    opposite_areas = dot(np.cross(arms[:, [1, 2, 0]], arms[:, [2, 0, 1]]), normals[:, None])
    weights = opposite_areas / (2 * dot(normals, normals))[:, None]

    start, end = boundary.xyz[adjacency.ends[sides].T]
    is_over = np.abs(dot(arms[:, 0], unit(normals))) > LEAST_HEIGHT * norm(end - start)
    is_over &= (weights.min(axis=1) > 0) & (weights.max(axis=1) < ON_EDGE[1])
    is_over &= crease[adjacency.edge[sides]] < 0
    nearest_sides = sides - sides % 3 + (weights.argmin(axis=1) + 1) % 3
    is_within = is_over & (weights.min(axis=1) > WELL_INSIDE)
    return _Places(np.where(is_over, nearest_sides, sides), weights, is_over, is_within)


def _split_at(
    boundary: BoundaryMesh, adjacency: EdgeAdjacency, crease: Array, places: _Places, intruders: Array
) -> BoundaryMesh:
    """The triangles that hold their points, and an independent set of the other triangles' edges."""
    split_triangles = places.sides[places.is_within] // 3
    edges = adjacency.edge[places.sides]
    taken = np.flatnonzero(~np.isin(edges, adjacency.edge.reshape(-1, 3)[split_triangles]))
    taken = taken[np.argsort(~places.is_over[taken], kind="stable")]
    taken = taken[independent(adjacency, edges[taken])]

    start, end = boundary.xyz[adjacency.nodes[edges[taken]].T]
    along = np.clip(nearest_on_segments(intruders[taken], start, end)[0], *ON_EDGE)
    boundary = with_edges_split(boundary, adjacency, edges[taken], crease[edges[taken]], along)
    return with_triangles_split(boundary, split_triangles, places.weights[places.is_within])
