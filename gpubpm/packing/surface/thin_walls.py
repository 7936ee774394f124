"""The thickness of a solid's walls, by rays from points all over its faces, and the size that it asks for."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot
from ...backends import Backend
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.triangles import points_over, thinned
from ...sizing.surface.cones import Cones
from ...sizing.surface.refinement import Refinement, Rule
from ...sizing.target_size import TargetSize
from ..probes import Probes

PARALLEL = 0.9  # the least cosine between a wall's two sides
MOST_RAYS = 300_000  # they take about a second
RAY_SPACING = 0.65  # sizes: no wall as wide as a cell slips between
ASKED_FLOOR = 0.02  # of the size, for `Walls`: a wedge is thinner than any size near its edge
FINER_PASSES = 3


class Thickness(NamedTuple):
    """Places where a wall is thin."""

    points: Array  # (k, 3)
    thickness: Array
    target: Array  # the user's size there


def thin_walls(backend: Backend, body: Body, target: TargetSize, at_nodes: Array, rules: Refinement) -> Thickness:
    """Where rays meet the far side of a region within the reach of the rules, or of the user's `Walls`."""
    surface = body.surface
    per_thickness = 1 / target.through_wall if target.through_wall else rules.wall_size
    if not per_thickness:
        return Thickness(np.zeros((0, 3)), np.zeros(0), np.zeros(0))
    normalisation = Normalisation.of(surface.points)
    sides = body.sides[surface.patch]
    probes = Probes(backend, normalisation.unit(surface.points), surface.triangles, sides)
    reach = min(float(at_nodes.max()), surface.extent) / per_thickness
    closest = float(np.sqrt(surface.area / MOST_RAYS))
    spacing = max(min(float(np.median(at_nodes)), surface.extent / 8) * RAY_SPACING, closest)
    # Where the user's size is far larger, so are the sizes that the rule for walls can ask for.
    least = np.minimum(at_nodes[surface.triangles].min(axis=1), surface.extent / 8)
    coarsening = 1.0 if target.through_wall else 2 ** np.floor(np.log2(np.maximum(least * RAY_SPACING / spacing, 1)))
    coarsening = np.broadcast_to(coarsening, len(least))
    centres = surface.points[surface.triangles].mean(axis=1)

    for _ in range(FINER_PASSES):  # the rays must lie about as close as the sizes that they find
        spacings = spacing * coarsening
        points, triangle = points_over(surface.points, surface.triangles, spacings)
        points += 0.02 * (centres[triangle] - points)  # off the edges
        kept = thinned(points, spacings[triangle] / 2, surface.patch[triangle])
        row, is_before = np.nonzero(sides[triangle[kept]] >= 0)
        points = points[kept[row]]
        directions = probes.normals[triangle[kept[row]]] * (2 * is_before - 1)[:, None]
        hit, distance = probes.hits(normalisation.unit(points), directions, 1e-9, reach / normalisation.scale)
        is_wall = (hit >= 0) & (np.abs(dot(probes.normals[hit], directions)) > PARALLEL)
        points = points[is_wall]
        thickness = normalisation.scale * distance[is_wall].astype(float)
        if not target.through_wall or not len(points) or spacing <= max(per_thickness * thickness.min(), closest):
            break
        spacing = max(per_thickness * thickness.min(), closest)
    size = np.minimum(target.at(points), surface.extent) if len(points) else np.zeros(0)
    return Thickness(points, thickness, size)


def wall_cones(walls: Thickness, target: TargetSize, rules: Refinement) -> Cones:
    if target.through_wall:
        needed = np.maximum(walls.thickness / target.through_wall, ASKED_FLOOR * walls.target)
    else:
        needed = np.maximum(rules.wall_size * walls.thickness, rules.wall_floor * walls.target)
        needed[walls.thickness < rules.thinnest_wall * walls.target] = np.inf
    needed = np.maximum(needed, rules.min_size)
    is_finer = needed < walls.target
    return Cones(walls.points[is_finer], needed[is_finer], rules.feature_grade, Rule.WALLS)
