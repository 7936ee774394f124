"""The energies of cells, and moves of all bubbles at once."""

import numpy as np

from ....arrays import Array, norm
from ....geometry.space.tetrahedra import EDGES
from ...constants import DIRTYING_MOVE, FIXED, MOVE_CLEARANCE, SNAPPING_REACH
from ..rows import Arguments
from .energy import Apex, cell_energies, cone_of, corners_of, facing_of, limited, newton_step, snapped


def rate_tetrahedra(t: Array, a: Arguments) -> None:
    a.energy[t[a.cells[t, 0] < 0]] = 0
    t = t[(a.cells[t, 0] >= 0) & (a.dirty[a.cells[t]].max(axis=1) >= a.since)]
    a.energy[t] = cell_energies(a, a.cells[t])


def flag_bad_cells(t: Array, a: Arguments) -> None:
    a.flags[: 0 if a.of_bubbles else len(t)] = 0
    t = t[a.energy[t] > np.float32(a.least)]
    columns = np.sort(np.where(a.classification[a.cells[t]] == FIXED, a.hint[a.cells[t]], -1), axis=1)
    is_in_layer = (columns[:, 0] >= 0) & ((columns[:, EDGES[:, 0]] == columns[:, EDGES[:, 1]]).sum(axis=1) == 1)
    is_bad = (a.dirty[a.cells[t]].max(axis=1) >= a.since) & ~is_in_layer
    a.flags[a.cells[t[is_bad]] if a.of_bubbles else t[is_bad]] = 1


def move_balls(i: Array, a: Arguments) -> None:
    for row, v in enumerate(a.rows.tolist()):
        apex = Apex.of(a, v)
        bases = corners_of(a, v)
        size = float(a.size[v])
        a.moved[row] = apex.at
        if not bases or not apex.is_mobile(a):
            continue
        arms, changes = cone_of(a, bases, apex)
        arms = arms @ changes.swapaxes(1, 2)
        normals = np.cross(arms[:, 1] - arms[:, 0], arms[:, 2] - arms[:, 0])
        heights = np.einsum("nd,nd->n", arms[:, 0], normals) / norm(normals)
        clearance = MOVE_CLEARANCE * (heights / (1 + np.linalg.norm(changes - np.eye(3), axis=(1, 2)))).min()
        wanted = a.gain * newton_step(a, bases, apex, a.blend) + a.momentum * a.velocity[row]
        moved = snapped(a, apex.after(limited(wanted, 0.95 * clearance)), facing_of(a, apex), SNAPPING_REACH * size)
        step = apex.gauge.frame @ (moved.at - apex.at) / size
        fits = norm(step) <= clearance and (moved.classification < 0 or moved.hint >= 0)
        a.velocity[row] = step * fits
        if fits:
            a.moved[row] = moved.at
            a.hint[v] = moved.hint


def follow_moves(i: Array, a: Arguments) -> None:
    a.dirty[a.rows[norm(a.moved - a.xyz[a.rows]) > DIRTYING_MOVE * a.size[a.rows]]] = a.tick
    a.xyz[a.rows] = a.moved
