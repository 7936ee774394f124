"""Kernels work in unit coordinates, in which the shape fits [-1, 1] along each axis."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, bounds_of


@dataclass(frozen=True)
class Normalisation:
    centre: Array
    scale: float

    @classmethod
    def of(cls, points: Array, share: float = 0.5) -> "Normalisation":
        """The scale is this share of the points' extent."""
        low, high = bounds_of(points)
        return cls((low + high) / 2, share * float((high - low).max()))

    def unit(self, points: Array) -> Array:
        return _shifted(np.array(points, float), -self.centre) / self.scale

    def world(self, points: Array) -> Array:
        return _shifted(np.multiply(points, self.scale, dtype=float), self.centre)


def _shifted(points: Array, shift: Array) -> Array:
    """In place, and axis by axis, which is several times as fast as broadcasting over a short last axis."""
    for axis, step in enumerate(shift):
        points[..., axis] += step
    return points
