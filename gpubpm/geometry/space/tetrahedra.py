"""Tetrahedra. Face 4 t + k of a mesh lies opposite node k of cell t."""

import numpy as np

from ...arrays import Array, dot

FACES = np.array([(1, 2, 3), (0, 3, 2), (3, 0, 1), (2, 1, 0)])  # counter-clockwise from outside
EDGES = np.array([(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)])  # in the order of VTK's midnodes
_MIXING = 0x9E3779B97F4A7C15 - 2**64


def signed_volumes(points: Array, cells: Array) -> Array:
    a, b, c = points[cells[:, 1:].T] - points[cells[:, 0]]
    return dot(a, np.cross(b, c)) / 6


def face_nodes(cells: Array, faces: Array) -> Array:
    return cells[faces[:, None] // 4, FACES[faces % 4]]


def triangle_keys(triangles: Array, oriented: bool = False) -> Array:
    """A 64-bit hash of each triple of nodes, whichever comes first; if `oriented`, of the way that they turn too."""
    a, b, c = triangles.T.astype(np.int64)
    low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
    keys = 2 * ((low << 32 | high) * _MIXING + a + b + c)
    return keys + ((a < b) ^ (b < c) ^ (c < a)) if oriented else keys
