"""From what the user asks for to the guide that is packed. A node count takes trial meshes."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, MeshWarning
from ...geometry.space.body import Body
from ...limits import check_node_count
from ...sizing.field import CELL_AREA
from ...sizing.sources import SizeLike, Wanted
from ...sizing.surface.features import Cones
from ...sizing.surface.guide import Guide, guide_for
from ...sizing.surface.wish import bind_to_surface
from ..planning import COUNT_TOLERANCE, COUNT_TRIALS, DEFAULT_NODES, Choose, warn_of_missed_count
from ..state import Options
from ..timing import Clock
from .method import cover, seed
from .trees import check_not_crossing

ESTIMATES = 4  # guides, which are cheaper than trial meshes
LEAST_POWER = 0.5  # the count falls with the square of the size, and more slowly where features set it


class Plan(NamedTuple):
    body: Body
    guide: Guide


def _size_for(body: Body, nodes: float) -> float:
    return float(np.sqrt(body.sheet.area / (2 * CELL_AREA * nodes)))


def plan_for(
    body: Body, size: SizeLike | None, nodes: int | None, grade: float, options: Options, choose: Choose
) -> Plan:
    if body.exact is None and not body.tolerance:
        backend = choose(0)
        with backend.active():
            check_not_crossing(backend, body.sheet)
    return plan_for_size(body, size, grade) if nodes is None else plan_for_count(body, nodes, grade, options, choose)


def plan_for_size(body: Body, size: SizeLike | None, grade: float) -> Plan:
    wanted = bind_to_surface(_size_for(body, DEFAULT_NODES) if size is None else size, body, grade)
    return plan_for_wanted(body, wanted, grade)


def plan_for_wanted(
    body: Body, wanted: Wanted, grade: float, more: Callable[[Body, Array], Cones] | None = None
) -> Plan:
    """`more` gives further places of a small size, from the sizes at the body's nodes."""
    at_nodes = wanted.at(body.sheet.points)
    if wanted.opaque and np.isinf(at_nodes).all():
        raise InputError("the size must be finite, but it is infinite all over the surface")
    check_node_count(body.sheet.area / at_nodes.max() ** 2)
    body = body.fine_enough_for(float(at_nodes.min()))
    return Plan(body, guide_for(body, wanted, grade, more and more(body, at_nodes)))


def plan_for_count(body: Body, nodes: int, grade: float, options: Options, choose: Choose) -> Plan:
    check_node_count(nodes)
    size, tried = _size_for(body, nodes), list[tuple[float, float, Plan]]()
    for trial in range(ESTIMATES + COUNT_TRIALS):
        plan = plan_for_size(body, size, grade)
        body, count = plan.body, plan.guide.node_estimate()
        if tried or trial >= ESTIMATES or abs(count / nodes - 1) < COUNT_TOLERANCE:
            count = _trial_count(plan, options, choose)
            tried.append((abs(count - nodes), count, plan))
            if abs(count - nodes) <= COUNT_TOLERANCE * nodes or (count > nodes and size > body.sheet.extent):
                break
        size *= (count / nodes) ** (1 / max(2 * (_size_for(body, count) / size) ** 2, LEAST_POWER))
    _, count, plan = min(tried, key=lambda found: found[0])
    warn_of_missed_count(count, nodes)
    return plan


def _trial_count(plan: Plan, options: Options, choose: Choose) -> int:
    backend = choose(plan.guide.node_estimate())
    with backend.active(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        return len(cover(seed(backend, *plan, options), Clock()).points)
