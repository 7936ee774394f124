"""Moves of bubbles on a surface: under the energy of their triangles, and to the sites at the front of a crystal."""

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.triangles import unit
from ...constants import DEAD, FIXED, SAME_SITE, SETTLING_AGE, STEP_ROOM
from ..corners import before
from ..rows import Arguments
from ..web import TWO_ROOT_3, shape_energy, spring_energy
from .skin import Skin, greatest, limited, sums
from .tree import least_of_each


def _loads(skin: Skin, c: Array) -> tuple[Array, Array, Array, Array]:
    """What each corner's triangle gives its bubble: a force, a stiffness, a normal and a least height."""
    a, triangle = skin.a, skin.triangle(c)
    arms = skin.arms(triangle)
    base, normal = arms[1] - arms[0], np.cross(*arms)
    squares = np.r_[dot(arms, arms), [dot(base, base)]]
    total = squares.sum(axis=0)
    area = np.maximum(norm(normal), 1e-6 * total)
    shape, of_area = total / (TWO_ROOT_3 * area), np.cross(normal, base) / area[:, None] ** 2
    of_shape = -2 * arms.sum(axis=0) / total[:, None] - of_area
    gradient, (_, slope, curvature) = of_shape * shape[:, None], shape_energy(a, shape - 1)
    stiffness = slope * shape * (4 / total + 2 * np.maximum(-dot(of_area, of_shape), 0)) + curvature * dot(
        gradient, gradient
    )

    sizes = (a.size[triangle[1:]] + a.size[triangle[0]]).astype(float) / 2
    stretch = norm(arms) / sizes
    _, tension, rigidity = spring_energy(a, stretch)
    # A side's spring is shared between its two triangles. Its penalty is not.
    tension, rigidity = tension - a.spring * (stretch - 1), rigidity - 1.5 * a.spring
    force = (unit(arms) * (tension / sizes)[..., None]).sum(axis=0) - gradient * slope[:, None]
    return force, stiffness + (rigidity / sizes**2).sum(axis=0), normal, area / np.sqrt(squares.max(axis=0))


def step_on_skin(i: Array, a: Arguments) -> None:
    skin, track = Skin(a), a.track[a.rows]
    a.moved[:], a.moved_size[:] = a.xyz[a.rows], a.size[a.rows]
    a.moved_size[track == FIXED] = a.guide_size[a.home[a.rows[track == FIXED]]]
    a.home[a.rows[track == DEAD]] = -1
    i = i[(track != FIXED) & (track != DEAD)]
    v, slides = a.rows[i], (track[i] >= 0)[:, None]
    row, c = skin.corners(v)
    *loads, height = _loads(skin, c)
    force, stiffness, normal = (sums(row, values, len(v)) for values in loads)
    facing = unit(np.where(slides, sums(row, skin.course(c) + skin.course(before(c)), len(v)), normal))
    step = force * (a.gain / stiffness)[:, None] + a.velocity[i] * a.momentum
    along, room = facing * dot(step, facing)[:, None], -STEP_ROOM * greatest(row, -height, len(v), -1e30)
    a.velocity[i] = limited(np.where(slides, along, step - along), 0.9 * room)
    owner = np.where(slides[:, 0], track[i], a.patch[a.first_corner[v] // 3])
    landing = skin.land(a.xyz[v], a.xyz[v] + a.velocity[i], owner, facing, a.home[v], a.size[v], room)
    a.moved[i], a.moved_size[i], a.home[v] = landing


def follow_steps(i: Array, a: Arguments) -> None:
    a.xyz[a.rows], a.size[a.rows] = a.moved, a.moved_size


def _faces_front(skin: Skin, c: Array) -> Array:
    return skin.is_settled(skin.ahead[c]) & skin.is_settled(skin.behind[c])


def flag_front(v: Array, a: Arguments) -> None:
    skin = Skin(a)
    row, c = skin.corners(v)
    a.flags[v] = ~skin.is_settled(v) & (sums(row, _faces_front(skin, c), len(v)) > 0)


def _to_apex(skin: Skin, c: Array) -> Array:
    a, triangle = skin.a, skin.triangle(c)
    ahead, behind = skin.arms(triangle)
    base, size = behind - ahead, np.array([0.5, 0.25, 0.25]) @ a.size[triangle]
    leg = norm(base) + a.pull * (size - norm(base))
    height = np.sqrt(np.maximum(leg**2 - dot(base, base) / 4, leg**2 / 4))
    return ahead + base / 2 + unit(np.cross(np.cross(ahead, base), base)) * height[:, None]


def aim_at_sites(i: Array, a: Arguments) -> None:
    skin, v = Skin(a), a.rows
    row, c = skin.corners(v)
    a.ways[:] = sums(row, a.xyz[skin.ahead[c]], len(v)) / np.bincount(row)[:, None] - a.xyz[v]
    row, c = row[_faces_front(skin, c)], c[_faces_front(skin, c)]
    way, (asked, beside) = _to_apex(skin, c), skin.corners(v[row])
    gap = norm(a.xyz[skin.ahead[beside]] - (a.xyz[v[row]] + way)[asked]) / a.size[v[row]][asked]
    free = np.flatnonzero(sums(asked, skin.is_settled(skin.ahead[beside]) & (gap < a.room), len(row)) == 0)
    free, nearest = free[least_of_each(row[free], norm(way[free]))], np.full((len(v), 3), np.inf)
    nearest[row[free]] = way[free]
    same = norm(way - nearest[row]) < SAME_SITE * a.size[v[row]]
    a.ways[row[free]] = (sums(row[same], way[same], len(v)) / np.bincount(row[same], None, len(v))[:, None])[row[free]]


def age_front(i: Array, a: Arguments) -> None:
    a.age[a.rows] += np.where(norm(a.ways) < a.near * a.size[a.rows], SETTLING_AGE, 1)
