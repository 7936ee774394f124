"""The corner rule: a corner of the outline starts with a triangle for each 60 degrees."""

import numpy as np

from ....arrays import Array, ragged, sides_of
from ....geometry import OUTSIDE
from ....sizing.field import SizeField

BENT = np.radians(12)  # a corner nearer than this to a straight line is left to the crystal


def corner_bubbles(field: SizeField) -> tuple[Array, Array]:
    """A fan of bubbles around each corner: their places and search hints."""
    outline = field.outline
    row, corner, angle = _rays(field, np.r_[outline.segments, outline.segments[:, ::-1]])
    meshed = field.shape.sides[outline.owner].T.ravel()[row] != OUTSIDE  # on the ray's left
    last = np.diff(corner, append=-1) != 0
    following = np.roll(angle, -1)
    following[last] = angle[np.diff(corner, prepend=-1) != 0] + 2 * np.pi
    wedge = following - angle
    triangles = np.maximum(np.round(wedge / (np.pi / 3) - 1e-6).astype(int), 1)
    ray, k = ragged(np.where(meshed & (np.abs(wedge - np.pi) > BENT), triangles - 1, 0))
    corner = corner[ray]
    turn = (angle[ray] + (k + 1) * (wedge / triangles)[ray]) % (2 * np.pi)
    xy = field.xy[corner] + field.size[corner, None] * np.c_[np.cos(turn), np.sin(turn)]
    return xy, _cells_towards(field, corner, turn)


def _rays(field: SizeField, edges: Array) -> tuple[Array, Array, Array]:
    """The edges that leave a corner, anticlockwise around each: their rows, corners and angles."""
    row = np.flatnonzero(edges[:, 0] < len(field.outline.chains.vertices))
    x, y = (field.xy[edges[row, 1]] - field.xy[edges[row, 0]]).T
    corner = edges[row, 0]
    angle = np.arctan2(y, x) % (2 * np.pi)
    order = np.lexsort((angle, corner))
    return row[order], corner[order], angle[order]


def _cells_towards(field: SizeField, corner: Array, angle: Array) -> Array:
    """The field's cell that lies in this direction from each corner."""
    near = np.flatnonzero(field.cells.min(axis=1) < len(field.outline.chains.vertices))
    side, start, direction = _rays(field, sides_of(field.cells[near]))
    found = np.searchsorted(8.0 * start + direction, 8.0 * corner + angle) - 1
    wraps = found < np.searchsorted(start, corner)
    return near[side[np.where(wraps, np.searchsorted(start, corner, "right") - 1, found)] // 3]
