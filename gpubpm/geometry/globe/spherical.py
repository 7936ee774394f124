"""Points on the unit sphere."""

import numpy as np

from ...arrays import Array, cross_product, dot, norm


def directions(degrees: Array) -> Array:
    """(n, 3), from (n, 2) longitudes and latitudes."""
    lon, lat = np.radians(degrees).T
    return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]


def degrees_of(points: Array) -> Array:
    """(..., 2): longitudes from -180 to 180, and latitudes. The points may lie at any radius."""
    x, y, z = np.moveaxis(points, -1, 0)
    return np.degrees(np.stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))], axis=-1))


def arcs(one: Array, other: Array) -> Array:
    return 2 * np.arcsin(np.minimum(norm(one - other) / 2, 1))


def excesses(a: Array, b: Array, c: Array) -> Array:
    """The signed areas of spherical triangles, by Van Oosterom and Strackee (1983)."""
    return 2 * np.arctan2(dot(a, cross_product(b - a, c - a)), 1 + dot(a, b) + dot(b, c) + dot(c, a))


def spiral(count: int) -> Array:
    """Evenly spread: the Fibonacci lattice."""
    steps = np.arange(count)
    return directions(np.c_[steps * 180 * (3 - 5**0.5), np.degrees(np.arcsin((2 * steps + 1) / count - 1))])


def axes_round(centre: Array) -> Array:
    """(3, 3): the rows are right-handed, and the last is the centre."""
    first = np.cross(np.eye(3)[np.abs(centre).argmin()], centre)
    first /= norm(first)
    return np.array([first, np.cross(centre, first), centre])


def rings_on_map(degrees: Array, owner: Array) -> tuple[Array, Array]:
    """Of small rings laid end to end, with the rising number of each point's ring.

    One on the date line goes on beyond it, and one round a pole is closed along the map's edge.
    """
    firsts = np.flatnonzero(np.diff(owner, prepend=-1))
    lasts = np.r_[firsts[1:], len(owner)] - 1
    turns = np.cumsum(np.round(np.diff(degrees[:, 0], prepend=0) / 360))
    places = degrees - np.outer(turns - turns[firsts][owner], (360, 0))
    windings = np.round((places[lasts, 0] - places[firsts, 0]) / 360)
    polar = np.flatnonzero(windings)
    lon, lat = places[firsts[polar]].T
    end = lon + 360 * windings[polar]
    added = np.c_[end, lat, end, np.copysign(90, lat), lon, np.copysign(90, lat)].reshape(-1, 2)
    at = np.repeat(lasts[polar] + 1, 3)
    return np.insert(places, at, added, axis=0), np.insert(owner, at, np.repeat(polar, 3))
