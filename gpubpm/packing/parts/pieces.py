"""Pieces of an unfinished mesh, on the host. A node is known by its place, which is the same in every piece."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends.constants import FROZEN
from ...backends.hashing import place_keys, scramble
from ...geometry.space.tetrahedra import FACES
from ...mesh.cell_types import TRIANGLE, simplex_of
from ...mesh.facets import facet_keys


def node_type(dimension: int) -> np.dtype[np.void]:
    """As in `Bubbles`. A node is `waiting` if it lay on a cut, and is still to be finished."""
    numbers = [("size", "<f4"), ("hint", "<i4"), ("classification", "<i4"), ("waiting", "<i4")]
    return np.dtype([("xy", "<f8", (dimension,)), ("along", "<f8"), *numbers])


def nodes_of(xy: Array, **columns: Array | float) -> Array:
    nodes = np.zeros(len(xy), node_type(xy.shape[1]))
    for name, values in {"xy": xy, **columns}.items():
        nodes[name] = values
    return nodes


def facet_nodes(cells: Array, facets: Array) -> Array:
    """Facet w t + k of cells of w nodes is a triangle's side from node k, or a tetrahedron's face opposite it."""
    return simplex_of(cells).facet_nodes(cells, facets)


def any_node(flags: Array, cells: Array) -> Array:
    found = flags[cells[:, 0]]
    for corner in cells.T[1:]:
        found |= flags[corner]
    return found


class Piece(NamedTuple):
    nodes: Array
    cells: Array
    constraints: Array  # for each facet, as in `CornerTable`
    regions: Array

    @classmethod
    def loose(cls, nodes: Array) -> "Piece":
        cells = np.zeros((0, nodes["xy"].shape[1] + 1), np.int32)
        return cls(nodes, cells, cells, cells[:, 0])

    @property
    def is_active(self) -> Array:
        return self.nodes["classification"] > FROZEN

    def used(self, cells: Array | None = None) -> Array:
        flags = np.zeros(len(self.nodes), bool)
        flags[self.cells if cells is None else cells] = True
        return flags

    def with_cells(self, chosen: Array) -> "Piece":
        """And with all its nodes."""
        rows = np.flatnonzero(chosen)
        return Piece(self.nodes, *(np.take(array, rows, axis=0) for array in self[1:]))

    def with_nodes(self, rows: Array) -> "Piece":
        """In this order. They include all that its cells use."""
        number = np.empty(len(self.nodes), np.int32)
        number[rows] = np.arange(len(rows))
        return self._replace(nodes=np.take(self.nodes, rows), cells=number[self.cells])

    def only(self, chosen: Array) -> "Piece":
        some = self.with_cells(chosen)
        return some.with_nodes(np.flatnonzero(some.used()))

    def around(self, flags: Array, rings: int) -> Array:
        """Which cells have an active node within so many edges of a flagged one."""
        active = self.is_active
        for _ in range(rings if flags.any() else 0):
            flags = self.used(self.cells[any_node(flags, self.cells)]) & active
        return any_node(flags, self.cells)

    def bare_facets(self, is_outer: Array) -> Array:
        """Those whose other cell is not here. `is_outer` tells which constraints have none, and ends in False."""
        on_rim = _unsurrounded(self.cells, len(self.nodes))
        width = self.cells.shape[1]
        near = np.flatnonzero(sum(on_rim[corner].view(np.int8) for corner in self.cells.T) >= width - 1)
        facets = (width * near[:, None] + np.arange(width)).ravel()
        facets = facets[~is_outer[self.constraints.ravel()[facets]]]
        nodes = facet_nodes(self.cells, facets)
        _, first, uses = np.unique(facet_keys(nodes), True, return_counts=True)
        once = np.sort(first[uses == 1])
        return facets[once[~any_node(~on_rim, nodes[once])]]


def _unsurrounded(cells: Array, count: int) -> Array:
    """The facets opposite a node close round it if their signed measures cancel, with the nodes put anywhere."""
    numbers = np.arange(count)
    sums = np.zeros(count)
    x, y = ((scramble(numbers, salt) >> 10).astype(float) for salt in (1, 2))  # products stay exact
    if simplex_of(cells) is TRIANGLE:
        at = (x * 2**22 + y)[cells.T]
        measures = [at[(k + 1) % 3] - at[(k + 2) % 3] for k in range(3)]
    else:
        u = x[cells.T]
        v = y[cells.T]
        measures = [(u[b] - u[a]) * (v[c] - v[a]) - (u[c] - u[a]) * (v[b] - v[a]) for a, b, c in FACES]
    for corner, measure in zip(cells.T, measures, strict=True):
        sums += np.bincount(corner, measure, count)
    return sums != 0


def side_by_side(pieces: Sequence[Piece]) -> Piece:
    firsts = np.cumsum([0, *(len(piece.nodes) for piece in pieces)], dtype=np.int32)
    shifted = [piece._replace(cells=piece.cells + first) for piece, first in zip(pieces, firsts, strict=False)]
    return Piece(*map(np.concatenate, zip(*shifted, strict=True)))


def merged(pieces: Sequence[Piece]) -> Piece:
    """Nodes in one place become the first of them, and all keep their order."""
    both = side_by_side(pieces)
    keys = place_keys(both.nodes["xy"])
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=~keys[order[:1]]))
    first = np.empty(len(keys), np.int32)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=len(keys)))
    both.nodes["waiting"][first[both.nodes["waiting"] > 0]] = 1
    return both._replace(cells=first[both.cells]).with_nodes(np.flatnonzero(first == np.arange(len(keys))))
