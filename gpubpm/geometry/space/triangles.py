"""Triangles in space, and how they join. Any number may share an edge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import (
    Array,
    bounds_of,
    components,
    cross_product,
    dot,
    edge_keys,
    nearest_on_segments,
    norm,
    ragged,
    sides_of,
)

MOST_STEPS = 20_000  # along one segment


def area_vectors(points: Array, triangles: Array) -> Array:
    first, second, third = np.take(points, triangles.T, axis=0)
    return cross_product(second - first, third - first) / 2


def cone_volumes(points: Array, triangles: Array, apex: Array) -> Array:
    """Signed, so that those of a closed surface add up to its volume."""
    return dot(area_vectors(points, triangles), points[triangles[:, 0]] - apex) / 3


def unit(vectors: Array) -> Array:
    return vectors / np.maximum(norm(vectors), 1e-300)[..., None]


def angle_between(a: Array, b: Array) -> Array:
    return np.arctan2(norm(cross_product(a, b)), dot(a, b))


def barycentric(corners: Array, points: Array) -> Array:
    """(k, 3): the weights of each of (k, 3, 3) triangles' corners, for the point of its plane under a point."""
    to = corners - points[:, None]
    normals = cross_product(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])
    shares = dot(cross_product(to[:, [1, 2, 0]], to[:, [2, 0, 1]]), normals[:, None])
    return shares / np.maximum(dot(normals, normals), 1e-300)[:, None]


def feet_on(corners: Array, points: Array) -> Array:
    """(k, 3): the nearest place on each of (k, 3, 3) triangles, to its own point or to the only one."""
    points = np.broadcast_to(points, (len(corners), 3))
    weights = barycentric(corners, points)
    ends = corners[:, [1, 2, 0]]
    along, distances = nearest_on_segments(points[:, None], corners, ends)
    on_sides = (corners + along[..., None] * (ends - corners))[np.arange(len(corners)), distances.argmin(axis=1)]
    is_inside = weights.min(axis=1) > 0
    return np.where(is_inside[:, None], (weights[..., None] * corners).sum(axis=1), on_sides)


def nearest_triangles(corners: Array, points: Array) -> tuple[Array, Array]:
    """For a few (n, 3) points: the nearest of (k, 3, 3) triangles, and the nearest place on it."""
    low = corners.min(axis=1)
    high = corners.max(axis=1)
    rows = np.zeros(len(points), int)
    feet = np.zeros((len(points), 3))
    for k, point in enumerate(points):
        to_boxes = norm(np.clip(point, low, high) - point)
        bound = norm(feet_on(corners[[to_boxes.argmin()]], point) - point)
        near = np.flatnonzero(to_boxes <= np.maximum(bound, to_boxes.min()))
        found = feet_on(corners[near], point)
        best = norm(found - point).argmin()
        rows[k] = near[best]
        feet[k] = found[best]
    return rows, feet


def side_lengths(points: Array, triangles: Array) -> Array:
    """(m, 3)"""
    return norm(points[triangles[:, [1, 2, 0]]] - points[triangles])


def extent_of(points: Array) -> float:
    low, high = bounds_of(points)
    return float((high - low).max())


def following(sides: Array) -> Array:
    """The next side of the same triangle."""
    return sides - sides % 3 + (sides + 1) % 3


def preceding(sides: Array) -> Array:
    """The side before, in the same triangle."""
    return sides - sides % 3 + (sides + 2) % 3


@dataclass(frozen=True)
class EdgeAdjacency:
    """Side 3 t + k runs from node k of triangle t to the next."""

    ends: Array  # (3 m, 2)
    edge: Array  # (3 m): the edge that each side is
    sharing: Array  # (e): how many sides each edge is
    first: Array  # (e): one of them
    last: Array  # (e): another, if there is one

    @classmethod
    def of(cls, triangles: Array) -> "EdgeAdjacency":
        ends = sides_of(triangles)
        _, first, edge, sharing = np.unique(edge_keys(ends), return_index=True, return_inverse=True, return_counts=True)
        last = first.copy()
        np.maximum.at(last, edge, np.arange(len(edge)))
        return cls(ends, edge, sharing, first, last)

    @cached_property
    def nodes(self) -> Array:
        """(e, 2)"""
        return self.ends[self.first]

    def parts(self, joined: Array) -> Array:
        """Label the triangles by what hangs together across the `joined` edges."""
        return components(len(self.ends) // 3, self.first[joined] // 3, self.last[joined] // 3)

    def fans(self, joined: Array) -> Array:
        """(3 m): label the corners by what hangs together round their node, across the `joined` edges."""
        one = self.first[joined]
        other = self.last[joined]
        return components(len(self.ends), np.r_[one, other], np.r_[following(other), following(one)])

    def pieces(self) -> Array:
        """Label the triangles by what hangs together across any edge."""
        sides = np.arange(len(self.ends))
        return components(len(sides) // 3, sides // 3, self.first[self.edge] // 3)

    def bends(self, points: Array, triangles: Array) -> Array:
        """(e): the angle between the normals at each edge of two triangles; positive where it is convex."""
        normals = area_vectors(points, triangles)
        one = normals[self.first // 3]
        other = normals[self.last // 3]
        nodes = self.nodes
        convex = dot(cross_product(one, other), points[nodes[:, 1]] - points[nodes[:, 0]]) >= 0
        return np.where(self.sharing == 2, angle_between(one, other) * np.where(convex, 1, -1), 0)


def points_along(starts: Array, ends: Array, spacing: Array | float) -> tuple[Array, Array]:
    """Points on segments, their ends too, at most `spacing` apart; and the segment of each."""
    steps = np.clip(np.ceil(norm(ends - starts) / spacing), 1, MOST_STEPS).astype(int)
    segment, k = ragged(steps + 1)
    return starts[segment] + (k / steps[segment])[:, None] * (ends - starts)[segment], segment


def points_over(points: Array, triangles: Array, spacing: Array | float) -> tuple[Array, Array]:
    """Points on triangles, at most `spacing` apart, in rows along the longest side; and the triangle of each."""
    spacing = np.broadcast_to(spacing, len(triangles))
    turn = side_lengths(points, triangles).argmax(axis=1)[:, None]
    a, b, c = points[np.take_along_axis(triangles, (turn + np.arange(3)) % 3, axis=1)].transpose(1, 0, 2)
    rows = np.ceil(norm(cross_product(unit(b - a), c - a)) / spacing).astype(int) + 1
    owner, k = ragged(rows + 1)
    height = (k / rows[owner])[:, None]
    found, row = points_along(a[owner] + height * (c - a)[owner], b[owner] + height * (c - b)[owner], spacing[owner])
    return found, owner[row]


def cubes_of(points: Array, side: Array, label: Array) -> Array:
    """Number (n, 3) points by the cube of a grid that each lies in, and by its label. Each has its own grid's side."""
    keys = np.zeros(len(points), np.int64)
    for column in (label, *np.floor(points / side[:, None]).T[::-1]) if len(points) else ():
        if (keys.max() + 1.0) * (np.ptp(column) + 1.0) > 2**52:  # ranks keep the order, and always fit
            keys, column = (np.unique(values, return_inverse=True)[1] for values in (keys, column))
        keys = keys * int(np.ptp(column) + 1) + (column - column.min()).astype(np.int64)
    return np.unique(keys, return_inverse=True)[1]


def thinned(points: Array, side: Array, label: Array) -> Array:
    """The first of the points in each such cube."""
    return np.unique(cubes_of(points, side, label), return_index=True)[1]
