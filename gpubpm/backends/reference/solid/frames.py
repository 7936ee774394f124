"""Ellipsoids. A bubble's frame is the map of determinant 1 that makes its ellipsoid a ball of its size."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, norm
from ....tensors import as_matrices
from ..rows import Arguments


def frames_of(a: Arguments, bubbles: Array | int) -> Array:
    """(..., 3, 3). Those of balls change nothing."""
    if not a.stretched:
        return np.broadcast_to(np.eye(3), (*np.shape(bubbles), 3, 3))
    return np.triu(as_matrices(a.frames[bubbles].astype(float)))


def smallest_of(a: Arguments, bubbles: Array) -> Array:
    """In each row. Of equal ones, the first in number."""
    rising = np.sort(bubbles, axis=1)
    return rising[np.arange(len(rising)), a.size[rising].argmin(axis=1)]


class Gauge(NamedTuple):
    """What a bubble measures by."""

    size: float
    frame: Array

    @classmethod
    def of(cls, a: Arguments, *bubbles: int) -> "Gauge":
        """Their mean."""
        return cls(float(a.size[list(bubbles)].mean()), frames_of(a, np.array(bubbles)).mean(axis=0))

    def measure(self, offsets: Array) -> Array:
        return norm(offsets @ self.frame.T) / self.size

    def stretches(self, a: Arguments, place: Array, bubbles: Array) -> Array:
        """Of the edges from a place to some bubbles."""
        offsets = a.xyz[bubbles] - place
        if not a.stretched:
            return 2 * norm(offsets) / (a.size[bubbles] + self.size)
        own = self.measure(offsets)
        theirs = norm((frames_of(a, bubbles) @ offsets[..., None])[..., 0]) / a.size[bubbles]
        return (4 * np.sqrt(own * theirs) + own + theirs) / 6

    def frames_of_cone(self, a: Arguments, bases: Array) -> Array:
        """(n, 3, 3), for (n, 3) nodes: each cell is measured in the frame of its smallest bubble."""
        smallest = smallest_of(a, bases)
        return np.where((self.size < a.size[smallest])[:, None, None], self.frame, frames_of(a, smallest))
