"""Sizes in space that grow with the distance from faces, lines or points, which are sampled."""

import numpy as np

from ..arrays import Array, norm
from ..geometry.space.body import Body
from ..geometry.space.triangles import area_vectors, points_over
from .target_size import TargetSize

MOST_SAMPLES = 200_000  # of what a distance is measured to: a k-d tree of more takes over a second


def near_faces(body: Body, groups: Array, size: float, growth: float, largest: float) -> TargetSize:
    points = body.surface.points
    triangles = body.triangles_of(groups)
    spacing = max(size, float(np.sqrt(norm(area_vectors(points, triangles)).sum() / MOST_SAMPLES)))
    return near_samples(points_over(points, triangles, spacing)[0], 0.7 * spacing, size, growth, largest)


def near_samples(samples: Array, cover: float, size: float, growth: float, largest: float) -> TargetSize:
    """No point of the target is further than `cover` from a sample."""
    from scipy.spatial import cKDTree

    tree = cKDTree(samples, compact_nodes=False)

    def at(points: Array) -> Array:
        distance = np.sqrt(np.maximum(tree.query(points, eps=0.02)[0] ** 2 - cover**2, 0))
        return np.minimum(size + growth * distance, largest)

    return TargetSize(at, hints=samples if cover == 0 else samples[:0])
