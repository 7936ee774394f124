"""Moving, flagging, sorting and summing rows."""

from types import SimpleNamespace

import numpy as np

from ...arrays import Array
from ..constants import CURVE_BITS, DEAD, FIXED, FREE, FROZEN, IMPLICIT
from ..hashing import scramble

Arguments = SimpleNamespace
COLUMNS = ("xy", "size", "hint", "classification", "along")


def uniform(value: Array, salt: Array | int) -> Array:
    return (scramble(value, salt) >> 8) / 2**24


def on_outline(classification: Array) -> Array:
    return (classification >= 0) | (classification == FIXED)


def _group(classification: Array) -> Array:
    return np.select(
        [classification == IMPLICIT, classification == FROZEN, classification == FREE, classification == DEAD],
        [0, 1, 3, 4],
        2,
    )


def take_rows(i: Array, a: Arguments) -> None:
    a.out.reshape(-1, a.words)[i] = a.source.reshape(-1, a.words)[a.rows[i]]


def flag_range(i: Array, a: Arguments) -> None:
    a.flags[i] = (a.values[i] > a.low) & (a.values[i] <= a.high)


def flag_rows(i: Array, a: Arguments) -> None:
    largest = a.source.reshape(-1, a.words)[i].max(axis=1)
    a.flags[i] = (largest >= a.least) & (largest <= a.most)


def take_bubbles(i: Array, a: Arguments) -> None:
    for name in COLUMNS:
        getattr(a, f"out_{name}")[i] = getattr(a, name)[a.rows[i]]


def copy_bubbles(i: Array, a: Arguments) -> None:
    for name, blank in zip(COLUMNS, (0, 1, 0, DEAD, 0), strict=True):
        out = getattr(a, f"out_{name}")
        out[: a.count] = getattr(a, name)
        out[a.count :] = blank


def last_of_parts(i: Array, a: Arguments) -> None:
    a.out[i] = a.values[(i + 1) * a.length - 1]


def sum_and_max(i: Array, a: Arguments) -> None:
    a.partial[:] = 0
    a.partial[0] = a.values.sum(dtype=float), np.abs(a.values).max(initial=0)


def invert_order(i: Array, a: Arguments) -> None:
    a.out[a.rows[i]] = i


def curve_keys(points: Array) -> Array:
    """Places along the Z-order curve."""
    dimension = points.shape[1]
    bits = CURVE_BITS // dimension
    cells = np.clip((points + 1) * 2 ** (bits - 1), 0, 2**bits - 1).astype(np.int64)
    return np.sum([(cells >> bit & 1) @ (1 << dimension * bit + np.arange(dimension)) for bit in range(bits)], axis=0)


def hilbert_keys(points: Array) -> Array:
    """Places along Hilbert's curve in space, by Skilling's transform."""
    bits = CURVE_BITS // 3
    at = np.clip((points.T + 1) * 2 ** (bits - 1), 0, 2**bits - 1).astype(np.int64)
    for bit in range(bits - 1, 0, -1):
        below = (1 << bit) - 1
        for axis in range(3):
            is_set = (at[axis] >> bit & 1) > 0
            exchanged = np.where(is_set, 0, (at[0] ^ at[axis]) & below)
            at[axis] ^= exchanged
            at[0] ^= np.where(is_set, below, exchanged)
    keys = np.sum([(at.T >> bit & 1) @ (1 << 3 * bit + np.arange(3)[::-1]) for bit in range(bits)], axis=0)
    for power in range(6):  # from a Gray code
        keys ^= keys >> (1 << power)
    return keys


def sort_keys(i: Array, a: Arguments) -> None:
    a.keys[i] = np.where(
        a.classification[i] == DEAD,
        4 << CURVE_BITS,
        _group(a.classification[i]) * a.grouped << CURVE_BITS | curve_keys(a.xy[i]),
    )


def renumber(i: Array, a: Arguments) -> None:
    a.values.ravel()[i] = a.numbers[a.values.ravel()[i]]


def group_ends(i: Array, a: Arguments) -> None:
    a.out[:] = [(_group(a.classification[i]) <= group).sum() for group in range(3)]


def delete_bubbles(i: Array, a: Arguments) -> None:
    a.classification[a.rows[i]] = DEAD
