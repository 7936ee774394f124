"""The sizes that the outline itself demands: at short edges, tight curves and narrow gaps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, nearest_on_segments, norm, sides_of
from ..errors import InputError, place
from ..geometry import OUTSIDE
from ..geometry.chains import Chains, Outline
from ..geometry.delaunay import triangulate
from .gaps import check_hairline_gaps
from .gradation import graded

SHORT_EDGE = 1.25  # the size at the ends of a short side, over its length
HALVED = 0.45  # the same, where it must be split
GAP = 1.1  # the size in a gap, over its width: an equilateral triangle across it would give 1.15
DETOUR = 3.5  # across a 35 degree corner, the way round is 3.2 times the way across; beyond that lies a gap
THIN = np.radians(37)  # a sharper triangle between three corners is split
SPLIT = 0.6  # the size that splits a side, over its length
FINE_CELL = 3.0  # the field's resolution, in sizes, where features govern it
COARSE_CELL = 20.0  # and anywhere near the outline
WIDEST_CELL = 0.1  # in unit coordinates, where the size varies
ACCURACY = 0.007  # of the field, relative to a smooth wanted size
MAX_SAMPLES = 30_000_000


@dataclass
class Sampled:
    """An outline, with two sizes at each of its points."""

    outline: Outline
    wanted: Array
    limit: Array  # what the features allow


def sample_outline(
    chains: Chains,
    sides: Array,
    wanted_at: Callable[[Array], Array],
    grade: float,
    turn: float,
    world: Callable[[Array], Array],
    halved: Array,
) -> Sampled:
    """`halved`: the chains that need two edges at least."""
    outline = chains.flatten(0.25)
    state = Sampled(outline, wanted_at(outline.points), np.full(len(outline.points), np.inf))
    lengths = np.bincount(outline.owner, outline.lengths)
    shares = np.where(np.isin(np.arange(len(chains)), halved), HALVED, SHORT_EDGE)
    np.minimum.at(state.limit, chains.ends, (shares * lengths)[:, None])
    for attempt in range(12):
        outline = state.outline
        before = np.minimum(state.limit, state.wanted)
        np.minimum.at(state.limit, outline.segments, (turn * _radii(outline))[:, None])
        cells, labels, walls = triangulate(outline.points, outline.segments, sides[outline.owner])
        inside = labels != OUTSIDE
        if not attempt:
            check_hairline_gaps(outline, state.wanted, cells[inside], walls[inside], world)
        feet = _limit_at_gaps(state, cells, labels, walls)
        _limit_at_thin_cells(state, cells[inside], walls[inside])
        state.limit = graded(state.limit, outline.points, sides_of(cells[inside]), grade)
        settled = (state.limit > (0.85 if attempt else 1) * before).all() or (state.limit >= state.wanted).all()
        state = _untangled(refined(_split(state, *feet, wanted_at, grade), wanted_at, grade, world), wanted_at)
        if settled or len(state.outline.along) == len(outline.along):
            break
    return state


def _untangled(state: Sampled, wanted_at: Callable[[Array], Array]) -> Sampled:
    untangled = state.outline.untangled()
    extra = untangled.points[len(state.limit) :]
    return Sampled(untangled, np.r_[state.wanted, wanted_at(extra)], np.r_[state.limit, np.full(len(extra), np.inf)])


def _radii(outline: Outline) -> Array:
    """The radius of curvature at each segment. A cusp inside a piece counts as a tight bend."""
    pieces = outline.chains.pieces[outline.span[:, 0].astype(int)]
    least = 0.01 * norm(pieces[:, 3, :2] - pieces[:, 0, :2])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(outline.lengths**2 / (8 * np.abs(outline.sags)), least)


def _limit_at_gaps(state: Sampled, cells: Array, labels: Array, walls: Array) -> tuple[Array, Array, Array]:
    """Lower the limit where a point faces a segment or a corner.

    Returns the feet to add: segment, fraction and limit.
    """
    outline, corners = state.outline, len(state.outline.chains.vertices)
    points = outline.points
    pairs = sides_of(cells)[(walls.ravel() < 0) & np.repeat(labels != OUTSIDE, 3)]
    pairs = pairs[pairs.max(axis=1) < corners]
    np.minimum.at(state.limit, pairs, GAP * norm(points[pairs[:, 0]] - points[pairs[:, 1]])[:, None])

    cell, side = np.nonzero(walls >= 0)
    segment, apex = walls[cell, side] // 2, cells[cell, (side + 2) % 3]
    ends = outline.segments[segment]
    fraction, gap = nearest_on_segments(points[apex], points[ends[:, 0]], points[ends[:, 1]])
    # Across the outside, it is enough that chords keep apart.
    limit = np.where(labels[cell] != OUTSIDE, GAP * gap, np.maximum(gap, np.sqrt(_radii(outline)[segment] * gap)))
    at_corner = ((fraction == 0) & (ends[:, 0] < corners)) | ((fraction == 1) & (ends[:, 1] < corners))
    real = np.flatnonzero(~at_corner & np.isfinite(limit))
    real = real[~_around_a_corner(state, apex[real], segment[real], fraction[real], gap[real])]
    segment, apex, ends, fraction, limit = segment[real], apex[real], ends[real], fraction[real], limit[real]
    np.minimum.at(state.limit, apex, limit)
    offsets = np.c_[fraction, 1 - fraction] * outline.lengths[segment, None]
    beside = offsets < 0.7 * limit[:, None]
    np.minimum.at(state.limit, ends[beside], np.c_[limit, limit][beside])
    foot = np.flatnonzero(~beside.any(axis=1) & (limit < state.wanted[apex]))
    foot = foot[np.argsort(limit[foot], kind="stable")]
    foot = foot[np.unique(segment[foot], return_index=True)[1]]
    return segment[foot], fraction[foot], limit[foot]


def _limit_at_thin_cells(state: Sampled, cells: Array, walls: Array) -> None:
    """Three corners cannot move, so a thin triangle between them must be too large to stay."""
    fixed = cells.max(axis=1) < len(state.outline.chains.vertices)
    cells, walls = cells[fixed], walls[fixed] >= 0
    corners = state.outline.points[cells]
    lengths = norm(corners[:, [1, 2, 0]] - corners)
    short, middle, long = np.sort(lengths, axis=1).T
    thin = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(THIN)
    given = (walls | (lengths == short[:, None])).all(axis=1)  # the thin angle is the outline's own
    stays = long < 1.5 * np.minimum(state.limit, state.wanted)[cells].mean(axis=1)
    rows = thin & stays & ~given
    np.minimum.at(state.limit, cells[rows], (SPLIT * long[rows])[:, None])


def _around_a_corner(state: Sampled, apex: Array, segment: Array, fraction: Array, gap: Array) -> Array:
    """Whether each point is near its segment only because the two share a curve or a corner."""
    outline, chains = state.outline, state.outline.chains
    lengths = np.bincount(outline.owner, outline.lengths)
    begins = np.cumsum(outline.lengths) - outline.lengths - (np.cumsum(lengths) - lengths)[outline.owner]
    chain, foot = outline.owner[segment], begins[segment] + fraction * outline.lengths[segment]
    position = np.zeros(len(outline.points))
    position[outline.segments[:, 0]] = begins
    own = np.r_[np.full(len(chains.vertices), -1), outline.chain][apex]
    sample = (own >= 0)[:, None]
    own_ends = np.where(sample, chains.ends[own], apex[:, None])
    to_own_ends = np.where(sample, np.c_[position[apex], lengths[own] - position[apex]], 0)
    ways = to_own_ends[:, :, None] + np.c_[foot, lengths[chain] - foot][:, None, :]
    way = np.where(own_ends[:, :, None] == chains.ends[chain][:, None, :], ways, np.inf).min(
        axis=(1, 2), initial=np.inf
    )
    # A wedge that keeps its tip, as between two regions, would ask for ever smaller sizes towards it.
    wedge = np.isfinite(way) & ((chains.straight[chain] & chains.straight[own]) | (way < 2 * state.wanted[apex]))
    way = np.where(own == chain, np.minimum(way, np.abs(position[apex] - foot)), way)
    return (way < DETOUR * gap) | (wedge & (own != chain) & (own >= 0))


def _split(
    state: Sampled, segment: Array, fraction: Array, limit: Array, wanted_at: Callable[[Array], Array], grade: float
) -> Sampled:
    if not len(segment):
        return state
    old = state.outline
    outline = old.split(segment, fraction)
    reached = state.limit[old.segments[segment]] + grade * np.c_[fraction, 1 - fraction] * old.lengths[segment, None]
    limit = np.r_[state.limit, np.minimum(limit, reached.min(axis=1))]
    return Sampled(outline, np.r_[state.wanted, wanted_at(outline.points[len(old.points) :])], limit)


def refined(
    state: Sampled, wanted_at: Callable[[Array], Array], grade: float, world: Callable[[Array], Array]
) -> Sampled:
    """Halve segments until they resolve both sizes and the curve. Only the new halves are looked at again."""
    outline, chains = state.outline, state.outline.chains
    chain, span, ends = outline.owner, outline.span, outline.points[outline.segments]
    wanted, limit = state.wanted[outline.segments], state.limit[outline.segments]
    found = [(outline.chain, outline.along, state.wanted, state.limit)]
    for _ in range(45):
        length, along = norm(ends[:, 1] - ends[:, 0]), span.mean(axis=1)
        middle = chains.at(chain, along)
        wanted_there, limit_there = wanted_at(middle), limit.min(axis=1) + grade * length / 2
        least = np.minimum(wanted.min(axis=1), wanted_there)
        size = np.minimum(least, limit.min(axis=1))
        split = length > np.where(limit.min(axis=1) < 1.15 * least, FINE_CELL, COARSE_CELL) * size
        split |= ~chains.straight[chain] & (norm(middle - ends.mean(axis=1)) > 0.05 * size)
        bent = np.abs(wanted_there - wanted.mean(axis=1)) > ACCURACY * least
        may_wave = (length > WIDEST_CELL) & (np.abs(wanted[:, 1] - wanted[:, 0]) > ACCURACY * least)  # about its middle
        split |= (bent | may_wave) & (length > size)
        if not split.any():
            break
        if sum(len(part[0]) for part in found) + split.sum() > MAX_SAMPLES:
            raise InputError(
                f"the outline needs too many nodes, as near {place(world(middle[size.argmin()]))}; try --tolerance"
            )
        found.append((chain[split], along[split], wanted_there[split], limit_there[split]))
        span, ends, wanted, limit = (
            np.r_[np.stack([pair[split, 0], mid[split]], axis=1), np.stack([mid[split], pair[split, 1]], axis=1)]
            for pair, mid in ((span, along), (ends, middle), (wanted, wanted_there), (limit, limit_there))
        )
        chain = np.tile(chain[split], 2)
    chain, along, wanted, limit = (np.concatenate(column) for column in zip(*found, strict=True))
    return Sampled(Outline(chains, chain, along) if len(found) > 1 else outline, wanted, limit)
