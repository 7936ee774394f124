"""Measures of tetrahedra: q = 3 inradius / circumradius, and the angles between faces."""

from collections.abc import Iterator

import numpy as np

from .. import tensors
from ..arrays import Array, dot, norm
from ..geometry.space.tetrahedra import EDGES, signed_volumes
from ..hints import Json
from .solid_topology import FaceAdjacency

BLOCK = 1 << 12  # cells at a time: temporaries stay in the cache
POOR_ANGLE = 30


def in_finest_frames(points: Array, cells: Array, ellipsoids: Array) -> tuple[Array, Array]:
    """The same cells, each with nodes of its own, in the frame that makes its smallest ellipsoid a unit ball."""
    finest = np.take_along_axis(cells, tensors.determinant(ellipsoids)[cells].argmin(axis=1)[:, None], axis=1)[:, 0]
    corners = (points[cells] - points[cells[:, :1]]) @ np.linalg.inv(tensors.as_matrices(ellipsoids))[finest]
    return corners.reshape(-1, 3), np.arange(cells.size).reshape(cells.shape)


def lengths_in_metric(points: Array, edges: Array, ellipsoids: Array) -> Array:
    """The logarithmic mean of those at the two ends, as for a metric that varies geometrically between them."""
    offsets = points[edges[:, 1]] - points[edges[:, 0]]
    frames = np.linalg.inv(tensors.as_matrices(ellipsoids))
    one, other = (norm((offsets[:, None] @ frames[ends])[:, 0]) for ends in edges.T)
    is_even = np.abs(one - other) < 1e-6 * one
    return np.where(is_even, one, (one - other) / np.log(np.where(is_even, 2, one / other)))


def _figures_in_metric(points: Array, cells: Array, ellipsoids: Array) -> tuple[Array, Json]:
    corners, own = in_finest_frames(points, cells, ellipsoids)
    q, figures = solid_figures(corners, own, None)
    squares = sum(norm(corners[a::4] - corners[b::4]) ** 2 for a, b in EDGES) / len(EDGES)
    ratios = np.cbrt(72 * signed_volumes(corners, own) ** 2) / squares
    lengths = lengths_in_metric(points, FaceAdjacency(cells).nodes, ellipsoids)
    return q, figures | {
        "nodes": len(points),
        "in_metric": True,
        "radius_ratio_max": 3 / max(float(tetrahedron_quality(points, cells).min()), 1e-300),
        "mean_ratio_mean": float(ratios.mean()),
        "mean_ratio_min": float(ratios.min()),
        "unit_edges": float((np.abs(np.log2(lengths)) < 0.5).mean()),
        "size_error_mean": float(np.abs(lengths - 1).mean()),
        "size_error_max": float(np.abs(lengths - 1).max()),
        "fusion_degree": float(1 - lengths.min()),
    }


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
    if sizes is not None and sizes.ndim == 2:
        return _figures_in_metric(points, cells, sizes)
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
