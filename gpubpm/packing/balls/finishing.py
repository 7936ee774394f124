"""Rounds of flips, moves and trials: for the mean shape, or for the worst angles."""

from dataclasses import replace
from typing import NamedTuple

from ...backends.bundles import Target
from .bulk import Bulk


class Effort(NamedTuple):
    """The energies over which a cell gets flips, moves and trials. BCC's cells are under all of them."""

    target: Target
    flips: float
    moves: float
    trials: float
    tries: int  # of a cell's seven trials, in a round


PLAIN = Effort(Target(sharp=0, worth=1.5, desperate=4.0), 1.9, 1.25, 2.0, 2)
SHARP = Effort(Target(sharp=1, worth=1.5, desperate=1.8**8), 1.5**8, 1.36**8, 1.42**8, 7)
LAST = SHARP._replace(target=replace(SHARP.target, desperate=1.45**8))
SWEEPS = 2


def improve(bulk: Bulk, effort: Effort, rounds: int, sliding: bool = True) -> None:
    target, since = replace(effort.target, sliding=int(sliding)), 0
    for done in range(rounds):
        earlier, since = since, bulk.tick + 1
        bulk.flip(target, effort.flips, earlier)
        bulk.flip(target, effort.flips, since)
        if not bulk.move(target, effort.moves, earlier, SWEEPS) and not earlier:
            return
        if (done % 2 or target.sharp) and done < rounds - 1:
            bulk.try_bubbles(target, effort.trials, effort.tries)
