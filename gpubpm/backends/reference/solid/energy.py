"""The energy of tetrahedra, and Newton's steps on it for the bubble at the apex of a cone of them."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....geometry.space.tetrahedra import EDGES, face_nodes
from ....geometry.space.triangles import unit
from ...constants import BOLDNESS, FLATTEST, FREE, INVALID, LEANING, LONGEST_STEP, POWER_CAP, RETREAT, RETREATS
from ..rows import Arguments
from ..surface.bvh import ClosestPoints, closest_points_on
from .frames import Gauge, frames_of, smallest_of

DIFFERENCE = 1e-7  # sizes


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


def cell_energies(a: Arguments, cells: Array) -> Array:
    arms = a.xyz[cells[:, 1:]] - a.xyz[cells[:, :1]]
    return energies(arms @ frames_of(a, smallest_of(a, cells)).swapaxes(1, 2), a.sharp)


def cone_of(a: Arguments, bases: list[int], apex: "Apex") -> tuple[Array, Array]:
    """The (n, 3, 3) arms, in the apex's frame and sizes; and the (n, 3, 3) changes from that frame to each cell's."""
    nodes = face_nodes(a.cells, np.array(bases, int))
    size, frame = apex.gauge
    return (a.xyz[nodes] - apex.at) @ frame.T / size, apex.gauge.frames_of_cone(a, nodes) @ np.linalg.inv(frame)


def cone_energies(a: Arguments, bases: list[int], apex: "Apex") -> Array:
    arms, changes = cone_of(a, bases, apex)
    return energies(arms @ changes.swapaxes(1, 2), a.sharp)


def corners_of(a: Arguments, v: int) -> list[int]:
    found = [int(a.first_corner[v])]
    while found[-1] >= 0:  # a list holds each corner once
        found.append(int(a.next_corner.flat[found[-1]]))
    return found[:-1]


class Apex(NamedTuple):
    at: Array
    classification: int
    hint: int
    gauge: Gauge

    @classmethod
    def of(cls, a: Arguments, v: int) -> "Apex":
        return cls(a.xyz[v].copy(), int(a.classification[v]), int(a.hint[v]), Gauge.of(a, v))

    def after(self, step: Array) -> "Apex":
        """The step is in its frame and sizes."""
        return self._replace(at=self.at + self.gauge.size * np.linalg.solve(self.gauge.frame, step))

    def is_mobile(self, a: Arguments) -> bool:
        return self.classification == FREE or bool(a.sliding and self.classification >= 0 and self.hint >= 0)


def closest_point_of(a: Arguments, point: Array, owner: int, facing: Array, reach: float) -> ClosestPoints | None:
    """The nearest, among all the owner's items."""
    items = np.flatnonzero(a.bvh_owner == owner)
    closest_points = closest_points_on(a, items, np.broadcast_to(point, (len(items), 3)))
    distances = np.where(closest_points.facing @ facing >= 0, closest_points.distance, np.inf)
    return (
        ClosestPoints(*(values[distances.argmin()] for values in closest_points))
        if distances.min(initial=np.inf) < reach
        else None
    )


def snapped(a: Arguments, apex: Apex, facing: Array, reach: float) -> Apex:
    if apex.classification < 0:
        return apex
    closest = closest_point_of(a, apex.at, apex.classification, facing, reach)
    return apex._replace(hint=-1) if closest is None else apex._replace(at=closest.at, hint=int(closest.item))


def facing_of(a: Arguments, apex: Apex) -> Array:
    return (
        np.zeros(3) if apex.classification < 0 else closest_points_on(a, np.array([apex.hint]), apex.at[None]).facing[0]
    )


def limited(step: Array, most: float) -> Array:
    return step * min(1, most / max(float(norm(step)), 1e-30))


def newton_step(a: Arguments, bases: list[int], apex: Apex, blend: float = 0.0) -> Array:
    """In the apex's frame and sizes. The gradient comes from differences, which checks the kernels' formula."""
    arms, changes = cone_of(a, bases, apex)
    along = apex.classification >= a.patches
    facing = facing_of(a, apex) @ (apex.gauge.frame.T if along else np.linalg.inv(apex.gauge.frame))
    shifted = (arms - DIFFERENCE * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)][:, None, None]) @ changes.swapaxes(
        1, 2
    )
    plain = energies(shifted, 0)
    blended = energies(shifted, 1) + blend * plain if a.sharp else plain
    smooth = 8 * blended[0] - 7 * blend * plain[0] if a.sharp else plain[0]
    gradients = (blended[1:4] - blended[4:]) / (2 * DIFFERENCE)
    normals = np.cross(arms[:, 1] - arms[:, 0], arms[:, 2] - arms[:, 0])
    of_volume = normals.T / np.maximum(dot(arms[:, 0], normals), 1e-15)
    hessian = gradients / blended[0] @ gradients.T + 2 * smooth * of_volume @ of_volume.T
    hessian += 9 * np.einsum("n,nki,nkj->ij", smooth / _squared_edges(shifted[0]), changes, changes)
    down = -gradients.sum(axis=1)
    if along:
        return facing * (facing @ down) / (facing @ hessian @ facing)
    step, held = np.linalg.solve(hessian, np.c_[down, facing]).T
    return step - held * (step @ facing) / max(held @ facing, 1e-300)


def lowered(a: Arguments, bases: list[int], apex: Apex) -> Apex:
    """After one step, if that lowers the cone's energy."""
    total = cone_energies(a, bases, apex).sum()
    if total >= INVALID:
        return apex
    facing = facing_of(a, apex)
    step = limited(BOLDNESS * newton_step(a, bases, apex), LONGEST_STEP)
    for attempt in range(RETREATS):
        moved = snapped(a, apex.after(RETREAT**attempt * step), facing, apex.gauge.size / 2)
        if cone_energies(a, bases, moved).sum() < total and (moved.classification < 0 or moved.hint >= 0):
            return moved
    return apex
