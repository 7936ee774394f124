"""A direct solver, for what multigrid is slow on. SuperLU factorises, in an order by nested dissection of the cells."""

from functools import cached_property

import numpy as np
from scipy import sparse

from ..arrays import Array
from .space import Space

LEAF = 16  # cells, at which dissection stops
BYTES_AN_ENTRY = 30  # of one triangle of the factors: SuperLU keeps both, with their indices and room to grow


class Dissection:
    """Cells are halved again and again. The points that two halves share are eliminated after those within them."""

    def __init__(self, space: Space, leader: Array, components: int) -> None:
        self.components = components
        self.depth = max(int(np.log2(len(space.dofs) / LEAF)), 0)
        self._dofs = leader[space.dofs]
        self._leaf = _leaves(space.points[space.dofs].mean(axis=1), self.depth)
        self._first = np.full(len(leader), 1 << self.depth)
        last = np.zeros(len(leader), int)
        np.minimum.at(self._first, self._dofs, self._leaf[:, None])
        np.maximum.at(last, self._dofs, self._leaf[:, None])
        self._first = np.minimum(self._first, last)
        self._height = np.frexp(self._first ^ last)[1]  # of the separator that each point lies in, over the leaves

    @property
    def order(self) -> Array:
        """Of the unknowns."""
        points = np.lexsort((self._height, self._first | ((1 << self._height) - 1)))
        return (self.components * points[:, None] + np.arange(self.components)).ravel()

    @cached_property
    def cost(self) -> tuple[float, float]:
        """The bytes and the multiplications that factorising takes, if each separator makes a dense front."""
        entries = 0.0
        products = 0.0
        pairs = np.unique(self._dofs.astype(np.int64) << 32 | self._leaf[:, None])
        for height in range(self.depth + 1):
            point = pairs >> 32
            part = pairs & 0xFFFFFFFF
            own, front = (
                self.components * np.bincount(part, flags, 1 << (self.depth - height))
                for flags in (self._height[point] == height, self._height[point] >= height)
            )
            entries += float((own * (front - own / 2)).sum())
            products += float((front**3 - (front - own) ** 3).sum() / 3)
            pairs = np.unique((point << 32 | part >> 1)[self._height[point] > height])
        return BYTES_AN_ENTRY * entries, products


def _leaves(centres: Array, depth: int) -> Array:
    """For each cell, the bits of its path from the root. Each part is halved across its longest direction."""
    part = np.zeros(len(centres), np.int64)
    for _ in range(depth):
        sizes = np.bincount(part)
        arms = centres - (np.column_stack([np.bincount(part, each) for each in centres.T]) / sizes[:, None])[part]
        spreads = np.array([[np.bincount(part, one * other) for one in arms.T] for other in arms.T])
        directions = np.linalg.eigh(spreads.transpose(2, 0, 1))[1][:, :, -1]
        order = np.lexsort(((arms * directions[part]).sum(axis=1), part))
        rank = np.empty(len(part), int)
        rank[order] = np.arange(len(part)) - (np.cumsum(sizes) - sizes)[part[order]]
        part = 2 * part + (rank >= sizes[part] // 2)
    return part


class Factors:
    def __init__(self, matrix: sparse.sparray, order: Array) -> None:
        """The matrix is symmetric and positive definite, so it needs no pivoting."""
        from scipy.sparse.linalg import splu

        self._order = order
        ordered = matrix[order][:, order].T
        self._factors = splu(ordered, "NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def solve(self, load: Array) -> Array:
        solution = np.empty(len(load))
        solution[self._order] = self._factors.solve(load[self._order])
        return solution
