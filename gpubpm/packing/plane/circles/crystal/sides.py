"""How a plateau's lattices lie: one along the best straight side, or one along each, where that makes fewer defects.

A lattice that meets a side or another lattice at an angle needs dislocations in proportion to that angle.
"""

from typing import NamedTuple

import numpy as np

from .....arrays import Array, nearest_on_segments, norm
from .....geometry.plane.chains import Outline
from .....sizing.field import SizeField

SHORTEST_SIDE, LONG_SIDE = 3, 12  # in bubbles: to align a lattice with, and to give one of its own
MOST_SIDES = 16
PARALLEL = np.radians(0.5)
SEAM_COST = 1.1  # of a seam between grains, over that of a side at the same angle
MOST_STRAIN = 0.01  # that a lattice takes, to fit its sides
SEAM_SAMPLES = 64  # across the domain


class PlaneLattice(NamedTuple):
    """Where there are several, each fills what lies nearest to its own sides."""

    origin: complex
    step: complex  # along a row
    sides: Array = np.zeros((0, 2, 2))


class _Sides(NamedTuple):
    """Straight sides, the one with most bubbles first."""

    chain: Array
    ends: Array
    bubbles: Array  # of the lattice's size
    angle: Array


def plateau_lattices(field: SizeField, outline: Outline, size: float, along_sides: bool) -> list[PlaneLattice]:
    if not along_sides:
        return [PlaneLattice(0, size)]
    fitting = np.abs(outline.lengths / size - 1) < 0.05
    sides = _straight_sides(outline, fitting * outline.lengths / size)
    if not len(sides.chain):
        return [PlaneLattice(0, size)]

    def aligned(side: int) -> PlaneLattice:
        segments = np.flatnonzero(fitting & (outline.owner == sides.chain[side]))
        middle = segments[len(segments) // 2]
        span = sides.ends[side, 1] - sides.ends[side, 0]
        spacing = outline.lengths[middle] if abs(outline.lengths[middle] / size - 1) < MOST_STRAIN else size
        return PlaneLattice(
            complex(*outline.points[outline.segments[middle, 0]]), complex(*span * spacing / norm(span))
        )

    misfits = _misfit(sides.angle[:MOST_SIDES, None], sides.angle)
    costs = np.round(misfits @ sides.bubbles, 3)
    long = np.flatnonzero(sides.bubbles[:MOST_SIDES] >= LONG_SIDE)
    leader = (misfits[long][:, long] < PARALLEL).argmax(axis=0) if len(long) else long  # parallel sides share a grain
    if leader.any() and sides.bubbles[long].sum() > 0.8 * outline.lengths.sum() / size:
        ends = sides.ends[long]
        if SEAM_COST * _seams(field, ends, sides.angle[leader]) / size < (misfits[:, long] @ sides.bubbles[long]).min():
            return [aligned(side)._replace(sides=ends[leader == side]) for side in np.unique(leader)]
    return [aligned(int(costs.argmin()))]


def _straight_sides(outline: Outline, weights: Array) -> _Sides:
    chains = outline.chains
    bubbles = np.round(np.bincount(outline.owner, weights) * chains.straight, 3)
    chain = np.argsort(-bubbles, kind="stable")[: (bubbles >= SHORTEST_SIDE).sum()]
    ends = chains.vertices[chains.ends[chain]]
    x, y = (ends[:, 1] - ends[:, 0]).T
    return _Sides(chain, ends, bubbles[chain], np.arctan2(y, x))


def _misfit(first: Array, second: Array) -> Array:
    """The angle between two lattices, which repeat every 60 degrees."""
    return np.abs((first - second + np.pi / 6) % (np.pi / 3) - np.pi / 6)


def _seams(field: SizeField, ends: Array, angles: Array) -> float:
    """Length times misfit over the seams, if each place took the angle of its nearest side.

    By Crofton's formula, from how often the lines of a grid cross them.
    """
    step = 2 / SEAM_SAMPLES
    points = np.stack(np.meshgrid(*[np.arange(step / 2 - 1, 1, step)] * 2), axis=-1)
    nearest = nearest_on_segments(points[..., None, :], ends[:, 0], ends[:, 1])[1].argmin(axis=-1)
    angle = np.where(field.domain.faces.hold(field.normalisation.world(points)), angles[nearest], np.nan)
    crossed = np.nansum(_misfit(angle[1:], angle[:-1])) + np.nansum(_misfit(angle[:, 1:], angle[:, :-1]))
    return float(crossed * step * np.pi / 4)
