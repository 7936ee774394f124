"""Find the cell that holds a point."""

from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array, cross, dot, nearest_on_segments
from ..geometry.space.tetrahedra import FACES

MAX_WALK = 100
CANDIDATES = (1, 4, 16, 128)  # the tetrahedra with the nearest centres, of which ever more are tried


class Locator:
    def __init__(self, points: Array, cells: Array, neighbours: Array) -> None:
        from scipy.spatial import cKDTree

        self.points = points
        self.cells = cells
        self.neighbours = neighbours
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
        cell = self.centres.query(points)[1]
        rows = np.arange(len(points))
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
        weights[out, side] = 1 - fraction
        weights[out, (side + 1) % 3] = fraction
        return cell, weights


class SolidLocator:
    """The same for tetrahedra. A point outside gets the cell near it that it is least far out of."""

    def __init__(self, points: Array, cells: Array) -> None:
        from scipy.spatial import cKDTree

        self.points = points
        self.cells = cells
        self.centres = cKDTree(sum(points[nodes] for nodes in cells.T) / 4, balanced_tree=False)

    def weights(self, cell: Array, points: Array) -> Array:
        arms = self.points[self.cells[cell]] - points[:, None]
        volumes = dot(arms[:, FACES[:, 0]], np.cross(arms[:, FACES[:, 1]], arms[:, FACES[:, 2]]))
        return volumes / volumes.sum(axis=1, keepdims=True)

    def locate(self, points: Array) -> tuple[Array, Array]:
        cell = np.zeros(len(points), int)
        best = np.full(len(points), -np.inf)
        tried = 0
        for count in (min(count, len(self.cells)) for count in CANDIDATES):
            rows = np.flatnonzero(best < -1e-12)
            for others in (
                self.centres.query(points[rows], list(range(tried + 1, count + 1)))[1].T if count > tried else ()
            ):
                least = self.weights(others, points[rows]).min(axis=1, initial=1)
                cell[rows] = np.where(least > best[rows], others, cell[rows])
                best[rows] = np.maximum(least, best[rows])
            tried = count
        return cell, self.weights(cell, points)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For sizes: the cell of the nearest centre serves, and nothing is extrapolated."""
        cell = self.centres.query(points)[1]
        weights = np.maximum(self.weights(cell, points), 0)
        return cell, weights / weights.sum(axis=1, keepdims=True)
