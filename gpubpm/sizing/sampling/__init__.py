"""Sample a target size, once, into a field that also respects the outline's features and the grade.

The steps: hints (probing), the outline's samples (features), the interior's, their triangles, and the bounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...geometry import Domain
from ...geometry.normalisation import Normalisation
from ...geometry.plane.tips import Blunted, blunt
from ...limits import check_divisible
from ..field import CELL_AREA, SizeField
from ..sources import within_region_bounds
from ..target_size import TargetSize
from .bounds import ceiling_of, floor_of
from .features import sample_outline
from .interior import background, sample_interior
from .probing import hints_for
from .refining import refined, with_twin_sizes
from .target import LARGEST, Sampled, TargetSampler

FRAME_SHARE = 0.501  # of the extent: the outline lies strictly inside
MOST_HANDOVERS = 6
BISECTIONS = 18  # of the size for a count, to a ten-thousandth


@dataclass(frozen=True)
class Sampling:
    """A field, with the bounds that let a uniform size be changed without sampling again."""

    field: SizeField
    ceiling: Array
    floor: Array
    asked_nodes: float = 0.0  # how many the target size alone would give

    def sizes(self, size: float) -> Array:
        return np.maximum(np.minimum(self.ceiling, size), self.floor)

    def at_size(self, size: float) -> SizeField:
        return replace(self.field, size=self.sizes(size).astype(np.float32))

    def size_for(self, nodes: float) -> float:
        """The uniform size, in unit coordinates, whose estimate is this many nodes."""
        low = np.sqrt(self.field.areas.sum() / (2 * CELL_AREA * nodes)) / 2
        high = LARGEST
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self.field.node_estimate(self.sizes(middle)) > nodes else (low, middle)
        return float(high)


def sample(domain: Domain, target: TargetSize, grade: float, cut_tips: bool = True) -> Sampling:
    normalisation = Normalisation.of(np.reshape(domain.bounds, (2, 2)), FRAME_SHARE)
    sampler = TargetSampler(domain, within_region_bounds(target, domain), grade, normalisation)
    hints = hints_for(sampler)
    shape = blunt(domain, sampler.target.at if cut_tips else None)
    outline = sample_outline(sampler, shape)
    uniform = target.constant and min(target.constant / sampler.normalisation.scale, LARGEST)
    sampling = _sample(sampler, shape, outline, hints, uniform)
    # A size that one periodic pair hands over can reach round a corner to another.
    for _ in range(min(2 * len(domain.periods), MOST_HANDOVERS)):
        shared = refined(with_twin_sizes(outline, sampling.field), sampler)
        sampling = _sample(sampler, shape, shared, hints, uniform)
    return sampling


def _sample(sampler: TargetSampler, shape: Blunted, outline: Sampled, hints: Array, uniform: float | None) -> Sampling:
    """A `uniform` size is applied last, so that it can be changed."""
    points = sample_interior(sampler, outline, hints)
    asked = background(sampler, shape, points)
    sizes = asked.size if uniform is None else np.where(asked.size >= uniform * (1 - 1e-9), np.inf, asked.size)
    ceiling = ceiling_of(asked, points.sampled, sizes, sampler.grade)
    floor = floor_of(asked, points.sampled, sampler.grade)
    field = Sampling(asked, ceiling, floor).at_size(uniform or LARGEST)
    check_divisible(field.node_estimate(), f", with sizes down to {field.size.min() * sampler.normalisation.scale:.2g}")
    return Sampling(field, ceiling, floor, field.node_estimate(asked.size))
