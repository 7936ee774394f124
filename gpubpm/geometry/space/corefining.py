"""Cut two sets of triangles by each other, so that they share nodes and edges wherever they meet.

Unlike manifold3d's booleans, this takes open sheets and surfaces with several regions. Each set must be free of
crossings in itself.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, cross_product, dot, nearest_on_segments, sides_of
from ...errors import InputError, place
from ..plane.delaunay import OUTSIDE, TangledError, triangulate
from .repair import has_repeated_node, leaders
from .triangles import area_vectors, extent_of, unit

TOUCHING = 1e-9  # of the extent
WELDED = 20  # times that: places that two pairs of triangles found are one


class Corefined(NamedTuple):
    points: Array  # (n, 3)
    triangles: Array  # (m, 3)
    parent: Array  # (m): the given triangle that each is a piece of
    cuts: Array  # (k, 2): the edges along which the sets meet


def corefined(points: Array, triangles: Array, count: int, is_border: Array) -> Corefined:
    """The first `count` triangles are one set, and the rest the other.

    is_border: (m, 3), the sides at which a flat face ends. Where two sets lie in one plane, only those cut.
    """
    from scipy.spatial import cKDTree

    slack = TOUCHING * extent_of(points) + 8 * np.spacing(np.abs(points).max())
    corners = points[triangles]
    pairs = _with_overlapping_boxes(corners[:count], corners[count:], slack) + np.array([0, count])
    ends, pair = _meetings(corners[pairs[:, 0]], corners[pairs[:, 1]], is_border[pairs].reshape(-1, 6), slack)
    everything = np.r_[points, ends.reshape(-1, 3)]
    leader = leaders(len(everything), cKDTree(everything).query_pairs(WELDED * slack, output_type="ndarray"))
    triangles = leader[triangles]
    segments = np.tile(leader[len(points) :].reshape(-1, 2), (2, 1))
    owner = pairs[pair].T.ravel()
    order = np.argsort(owner, kind="stable")
    cut, starts = np.unique(owner[order], return_index=True)
    whole = np.setdiff1d(np.arange(len(triangles)), cut)
    pieces = [triangles[whole]]
    parents = [whole]
    cuts = [segments[:0]]
    for row, own in zip(cut, np.split(segments[order], starts[1:]), strict=False):
        made, edges = _divided(everything, triangles[row], own, WELDED * slack)
        pieces.append(made)
        parents.append(np.full(len(made), row))
        cuts.append(edges)
    joined = np.concatenate(pieces)
    is_sound = ~has_repeated_node(joined)
    return Corefined(everything, joined[is_sound], np.concatenate(parents)[is_sound], np.concatenate(cuts))


def _with_overlapping_boxes(first: Array, second: Array, slack: float) -> Array:
    """(k, 2): pairs of rows of two sets of (m, 3, 3) triangles."""
    import shapely

    low = [corners.min(axis=1) - slack for corners in (first, second)]
    high = [corners.max(axis=1) + slack for corners in (first, second)]
    axes = np.argsort(-np.ptp(np.r_[low[0], low[1]], axis=0))
    boxes = [shapely.box(*low[k][:, axes[:2]].T, *high[k][:, axes[:2]].T) for k in (0, 1)]
    one, other = shapely.STRtree(boxes[1]).query(boxes[0])
    overlap = (low[0][one, axes[2]] <= high[1][other, axes[2]]) & (low[1][other, axes[2]] <= high[0][one, axes[2]])
    return np.c_[one, other][overlap]


def _meetings(first: Array, second: Array, is_border: Array, slack: float) -> tuple[Array, Array]:
    """(k, 2, 3) segments, some of no length, in which pairs of triangles meet; and the pair of each."""
    found = [
        _clipped(one[:, k], one[:, (k + 1) % 3], other, slack)
        for one, other in ((first, second), (second, first))
        for k in range(3)
    ]
    ends = np.stack([each[0] for each in found], axis=1)
    is_met = np.stack([each[1] for each in found], axis=1)
    heights = [dot(one - other[:, :1], _normals(other)[:, None]) for one, other in ((first, second), (second, first))]
    is_coplanar = np.any([np.abs(each).max(axis=1, initial=0) <= slack for each in heights], axis=0)
    flat_pair, side = np.nonzero(is_met & is_border & is_coplanar[:, None])
    # Other pairs meet along one line, from the first of those places to the last.
    crossing = np.flatnonzero(is_met.any(axis=1) & ~is_coplanar)
    places = ends[crossing].reshape(-1, 12, 3)
    line = cross_product(_normals(first[crossing]), _normals(second[crossing]))
    along = np.where(np.repeat(is_met[crossing], 2, axis=1), dot(places, line[:, None]), np.nan)
    extremes = np.c_[np.nanargmin(along, axis=1), np.nanargmax(along, axis=1)]
    return np.r_[ends[flat_pair, side], np.take_along_axis(places, extremes[..., None], axis=1)], np.r_[
        flat_pair, crossing
    ]


def _normals(corners: Array) -> Array:
    return unit(cross_product(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))


def _clipped(start: Array, end: Array, corners: Array, slack: float) -> tuple[Array, Array]:
    """(k, 2, 3): the part of each segment that lies on its triangle; and whether there is one."""
    normals = _normals(corners)
    heights = np.array([dot(point - corners[:, 0], normals) for point in (start, end)])
    heights[np.abs(heights) <= slack] = 0
    lies_flat = ~heights.any(axis=0)
    is_met = heights[0] * heights[1] <= 0
    first = _zero_between(*heights)
    last = np.where(lies_flat, 1, first)
    inwards = unit(cross_product(normals[:, None], corners[:, [1, 2, 0]] - corners))
    depths = np.array([dot(point[:, None] - corners, inwards) for point in (start, end)])
    depths[np.abs(depths) <= slack] = 0
    for at_start, at_end in depths.transpose(2, 0, 1):
        first = np.where(lies_flat & (at_start < 0), np.maximum(first, _zero_between(at_start, at_end)), first)
        last = np.where(lies_flat & (at_end < 0), np.minimum(last, _zero_between(at_start, at_end)), last)
    shares = np.clip(np.c_[first, last], 0, 1)[..., None]
    ends = start[:, None] + shares * (end - start)[:, None]
    is_inside = dot(ends[:, :, None] - corners[:, None], inwards[:, None]).min(axis=(1, 2), initial=0) >= -2 * slack
    return ends, is_met & is_inside


def _zero_between(start: Array, end: Array) -> Array:
    """Where a linear function with these values at 0 and 1 vanishes; 0 if it is constant."""
    return np.divide(start, start - end, out=np.zeros(len(start)), where=start != end)


def _divided(points: Array, triangle: Array, segments: Array, slack: float) -> tuple[Array, Array]:
    """The triangle's pieces, which have the segments' nodes; and the edges that the segments became."""
    if has_repeated_node(triangle[None])[0]:
        return triangle[None], segments[:0]
    nodes = np.union1d(triangle, segments)
    rim = _through_nodes(points, sides_of(triangle[None]), nodes, slack)
    cuts = np.unique(np.sort(_through_nodes(points, segments[segments[:, 0] != segments[:, 1]], nodes, slack)), axis=0)
    is_on_rim = (cuts[:, None] == np.sort(rim)).all(axis=2).any(axis=1)
    edges = np.searchsorted(nodes, np.concatenate([rim, cuts[~is_on_rim]]))
    sides = np.zeros(edges.shape, int)
    sides[: len(rim), 1] = OUTSIDE
    across = unit(points[triangle[1]] - points[triangle[0]])
    up = np.cross(unit(area_vectors(points, triangle[None])[0]), across)
    try:
        cells, labels, _ = triangulate((points[nodes] - points[triangle[0]]) @ np.c_[across, up], edges, sides)
    except TangledError:
        where = place(points[segments[0, 0]])
        raise InputError(f"the surfaces cannot be cut by each other at {where}; one may cross itself there") from None
    return nodes[cells[labels == 0]], cuts


def _through_nodes(points: Array, segments: Array, nodes: Array, slack: float) -> Array:
    """The segments, divided at the nodes that lie on them."""
    start, end = points[segments.T]
    along, distances = nearest_on_segments(points[nodes], start[:, None], end[:, None])
    segment, node = np.nonzero(distances <= slack)
    order = np.lexsort((along[segment, node], segment))
    path = nodes[node[order]]
    return np.c_[path[:-1], path[1:]][np.diff(segment[order]) == 0]
