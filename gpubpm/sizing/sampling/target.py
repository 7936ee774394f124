"""What is to be sampled, as seen from normalised coordinates."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError, place
from ...geometry import Domain
from ...geometry.normalisation import Normalisation
from ...geometry.plane.chains import Outline
from ..target_size import TargetSize

SMALLEST = 1e-10  # in unit coordinates, which float64 resolves to a millionth of this
LARGEST = 2.0


@dataclass(frozen=True)
class TargetSampler:
    domain: Domain
    target: TargetSize
    grade: float
    normalisation: Normalisation

    def size_at(self, points: Array) -> Array:
        sizes = np.minimum(self.target.at(self.normalisation.world(points)) / self.normalisation.scale, LARGEST)
        if len(sizes) and sizes.min() < SMALLEST:
            raise InputError(
                f"the size must be positive, and over {SMALLEST * self.normalisation.scale:.2g} "
                f"on this domain, but it falls to zero near {self.place(points[sizes.argmin()])}"
            )
        return sizes

    def holds(self, points: Array) -> Array:
        return self.domain.faces.hold(self.normalisation.world(points))

    def place(self, point: Array) -> str:
        """For a message, in the user's coordinates."""
        return place(self.normalisation.world(point))

    def lowered(self, at: Callable[[Array], Array]) -> "TargetSampler":
        """With the least of its sizes and those that `at` gives, in unit coordinates."""
        return _Lowered(self.domain, self.target, self.grade, self.normalisation, at)


@dataclass(frozen=True)
class _Lowered(TargetSampler):
    bound: Callable[[Array], Array]

    def size_at(self, points: Array) -> Array:
        return np.minimum(super().size_at(points), self.bound(points))


@dataclass
class Sampled:
    """An outline, with two sizes at each of its points."""

    outline: Outline
    target: Array
    limit: Array  # what the features allow
