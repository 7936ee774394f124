"""Samples inside the domain, and the triangles that join them to the outline's."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...geometry import OUTSIDE
from ...geometry.plane.delaunay import triangulate
from ...geometry.plane.tips import Blunted
from ...nearest import NearestPoints
from ..field import SizeField
from .bounds import kept_floor
from .quadtree import Quadtree
from .refining import refined
from .target import Sampled, TargetSampler


class Points(NamedTuple):
    sampled: Sampled
    xy: Array  # the outline's, and then the interior's
    sizes: Array  # that are target there


def sample_interior(sampler: TargetSampler, sampled: Sampled, hints: Array) -> Points:
    tree = Quadtree(sampled, sampler)
    steep = np.zeros((0, 2))
    steep_sizes = np.zeros(0)
    if sampler.target.constant is None:
        steep, steep_sizes = tree.resolve(hints)
    else:
        tree.refine()
    near_steep = _cones(steep, steep_sizes, sampler.grade)
    if len(steep):  # a thin band can cross the outline between two of its samples
        tree.surround(steep, steep_sizes)
        lowered = replace(sampled, target=np.minimum(sampled.target, near_steep(sampled.outline.points)))
        sampled = refined(lowered, sampler.lowered(near_steep))
    floor = kept_floor(sampled, sampler.domain.kept)
    raised = floor > sampled.target
    if raised.any():
        tree.surround(sampled.outline.points[raised], floor[raised], raised=True)
    xy = np.r_[sampled.outline.points, tree.centres[tree.clear]]
    return Points(sampled, xy, np.minimum(np.r_[sampled.target, tree.target[tree.clear]], near_steep(xy)))


def background(sampler: TargetSampler, shape: Blunted, points: Points) -> SizeField:
    """A field of the sizes as they are target, in float64."""
    xy = points.xy
    outline = points.sampled.outline
    cells, labels, _ = triangulate(xy, outline.segments, shape.sides[outline.owner])
    cells = cells[labels != OUTSIDE]
    used = np.bincount(cells.ravel(), minlength=len(xy)) > 0
    if not used[: len(outline.points)].all():
        raise InputError(f"the fixed point {sampler.place(xy[used.argmin()])} lies too close to a curve")
    cells = (np.cumsum(used, dtype=np.int32) - 1)[cells]
    return SizeField(sampler.domain, shape, sampler.normalisation, outline, xy[used], cells, points.sizes[used])


def _cones(sources: Array, sizes: Array, grade: float) -> Callable[[Array], Array]:
    """The size that the nearest source allows."""
    tree = NearestPoints(sources)

    def at(points: Array) -> Array:
        distance, near = tree.to(points)
        return np.r_[sizes, np.inf][near] + grade * distance

    return at
