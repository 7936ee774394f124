"""From what the user asks for to the bubbles on a solid's faces, and the size inside."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...backends import Backend
from ...errors import InputError
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...geometry.space.triangles import area_vectors, points_over
from ...sizing.sources import SizeLike, Wanted
from ...sizing.surface.features import Cones
from ...sizing.surface.wish import bind_to_surface, region_caps
from ..state import Options
from ..surface import method as surface
from ..surface.planning import plan_for_wanted
from ..surface.trees import check_not_crossing
from ..timing import Clock
from .field import BCC_DENSITY, Field, check_rough_count, surveyed
from .hull import Hull
from .probes import Probes

WALL_SIZE, WALL_FLOOR = 1.5, 0.2  # the size in a thin wall: times its thickness; at least this share of the wanted one
PARALLEL = -0.9  # the cosine between the normals of a wall's two sides
MOST_RAYS = 300_000
DEFAULT_NODES = 10_000  # a solid needs more than the plane does


class Plan(NamedTuple):
    body: Body
    field: Field


def volume_of(body: Body) -> float:
    sheet = body.sheet
    arms = sheet.points[sheet.triangles[:, 0]] - sheet.points.mean(axis=0)
    return float((dot(area_vectors(sheet.points, sheet.triangles), arms) @ (body.sides[sheet.patch, 1] < 0)) / 3)


def size_for(body: Body, nodes: float) -> float:
    """That fills the volume and covers the faces with about so many."""
    roots = np.roots([-nodes, body.sheet.area / 1.5, 0, BCC_DENSITY * volume_of(body)])
    return float(roots.real.max())


def rough_count(body: Body, size: SizeLike | None, grade: float) -> float:
    """By the size at the input's nodes alone."""
    if size is None:
        return DEFAULT_NODES
    sizes = bind_to_surface(size, body, grade).at(body.sheet.points)
    return float(BCC_DENSITY * volume_of(body) / sizes.max() ** 3)


def check_fillable(backend: Backend, body: Body) -> None:
    if body.exact is None and not body.tolerance:
        check_not_crossing(backend, body.sheet)
    if not volume_of(body) > 0:
        raise InputError("the solid has no volume")


def plan_for_size(backend: Backend, body: Body, size: SizeLike | None, grade: float, options: Options) -> Plan:
    size = size_for(body, DEFAULT_NODES) if size is None else size
    wanted = bind_to_surface(size, body, grade)
    if wanted.constant is not None:
        check_rough_count(BCC_DENSITY * volume_of(body) / wanted.constant**3)
    body, guide = plan_for_wanted(
        body, wanted, grade, lambda finer, sizes: _thin_walls(backend, finer, wanted, sizes, grade)
    )
    covered = surface.cover(surface.seed(backend, body, guide, Options(options.seed)), Clock())
    frame = Frame.of(body.sheet.points)
    hull = Hull.of(covered, frame)
    probes = Probes(backend, hull.xyz, hull.triangles, body.sides[hull.patch])
    return Plan(body, surveyed(frame, wanted, region_caps(size, body), probes, hull, grade))


def _thin_walls(backend: Backend, body: Body, wanted: Wanted, at_nodes: Array, grade: float) -> Cones:
    """By rays from points all over the faces, into each region that they bound."""
    sheet, frame = body.sheet, Frame.of(body.sheet.points)
    sides, largest = body.sides[sheet.patch], min(float(at_nodes.max()), sheet.extent)
    spacing = max(min(float(np.median(at_nodes)), sheet.extent / 8), np.sqrt(sheet.area / MOST_RAYS))
    probes = Probes(backend, frame.unit(sheet.points), sheet.triangles, sides)
    points, triangle = points_over(sheet.points, sheet.triangles, spacing)
    points += 0.02 * (sheet.points[sheet.triangles[triangle]].mean(axis=1) - points)  # off the edges
    row, before = np.nonzero(sides[triangle] >= 0)
    points, ways = points[row], probes.normals[triangle[row]] * (2 * before - 1)[:, None]
    hit, distance = probes.hits(frame.unit(points), ways, 1e-6, largest / WALL_SIZE / frame.scale)
    rows = np.flatnonzero((hit >= 0) & (-np.abs(dot(probes.normals[hit], ways)) < PARALLEL))
    points = points[rows]
    size = np.minimum(wanted.at(points), sheet.extent) if len(rows) else np.zeros(0)
    needed = np.maximum(WALL_SIZE * frame.scale * distance[rows], WALL_FLOOR * size)
    return Cones(points[needed < size], needed[needed < size], grade)
