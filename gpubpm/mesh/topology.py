"""The edges of a triangulation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, edge_keys, find, pair_keys, sides_of


@dataclass(frozen=True)
class Edges:
    """Side 3 t + k of a mesh runs from node k of cell t to the next."""

    cells: Array
    keys: Array  # (e), sorted
    of_cell: Array  # (m, 3): the edge that each side is
    sides: Array  # (e, 2): the sides that each edge is; the second is -1 on the boundary

    @classmethod
    def of(cls, cells: Array) -> "Edges":
        keys = edge_keys(sides_of(cells))
        order = np.argsort(keys).astype(np.int32)
        keys = keys[order]
        new = np.r_[True, keys[1:] != keys[:-1]]
        of_cell = np.empty(len(keys), np.int32)
        of_cell[order] = np.cumsum(new, dtype=np.int32) - 1
        first = np.flatnonzero(new)
        a = order[first]
        b = order[np.r_[first[1:], len(keys)] - 1]
        return cls(
            cells, keys[first], of_cell.reshape(-1, 3), np.c_[np.minimum(a, b), np.where(a == b, -1, np.maximum(a, b))]
        )

    @property
    def nodes(self) -> Array:
        """(e, 2), the lower node first."""
        return np.c_[self.keys >> 32, self.keys & 0xFFFFFFFF]

    @cached_property
    def boundary(self) -> Array:
        """(b, 2) edges, with the mesh on their left."""
        return side_nodes(self.cells, self.sides[self.sides[:, 1] < 0, 0])

    def index(self, pairs: Array) -> Array:
        """The edge that joins each pair of nodes, or -1."""
        wanted = edge_keys(pairs)
        at = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[at] == wanted, at, -1)

    def facets_of(self, pairs: Array) -> Array:
        """A side that each of the (k, 2) edges is, or -1."""
        edges = self.index(pairs)
        return np.where(edges < 0, -1, self.sides[edges, 0])

    def cells_of(self, triangles: Array) -> Array:
        """The cell that has each triple of nodes, or -1."""

        def keys(nodes: Array) -> Array:
            nodes = np.sort(nodes, axis=1)
            return pair_keys(np.c_[self.index(nodes[:, :2]), nodes[:, 2]])

        return find(keys(self.cells), keys(triangles))

    def neighbours(self) -> Array:
        """(m, 3): the cell beyond each side, or -1."""
        pairs = self.sides[self.of_cell.ravel()]
        return ((pairs.sum(axis=1) - np.arange(len(pairs))) // 3).reshape(-1, 3)


def side_nodes(cells: Array, sides: Array) -> Array:
    return np.c_[cells[sides // 3, sides % 3], cells[sides // 3, (sides + 1) % 3]]
