"""The sizes that the outline itself demands: at short edges, tight curves and narrow gaps."""

import numpy as np

from ...arrays import Array, nearest_on_segments, norm, sides_of
from ...geometry import OUTSIDE, Domain
from ...geometry.plane.chains import Outline
from ...geometry.plane.delaunay import triangulate
from ...geometry.plane.tips import Blunted
from ..gradation import graded
from ..sources import TURN
from .gaps import check_hairline_gaps
from .refining import refined
from .target import Sampled, TargetSampler

SHORT_EDGE = 1.25  # the size at the ends of a short side, over its length
HALVED = 0.45  # the same, where it must be split
GAP = 1.1  # the size in a gap, over its width: an equilateral triangle across it would give 1.15
DETOUR = 3.5  # across a 35 degree corner, the way round is 3.2 times the way across; beyond that lies a gap
THIN = np.radians(37)  # a sharper triangle between three corners is split
UNSPLIT = 1.5  # a side up to this many sizes long may stay whole
BESIDE = 0.7  # a sample this many sizes from a gap's foot stands in for it
TIGHTEST = 0.01  # the least radius of a piece, over its length
FIRST_TURN = 0.25  # radians between a curve's first samples: fewer than its edges will have
MOST_PASSES, SETTLED = 12, 0.85  # limits have settled when none falls below this share
SPLIT = 0.6  # the size that splits a side, over its length


def sample_outline(sampler: TargetSampler, shape: Blunted) -> Sampled:
    """New samples show new features, so limits and samples are found in turn until the limits hold."""
    chains = shape.chains.rescaled(sampler.normalisation.centre, sampler.normalisation.scale)
    outline = chains.flatten(FIRST_TURN)
    state = Sampled(outline, sampler.size_at(outline.points), _limit_at_short_sides(outline, sampler.domain))
    for attempt in range(MOST_PASSES):
        outline = state.outline
        before = np.minimum(state.limit, state.target)
        np.minimum.at(state.limit, outline.segments, ((sampler.target.turn or TURN) * _radii(outline))[:, None])
        cells, labels, walls = triangulate(outline.points, outline.segments, shape.sides[outline.owner])
        inside = labels != OUTSIDE
        if not attempt:
            check_hairline_gaps(outline, state.target, cells[inside], walls[inside], sampler)
        feet = _limit_at_gaps(state, cells, labels, walls)
        _limit_at_thin_cells(state, cells[inside], walls[inside])
        state.limit = graded(state.limit, outline.points, sides_of(cells[inside]), sampler.grade)
        settled = (state.limit > (SETTLED if attempt else 1) * before).all() or (state.limit >= state.target).all()
        state = _untangled(refined(_split(state, *feet, sampler), sampler), sampler)
        if settled or len(state.outline.along) == len(outline.along):
            break
    return state


def _limit_at_short_sides(outline: Outline, domain: Domain) -> Array:
    """A crack of one side opens only at a node between its ends, so it must be split."""
    lengths = np.bincount(outline.owner, outline.lengths)
    limit = np.full(len(outline.points), np.inf)
    ends = domain.chains.ends[domain.cracks]
    shares = np.full(len(lengths), SHORT_EDGE)
    shares[domain.cracks[(np.bincount(ends.ravel())[ends] == 1).all(axis=1)]] = HALVED
    np.minimum.at(limit, outline.chains.ends, (shares * lengths)[:, None])
    return limit


def _untangled(state: Sampled, sampler: TargetSampler) -> Sampled:
    untangled = state.outline.untangled()
    extra = untangled.points[len(state.limit) :]
    return Sampled(
        untangled, np.r_[state.target, sampler.size_at(extra)], np.r_[state.limit, np.full(len(extra), np.inf)]
    )


def _radii(outline: Outline) -> Array:
    """The radius of curvature at each segment. A cusp inside a piece counts as a tight bend."""
    pieces = outline.chains.pieces[outline.span[:, 0].astype(int)]
    least = TIGHTEST * norm(pieces[:, 3, :2] - pieces[:, 0, :2])
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(outline.lengths**2 / (8 * np.abs(outline.deviations)), least)


