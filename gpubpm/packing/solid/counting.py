"""The size, and the automatic refinement, that give a solid a number of nodes."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...errors import LOG, MeshWarning
from ...geometry.space.body import Body
from ...mesh import Mesh
from ...sizing.sources import SizeLike, least_with
from ...sizing.surface.refinement import Refinement, budget_steps
from ..plane.planning import COUNT_TOLERANCE, COUNT_TRIALS, WHOLE_TRIALS_UP_TO, warn_of_missed_count
from ..state import Options
from ..timing import Clock
from .estimate import estimate_of
from .field import check_rough_count
from .method import fill, seed
from .planning import Sizing, SolidPlan, plan_for, size_for, sizing_for

POWERS = (0.7, 3.5)  # the count falls with the cube of the size, and more slowly where features set it
COARSEST = 2.0  # times the size that would spend the budget evenly: rules that need a larger one are given up
ESTIMATES = 5
NARROWEST = 0.002  # of the size
TRIALS_OF_FEW = 16
SLOW_FROM, SLOW_TOLERANCE = 5000, 0.045  # nodes: a third trial of so many is not worth a count that is nearer


class Budgeted(NamedTuple):
    plan: SolidPlan
    given_up: list[str]
    trial: Mesh | None = None  # the plan's mesh, if it was made whole
    trial_warnings: Sequence[warnings.WarningMessage] = ()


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
        self.estimate = estimate_of(self.backend, self.sizing)
        self.count = self.estimate.total

    def step(self, ratio: float) -> None:
        """Towards a count that is so many times the present one."""
        size = self.size
        count = self.count
        self._estimate_at(size * ratio ** (-1 / self.power))
        change = np.log(size / self.size)
        if abs(change) > 0.05:
            self.power = float(np.clip(np.log(self.count / count) / change, *POWERS))

    def correct(self, trials: list[tuple[float, int]], nodes: int) -> None:
        """From the sizes and true counts so far: between the two that straddle the count, or on from the last."""
        over = min((each for each in trials if each[1] > nodes), key=lambda each: each[1], default=None)
        under = max((each for each in trials if each[1] < nodes), key=lambda each: each[1], default=None)
        if over is None or under is None:
            self.step(nodes / trials[-1][1])
            return
        share = np.log(over[1] / nodes) / np.log(over[1] / under[1])
        size = over[0] * (under[0] / over[0]) ** share
        if any(abs(size / tried - 1) < NARROWEST for tried, _ in trials):  # the count jumps there, so look beside it
            size *= 1 + NARROWEST * len(trials) * (-1) ** len(trials)
        self._estimate_at(size)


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
        if abs(search.count / nodes - 1) < SLOW_TOLERANCE or search.size > body.surface.extent:
            break
        search.step(nodes / search.count)
    return search, given_up


def plan_for_count(
    backend: Backend, body: Body, nodes: int, asked: SizeLike | None, rules: Refinement, options: Options
) -> Budgeted:
    """`asked`: the user's own rules, if any."""
    search, given_up = _estimated(backend, body, nodes, asked, rules)
    LOG.info("estimate: %s", search.estimate)
    trials: list[_Trial] = []
    for done in range(TRIALS_OF_FEW if nodes < SLOW_FROM else COUNT_TRIALS):
        trials.append(_trial(backend, search, options, whole=nodes <= WHOLE_TRIALS_UP_TO))
        best = min(trials, key=lambda trial: abs(trial.nodes - nodes))
        tolerance = SLOW_TOLERANCE if nodes >= SLOW_FROM and (done or given_up) else COUNT_TOLERANCE
        is_stuck = search.size > body.surface.extent if trials[-1].nodes > nodes else search.size <= rules.min_size
        if abs(best.nodes / nodes - 1) <= tolerance or is_stuck:
            break
        search.correct([(trial.size, trial.nodes) for trial in trials], nodes)

    repeat(best.plan_warnings)
    if nodes < SLOW_FROM or abs(best.nodes / nodes - 1) > SLOW_TOLERANCE:
        warn_of_missed_count(best.nodes, nodes)
    return Budgeted(best.plan, given_up, best.mesh, best.mesh_warnings)


def repeat(said: Sequence[warnings.WarningMessage]) -> None:
    for each in said:
        warnings.warn(each.message, stacklevel=2)


class _Trial(NamedTuple):
    size: float
    nodes: int
    plan: SolidPlan
    plan_warnings: list[warnings.WarningMessage]
    mesh: Mesh | None
    mesh_warnings: list[warnings.WarningMessage]


def _trial(backend: Backend, search: _Search, options: Options, whole: bool) -> _Trial:
    clock = Clock()
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", MeshWarning)
        with clock.stage("sizing"):
            plan = plan_for(backend, search.sizing, options)
        of_plan = len(said)
        with clock.stage("seeding"):
            state = seed(backend, plan, options, clock)
        mesh = fill(state, clock) if whole else None
    count = state.population if mesh is None else len(mesh.points)
    return _Trial(search.size, count, plan, said[:of_plan], mesh, said[of_plan:])
