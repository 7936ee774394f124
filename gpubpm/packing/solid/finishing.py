"""Rounds of cavity operations, flips and moves: for the mean shape, or for the worst angles."""

from collections.abc import Sequence
from dataclasses import replace
from math import sqrt
from typing import NamedTuple

from ...backends.bundles import Objective
from .volume_mesh import VolumeMesh

PLAIN = Objective(sharp=0, worth=1.5, desperate=4.0)
SHARP = Objective(sharp=1, worth=1.8, desperate=1.8**8)
LAST = replace(SHARP, desperate=1.45**8)
NEVER = float("inf")
USUAL_CELLS = 100_000
SMALL_MESH = 150_000  # cells: another iteration on so few takes a fraction of a second
ROUGH_CELL = 1.9  # a plain energy that only cells at seams and faces reach
ROUGH_SHARE = 0.04  # of the cells: with more over that energy, a second pass gains


class Round(NamedTuple):
    """The energies over which a cell gets each kind of work. BCC's cells are under all of them."""

    objective: Objective
    flips: float
    moves: float
    sweeps: int
    operations: float = NEVER
    tries: int = 3  # of a cell's seven cavity operations
    # The cells that get them at most, in a mesh of the usual size. Among passable cells one in a hundred gains,
    # and the few worst count most, so this grows only with the square root of the mesh.
    tried: int = 430
    blend: float = 50.0  # of the plain energy in the sharp one, for moves


def _plain(flips: float, moves: float, sweeps: int, operations: float = NEVER) -> Round:
    return Round(PLAIN, flips, moves, sweeps, operations, tries=2, tried=2000)


def _sharp(flips: float, moves: float, sweeps: int, operations: float = NEVER) -> Round:
    """The sharp energy is an eighth power, and these are its roots."""
    return Round(SHARP, flips**8, moves**8, sweeps, operations**8)


# A search over ten real parts chose these numbers, for the best angles and mean q at the least work.
RESCUE = _sharp(flips=1.53, moves=1.49, sweeps=3, operations=1.42)._replace(
    objective=LAST, tries=4, tried=170, blend=2.0
)
STUBBORN = _sharp(flips=1.6, moves=1.56, sweeps=3, operations=1.52)._replace(
    objective=LAST, tries=7, tried=200, blend=2.0
)  # for rare cells
AFTER_COLLAPSES = RESCUE._replace(tries=7)
HELD = RESCUE._replace(objective=SHARP, sweeps=2, tries=7, tried=60)  # once the faces' bubbles have snapped

# The outer iterations. Each ends with a checkpoint.
SCHEDULE = (
    (
        _plain(flips=2.7, moves=1.31, sweeps=3),
        _plain(flips=2.0, moves=1.32, sweeps=2),
        _plain(flips=2.1, moves=1.43, sweeps=3, operations=2.05),
        _plain(flips=1.9, moves=1.41, sweeps=2, operations=2.2),
    ),
    (_sharp(flips=1.47, moves=1.44, sweeps=4), _sharp(flips=1.58, moves=1.43, sweeps=4, operations=1.59)),
    (_sharp(flips=1.49, moves=1.45, sweeps=2, operations=1.53), RESCUE._replace(objective=SHARP)),
    (RESCUE, STUBBORN, STUBBORN, STUBBORN),
)


# Ellipsoids come here well packed, and no longer follow the metric as they move. Only the worst cells get work.
FITTING = replace(PLAIN, shortest=0.7, longest=1.41, desperate=6.0)
HELD_IN_METRIC = Round(FITTING, flips=3.0, moves=3.0, sweeps=2, operations=3.0, tries=7, tried=200)
IN_METRIC = ((HELD_IN_METRIC,), (HELD_IN_METRIC,))


def schedule_of(volume_mesh: VolumeMesh) -> Sequence[Sequence[Round]]:
    return IN_METRIC if volume_mesh.is_stretched else SCHEDULE


def iteration(volume_mesh: VolumeMesh, number: int) -> None:
    """One of the schedule's. A small mesh with many features is quick anyway, and gains from more of the first."""
    improve(volume_mesh, schedule_of(volume_mesh)[number])
    if number == 0 and not volume_mesh.is_stretched and volume_mesh.cells < SMALL_MESH:
        volume_mesh.rate(PLAIN)
        if volume_mesh.bad_cells(ROUGH_CELL).size > ROUGH_SHARE * volume_mesh.cells:
            improve(volume_mesh, SCHEDULE[0])


def improve(volume_mesh: VolumeMesh, rounds: Sequence[Round], sliding: bool = True) -> None:
    """All the rounds have one kind of energy."""
    since = 0
    for each in rounds:
        objective = replace(each.objective, sliding=int(sliding))
        earlier = since
        since = volume_mesh.tick + 1
        volume_mesh.rate(objective, earlier)
        if each.operations < NEVER:
            most = round(each.tried * sqrt(max(volume_mesh.cells / USUAL_CELLS, 1)))
            volume_mesh.try_bubbles(objective, each.operations, most, each.tries)
        volume_mesh.flip(objective, each.flips, earlier)
        if not volume_mesh.move(objective, each.moves, earlier, each.sweeps, each.blend) and not earlier:
            return
