"""A user's size, bound to a body."""

import numbers
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from ...arrays import Array, as_points, norm
from ...errors import InputError, held_by, listing, positive
from ...geometry.space.body import Body
from ...geometry.space.triangles import area_vectors, points_along, points_over
from ..grid import Grid
from ..metric import Metric
from ..sources import Curvature, Distance, Minimum, OnMesh, Size, SizeLike, TargetSize, Walls, least_of, plain, uniform
from .refinement import Refinement

MOST_SAMPLES = 200_000  # of what a distance is measured to


def bind_to_surface(size: SizeLike, body: Body, rules: Refinement) -> TargetSize:
    bounds = [_near_region(body, name, value, rules.grade) for name, value in body.region_sizes.items()]
    target = least_of([_bound(size, body, rules.grade), *bounds])
    if target.constant is not None and target.constant < rules.min_size:
        raise InputError(f"the least size, {rules.min_size:g}, is over the size, {target.constant:g}")
    if target.constant is not None or not rules.min_size:
        return target
    return replace(target, at=lambda points: np.maximum(target.at(points), rules.min_size), formulas=None)


def region_caps(size: SizeLike, body: Body) -> Array:
    """The most that the size may be inside each region. Of a size that has been bound."""
    caps = np.array([body.region_sizes.get(name, np.inf) for name in body.regions])
    if isinstance(size, Minimum | list | tuple):
        return np.min([region_caps(part, body) for part in (size.parts if isinstance(size, Minimum) else size)], axis=0)
    if isinstance(size, Mapping) and len(body.regions) > 1:
        return np.minimum(caps, np.array([size.get(name, np.inf) for name in body.regions], float))
    return caps


def _bound(size: SizeLike, body: Body, grade: float) -> TargetSize:
    if isinstance(size, Minimum | list | tuple):
        parts = size.parts if isinstance(size, Minimum) else Minimum(*size).parts
        return least_of([_bound(part, body, grade) for part in parts])
    if isinstance(size, Mapping):
        return _by_region(size, body, grade)
    if isinstance(size, Curvature):
        return uniform(np.inf, size.turn)
    if isinstance(size, Walls):
        return replace(uniform(np.inf), through_wall=size.cells)
    if isinstance(size, Grid) and size.dimension == 3:
        return size.bound_to_box(body.surface.points)
    if isinstance(size, Distance):
        return _distance(size, body)
    if isinstance(size, OnMesh) and size.dimension == 3:
        return size.bound_to(None)
    if isinstance(size, Metric | np.ndarray):
        raise InputError("solids and surfaces cannot be meshed to a metric yet; give a size")
    if isinstance(size, Size):
        raise InputError(f"a {type(size).__name__} is a size in the plane, and does not apply to a solid or a surface")
    return plain(size, 3)


def _by_region(sizes: Mapping[str, SizeLike], body: Body, grade: float) -> TargetSize:
    unknown = [name for name in sizes if name not in body.regions]
    if unknown:
        raise InputError(f"there is no region {unknown[0]!r}; the regions are {listing(body.regions)}")
    missing = [name for name in body.regions if name not in sizes and name not in body.region_sizes]
    if missing:
        raise InputError(f"no size is given for the regions {listing(missing)}")
    if len(body.regions) == 1 and sizes:
        return _bound(sizes[body.regions[0]], body, grade)
    if not all(isinstance(size, numbers.Real) for size in sizes.values()):
        raise InputError("in a solid of several regions, the size of each must be a number")
    parts = [_near_region(body, name, positive(size, "the size"), grade) for name, size in sizes.items()]
    return least_of([uniform(np.inf), *parts])


def _near_region(body: Body, name: str, size: float, grade: float) -> TargetSize:
    if len(body.regions) == 1:
        return uniform(size)
    return _near_faces(
        body, body.surface.group[(body.sides == body.regions.index(name)).any(axis=1)], size, grade, np.inf
    )


def _distance(size: Distance, body: Body) -> TargetSize:
    if isinstance(size.to, str):
        return _near_faces(body, held_by(body.tags, size.to), size.size, size.growth, size.largest)
    path = as_points(size.to, "the target of a distance", 3)
    spacing = max(size.size / 4, float(np.abs(np.diff(path, axis=0)).sum()) / MOST_SAMPLES)
    samples = points_along(path[:-1], path[1:], spacing)[0] if len(path) > 1 else path
    return _near(samples, 0.0, size.size, size.growth, size.largest)


def _near_faces(body: Body, groups: Array, size: float, growth: float, largest: float) -> TargetSize:
    points = body.surface.points
    triangles = body.triangles_of(groups)
    spacing = max(size, float(np.sqrt(norm(area_vectors(points, triangles)).sum() / MOST_SAMPLES)))
    return _near(points_over(points, triangles, spacing)[0], 0.7 * spacing, size, growth, largest)


def _near(samples: Array, cover: float, size: float, growth: float, largest: float) -> TargetSize:
    """No point of the target is further than `cover` from a sample."""
    from scipy.spatial import cKDTree

    tree = cKDTree(samples, compact_nodes=False)

    def at(points: Array) -> Array:
        distance = np.sqrt(np.maximum(tree.query(points, eps=0.02)[0] ** 2 - cover**2, 0))
        return np.minimum(size + growth * distance, largest)

    return TargetSize(at, hints=samples if cover == 0 else samples[:0])
