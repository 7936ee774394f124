"""Labels on a grid, with a rim of zeros round them. A voxel is known by its place in the flat array.

So is a corner: by the lowest of the eight voxels that meet there.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...errors import InputError

BLOCK = 1 << 22  # voxels at a time, so that no temporary is as large as the image
MOST_FACES = 20_000_000


@dataclass(frozen=True)
class LabelGrid:
    ranks: Array  # (x + 2, y + 2, z + 2). 0 is outside, and a label with fewer voxels has a higher rank.
    labels: Array  # of each rank

    @classmethod
    def of(cls, labels: Array) -> "LabelGrid":
        """labels: (x, y, z) whole numbers, none under 0."""
        found = [np.unique(plane, return_counts=True) for plane in labels]
        values, which = np.unique(
            np.concatenate([[0], *(each[0] for each in found)]).astype(np.int64), return_inverse=True
        )
        counts = np.bincount(which, np.concatenate([[np.inf], *(each[1] for each in found)]))
        order = np.argsort(-counts, kind="stable")
        rank_of = np.argsort(order).astype(np.min_scalar_type(len(values)))
        ranks = np.zeros(np.add(labels.shape, 2), rank_of.dtype)
        for x, plane in enumerate(labels, 1):
            ranks[x, 1:-1, 1:-1] = rank_of[np.searchsorted(values, plane)]
        return cls(ranks, values[order])

    @property
    def flat(self) -> Array:
        return self.ranks.reshape(-1)

    @property
    def strides(self) -> Array:
        return np.array(self.ranks.strides) // self.ranks.itemsize

    def counts(self) -> Array:
        """Of each rank's voxels."""
        return np.sum([np.bincount(plane.ravel(), minlength=len(self.labels)) for plane in self.ranks], axis=0)

    def faces(self) -> list[Array]:
        """For each axis: the voxels whose next along it has another label."""
        flat = self.flat
        found: list[list[Array]] = [[], [], []]
        total = 0
        for start in range(0, len(flat), BLOCK):
            for axis, stride in enumerate(self.strides):
                beyond = flat[start + stride : start + stride + BLOCK]
                found[axis].append(start + np.flatnonzero(flat[start : start + len(beyond)] != beyond))
                total += len(found[axis][-1])
            if total > MOST_FACES:
                raise InputError(
                    f"over {MOST_FACES:,} faces of voxels lie between labels, which is the limit; shrink the image"
                )
        return [np.concatenate(each) for each in found]

    def corners_of(self, faces: list[Array]) -> Array:
        """(f, 4), counter-clockwise as seen from the next voxel."""
        quads = []
        for axis, voxels in enumerate(faces):
            one, other = self.strides[[axis - 2, axis - 1]]
            quads.append(voxels[:, None] - (one + other, other, 0, one))
        return np.concatenate(quads)

    def places(self, voxels: Array) -> Array:
        """(n, 3) indices in the image."""
        return np.column_stack(np.unravel_index(voxels, self.ranks.shape)) - 1.0
