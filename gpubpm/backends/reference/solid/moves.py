"""The energies of cells, and moves of all bubbles at once."""

import numpy as np

from ....arrays import Array, norm
from ....geometry.space.tetrahedra import EDGES
from ...constants import FIXED, LANDING_REACH, MOVE_ROOM, STIRRING_MOVE
from ..rows import Arguments
from .energy import Apex, arms_of, corners_of, energies, facing_of, landed, limited, newton_step


def rate_tetrahedra(t: Array, a: Arguments) -> None:
    a.energy[t[a.cells[t, 0] < 0]] = 0
    t = t[(a.cells[t, 0] >= 0) & (a.stirred[a.cells[t]].max(axis=1) >= a.since)]
    a.energy[t] = energies(a.xyz[a.cells[t, 1:]] - a.xyz[a.cells[t, :1]], a.sharp)


def flag_bad_cells(t: Array, a: Arguments) -> None:
    a.flags[: 0 if a.of_bubbles else len(t)] = 0
    t = t[a.energy[t] > np.float32(a.least)]
    columns = np.sort(np.where(a.track[a.cells[t]] == FIXED, a.home[a.cells[t]], -1), axis=1)
    is_in_layer = (columns[:, 0] >= 0) & ((columns[:, EDGES[:, 0]] == columns[:, EDGES[:, 1]]).sum(axis=1) == 1)
    is_bad = (a.stirred[a.cells[t]].max(axis=1) >= a.since) & ~is_in_layer
    a.flags[a.cells[t[is_bad]] if a.of_bubbles else t[is_bad]] = 1


def move_balls(i: Array, a: Arguments) -> None:
    for row, v in enumerate(a.rows.tolist()):
        apex, bases, size = Apex.of(a, v), corners_of(a, v), float(a.size[v])
        a.moved[row] = apex.at
        if not bases or not apex.is_mobile(a):
            continue
        arms, facing = arms_of(a, bases, apex.at) / size, facing_of(a, apex)
        normals = np.cross(arms[:, 1] - arms[:, 0], arms[:, 2] - arms[:, 0])
        room = MOVE_ROOM * (np.einsum("nd,nd->n", arms[:, 0], normals) / norm(normals)).min()
        wanted = a.gain * newton_step(a, arms, facing, apex.track >= a.patches, a.blend) + a.momentum * a.velocity[row]
        moved = landed(a, apex._replace(at=apex.at + size * limited(wanted, 0.95 * room)), facing, LANDING_REACH * size)
        step = (moved.at - apex.at) / size
        fits = norm(step) <= room and (moved.track < 0 or moved.home >= 0)
        a.velocity[row] = step * fits
        if fits:
            a.moved[row], a.home[v] = moved.at, moved.home


def follow_moves(i: Array, a: Arguments) -> None:
    a.stirred[a.rows[norm(a.moved - a.xyz[a.rows]) > STIRRING_MOVE * a.size[a.rows]]] = a.tick
    a.xyz[a.rows] = a.moved
