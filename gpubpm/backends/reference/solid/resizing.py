"""Bring a mesh to its metric: each bubble offers to split its longest edge, or to go into its nearest neighbour."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, norm
from ...constants import (
    COLLAPSE_TRIES,
    FIXED,
    FLATTEST,
    FLATTEST_SPLIT,
    FREE,
    INVALID,
    LARGEST_CAVITY,
    LONG_ANYWAY,
    LONG_BY_COLLAPSE,
    MOST_ADDED,
    ON_CREASE,
    PASSABLE_COLLAPSE,
    PICKING_NOISE,
    PLAN_COUNT,
    SHORT_BY_SPLIT,
)  # fmt: skip
from ..rows import Arguments, uniform
from ..surface.bvh import closest_points_on
from .edits import classification_of_edge, may_leave_constraints, ring_of
from .energy import Apex, cone_energies, corners_of, snapped
from .frames import Gauge
from .plans import Cavity, nodes_of


class _Figures(NamedTuple):
    worst: float  # plain energies
    old_worst: float
    stretches: Array  # from the apex

    @classmethod
    def of(cls, plan: Cavity, apex: Apex) -> "_Figures":
        a = plan.a
        bases = plan.bases()
        around = np.array([nodes_of(a, base) for base in bases], int).ravel()
        worst = cone_energies(a, bases, apex).max() if bases else INVALID
        return cls(float(worst), float(a.energy[plan.cells].max()), apex.gauge.stretches(a, apex.at, around))

    @property
    def is_too_flat(self) -> bool:
        return self.worst >= min(FLATTEST_SPLIT * self.old_worst, FLATTEST / 100)


def _neighbours(a: Arguments, v: int) -> tuple[Array, Array, Array]:
    """With their stretches, plain and with noise."""
    others = np.setdiff1d(a.cells[np.array(corners_of(a, v)) // 4], v)
    stretches = Gauge.of(a, v).stretches(a, a.xyz[v], others)
    return others, stretches, stretches * (1 + PICKING_NOISE * uniform(others + 31 * v, a.salt))


def _classification_for_split(a: Arguments, constraints: list[int], v: int, u: int) -> int:
    plain = classification_of_edge(a, constraints, v, u)
    if plain != FIXED or ((a.classification[[v, u]] == FIXED) & (a.hint[[v, u]] >= 0)).all():
        return plain
    patches = a.constraints.ravel()[constraints]
    items = np.flatnonzero(a.bvh_owner >= a.patches)
    middle = np.broadcast_to(a.xyz[[v, u]].mean(axis=0), (len(items), 3))
    distances = closest_points_on(a, items, middle).distance
    reach = norm(a.xyz[u] - a.xyz[v]) * (ON_CREASE if np.ptp(patches) else ON_CREASE**3)
    if distances.min(initial=np.inf) < reach:
        return int(a.bvh_owner[items[distances.argmin()]])
    return FIXED if np.ptp(patches) else int(patches[0])


def _plan_split(a: Arguments, row: int, v: int) -> None:
    others, stretches, scores = _neighbours(a, v)
    scores *= (others > v) & (stretches > a.longest)
    u = int(others[scores.argmax()])
    found = ring_of(a, v, u, MOST_ADDED) if scores.any() else None
    if found is None:
        return
    plan, constraints = found
    edge = a.xyz[u] - a.xyz[v]
    share = np.clip(1 / (1 + np.sqrt(Gauge.of(a, v).measure(edge) / Gauge.of(a, u).measure(edge))), 0.2, 0.8)
    classification = _classification_for_split(a, constraints, v, u) if constraints else FREE
    middle = a.xyz[v] + share * edge
    apex = snapped(a, Apex(middle, classification, -1, Gauge.of(a, v, u)), np.zeros(3), float(norm(edge)) / 2)
    if classification != FREE and apex.hint < 0:
        return
    if _Figures.of(plan, apex).is_too_flat:
        apex = apex._replace(at=middle)
    made = _Figures.of(plan, apex)
    if not made.is_too_flat and (scores.max() > LONG_ANYWAY or made.stretches.min() > SHORT_BY_SPLIT):
        plan.write(row, apex, scores.max())


def _plan_collapse(a: Arguments, row: int, v: int) -> None:
    cells = [c // 4 for c in corners_of(a, v)]
    if a.classification[v] < FREE or len(cells) > LARGEST_CAVITY:
        return
    others, stretches, scores = _neighbours(a, v)
    short = np.flatnonzero(stretches < a.shortest)
    for k in short[np.argsort(scores[short])][:COLLAPSE_TRIES]:
        u = int(others[k])
        if a.classification[v] >= 0 and not may_leave_constraints(a, v, u):
            continue
        plan = Cavity(a, cells, u, (v, v))
        apex = Apex.of(a, u)
        made = _Figures.of(plan, apex)
        urgency = max(a.shortest / (2 * scores[k]), 1)
        if made.worst >= INVALID or made.worst > max(made.old_worst, min(PASSABLE_COLLAPSE * urgency, FLATTEST)):
            continue
        if made.stretches.max() <= LONG_BY_COLLAPSE * a.longest * urgency and plan.has_sound_constraints(apex):
            plan.write(row, apex, 1 / scores[k])
            return


def plan_resizing(i: Array, a: Arguments) -> None:
    a.plans[:, PLAN_COUNT] = a.flags[:] = 0
    for row, v in enumerate(a.rows.tolist()):
        (_plan_split if a.splits else _plan_collapse)(a, row, v)
