"""Move the faces between regions, as pressures in those would, until each has a wanted volume."""

import numpy as np

from ...arrays import Array, norm
from .triangles import area_vectors, cone_volumes


def region_volumes(points: Array, triangles: Array, sides: Array, regions: int) -> Array:
    """sides: (t, 2), the regions behind each triangle and before it, or -1."""
    cones = cone_volumes(points, triangles, points.mean(axis=0))
    return (np.bincount(sides[:, 0] + 1, cones, regions + 1) - np.bincount(sides[:, 1] + 1, cones, regions + 1))[1:]


def swelling(points: Array, triangles: Array, sides: Array, wanted: Array, is_free: Array) -> Array:
    """(n, 3): the least displacements that would do, to first order. is_free: (n, 3), by axis."""
    from scipy.sparse import coo_array, eye_array
    from scipy.sparse.linalg import spsolve

    vectors = area_vectors(points, triangles)
    areas = np.bincount(triangles.ravel(), norm(vectors).repeat(3), len(points))
    rows = (3 * triangles[..., None] + np.arange(3)).ravel()
    slopes = np.tile(vectors / 3, 3).ravel()
    shape = (points.size, len(wanted) + 1)
    behind, before = (coo_array((slopes, (rows, side.repeat(9) + 1)), shape).tocsc()[:, 1:] for side in sides.T)
    gradients = behind - before
    yielding = gradients.multiply((is_free / np.maximum(areas, 1e-300)[:, None]).reshape(-1, 1))
    matrix = gradients.T @ yielding
    # Regions that fill a box cannot all grow.
    matrix += 1e-6 * (matrix.diagonal().mean() or 1) * eye_array(len(wanted))
    pressures = spsolve(matrix.tocsc(), wanted - region_volumes(points, triangles, sides, len(wanted)))
    return (yielding @ np.atleast_1d(pressures)).reshape(-1, 3)
