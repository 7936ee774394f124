"""Which flips and collapses on a surface are allowed: those that keep its topology, and stay near it."""

import numpy as np

from ....arrays import Array, dot
from ....geometry.space.triangles import area_vectors, unit
from ...constants import FIT_DISTANCE, FIT_TURN, FIXED, FREE, LONGEST_MADE, LOST, PASSABLE_SHAPE
from ..corners import before
from .skin import Skin, greatest, sums
from .tree import nearest


def misfit(skin: Skin, patch: Array, triangle: Array) -> Array:
    """How far each triangle lies from its patch, and turns from it."""
    a, normal = skin.a, unit(skin.normal(triangle))
    size, is_free = a.size[triangle].mean(axis=0), a.track[triangle] == FREE
    hint = np.where(is_free.any(axis=0), a.home[triangle[is_free.argmax(axis=0), np.arange(len(patch))]], -1)
    facing = unit(area_vectors(a.tree_xyz, a.tree_items[hint]))
    off = np.abs(dot(facing, a.xyz[triangle] - a.tree_xyz[a.tree_items[hint, 0]])).sum(axis=0) / (FIT_DISTANCE * size)
    rest = ~((hint >= 0) & (off < 1) & (1 - dot(facing, normal) < FIT_TURN / 4))
    centre = a.xyz[triangle[:, rest]].mean(axis=0)
    feet = nearest(a, centre, patch[rest], 0 * centre, hint[rest], size[rest] / 2)
    found = np.maximum(feet.distance / (FIT_DISTANCE * size[rest]), (1 - dot(feet.facing, normal[rest])) / FIT_TURN)
    misfits = off / 3
    misfits[rest] = np.where(feet.item < 0, LOST, found)
    return misfits


def around_side(skin: Skin, side: Array) -> tuple[Array, Array]:
    """(2, 3, n): the triangles at a side that is no wall, before and after a flip."""
    (v, u, left), right = skin.triangle(side), skin.behind[skin.twin(side)]
    return np.array([[v, u, left], [u, v, right]]), np.array([[v, right, left], [u, left, right]])


def may_flip(skin: Skin, side: Array) -> Array:
    old, new = around_side(skin, side)
    _, right, left = new[0]
    worst = np.max([*map(skin.shape, old)], axis=0, initial=PASSABLE_SHAPE)
    may = (skin.walls[side] < 0) & (left != right) & (skin.side_between(left, right) < 0)
    may &= (dot(*map(skin.normal, new)) > 0) & (np.max([*map(skin.shape, new)], axis=0) <= worst)
    patch = skin.a.patch[side[may] // 3]
    was, will_be = (np.maximum(*(misfit(skin, patch, each[:, may]) for each in pair)) for pair in (old, new))
    may[may] = (will_be < LOST) & (will_be <= np.maximum(was, skin.a.slack))
    return may


def _has_triangle(skin: Skin, v: Array, p: Array, q: Array) -> Array:
    row, c = skin.corners(v)
    return sums(row, (skin.side_to(c, p[row]) >= 0) & (skin.side_to(c, q[row]) >= 0), len(v)) > 0


def _keeps_topology(skin: Skin, v: Array, u: Array) -> Array:
    row, c = skin.corners(v)
    (own, ahead, behind), into = skin.triangle(c), u[row]
    pinches = _has_triangle(skin, into, ahead, behind)
    for other in (ahead, behind):
        pinches |= (skin.side_between(other, into) >= 0) & ~_has_triangle(skin, own, into, other)
    loses_wall = skin.walls[np.where(ahead == into, before(c), c)] >= 0
    spoils = np.where(skin.side_to(c, into) >= 0, loses_wall, pinches)
    track = skin.a.track[v]
    return (
        (track != FIXED) & ((track < 0) | (skin.walls[skin.side_between(v, u)] >= 0)) & (sums(row, spoils, len(v)) == 0)
    )


def may_collapse(skin: Skin, v: Array, u: Array) -> Array:
    """Whether each v may go into its u."""
    (row, c), count = skin.corners(v), len(v)
    old = skin.triangle(c)
    new, stays = np.array([u[row], old[1], old[2]]), skin.side_to(c, u[row]) < 0
    worst = greatest(row, skin.shape(old), count, PASSABLE_SHAPE)[row]
    longest = greatest(row, 1.1 * skin.stretch(old[0], old[1]), count, LONGEST_MADE)[row]
    spoils = (skin.shape(new) > worst) | (skin.stretch(new[0], new[1:]).max(axis=0) > longest)
    spoils |= (dot(skin.normal(new), skin.normal(old)) <= 0) & (skin.shape(old) < PASSABLE_SHAPE)
    may = sums(row, spoils & stays, count) == 0
    may[may] = _keeps_topology(skin, v[may], u[may])
    was, will_be = (
        greatest(row[some], misfit(skin, skin.a.patch[c[some] // 3], triangles[:, some]), count, 0.0)
        for triangles, some in ((old, may[row]), (new, may[row] & stays))
    )
    return may & (will_be < LOST) & (will_be <= np.maximum(was, skin.a.slack))
