"""Prisms and pyramids beside tetrahedra: how they are cut into tetrahedra, and how they are measured.

Each quadrilateral is cut from its lowest node, so that neighbours agree (Dompierre, Labbe, Vallet and Camarero, 1999).
A tag holds such a face as its two triangles.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross_product, dot, find
from ..geometry.space.tetrahedra import signed_volumes, triangle_keys
from ..geometry.space.triangles import unit
from .cell_types import PRISM, PYRAMID, TETRAHEDRON, CellType

_LOWEST_FIRST = np.array(
    [
        (0, 1, 2, 3, 4, 5),
        (1, 2, 0, 4, 5, 3),
        (2, 0, 1, 5, 3, 4),
        (3, 5, 4, 0, 2, 1),
        (4, 3, 5, 1, 0, 2),
        (5, 4, 3, 2, 1, 0),
    ]
)
_CUT_FROM_1 = np.array([(0, 1, 2, 5), (0, 1, 5, 4), (0, 4, 5, 3)])
_CUT_FROM_2 = np.array([(0, 1, 2, 4), (0, 4, 2, 5), (0, 4, 5, 3)])
_HALVES = np.array([(0, 1, 2), (0, 2, 3)])
# A corner, and then its neighbours in the order that gives a positive volume.
_CORNERS = {
    PRISM: np.array([(0, 1, 2, 3), (1, 2, 0, 4), (2, 0, 1, 5), (3, 5, 4, 0), (4, 3, 5, 1), (5, 4, 3, 2)]),
    PYRAMID: np.array([(0, 1, 3, 4), (1, 2, 0, 4), (2, 3, 1, 4), (3, 0, 2, 4)]),
}
MIRRORED = {TETRAHEDRON: [1, 0, 2, 3], PRISM: [0, 2, 1, 3, 5, 4], PYRAMID: [0, 3, 2, 1, 4]}  # turns a cell inside out
PIECES = {TETRAHEDRON: 1, PRISM: 3, PYRAMID: 2}  # tetrahedra
BATCH = 1 << 14  # cells at a time: temporaries stay in the cache


class Block(NamedTuple):
    """Cells of one type."""

    cell_type: CellType
    cells: Array
    first: int  # the number of the first among all the mesh's cells

    @property
    def rows(self) -> slice:
        return slice(self.first, self.first + len(self.cells))


def _lowest_first(quads: Array) -> Array:
    return np.take_along_axis(quads, (quads.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)


def _halves_of(quads: Array) -> Array:
    """(k, 2, 3)"""
    return _lowest_first(quads)[:, _HALVES]


def triangles_of(faces: Array) -> Array:
    """Of (k, 3) triangles or (k, 4) quadrilaterals."""
    return faces if faces.shape[1] == 3 else _halves_of(faces).reshape(-1, 3)


def pieces_of(cell_type: CellType, cells: Array) -> Array:
    """(k, pieces, 4): the tetrahedra of each cell."""
    if cell_type is TETRAHEDRON:
        return cells[:, None]
    if cell_type is PYRAMID:
        return np.concatenate([_halves_of(cells[:, :4]), np.repeat(cells[:, None, 4:], 2, axis=1)], axis=2)
    prisms = np.take_along_axis(cells, _LOWEST_FIRST[cells.argmin(axis=1)], axis=1)
    is_cut_from_1 = prisms[:, [1, 5]].min(axis=1) < prisms[:, [2, 4]].min(axis=1)
    return np.where(is_cut_from_1[:, None, None], prisms[:, _CUT_FROM_1], prisms[:, _CUT_FROM_2])


def parents_of(blocks: Sequence[Block]) -> Array:
    """The cell that each of the tetrahedra stems from."""
    return np.concatenate(
        [np.repeat(block.first + np.arange(len(block.cells)), PIECES[block.cell_type]) for block in blocks]
    )


def piece_volumes(points: Array, cell_type: CellType, cells: Array) -> Array:
    """(k, pieces)"""
    found = np.empty((len(cells), PIECES[cell_type]))
    for start in range(0, len(cells), BATCH):
        pieces = pieces_of(cell_type, cells[start : start + BATCH])
        found[start : start + BATCH] = signed_volumes(points, pieces.reshape(-1, 4)).reshape(len(pieces), -1)
    return found


def scaled_jacobians(points: Array, cell_type: CellType, cells: Array) -> Array:
    """(k): the least, over the corners, of the volume between the edges' directions.

    It is 1 for a right prism on an equilateral triangle, however thin.
    """
    found = np.empty(len(cells))
    for start in range(0, len(cells), BATCH):
        corner, *ends = points[cells[start : start + BATCH, _CORNERS[cell_type].T]].swapaxes(0, 1)
        a, b, c = (unit(end - corner) for end in ends)
        found[start : start + BATCH] = dot(cross_product(a, b), c).min(axis=1)
    return np.minimum(found / np.sin(np.pi / 3), 1)


class Quadrilaterals:
    """The faces of four nodes that some triangles may be halves of."""

    def __init__(self, blocks: Sequence[Block], triangles: Array, count: int) -> None:
        """`count`: of the mesh's nodes."""
        is_used = np.zeros(count, bool)
        is_used[triangles] = True
        found = [np.zeros((0, 4), int)]
        for cell_type, cells, _ in blocks:
            sides = [side for side in cell_type.facets if len(side) == 4]
            found += [cells[is_used[cells][:, side].all(axis=1)][:, side] for side in sides]
        self._quads = _lowest_first(np.concatenate(found))
        self._keys = triangle_keys(self._quads[:, _HALVES].reshape(-1, 3))

    def joined(self, triangles: Array) -> tuple[Array, Array, Array]:
        """Flags of those that are whole faces; the (k, 4) others, facing as their halves do; and a half of each."""
        half = find(self._keys, triangle_keys(triangles))
        rows = np.flatnonzero(half >= 0)
        rows = rows[np.sort(np.unique(np.sort(self._quads[half[rows] // 2]), axis=0, return_index=True)[1])]
        quads = self._quads[half[rows] // 2]
        own = np.take_along_axis(quads, _HALVES[half[rows] % 2], axis=1)
        is_turned = triangle_keys(own, oriented=True) != triangle_keys(triangles[rows], oriented=True)
        return half < 0, np.where(is_turned[:, None], quads[:, ::-1], quads), rows
