"""Local repairs around the worst triangles of a plane mesh, many at once, in few rounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ...backends import DeviceArray
from ...backends.bundles import Goals
from ...backends.constants import SCRATCH_WORDS, SPARES, TRIALS
from .plane_mesh import PlaneMesh

FEWEST_SCRATCH_ROWS = 200
BUBBLES_PER_SCRATCH_ROW = 100
MOST_TRIES, AMPLE_TRIES = 8, 128  # side by side in one round: at one place, and at all places together
ROUNDS_PER_POLISH = 4


class Schedule(NamedTuple):
    rounds: int = 12
    patience: int = 16  # tries at one place
    first_tries: int = 1  # side by side at each place
    sweeps: int = 3  # of polishing, which lets the surroundings of repairs follow them


THOROUGH = Schedule()


def remesh_worst(
    plane_mesh: PlaneMesh, budget: int, shape_goal: float, size_goal: float, schedule: Schedule = THOROUGH
) -> int:
    """Returns the number of tries."""
    goals = partial(plane_mesh.goals, shape_goal, size_goal, schedule.patience)
    plane_mesh.tries.fill(0)  # what an earlier pass left gets a fresh start, in its new surroundings
    plane_mesh.rate(goals())
    spent = 0
    polished = plane_mesh.now + 1
    for turn in range(schedule.rounds):
        seeds = _winners(plane_mesh, (budget - spent) // 2 + 1)
        count = seeds.shape[0]
        if not count:
            break
        # What the first rounds leave is stubborn, and gets several tries side by side in place of many rounds.
        wanted = schedule.first_tries * 2 ** max(turn - 1, 0)
        tries = min(wanted, schedule.patience, MOST_TRIES, max(AMPLE_TRIES // count, 1))
        _remesh(plane_mesh, seeds, tries * TRIALS, goals)
        spent += count * tries
        if spent >= budget:
            break
        if schedule.sweeps and (turn + 1) % ROUNDS_PER_POLISH == 0:
            plane_mesh.polish(schedule.sweeps, polished)
            plane_mesh.rate(goals(), since=polished)
            polished = plane_mesh.now + 1
    return spent


def _winners(plane_mesh: PlaneMesh, most: int) -> DeviceArray:
    """The worst triangles whose surroundings do not overlap, `most` at most."""
    work = plane_mesh.work
    flags = plane_mesh.work.flags(plane_mesh.cell_count)
    corner_table = plane_mesh.corner_table
    classification = plane_mesh.bubbles.classification
    badness = plane_mesh.badness
    now = plane_mesh.now + 1
    work.kernels.claim_patches(
        plane_mesh.cell_count,
        corner_table,
        classification=classification,
        badness=badness,
        now=now,
        patch_claims=plane_mesh.claims,
    )
    work.kernels.flag_winning_patches(
        plane_mesh.cell_count,
        corner_table,
        classification=classification,
        badness=badness,
        now=now,
        patch_claims=plane_mesh.claims,
        flags=flags,
    )
    seeds = work.flagged(flags)
    if seeds.shape[0] <= most:
        return seeds
    worst = np.sort(np.argsort(-work.backend.download(work.take(badness, seeds)).ravel(), kind="stable")[:most])
    return work.take(seeds, work.backend.upload(worst, np.int32))


def _remesh(plane_mesh: PlaneMesh, seeds: DeviceArray, trials: int, goals: Callable[[], Goals]) -> None:
    count = seeds.shape[0]
    salt = plane_mesh.next_salt()
    spare, spare_cell = plane_mesh.begin_round(SPARES * count)
    kernels = plane_mesh.kernels
    bubbles = plane_mesh.bubbles
    corner_table = plane_mesh.corner_table
    curves = plane_mesh.work.curves
    weights = plane_mesh.weights
    at_once = min(count, (FEWEST_SCRATCH_ROWS + plane_mesh.count // BUBBLES_PER_SCRATCH_ROW) // (1 + trials))
    scratch = plane_mesh.work.backend.empty((at_once * (1 + trials), SCRATCH_WORDS), np.uint64)
    for begin in range(0, count, at_once):
        some = seeds[begin : begin + at_once]
        kernels.open_patches(
            some.shape[0],
            bubbles,
            corner_table,
            curves,
            weights,
            seeds=some,
            tries=plane_mesh.tries,
            trials=trials,
            scratch=scratch,
        )
        kernels.try_edits(
            some.shape[0] * trials,
            curves,
            weights,
            tensor=bubbles.tensor,
            seeds=some,
            salt=salt,
            trials=trials,
            scratch=scratch,
        )
        kernels.close_patches(
            some.shape[0], bubbles, corner_table, curves, weights, goals(),
            seeds=some, spare=spare + SPARES * begin, spare_cell=spare_cell + 2 * SPARES * begin,
            dirty=plane_mesh.dirty, now=plane_mesh.now, badness=plane_mesh.badness, trials=trials, scratch=scratch,
        )  # fmt: skip
