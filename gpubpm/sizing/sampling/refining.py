"""Samples along the outline, close enough to resolve both of its sizes and its curves."""

import numpy as np

from ...arrays import norm
from ...errors import InputError
from ...geometry.plane.chains import Outline
from ..field import SizeField
from .target import Sampled, TargetSampler

FINE_CELL = 3.0  # the field's resolution, in sizes, where features govern it
COARSE_CELL = 20.0  # and anywhere near the outline
WIDEST_CELL = 0.1  # in unit coordinates, where the size varies
ACCURACY = 0.007  # of the field, relative to a smooth target size
MAX_SAMPLES = 30_000_000
GOVERNS = 1.15  # features govern the size where their limit is under this many times the target one
MOST_DEVIATION = 0.05  # of a segment, in sizes
MOST_HALVINGS = 45  # from the extent down to the smallest size


def refined(state: Sampled, sampler: TargetSampler) -> Sampled:
    """Halve segments until they resolve both sizes and the curve. Only the new halves are looked at again."""
    outline = state.outline
    chains = state.outline.chains
    chain = outline.owner
    span = outline.span
    ends = outline.points[outline.segments]
    target = state.target[outline.segments]
    limit = state.limit[outline.segments]
    found = [(outline.chain, outline.along, state.target, state.limit)]
    for _ in range(MOST_HALVINGS):
        length = norm(ends[:, 1] - ends[:, 0])
        along = span.mean(axis=1)
        middle = chains.at(chain, along)
        target_there = sampler.size_at(middle)
        limit_there = limit.min(axis=1) + sampler.grade * length / 2
        least = np.minimum(target.min(axis=1), target_there)
        size = np.minimum(least, limit.min(axis=1))
        split = length > np.where(limit.min(axis=1) < GOVERNS * least, FINE_CELL, COARSE_CELL) * size
        split |= ~chains.straight[chain] & (norm(middle - ends.mean(axis=1)) > MOST_DEVIATION * size)
        bent = np.abs(target_there - target.mean(axis=1)) > ACCURACY * least
        may_wave = (length > WIDEST_CELL) & (np.abs(target[:, 1] - target[:, 0]) > ACCURACY * least)  # about its middle
        split |= (bent | may_wave) & (length > size)
        if not split.any():
            break
        if sum(len(part[0]) for part in found) + split.sum() > MAX_SAMPLES:
            raise InputError(
                f"the outline needs too many nodes, as near {sampler.place(middle[size.argmin()])}; try --tolerance"
            )
        found.append((chain[split], along[split], target_there[split], limit_there[split]))
        span, ends, target, limit = (
            np.r_[np.stack([pair[split, 0], mid[split]], axis=1), np.stack([mid[split], pair[split, 1]], axis=1)]
            for pair, mid in ((span, along), (ends, middle), (target, target_there), (limit, limit_there))
        )
        chain = np.tile(chain[split], 2)
    chain, along, target, limit = (np.concatenate(column) for column in zip(*found, strict=True))
    return Sampled(Outline(chains, chain, along) if len(found) > 1 else outline, target, limit)


def with_twin_sizes(sampled: Sampled, earlier: SizeField) -> Sampled:
    """Give each periodic side its twin's samples, and the sizes that an earlier field had there."""
    outline = sampled.outline
    start = sampled.outline.chains.start
    old = earlier.outline
    limit = sampled.limit.copy()
    rows = [(outline.chain, outline.along, sampled.target)]
    twins = earlier.shape.twins
    profiles = {}
    for own, other, backwards in np.r_[twins[:, :3], twins[:, [1, 0, 2]]]:
        mine = outline.owner == own
        theirs = old.owner == other
        along = old.span[theirs].ravel() - start[other]
        order = slice(None, None, -1 if backwards else 1)
        along = start[own] + (start[other + 1] - start[other] - along if backwards else along)[order]
        profiles[own] = along, earlier.size[old.segments[theirs].ravel()][order]
        known = outline.span[mine].ravel()
        new = np.unique(
            along[np.abs(along - known[np.minimum(np.searchsorted(known, along - 1e-9), len(known) - 1)]) > 1e-9]
        )
        new = new[np.diff(new, prepend=-1) > 1e-9]
        rows.append(
            (np.full(len(new), own), new, np.interp(new, known, sampled.target[outline.segments[mine].ravel()]))
        )
    chain, along, target = (np.concatenate(column) for column in zip(*rows, strict=True))
    outline = Outline(outline.chains, chain, along)
    limit = np.r_[limit, np.full(len(target) - len(limit), np.inf)]
    for own, profile in profiles.items():
        nodes = outline.segments[outline.owner == own]
        twin = np.interp(outline.span[outline.owner == own], *profile)
        np.minimum.at(limit, nodes, np.where(twin < 0.999 * target[nodes], twin, np.inf))
    return Sampled(outline, target, limit)
