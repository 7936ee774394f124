"""The first bubbles: those on the outline."""

import numpy as np

from ..arrays import Array, ragged
from ..geometry.chains import Outline
from ..mesh.quality import edge_stretch
from ..sizing.field import SizeField
from ..sizing.tensors import exp
from .bubbles import FIXED


def spaced_outline(field: SizeField) -> Outline:
    """Divide each chain into a whole number of steps of equal length in the size."""
    fine, chains = field.outline, field.outline.chains
    steps = _steps(field)
    totals = np.bincount(fine.owner, steps)
    counts = np.maximum(_nearest_counts(totals), np.where(chains.ends[:, 0] == chains.ends[:, 1], 3, 1))
    counts[np.r_[field.domain.kept, len(field.domain.chains) : len(chains)]] = 1
    counts[field.shape.twins[:, 1]] = 1
    chain, k = ragged(counts - 1)
    reached = np.cumsum(steps)
    target = (np.cumsum(totals) - totals)[chain] + (k + 1) * (totals / counts)[chain]
    segment = np.searchsorted(reached, target)
    share = 1 - (reached[segment] - target) / steps[segment]
    if not field.tensor:  # steps grow geometrically where the size is linear
        a, b = field.size[fine.segments[segment].T].astype(float)
        growth = np.where(a == b, 1e-12, np.log(b / a))
        share = np.expm1(share * growth) / np.expm1(growth)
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
    """The size error that the worst fiftieth of the outline's edges must have, for chains to take whole steps."""
    lengths = np.bincount(field.outline.owner, _steps(field))
    counts = _nearest_counts(lengths)
    return float(np.quantile(np.repeat(np.abs(lengths / counts - 1), counts), 0.98))


def _steps(field: SizeField) -> Array:
    """The length of each of the field's outline segments, in sizes."""
    fine = field.outline
    if field.tensor:
        return edge_stretch(fine.points, fine.segments, exp(field.size[: len(fine.points)].astype(float)))
    a, b = field.size[fine.segments.T].astype(float)
    growth = np.where(a == b, 1e-12, np.log(b / a))
    arcs = fine.lengths + 8 / 3 * fine.sags**2 / fine.lengths
    return arcs / a * growth / np.expm1(growth)


def outline_bubbles(field: SizeField, outline: Outline) -> dict[str, Array]:
    """A bubble at each point of an outline. Sizes are left for the backend to look up."""
    corners = np.arange(len(outline.chains.vertices))
    segment = np.searchsorted(field.outline.span[:, 0], outline.along, "right") - 1
    return {
        "xy": outline.points,
        "size": np.ones((len(outline.points), *field.size.shape[1:])),
        "home": np.r_[field.home_of_node[corners], field.home_of_segment[segment]],
        "track": np.r_[np.full(len(corners), FIXED), np.where(field.shape.frozen[outline.chain], FIXED, outline.chain)],
        "along": np.r_[-1.0 - corners, outline.along],
    }
