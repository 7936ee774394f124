"""Finishing: springs and flips on the web, then local repairs around the worst triangles.

The corner rule needs no code of its own: a corner with the wrong number of triangles holds the worst ones.
"""

from .web import Limits, Web

SHAPE_GOAL = 0.066  # distortion: under 0.074, q is above 0.9 and the angles lie between 43 and 83 degrees
SIZE_GOAL = 0.18
PATIENCE = 8  # repairs at one place
MAX_ROUNDS = 60
BUDGET = 0.03
BASE = 400


def finish(web: Web) -> None:
    web.polish(6)
    web.flip(3)
    for _ in range(4):
        if not web.resize(Limits()):
            break
        web.flip(2)
        web.polish(4)
    web.polish(6)
    mend_worst(web, int(BASE + BUDGET * (web.count - web.first_awake)), SHAPE_GOAL, SIZE_GOAL)
    web.polish(10)


def mend_worst(web: Web, budget: int, shape_goal: float, size_goal: float) -> None:
    for turn in range(MAX_ROUNDS):
        mended = web.mend(web.badness(shape_goal, size_goal, PATIENCE), budget // 3 + 1)
        budget -= mended
        if not mended or budget <= 0:
            break
        web.refresh_sizes()
        if turn % 4 == 3:
            web.polish(3)
