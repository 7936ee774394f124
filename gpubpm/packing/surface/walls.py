"""The thickness of a solid's walls, by rays from points all over its faces, and the size that it asks for."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...backends import Backend
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...geometry.space.triangles import points_over, thinned
from ...sizing.sources import Wanted
from ...sizing.surface.cones import Cones
from ...sizing.surface.refinement import Refinement, Rule
from ..balls.probes import Probes

PARALLEL = 0.9  # the least cosine between a wall's two sides
MOST_RAYS, RAY_SPACING = 300_000, 0.65  # the second in sizes
ASKED_FLOOR = 0.02  # of the size, for `Walls`: a wedge is thinner than any size near its edge
FINER_PASSES = 3


class Thickness(NamedTuple):
    """Places where a wall is thin."""

    points: Array  # (k, 3)
    thickness: Array
    wanted: Array  # the user's size there


def thin_walls(backend: Backend, body: Body, wanted: Wanted, at_nodes: Array, rules: Refinement) -> Thickness:
    """Where rays meet the far side of a region within the reach of the rules, or of the user's `Walls`."""
    sheet = body.sheet
    per_thickness = 1 / wanted.through_wall if wanted.through_wall else rules.wall_size
    if not per_thickness:
        return Thickness(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
    frame = Frame.of(sheet.points)
    sides = body.sides[sheet.patch]
    probes = Probes(backend, frame.unit(sheet.points), sheet.triangles, sides)
    reach = min(float(at_nodes.max()), sheet.extent) / per_thickness
    closest = float(np.sqrt(sheet.area / MOST_RAYS))
    spacing = max(min(float(np.median(at_nodes)), sheet.extent / 8) * RAY_SPACING, closest)
    # Where the user's size is far larger, so are the sizes that the rule for walls can ask for.
    least = np.minimum(at_nodes[sheet.triangles].min(axis=1), sheet.extent / 8)
    coarsening = 1.0 if wanted.through_wall else 2 ** np.floor(np.log2(np.maximum(least * RAY_SPACING / spacing, 1)))
    coarsening = np.broadcast_to(coarsening, len(least))
    centres = sheet.points[sheet.triangles].mean(axis=1)

    for _ in range(FINER_PASSES):  # the rays must lie about as close as the sizes that they find
        spacings = spacing * coarsening
        points, triangle = points_over(sheet.points, sheet.triangles, spacings)
        points += 0.02 * (centres[triangle] - points)  # off the edges
        kept = thinned(points, spacings[triangle] / 2, sheet.patch[triangle])
        row, is_before = np.nonzero(sides[triangle[kept]] >= 0)
        points = points[kept[row]]
        ways = probes.normals[triangle[kept[row]]] * (2 * is_before - 1)[:, None]
        hit, distance = probes.hits(frame.unit(points), ways, 1e-9, reach / frame.scale)
        is_wall = (hit >= 0) & (np.abs(dot(probes.normals[hit], ways)) > PARALLEL)
        points, thickness = points[is_wall], frame.scale * distance[is_wall].astype(float)
        if not wanted.through_wall or not len(points) or spacing <= max(per_thickness * thickness.min(), closest):
            break
        spacing = max(per_thickness * thickness.min(), closest)
    size = np.minimum(wanted.at(points), sheet.extent) if len(points) else np.zeros(0)
    return Thickness(points, thickness, size)


def wall_cones(walls: Thickness, wanted: Wanted, rules: Refinement) -> Cones:
    if wanted.through_wall:
        needed = np.maximum(walls.thickness / wanted.through_wall, ASKED_FLOOR * walls.wanted)
    else:
        needed = np.maximum(rules.wall_size * walls.thickness, rules.wall_floor * walls.wanted)
        needed[walls.thickness < rules.thinnest_wall * walls.wanted] = np.inf
    needed = np.maximum(needed, rules.min_size)
    is_finer = needed < walls.wanted
    return Cones(walls.points[is_finer], needed[is_finer], rules.feature_grade, Rule.WALLS)
