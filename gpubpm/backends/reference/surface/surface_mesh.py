"""Bubbles on a surface with their triangles, and the measures of them."""

from functools import cached_property

import numpy as np

from ....arrays import Array, dot, norm, pair_keys, ragged
from ....geometry.space.triangles import unit
from ...constants import FREE, SETTLING_AGE
from ..corners import after, before
from ..plane_mesh import TWO_ROOT_3
from ..rows import Arguments
from .bvh import nearest


def sums(rows: Array, values: Array, count: int) -> Array:
    """Of the values, numbers or vectors, that each row has."""
    if values.ndim == 1:
        return np.bincount(rows, values, count)
    return np.stack([np.bincount(rows, column, count) for column in values.T], axis=1)


def greatest(rows: Array, values: Array, count: int, least: float) -> Array:
    found = np.full(count, least)
    np.maximum.at(found, rows, values)
    return found


def limited(arrows: Array, most: Array) -> Array:
    return arrows * np.minimum(1, most / np.maximum(norm(arrows), 1e-30))[:, None]


class SurfaceView:
    """As it is when a launch begins. Corner c = 3 t + k is a node of triangle t, and the side that leaves it."""

    def __init__(self, a: Arguments) -> None:
        self.a = a
        self.node = a.cells.ravel().astype(np.int64)
        self.constraints = a.constraints.ravel()
        corners = np.arange(len(self.node))
        self.ahead, self.behind = self.node[after(corners)], self.node[before(corners)]
        self._by_node = np.argsort(self.node, kind="stable")
        self._starts = np.searchsorted(self.node[self._by_node], np.arange(len(a.first_corner) + 1))

    def corners(self, v: Array) -> tuple[Array, Array]:
        """All that these bubbles have, in order: the row of `v` that each belongs to, and the corner."""
        row, k = ragged(self._starts[v + 1] - self._starts[v])
        return row, self._by_node[self._starts[v][row] + k]

    def side_to(self, c: Array, u: Array) -> Array:
        """The side that joins the bubble of a corner to u, in that corner's triangle, or -1."""
        return np.where(self.ahead[c] == u, c, np.where(self.behind[c] == u, before(c), -1))

    def sides_between(self, v: Array, u: Array) -> tuple[Array, Array]:
        row, c = self.corners(v)
        side = self.side_to(c, u[row])
        return row[side >= 0], side[side >= 0]

    def side_between(self, v: Array, u: Array) -> Array:
        """The first, or -1."""
        (row, side), found = self.sides_between(v, u), np.full(len(v), -1)
        found[row[::-1]] = side[::-1]
        return found

    @cached_property
    def _by_ends(self) -> tuple[Array, Array]:
        keys = pair_keys(np.c_[self.node, self.ahead])
        return np.sort(keys), np.argsort(keys)

    def twin(self, side: Array) -> Array:
        """Of a side that is no constraint."""
        keys, sides = self._by_ends
        return np.take(sides, np.searchsorted(keys, pair_keys(np.c_[self.ahead[side], self.node[side]])), mode="clip")

    def triangle(self, c: Array) -> Array:
        """(3, n) nodes."""
        return np.array([self.node[c], self.ahead[c], self.behind[c]])

    def arms(self, triangle: Array) -> Array:
        return self.a.xyz[triangle[1:]] - self.a.xyz[triangle[0]]

    def normal(self, triangle: Array) -> Array:
        return np.cross(*self.arms(triangle))

    def shape(self, triangle: Array) -> Array:
        """One more than the distortion."""
        u, v = self.arms(triangle)
        return (dot(u, u) + dot(v, v) + dot(u - v, u - v)) / np.maximum(TWO_ROOT_3 * norm(np.cross(u, v)), 1e-30)

    def cosine(self, c: Array) -> Array:
        return dot(*unit(self.arms(self.triangle(c))))

    def is_sharp(self, c: Array, cosine: float) -> Array:
        return (self.cosine(c) > cosine) & ((self.constraints[c] < 0) | (self.constraints[before(c)] < 0))

    def stretch(self, v: Array, u: Array) -> Array:
        return 2 * norm(self.a.xyz[u] - self.a.xyz[v]) / (self.a.size[v] + self.a.size[u])

    def mean_stretch(self, v: Array) -> Array:
        row, c = self.corners(v)
        return sums(row, self.stretch(v[row], self.ahead[c]), len(v)) / np.maximum(np.bincount(row, None, len(v)), 1)

    def course(self, side: Array) -> Array:
        """A constraint's direction along its curve, and none for another side."""
        sign = np.where(self.constraints[side] < 0, 0, 1 - 2 * (self.constraints[side] % 2))
        return (self.a.xyz[self.ahead[side]] - self.a.xyz[self.node[side]]) * sign[:, None]

    def is_settled(self, v: Array) -> Array:
        return (self.a.classification[v] != FREE) | (self.a.age[v] >= SETTLING_AGE)

    def snap(
        self, start: Array, aim: Array, owner: Array, facing: Array, hint: Array, size: Array, clearance: Array
    ) -> tuple[Array, Array, Array]:
        """From `aim` to the reference, but within `clearance` of the start. Returns the place, size and hint."""
        closest_points = nearest(self.a, aim, owner, facing, hint, size)
        found = closest_points.item >= 0
        sizes = dot(closest_points.weights, self.a.reference_size[self.a.bvh_items[closest_points.item]])
        return (
            start + limited(closest_points.at - start, clearance) * found[:, None],
            np.where(found, sizes, size),
            closest_points.item,
        )


def measure_stretches(v: Array, a: Arguments) -> None:
    a.stretches[v] = SurfaceView(a).mean_stretch(v)


def flag_sharp(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    c = surface_mesh.corners(a.rows)[1]
    a.flags[surface_mesh.triangle(c[surface_mesh.is_sharp(c, a.cosine)])] = 1


def flag_rings(i: Array, a: Arguments) -> None:
    a.flags[a.cells[np.isin(a.cells, a.rows).any(axis=1)]] = 1
