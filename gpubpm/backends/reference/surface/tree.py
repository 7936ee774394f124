"""The tree of boxes over triangles and segments. A search goes down a level at a time, for all queries at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.triangles import area_vectors, unit
from ...constants import BOX_MARGIN, BRANCHES, CURVE_BITS, DROPPED_BITS, GRAZING, SETTLED
from ..rows import Arguments, curve_keys


def item_keys(i: Array, a: Arguments) -> None:
    along_curve = curve_keys(a.xyz[a.items[i]].mean(axis=1))
    a.keys[i] = a.owner[i].astype(np.int64) << CURVE_BITS - DROPPED_BITS | along_curve >> DROPPED_BITS


def _level(a: Arguments, level: int) -> Array:
    """(k, 2, 4): the least and greatest x, y, z and owner in each box."""
    return a.tree_boxes[a.tree_level_start[level] : a.tree_level_start[level + 1]].reshape(-1, 2, 4)


def fit_boxes(k: Array, a: Arguments) -> None:
    if a.level:
        below = _level(a, a.level - 1)
        low, high = np.minimum.reduceat(below[:, 0], BRANCHES * k), np.maximum.reduceat(below[:, 1], BRANCHES * k)
    else:
        corners, owner = a.tree_xyz[a.tree_items[a.tree_order]], a.tree_owner[a.tree_order]
        low, high = np.c_[corners.min(axis=1), owner] - BOX_MARGIN, np.c_[corners.max(axis=1), owner] + BOX_MARGIN
    _level(a, a.level)[:] = np.stack([low, high], axis=1)


def search(a: Arguments, query: Array, wanted: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
    """Pairs of a query and a leaf whose box, and every box above it, is wanted for that query."""
    box = np.zeros(len(query), int)
    for level in reversed(range(a.tree_levels)):
        query, box = np.repeat(query, BRANCHES), (BRANCHES * box[:, None] + np.arange(BRANCHES)).ravel()
        boxes = _level(a, level)
        kept = (box < len(boxes)) & wanted(query, np.take(boxes, box, axis=0, mode="clip"))
        query, box = query[kept], box[kept]
    return query, box


def least_of_each(rows: Array, values: Array) -> Array:
    """For each row that occurs, where it has its least value: the first such place."""
    order = np.lexsort((values, rows))
    return order[np.unique(rows[order], return_index=True)[1]]


class Feet(NamedTuple):
    """Nearest points."""

    item: Array  # or -1
    at: Array
    distance: Array
    weights: Array
    facing: Array  # a triangle's unit normal, or a segment's direction


def feet_on(a: Arguments, item: Array, points: Array) -> Feet:
    nodes = a.tree_items[item]
    corners, is_segment = a.tree_xyz[nodes], nodes[:, 1] == nodes[:, 2]
    to, side = corners - points[:, None], corners[:, [1, 2, 0]] - corners
    facing = unit(np.where(is_segment[:, None], side[:, 0], np.cross(side[:, 0], side[:, 1])))
    shares = dot(facing[:, None], np.cross(to, side))[:, [1, 2, 0]]
    along = np.clip(-dot(to, side) / np.maximum(dot(side, side), 1e-37), 0, 1)
    rows, k = np.arange(len(item)), np.where(is_segment, 0, norm(to + side * along[..., None]).argmin(axis=1))
    weights = np.zeros((len(item), 3))
    weights[rows, k], weights[rows, (k + 1) % 3] = 1 - along[rows, k], along[rows, k]
    inside = ~is_segment & (shares > 0).all(axis=1)
    weights[inside] = shares[inside] / shares[inside].sum(axis=1, keepdims=True)
    at = (weights[..., None] * corners).sum(axis=1)
    return Feet(item, at, norm(at - points), weights, facing)


def nearest(a: Arguments, points: Array, owner: Array, facing: Array, hint: Array, reach: Array) -> Feet:
    """Within reach, on the owner's items that do not face against `facing`. A point close over its hint stays there."""
    count = len(points)
    best = Feet(np.full(count, -1), points.copy(), reach.astype(float), np.zeros((count, 3)), np.zeros((count, 3)))

    def offer(query: Array, item: Array) -> None:
        feet = feet_on(a, item, points[query])
        better = (feet.distance < best.distance[query]) & (dot(feet.facing, facing[query]) >= 0)
        chosen = np.flatnonzero(better & (a.tree_owner[item] == owner[query]))
        chosen = chosen[least_of_each(query[chosen], feet.distance[chosen])]
        for ours, theirs in zip(best, feet, strict=True):
            ours[query[chosen]] = theirs[chosen]

    def is_near(query: Array, boxes: Array) -> Array:
        gap = points[query] - np.clip(points[query], boxes[:, 0, :3], boxes[:, 1, :3])
        return (norm(gap) < best.distance[query]) & (boxes[:, 0, 3] <= owner[query]) & (boxes[:, 1, 3] >= owner[query])

    offer(np.flatnonzero(hint >= 0), hint[hint >= 0])
    is_over = (best.weights > 0).sum(axis=1) == 3 - (np.diff(a.tree_items[best.item, 1:])[:, 0] == 0)
    query, leaf = search(a, np.flatnonzero(~(is_over & (best.distance <= SETTLED * reach))), is_near)
    offer(query, a.tree_order[leaf])
    return best


def find_feet(i: Array, a: Arguments) -> None:
    a.items[:], a.points[:] = nearest(a, a.points, a.owners, 0 * a.points, a.hints, a.reach)[:2]


def _passes_through(xyz: Array, one: Array, other: Array) -> Array:
    """Whether a side of one triangle passes through the other, which has neither of its ends."""
    is_shared = (one[:, :, None] == other[:, None]).any(axis=2)
    start, end, corners = xyz[one], xyz[one[:, [1, 2, 0]]], xyz[other][:, None]
    normal = unit(area_vectors(xyz, other))[:, None]
    heights, margin = dot(normal, np.stack([start, end]) - corners[:, :, 0]), GRAZING * norm(end - start)
    hit = start + (end - start) * (heights[0] / (heights[0] - heights[1]))[..., None]
    within = dot(normal[:, None], np.cross(corners - hit[:, :, None], corners[:, :, [1, 2, 0]] - corners)) >= 0
    spans = (heights.min(axis=0) <= -margin) & (heights.max(axis=0) >= margin)
    return (spans & within.all(axis=2) & ~is_shared & ~is_shared[:, [1, 2, 0]]).any(axis=1)


def flag_crossing(k: Array, a: Arguments) -> None:
    own, xyz = _level(a, 0)[..., :3], a.tree_xyz

    def overlaps(query: Array, boxes: Array) -> Array:
        return ((boxes[:, 0, :3] <= own[query, 1]) & (boxes[:, 1, :3] >= own[query, 0])).all(axis=1)

    leaf, later = search(a, k, overlaps)
    one, other = a.tree_items[a.tree_order[leaf]], a.tree_items[a.tree_order[later]]
    is_joined = (one[:, :, None] == other[:, None]).any(axis=(1, 2))
    rows = np.flatnonzero((later > leaf) & ~(is_joined & (dot(area_vectors(xyz, one), area_vectors(xyz, other)) >= 0)))
    crosses = _passes_through(xyz, one[rows], other[rows]) | _passes_through(xyz, other[rows], one[rows])
    a.flags[a.tree_order] = np.isin(k, leaf[rows[crosses]])
