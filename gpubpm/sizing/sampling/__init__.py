"""Sample a wanted size, once, into a field that also respects the outline's features and the grade.

The steps: hints (probing), the outline's samples (features), the interior's, their triangles, and the bounds.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array
from ...geometry import Domain
from ...geometry.frame import Frame
from ...geometry.plane.tips import Blunted, blunt
from ...limits import check_divisible
from ..field import CELL_AREA, SizeField
from ..sources import Wanted, within_region_bounds
from .bounds import ceiling_of, floor_of
from .features import sample_outline
from .interior import background, sample_interior
from .probing import hints_for
from .refining import refined, with_twin_sizes
from .wish import LARGEST, Sampled, Wish

FRAME_SHARE = 0.501  # of the extent: the outline lies strictly inside
MOST_HANDOVERS = 6
BISECTIONS = 18  # of the size for a count, to a ten-thousandth


@dataclass(frozen=True)
class Sampling:
    """A field, with the bounds that let a uniform size be changed without sampling again."""

    field: SizeField
    ceiling: Array
    floor: Array
    asked_nodes: float = 0.0  # how many the wanted size alone would give

    def sizes(self, size: float) -> Array:
        return np.maximum(np.minimum(self.ceiling, size), self.floor)

    def at_size(self, size: float) -> SizeField:
        return replace(self.field, size=self.sizes(size).astype(np.float32))

    def size_for(self, nodes: float) -> float:
        """The uniform size, in unit coordinates, whose estimate is this many nodes."""
        low, high = np.sqrt(self.field.areas.sum() / (2 * CELL_AREA * nodes)) / 2, LARGEST
        for _ in range(BISECTIONS):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self.field.node_estimate(self.sizes(middle)) > nodes else (low, middle)
        return float(high)


def sample(domain: Domain, wanted: Wanted, grade: float, cut_tips: bool = True) -> Sampling:
    frame = Frame.of(np.reshape(domain.bounds, (2, 2)), FRAME_SHARE)
    wish = Wish(domain, within_region_bounds(wanted, domain), grade, frame)
    hints, shape = hints_for(wish), blunt(domain, wish.wanted.at if cut_tips else None)
    outline, uniform = sample_outline(wish, shape), wanted.constant and min(wanted.constant / wish.frame.scale, LARGEST)
    sampling = _sample(wish, shape, outline, hints, uniform)
    # A size that one periodic pair hands over can reach round a corner to another.
    for _ in range(min(2 * len(domain.periods), MOST_HANDOVERS)):
        shared = refined(with_twin_sizes(outline, sampling.field), wish)
        sampling = _sample(wish, shape, shared, hints, uniform)
    return sampling


def _sample(wish: Wish, shape: Blunted, outline: Sampled, hints: Array, uniform: float | None) -> Sampling:
    """A `uniform` size is applied last, so that it can be changed."""
    points = sample_interior(wish, outline, hints)
    asked = background(wish, shape, points)
    sizes = asked.size if uniform is None else np.where(asked.size >= uniform * (1 - 1e-9), np.inf, asked.size)
    ceiling, floor = ceiling_of(asked, points.sampled, sizes, wish.grade), floor_of(asked, points.sampled, wish.grade)
    field = Sampling(asked, ceiling, floor).at_size(uniform or LARGEST)
    check_divisible(field.node_estimate(), f", with sizes down to {field.size.min() * wish.frame.scale:.2g}")
    return Sampling(field, ceiling, floor, field.node_estimate(asked.size))
