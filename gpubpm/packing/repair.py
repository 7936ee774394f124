"""Local repairs around the worst triangles of a web, many at once, in few rounds."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from ..backends import DeviceArray
from ..backends.bundles import Goals
from ..backends.constants import SCRATCH_WORDS, SPARES, TRIALS
from .web import Web

FEWEST_SCRATCH_ROWS, BUBBLES_PER_SCRATCH_ROW = 200, 100
MOST_TRIES, AMPLE_TRIES = 8, 128  # side by side in one round: at one place, and at all places together
ROUNDS_PER_POLISH = 4


class Schedule(NamedTuple):
    rounds: int = 12
    patience: int = 16  # tries at one place
    first_tries: int = 1  # side by side at each place
    sweeps: int = 3  # of polishing, which lets the surroundings of repairs follow them


THOROUGH = Schedule()


def mend_worst(web: Web, budget: int, shape_goal: float, size_goal: float, schedule: Schedule = THOROUGH) -> int:
    """Returns the number of tries."""
    goals = partial(web.goals, shape_goal, size_goal, schedule.patience)
    web.tries.fill(0)  # what an earlier pass left gets a fresh start, in its new surroundings
    web.rate(goals())
    spent, polished = 0, web.now + 1
    for turn in range(schedule.rounds):
        seeds = _winners(web, (budget - spent) // 2 + 1)
        if not (count := seeds.shape[0]):
            break
        # What the first rounds leave is stubborn, and gets several tries side by side in place of many rounds.
        wanted = schedule.first_tries * 2 ** max(turn - 1, 0)
        tries = min(wanted, schedule.patience, MOST_TRIES, max(AMPLE_TRIES // count, 1))
        _mend(web, seeds, tries * TRIALS, goals)
        spent += count * tries
        if spent >= budget:
            break
        if schedule.sweeps and (turn + 1) % ROUNDS_PER_POLISH == 0:
            web.polish(schedule.sweeps, polished)
            web.rate(goals(), since=polished)
            polished = web.now + 1
    return spent


def _winners(web: Web, most: int) -> DeviceArray:
    """The worst triangles whose surroundings do not overlap, `most` at most."""
    work, flags = web.work, web.work.flags(web.cell_count)
    links, track, badness, now = web.links, web.bubbles.track, web.badness, web.now + 1
    work.kernels.claim_patches(web.cell_count, links, track=track, badness=badness, now=now, patch_claims=web.claims)
    work.kernels.flag_winning_patches(
        web.cell_count, links, track=track, badness=badness, now=now, patch_claims=web.claims, flags=flags
    )
    seeds = work.flagged(flags)
    if seeds.shape[0] <= most:
        return seeds
    worst = np.sort(np.argsort(-work.backend.download(work.take(badness, seeds)).ravel(), kind="stable")[:most])
    return work.take(seeds, work.backend.upload(worst, np.int32))


def _mend(web: Web, seeds: DeviceArray, trials: int, goals: Callable[[], Goals]) -> None:
    count, salt = seeds.shape[0], web.next_salt()
    spare, spare_cell = web.begin_round(SPARES * count)
    kernels, bubbles, links, curves, weights = web.kernels, web.bubbles, web.links, web.work.curves, web.weights
    at_once = min(count, (FEWEST_SCRATCH_ROWS + web.count // BUBBLES_PER_SCRATCH_ROW) // (1 + trials))
    scratch = web.work.backend.empty((at_once * (1 + trials), SCRATCH_WORDS), np.uint64)
    for begin in range(0, count, at_once):
        some = seeds[begin : begin + at_once]
        kernels.open_patches(
            some.shape[0], bubbles, links, curves, weights, seeds=some, tries=web.tries, trials=trials, scratch=scratch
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
            some.shape[0], bubbles, links, curves, weights, goals(),
            seeds=some, spare=spare + SPARES * begin, spare_cell=spare_cell + 2 * SPARES * begin,
            stirred=web.stirred, now=web.now, badness=web.badness, trials=trials, scratch=scratch,
        )  # fmt: skip
