"""What a Medit file says of a solid's edges and corners, and of the entities that remeshing must keep."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Marks(NamedTuple):
    edges: Array  # (k, 2) nodes
    references: Array  # (k)
    is_ridge: Array  # (k)
    corners: Array  # (c) nodes
    required: tuple[Array, Array, Array]  # (e, 2) edges, (t, 3) triangles and (m, 4) cells

    def renumbered(self, number: Array, count: int) -> "Marks":
        """Without what has a node that is now numbered `count`."""

        def kept(nodes: Array) -> Array:
            return number[nodes].max(axis=1) < count

        edges, triangles, cells = (number[nodes[kept(nodes)]] for nodes in self.required)
        rows = kept(self.edges)
        corners = number[self.corners[kept(self.corners[:, None])]]
        return Marks(
            number[self.edges[rows]], self.references[rows], self.is_ridge[rows], corners, (edges, triangles, cells)
        )

    @property
    def required_nodes(self) -> Array:
        return np.unique(np.concatenate([nodes.ravel() for nodes in self.required]))


def is_among(elements: Array, others: Array) -> Array:
    """For each row of nodes: whether one of the others has the same, in any order."""
    found = np.zeros(len(elements), bool)
    rows = np.flatnonzero(np.isin(elements, others).all(axis=1))
    known = set(map(frozenset, others.tolist()))
    found[rows] = [frozenset(nodes) in known for nodes in elements[rows].tolist()]
    return found
