"""Find the blocks of each grain's lattice that may hold sites, with an octree for each lattice."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm, pair_keys
from ...backends.constants import BLOCK_SIDE, GRAIN_AXES, GRAIN_BASIS, GRAIN_REACH
from ..probes import OUTSIDE
from .field import SolidSizeField
from .grains import SolidGrains

CUT = 0.48  # sizes: no site lies nearer to a face
ACROSS = 2 * np.sqrt(3)  # the unit box
SLOPE_MARGIN = 1.1
LEAST_DOUBT = 0.01  # a share of the size, for what curves between the samples
_CHILDREN = np.argwhere(np.ones((2, 2, 2)))

Matters = Callable[[Array, Array, Array], Array]  # whether to seed the balls at these centres, of these radii and sizes


class Blocks(NamedTuple):
    places: Array  # (b, 4): where each lies in its lattice, in blocks; and its grain
    regions: Array  # (b, 2): the region at its centre, and whether a face lies near


class _Balls(NamedTuple):
    """That hold the sites of cubes of blocks."""

    centres: Array  # (n, 3)
    radii: Array
    sizes: Array  # the most that the cube's grain has there


def blocks_for(field: SolidSizeField, grains: SolidGrains, tables: Array, matters: Matters | None) -> Blocks:
    """`tables`: the grains with their lattices, as kernels take them."""
    widths = _first_widths(grains, tables)
    cubes = np.zeros((0, 4), int)
    regions = np.zeros((0, 2), np.int32)
    for level in reversed(range(int(widths.max()).bit_length())):
        width = 1 << level
        starting = np.flatnonzero(widths == width)
        parents = np.r_[cubes, np.c_[np.full((len(starting), 3), -width), starting]]
        regions = np.repeat(np.r_[regions, np.tile((OUTSIDE, True), (len(starting), 1))], 8, axis=0)
        cubes = (parents[:, None] + np.c_[width * _CHILDREN, np.zeros(8, int)]).reshape(-1, 4)
        balls = _balls_round(grains, tables, cubes, width)
        is_kept = np.ones(len(cubes), bool) if matters is None else matters(*balls)

        # A user's size is asked for only inside. Any other rules out most cubes more cheaply than a ray does.
        if not field.is_known_outside:
            _find_regions(field, balls, regions, np.ones(len(cubes), bool))
            is_kept &= (regions[:, 0] >= 0) | (regions[:, 1] > 0)
        if len(grains.sizes) > 1:
            family = None if level else _balls_round(grains, tables, parents, 2 * width).centres
            is_kept[is_kept] = _may_own(field, grains, cubes[:, 3], balls, regions[:, 0], is_kept, family)
        if field.is_known_outside:
            _find_regions(field, balls, regions, is_kept)
            is_kept &= (regions[:, 0] >= 0) | (regions[:, 1] > 0)
        cubes = cubes[is_kept]
        regions = regions[is_kept]
    order = np.argsort(cubes[:, 3], kind="stable")
    return Blocks(cubes[order], regions[order])


def _find_regions(field: SolidSizeField, balls: _Balls, regions: Array, is_wanted: Array) -> None:
    """`regions` holds their parents' at first, which stand where no face lies near."""
    rows = np.flatnonzero(is_wanted & (regions[:, 1] > 0))
    regions[rows, 0] = field.probes.regions(balls.centres[rows])
    regions[rows, 1] = field.probes.may_be_within(balls.centres[rows], (balls.radii + CUT * balls.sizes)[rows])


def spans_of(tables: Array, cells: int) -> tuple[Array, Array]:
    """For each grain before its map: the middle and the radius of the sites in a cube of so many unit cells a side."""
    corners = ((cells - 1) * _CHILDREN @ tables[:, GRAIN_AXES:GRAIN_BASIS])[:, :, None] + tables[:, None, GRAIN_BASIS:]
    middles = (corners.min(axis=(1, 2)) + corners.max(axis=(1, 2))) / 2
    return middles, norm(corners - middles[:, None, None]).max(axis=(1, 2))


def _first_widths(grains: SolidGrains, tables: Array) -> Array:
    """For each grain, a power of 2: so many blocks each way from its centre hold all of it within the unit box."""
    curvatures = norm(grains.bends)
    reach = np.minimum(norm(grains.centres) + ACROSS / 2, GRAIN_REACH / np.maximum(curvatures, 1e-30))
    straightened = reach / (1 - curvatures * reach)
    narrowest = BLOCK_SIDE * np.linalg.svd(tables[:, GRAIN_AXES:GRAIN_BASIS])[1].min(axis=1)
    return 1 << np.ceil(np.log2(straightened / narrowest + 1)).astype(int)


def _balls_round(grains: SolidGrains, tables: Array, cubes: Array, width: int) -> _Balls:
    axes = tables[:, GRAIN_AXES:GRAIN_BASIS]
    middles, radii = spans_of(tables, BLOCK_SIDE * width)
    grain = cubes[:, 3]
    own = grains.only(grain)
    radii = radii[grain]
    straight = np.take(middles, grain, axis=0)
    for k in range(3):
        straight += BLOCK_SIDE * cubes[:, k, None] * np.take(axes[:, k], grain, axis=0)
    curvature = norm(own.bends)
    squared = dot(straight, straight)
    # The map shrinks lengths by the square of this distance from the point that it sends to infinity.
    clearance = np.sqrt(np.maximum(1 + 2 * dot(own.bends, straight) + curvature**2 * squared, 1e-12))
    least = np.maximum(clearance - curvature * radii, 1e-6)
    centres = own.centres + (straight + own.bends * squared[:, None]) / clearance[:, None] ** 2
    sizes = own.sizes * np.minimum(least**-2, (1 + GRAIN_REACH) ** 2)
    radii = radii / (clearance * least)
    # A ball that is wider than the unit box is replaced by one round the unit box.
    is_huge = radii > norm(centres) + ACROSS / 2
    return _Balls(np.where(is_huge[:, None], 0, centres), np.where(is_huge, ACROSS / 2, radii), sizes)


