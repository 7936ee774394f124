"""The BVH of boxes over triangles and segments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.triangles import area_vectors, unit
from ...constants import CURVE_BITS, DROPPED_BITS, GRAZING, SETTLED
from ..boxes import Boxes
from ..rows import Arguments, hilbert_keys


def item_keys(i: Array, a: Arguments) -> None:
    along_curve = hilbert_keys(a.xyz[a.items[i]].mean(axis=1))
    a.keys[i] = a.owner[i].astype(np.int64) << CURVE_BITS - DROPPED_BITS | along_curve >> DROPPED_BITS


def _boxes(a: Arguments) -> Boxes:
    return Boxes(a.bvh_boxes, a.bvh_level_start)


def fit_boxes(k: Array, a: Arguments) -> None:
    def leaves() -> Array:
        return np.dstack([a.bvh_xyz[a.bvh_items], np.repeat(a.bvh_owner[:, None], 3, axis=1)])[a.bvh_order]

    _boxes(a).fit(a.level, leaves)


def search(a: Arguments, query: Array, wanted: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    return _boxes(a).search(query, wanted)


def least_of_each(rows: Array, values: Array) -> Array:
    """For each row that occurs, where it has its least value: the first such place."""
    order = np.lexsort((values, rows))
    return order[np.unique(rows[order], return_index=True)[1]]


class ClosestPoints(NamedTuple):
    """Nearest points."""

    item: Array  # or -1
    at: Array
    distance: Array
    weights: Array
    facing: Array  # a triangle's unit normal, or a segment's direction


def closest_points_on(a: Arguments, item: Array, points: Array) -> ClosestPoints:
    nodes = a.bvh_items[item]
    corners = a.bvh_xyz[nodes]
    is_segment = nodes[:, 1] == nodes[:, 2]
    to = corners - points[:, None]
    side = corners[:, [1, 2, 0]] - corners
    facing = unit(np.where(is_segment[:, None], side[:, 0], np.cross(side[:, 0], side[:, 1])))
    shares = dot(facing[:, None], np.cross(to, side))[:, [1, 2, 0]]
    along = np.clip(-dot(to, side) / np.maximum(dot(side, side), 1e-37), 0, 1)
    rows = np.arange(len(item))
    k = np.where(is_segment, 0, norm(to + side * along[..., None]).argmin(axis=1))
    weights = np.zeros((len(item), 3))
    weights[rows, k] = 1 - along[rows, k]
    weights[rows, (k + 1) % 3] = along[rows, k]
    inside = ~is_segment & (shares > 0).all(axis=1)
    weights[inside] = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
    at = (weights[..., None] * corners).sum(axis=1)
    return ClosestPoints(item, at, norm(at - points), weights, facing)


def nearest(a: Arguments, points: Array, owner: Array, facing: Array, hint: Array, reach: Array) -> ClosestPoints:
    """Within reach, on the owner's items that do not face against `facing`. A point close over its hint stays there."""
    count = len(points)
    best = ClosestPoints(
        np.full(count, -1), points.copy(), reach.astype(float), np.zeros((count, 3)), np.zeros((count, 3))
    )

    def offer(query: Array, item: Array) -> None:
        closest_points = closest_points_on(a, item, points[query])
        better = (closest_points.distance < best.distance[query]) & (dot(closest_points.facing, facing[query]) >= 0)
        chosen = np.flatnonzero(better & (a.bvh_owner[item] == owner[query]))
        chosen = chosen[least_of_each(query[chosen], closest_points.distance[chosen])]
        for ours, theirs in zip(best, closest_points, strict=True):
            ours[query[chosen]] = theirs[chosen]

    def is_near(query: Array, boxes: Array) -> Array:
        gap = points[query] - np.clip(points[query], boxes[:, 0, :3], boxes[:, 1, :3])
        return (norm(gap) < best.distance[query]) & (boxes[:, 0, 3] <= owner[query]) & (boxes[:, 1, 3] >= owner[query])

    offer(np.flatnonzero(hint >= 0), hint[hint >= 0])
    is_over = (best.weights > 0).sum(axis=1) == 3 - (np.diff(a.bvh_items[best.item, 1:])[:, 0] == 0)
    query, leaf = search(a, np.flatnonzero(~(is_over & (best.distance <= SETTLED * reach))), is_near)
    offer(query, a.bvh_order[leaf])
    return best


def find_closest_points(i: Array, a: Arguments) -> None:
    a.items[:], a.points[:] = nearest(a, a.points, a.owners, 0 * a.points, a.hints, a.reach)[:2]


def _passes_through(xyz: Array, one: Array, other: Array) -> Array:
    """Whether a side of one triangle passes through the other, which has neither of its ends."""
    is_shared = (one[:, :, None] == other[:, None]).any(axis=2)
    start = xyz[one]
    end = xyz[one[:, [1, 2, 0]]]
    corners = xyz[other][:, None]
    normal = unit(area_vectors(xyz, other))[:, None]
    heights = dot(normal, np.stack([start, end]) - corners[:, :, 0])
    margin = GRAZING * norm(end - start)
    hit = start + (end - start) * (heights[0] / (heights[0] - heights[1]))[..., None]
    within = dot(normal[:, None], np.cross(corners - hit[:, :, None], corners[:, :, [1, 2, 0]] - corners)) >= 0
    spans = (heights.min(axis=0) <= -margin) & (heights.max(axis=0) >= margin)
    return (spans & within.all(axis=2) & ~is_shared & ~is_shared[:, [1, 2, 0]]).any(axis=1)


def flag_crossing(k: Array, a: Arguments) -> None:
    own = _boxes(a).level(0)[..., :3]
    xyz = a.bvh_xyz

    def overlaps(query: Array, boxes: Array) -> Array:
        return ((boxes[:, 0, :3] <= own[query, 1]) & (boxes[:, 1, :3] >= own[query, 0])).all(axis=1)

    leaf, later = search(a, k, overlaps)
    one = a.bvh_items[a.bvh_order[leaf]]
    other = a.bvh_items[a.bvh_order[later]]
    is_joined = (one[:, :, None] == other[:, None]).any(axis=(1, 2))
    rows = np.flatnonzero((later > leaf) & ~(is_joined & (dot(area_vectors(xyz, one), area_vectors(xyz, other)) >= 0)))
    crosses = _passes_through(xyz, one[rows], other[rows]) | _passes_through(xyz, other[rows], one[rows])
    a.flags[a.bvh_order] = np.isin(k, leaf[rows[crosses]])
