"""Grains: crystals that follow the size. Each place belongs to the first grain that serves the size there.

A Moebius map is the only kind in space that keeps shapes. It gives a lattice the size a |x - c|^2, which follows a
smooth size over a wide ball. Grains of one size, in narrow bands, serve the plateaus and all that is left.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm
from ...backends.constants import GRAIN_REACH
from .field import LARGEST, STEEP, SolidSizeField

# The ratio of the sizes that a straight grain serves. On a steep slope it widens until the band is so many sizes thick,
# as thinner ones hold no crystal, and leave voids between them.
NARROWEST_BAND = 1.26
WIDEST_BAND = 1.6
BAND_THICKNESS = 1.75
MISFIT = 1.09  # the greatest ratio of a bent grain's size and the target one, either way
PLATEAU = 0.02  # the share of the nodes at one size, from which a band gets exactly that size
SAME_SIZE = 1.03  # plateaus that are nearer share a band
MOST_PLATEAUS = 12
MOST_BENT = 48
FEWEST_BENT = 400  # nodes: the seams of a smaller grain cost more than it gains
FEWEST_SHARE = 0.012  # the same, as a share of all the nodes
STEEPEST_BENT = 0.15  # on a steeper slope, a grain is a few bubbles wide
SAMPLES = 3000  # places at which grains are judged
SEEDS = 200  # those among them at which one may be centred
SLOPE_STEP = 1e-2  # sizes, for differences
# Seams are thinned out, and their edges are long. So where the size has a slope, lattices are finer: by a share, by so
# many times that slope, and by so many times its square, as steep bands are all seam.
FINER = 0.031
SEAM_LOSS = 0.18
STEEP_LOSS = 1.5
OF_FEATURES = 0.15  # the share of a slope that counts where features set the size, which no user has asked for
ANY_LARGER = 1e9  # a ratio


class SolidGrains(NamedTuple):
    """In normalised coordinates. At an offset y from its centre, a grain has the size s (1 - 2 b.y + |b|^2 |y|^2)."""

    centres: Array  # (g, 3)
    bends: Array  # (g, 3): b, which is zero for a straight one
    sizes: Array  # (g): s
    ratios: Array  # (g, 2): the least and greatest target size that it serves, over its own

    def only(self, rows: Array) -> "SolidGrains":
        return SolidGrains(*(values[rows] if rows.dtype == bool else np.take(values, rows, axis=0) for values in self))

    def for_slopes(self, slopes: Array) -> "SolidGrains":
        """With lattices that make up for their seams. They serve the same places."""
        factors = 1 + FINER * (slopes > 0) + SEAM_LOSS * slopes + STEEP_LOSS * slopes**2
        return self._replace(sizes=self.sizes / factors, ratios=self.ratios * factors[:, None])

    def pole_distances(self, offsets: Array) -> Array:
        """From each grain's pole to an offset from its centre, over that of the centre. Sizes go as its square."""
        squared = 1 - 2 * dot(self.bends, offsets) + dot(self.bends, self.bends) * dot(offsets, offsets)
        return np.sqrt(np.maximum(squared, 0))

    def serves(self, points: Array, target: Array) -> Array:
        """(n, g): whether each grain serves the target size at each of (n, 3) points."""
        found = np.empty((len(self.sizes), len(points)), bool)
        x, y, z = np.ascontiguousarray(points.T)
        for row, centre, bend, size, (low, high) in zip(found, *self, strict=True):
            dx = x - centre[0]
            dy = y - centre[1]
            dz = z - centre[2]
            squared = (dx * dx + dy * dy + dz * dz) * dot(bend, bend)
            own = size * (1 - 2 * (bend[0] * dx + bend[1] * dy + bend[2] * dz) + squared)
            row[:] = (target >= low * own) & (target < high * own) & (squared < GRAIN_REACH**2)
        return found.T


def grains_for(field: SolidSizeField) -> SolidGrains:
    """The bands of the plateaus, the bent grains, and then the other bands from the finest on."""
    plateaus = _plateaus(field)
    bands = _bands(plateaus if len(plateaus) else _typical_size(field), field.span, _band_ratio(field))
    is_plateau = np.isin(bands.sizes, plateaus)
    bands = bands.for_slopes(_slopes_within(bands, field) * ~is_plateau)
    first = bands.only(is_plateau)
    bent = [_bent_grains(field, first)] if len(bands.sizes) > 1 and len(field.leaves.sizes) else []
    return SolidGrains(*map(np.concatenate, zip(first, *bent, bands.only(~is_plateau), strict=True)))


def _plateaus(field: SolidSizeField) -> Array:
    """The sizes that many nodes have, and those that the user has set for regions, in order."""
    leaves = field.leaves
    values, which, counts = np.unique(leaves.sizes, return_inverse=True, return_counts=True)
    shares = np.bincount(which, leaves.nodes, len(values)) / max(leaves.nodes.sum(), 1e-300)
    # A smooth size repeats its values by symmetry, but on no more than 48 cubes, and then has a slope.
    is_level = np.bincount(which, leaves.slopes == 0, len(values)) > counts / 4
    rows = np.flatnonzero((shares > PLATEAU) & is_level)
    named = np.r_[field.target.constant or np.inf, field.caps] / field.normalisation.scale
    kept = list[float]()
    for size in np.r_[values[rows[np.argsort(-shares[rows])]], named[named <= SAME_SIZE * field.span[1]]]:
        if len(kept) < MOST_PLATEAUS and all(max(size / other, other / size) > SAME_SIZE for other in kept):
            kept.append(float(size))
    return np.sort(kept)


