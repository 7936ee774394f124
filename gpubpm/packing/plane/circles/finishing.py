"""Finishing: springs and flips on the plane mesh, then local repairs around the worst triangles."""

from dataclasses import replace

import numpy as np

from ....backends.bundles import Limits, Weights
from ....sizing.field import SizeField
from ..boundary import forced_size_error
from ..plane_mesh import PlaneMesh
from ..remeshing import Schedule, remesh_worst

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
MOST_TIDYING, TIDY_UP_TO = 200, 40_000  # repairs, and active bubbles: among more, they would not show in the mean
BUBBLES_PER_TIDYING = 10  # about one in ten lies beside a defect
LAST_SHARE, NARROWS_SHARE = 0.25, 0.5  # of the budget again, for the last passes and for the narrows
SETTLING, FOLLOWING, BALANCING = 6, 4, 8  # sweeps: a move spreads one ring in each, and has faded after about six
FIRST_FLIPS, LATER_FLIPS = 3, 2  # rounds: a flip that loses its claim wins in the next
MOST_RESIZES = 4  # rounds; each halves an edge


def size_goal_for(field: SizeField) -> float:
    """Holding the inside nearer its size than short sides hold the outline would cost shape, and gain nothing."""
    return float(np.clip(forced_size_error(field), SIZE_GOAL, LOOSEST_SIZE_GOAL))


def finish(plane_mesh: PlaneMesh) -> None:
    finish_to(plane_mesh, size_goal_for(plane_mesh.work.field))


def finish_to(plane_mesh: PlaneMesh, size_goal: float, parts: int = 1) -> None:
    """The plane mesh is one of so many parts, which share a mesh's budget for tidying."""
    plane_mesh.weights = Weights(size_onset=Weights().size_onset + size_goal - SIZE_GOAL)
    plane_mesh.polish(SETTLING)
    plane_mesh.flip(FIRST_FLIPS)
    for _ in range(MOST_RESIZES):
        if not plane_mesh.resize(Limits()):
            break
        plane_mesh.flip(LATER_FLIPS)
        plane_mesh.polish(FOLLOWING)
    plane_mesh.polish(SETTLING)
    active = plane_mesh.count - plane_mesh.first_active
    budget = int(REPAIRS + REPAIRS_PER_BUBBLE * active)
    if parts * active < TIDY_UP_TO:
        remesh_worst(plane_mesh, min(active // BUBBLES_PER_TIDYING, MOST_TIDYING), UNTIDY, size_goal, TIDYING)
    remesh_worst(plane_mesh, budget, SHAPE_GOAL, size_goal)
    plane_mesh.polish(BALANCING, balance=BALANCE)
    left = int(LAST_SHARE * budget)
    for _ in range(LAST_PASSES):
        spent = remesh_worst(plane_mesh, left, SHAPE_GOAL, size_goal - FIELD_MARGIN, LAST)
        left -= spent
        if not spent or left <= 0:
            break
        plane_mesh.refresh_sizes()  # a repair moves bubbles, but leaves them the sizes of their old places
    # In a narrows, only smaller triangles can be better ones.
    plane_mesh.weights = replace(plane_mesh.weights, size_penalty=0.0)
    remesh_worst(plane_mesh, int(NARROWS_SHARE * budget), STUBBORN, np.inf, Schedule(sweeps=0))
