"""From what the user asks for to the reference surface that is packed. A node count takes trial meshes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend, Choose
from ...errors import InputError
from ...geometry.space.body import Body
from ...geometry.space.corners import with_stated_corners
from ...geometry.space.defeaturing import defeatured
from ...geometry.space.input_surface import InputSurface
from ...limits import check_node_count
from ...sizing.field import CELL_AREA
from ...sizing.sources import SizeLike, holds_only_rules, least_with
from ...sizing.surface.cones import Cones
from ...sizing.surface.features import features_of
from ...sizing.surface.reference_surface import reference_surface_for, sizes_at_nodes
from ...sizing.surface.refinement import Refinement
from ...sizing.target_size import TargetSize
from ..counts import COUNT_TOLERANCE, COUNT_TRIALS, Candidate, nearest_in_count, warn_of_missed_count
from ..method import trial_mesh
from ..options import Options
from . import method
from .method import SurfacePlan
from .thin_walls import Thickness, thin_walls, wall_cones

DEFAULT_NODES = 4000  # as in the plane
ESTIMATES = 4  # reference surfaces, which are cheaper than trial meshes
FEWEST_ACROSS = 12  # details are judged by a size that spans the body in no fewer edges
LAYER = 0.06  # of the size
LONG_RIDGE = 3.0  # sizes: on a surface, shorter ridges cost more quality as creases than they save
WALL_CLEARANCE = 3.0  # times a wall's thickness
LEAST_POWER = 0.5  # the count falls with the square of the size, and more slowly where features set it


class SurveyedBody(NamedTuple):
    """A body as it will be meshed, and where its walls are thin."""

    body: Body
    walls: Thickness


def size_for(body: Body, nodes: float) -> float:
    return float(np.sqrt(body.surface.area / (2 * CELL_AREA * nodes)))


def typical_size(body: Body, size: SizeLike | None, default: float, rules: Refinement) -> float:
    """Of the user's size on the faces."""
    if size is None or holds_only_rules(size):
        return default
    sizes = rules.bind(size, body).at(body.surface.points)
    return min(float(np.median(sizes)), body.surface.extent / FEWEST_ACROSS)


def plan_for_size(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement) -> SurfacePlan:
    default = max(size_for(body, DEFAULT_NODES), rules.min_size)
    target = rules.bind(default if size is None else size, body)
    body, walls = survey(backend, body, target, rules)
    features = features_of(backend, body, target, rules, wall_cones(walls, target, rules))
    return SurfacePlan(body, reference_surface_for(backend, body.surface, target, features, rules))


def survey(backend: Backend, body: Body, target: TargetSize, rules: Refinement) -> SurveyedBody:
    at_nodes = target.at(body.surface.points)
    if target.opaque and np.isinf(at_nodes).all():
        raise InputError("the size must be finite, but it is infinite all over the surface")
    check_node_count(body.surface.area / max(float(at_nodes.max()), 1e-150) ** 2)
    body = body.fine_enough_for(float(at_nodes.min()))
    at_nodes = sizes_at_nodes(body.surface, target)
    ridge_sizes = at_nodes if rules.fills else LONG_RIDGE * at_nodes
    body = replace(body, surface=body.geometry.features(body.surface, ridge_sizes))
    walls = thin_walls(backend, body, target, at_nodes, rules)
    if target.turn is None:  # one who asks for so many edges to a turn wants them on small fillets too
        body = defeatured(body, rules.sliver * _clearance_on_triangles(backend, body.surface, at_nodes, walls))
    return SurveyedBody(with_stated_corners(body), walls)


def _clearance_on_triangles(backend: Backend, surface: InputSurface, at_nodes: Array, walls: Thickness) -> Array:
    """The length beside which a face is judged to be a sliver: the size, or less on a thin wall."""
    from scipy.spatial import cKDTree

    centres = surface.points[surface.triangles].mean(axis=1)
    sizes = np.minimum(at_nodes[surface.triangles].min(axis=1), surface.extent / FEWEST_ACROSS)
    clearance = Cones(walls.points, WALL_CLEARANCE * walls.thickness, 1.0).at(backend, centres, sizes)
    # The rim of a layer lies many times its thickness from the nearest ray.
    in_layers = np.flatnonzero(walls.thickness < LAYER * walls.target)
    distance, nearest = cKDTree(walls.points[in_layers]).query(centres)
    rows = np.flatnonzero(distance < sizes / 2)
    clearance[rows] = np.minimum(clearance[rows], WALL_CLEARANCE * walls.thickness[in_layers[nearest[rows]]])
    return clearance


def plan_for_count(
    backend: Backend,
    body: Body,
    nodes: int,
    asked: SizeLike | None,
    rules: Refinement,
    options: Options,
    choose: Choose,
) -> Candidate[SurfacePlan]:
    """`asked`: the user's own rules, if any."""

    def candidates() -> Iterator[Candidate[SurfacePlan]]:
        size = size_for(body, nodes)
        trusts_estimates = True
        for done in range(ESTIMATES + COUNT_TRIALS):
            plan = plan_for_size(backend, body, least_with(max(size, rules.min_size), asked), rules)
            count = plan.reference.node_estimate()
            trusts_estimates &= done < ESTIMATES and abs(count / nodes - 1) >= COUNT_TOLERANCE
            if not trusts_estimates:
                trial = trial_mesh(method, choose(count), plan, options)
                yield Candidate(plan, trial)
                count = trial.nodes
                if count > nodes and size > body.surface.extent:
                    return
            power = max(2 * (size_for(body, count) / size) ** 2, LEAST_POWER)
            size *= (count / nodes) ** (1 / power)

    check_node_count(nodes)
    best = nearest_in_count(candidates(), nodes)
    warn_of_missed_count(best.trial.nodes, nodes)
    return best
