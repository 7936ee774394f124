"""Samples along the outline, close enough to resolve both of its sizes and its curves."""

import numpy as np

from ...arrays import norm
from ...errors import InputError
from ...geometry.plane.chains import Outline
from ..field import SizeField
from .wish import Sampled, Wish

FINE_CELL = 3.0  # the field's resolution, in sizes, where features govern it
COARSE_CELL = 20.0  # and anywhere near the outline
WIDEST_CELL = 0.1  # in unit coordinates, where the size varies
ACCURACY = 0.007  # of the field, relative to a smooth wanted size
MAX_SAMPLES = 30_000_000
GOVERNS = 1.15  # features govern the size where their limit is under this many times the wanted one
MOST_SAG = 0.05  # of a segment, in sizes
MOST_HALVINGS = 45  # from the extent down to the smallest size


def refined(state: Sampled, wish: Wish) -> Sampled:
    """Halve segments until they resolve both sizes and the curve. Only the new halves are looked at again."""
    outline, chains = state.outline, state.outline.chains
    chain, span, ends = outline.owner, outline.span, outline.points[outline.segments]
    wanted, limit = state.wanted[outline.segments], state.limit[outline.segments]
    found = [(outline.chain, outline.along, state.wanted, state.limit)]
    for _ in range(MOST_HALVINGS):
        length, along = norm(ends[:, 1] - ends[:, 0]), span.mean(axis=1)
        middle = chains.at(chain, along)
        wanted_there, limit_there = wish.size_at(middle), limit.min(axis=1) + wish.grade * length / 2
        least = np.minimum(wanted.min(axis=1), wanted_there)
        size = np.minimum(least, limit.min(axis=1))
        split = length > np.where(limit.min(axis=1) < GOVERNS * least, FINE_CELL, COARSE_CELL) * size
        split |= ~chains.straight[chain] & (norm(middle - ends.mean(axis=1)) > MOST_SAG * size)
        bent = np.abs(wanted_there - wanted.mean(axis=1)) > ACCURACY * least
        may_wave = (length > WIDEST_CELL) & (np.abs(wanted[:, 1] - wanted[:, 0]) > ACCURACY * least)  # about its middle
        split |= (bent | may_wave) & (length > size)
        if not split.any():
            break
        if sum(len(part[0]) for part in found) + split.sum() > MAX_SAMPLES:
            raise InputError(
                f"the outline needs too many nodes, as near {wish.place(middle[size.argmin()])}; try --tolerance"
            )
        found.append((chain[split], along[split], wanted_there[split], limit_there[split]))
        span, ends, wanted, limit = (
            np.r_[np.stack([pair[split, 0], mid[split]], axis=1), np.stack([mid[split], pair[split, 1]], axis=1)]
            for pair, mid in ((span, along), (ends, middle), (wanted, wanted_there), (limit, limit_there))
        )
        chain = np.tile(chain[split], 2)
    chain, along, wanted, limit = (np.concatenate(column) for column in zip(*found, strict=True))
    return Sampled(Outline(chains, chain, along) if len(found) > 1 else outline, wanted, limit)


def with_twin_sizes(sampled: Sampled, earlier: SizeField) -> Sampled:
    """Give each periodic side its twin's samples, and the sizes that an earlier field had there."""
    outline, start = sampled.outline, sampled.outline.chains.start
    old, limit = earlier.outline, sampled.limit.copy()
    rows = [(outline.chain, outline.along, sampled.wanted)]
    twins = earlier.shape.twins
    profiles = {}
    for own, other, backwards in np.r_[twins[:, :3], twins[:, [1, 0, 2]]]:
        mine, theirs = outline.owner == own, old.owner == other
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
            (np.full(len(new), own), new, np.interp(new, known, sampled.wanted[outline.segments[mine].ravel()]))
        )
    chain, along, wanted = (np.concatenate(column) for column in zip(*rows, strict=True))
    outline = Outline(outline.chains, chain, along)
    limit = np.r_[limit, np.full(len(wanted) - len(limit), np.inf)]
    for own, profile in profiles.items():
        nodes = outline.segments[outline.owner == own]
        twin = np.interp(outline.span[outline.owner == own], *profile)
        np.minimum.at(limit, nodes, np.where(twin < 0.999 * wanted[nodes], twin, np.inf))
    return Sampled(outline, wanted, limit)
