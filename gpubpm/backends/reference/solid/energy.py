"""The energy of tetrahedra, and Newton's steps on it for the bubble at the apex of a cone of them."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.tetrahedra import EDGES, face_nodes
from ....geometry.space.triangles import unit
from ...constants import (
    BOLDNESS,
    FIXED,
    FLATTEST,
    FREE,
    INVALID,
    LEANING,
    LONGEST_STEP,
    MOST_FACES,
    POWER_CAP,
    PROBE_STEP,
    RETREAT,
    RETREATS,
    STIRRING,
)  # fmt: skip
from ...hashing import scramble
from ..rows import Arguments
from ..surface.tree import Feet, feet_on


def _eighth_power(x: Array) -> Array:
    y = np.minimum(x, POWER_CAP)
    return y**7 * (8 * x - 7 * y)


def _squared_edges(arms: Array) -> Array:
    return 4 * dot(arms, arms).sum(axis=-1) - norm(arms.sum(axis=-2)) ** 2


def energies(arms: Array, sharp: int) -> Array:
    """Of (..., 3, 3): the offsets of three nodes from the fourth."""
    normals = np.cross(arms[..., [1, 2, 0], :], arms[..., [2, 0, 1], :])
    volume = dot(arms[..., 0, :], normals[..., 0, :])
    found = plain = (_squared_edges(arms) / 6) ** 3 / np.maximum(2 * volume**2, 1e-300)
    if sharp:
        normals = unit(np.concatenate([normals, -normals.sum(axis=-2, keepdims=True)], axis=-2))
        cosines = -dot(normals[..., EDGES[:, 0], :], normals[..., EDGES[:, 1], :])
        angles = _eighth_power((1 - LEANING * cosines) / np.maximum(1 - cosines**2, 1e-6))
        found = (_eighth_power(np.sqrt(plain)) + angles.sum(axis=-1)) / 7
    return np.where((volume > 0) & (plain < FLATTEST), found, INVALID)


def cell_energies(a: Arguments, cells: Array | list[int]) -> Array:
    return energies(a.xyz[a.cells[cells, 1:]] - a.xyz[a.cells[cells, :1]], a.sharp)


def cone_energies(a: Arguments, bases: list[int], apex: Array) -> Array:
    return energies(a.xyz[face_nodes(a.cells, np.array(bases, int))] - apex, a.sharp)


def corners_of(a: Arguments, v: int) -> list[int]:
    found = [int(a.first_corner[v])]
    while found[-1] >= 0:  # a list holds each corner once
        found.append(int(a.next_corner.flat[found[-1]]))
    return found[:-1]


class Apex(NamedTuple):
    at: Array
    track: int
    home: int

    @classmethod
    def of(cls, a: Arguments, v: int) -> "Apex":
        return cls(a.xyz[v].copy(), int(a.track[v]), int(a.home[v]))

    def is_mobile(self, a: Arguments) -> bool:
        return self.track == FREE or bool(a.sliding and self.track >= 0 and self.home >= 0)


def foot_of(a: Arguments, point: Array, owner: int, facing: Array, reach: float) -> Feet | None:
    """The nearest, among all the owner's items."""
    items = np.flatnonzero(a.tree_owner == owner)
    feet = feet_on(a, items, np.broadcast_to(point, (len(items), 3)))
    distances = np.where(feet.facing @ facing >= 0, feet.distance, np.inf)
    return Feet(*(values[distances.argmin()] for values in feet)) if distances.min(initial=np.inf) < reach else None


def landed(a: Arguments, apex: Apex, facing: Array, reach: float) -> Apex:
    if apex.track < 0:
        return apex
    foot = foot_of(a, apex.at, apex.track, facing, reach)
    return apex._replace(home=-1) if foot is None else Apex(foot.at, apex.track, int(foot.item))


def _newton_step(a: Arguments, arms: Array, facing: Array, along: bool) -> Array:
    """In the units of the arms."""
    energy, power = energies(arms, a.sharp), 8 if a.sharp else 1
    slopes = (np.minimum(energies(arms - PROBE_STEP * np.eye(3)[:, None, None], a.sharp) / energy, 4) - 1) / PROBE_STEP
    normals = np.cross(arms[:, 1] - arms[:, 0], arms[:, 2] - arms[:, 0])
    of_volume = normals.T / np.maximum(dot(arms[:, 0], normals), 1e-9)
    hessian = energy * slopes @ slopes.T + 2 * power * energy * of_volume @ of_volume.T
    hessian += 9 * power * (energy / _squared_edges(arms)).sum() * np.eye(3)
    down = -slopes @ energy
    if along:
        return facing * (facing @ down) / (facing @ hessian @ facing)
    step, held = np.linalg.solve(hessian, np.c_[down, facing]).T
    return step - held * (step @ facing) / max(held @ facing, 1e-300)


def lowered(a: Arguments, bases: list[int], apex: Apex, size: float) -> Apex:
    """After one step, if that lowers the cone's energy."""
    if (total := cone_energies(a, bases, apex.at).sum()) >= INVALID:
        return apex
    facing = np.zeros(3) if apex.track < 0 else feet_on(a, np.array([apex.home]), apex.at[None]).facing[0]
    arms = (a.xyz[face_nodes(a.cells, np.array(bases))] - apex.at) / size
    step = BOLDNESS * _newton_step(a, arms, facing, apex.track >= a.patches)
    step *= min(1, LONGEST_STEP / max(float(norm(step)), 1e-30))
    for attempt in range(RETREATS):
        moved = landed(a, apex._replace(at=apex.at + RETREAT**attempt * size * step), facing, size / 2)
        if cone_energies(a, bases, moved.at).sum() < total and (moved.track < 0 or moved.home >= 0):
            return moved
    return apex


def flag_bad_cells(t: Array, a: Arguments) -> None:
    is_new = (a.cells[t, 0] >= 0) & (a.stirred[a.cells[t]].max(axis=1) >= a.since)
    columns = np.sort(np.where(a.track[a.cells[t]] == FIXED, a.home[a.cells[t]], -1), axis=1)
    is_in_layer = (columns[:, 0] >= 0) & ((columns[:, EDGES[:, 0]] == columns[:, EDGES[:, 1]]).sum(axis=1) == 1)
    a.flags[t] = is_new & (cell_energies(a, t) > a.least) & ~is_in_layer
    a.bubble_flags[a.cells[t[a.flags[t] > 0]]] = 1


def move_balls(i: Array, a: Arguments) -> None:
    for v in a.rows[scramble(a.rows, a.salt) % a.colours == a.colour].tolist():
        bases, apex = corners_of(a, v), Apex.of(a, v)
        others = scramble(a.cells[np.array(bases, int) // 4], a.salt)
        waits = ((others > scramble(np.array([v]), a.salt)) & (others % a.colours == a.colour)).any()
        if waits or not 0 < len(bases) <= MOST_FACES or not apex.is_mobile(a):
            continue
        moved = lowered(a, bases, apex, float(a.size[v]))
        if cone_energies(a, bases, moved.at).sum() < STIRRING * cone_energies(a, bases, apex.at).sum():
            a.stirred[v] = a.tick
        a.xyz[v], a.home[v] = moved.at, moved.home
