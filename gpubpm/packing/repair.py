"""Local repairs around the worst triangles of a web, many at once, in few rounds."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import DeviceArray
from .web import Web

SPARES, TRIALS, SCRATCH_WORDS = 2, 5, 1250  # as in kernels/reach.cuh and kernels/mend.cuh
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
    goals: dict[str, Any] = {"shape_goal": shape_goal, "size_goal": size_goal, "patience": schedule.patience}
    web.arrays["tries"].fill(0)  # what an earlier pass left gets a fresh start, in its new surroundings
    web.rate(**goals)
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
            web.rate(**goals, since=polished)
            polished = web.now + 1
    return spent


def _winners(web: Web, most: int) -> DeviceArray:
    """The worst triangles whose surroundings do not overlap, `most` at most."""
    work, flags = web.work, web.work.flags(web.cell_count)
    web.run("claim_patches", web.cell_count, now=web.now + 1)
    web.run("flag_winning_patches", web.cell_count, now=web.now + 1, flags=flags)
    seeds = work.flagged(flags)
    if seeds.shape[0] <= most:
        return seeds
    badness = work.backend.download(work.take(web.arrays["badness"], seeds)).ravel()
    worst = np.sort(np.argsort(-badness, kind="stable")[:most])
    return work.take(seeds, work.backend.upload(worst, np.int32))


def _mend(web: Web, seeds: DeviceArray, trials: int, goals: dict[str, Any]) -> None:
    count, salt = seeds.shape[0], web.next_salt()
    taken = web.begin_round(SPARES * count)
    at_once = min(count, (FEWEST_SCRATCH_ROWS + web.count // BUBBLES_PER_SCRATCH_ROW) // (1 + trials))
    scratch = web.work.backend.empty((at_once * (1 + trials), SCRATCH_WORDS), np.uint64)
    for begin in range(0, count, at_once):
        some = seeds[begin : begin + at_once]
        shared = {"seeds": some, "trials": trials, "scratch": scratch}
        spares = {"spare": taken["spare"] + SPARES * begin, "spare_cell": taken["spare_cell"] + 2 * SPARES * begin}
        web.run("open_patches", some.shape[0], **shared)
        web.run("try_edits", some.shape[0] * trials, salt=salt, **shared)
        web.run("close_patches", some.shape[0], now=web.now, **shared, **spares, **goals)
