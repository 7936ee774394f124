"""Which flips and collapses on a surface are allowed: those that keep its topology, and stay near it."""

import numpy as np

from ....arrays import Array, dot
from ....geometry.space.triangles import area_vectors, unit
from ...constants import FIT_DISTANCE, FIT_TURN, FIXED, FREE, LONGEST_MADE, LOST, PASSABLE_SHAPE
from ..corners import before
from .bvh import nearest
from .surface_mesh import SurfaceView, greatest, sums


def misfit(surface_mesh: SurfaceView, patch: Array, triangle: Array) -> Array:
    """How far each triangle lies from its patch, and turns from it."""
    a = surface_mesh.a
    normal = unit(surface_mesh.normal(triangle))
    size = a.size[triangle].mean(axis=0)
    is_free = a.classification[triangle] == FREE
    hint = np.where(is_free.any(axis=0), a.hint[triangle[is_free.argmax(axis=0), np.arange(len(patch))]], -1)
    facing = unit(area_vectors(a.bvh_xyz, a.bvh_items[hint]))
    off = np.abs(dot(facing, a.xyz[triangle] - a.bvh_xyz[a.bvh_items[hint, 0]])).sum(axis=0) / (FIT_DISTANCE * size)
    rest = ~((hint >= 0) & (off < 1) & (1 - dot(facing, normal) < FIT_TURN / 4))
    centre = a.xyz[triangle[:, rest]].mean(axis=0)
    closest_points = nearest(a, centre, patch[rest], 0 * centre, hint[rest], size[rest] / 2)
    found = np.maximum(
        closest_points.distance / (FIT_DISTANCE * size[rest]), (1 - dot(closest_points.facing, normal[rest])) / FIT_TURN
    )
    misfits = off / 3
    misfits[rest] = np.where(closest_points.item < 0, LOST, found)
    return misfits


def around_side(surface_mesh: SurfaceView, side: Array) -> tuple[Array, Array]:
    """(2, 3, n): the triangles at a side that is no constraint, before and after a flip."""
    (v, u, left), right = surface_mesh.triangle(side), surface_mesh.behind[surface_mesh.twin(side)]
    return np.array([[v, u, left], [u, v, right]]), np.array([[v, right, left], [u, left, right]])


def may_flip(surface_mesh: SurfaceView, side: Array) -> Array:
    old, new = around_side(surface_mesh, side)
    _, right, left = new[0]
    worst = np.max([*map(surface_mesh.shape, old)], axis=0, initial=PASSABLE_SHAPE)
    may = (surface_mesh.constraints[side] < 0) & (left != right) & (surface_mesh.side_between(left, right) < 0)
    may &= (dot(*map(surface_mesh.normal, new)) > 0) & (np.max([*map(surface_mesh.shape, new)], axis=0) <= worst)
    patch = surface_mesh.a.patch[side[may] // 3]
    was, will_be = (np.maximum(*(misfit(surface_mesh, patch, each[:, may]) for each in pair)) for pair in (old, new))
    may[may] = (will_be < LOST) & (will_be <= np.maximum(was, surface_mesh.a.slack))
    return may


def _has_triangle(surface_mesh: SurfaceView, v: Array, p: Array, q: Array) -> Array:
    row, c = surface_mesh.corners(v)
    return sums(row, (surface_mesh.side_to(c, p[row]) >= 0) & (surface_mesh.side_to(c, q[row]) >= 0), len(v)) > 0


def _keeps_topology(surface_mesh: SurfaceView, v: Array, u: Array) -> Array:
    row, c = surface_mesh.corners(v)
    (own, ahead, behind), into = surface_mesh.triangle(c), u[row]
    pinches = _has_triangle(surface_mesh, into, ahead, behind)
    for other in (ahead, behind):
        pinches |= (surface_mesh.side_between(other, into) >= 0) & ~_has_triangle(surface_mesh, own, into, other)
    loses_constraint = surface_mesh.constraints[np.where(ahead == into, before(c), c)] >= 0
    spoils = np.where(surface_mesh.side_to(c, into) >= 0, loses_constraint, pinches)
    classification = surface_mesh.a.classification[v]
    return (
        (classification != FIXED)
        & ((classification < 0) | (surface_mesh.constraints[surface_mesh.side_between(v, u)] >= 0))
        & (sums(row, spoils, len(v)) == 0)
    )


def may_collapse(surface_mesh: SurfaceView, v: Array, u: Array) -> Array:
    """Whether each v may go into its u."""
    (row, c), count = surface_mesh.corners(v), len(v)
    old = surface_mesh.triangle(c)
    new = np.array([u[row], old[1], old[2]])
    stays = surface_mesh.side_to(c, u[row]) < 0
    worst = greatest(row, surface_mesh.shape(old), count, PASSABLE_SHAPE)[row]
    longest = greatest(row, 1.1 * surface_mesh.stretch(old[0], old[1]), count, LONGEST_MADE)[row]
    spoils = (surface_mesh.shape(new) > worst) | (surface_mesh.stretch(new[0], new[1:]).max(axis=0) > longest)
    spoils |= (dot(surface_mesh.normal(new), surface_mesh.normal(old)) <= 0) & (
        surface_mesh.shape(old) < PASSABLE_SHAPE
    )
    may = sums(row, spoils & stays, count) == 0
    may[may] = _keeps_topology(surface_mesh, v[may], u[may])
    was, will_be = (
        greatest(row[some], misfit(surface_mesh, surface_mesh.a.patch[c[some] // 3], triangles[:, some]), count, 0.0)
        for triangles, some in ((old, may[row]), (new, may[row] & stays))
    )
    return may & (will_be < LOST) & (will_be <= np.maximum(was, surface_mesh.a.slack))
