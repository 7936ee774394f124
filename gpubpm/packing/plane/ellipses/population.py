"""Split and collapse edges until the plane mesh has the lengths, and the count, that the metric asks for."""

import numpy as np

from ....backends.bundles import Limits
from ..plane_mesh import PlaneMesh

SPARSE, CROWDED = 5.45, 6.5  # overlap ratios at which a bubble's edges are 9% too long, or 8% too short
PERFECT = 6  # the overlap ratio in a crystal
CHANCE, MOST_CHANCE = 0.03, 0.3  # that such a bubble acts in a round: more would overshoot
ORDER = 1.0  # a flip towards six triangles at each bubble may cost this much distortion
LONG, SHORT, SHORTEST = 1.5, 0.62, 0.5  # lengths at which edges change, once overlap ratios do the fine work
NEVER = 1e30  # a length at which no edge is split

MOST_RESIZES = 200  # rounds; each halves some of the longest edges
FEW_CHANGES = 0.01  # of the triangles: a round with fewer is the last
ALLOWED_SURPLUS = 1.1  # of triangles, while long edges are split and before short ones have gone
STIFFNESS = 3  # how hard a surplus of triangles pushes back, on a limit or on a chance
ROUNDS_BY_OVERLAP, MOST_SHIFT = 4, 0.3  # a surplus shifts both overlap ratios, by at most this
FOLLOWING, SETTLING, FLIPS = 2, 3, 2  # sweeps after a change of population and after flips; rounds of flips

COUNT_TOLERANCE, TRIANGLE_TOLERANCE = 0.01, 1.5  # as a share, and in triangles: an edit changes one or two
MOST_COUNT_ROUNDS, FIRST_MARGIN, MARGIN_STEP = 40, 0.3, 0.04  # the overlap ratios that act close in on six
COLLAPSING_ROUNDS = 4


def _surplus(plane_mesh: PlaneMesh, wanted: float) -> float:
    return plane_mesh.living_cells().shape[0] / wanted - 1


def resize_by_length(plane_mesh: PlaneMesh, wanted: float) -> None:
    """`wanted`: the number of triangles, as below."""
    plane_mesh.refresh_sizes()
    plane_mesh.flip(FLIPS)
    for turn in range(MOST_RESIZES):
        # Where the metric turns faster than edges can follow, splitting would never end: a surplus raises the bar.
        excess = max(1, plane_mesh.living_cells().shape[0] / wanted / ALLOWED_SURPLUS)
        changed = plane_mesh.resize(Limits(Limits().longest * excess**STIFFNESS))
        plane_mesh.refresh_sizes()
        plane_mesh.flip(1)
        if turn % 2:
            plane_mesh.polish(1)
        if changed < FEW_CHANGES * wanted:
            break


def resize_by_overlap(plane_mesh: PlaneMesh, wanted: float) -> None:
    for _ in range(ROUNDS_BY_OVERLAP):
        surplus = _surplus(plane_mesh, wanted)
        shift = float(np.clip(STIFFNESS * surplus, -MOST_SHIFT, MOST_SHIFT))
        plane_mesh.resize(
            Limits(LONG * max(1, 1 + surplus) ** STIFFNESS, SHORT, SPARSE - shift, CROWDED - shift, CHANCE)
        )
        plane_mesh.polish(FOLLOWING)
        plane_mesh.flip(FLIPS, ORDER)
        plane_mesh.polish(SETTLING)


def meet_count(plane_mesh: PlaneMesh, wanted: float) -> None:
    """Insert at sparse bubbles, or delete crowded ones."""
    for turn in range(MOST_COUNT_ROUNDS):
        surplus = _surplus(plane_mesh, wanted)
        if abs(surplus) < max(COUNT_TOLERANCE, TRIANGLE_TOLERANCE / wanted):
            break
        margin = FIRST_MARGIN - MARGIN_STEP * turn
        chance = min(STIFFNESS * abs(surplus), MOST_CHANCE)
        if surplus > 0:
            plane_mesh.resize(Limits(NEVER, SHORTEST, crowded=PERFECT + max(margin, 0), chance=chance))
        else:  # at a kink, edges stay short across it, and collapsing them would undo each insertion
            plane_mesh.resize(
                Limits(LONG, SHORTEST * (turn < COLLAPSING_ROUNDS), sparse=PERFECT - margin, chance=chance)
            )
        plane_mesh.polish(FOLLOWING)
        plane_mesh.flip(1)
