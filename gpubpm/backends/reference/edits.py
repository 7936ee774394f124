"""Flip, split and collapse. An edit is (kind, side, twin), or for a collapse (kind, bubble, the one it merges into)."""

import numpy as np

from ...arrays import Array, cross, dot
from ..constants import COLLAPSE, DEAD, FIXED, FLAT, FLIP, FREE, NO_EDIT, SPLIT
from ..hashing import scramble
from .corners import after, before, fans, twin
from .geometry import halfway, on_chain
from .rows import Arguments, uniform
from .web import Node, corner_energy, distortion, node, shape_energy, stretch, unit


def _at(a: Arguments, c: Array) -> Node:
    return node(a, a.cells.ravel()[c])


def flip_gain(a: Arguments, side: Array, other: Array) -> Array:
    p, q, left, right = _at(a, side), _at(a, after(side)), _at(a, before(side)), _at(a, before(other))
    old, new = (
        (distortion(p, q, left), distortion(q, p, right)),
        (distortion(p, right, left), distortion(q, left, right)),
    )
    walls = a.walls.ravel()
    lone = corner_energy(p, right, left, walls[after(other)], walls[before(side)])
    lone += corner_energy(q, left, right, walls[after(side)], walls[before(other)])
    gain = sum(shape_energy(a, d)[0] for d in old) - 1.001 * (sum(shape_energy(a, d)[0] for d in new) + lone)
    return np.where(
        (other >= 0) & (a.walls.ravel()[side] < 0) & (np.maximum(*new) < FLAT), np.minimum(gain, FLAT), -FLAT
    )


def _excess_triangles(a: Arguments, v: Array) -> Array:
    count = np.bincount(a.cells[a.cells >= 0], minlength=len(a.track))[v]
    return np.where(a.track[v] == FIXED, 0, count - np.where((a.track[v] >= 0) & (count < 5), 3, 6))


def best_flips(a: Arguments, v: Array, order: float = 0) -> tuple[Array, Array]:
    """For each bubble, the best flip among its sides to higher bubbles, and its gain."""
    corners, real = fans(a, v)
    others, own = twin(a, corners), node(a, v[:, None])
    old, new = (
        unit(own[1], _at(a, after(corners))[0] - own[0]),
        unit(own[1], _at(a, before(corners))[0] - _at(a, before(others))[0]),
    )
    hopeless = (dot(new, new) > 1.8 * dot(old, old)) & (np.abs(dot(old, new)) < 0.5 * np.abs(cross(old, new)))
    excess = _excess_triangles(a, a.cells.ravel()[np.array([corners, after(corners), before(corners), before(others)])])
    freed = order * (excess[0] + excess[1] - excess[2] - excess[3] - 2)
    worth_rating = real & ~(hopeless & (freed <= 0)) & (a.cells.ravel()[after(corners)] > v[:, None])
    gains = np.where(worth_rating, freed + flip_gain(a, corners, others), 0)
    best = np.arange(len(v)), gains.argmax(axis=1)
    return np.c_[np.full(len(v), FLIP), corners[best], others[best]] * (gains[best] > 0)[:, None], gains[best]


