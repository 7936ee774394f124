"""Assemble the matrices of the unknowns. Supports and ties act cell by cell, so no second copy is ever made."""

from collections.abc import Callable, Iterator

import numpy as np
from scipy import sparse

from ...arrays import Array, pair_keys
from ...errors import InputError
from ..quadrature import simplex_rule
from ..space import Block, Space
from .supports import Supports

CELLS_AT_ONCE = 512  # their matrices stay in the cache
Form = Callable[[Block], Array]  # (b, k, d, k, d)


def blocks_of(space: Space, order: int, only: Array | None = None) -> Iterator[Block]:
    return space.blocks(order, only, CELLS_AT_ONCE * len(simplex_rule(space.dimension, order)[1]))


def assembled(space: Space, supports: Supports, form: Form, order: int) -> sparse.sparray:
    """The rows and columns of unknowns that do not matter are zero. Each point's diagonal block has its place."""
    count, dimension = space.points.shape
    pattern = _pattern(supports.leader[space.dofs], count)
    if pattern.nnz * dimension**2 >= 2**31:
        raise InputError(f"the matrix has {pattern.nnz * dimension**2:,} entries, and the limit is {2**31 - 1:,}")
    widths = np.diff(pattern.indptr)
    keys = pair_keys(np.c_[np.repeat(np.arange(count), widths), pattern.indices])
    row_start = np.r_[0, np.cumsum(np.repeat(dimension * widths, dimension))].astype(np.int32)
    entries = np.zeros(row_start[-1])
    for block in blocks_of(space, order):
        points = supports.leader[block.dofs].astype(np.int64)
        neighbour = (
            np.searchsorted(keys, points[:, :, None] << 32 | points[:, None, :]) - pattern.indptr[points][..., None]
        )
        starts = row_start[:-1].reshape(count, dimension)[points]
        places = starts[:, :, :, None, None] + dimension * neighbour[:, :, None, :, None] + np.arange(dimension)
        np.add.at(entries, places.ravel(), _in_frames(form(block), block, supports).ravel())
    del keys
    rows = pattern[np.repeat(np.arange(count), dimension)]
    columns = (
        dimension * rows.indices.astype(np.int32, copy=False)[:, None] + np.arange(dimension, dtype=np.int32)
    ).ravel()
    return sparse.csr_array((entries, columns, row_start), (count * dimension,) * 2)


def _pattern(dofs: Array, count: int) -> sparse.sparray:
    """Which points share a cell."""
    starts = np.arange(0, dofs.size + 1, dofs.shape[1], dtype=np.int32)
    incidence = sparse.csr_array((np.ones(dofs.size, bool), dofs.ravel().astype(np.int32), starts), (len(dofs), count))
    pattern = (incidence.T @ incidence + sparse.eye_array(count, dtype=bool)).tocsr()
    pattern.sort_indices()
    return pattern


def _in_frames(matrices: Array, block: Block, supports: Supports) -> Array:
    rows = np.flatnonzero(supports.frame[block.dofs].any(axis=1))
    if len(rows):
        frames = supports.frames[supports.frame[block.dofs[rows]]]
        halfway = np.einsum("biac,biajd->bicjd", frames, matrices[rows])
        matrices[rows] = np.einsum("bicjd,bjde->bicje", halfway, frames)
    return matrices


def make_definite(matrix: sparse.sparray, projector: sparse.sparray) -> None:
    """Give the unknowns that do not matter an equation each, in the places that the matrix has for them."""
    diagonal = matrix.diagonal()
    idle = (sparse.eye_array(matrix.shape[0]) - projector).tocoo()
    idle.eliminate_zeros()
    if idle.nnz:
        matrix[idle.row, idle.col] += idle.data * (np.median(diagonal[diagonal > 0]) if diagonal.any() else 1.0)


def forces_of(space: Space, form: Form, order: int, displacements: Array, points: Array) -> Array:
    """(n, d): the forces that hold these displacements. They are whole only at the points that are flagged."""
    forces = np.zeros(displacements.shape)
    for block in blocks_of(space, order, np.flatnonzero(points[space.dofs].any(axis=1))):
        np.add.at(forces, block.dofs, np.einsum("biajc,bjc->bia", form(block), displacements[block.dofs]))
    return forces
