"""Edits of the triangles on a surface. Those of one launch share no bubble, so they are made all at once."""

import numpy as np

from ....arrays import Array, norm, ragged
from ....geometry.space.triangles import unit
from ...constants import COLLAPSE_EDGE, DEAD, FLIP_EDGE, FREE, MIDDLE_CLEARANCE, NO_CHANGE, SPLIT_EDGE
from ...hashing import scramble
from ..corners import after, before, link_all
from ..rows import Arguments
from .proposals import wanted_changes
from .surface_mesh import SurfaceView, greatest, sums


def _touched(surface_mesh: SurfaceView) -> tuple[Array, Array, Array]:
    """For each bubble that a change touches: the change's row, the bubble, and the change's claim."""
    a = surface_mesh.a
    rows = np.flatnonzero(surface_mesh.a.changes[:, 0] != NO_CHANGE)
    row, c = surface_mesh.corners(a.rows[rows])
    kind, other = a.changes[rows[row]].T
    changed = (kind == COLLAPSE_EDGE) | (surface_mesh.side_to(c, other) >= 0)
    rows = np.tile(rows[row[changed]], 3)
    claim = np.uint64(a.round << 32) | scramble(a.rows[rows], a.salt).astype(np.uint64)
    return rows, surface_mesh.triangle(c[changed]).ravel(), claim


def propose_changes(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    a.changes[:] = wanted_changes(surface_mesh, a.rows)
    np.maximum.at(a.claims, *_touched(surface_mesh)[1:])


def settle_claims(i: Array, a: Arguments) -> None:
    row, touched, claim = _touched(SurfaceView(a))
    a.dirty[a.rows[row]] = 1
    a.changes[row[a.claims[touched] != claim], 0] = NO_CHANGE
    a.dirty[touched[a.changes[row, 0] != NO_CHANGE]] = 1
    a.splitting[:] = a.changes[:, 0] == SPLIT_EDGE


def _asked(a: Arguments, kind: int) -> tuple[Array, Array]:
    return a.rows[a.changes[:, 0] == kind], a.changes[a.changes[:, 0] == kind, 1]


def flip_and_collapse(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    cells = a.cells.ravel()
    constraints = a.constraints.ravel()
    side = surface_mesh.side_between(*_asked(a, FLIP_EDGE))
    sides = np.r_[side, surface_mesh.twin(side)]
    twins = np.r_[surface_mesh.twin(side), side]
    constraints[sides] = constraints[after(twins)]
    cells[after(sides)] = surface_mesh.behind[twins]
    constraints[after(sides)] = -1

    v, u = _asked(a, COLLAPSE_EDGE)
    row, c = surface_mesh.corners(v)
    cells[c] = u[row]
    row, c = (values[surface_mesh.side_to(c, u[row]) >= 0] for values in (row, c))
    # The side that takes the place of a removed one becomes the constraint that it was.
    constraints[surface_mesh.twin(np.where(surface_mesh.ahead[c] == u[row], before(c), c))] = constraints[after(c)]
    a.cells[c // 3] = -1
    a.classification[v] = DEAD
    a.first_corner[v] = -1
    link_all(a)


def _add_middles(surface_mesh: SurfaceView, side: Array, added: Array) -> None:
    a = surface_mesh.a
    v = surface_mesh.node[side]
    u = surface_mesh.ahead[side]
    constraint = surface_mesh.constraints[side]
    row, beside = surface_mesh.sides_between(v, u)
    normal = surface_mesh.normal(surface_mesh.triangle(beside))
    span = norm(a.xyz[u] - a.xyz[v])
    middle = (a.xyz[v] + a.xyz[u]) / 2
    height = np.minimum(span, -greatest(row, -norm(normal), len(v), -1e30) / span)
    facing = np.where(constraint[:, None] >= 0, surface_mesh.course(side), sums(row, unit(normal), len(v)))
    classification = np.where(constraint >= 0, constraint // 2, FREE)
    owner = np.where(constraint >= 0, classification, a.patch[side // 3])
    hint = a.hint[np.where(a.classification[v] == classification, v, u)]
    snapping = surface_mesh.snap(
        middle, middle, owner, facing, hint, (a.size[v] + a.size[u]) / 2, MIDDLE_CLEARANCE * height
    )
    (a.xyz[added], a.size[added], a.hint[added]), a.classification[added] = snapping, classification


def split_edges(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    v = a.rows[a.chosen]
    u = a.changes[a.chosen, 1]
    added = a.bubbles + i
    _add_middles(surface_mesh, surface_mesh.side_between(v, u), added)
    row, side = surface_mesh.sides_between(v, u)
    made = a.triangles + a.fan * row + ragged(np.bincount(row))[1]
    constraints = a.constraints.ravel()
    a.cells[made], a.patch[made] = (
        np.c_[added[row], surface_mesh.ahead[side], surface_mesh.behind[side]],
        a.patch[side // 3],
    )
    a.constraints[made] = np.c_[constraints[side], constraints[after(side)], np.full(len(side), -1)]
    a.cells.ravel()[after(side)] = added[row]
    constraints[after(side)] = -1
    a.dirty[added] = 1
    link_all(a)


def flag_long_sides(c: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    v, u = np.sort([surface_mesh.node[c], surface_mesh.ahead[c]], axis=0)
    a.flags[c] = (surface_mesh.stretch(v, u) > a.longest) & (surface_mesh.side_between(v, u) == c)


def add_middles(i: Array, a: Arguments) -> None:
    surface_mesh = SurfaceView(a)
    _add_middles(surface_mesh, a.sides, a.bubbles + i)
    row, side = surface_mesh.sides_between(surface_mesh.node[a.sides], surface_mesh.ahead[a.sides])
    a.middles[side] = a.bubbles + row


# The triangles that take the place of one, by its corners 0 to 2 and its sides' middles 3 to 5, for each count of
# those. Two middles allow either diagonal.
_PIECES = (
    [(0, 1, 2)],
    [(0, 3, 2), (3, 1, 2)],
    [(3, 1, 4), (0, 3, 2), (3, 4, 2)],
    [(3, 1, 4), (0, 3, 5), (5, 4, 2), (3, 4, 5)],
    [(3, 1, 4), (0, 3, 4), (0, 4, 2)],
)
_ON_SIDE = ({0, 3, 1}, {1, 4, 2}, {2, 5, 0})


def divide_cells(t: Array, a: Arguments) -> None:
    has = a.middles.reshape(-1, 3) >= 0
    sides = 3 * t[:, None] + ((has & ~has[:, [2, 0, 1]]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    nodes = np.c_[a.cells.ravel()[sides], a.middles[sides]]
    constraints = a.constraints.ravel()[sides]
    case = has.sum(axis=1)
    at = a.xyz[nodes]
    case[(case == 2) & (norm(at[:, 0] - at[:, 4]) < norm(at[:, 2] - at[:, 3]))] = 4
    a.new_cells[:], a.new_constraints[:], a.new_patch[:] = -1, -1, np.repeat(a.patch[t], 4)
    for number, pieces in enumerate(_PIECES):
        rows = np.flatnonzero(case == number)
        for k, piece in enumerate(pieces):
            a.new_cells[4 * rows + k] = nodes[rows][:, piece]
            for own, old in np.ndindex(3, 3):
                if {piece[own], piece[(own + 1) % 3]} <= _ON_SIDE[old]:
                    a.new_constraints[4 * rows + k, own] = constraints[rows, old]
