"""Delaunay stars, where a bubble's surroundings certify them."""

import numpy as np

from ...arrays import Array, cross, dot
from ..constants import IMPLICIT, STAR_MARGIN, STAR_REACH, STAR_WIDTH
from .geometry import nearest
from .rows import Arguments, on_outline


def find_stars(i: Array, a: Arguments) -> None:
    """Wrap around each bubble from its nearest neighbour: the next is the one with the smallest circle."""
    others, offsets, within = nearest(a, i, STAR_REACH * a.size[i], 15)
    offsets = offsets / a.size[i, None, None]
    n = np.arange(len(i))
    going = (
        ~on_outline(a.classification[i])
        & within[:, 2]
        & ~within[:, 14]
        & ~(within & on_outline(a.classification[others])).any(axis=1)
    )
    going &= (dot(offsets[:, 0], offsets[:, 0]) >= 0.04) & (a.classification[i] != IMPLICIT)
    current = np.zeros(len(i), int)
    degree = np.zeros(len(i), int)
    for count in range(1, STAR_WIDTH + 1):
        a.stars[count - 1, i[going]] = others[n, current][going]
        spoke = offsets[n, current][:, None]
        cotangent = np.where(
            within & (cross(spoke, offsets) > 1e-4), dot(offsets, offsets - spoke) / cross(spoke, offsets), 1e9
        )
        current = cotangent.argmin(axis=1)
        best, second = np.sort(cotangent, axis=1)[:, :2].T
        going &= (second - best >= STAR_MARGIN) & (dot(spoke, spoke)[:, 0] * (1 + best**2) <= 0.98 * STAR_REACH**2)
        degree[going & (current == 0)] = count
        going &= current != 0
    a.degree[i], a.flags[i] = degree, (degree == 0) & (a.classification[i] != IMPLICIT)


def star_triangles(i: Array, a: Arguments) -> None:
    """A triangle belongs to its highest node that has a star."""
    bubble, k = np.nonzero(np.arange(STAR_WIDTH) < a.degree[i, None])
    bubble = i[bubble]
    cells = np.c_[bubble, a.stars[k, bubble], a.stars[(k + 1) % a.degree[bubble], bubble]]
    cells = cells[~((cells > cells[:, :1]) & (a.degree[cells] > 0)).any(axis=1)]
    if a.write:
        a.cells[:] = cells
    else:
        a.totals[i] = np.bincount(cells[:, 0], minlength=len(i))


def flag_fence(t: Array, a: Arguments) -> None:
    a.flags[t] = a.unclear[a.cells[t, 1:]].all(axis=1)
