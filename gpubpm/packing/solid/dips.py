"""Find the narrow spots in which a user's function dips, which an octree's centres would pass over."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array

ACROSS = 48  # probes along the unit box; a dip shows at a probe some way beyond its own width
NOTICED = 0.999  # of the mean of a probe's neighbours: a lower one lies in a dip
MOST_DIPS = 2000  # the deepest are followed
DESCENTS = 14  # halvings of the step
_AROUND = np.argwhere(np.ones((3, 3, 3))) - 1


def dips_of(size_at: Callable[[Array], Array]) -> Array:
    """(k, 3): the bottoms of the dips, in normalised coordinates. `size_at` gives infinity outside the solid."""
    from scipy.ndimage import minimum_filter

    spacing = 2 / ACROSS
    probes = (np.indices((ACROSS,) * 3).reshape(3, -1).T + 0.5) * spacing - 1
    sizes = size_at(probes).reshape((ACROSS,) * 3)
    depth = np.ones_like(sizes)  # a probe's size over the mean of its two neighbours, along the axis where that is most
    inner = (slice(1, -1),) * 3
    beside = [(np.roll(sizes, 1, axis) + np.roll(sizes, -1, axis))[inner] / 2 for axis in range(3)]
    is_known = np.isfinite(sizes[inner]) & np.isfinite(beside).all(axis=0)
    depth[inner][is_known] = sizes[inner][is_known] / np.min(beside, axis=0)[is_known]
    rows = np.flatnonzero((depth < NOTICED) & (depth == minimum_filter(depth, 3)))
    points = probes[rows[np.argsort(depth.ravel()[rows], kind="stable")[:MOST_DIPS]]]

    for _ in range(DESCENTS if len(points) else 0):  # a pattern search
        spacing /= 2
        tried = points[:, None] + spacing * _AROUND
        best = size_at(tried.reshape(-1, 3)).reshape(len(points), -1).argmin(axis=1)
        points = tried[np.arange(len(points)), best]
    return points
