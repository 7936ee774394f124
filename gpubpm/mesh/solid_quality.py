"""Measures of tetrahedra: q = 3 inradius / circumradius, and the angles between faces."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Array, dot, norm
from ..geometry.space.tetrahedra import EDGES
from ..hints import Json

BLOCK = 1 << 12  # cells at a time: temporaries stay in the cache
POOR_ANGLE = 30


def _measured(points: Array, cells: Array) -> Iterator[tuple[Array, Array]]:
    """Block by block: q, and (6, b) cosines."""
    for start in range(0, len(cells), BLOCK):
        corners = np.take(points, cells[start : start + BLOCK].T, axis=0)
        arms = corners[1:] - corners[0]
        arms /= np.maximum(norm(arms).max(axis=0), 1e-300)[:, None]
        normals = np.cross(arms[[1, 2, 0]], arms[[2, 0, 1]])
        to_centre = norm((dot(arms, arms)[..., None] * normals).sum(axis=0))
        normals = np.r_[normals, -normals.sum(axis=0, keepdims=True)]
        areas = np.maximum(norm(normals), 1e-150)
        q = 6 * dot(arms[0], normals[0]) ** 2 / np.maximum(areas.sum(axis=0) * to_centre, 1e-300)
        yield q, -dot(*normals[EDGES.T]) / areas[EDGES.T].prod(axis=0)


def tetrahedron_quality(points: Array, cells: Array) -> Array:
    return np.concatenate([q for q, _ in _measured(points, cells)])


def dihedral_angles(points: Array, cells: Array) -> Array:
    return np.degrees(np.arccos(np.clip(np.concatenate([cosines.T for _, cosines in _measured(points, cells)]), -1, 1)))


def least_dihedral_angles(points: Array, cells: Array) -> Array:
    """(m)"""
    sharpest = np.concatenate([np.zeros(0), *(cosines.max(axis=0) for _, cosines in _measured(points, cells))])
    return np.degrees(np.arccos(np.clip(sharpest, -1, 1)))


def solid_figures(points: Array, cells: Array, sizes: Array | None) -> tuple[Array, Json]:
    """Each cell's q, and the figures. In the size error, an edge counts once for each of its cells."""
    blocks = [(q, cosines.max(axis=0), cosines.min()) for q, cosines in _measured(points, cells)]
    q, sharpest = (np.concatenate([block[k] for block in blocks]) for k in range(2))
    least, most = np.degrees(np.arccos(np.clip([sharpest.max(), min(block[2] for block in blocks)], -1, 1))).tolist()
    figures: Json = {"nodes": len(points), "tetrahedra": len(cells), "q_mean": float(q.mean()), "q_min": float(q.min())}
    figures |= {
        "angle_min": least,
        "angle_max": most,
        "under_30": float((sharpest > np.cos(np.radians(POOR_ANGLE))).mean()),
    }
    figures |= {"size_error_mean": None, "size_error_max": None, "fusion_degree": None}
    if sizes is not None:
        found = []
        for start in range(0, len(cells), BLOCK):
            nodes = cells[start : start + BLOCK].T
            (one, other), target = np.take(points, nodes, axis=0)[EDGES.T], sizes[nodes][EDGES.T]
            fusion = 1 - 2 * norm(one - other) / target.sum(axis=0)
            found.append((np.abs(fusion).sum() / (len(EDGES) * len(cells)), np.abs(fusion).max(), fusion.max()))
        means, errors, fusions = np.transpose(found)
        figures |= {
            "size_error_mean": float(means.sum()),
            "size_error_max": float(errors.max()),
            "fusion_degree": float(fusions.max()),
        }
    return q, figures
