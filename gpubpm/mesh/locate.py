"""Find the triangle that holds a point."""

from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array, cross, nearest_on_segments

MAX_WALK = 100


class Locator:
    def __init__(self, points: Array, cells: Array, neighbours: Array) -> None:
        from scipy.spatial import cKDTree

        self.points, self.cells, self.neighbours = points, cells, neighbours
        self.centres = cKDTree(sum(points[cells[:, k]] for k in range(3)) / 3, balanced_tree=False)

    def weights(self, cell: Array, points: Array) -> Array:
        a, b, c = self.points[self.cells[cell].T] - points
        areas = np.c_[cross(b, c), cross(c, a), cross(a, b)]
        return areas / areas.sum(axis=1, keepdims=True)

    @cached_property
    def _triangles(self) -> shapely.STRtree:
        return shapely.STRtree(shapely.polygons(self.points[self.cells]))

    def locate(self, points: Array) -> tuple[Array, Array]:
        """Each point's cell and barycentric weights. A point outside gets the nearest cell, and a negative weight."""
        cell, rows = self.centres.query(points)[1], np.arange(len(points))
        for _ in range(MAX_WALK):
            weights = self.weights(cell[rows], points[rows])
            beyond = self.neighbours[cell[rows], (weights.argmin(axis=1) + 1) % 3]
            going = (weights.min(axis=1, initial=0) < -1e-12) & (beyond >= 0)
            rows = rows[going]
            cell[rows] = beyond[going]
            if not len(rows):
                break
        lost = np.flatnonzero(self.weights(cell, points).min(axis=1) < -1e-7)
        if len(lost):
            point, found = self._triangles.query_nearest(shapely.points(points[lost]), all_matches=False)
            cell[lost[point]] = found
        return cell, self.weights(cell, points)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """As `locate`, but for the nearest point of the mesh, so that nothing is extrapolated."""
        cell, weights = self.locate(points)
        out = np.flatnonzero(weights.min(axis=1) < 0)
        side = (weights[out].argmin(axis=1) + 1) % 3
        ends = [self.points[self.cells[cell[out], (side + k) % 3]] for k in (0, 1)]
        fraction = nearest_on_segments(points[out], ends[0], ends[1])[0]
        weights[out] = 0
        weights[out, side], weights[out, (side + 1) % 3] = 1 - fraction, fraction
        return cell, weights
