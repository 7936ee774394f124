"""Edits of the triangles on a surface. Those of one launch share no bubble, so they are made all at once."""

import numpy as np

from ....arrays import Array, norm, ragged
from ....geometry.space.triangles import unit
from ...constants import COLLAPSE_EDGE, DEAD, FLIP_EDGE, FREE, MIDDLE_ROOM, NO_CHANGE, SPLIT_EDGE
from ...hashing import scramble
from ..corners import after, before, link_all
from ..rows import Arguments
from .proposals import wanted_changes
from .skin import Skin, greatest, sums


def _touched(skin: Skin) -> tuple[Array, Array, Array]:
    """For each bubble that a change touches: the change's row, the bubble, and the change's claim."""
    a, rows = skin.a, np.flatnonzero(skin.a.changes[:, 0] != NO_CHANGE)
    row, c = skin.corners(a.rows[rows])
    kind, other = a.changes[rows[row]].T
    changed = (kind == COLLAPSE_EDGE) | (skin.side_to(c, other) >= 0)
    rows = np.tile(rows[row[changed]], 3)
    claim = np.uint64(a.round << 32) | scramble(a.rows[rows], a.salt).astype(np.uint64)
    return rows, skin.triangle(c[changed]).ravel(), claim


def propose_changes(i: Array, a: Arguments) -> None:
    a.changes[:] = wanted_changes(skin := Skin(a), a.rows)
    np.maximum.at(a.claims, *_touched(skin)[1:])


def settle_claims(i: Array, a: Arguments) -> None:
    row, touched, claim = _touched(Skin(a))
    a.stirred[a.rows[row]] = 1
    a.changes[row[a.claims[touched] != claim], 0] = NO_CHANGE
    a.stirred[touched[a.changes[row, 0] != NO_CHANGE]] = 1
    a.splitting[:] = a.changes[:, 0] == SPLIT_EDGE


def _asked(a: Arguments, kind: int) -> tuple[Array, Array]:
    return a.rows[a.changes[:, 0] == kind], a.changes[a.changes[:, 0] == kind, 1]


def flip_and_collapse(i: Array, a: Arguments) -> None:
    skin, cells, walls = Skin(a), a.cells.ravel(), a.walls.ravel()
    side = skin.side_between(*_asked(a, FLIP_EDGE))
    sides, twins = np.r_[side, skin.twin(side)], np.r_[skin.twin(side), side]
    walls[sides], cells[after(sides)] = walls[after(twins)], skin.behind[twins]
    walls[after(sides)] = -1

    v, u = _asked(a, COLLAPSE_EDGE)
    row, c = skin.corners(v)
    cells[c] = u[row]
    row, c = (values[skin.side_to(c, u[row]) >= 0] for values in (row, c))
    # The side that takes the place of a removed one becomes the wall that it was.
    walls[skin.twin(np.where(skin.ahead[c] == u[row], before(c), c))] = walls[after(c)]
    a.cells[c // 3], a.track[v], a.first_corner[v] = -1, DEAD, -1
    link_all(a)


def _add_middles(skin: Skin, side: Array, added: Array) -> None:
    a, v, u, wall = skin.a, skin.node[side], skin.ahead[side], skin.walls[side]
    row, beside = skin.sides_between(v, u)
    normal, span, middle = skin.normal(skin.triangle(beside)), norm(a.xyz[u] - a.xyz[v]), (a.xyz[v] + a.xyz[u]) / 2
    height = np.minimum(span, -greatest(row, -norm(normal), len(v), -1e30) / span)
    facing = np.where(wall[:, None] >= 0, skin.course(side), sums(row, unit(normal), len(v)))
    track = np.where(wall >= 0, wall // 2, FREE)
    owner, hint = np.where(wall >= 0, track, a.patch[side // 3]), a.home[np.where(a.track[v] == track, v, u)]
    landing = skin.land(middle, middle, owner, facing, hint, (a.size[v] + a.size[u]) / 2, MIDDLE_ROOM * height)
    (a.xyz[added], a.size[added], a.home[added]), a.track[added] = landing, track


def split_edges(i: Array, a: Arguments) -> None:
    skin, v, u, added = Skin(a), a.rows[a.chosen], a.changes[a.chosen, 1], a.bubbles + i
    _add_middles(skin, skin.side_between(v, u), added)
    row, side = skin.sides_between(v, u)
    made, walls = a.triangles + a.fan * row + ragged(np.bincount(row))[1], a.walls.ravel()
    a.cells[made], a.patch[made] = np.c_[added[row], skin.ahead[side], skin.behind[side]], a.patch[side // 3]
    a.walls[made] = np.c_[walls[side], walls[after(side)], np.full(len(side), -1)]
    a.cells.ravel()[after(side)], walls[after(side)], a.stirred[added] = added[row], -1, 1
    link_all(a)


def flag_long_sides(c: Array, a: Arguments) -> None:
    skin = Skin(a)
    v, u = np.sort([skin.node[c], skin.ahead[c]], axis=0)
    a.flags[c] = (skin.stretch(v, u) > a.longest) & (skin.side_between(v, u) == c)


def add_middles(i: Array, a: Arguments) -> None:
    _add_middles(skin := Skin(a), a.sides, a.bubbles + i)
    row, side = skin.sides_between(skin.node[a.sides], skin.ahead[a.sides])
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
    nodes, walls, case = np.c_[a.cells.ravel()[sides], a.middles[sides]], a.walls.ravel()[sides], has.sum(axis=1)
    at = a.xyz[nodes]
    case[(case == 2) & (norm(at[:, 0] - at[:, 4]) < norm(at[:, 2] - at[:, 3]))] = 4
    a.new_cells[:], a.new_walls[:], a.new_patch[:] = -1, -1, np.repeat(a.patch[t], 4)
    for number, pieces in enumerate(_PIECES):
        rows = np.flatnonzero(case == number)
        for k, piece in enumerate(pieces):
            a.new_cells[4 * rows + k] = nodes[rows][:, piece]
            for own, old in np.ndindex(3, 3):
                if {piece[own], piece[(own + 1) % 3]} <= _ON_SIDE[old]:
                    a.new_walls[4 * rows + k, own] = walls[rows, old]
