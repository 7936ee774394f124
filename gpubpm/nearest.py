"""Searches among points. Few are compared pair by pair, as importing SciPy takes longer than a small mesh does."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .arrays import Array

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

FEW_PAIRS = 400_000  # they take about two milliseconds


class NearestPoints:
    """Among (n, d) points."""

    def __init__(self, points: Array) -> None:
        self.points = points

    @cached_property
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.points, balanced_tree=False, compact_nodes=False)

    def to(self, places: Array, slack: float = 0.0) -> tuple[Array, Array]:
        """For (m, d) places: the distance to the nearest point, and its number; infinity and 0 if there is none.

        slack: a point that is further by at most this share may be given instead.
        """
        if not len(self.points):
            return np.full(len(places), np.inf), np.zeros(len(places), int)
        if len(places) * len(self.points) > FEW_PAIRS:
            return self._tree.query(places, eps=slack)
        squares = _squared_distances(places, self.points)
        nearest = squares.argmin(axis=1)
        return np.sqrt(squares[np.arange(len(places)), nearest]), nearest

    def pairs_within(self, distance: float) -> Array:
        """(k, 2): each pair once, in no fixed order."""
        if len(self.points) ** 2 > FEW_PAIRS:
            return self._tree.query_pairs(distance, output_type="ndarray")
        is_close = _squared_distances(self.points, self.points) <= distance**2
        return np.argwhere(np.triu(is_close, 1))


def _squared_distances(rows: Array, columns: Array) -> Array:
    squares = np.zeros((len(rows), len(columns)))
    for one, other in zip(rows.T, columns.T, strict=True):
        squares += np.subtract.outer(one, other) ** 2
    return squares
