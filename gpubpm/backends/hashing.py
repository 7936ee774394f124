"""Hashes of numbers, facets and places. The kernels make the first two alike."""

import numpy as np

from ..arrays import Array


def scramble(value: Array, salt: Array | int) -> Array:
    """A bijection on 32 bits."""
    value = (np.asarray(value, np.int64) + np.asarray(salt, np.int64) * 0x9E3779B9).astype(np.uint32)
    value = (value ^ value >> 16) * np.uint32(0x85EBCA6B)
    value = (value ^ value >> 13) * np.uint32(0xC2B2AE35)
    return value ^ value >> 16


def side_marks(sides: Array) -> int:
    """A sum in which opposite sides cancel."""
    first, second = scramble(sides, 1), scramble(sides, 2)
    return int((first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]).sum(dtype=np.uint32))


def face_marks(triangles: Array, weights: Array | int = 1) -> int:
    """A sum to which a triangle and its reverse add nothing, as `check_tetrahedra` forms it."""
    a, b, c = (scramble(triangles, 1) | 1).astype(np.uint32).T
    return int(((a - b) * (b - c) * (c - a) * (a * b * c) * np.asarray(weights).astype(np.uint32)).sum(dtype=np.uint32))


def place_keys(points: Array) -> Array:
    """A 64-bit hash of each point's exact coordinates."""
    keys = np.zeros(len(points), np.uint64)
    for coordinate in points.T:
        keys ^= (coordinate + 0.0).view(np.uint64)  # the sum has no negative zero
        for odd in (0xBF58476D1CE4E5B9, 0x94D049BB133111EB):
            keys = (keys ^ keys >> np.uint64(31)) * np.uint64(odd)
    return keys
