"""The sizes that periodic and kept faces ask of the bubbles near them."""

import numpy as np

from ...arrays import Array
from ...geometry.motion import Motion
from ...geometry.space.body import Body
from ...geometry.space.triangles import points_over
from ...sizing.surface.cones import Cones
from ...sizing.surface.features import Features
from ...sizing.target_size import TargetSize
from .held_faces import mean_edge_lengths

SMALLER = 0.9  # of the size that is there anyway: a cone that asks for more is left out
REACH = 2.0  # sizes: a cone further from a periodic face matters little on it


def with_held_sizes(features: Features, body: Body, target: TargetSize) -> Features:
    """Each periodic face takes the lesser size of the two, and a kept face sets that of its own edges."""
    fine = features.fine
    if body.extras.kept:
        fine = Cones.joined([fine, _of_kept_faces(body, target, fine.grade)], fine.grade)
    for source, copy, motion, _ in body.extras.periods:
        images = [_images(body, source, motion, target, fine), _images(body, copy, motion.inverse(), target, fine)]
        fine = Cones.joined([fine, *images], fine.grade)
    return features._replace(fine=fine)


def _of_kept_faces(body: Body, target: TargetSize, grade: float) -> Cones:
    surface = body.surface
    triangles = surface.triangles[np.isin(surface.patch, body.patches_of(*body.extras.kept))]
    nodes = np.unique(triangles)
    return _where_smaller(surface.points[nodes], mean_edge_lengths(surface.points, triangles)[nodes], target, grade)


def _images(body: Body, tag: str, motion: Motion, target: TargetSize, fine: Cones) -> Cones:
    """Of the target's sizes on a face, and of the cones near it."""
    from scipy.spatial import cKDTree

    surface = body.surface
    triangles = body.triangles_of(body.tags[tag])
    spacing = np.minimum(target.at(surface.points), surface.extent)[triangles].min(axis=1)
    points, under = points_over(surface.points, triangles, spacing)
    distances, nearest = cKDTree(points).query(fine.points)
    is_near = distances < REACH * spacing[under[nearest]]
    sizes = np.r_[target.at(points), fine.sizes[is_near]]
    return _where_smaller(motion(np.r_[points, fine.points[is_near]]), sizes, target, fine.grade)


def _where_smaller(points: Array, sizes: Array, target: TargetSize, grade: float) -> Cones:
    is_smaller = sizes < SMALLER * target.at(points)
    return Cones(points[is_smaller], sizes[is_smaller], grade)
