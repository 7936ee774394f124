"""From what the user asks for to the bubbles on a solid's faces, and the size inside."""

from typing import NamedTuple

import numpy as np

from ...arrays import norm
from ...backends import GPU_PAYS_FROM, Backend
from ...backends.recovery import can_recover
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.extras import BODY
from ...geometry.space.triangles import area_vectors
from ...sizing.sources import SizeLike, region_caps
from ...sizing.surface.cones import Cones
from ...sizing.surface.features import Features, features_of
from ...sizing.surface.reference_surface import reference_surface_for
from ...sizing.surface.refinement import Refinement
from ...sizing.target_size import TargetSize
from ..bvh import crossing_triangles
from ..healing import FEW_CROSSINGS
from ..method import pack
from ..options import Options
from ..probes import Probes
from ..surface import method as surface_method
from ..surface.close_sheets import close_patches
from ..surface.planning import survey
from ..surface.thin_walls import Thickness, wall_cones
from ..timing import Clock
from .boundary_mesh import BoundaryMesh
from .facing import THIN
from .field import BCC_DENSITY, SolidSizeField, check_rough_count, surveyed
from .held_faces import with_held_faces
from .held_sizes import with_held_sizes
from .layers.growing import with_layers
from .layers.stacks import WallLayers
from .matching import matched
from .picked_faces import finer_sizes

# Faces that were picked are refined so often at most, until the faces have so many times their nodes, and so many more.
MOST_REFINEMENTS = 4
MOST_GROWTH = 4
SPARE_NODES = 20_000
IN_AIR = 14.0  # nodes in the air round a body, for each square of the size on its faces
DEFAULT_NODES = 10_000  # a solid needs more than the plane does


class Sizing(NamedTuple):
    """All that is known of the sizes before any bubble is placed."""

    body: Body
    size: SizeLike
    target: TargetSize
    walls: Thickness
    features: Features
    rules: Refinement


class SolidPlan(NamedTuple):
    body: Body
    field: SolidSizeField  # of the core, if there are layers
    layers: WallLayers | None = None


def size_for(body: Body, nodes: float) -> float:
    """That fills the volume and covers the faces with about so many."""
    if body.extras.far_field:
        return float(
            np.sqrt(IN_AIR * norm(area_vectors(body.surface.points, body.triangles_of(body.tags[BODY]))).sum() / nodes)
        )
    roots = np.roots([-nodes, 0, body.surface.area / 1.5, BCC_DENSITY * max(body.volume, 0)])
    return float(roots.real.max())


def rough_count(body: Body, size: SizeLike | None, rules: Refinement) -> float:
    """By the size at the input's nodes alone."""
    if size is None:
        return DEFAULT_NODES
    return _nodes_at(body, float(rules.bind(size, body).at(body.surface.points).max()))


def _nodes_at(body: Body, size: float) -> float:
    return BCC_DENSITY * body.volume / size / size / size  # the cube of an absurd size would be zero


def sizing_for(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement) -> Sizing:
    backend = backend.for_small_work
    size = max(size_for(body, DEFAULT_NODES), rules.min_size) if size is None else size
    target = rules.bind(size, body)
    if target.constant is not None:
        check_rough_count(_nodes_at(body, target.constant))
    body, walls = survey(backend, body, target, rules)
    features = features_of(backend, body, target, rules, wall_cones(walls, target, rules))
    return Sizing(body, size, target, walls, with_held_sizes(features, body, target), rules)


def with_rules(backend: Backend, sizing: Sizing, rules: Refinement) -> Sizing:
    """For rules that differ only in their floors."""
    walls = wall_cones(sizing.walls, sizing.target, rules)
    features = features_of(backend.for_small_work, sizing.body, sizing.target, rules, walls, sizing.features.gaps)
    return sizing._replace(features=with_held_sizes(features, sizing.body, sizing.target), rules=rules)


def plan_for(backend: Backend, sizing: Sizing, options: Options) -> SolidPlan:
    body, size, target, _, features, rules = sizing
    backend, boundary = _covered(backend, sizing, options)
    budget = MOST_GROWTH * len(boundary.xyz) + SPARE_NODES
    for _round in range(MOST_REFINEMENTS):
        finer = finer_sizes(body, boundary, target, rules, budget - len(boundary.xyz))
        if finer is None:
            break
        features = features._replace(fine=Cones.joined([features.fine, finer], features.fine.grade))
        backend, boundary = _covered(backend, sizing._replace(features=features), options)
    if body.extras.held_tags or len(body.extras.fixed):
        boundary = with_held_faces(backend, body, boundary)
    layers = None
    if rules.layers:
        boundary, layers = with_layers(backend, body, boundary, rules.layers)
    probes = Probes(backend, boundary.xyz, boundary.triangles, body.sides[boundary.patch])
    normalisation = Normalisation.of(body.surface.points)
    field = surveyed(normalisation, target, region_caps(size, body), probes, boundary, features.fine, rules)
    return SolidPlan(body, field, layers)


def _covered(backend: Backend, sizing: Sizing, options: Options) -> tuple[Backend, BoundaryMesh]:
    """The triangles on the faces, and the backend that suits so many."""
    body, _, target, _, features, rules = sizing
    surface = body.surface
    normalisation = Normalisation.of(surface.points)
    reference = reference_surface_for(backend.for_small_work, surface, target, features, rules)
    # Crystals grow on the faces ring by ring, and each ring waits for the last.
    if reference.node_estimate() < GPU_PAYS_FROM:
        backend = backend.for_small_work
    may_cross = is_close = np.zeros(len(surface.group), bool)
    if rules.thinnest_wall and can_recover():
        may_cross = is_close = close_patches(
            backend,
            surface,
            THIN * np.maximum(reference.sizes[: len(surface.points), 0], rules.wall_floor * reference.target),
        )
    if (
        not body.geometry.has_true_faces
        and len(crossing_triangles(backend, surface.points, surface.triangles)) > FEW_CROSSINGS
    ):
        may_cross = np.ones(len(surface.group), bool)
    # The bubbles on a thin layer or under wall layers are held still, so they must lie well from the start.
    effort = surface_method.FINE if is_close.any() or rules.layers else surface_method.ROUGH
    surface_plan = surface_method.SurfacePlan(body, reference, effort, may_cross)
    seeded = surface_method.seed(backend, surface_plan, Options(options.seed, finish=bool(rules.layers)), Clock())
    covered = pack(surface_method, seeded, Clock())
    boundary = BoundaryMesh.of(covered, normalisation)
    return backend, matched(backend, body, boundary) if is_close.any() else boundary