def _may_own(
    field: SolidSizeField,
    grains: SolidGrains,
    grain: Array,
    balls: _Balls,
    regions: Array,
    is_wanted: Array,
    families: Array | None,
) -> Array:
    """Of the wanted cubes: those that their grain may serve. Cubes come in families of eight.

    families: the centres of those, if the cubes are single blocks.
    """
    rows = np.flatnonzero(is_wanted)
    points, asked = _samples(field, balls.centres, regions)
    radii = balls.radii[rows] + norm(points[rows] - balls.centres[rows])
    bounds = _bounds(field, points[rows], radii, asked[rows])

    own = grains.only(grain[rows])
    away = balls.centres[rows] - own.centres
    curvature = norm(own.bends)
    least_own = own.sizes * np.maximum(own.pole_distances(away) - curvature * balls.radii[rows], 0) ** 2
    may_own = curvature * (norm(away) - balls.radii[rows]) < GRAIN_REACH
    may_own &= (bounds.least < own.ratios[:, 1] * balls.sizes[rows]) & (bounds.most >= own.ratios[:, 0] * least_own)
    if families is None or field.is_known_outside:
        return may_own

    middles, at_middles = _samples(field, families, field.probes.regions(families))
    points = np.concatenate([points.reshape(-1, 8, 3), middles[:, None]], axis=1)
    asked = np.c_[asked.reshape(-1, 8), at_middles]
    some = np.flatnonzero(may_own)
    may_own[some] = _owns_by_samples(grains, grain, balls, rows[some], points, asked, bounds.dips[some])
    return may_own


def _samples(field: SolidSizeField, centres: Array, regions: Array) -> tuple[Array, Array]:
    """Places at which the user's size means something, at or near these; and that size."""
    points = centres.copy()
    is_outside = regions < 0
    if not field.is_known_outside:
        points[is_outside] = field.boundary.xyz[field.boundary.nearest(points[is_outside])]
    return points, field.asked(points, np.where(is_outside, field.caps.argmax(), regions))


class _Bounds(NamedTuple):
    """On the size within balls."""

    least: Array
    most: Array
    dips: Array  # the least that cones allow


def _bounds(field: SolidSizeField, points: Array, radii: Array, asked: Array) -> _Bounds:
    """By the slopes of the size as a whole, of the user's, and of the cones."""
    sizes = asked
    dips = np.full(len(asked), np.inf)
    for cones in field.cones:
        harmless = asked + cones.grade * radii
        allowed = cones.at(field.probes.backend, points, harmless)
        sizes = np.minimum(sizes, allowed)
        dips = np.where(allowed < harmless, np.minimum(dips, allowed - cones.grade * radii), dips)
    change = SLOPE_MARGIN * field.slope * radii
    asked_change = SLOPE_MARGIN * field.asked_slope * radii
    least = np.maximum(sizes - change, np.minimum(asked - asked_change, dips))
    return _Bounds(least, np.minimum(sizes + change, asked + asked_change), dips)


def _owns_by_samples(
    grains: SolidGrains, grain: Array, balls: _Balls, rows: Array, points: Array, asked: Array, dips: Array
) -> Array:
    """Of some blocks: those that their grain may serve, and that no earlier grain serves whole.

    A grain follows the size far more closely than a bound on the slope can tell. So its misfit is taken to vary
    within a block by at most as much as among the nine samples of its family, which is twice what a smooth size needs.
    points, asked: (families, 9, 3) and (families, 9).
    """

    def misfits(chosen: Array, numbers: Array) -> tuple[Array, Array]:
        """The least and greatest ratio of the target size to that of a grain, for pairs of a row and a grain."""
        pairs, pair = np.unique(pair_keys(np.c_[rows[chosen] // 8, numbers]), return_inverse=True)
        family = pairs >> 32
        own = grains.only(pairs[:, None] & 0xFFFFFFFF)
        sizes = np.maximum(own.sizes * own.pole_distances(points[family] - own.centres) ** 2, 1e-30)
        ratios = asked[family] / sizes
        doubt = (ratios.max(axis=1) / ratios.min(axis=1) * (1 + LEAST_DOUBT))[pair]
        largest = (sizes.max(axis=1) ** 2 / sizes.min(axis=1))[pair]
        at_centre = ratios[pair, rows[chosen] % 8]
        return np.minimum(at_centre / doubt, dips[chosen] / largest), at_centre * doubt

    low, high = grains.ratios.T
    least, most = misfits(np.arange(len(rows)), grain[rows])
    may_own = (most >= low[grain[rows]]) & (least < high[grain[rows]])

    # Only the first grain that serves a block's centre is asked whether it serves all of it.
    some = np.flatnonzero(may_own)
    centres = rows[some] // 8, rows[some] % 8
    first = grains.serves(points[centres], asked[centres]).argmax(axis=1)
    some, first = some[first < grain[rows[some]]], first[first < grain[rows[some]]]
    least, most = misfits(some, first)
    furthest = norm(balls.centres[rows[some]] - grains.centres[first]) + balls.radii[rows[some]]
    is_taken = (least >= low[first]) & (most < high[first]) & (furthest * norm(grains.bends[first]) < GRAIN_REACH)
    may_own[some[is_taken]] = False
    return may_own