def _midpoints(a: Arguments, side: Array) -> tuple[Node, Array, Array]:
    """The bubble that would split each side, its track, and its place on that."""
    ends, wall = a.cells.ravel()[np.array([side, after(side)])], a.walls.ravel()[side]
    xy, size = (values.mean(axis=0) for values in node(a, ends))
    on, along = wall >= 0, np.zeros(len(side))
    chain, ends = wall[on] // 2, np.where(wall[on] % 2, ends[::-1, on], ends[:, on])
    along[on] = halfway(
        a, chain, *np.where(a.along[ends] >= 0, a.along[ends], a.chain_start[np.array([chain, chain + 1])])
    )
    xy[on] = on_chain(a, chain, along[on])[0]
    return (xy, size), np.where(on, wall // 2, FREE), along


def can_split(a: Arguments, side: Array, other: Array) -> Array:
    middle, wall = _midpoints(a, side)[0], a.walls.ravel()[side]
    allowed = np.where(wall >= 0, a.frozen[wall // 2] == 0, other >= 0)
    for c in (side, np.where(other >= 0, other, side)):
        allowed &= (
            np.maximum(
                distortion(_at(a, c), middle, _at(a, before(c))),
                distortion(middle, _at(a, after(c)), _at(a, before(c))),
            )
            < FLAT
        )
    return allowed


def can_collapse(a: Arguments, v: Array, into: Array, longest: float) -> Array:
    (corners, real), target = fans(a, v), node(a, into[:, None])
    p, q, walls = (
        _at(a, after(corners)),
        _at(a, before(corners)),
        a.walls.ravel()[np.array([corners, before(corners)])] >= 0,
    )
    vanishes = a.cells.ravel()[np.array([after(corners), before(corners)])] == into[:, None]
    stays = real & ~vanishes.any(axis=0)
    permitted = (a.track[v] == FREE) | ((a.track[v] >= 0) & (vanishes & walls).any(axis=(0, 2)))
    permitted &= ~walls.all(axis=0).any(axis=1) & (
        (stays * np.maximum(stretch(target, p), stretch(target, q))).max(axis=1) <= longest
    )
    worst = np.maximum(distortion(node(a, v[:, None]), p, q).max(axis=1), 1)
    return permitted & ((stays * distortion(target, p, q)).max(axis=1) < np.minimum(FLAT, 8 * worst))


def _best_resizes(a: Arguments, v: Array) -> tuple[Array, Array]:
    corners, real = fans(a, v)
    sides, ends = (
        np.stack(pair, axis=2).reshape(len(v), -1)
        for pair in ((corners, before(corners)), (after(corners), before(corners)))
    )
    wall, n = a.walls.ravel()[sides], np.arange(len(v))
    counted = np.repeat(real, 2, axis=1) & ((np.arange(sides.shape[1]) % 2 == 0) | (wall >= 0))
    w = stretch(node(a, v[:, None]), _at(a, ends))
    overlap, drawn = 6 * (2 - (w * counted).sum(axis=1) / counted.sum(axis=1)), uniform(v, a.salt) < a.chance
    long = np.where(counted & ((wall < 0) | (a.frozen[wall // 2] == 0)), w, 0)
    short = np.where(counted & ((wall >= 0) | (a.track[v, None] == FREE)), w, np.inf)
    side, closest, longest, shortest = (
        sides[n, long.argmax(axis=1)],
        a.cells.ravel()[ends[n, short.argmin(axis=1)]],
        long.max(axis=1),
        short.min(axis=1),
    )
    edits, urgency = np.zeros((len(v), 3), int), longest
    k = np.flatnonzero((longest > 0) & ((longest > a.longest) | (drawn & (overlap < a.sparse))))
    k = k[can_split(a, side[k], twin(a, side[k]))]
    edits[k] = np.c_[np.full(len(k), SPLIT), side[k], twin(a, side[k])]
    k = np.flatnonzero(np.isfinite(shortest) & ((shortest < a.shortest) | (drawn & (overlap > a.crowded))))
    k = k[can_collapse(a, v[k], closest[k], 1.35 * a.longest)]
    edits[k], urgency[k] = np.c_[np.full(len(k), COLLAPSE), v[k], closest[k]], 1 / np.maximum(shortest[k], 1e-6)
    return edits, urgency


def claimed(a: Arguments, edits: Array) -> tuple[Array, Array]:
    """Pairs of an edit and a cell that it changes."""
    paired, merging = (
        np.flatnonzero((edits[:, 0] == FLIP) | (edits[:, 0] == SPLIT)),
        np.flatnonzero(edits[:, 0] == COLLAPSE),
    )
    corners = fans(a, edits[merging, 1])[0]
    edit, side = (
        np.r_[np.repeat(paired, 2), np.repeat(merging, corners.shape[1])],
        np.r_[edits[paired, 1:].ravel(), corners.ravel()],
    )
    return edit[side >= 0], side[side >= 0] // 3


def propose_edits(v: Array, a: Arguments) -> None:
    edits, urgency = _best_resizes(a, v) if a.resize else best_flips(a, v, a.order)
    a.edits[v - a.first_awake] = edits
    edit, cell = claimed(a, edits)
    coarse = urgency[edit].astype(np.float32).view(np.uint32) >> 21
    np.maximum.at(a.claims, cell, coarse.astype(np.uint64) << 32 | scramble(v[edit], a.salt))


def flag_winning_edits(k: Array, a: Arguments) -> None:
    edit, cell = claimed(a, a.edits[k])
    lost = edit[a.claims[cell].astype(np.uint32) != scramble(k[edit] + a.first_awake, a.salt)]
    a.flags[k] = (a.edits[k, 0] != NO_EDIT) & ~np.isin(np.arange(len(k)), lost)
    a.splits[k] = a.flags[k] & (a.edits[k, 0] == SPLIT)


def apply_edits(n: Array, a: Arguments) -> None:
    rank = a.totals[a.rows[n]] - 1
    a.stirred[a.cells[claimed(a, a.edits[a.rows[n]])[1]]] = a.now
    apply(a, a.edits[a.rows[n]], a.spare + rank, a.spare_cell + 2 * rank)


def apply(a: Arguments, edits: Array, spare: Array, spare_cell: Array) -> None:
    """No two of the edits may change the same cell."""
    nodes, walls = a.cells.ravel().copy(), a.walls.ravel().copy()

    def set_cells(t: Array, *columns: Array | int) -> None:
        a.cells[t], a.walls[t] = (
            np.column_stack(np.broadcast_arrays(t, *part)[1:]) for part in (columns[:3], columns[3:])
        )

    _, side, other = edits[edits[:, 0] == FLIP].T
    for c, d in ((side, other), (other, side)):
        set_cells(c // 3, nodes[c], nodes[before(d)], nodes[before(c)], walls[after(d)], -1, walls[before(c)])

    splitting = edits[:, 0] == SPLIT
    v, sides = spare[splitting], edits[splitting, 1:]
    a_size = a.size.reshape(len(a.xy), -1)
    old = Arguments(**{**vars(a), "cells": nodes, "walls": walls})
    (a.xy[v], a_size[v]), a.track[v], a.along[v] = _midpoints(old, sides[:, 0])
    a.home[v] = a.home[nodes[sides[:, 0]]]
    for half in (0, 1):
        c, new, t = (values[sides[:, half] >= 0] for values in (sides[:, half], v, spare_cell[splitting] + half))
        set_cells(c // 3, nodes[c], new, nodes[before(c)], walls[c], -1, walls[before(c)])
        set_cells(t, new, nodes[after(c)], nodes[before(c)], walls[c], walls[after(c)], -1)

    _, v, into = edits[edits[:, 0] == COLLAPSE].T
    corners = fans(a, v)[0]
    ahead, behind, far = nodes[after(corners)], nodes[before(corners)], walls[after(corners)]
    # The far side of a cell that vanishes hands its wall to the side that takes its place.
    for toward, away, heir in ((ahead, behind, corners), (behind, ahead, before(corners))):
        k, gone, kept = np.nonzero(
            ((toward == into[:, None]) & (far >= 0))[:, :, None] & (toward[:, None] == away[:, :, None])
        )
        a.walls.ravel()[heir[k, kept]] = far[k, gone]
    a.cells.ravel()[corners] = into[:, None]
    set_cells(corners[(ahead == into[:, None]) | (behind == into[:, None])] // 3, *[-1] * 6)
    a.track[v] = DEAD