def _typical_size(field: SolidSizeField) -> Array:
    """That of the median node, as an array of one."""
    leaves = field.leaves
    if not len(leaves.sizes):
        return np.minimum(np.median(field.boundary.size, keepdims=True), LARGEST)
    return np.quantile(leaves.sizes, [0.5], weights=leaves.nodes, method="inverted_cdf")


def _band_ratio(field: SolidSizeField) -> float:
    """By the slope at the median node on a slope. Only features lower a constant size, and those do so steeply."""
    leaves = field.leaves
    if field.target.constant is not None:
        return WIDEST_BAND
    is_sloped = leaves.asked_slopes > 0
    if not is_sloped.any():
        return NARROWEST_BAND
    slope = np.quantile(leaves.asked_slopes[is_sloped], 0.5, weights=leaves.nodes[is_sloped], method="inverted_cdf")
    return float(np.clip(np.exp(BAND_THICKNESS * min(slope, field.grade)), NARROWEST_BAND, WIDEST_BAND))


def _bands(anchors: Array, span: tuple[float, float], ratio: float) -> SolidGrains:
    """Straight grains for all sizes: at the anchors, evenly between those, and on to both ends of the span."""
    below = max(round(np.log(anchors[0] / span[0]) / np.log(ratio)), 0)
    above = max(round(np.log(span[1] / anchors[-1]) / np.log(ratio)), 0)
    pieces = [anchors[0] / ratio ** np.arange(below, 0, -1)]
    for low, high in pairwise(anchors):
        pieces.append(np.geomspace(low, high, int(np.ceil(np.log(high / low) / np.log(ratio))), endpoint=False))
    sizes = np.concatenate([*pieces, anchors[-1] * ratio ** np.arange(above + 1)])
    # Bands overlap by more than float32 rounds, so that no size falls between two.
    steps = np.sqrt(sizes[1:] / sizes[:-1]) * (1 + 1e-5)
    nowhere = np.zeros((len(sizes), 3))
    return SolidGrains(nowhere, nowhere, sizes, np.c_[np.r_[0, 1 / steps], np.r_[steps, ANY_LARGER]])


def _slopes_within(bands: SolidGrains, field: SolidSizeField) -> Array:
    """As a mean over each band's nodes. A band that has no leaf takes that of the bands beside it."""
    leaves = field.leaves
    slopes = np.minimum(np.maximum(leaves.asked_slopes, OF_FEATURES * leaves.slopes), STEEP * field.grade)
    band = np.searchsorted(bands.sizes * bands.ratios[:, 1], leaves.sizes)
    nodes, sums = (np.bincount(band, values, len(bands.sizes)) for values in (leaves.nodes, leaves.nodes * slopes))
    known = np.flatnonzero(nodes)
    return np.interp(np.arange(len(nodes)), known, sums[known] / nodes[known]) if len(known) else nodes


def _bent_grains(field: SolidSizeField, earlier: SolidGrains) -> SolidGrains:
    """Greedily: of the grains that touch the size at a seed, each is the one that serves most of the nodes left."""
    leaves = field.leaves
    ends = np.cumsum(leaves.nodes)
    rows, repeats = np.unique(
        np.searchsorted(ends, (np.arange(SAMPLES) + 0.5) / SAMPLES * ends[-1]), return_counts=True
    )
    points = leaves.centres[rows]
    sizes = leaves.sizes[rows]
    nodes = repeats * ends[-1] / SAMPLES * ~earlier.serves(points, sizes).any(axis=1)

    gentle = np.flatnonzero((nodes > 0) & (leaves.slopes[rows] < STEEPEST_BENT))
    seeds = np.random.default_rng(0).permutation(gentle)[:SEEDS]
    offered = _touching(field, points[seeds], sizes[seeds])
    offered = _centred(offered, points, sizes, nodes)
    served = offered.serves(points, sizes).astype(np.float32)
    chosen = list[int]()
    for _ in range(min(MOST_BENT, len(seeds))):
        gains = np.einsum("n,ng->g", nodes, served)
        if gains.max() < max(FEWEST_BENT, FEWEST_SHARE * ends[-1]):
            break
        chosen.append(int(gains.argmax()))
        nodes = nodes * (1 - served[:, chosen[-1]])
    bent = offered.only(np.array(chosen, int))
    return bent.for_slopes(2 * bent.sizes * norm(bent.bends))


def _centred(grains: SolidGrains, points: Array, target: Array, nodes: Array) -> SolidGrains:
    """Scaled so that each is as often too coarse as too fine where it serves. `nodes` weighs the points."""
    sizes = grains.sizes.copy()
    for k, is_served in enumerate(grains.serves(points, target).T):
        own = grains.only(np.array([k]))
        misfits = target[is_served] / (own.sizes * own.pole_distances(points[is_served] - own.centres) ** 2)
        sizes[k] *= np.average(misfits, weights=nodes[is_served])
    return grains._replace(sizes=sizes)


def _touching(field: SolidSizeField, points: Array, sizes: Array) -> SolidGrains:
    """Grains that have the size and its slope at these points."""
    regions = field.probes.regions(points)
    steps = SLOPE_STEP * sizes
    beside = [field.inside(points + steps[:, None] * axis, regions) for axis in np.eye(3)]
    slopes = (np.stack(beside, axis=1) - sizes[:, None]) / steps[:, None]
    slopes *= (norm(slopes) < STEEPEST_BENT)[:, None]
    return SolidGrains(points, -slopes / (2 * sizes[:, None]), sizes, np.tile([1 / MISFIT, MISFIT], (len(sizes), 1)))
