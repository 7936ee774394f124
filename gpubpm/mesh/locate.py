"""Find the cell that holds a point."""

from functools import cached_property

import numpy as np
import shapely

from ..arrays import Array, cross, cross_product, dot, nearest_on_segments
from .solid_topology import FaceAdjacency

MAX_WALK = 100
MAX_WALK_IN_SPACE = 400
RESTARTS = (
    1,
    2,
    4,
    8,
    16,
    32,
    64,
    128,
)  # a walk that meets the boundary starts again from the centre that is so far down
LEANINGS = np.array([1.0, 0.7, 0.85, 0.55])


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

    within = nearest


class SolidLocator:
    """The same for tetrahedra. A point outside gets the cell near it that it is least far out of."""

    def __init__(self, points: Array, cells: Array) -> None:
        from scipy.spatial import cKDTree

        self.points = points
        self.cells = cells
        self.centres = cKDTree(sum(points[nodes] for nodes in cells.T) / 4, balanced_tree=False)

    @cached_property
    def _neighbours(self) -> Array:
        return FaceAdjacency(self.cells).neighbours()

    def weights(self, cell: Array, points: Array) -> Array:
        a, b, c, d = self.points[self.cells[cell].T] - points
        ab = cross_product(a, b)
        cd = cross_product(c, d)
        volumes = np.c_[dot(b, cd), -dot(a, cd), dot(d, ab), -dot(c, ab)]
        return volumes / volumes.sum(axis=1, keepdims=True)

    def _walked(self, cell: Array, points: Array) -> tuple[Array, Array]:
        """Towards each point, until the boundary is in the way. Among stretched cells the nearest centre is far off."""
        best = cell.copy()
        least = np.full(len(points), -np.inf)
        rows = np.arange(len(points))
        for step in range(MAX_WALK_IN_SPACE):
            weights = self.weights(cell, points[rows])
            own = weights.min(axis=1, initial=1)
            is_better = own > least[rows]
            best[rows[is_better]] = cell[is_better]
            least[rows[is_better]] = own[is_better]
            if step == 0 and not (own < -1e-12).any():
                break
            beyond = self._neighbours[cell]
            # A choice that always went the same way could circle.
            pulls = np.where(beyond < 0, 0, weights) * np.roll(LEANINGS, step * step // 3)
            goes = pulls.min(axis=1) < -1e-12
            cell = beyond[goes, pulls[goes].argmin(axis=1)]
            rows = rows[goes]
            if not len(rows):
                break
        return best, least

    def locate(self, points: Array) -> tuple[Array, Array]:
        cell = self.centres.query(points)[1]
        best = self.weights(cell, points).min(axis=1, initial=1)
        for rank in RESTARTS[: np.searchsorted(RESTARTS, len(self.cells), "right")]:
            rows = np.flatnonzero(best < -1e-9)
            if len(rows):
                others, least = self._walked(self.centres.query(points[rows], [rank])[1][:, 0], points[rows])
                cell[rows] = np.where(least > best[rows], others, cell[rows])
                best[rows] = np.maximum(least, best[rows])
        return cell, self.weights(cell, points)

    def _clamped(self, cell: Array, points: Array) -> tuple[Array, Array]:
        weights = np.maximum(self.weights(cell, points), 0)
        return cell, weights / weights.sum(axis=1, keepdims=True)

    def within(self, points: Array) -> tuple[Array, Array]:
        """As `locate`, but with one walk, and nothing is extrapolated."""
        return self._clamped(self._walked(self.centres.query(points)[1], points)[0], points)

    def nearest(self, points: Array) -> tuple[Array, Array]:
        """For sizes: the cell of the nearest centre serves, and nothing is extrapolated."""
        return self._clamped(self.centres.query(points)[1], points)
