"""Hierarchies of boxes. A search goes down a level at a time, for all queries at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..constants import BOX_MARGIN, BRANCHES, FAR_AWAY


class Boxes(NamedTuple):
    families: Array  # (f, 8, BRANCHES)
    level_start: Array

    def level(self, level: int) -> Array:
        """(k, 2, 4): the least and greatest coordinates in each box."""
        own = self.families[self.level_start[level] : self.level_start[level + 1]]
        return own.transpose(0, 2, 1).reshape(-1, 2, 4)

    def fit(self, level: int, leaves: Callable[[], Array]) -> None:
        """`leaves` gives (n, k, 4): the coordinates of the points in each."""
        if level:
            below = self.level(level - 1).reshape(-1, BRANCHES, 2, 4)
            low, high = below[:, :, 0].min(axis=1), below[:, :, 1].max(axis=1)
        else:
            points = leaves().astype(np.float32)
            low, high = points.min(axis=1) - BOX_MARGIN, points.max(axis=1) + BOX_MARGIN
        bounds = np.repeat([FAR_AWAY, -FAR_AWAY], 4) * np.ones((len(self.level(level)), 1))
        bounds[: len(low)] = np.c_[low, high]
        start, end = self.level_start[level : level + 2]
        self.families[start:end] = bounds.reshape(-1, BRANCHES, 8).transpose(0, 2, 1)

    def search(self, query: Array, wanted: Callable[[Array, Array], Array]) -> tuple[Array, Array]:
        """Pairs of a query and a leaf whose box, and every box above it, is wanted for that query."""
        box = np.zeros(len(query), int)
        for level in reversed(range(len(self.level_start) - 1)):
            boxes = self.level(level)
            query, box = np.repeat(query, BRANCHES), (BRANCHES * box[:, None] + np.arange(BRANCHES)).ravel()
            is_there = (boxes[:, 0, 0] < FAR_AWAY / 2)[box]
            query, box = query[is_there], box[is_there]
            is_kept = wanted(query, boxes[box])
            query, box = query[is_kept], box[is_kept]
        return query, box
