"""Small operations on plain arrays."""

import functools
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .errors import InputError, place

Array = NDArray[Any]

AXES = "xyz"
SMALL_GRAPH = 30_000  # nodes and edges: these are searched without SciPy, whose import would take far longer
LARGEST_COORDINATE = 1e100  # products of three lengths stay finite


class Joined(NamedTuple):
    """Arrays end to end, which a writer can take a few rows at a time. With a `width`, rows are padded with zeros."""

    parts: list[Array]
    dtype: DTypeLike
    width: int | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        count = sum(map(len, self.parts))
        return (count,) if self.width is None else (count, self.width)

    def rows(self, begin: int = 0, end: int | None = None) -> Array:
        begin, end, _ = slice(begin, end).indices(self.shape[0])
        found, filled = np.zeros((end - begin, *self.shape[1:]), self.dtype), 0
        for part in self.parts:
            taken = part[max(begin, 0) : max(end, 0)]
            if self.width is None:
                found[filled : filled + len(taken)] = taken
            else:
                for k, column in enumerate(taken.T):
                    found[filled : filled + len(taken), k] = column
            begin, end, filled = begin - len(part), end - len(part), filled + len(taken)
        return found


def cross(a: Array, b: Array) -> Array:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def dot(a: Array, b: Array) -> Array:
    """Axis by axis, which is several times as fast as a sum over a short last axis."""
    return functools.reduce(operator.iadd, (a[..., k] * b[..., k] for k in range(a.shape[-1])))


def norm(a: Array) -> Array:
    return np.sqrt(dot(a, a))


def cross_product(a: Array, b: Array) -> Array:
    """Of (..., 3) vectors. NumPy's copies its arguments, and takes twice as long."""
    found = np.empty(np.broadcast_shapes(a.shape, b.shape))
    for axis in range(3):
        one, other = (axis + 1) % 3, (axis + 2) % 3
        found[..., axis] = a[..., one] * b[..., other] - a[..., other] * b[..., one]
    return found


def bounds_of(points: Array) -> tuple[Array, Array]:
    """The least and greatest coordinates of (n, d) points, column by column for speed."""
    return np.array([column.min() for column in points.T]), np.array([column.max() for column in points.T])


def ragged(counts: Array) -> tuple[Array, Array]:
    """For rows of the given lengths laid end to end: each item's row, and its place in that row."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def pair_keys(pairs: Array) -> Array:
    """One integer for each ordered pair of indices."""
    return pairs[..., 0].astype(np.int64) << 32 | pairs[..., 1].astype(np.int64)


def edge_keys(pairs: Array) -> Array:
    """One integer for each unordered pair of indices."""
    a, b = pairs[..., 0], pairs[..., 1]
    return np.minimum(a, b).astype(np.int64) << 32 | np.maximum(a, b).astype(np.int64)


def find(keys: Array, wanted: Array) -> Array:
    """Where each wanted key is among `keys`, or -1."""
    if not len(keys):
        return np.full(np.shape(wanted), -1)
    order = np.argsort(keys)
    at = order[np.minimum(np.searchsorted(keys[order], wanted), len(keys) - 1)]
    return np.where(keys[at] == wanted, at, -1)


def sides_of(cells: Array) -> Array:
    """(3 m, 2): side k of a triangle runs from its node k to the next."""
    return cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)


def signed_areas(points: Array, cells: Array) -> Array:
    first = points[cells[:, 0]]
    return cross(points[cells[:, 1]] - first, points[cells[:, 2]] - first) / 2


def components(count: int, first: Array, second: Array) -> Array:
    """Label the connected parts of a graph, in order of their lowest node."""
    if len(first) + count <= SMALL_GRAPH:
        return np.unique(_lowest_connected(count, first, second), return_inverse=True)[1]
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(first), bool), (first, second)), (count, count))
    return connected_components(graph, directed=False)[1]


def _lowest_connected(count: int, first: Array, second: Array) -> Array:
    """For each node, the lowest of its part: by hooking trees together and flattening them (Shiloach and Vishkin)."""
    roots = np.arange(count)
    for _ in range(count if len(first) else 0):  # each round leaves fewer trees
        one, other = roots[first], roots[second]
        if np.array_equal(one, other):
            break
        np.minimum.at(roots, np.maximum(one, other), np.minimum(one, other))
        for _ in range(int(count).bit_length()):
            roots = roots[roots]
    return roots


def nearest_on_segments(points: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """The fraction along each segment that is nearest to its point, and the distance there."""
    span = b - a
    fraction = np.clip(dot(points - a, span) / np.maximum(dot(span, span), 1e-300), 0, 1)
    return fraction, norm(points - a - fraction[..., None] * span)


def as_points(values: object, what: str, dimension: int = 2) -> Array:
    """Check a user's coordinates, and return them as (n, dimension). In the plane, a third column is dropped."""
    form = f"({', '.join(AXES[:dimension])}) {'pairs' if dimension == 2 else 'triples'}"
    try:
        points = np.array(values, dtype=float, ndmin=2)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be given as {form} of numbers") from error
    if points.ndim != 2 or points.shape[1] not in (dimension, 3):
        raise InputError(f"{what} must be given as {form}, not as an array of shape {points.shape}")
    points = np.ascontiguousarray(points[:, :dimension])
    bad = np.flatnonzero(~(np.abs(points) < LARGEST_COORDINATE).all(axis=1))
    if len(bad):
        raise InputError(
            f"{what}: point {bad[0] + 1} is {place(points[bad[0]])}; "
            f"coordinates must be finite, and below {LARGEST_COORDINATE}"
        )
    return points


def checked_indices(values: ArrayLike, width: int, count: int, what: str) -> Array:
    indices = np.asarray(values)
    if not indices.size:
        return np.zeros((0, width), np.int64)
    if indices.ndim != 2 or indices.shape[1] != width or indices.dtype.kind not in "iu":
        raise InputError(
            f"{what} must be whole numbers in {width} columns, not {indices.dtype} of shape {indices.shape}"
        )
    if indices.min() < 0 or indices.max() >= count:
        row = np.flatnonzero(((indices < 0) | (indices >= count)).any(axis=1))[0]
        raise InputError(f"{what}: row {row} holds {indices[row].tolist()}, but the numbers run from 0 to {count - 1}")
    return indices.astype(np.int64)


def is_flat(points: Array) -> bool:
    """Whether z, if there is one, is the same throughout, as nearly as float32 tells."""
    return points.shape[1] < 3 or bool(np.ptp(points[:, 2]) <= 1e-6 * np.ptp(points[:, :2], axis=0).max())


def classes(count: int, sets: Iterable[Array]) -> Array:
    """Label items from 0, so that those with one label are in the same sets."""
    labels, used = np.zeros(count, int), 1
    for members in sets:
        found, new = np.unique(labels[members], return_inverse=True)
        labels[members], used = used + new, used + len(found)
    return (np.cumsum(np.bincount(labels) > 0) - 1)[labels]
