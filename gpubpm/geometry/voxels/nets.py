"""Gibson's (1998) surface nets, for many labels: the faces between voxels, with their corners relaxed."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ...arrays import Array, dot, edge_keys
from ..space.triangles import area_vectors, unit
from .grid import LabelGrid

if TYPE_CHECKING:
    from scipy.sparse import csr_array

TAUBIN = (0.63, -0.67)  # a step that smooths, and one that undoes its shrinking
ROUNDS = 40
# In voxels along each axis: how far a corner may move. Under a half, the faces keep the voxels' centres apart.
REACH = 0.47
REACH_ON_CURVES = 0.38
REACH_WHERE_THIN = 0.28  # or a sheet of single voxels would close up


@dataclass(frozen=True)
class Net:
    corners: Array  # (n, 3), in the image's indices
    quads: Array  # (f, 4)
    sides: Array  # (f, 2): the ranks behind each and before it. Only the second may be 0.
    wall: Array  # (f): the side of the image that it lies on, 2 axis + (1 for the far one); or -1
    is_free: Array  # (n, 3): the axes along which each corner may move
    is_thin: Array  # (n): whether it lies at a voxel that has faces on two opposite sides

    @classmethod
    def of(cls, grid: LabelGrid) -> "Net":
        faces = grid.faces()
        voxels = np.concatenate(faces)
        axis = np.repeat(np.arange(3), list(map(len, faces)))
        strides = grid.strides[axis]
        sides = grid.flat[np.c_[voxels, voxels + strides]].astype(np.int32)
        used, quads = np.unique(grid.corners_of(faces), return_inverse=True)
        quads = quads.reshape(-1, 4)
        shape = np.subtract(grid.ranks.shape, 2)
        along = np.take_along_axis(grid.places(voxels), axis[:, None], axis=1)[:, 0]
        wall = np.select([along < 0, along == shape[axis] - 1], [2 * axis, 2 * axis + 1], -1)
        further = np.clip(np.c_[voxels - strides, voxels + 2 * strides], 0, grid.ranks.size - 1)
        is_thin = np.zeros(len(used), bool)
        is_thin[quads[(grid.flat[further] != sides).any(axis=1) & (wall < 0)]] = True

        is_turned = (sides[:, 0] == 0) | ((sides[:, 1] > 0) & (sides[:, 0] > sides[:, 1]))
        quads[is_turned] = quads[is_turned, ::-1]
        sides[is_turned] = sides[is_turned, ::-1]
        corners = grid.places(used) + 0.5
        return cls(corners, quads, sides, wall, (corners > 0) & (corners < shape - 1), is_thin)

    @cached_property
    def groups(self) -> tuple[Array, Array]:
        """A quad of each kind, by its sides and its wall; and each one's kind."""
        keys = (self.sides[:, 0].astype(np.int64) << 32 | self.sides[:, 1]) * 8 + self.wall
        _, first, group = np.unique(keys, return_index=True, return_inverse=True)
        return first, group

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """(e, 2) corners, and flags of the edges on which kinds meet."""
        ends = np.stack([self.quads, np.roll(self.quads, -1, axis=1)], axis=2).reshape(-1, 2)
        _, first, edge = np.unique(edge_keys(ends), return_index=True, return_inverse=True)
        group = self.groups[1].repeat(4)
        return ends[first], np.bincount(edge, group != group[first][edge]) > 0

    @cached_property
    def is_on_curve(self) -> Array:
        ends, is_curve = self._edges
        return np.bincount(ends[is_curve].ravel(), minlength=len(self.corners)) > 0

    @cached_property
    def means(self) -> "csr_array":
        """Over each corner's neighbours. One on a curve heeds only the curves."""
        from scipy.sparse import csr_array

        ends, is_curve = self._edges
        own, other = np.r_[ends, ends[:, ::-1]].T
        counts = np.tile(is_curve, 2) | ~self.is_on_curve[own]
        # On a side of the image, a curve that leaves it must not pull at one that runs along it.
        counts &= (self.is_free[other] <= self.is_free[own]).all(axis=1)
        totals = np.bincount(own[counts], minlength=len(self.corners))
        alone = np.flatnonzero(totals == 0)
        weights = np.r_[1 / totals[own[counts]], np.ones(len(alone))]
        return csr_array((weights, (np.r_[own[counts], alone], np.r_[other[counts], alone])), (len(totals),) * 2)

    @property
    def reaches(self) -> Array:
        """(n, 3)."""
        return (
            np.select([self.is_thin, self.is_on_curve], [REACH_WHERE_THIN, REACH_ON_CURVES], REACH)[:, None]
            * self.is_free
        )

    def relaxed(self) -> Array:
        """By Taubin's (1995) smoothing."""
        low = self.corners - self.reaches
        high = self.corners + self.reaches
        points = self.corners.copy()
        for step in TAUBIN * ROUNDS:
            points += step * (self.means @ points - points)
            np.clip(points, low, high, out=points)
        return points

    def triangles(self, points: Array) -> Array:
        """(2 f, 3): each quad is cut so that the lesser half is largest, as three corners may lie on a line."""
        halves = self.quads[:, [(0, 1, 2), (0, 2, 3), (1, 2, 3), (1, 3, 0)]]
        vectors = area_vectors(points, halves.reshape(-1, 3)).reshape(-1, 4, 3)
        areas = dot(vectors, unit(vectors.sum(axis=1))[:, None])
        takes_first = areas[:, :2].min(axis=1) >= areas[:, 2:].min(axis=1)
        return np.where(takes_first[:, None, None], halves[:, :2], halves[:, 2:]).reshape(-1, 3)
