"""Kernels work in unit coordinates, in which the shape fits [-1, 1] along each axis."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class Frame:
    centre: Array
    scale: float

    @classmethod
    def of(cls, points: Array, share: float = 0.5) -> "Frame":
        """The scale is this share of the points' extent."""
        return cls((points.min(axis=0) + points.max(axis=0)) / 2, share * float(np.ptp(points, axis=0).max()))

    def unit(self, points: Array) -> Array:
        return (points - self.centre) / self.scale

    def world(self, points: Array) -> Array:
        return points * self.scale + self.centre
