"""How the triangles of the plane mesh hang together.

Corner c = 3 t + k is a node of cell t, and the side that leaves it.
"""

import numpy as np

from ...arrays import Array
from .rows import Arguments


def after(c: Array) -> Array:
    return c - c % 3 + (c + 1) % 3


def before(c: Array) -> Array:
    return c - c % 3 + (c + 2) % 3


def link_all(a: Arguments) -> None:
    """Each bubble's corners, in order. Kernels get there in three launches, and only for changed bubbles."""
    c = np.flatnonzero(a.cells.ravel() >= 0)
    c = c[np.argsort(a.cells.ravel()[c], kind="stable")]
    same = np.diff(a.cells.ravel()[c]) == 0
    a.next_corner.ravel()[c] = np.r_[np.where(same, c[1:], -1), -1]
    a.first_corner[a.cells.ravel()[c[np.r_[True, ~same]]]] = c[np.r_[True, ~same]]


def unlink_corners(v: Array, a: Arguments) -> None:
    a.first_corner[v[a.dirty[v] >= a.since]] = -1


def link_corners(c: Array, a: Arguments) -> None:
    link_all(a)


def sort_corners(v: Array, a: Arguments) -> None:
    link_all(a)


def fans(a: Arguments, v: Array) -> tuple[Array, Array]:
    """(n, k): each bubble's corners, padded with its first, and which are real."""
    columns = [a.first_corner[v]]
    while (following := np.where(columns[-1] >= 0, a.next_corner.ravel()[columns[-1]], -1)).max(initial=-1) >= 0:
        columns.append(following)
    corners = np.stack(columns, axis=-1)
    return np.where(corners >= 0, corners, np.maximum(corners[..., :1], 0)), corners >= 0


def twin(a: Arguments, side: Array) -> Array:
    """The side that runs the other way, or -1."""
    nodes = a.cells.ravel()
    corners, real = fans(a, nodes[side])
    return np.where(real & (nodes[before(corners)] == nodes[after(side)][..., None]), before(corners), -1).max(axis=-1)
