"""Sizes in space that grow with the distance from faces, lines or points, which are sampled."""

import numpy as np

from ..arrays import Array, norm
from ..geometry.space.body import Body
from ..geometry.space.triangles import area_vectors, points_over, thinned
from .target_size import TargetSize

MOST_SAMPLES = 200_000  # of what a distance is measured to: a k-d tree of more takes over a second
# A k-d tree is slow for far points, so those ask fewer samples: from so many times as far as those are out.
FAR = 10.0
THINNING = 3.0
FEW_SAMPLES = 200
MOST_LEVELS = 12


def near_faces(body: Body, groups: Array, size: float, growth: float, largest: float) -> TargetSize:
    points = body.surface.points
    triangles = body.triangles_of(groups)
    spacing = max(size, float(np.sqrt(norm(area_vectors(points, triangles)).sum() / MOST_SAMPLES)))
    return near_samples(points_over(points, triangles, spacing)[0], 0.7 * spacing, size, growth, largest)


def near_samples(samples: Array, cover: float, size: float, growth: float, largest: float) -> TargetSize:
    """No point of the target is further than `cover` from a sample."""
    from scipy.spatial import cKDTree

    hints = samples if cover == 0 else samples[:0]
    levels = [(cKDTree(samples, compact_nodes=False), cover)]
    spacing = max(cover, size) * THINNING
    while len(samples) > FEW_SAMPLES and len(levels) < MOST_LEVELS:
        samples = samples[thinned(samples, np.full(len(samples), spacing), np.zeros(len(samples)))]
        levels.append((cKDTree(samples, compact_nodes=False), 0.4 * spacing))
        spacing *= THINNING

    def at(points: Array) -> Array:
        distances = np.empty(len(points))
        rows = np.arange(len(points))
        for tree, slack in reversed(levels):
            found = tree.query(points[rows], eps=0.02)[0]
            distances[rows] = np.sqrt(np.maximum(found**2 - slack**2, 0))
            rows = rows[found < FAR * slack]
        return np.minimum(size + growth * distances, largest)

    return TargetSize(at, hints=hints)
