"""The first bubbles: those on the outline."""

import numpy as np

from ...arrays import Array, ragged
from ...backends.constants import FIXED
from ...geometry.plane.chains import Outline
from ...sizing.field import SizeField

WORST_SHARE = 0.02  # of the outline's edges: fewer would not show in the size error


def spaced_outline(field: SizeField) -> Outline:
    """Divide each chain into a whole number of steps of equal length in the size."""
    fine = field.outline
    chains = field.outline.chains
    steps = field.outline_steps()
    totals = np.bincount(fine.owner, steps)
    counts = np.maximum(_nearest_counts(totals), np.where(chains.ends[:, 0] == chains.ends[:, 1], 3, 1))
    counts[np.r_[field.domain.kept, len(field.domain.chains) : len(chains)]] = 1
    counts[field.shape.twins[:, 1]] = 1
    chain, k = ragged(counts - 1)
    reached = np.cumsum(steps)
    target = (np.cumsum(totals) - totals)[chain] + (k + 1) * (totals / counts)[chain]
    segment = np.searchsorted(reached, target)
    share = field.fractions(segment, 1 - (reached[segment] - target) / steps[segment])
    along = fine.span[segment, 0] + share * (fine.span[segment, 1] - fine.span[segment, 0])

    row = np.full(len(chains), -1)
    row[field.shape.twins[:, 0]] = np.arange(len(field.shape.twins))
    source, copy, backwards, _ = field.shape.twins[row[chain][row[chain] >= 0]].T
    offset = along[row[chain] >= 0] - chains.start[source]
    mirrored = np.where(backwards, chains.start[copy + 1] - offset, chains.start[copy] + offset)
    return Outline(chains, np.r_[chain, copy], np.r_[along, mirrored]).untangled()


def _nearest_counts(lengths: Array) -> Array:
    """Of the two nearest counts of steps, the one whose steps are nearer the size."""
    counts = np.maximum(np.floor(lengths), 1).astype(int)
    return counts + (lengths / counts - 1 > 1 - lengths / (counts + 1))


def forced_size_error(field: SizeField) -> float:
    """The size error that the worst of the outline's edges must have, for chains to take whole steps."""
    lengths = np.bincount(field.outline.owner, field.outline_steps())
    counts = _nearest_counts(lengths)
    return float(np.quantile(np.repeat(np.abs(lengths / counts - 1), counts), 1 - WORST_SHARE))


def outline_bubbles(field: SizeField, outline: Outline) -> dict[str, Array]:
    """A bubble at each point of an outline. Sizes are left for the backend to look up."""
    corners = np.arange(len(outline.chains.vertices))
    segment = np.searchsorted(field.outline.span[:, 0], outline.along, "right") - 1
    return {
        "xy": outline.points,
        "size": np.ones((len(outline.points), *field.size.shape[1:])),
        "hint": np.r_[field.hint_of_node[corners], field.hint_of_segment[segment]],
        "classification": np.r_[
            np.full(len(corners), FIXED), np.where(field.shape.frozen[outline.chain], FIXED, outline.chain)
        ],
        "along": np.r_[-1.0 - corners, outline.along],
    }


def chain_constraints(outline: Outline, constraints: Array) -> Array:
    """From constraints by segment to constraints by chain."""
    real = (constraints >= 0) & (constraints < 2 * len(outline.owner))
    return np.where(real, 2 * outline.owner[np.where(real, constraints // 2, 0)] + constraints % 2, -1)
