"""Small sizes at points, which grow with the distance from them."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import Cloud, DeviceArray
from ...backends.bvh import cloud_of
from ...geometry.normalisation import Normalisation
from .refinement import Rule

LARGEST = 1e12  # in normalised coordinates: a size whose square float32 holds, and that is under an empty box's


@dataclass(frozen=True)
class Cones:
    """Sizes at points, which grow with the distance d from them as hypot(size, grade d)."""

    points: Array  # (k, 3)
    sizes: Array  # (k)
    grade: float
    rules: Array | Rule = Rule.SIZE  # that asked for each
    normalisation: Normalisation | None = None  # in which kernels search them, if not in one of their own
    _clouds: dict[Backend, Cloud] = field(default_factory=dict, init=False, repr=False, compare=False)

    @classmethod
    def joined(cls, parts: list["Cones"], grade: float) -> "Cones":
        return cls(
            np.concatenate([np.zeros((0, 3)), *(part.points for part in parts)]),
            np.concatenate([np.zeros(0), *(part.sizes for part in parts)]),
            grade,
            np.concatenate([np.zeros(0, int), *(np.broadcast_to(part.rules, part.sizes.shape) for part in parts)]),
        )

    @cached_property
    def _frame(self) -> Normalisation:
        reach = float(self.sizes.min())  # a lone point has no extent
        return self.normalisation or Normalisation.of(np.r_[self.points - reach, self.points + reach])

    def lower(self, backend: Backend, points: DeviceArray, sizes: DeviceArray) -> DeviceArray:
        """Lower float32 `sizes` at (n, 3) `points`, both normalised. Returns the cone that lowered each, or -1."""
        if backend not in self._clouds:
            normalisation = self._frame
            self._clouds[backend] = cloud_of(backend, normalisation.unit(self.points), self.sizes / normalisation.scale)
        lowest = backend.empty(sizes.size, np.int32)
        backend.kernels.lower_to_cones(
            sizes.size, self._clouds[backend], points=points, grade=self.grade, sizes=sizes, lowest=lowest
        )
        return lowest

    def _least(self, backend: Backend, points: Array, most: Array) -> tuple[Array, Array]:
        if not (len(self.points) and len(points)):
            return most, np.full(len(points), -1)
        normalisation = self._frame
        sizes = backend.upload(np.minimum(most / normalisation.scale, LARGEST), np.float32)
        cone = backend.download(
            self.lower(backend, backend.share(normalisation.unit(points), np.float64), sizes), copy=False
        )
        found = normalisation.scale * backend.download(sizes, copy=False).astype(float)
        return np.where(cone < 0, most, np.minimum(found, most)), cone

    def at(self, backend: Backend, points: Array, most: Array) -> Array:
        """The least of the cones and `most`."""
        return self._least(backend, points, most)[0]

    def with_rules_at(self, backend: Backend, points: Array, most: Array) -> tuple[Array, Array]:
        """The same, and the rule that sets each."""
        sizes, cone = self._least(backend, points, most)
        return sizes, np.r_[np.broadcast_to(self.rules, self.sizes.shape), Rule.SIZE][cone]
