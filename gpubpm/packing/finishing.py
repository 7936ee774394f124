"""Finishing: springs and flips on the web, then local repairs around the worst triangles."""

import numpy as np

from .boundary import forced_size_error
from .repair import Schedule, mend_worst
from .web import WEIGHTS, Limits, Web

SHAPE_GOAL = 0.068  # distortion: under 0.074, q is above 0.9 and the angles lie between 43 and 83 degrees
UNTIDY = 0.05  # a distortion that meets the goal, but that one repair often lowers
STUBBORN = 0.17  # the distortion at which an angle nears 36 degrees
SIZE_GOAL = 0.18
LOOSEST_SIZE_GOAL = 0.3
FIELD_MARGIN = 0.008  # the sampled field is about this far from the size asked for
TIDYING = Schedule(patience=1)
LAST = Schedule(rounds=4, first_tries=4, sweeps=0)  # what is left by then is stubborn
LAST_PASSES = 3
BALANCE = 12.0  # lowers the supercloseness by a twelfth, for 0.0002 of mean q
REPAIRS, REPAIRS_PER_BUBBLE = 400, 0.02  # the budget: about as long as the rest of the run
MOST_TIDYING, TIDY_UP_TO = 200, 40_000  # repairs, and awake bubbles: among more, they would not show in the mean


def finish(web: Web) -> None:
    # Holding the inside nearer its size than short sides hold the outline would cost shape, and gain nothing.
    size_goal = float(np.clip(forced_size_error(web.work.field), SIZE_GOAL, LOOSEST_SIZE_GOAL))
    web.settings["size_onset"] = WEIGHTS["size_onset"] + size_goal - SIZE_GOAL
    web.polish(6)
    web.flip(3)
    for _ in range(4):
        if not web.resize(Limits()):
            break
        web.flip(2)
        web.polish(4)
    web.polish(6)
    awake = web.count - web.first_awake
    budget = int(REPAIRS + REPAIRS_PER_BUBBLE * awake)
    if awake < TIDY_UP_TO:
        mend_worst(web, min(awake // 10, MOST_TIDYING), UNTIDY, size_goal, TIDYING)
    mend_worst(web, budget, SHAPE_GOAL, size_goal)
    web.polish(8, balance=BALANCE)
    left = budget // 4
    for _ in range(LAST_PASSES):
        spent = mend_worst(web, left, SHAPE_GOAL, size_goal - FIELD_MARGIN, LAST)
        left -= spent
        if not spent or left <= 0:
            break
        web.refresh_sizes()  # a repair moves bubbles, but leaves them the sizes of their old places
    # In a narrows, only smaller triangles can be better ones.
    web.settings["size_penalty"] = 0.0
    mend_worst(web, budget // 2, STUBBORN, np.inf, Schedule(sweeps=0))
