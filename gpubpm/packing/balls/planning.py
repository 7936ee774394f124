"""From what the user asks for to the bubbles on a solid's faces, and the size inside."""

from typing import NamedTuple

import numpy as np

from ...backends import GPU_PAYS_FROM, Backend
from ...backends.recovery import can_recover
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...sizing.sources import SizeLike, Wanted
from ...sizing.surface.features import Features, features_of
from ...sizing.surface.guide import guide_for
from ...sizing.surface.refinement import Refinement
from ...sizing.surface.wish import bind_to_surface, region_caps
from ..healing import FEW_CROSSINGS
from ..state import Options
from ..surface import method as surface
from ..surface.close_sheets import close_patches
from ..surface.planning import survey
from ..surface.trees import crossing_triangles
from ..surface.walls import Thickness, wall_cones
from ..timing import Clock
from .facing import THIN
from .field import BCC_DENSITY, Field, check_rough_count, surveyed
from .hull import Hull
from .matching import matched
from .probes import Probes

DEFAULT_NODES = 10_000  # a solid needs more than the plane does


class Sizing(NamedTuple):
    """All that is known of the sizes before any bubble is placed."""

    body: Body
    size: SizeLike
    wanted: Wanted
    walls: Thickness
    features: Features
    rules: Refinement


class Plan(NamedTuple):
    body: Body
    field: Field


def size_for(body: Body, nodes: float) -> float:
    """That fills the volume and covers the faces with about so many."""
    roots = np.roots([-nodes, body.sheet.area / 1.5, 0, BCC_DENSITY * max(body.volume, 0)])
    return float(roots.real.max())


def rough_count(body: Body, size: SizeLike | None, rules: Refinement) -> float:
    """By the size at the input's nodes alone."""
    if size is None:
        return DEFAULT_NODES
    return _nodes_at(body, float(bind_to_surface(size, body, rules).at(body.sheet.points).max()))


def _nodes_at(body: Body, size: float) -> float:
    return BCC_DENSITY * body.volume / size / size / size  # the cube of an absurd size would be zero


def sizing_for(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement) -> Sizing:
    backend = backend.for_small_work
    size = max(size_for(body, DEFAULT_NODES), rules.min_size) if size is None else size
    wanted = bind_to_surface(size, body, rules)
    if wanted.constant is not None:
        check_rough_count(_nodes_at(body, wanted.constant))
    body, walls = survey(backend, body, wanted, rules)
    features = features_of(backend, body, wanted, rules, wall_cones(walls, wanted, rules))
    return Sizing(body, size, wanted, walls, features, rules)


def with_rules(backend: Backend, sizing: Sizing, rules: Refinement) -> Sizing:
    """For rules that differ only in their floors."""
    walls = wall_cones(sizing.walls, sizing.wanted, rules)
    features = features_of(backend.for_small_work, sizing.body, sizing.wanted, rules, walls, sizing.features.gaps)
    return sizing._replace(features=features, rules=rules)


def plan_for(backend: Backend, sizing: Sizing, options: Options) -> Plan:
    body, size, wanted, _, features, rules = sizing
    sheet = body.sheet
    frame = Frame.of(sheet.points)
    guide = guide_for(backend.for_small_work, sheet, wanted, features, rules)
    if (
        guide.node_estimate() < GPU_PAYS_FROM
    ):  # crystals grow on the faces ring by ring, and each ring waits for the last
        backend = backend.for_small_work
    may_cross = is_close = np.zeros(len(sheet.group), bool)
    if rules.thinnest_wall and can_recover():
        may_cross = is_close = close_patches(
            backend, sheet, THIN * np.maximum(guide.sizes[: len(sheet.points), 0], rules.wall_floor * guide.wanted)
        )
    if body.exact is None and len(crossing_triangles(backend, sheet.points, sheet.triangles)) > FEW_CROSSINGS:
        may_cross = np.ones(len(sheet.group), bool)
    # The bubbles on a thin layer are held still, so they must lie well from the start.
    seeded = surface.seed(backend, body, guide, Options(options.seed, finish=False), is_rough=not is_close.any())
    covered = surface.cover(seeded, Clock(), may_cross=may_cross)
    hull = Hull.of(covered, frame)
    if is_close.any():
        hull = matched(backend, body, hull)
    probes = Probes(backend, hull.xyz, hull.triangles, body.sides[hull.patch])
    return Plan(body, surveyed(frame, wanted, region_caps(size, body), probes, hull, features.fine, rules))
