"""Rounds of trials, flips and moves: for the mean shape, or for the worst angles."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

from ...backends.bundles import Target
from .bulk import Bulk

PLAIN = Target(sharp=0, worth=1.5, desperate=4.0)
SHARP = Target(sharp=1, worth=1.8, desperate=1.8**8)
LAST = replace(SHARP, desperate=1.45**8)
NEVER = float("inf")
USUAL_CELLS = 100_000
SMALL_MESH, ROUGH_CELL, ROUGH_SHARE = 150_000, 1.9, 0.04  # cells; a plain energy; the share of cells over it


class Round(NamedTuple):
    """The energies over which a cell gets each kind of work. BCC's cells are under all of them."""

    target: Target
    flips: float
    moves: float
    sweeps: int
    trials: float = NEVER
    tries: int = 3  # of a cell's seven trials
    # The cells that get them at most, in a mesh of the usual size. Among passable cells one in a hundred gains,
    # and the few worst count most, so this grows only with the square root of the mesh.
    tried: int = 430
    blend: float = 50.0  # of the plain energy in the sharp one, for moves


def _plain(flips: float, moves: float, sweeps: int, trials: float = NEVER) -> Round:
    return Round(PLAIN, flips, moves, sweeps, trials, tries=2, tried=2000)


def _sharp(flips: float, moves: float, sweeps: int, trials: float = NEVER) -> Round:
    """The sharp energy is an eighth power, and these are its roots."""
    return Round(SHARP, flips**8, moves**8, sweeps, trials**8)


# A search over ten real parts chose these numbers, for the best angles and mean q at the least work.
RESCUE = _sharp(1.53, 1.49, 3, trials=1.42)._replace(target=LAST, tries=4, tried=170, blend=2.0)
STUBBORN = _sharp(1.6, 1.56, 3, trials=1.52)._replace(target=LAST, tries=7, tried=200, blend=2.0)  # for rare cells
HELD = RESCUE._replace(target=SHARP, sweeps=2, tries=7, tried=60)  # once the faces' bubbles have landed

# The outer iterations. Each ends with a checkpoint.
SCHEDULE = (
    (_plain(2.7, 1.31, 3), _plain(2.0, 1.32, 2), _plain(2.1, 1.43, 3, trials=2.05), _plain(1.9, 1.41, 2, trials=2.2)),
    (_sharp(1.47, 1.44, 4), _sharp(1.58, 1.43, 4, trials=1.59)),
    (_sharp(1.49, 1.45, 2, trials=1.53), RESCUE._replace(target=SHARP)),
    (RESCUE, STUBBORN, STUBBORN, STUBBORN),
)


def iteration(bulk: Bulk, number: int) -> None:
    """One of the schedule's. A small mesh with many features is quick anyway, and gains from more of the first."""
    improve(bulk, SCHEDULE[number])
    if number == 0 and bulk.cells < SMALL_MESH:
        bulk.rate(PLAIN)
        if bulk.bad_cells(ROUGH_CELL).size > ROUGH_SHARE * bulk.cells:
            improve(bulk, SCHEDULE[0])


def improve(bulk: Bulk, rounds: Sequence[Round], sliding: bool = True) -> None:
    """All the rounds have one kind of energy."""
    since = 0
    for each in rounds:
        target = replace(each.target, sliding=int(sliding))
        earlier, since = since, bulk.tick + 1
        bulk.rate(target, earlier)
        if each.trials < NEVER:
            most = round(each.tried * sqrt(max(bulk.cells / USUAL_CELLS, 1)))
            bulk.try_bubbles(target, each.trials, most, each.tries)
        bulk.flip(target, each.flips, earlier)
        if not bulk.move(target, each.moves, earlier, each.sweeps, each.blend) and not earlier:
            return
