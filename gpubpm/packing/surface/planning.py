"""From what the user asks for to the guide that is packed. A node count takes trial meshes."""

import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import InputError, MeshWarning
from ...geometry.space.body import Body
from ...geometry.space.defeaturing import defeatured
from ...geometry.space.sheet import CREASE_ANGLE, Sheet, with_ridges
from ...limits import check_node_count
from ...sizing.field import CELL_AREA
from ...sizing.sources import SizeLike, Wanted, holds_only_rules, least_with
from ...sizing.surface.cones import Cones
from ...sizing.surface.features import features_of
from ...sizing.surface.guide import Guide, guide_for, sizes_at_nodes
from ...sizing.surface.refinement import Refinement
from ...sizing.surface.wish import bind_to_surface
from ..healing import healed
from ..planning import COUNT_TOLERANCE, COUNT_TRIALS, DEFAULT_NODES, Choose, warn_of_missed_count
from ..state import Options
from ..timing import Clock
from .method import cover, seed
from .walls import Thickness, thin_walls, wall_cones

ESTIMATES = 4  # guides, which are cheaper than trial meshes
FEWEST_ACROSS = 12  # details are judged by a size that spans the body in no fewer edges
LAYER = 0.06  # of the size
LONG_RIDGE = 3.0  # sizes: on a surface, shorter ridges cost more quality as creases than they save
WALL_ROOM = 3.0  # times a wall's thickness
LEAST_POWER = 0.5  # the count falls with the square of the size, and more slowly where features set it


class Plan(NamedTuple):
    body: Body
    guide: Guide


class Survey(NamedTuple):
    """A body as it will be meshed, and where its walls are thin."""

    body: Body
    walls: Thickness


def size_for(body: Body, nodes: float) -> float:
    return float(np.sqrt(body.sheet.area / (2 * CELL_AREA * nodes)))


def typical_size(body: Body, size: SizeLike | None, default: float, rules: Refinement) -> float:
    """Of the user's size on the faces."""
    if size is None or holds_only_rules(size):
        return default
    sizes = bind_to_surface(size, body, rules).at(body.sheet.points)
    return min(float(np.median(sizes)), body.sheet.extent / FEWEST_ACROSS)


def plan_for(
    body: Body, size: SizeLike | None, nodes: int | None, rules: Refinement, options: Options, choose: Choose
) -> Plan:
    backend = choose(0)
    with backend.active():
        typical = typical_size(body, size, size_for(body, nodes or DEFAULT_NODES), rules)
        body = healed(backend, body, typical, must_close=False)
        if nodes is None:
            return plan_for_size(backend, body, size, rules)
        return plan_for_count(backend, body, nodes, size, rules, options, choose)


def plan_for_size(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement) -> Plan:
    default = max(size_for(body, DEFAULT_NODES), rules.min_size)
    wanted = bind_to_surface(default if size is None else size, body, rules)
    body, walls = survey(backend, body, wanted, rules)
    features = features_of(backend, body, wanted, rules, wall_cones(walls, wanted, rules))
    return Plan(body, guide_for(backend, body.sheet, wanted, features, rules))


def survey(backend: Backend, body: Body, wanted: Wanted, rules: Refinement) -> Survey:
    at_nodes = wanted.at(body.sheet.points)
    if wanted.opaque and np.isinf(at_nodes).all():
        raise InputError("the size must be finite, but it is infinite all over the surface")
    check_node_count(body.sheet.area / max(float(at_nodes.max()), 1e-150) ** 2)
    body = body.fine_enough_for(float(at_nodes.min()))
    at_nodes = sizes_at_nodes(body.sheet, wanted)
    if body.exact is None and body.crease_angle <= CREASE_ANGLE:
        body = replace(body, sheet=with_ridges(body.sheet, at_nodes if rules.fills else LONG_RIDGE * at_nodes))
    walls = thin_walls(backend, body, wanted, at_nodes, rules)
    if wanted.turn is None:  # one who asks for so many edges to a turn wants them on small fillets too
        body = defeatured(body, rules.sliver * _room_on_triangles(backend, body.sheet, at_nodes, walls))
    return Survey(body, walls)


def _room_on_triangles(backend: Backend, sheet: Sheet, at_nodes: Array, walls: Thickness) -> Array:
    """The length beside which a face is judged to be a sliver: the size, or less on a thin wall."""
    from scipy.spatial import cKDTree

    centres = sheet.points[sheet.triangles].mean(axis=1)
    sizes = np.minimum(at_nodes[sheet.triangles].min(axis=1), sheet.extent / FEWEST_ACROSS)
    room = Cones(walls.points, WALL_ROOM * walls.thickness, 1.0).at(backend, centres, sizes)
    # The rim of a layer lies many times its thickness from the nearest ray.
    in_layers = np.flatnonzero(walls.thickness < LAYER * walls.wanted)
    distance, nearest = cKDTree(walls.points[in_layers]).query(centres)
    rows = np.flatnonzero(distance < sizes / 2)
    room[rows] = np.minimum(room[rows], WALL_ROOM * walls.thickness[in_layers[nearest[rows]]])
    return room


def plan_for_count(
    backend: Backend,
    body: Body,
    nodes: int,
    asked: SizeLike | None,
    rules: Refinement,
    options: Options,
    choose: Choose,
) -> Plan:
    """`asked`: the user's own rules, if any."""
    check_node_count(nodes)
    size, tried = size_for(body, nodes), list[tuple[float, float, Plan]]()
    for trial in range(ESTIMATES + COUNT_TRIALS):
        plan = plan_for_size(backend, body, least_with(max(size, rules.min_size), asked), rules)
        count = plan.guide.node_estimate()
        if tried or trial >= ESTIMATES or abs(count / nodes - 1) < COUNT_TOLERANCE:
            count = _trial_count(plan, options, choose)
            tried.append((abs(count - nodes), count, plan))
            if abs(count - nodes) <= COUNT_TOLERANCE * nodes or (count > nodes and size > body.sheet.extent):
                break
        size *= (count / nodes) ** (1 / max(2 * (size_for(body, count) / size) ** 2, LEAST_POWER))
    _, count, plan = min(tried, key=lambda found: found[0])
    warn_of_missed_count(count, nodes)
    return plan


def _trial_count(plan: Plan, options: Options, choose: Choose) -> int:
    backend = choose(plan.guide.node_estimate())
    with backend.active(), warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        return len(cover(seed(backend, *plan, options), Clock()).points)
