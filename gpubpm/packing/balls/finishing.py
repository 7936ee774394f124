"""Rounds of trials, flips and moves: for the mean shape, or for the worst angles."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

from ...backends.bundles import Target
from .bulk import Bulk

PLAIN = Target(sharp=0, worth=1.5, desperate=4.0)
SHARP = Target(sharp=1, worth=1.5, desperate=1.8**8)
LAST = replace(SHARP, desperate=1.45**8)
NEVER = float("inf")
USUAL_CELLS = 100_000


class Round(NamedTuple):
    """The energies over which a cell gets each kind of work. BCC's cells are under all of them."""

    target: Target
    flips: float
    moves: float
    sweeps: int
    trials: float = NEVER
    tries: int = 4  # of a cell's seven trials
    # The cells that get them at most, in a mesh of the usual size. Among passable cells one in a hundred gains,
    # and the few worst count most, so this grows only with the square root of the mesh.
    tried: int = 500
    blend: float = 40.0  # of the plain energy in the sharp one, for moves


def _plain(flips: float, trials: float = NEVER) -> Round:
    return Round(PLAIN, flips, moves=1.36, sweeps=3, trials=trials, tries=3, tried=2500)


def _sharp(flips: float, moves: float, trials: float = NEVER) -> Round:
    """The sharp energy is an eighth power, and these are its roots."""
    return Round(SHARP, flips**8, moves**8, sweeps=3, trials=trials**8)


RESCUE = Round(
    LAST, 1.53**8, 1.47**8, sweeps=3, trials=1.43**8, tries=7, tried=300, blend=2.0
)  # for the last poor cells
HELD = RESCUE._replace(target=SHARP, sweeps=2, tried=60)  # once the faces' bubbles have landed

# The outer iterations. Each ends with a checkpoint.
SCHEDULE = (
    (_plain(2.4), _plain(2.1), _plain(2.0, trials=2.2), _plain(1.9, trials=2.1)),
    (_sharp(1.55, 1.38), _sharp(1.55, 1.41, trials=1.56)),
    (_sharp(1.53, 1.44, trials=1.52), RESCUE._replace(target=SHARP)),
    (RESCUE,) * 4,
)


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
