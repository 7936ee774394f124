"""A first look at the size, on a regular grid."""

import numpy as np

from ...arrays import Array, ragged
from ...geometry import OUTSIDE
from ...geometry.plane.chains import Outline
from ...limits import check_divisible
from ..field import CELL_AREA
from .quadtree import ROOT_CENTRE, ROOT_WIDTH
from .target import TargetSampler

PROBES = {True: 512, False: 64}  # across the domain: many, if they must find dips that the tree would step over
DIP = 0.96  # of the mean of the sizes two probes away on either side
PROBED_TURN = 0.05  # radians a segment, in the outline that says which probes are inside


def hints_for(sampler: TargetSampler) -> Array:
    """The places that sampling must not miss. A size that asks for too many nodes is refused here, before any work."""
    domain = sampler.domain
    target = sampler.target
    normalisation = sampler.normalisation
    if target.constant is not None:
        check_divisible(domain.area / (2 * CELL_AREA) / target.constant / target.constant)
        return normalisation.unit(target.hints)
    coarse = domain.chains.rescaled(normalisation.centre, normalisation.scale).flatten(PROBED_TURN)
    count = PROBES[target.opaque]
    probed, dips = _probe(coarse, (domain.sides[coarse.owner] == OUTSIDE).any(axis=1), sampler, count)
    probed = probed if len(probed) else sampler.size_at(coarse.points)
    area = min(len(probed) * (ROOT_WIDTH / count) ** 2, domain.area / normalisation.scale**2)
    check_divisible(area * float(np.mean(probed**-2)) / (2 * CELL_AREA))
    return np.r_[normalisation.unit(target.hints), dips]


def _probe(outline: Outline, boundary: Array, sampler: TargetSampler, count: int) -> tuple[Array, Array]:
    """Sample the size on a regular grid. Returns the sizes inside, and the places where they dip."""
    step = ROOT_WIDTH / count
    a, b = (outline.points[outline.segments[boundary].T] - ROOT_CENTRE) / step + count / 2 - 0.5
    low = np.ceil(np.minimum(a[:, 1], b[:, 1])).astype(int)
    high = np.ceil(np.maximum(a[:, 1], b[:, 1])).astype(int)
    segment, k = ragged(high - low)
    row = low[segment] + k
    a = a[segment]
    b = b[segment]
    column = np.ceil(a[:, 0] + (row - a[:, 1]) / (b[:, 1] - a[:, 1]) * (b[:, 0] - a[:, 0])).astype(int)
    inside = (
        np.bincount(row * (count + 1) + column, minlength=count * (count + 1)).reshape(count, -1).cumsum(axis=1)[:, :-1]
        % 2
        == 1
    )
    # The polyline may stray outside a curve, where the size need not be defined.
    core = inside.copy()
    for axis in (0, 1):
        core &= np.roll(core, 1, axis) & np.roll(core, -1, axis)
    steps = (np.arange(count) + 0.5 - count / 2) * step
    x, y = np.broadcast_arrays(steps + ROOT_CENTRE[0], steps[:, None] + ROOT_CENTRE[1])

    def places(chosen: Array) -> Array:
        return np.array([x[chosen], y[chosen]]).T  # column by column, as arithmetic on rows of two is slow

    inside[inside & ~core] = sampler.holds(places(inside & ~core))
    sizes = np.full((count, count), np.nan)
    sizes[inside] = sampler.size_at(places(inside))
    dips = np.zeros_like(inside)
    dips[2:-2] = sizes[2:-2] < DIP / 2 * (sizes[4:] + sizes[:-4])
    dips[:, 2:-2] |= sizes[:, 2:-2] < DIP / 2 * (sizes[:, 4:] + sizes[:, :-4])
    return sizes[inside], places(dips)
