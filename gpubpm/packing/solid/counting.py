"""The size, and the automatic refinement, that a solid's nodes are spent on."""

import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...backends import Backend
from ...errors import LOG, MeshWarning
from ...geometry.space.body import Body
from ...sizing.sources import SizeLike, least_with
from ...sizing.surface.refinement import Refinement, budget_steps, within_allowance
from ..counts import (
    COUNT_TOLERANCE,
    COUNT_TRIALS,
    WHOLE_TRIALS_UP_TO,
    Candidate,
    nearest_in_count,
    warn_of_missed_count,
)
from ..method import TrialMesh, repeat_warnings, trial_mesh
from ..options import Options
from . import method
from .estimate import estimate_of
from .field import check_rough_count
from .planning import SolidPlan, plan_for, size_for, sizing_for, with_rules

POWERS = (0.7, 3.5)  # the count falls with the cube of the size, and more slowly where features set it
COARSEST = 2.0  # times the size that would spend the budget evenly: rules that need a larger one are given up
ESTIMATES = 5  # before the first trial: each costs a tenth of one
NARROWEST = 0.002  # of the size: between two that are nearer, the count jumps
TRIALS_OF_FEW = 16  # a small mesh's count moves in steps, and its trials are quick
SLOW_FROM = 5000  # nodes: a third trial of so many is not worth a count that is nearer
SLOW_TOLERANCE = 0.045  # than this


class Budgeted(NamedTuple):
    plan: SolidPlan
    given_up: list[str]
    trial: TrialMesh | None = None


def plan_for_size(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement, options: Options) -> Budgeted:
    """With leaner rules, if features would cost many times the nodes that the size asks for."""
    sizing = sizing_for(backend, body, size, rules)
    estimate = estimate_of(backend, sizing)
    leaner, given_up = within_allowance(rules, estimate.nodes, sizing.target)
    if given_up:
        sizing = with_rules(backend, sizing, leaner)
        estimate = estimate_of(backend, sizing)
    LOG.info("estimate: %s", estimate)
    return Budgeted(plan_for(backend, sizing, options), given_up)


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


def plan_by_estimates(
    backend: Backend, body: Body, nodes: int, asked: SizeLike | None, rules: Refinement, options: Options
) -> Budgeted:
    """As `plan_for_count`, with no trial mesh."""
    search, given_up = _estimated(backend, body, nodes, asked, rules)
    return Budgeted(plan_for(backend, search.sizing, options), given_up)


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
    best = nearest_in_count(_candidates(search, nodes, options, is_lean=bool(given_up)), nodes)
    repeat_warnings(best.plan.warnings)
    if nodes < SLOW_FROM or abs(best.trial.nodes / nodes - 1) > SLOW_TOLERANCE:
        warn_of_missed_count(best.trial.nodes, nodes)
    return Budgeted(best.plan.plan, given_up, best.trial)


class _QuietPlan(NamedTuple):
    plan: SolidPlan
    warnings: Sequence[warnings.WarningMessage]


def _candidates(search: _Search, nodes: int, options: Options, is_lean: bool) -> Iterator[Candidate[_QuietPlan]]:
    tried = list[tuple[float, int]]()
    for _ in range(TRIALS_OF_FEW if nodes < SLOW_FROM else COUNT_TRIALS):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", MeshWarning)
            plan = plan_for(search.backend, search.sizing, options)
        trial = trial_mesh(method, search.backend, plan, options, nodes <= WHOLE_TRIALS_UP_TO)
        is_slow = nodes >= SLOW_FROM and (is_lean or len(tried) > 0)
        yield Candidate(_QuietPlan(plan, said), trial, SLOW_TOLERANCE if is_slow else COUNT_TOLERANCE)

        if trial.nodes > nodes:
            is_stuck = search.size > search.body.surface.extent
        else:
            is_stuck = search.size <= search.rules.min_size
        if is_stuck:
            return
        tried.append((search.size, trial.nodes))
        search.correct(tried, nodes)
