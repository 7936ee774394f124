"""The largest and the least size at each node of the background."""

import numpy as np

from ...arrays import Array, norm, sides_of
from ..field import SizeField
from ..gradation import graded
from .target import LARGEST, Sampled

COARSEST_CURVE = 2.0  # over what its bend allows: a kept side must not raise the size until a hole closes
KEPT_SIDE = 0.9  # the size beside a side that may not be split, over its length


def kept_floor(sampled: Sampled, kept: Array) -> Array:
    """At each point of the outline, the least size that suits the sides that may not be split."""
    outline = sampled.outline
    chains = sampled.outline.chains
    ends = chains.vertices[chains.ends]
    lengths = norm(ends[:, 1] - ends[:, 0])
    is_kept = np.isin(np.arange(len(chains)), kept)
    at_vertices = np.full(len(chains.vertices), np.inf)
    np.minimum.at(at_vertices, chains.ends, np.where(is_kept, lengths, 0)[:, None])
    at_vertices[np.isinf(at_vertices)] = 0
    u = outline.along - chains.start[outline.chain]
    reached = at_vertices[chains.ends[outline.chain]] + 2 * np.c_[u, 1 - u] * lengths[outline.chain, None]
    return (
        KEPT_SIDE * np.r_[at_vertices, np.minimum(lengths[outline.chain], reached.min(axis=1)) * is_kept[outline.chain]]
    )


def ceiling_of(field: SizeField, sampled: Sampled, sizes: Array, grade: float) -> Array:
    """The sizes, lowered to the outline's limits, and graded."""
    limits = np.r_[sampled.limit, np.full(len(sizes) - len(sampled.limit), np.inf)]
    return graded(np.minimum(sizes, limits), field.xy, _edges(field), grade)


def floor_of(field: SizeField, sampled: Sampled, grade: float) -> Array:
    """What the sides that may not be split ask for, graded."""
    outline = sampled.outline
    floor = np.zeros(len(field.xy))
    floor[: len(outline.points)] = kept_floor(sampled, field.domain.kept)
    if not floor.any():
        return floor
    edges = _edges(field)
    coarsest = np.full(len(floor), np.inf)
    on_curves = np.unique(outline.segments[~outline.chains.straight[outline.owner]])
    coarsest[on_curves] = COARSEST_CURVE * sampled.limit[on_curves]
    floor = 2 * LARGEST - graded(2 * LARGEST - floor, field.xy, edges, grade)
    return np.minimum(floor, graded(coarsest, field.xy, edges, 1))


def _edges(field: SizeField) -> Array:
    sides = sides_of(field.cells)
    return np.r_[sides[sides[:, 0] < sides[:, 1]], field.outline.segments]
