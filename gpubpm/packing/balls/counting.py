"""The size, and the automatic refinement, that give a solid a number of nodes."""

import warnings
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...errors import MeshWarning
from ...geometry.space.body import Body
from ...mesh import Mesh
from ...sizing.sources import SizeLike, least_with
from ...sizing.surface.refinement import Refinement, budget_steps
from ..planning import COUNT_TOLERANCE, COUNT_TRIALS, WHOLE_TRIALS_UP_TO, warn_of_missed_count
from ..state import Options
from ..timing import Clock
from .estimate import estimate_of
from .field import check_rough_count
from .method import fill, seed
from .planning import Plan, Sizing, plan_for, size_for, sizing_for

POWERS = (0.7, 3.5)  # the count falls with the cube of the size, and more slowly where features set it
COARSEST = 2.0  # times the size that would spend the budget evenly: rules that need a larger one are given up
ESTIMATES = 5
SLOW_FROM, SLOW_TOLERANCE = 5000, 0.045  # nodes: a third trial of so many is not worth a count that is nearer


class Budgeted(NamedTuple):
    plan: Plan
    given_up: list[str]
    trial: Mesh | None  # the plan's mesh, if it was made whole
    warnings: list[warnings.WarningMessage]  # of making the plan and that mesh


class _Search:
    """Estimates of the count at one set of rules, which cost a tenth of a mesh."""

    def __init__(self, backend: Backend, body: Body, asked: SizeLike | None, rules: Refinement, size: float) -> None:
        self.backend = backend
        self.body = body
        self.asked = asked  # the user's own rules, if any
        self.rules = rules
        self.power = 1.5
        self._estimate_at(size)

    def _estimate_at(self, size: float) -> None:
        self.size = max(size, self.rules.min_size)
        self.sizing = sizing_for(self.backend, self.body, least_with(self.size, self.asked), self.rules)
        self.count = estimate_of(self.backend, self.sizing).total

    def step(self, ratio: float) -> None:
        """Towards a count that is so many times the present one."""
        size, count = self.size, self.count
        self._estimate_at(size * ratio ** (-1 / self.power))
        if abs(change := np.log(size / self.size)) > 0.05:
            self.power = float(np.clip(np.log(self.count / count) / change, *POWERS))


def sizing_for_count(
    backend: Backend, body: Body, nodes: int, asked: SizeLike | None, rules: Refinement
) -> tuple[Sizing, list[str]]:
    """By estimates alone. Returns what was given up too."""
    search, given_up = _estimated(backend, body, nodes, asked, rules)
    return search.sizing, given_up


def _estimated(
    backend: Backend, body: Body, nodes: int, asked: SizeLike | None, rules: Refinement
) -> tuple[_Search, list[str]]:
    check_rough_count(nodes)
    even = size_for(body, nodes)
    body = body.fine_enough_for(even)
    for leaner, given_up in budget_steps(rules):  # noqa: B007
        search = _Search(backend, body, asked, leaner, COARSEST * even)
        if search.count <= nodes:
            break
    for _ in range(ESTIMATES):
        if abs(search.count / nodes - 1) < SLOW_TOLERANCE or search.size > body.sheet.extent:
            break
        search.step(nodes / search.count)
    return search, given_up


def plan_for_count(
    backend: Backend, body: Body, nodes: int, asked: SizeLike | None, rules: Refinement, options: Options
) -> Budgeted:
    search, given_up = _estimated(backend, body, nodes, asked, rules)
    best, nearest = None, np.inf
    for trial in range(COUNT_TRIALS):
        budgeted, count = _trial(backend, search.sizing, options, given_up, nodes <= WHOLE_TRIALS_UP_TO)
        if abs(count - nodes) < abs(nearest - nodes):
            best, nearest = budgeted, count
        tolerance = SLOW_TOLERANCE if trial and nodes >= SLOW_FROM else COUNT_TOLERANCE
        is_stuck = search.size > body.sheet.extent if count > nodes else search.size <= rules.min_size
        if abs(nearest / nodes - 1) <= tolerance or is_stuck:
            break
        search.step(nodes / count)
    assert best is not None
    if nodes < SLOW_FROM or abs(nearest / nodes - 1) > SLOW_TOLERANCE:
        warn_of_missed_count(nearest, nodes)
    return best


def _trial(
    backend: Backend, sizing: Sizing, options: Options, given_up: list[str], whole: bool
) -> tuple[Budgeted, int]:
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", MeshWarning)
        clock = Clock()
        with clock.stage("sizing"):
            plan = plan_for(backend, sizing, options)
        with clock.stage("seeding"):
            state = seed(backend, plan, options, clock)
        mesh = fill(state, clock) if whole else None
    return Budgeted(plan, given_up, mesh, said), state.population if mesh is None else len(mesh.points)
