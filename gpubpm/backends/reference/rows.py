"""Moving, flagging, sorting and summing rows."""

from types import SimpleNamespace

import numpy as np

from ...arrays import Array

Arguments = SimpleNamespace
FREE, FIXED, DEAD, ASLEEP, DEEP = -1, -2, -3, -4, -5
COLUMNS = ("xy", "size", "home", "track", "along")


def scramble(value: Array, salt: Array | int) -> Array:
    """A bijection on 32 bits."""
    value = (np.asarray(value, np.int64) + np.asarray(salt, np.int64) * 0x9E3779B9).astype(np.uint32)
    value = (value ^ value >> 16) * np.uint32(0x85EBCA6B)
    value = (value ^ value >> 13) * np.uint32(0xC2B2AE35)
    return value ^ value >> 16


def uniform(value: Array, salt: Array | int) -> Array:
    return (scramble(value, salt) >> 8) / 2**24


def on_outline(track: Array) -> Array:
    return (track >= 0) | (track == FIXED)


def _group(track: Array) -> Array:
    return np.select([track == DEEP, track == ASLEEP, track == FREE, track == DEAD], [0, 1, 3, 4], 2)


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
        out[: a.count], out[a.count :] = getattr(a, name), blank


def last_of_parts(i: Array, a: Arguments) -> None:
    a.out[i] = a.values[(i + 1) * a.length - 1]


def sum_and_max(i: Array, a: Arguments) -> None:
    a.partial[:] = 0
    a.partial[0] = a.values.sum(dtype=float), np.abs(a.values).max(initial=0)


def invert_order(i: Array, a: Arguments) -> None:
    a.out[a.rows[i]] = i


def sort_keys(i: Array, a: Arguments) -> None:
    x, y = np.clip((a.xy[i] + 1) * 2**29, 0, 2**30 - 1).astype(np.int64).T
    along_curve = sum((x >> bit & 1) << 2 * bit | (y >> bit & 1) << 2 * bit + 1 for bit in range(30))
    a.keys[i] = np.where(a.track[i] == DEAD, 4 << 60, _group(a.track[i]) * a.grouped << 60 | along_curve)


def group_ends(i: Array, a: Arguments) -> None:
    a.out[:] = [(_group(a.track[i]) <= group).sum() for group in range(3)]


def delete_bubbles(i: Array, a: Arguments) -> None:
    a.track[a.rows[i]] = DEAD