def _limit_at_gaps(state: Sampled, cells: Array, labels: Array, walls: Array) -> tuple[Array, Array, Array]:
    """Lower the limit where a point faces a segment or a corner.

    Returns the feet to add: segment, fraction and limit.
    """
    outline = state.outline
    corners = len(state.outline.chains.vertices)
    points = outline.points
    pairs = sides_of(cells)[(walls.ravel() < 0) & np.repeat(labels != OUTSIDE, 3)]
    pairs = pairs[pairs.max(axis=1) < corners]
    np.minimum.at(state.limit, pairs, GAP * norm(points[pairs[:, 0]] - points[pairs[:, 1]])[:, None])

    cell, side = np.nonzero(walls >= 0)
    segment = walls[cell, side] // 2
    apex = cells[cell, (side + 2) % 3]
    ends = outline.segments[segment]
    fraction, gap = nearest_on_segments(points[apex], points[ends[:, 0]], points[ends[:, 1]])
    # Across the outside, it is enough that chords keep apart.
    limit = np.where(labels[cell] != OUTSIDE, GAP * gap, np.maximum(gap, np.sqrt(_radii(outline)[segment] * gap)))
    at_corner = ((fraction == 0) & (ends[:, 0] < corners)) | ((fraction == 1) & (ends[:, 1] < corners))
    real = np.flatnonzero(~at_corner & np.isfinite(limit))
    real = real[~_around_a_corner(state, apex[real], segment[real], fraction[real], gap[real])]
    segment = segment[real]
    apex = apex[real]
    ends = ends[real]
    fraction = fraction[real]
    limit = limit[real]
    np.minimum.at(state.limit, apex, limit)
    offsets = np.c_[fraction, 1 - fraction] * outline.lengths[segment, None]
    beside = offsets < BESIDE * limit[:, None]
    np.minimum.at(state.limit, ends[beside], np.c_[limit, limit][beside])
    foot = np.flatnonzero(~beside.any(axis=1) & (limit < state.target[apex]))
    foot = foot[np.argsort(limit[foot], kind="stable")]
    foot = foot[np.unique(segment[foot], return_index=True)[1]]
    return segment[foot], fraction[foot], limit[foot]


def _limit_at_thin_cells(state: Sampled, cells: Array, walls: Array) -> None:
    """Three corners cannot move, so a thin triangle between them must be too large to stay."""
    fixed = cells.max(axis=1) < len(state.outline.chains.vertices)
    cells = cells[fixed]
    walls = walls[fixed] >= 0
    corners = state.outline.points[cells]
    lengths = norm(corners[:, [1, 2, 0]] - corners)
    short, middle, long = np.sort(lengths, axis=1).T
    thin = middle**2 + long**2 - short**2 > 2 * middle * long * np.cos(THIN)
    given = (walls | (lengths == short[:, None])).all(axis=1)  # the thin angle is the outline's own
    stays = long < UNSPLIT * np.minimum(state.limit, state.target)[cells].mean(axis=1)
    rows = thin & stays & ~given
    np.minimum.at(state.limit, cells[rows], (SPLIT * long[rows])[:, None])


def _around_a_corner(state: Sampled, apex: Array, segment: Array, fraction: Array, gap: Array) -> Array:
    """Whether each point is near its segment only because the two share a curve or a corner."""
    outline = state.outline
    chains = state.outline.chains
    lengths = np.bincount(outline.owner, outline.lengths)
    begins = np.cumsum(outline.lengths) - outline.lengths - (np.cumsum(lengths) - lengths)[outline.owner]
    chain = outline.owner[segment]
    foot = begins[segment] + fraction * outline.lengths[segment]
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
    wedge = np.isfinite(way) & ((chains.straight[chain] & chains.straight[own]) | (way < 2 * state.target[apex]))
    way = np.where(own == chain, np.minimum(way, np.abs(position[apex] - foot)), way)
    return (way < DETOUR * gap) | (wedge & (own != chain) & (own >= 0))


def _split(state: Sampled, segment: Array, fraction: Array, limit: Array, sampler: TargetSampler) -> Sampled:
    if not len(segment):
        return state
    old = state.outline
    outline = old.split(segment, fraction)
    reached = (
        state.limit[old.segments[segment]] + sampler.grade * np.c_[fraction, 1 - fraction] * old.lengths[segment, None]
    )
    limit = np.r_[state.limit, np.minimum(limit, reached.min(axis=1))]
    return Sampled(outline, np.r_[state.target, sampler.size_at(outline.points[len(old.points) :])], limit)
