"""Refine the faces that a user picked until their triangles have their areas, as a load on one depends on that."""

import numpy as np

from ...arrays import Array, norm
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.triangles import area_vectors, points_over, side_lengths
from ...sizing.surface.cones import Cones
from ...sizing.surface.refinement import Refinement
from ...sizing.target_size import TargetSize
from .boundary_mesh import BoundaryMesh

AREA_ERROR = 0.02
AIM = 0.012  # the error that a new size aims at, if it falls with the square of the size
LEAST_FACTOR = 0.4  # on a size, in one round
FLOOR = 0.02  # of the size that was asked for


def finer_sizes(body: Body, boundary: BoundaryMesh, target: TargetSize, rules: Refinement, room: int) -> Cones | None:
    """None if every picked tag has its area, or may get no finer. `room`: about the most nodes to add."""
    if not body.picked_tags:
        return None
    surface = body.surface
    points = Normalisation.of(surface.points).world(boundary.xyz)
    count = len(surface.group)
    true = np.bincount(surface.patch, norm(area_vectors(surface.points, surface.triangles)), count)
    found = np.bincount(boundary.patch, norm(area_vectors(points, boundary.triangles)), count)
    errors = np.zeros(count)
    for name in body.picked_tags:
        patches = body.patches_of(name)
        errors[patches] = np.maximum(errors[patches], abs(found[patches].sum() / true[patches].sum() - 1))
    rows = np.flatnonzero(errors[boundary.patch] > AREA_ERROR)
    triangles = boundary.triangles[rows]
    factors = np.maximum(np.sqrt(AIM / errors[boundary.patch[rows]]), LEAST_FACTOR)
    lengths = side_lengths(points, triangles).max(axis=1, initial=0)
    floor = _floor(points[triangles].mean(axis=1), surface.extent, target, rules)
    sizes = np.maximum(factors * lengths, floor)
    is_finer = sizes < 0.9 * lengths
    added = (lengths[is_finer] / sizes[is_finer]) ** 2 / 2
    if not is_finer.any() or added.sum() > room:
        return None
    places, under = points_over(points, triangles[is_finer], sizes[is_finer])
    return Cones(places, sizes[is_finer][under], rules.feature_grade)


def _floor(points: Array, extent: float, target: TargetSize, rules: Refinement) -> Array:
    return np.maximum(FLOOR * np.minimum(target.at(points), extent), rules.min_size) if len(points) else points[:, 0]
