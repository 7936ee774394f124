"""Small sizes at points, which grow with the distance from them."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array
from .refinement import Rule

if TYPE_CHECKING:
    from scipy.spatial import cKDTree


@dataclass(frozen=True)
class Cones:
    """Sizes at points, which grow with the distance d from them as hypot(size, grade d).

    That is the distance in four dimensions, so one search finds the least.
    """

    points: Array  # (k, 3)
    sizes: Array  # (k)
    grade: float
    rules: Array | Rule = Rule.SIZE  # that asked for each
    error: float = 0.03  # the share by which a size may come out too large; searches far from any cone are slow

    @classmethod
    def joined(cls, parts: list["Cones"], grade: float) -> "Cones":
        return cls(
            np.concatenate([np.zeros((0, 3)), *(part.points for part in parts)]),
            np.concatenate([np.zeros(0), *(part.sizes for part in parts)]),
            grade,
            np.concatenate([np.zeros(0, int), *(np.broadcast_to(part.rules, part.sizes.shape) for part in parts)]),
        )

    @cached_property
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(np.c_[self.grade * self.points, self.sizes], balanced_tree=False)

    def _least(self, points: Array, most: Array) -> tuple[Array, Array]:
        lifted = np.c_[self.grade * points, np.zeros(len(points))]
        return self._tree.query(lifted, distance_upper_bound=most.max(), eps=self.error)

    def at(self, points: Array, most: Array) -> Array:
        """The least of the cones and `most`."""
        if not (len(self.points) and len(points)):
            return most
        return np.minimum(most, self._least(points, most)[0])

    def with_rules_at(self, points: Array, most: Array) -> tuple[Array, Array]:
        """The same, and the rule that sets each."""
        if not (len(self.points) and len(points)):
            return most, np.full(len(points), Rule.SIZE)
        sizes, cone = self._least(points, most)
        rules = np.r_[np.broadcast_to(self.rules, self.sizes.shape), Rule.SIZE]
        return np.minimum(most, sizes), np.where(sizes < most, rules[cone], Rule.SIZE)
