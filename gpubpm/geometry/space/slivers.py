"""Do away with patches and curves that are smaller than a tolerance."""

import numpy as np

from ...arrays import Array, edge_keys, norm
from .mending import has_repeated_node, leaders
from .sheet import Sheet, sheet_of
from .triangles import Joints, area_vectors

MOST_PASSES = 20  # slivers may lie side by side


def without_slivers(sheet: Sheet, tolerance: float, angle: float) -> tuple[Sheet, Array]:
    """The new sheet, with the same points, and the old triangle that each of its triangles is."""
    points, triangles, joints = sheet.points, sheet.triangles, sheet.joints
    patch = _with_slivers_merged(sheet, joints, tolerance)
    one, other = joints.first // 3, joints.last // 3
    gone = (sheet.patch[one] != sheet.patch[other]) & (patch[one] == patch[other]) & (joints.sharing == 2)
    kept = sheet.creases[~np.isin(edge_keys(sheet.creases), edge_keys(joints.nodes[gone]))]
    merged = sheet_of(points, triangles, sheet.group[patch], kept, np.zeros(len(kept), int), angle)

    lengths = np.bincount(merged.curve, norm(np.diff(points[merged.creases], axis=1)[:, 0]))
    leader = leaders(len(points), merged.creases[lengths[merged.curve] < tolerance])
    triangles = leader[triangles]
    sound = ~has_repeated_node(triangles)
    _, which, counts = np.unique(np.sort(triangles, axis=1), axis=0, return_inverse=True, return_counts=True)
    rows = np.flatnonzero(sound & (counts[which.reshape(-1)] == 1))
    group, marks = merged.group[merged.patch[rows]], np.zeros(len(merged.creases), int)
    return sheet_of(points, triangles[rows], group, leader[merged.creases], marks, angle), rows


def _with_slivers_merged(sheet: Sheet, joints: Joints, tolerance: float) -> Array:
    """Each triangle's patch, once every narrow one has joined the wider neighbour with the longest common border."""
    patch, count = sheet.patch, len(sheet.group)
    areas = norm(area_vectors(sheet.points, sheet.triangles))
    lengths = norm(np.diff(sheet.points[joints.nodes], axis=1)[:, 0])
    for _ in range(MOST_PASSES):
        one, other = patch[joints.first // 3], patch[joints.last // 3]
        border = (one != other) | (joints.sharing != 2)
        rim = np.bincount(np.repeat(patch, 3), (lengths * border)[joints.edge], count)
        width = 2 * np.bincount(patch, areas, count) / np.maximum(rim, 1e-12 * sheet.extent)
        rank = np.argsort(np.argsort(width, kind="stable"))
        narrow, wide = np.where(rank[one] < rank[other], (one, other), (other, one))
        joins = (one != other) & (joints.sharing == 2) & (width[narrow] < tolerance)
        if not joins.any():
            break
        pairs, which = np.unique(np.c_[narrow, wide][joins], axis=0, return_inverse=True)
        pairs = pairs[np.argsort(-np.bincount(which.reshape(-1), lengths[joins]), kind="stable")]
        pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
        pairs = pairs[~np.isin(pairs[:, 1], pairs[:, 0])]  # the others wait for their neighbour to be merged
        target = np.arange(count)
        target[pairs[:, 0]] = pairs[:, 1]
        patch = target[patch]
    return patch
