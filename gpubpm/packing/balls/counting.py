"""The size that gives a solid a number of nodes."""

import warnings

import numpy as np

from ...backends import Backend
from ...errors import MeshWarning
from ...geometry.space.body import Body
from ..planning import COUNT_TOLERANCE, COUNT_TRIALS, WHOLE_TRIALS_UP_TO, warn_of_missed_count
from ..state import Options
from ..timing import Clock
from .field import check_rough_count
from .method import fill, seed
from .planning import Plan, plan_for_size, size_for

POWERS = (1.0, 3.5)  # the count falls with the cube of the size, and more slowly where features set it


def plan_for_count(backend: Backend, body: Body, nodes: int, grade: float, options: Options) -> Plan:
    check_rough_count(nodes)
    size, power, tried = size_for(body, nodes), 2.7, list[tuple[int, float, Plan]]()
    for _ in range(COUNT_TRIALS):
        plan = plan_for_size(backend, body, size, grade, options)
        body, count = plan.body, _trial_count(backend, plan, options, nodes <= WHOLE_TRIALS_UP_TO)
        if tried and abs(step := np.log(tried[-1][1] / size)) > 0.05:
            power = float(np.clip(np.log(count / tried[-1][0]) / step, *POWERS))
        tried.append((count, size, plan))
        if abs(count - nodes) <= COUNT_TOLERANCE * nodes or (count > nodes and size > body.sheet.extent):
            break
        size *= (count / nodes) ** (1 / power)
    count, _, plan = min(tried, key=lambda found: abs(found[0] - nodes))
    warn_of_missed_count(count, nodes)
    return plan


def _trial_count(backend: Backend, plan: Plan, options: Options, whole: bool) -> int:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        state = seed(backend, plan, options, Clock())
        return len(fill(state, Clock()).points) if whole else state.population
