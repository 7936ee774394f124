"""Moves of bubbles on a surface: under the energy of their triangles, and to the sites at the front of a crystal."""

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.triangles import unit
from ...constants import DEAD, FIXED, SAME_SITE, SETTLING_AGE, STEP_CLEARANCE
from ..corners import before
from ..plane_mesh import TWO_ROOT_3, shape_energy, spring_energy
from ..rows import Arguments
from .bvh import least_of_each
from .surface_mesh import SurfaceView, greatest, limited, sums


def _loads(surface_mesh: SurfaceView, c: Array) -> tuple[Array, Array, Array, Array]:
    """What each corner's triangle gives its bubble: a force, a stiffness, a normal and a least height."""
    a = surface_mesh.a
    triangle = surface_mesh.triangle(c)
    arms = surface_mesh.arms(triangle)
    base = arms[1] - arms[0]
    normal = np.cross(*arms)
    squares = np.r_[dot(arms, arms), [dot(base, base)]]
    total = squares.sum(axis=0)
    area = np.maximum(norm(normal), 1e-6 * total)
    shape = total / (TWO_ROOT_3 * area)
    of_area = np.cross(normal, base) / area[:, None] ** 2
    of_shape = -2 * arms.sum(axis=0) / total[:, None] - of_area
    gradient = of_shape * shape[:, None]
    _, slope, curvature = shape_energy(a, shape - 1)
    stiffness = slope * shape * (4 / total + 2 * np.maximum(-dot(of_area, of_shape), 0)) + curvature * dot(
        gradient, gradient
    )

    sizes = (a.size[triangle[1:]] + a.size[triangle[0]]).astype(float) / 2
    stretch = norm(arms) / sizes
    _, tension, rigidity = spring_energy(a, stretch)
    # A side's spring is shared between its two triangles. Its penalty is not.
    tension = tension - a.spring * (stretch - 1)
    rigidity = rigidity - 1.5 * a.spring
    force = (unit(arms) * (tension / sizes)[..., None]).sum(axis=0) - gradient * slope[:, None]
    return force, stiffness + (rigidity / sizes**2).sum(axis=0), normal, area / np.sqrt(squares.max(axis=0))


def step_on_surface_mesh(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    classification = a.classification[a.rows]
    a.moved[:], a.moved_size[:] = a.xyz[a.rows], a.size[a.rows]
    a.moved_size[classification == FIXED] = a.reference_size[a.hint[a.rows[classification == FIXED]]]
    a.hint[a.rows[classification == DEAD]] = -1
    i = i[(classification != FIXED) & (classification != DEAD)]
    v = a.rows[i]
    slides = (classification[i] >= 0)[:, None]
    row, c = surface_mesh.corners(v)
    *loads, height = _loads(surface_mesh, c)
    force, stiffness, normal = (sums(row, values, len(v)) for values in loads)
    facing = unit(np.where(slides, sums(row, surface_mesh.course(c) + surface_mesh.course(before(c)), len(v)), normal))
    step = force * (a.gain / stiffness)[:, None] + a.velocity[i] * a.momentum
    along = facing * dot(step, facing)[:, None]
    clearance = -STEP_CLEARANCE * greatest(row, -height, len(v), -1e30)
    a.velocity[i] = limited(np.where(slides, along, step - along), 0.9 * clearance)
    owner = np.where(slides[:, 0], classification[i], a.patch[a.first_corner[v] // 3])
    snapping = surface_mesh.snap(a.xyz[v], a.xyz[v] + a.velocity[i], owner, facing, a.hint[v], a.size[v], clearance)
    a.moved[i], a.moved_size[i], a.hint[v] = snapping


def follow_steps(i: Array, a: Arguments) -> None:
    a.xyz[a.rows], a.size[a.rows] = a.moved, a.moved_size


def _faces_front(surface_mesh: SurfaceView, c: Array) -> Array:
    return surface_mesh.is_settled(surface_mesh.ahead[c]) & surface_mesh.is_settled(surface_mesh.behind[c])


def flag_front(v: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    row, c = surface_mesh.corners(v)
    a.flags[v] = ~surface_mesh.is_settled(v) & (sums(row, _faces_front(surface_mesh, c), len(v)) > 0)


def _to_apex(surface_mesh: SurfaceView, c: Array) -> Array:
    a = surface_mesh.a
    triangle = surface_mesh.triangle(c)
    ahead, behind = surface_mesh.arms(triangle)
    base = behind - ahead
    size = np.array([0.5, 0.25, 0.25]) @ a.size[triangle]
    leg = norm(base) + a.pull * (size - norm(base))
    height = np.sqrt(np.maximum(leg**2 - dot(base, base) / 4, leg**2 / 4))
    return ahead + base / 2 + unit(np.cross(np.cross(ahead, base), base)) * height[:, None]


def aim_at_sites(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    v = a.rows
    row, c = surface_mesh.corners(v)
    a.displacements[:] = sums(row, a.xyz[surface_mesh.ahead[c]], len(v)) / np.bincount(row)[:, None] - a.xyz[v]
    row = row[_faces_front(surface_mesh, c)]
    c = c[_faces_front(surface_mesh, c)]
    displacement = _to_apex(surface_mesh, c)
    asked, beside = surface_mesh.corners(v[row])
    gap = norm(a.xyz[surface_mesh.ahead[beside]] - (a.xyz[v[row]] + displacement)[asked]) / a.size[v[row]][asked]
    free = np.flatnonzero(
        sums(asked, surface_mesh.is_settled(surface_mesh.ahead[beside]) & (gap < a.clearance), len(row)) == 0
    )
    free = free[least_of_each(row[free], norm(displacement[free]))]
    nearest = np.full((len(v), 3), np.inf)
    nearest[row[free]] = displacement[free]
    same = norm(displacement - nearest[row]) < SAME_SITE * a.size[v[row]]
    a.displacements[row[free]] = (
        sums(row[same], displacement[same], len(v)) / np.bincount(row[same], None, len(v))[:, None]
    )[row[free]]


def age_front(i: Array, a: Arguments) -> None:
    a.age[a.rows] += np.where(norm(a.displacements) < a.near * a.size[a.rows], SETTLING_AGE, 1)
