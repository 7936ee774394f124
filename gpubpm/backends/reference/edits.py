"""Flip, split and collapse. An edit is (kind, side, twin), or for a collapse (kind, bubble, the one it merges into)."""

import numpy as np

from ...arrays import Array, cross, dot
from ..constants import COLLAPSE, DEAD, FIXED, FLAT, FLIP, FREE, NO_EDIT, SPLIT
from ..hashing import scramble
from .corners import after, before, fans, twin
from .geometry import halfway, on_chain
from .plane_mesh import Node, corner_energy, distortion, node, shape_energy, stretch, unit
from .rows import Arguments, uniform


def _at(a: Arguments, c: Array) -> Node:
    return node(a, a.cells.ravel()[c])


def flip_gain(a: Arguments, side: Array, other: Array) -> Array:
    p = _at(a, side)
    q = _at(a, after(side))
    left = _at(a, before(side))
    right = _at(a, before(other))
    old = (distortion(p, q, left), distortion(q, p, right))
    new = (distortion(p, right, left), distortion(q, left, right))
    constraints = a.constraints.ravel()
    lone = corner_energy(p, right, left, constraints[after(other)], constraints[before(side)])
    lone += corner_energy(q, left, right, constraints[after(side)], constraints[before(other)])
    gain = sum(shape_energy(a, d)[0] for d in old) - 1.001 * (sum(shape_energy(a, d)[0] for d in new) + lone)
    return np.where(
        (other >= 0) & (a.constraints.ravel()[side] < 0) & (np.maximum(*new) < FLAT), np.minimum(gain, FLAT), -FLAT
    )


def _excess_triangles(a: Arguments, v: Array) -> Array:
    count = np.bincount(a.cells[a.cells >= 0], minlength=len(a.classification))[v]
    return np.where(a.classification[v] == FIXED, 0, count - np.where((a.classification[v] >= 0) & (count < 5), 3, 6))


def best_flips(a: Arguments, v: Array, order: float = 0) -> tuple[Array, Array]:
    """For each bubble, the best flip among its sides to higher bubbles, and its gain."""
    corners, real = fans(a, v)
    others = twin(a, corners)
    own = node(a, v[:, None])
    old = unit(own[1], _at(a, after(corners))[0] - own[0])
    new = unit(own[1], _at(a, before(corners))[0] - _at(a, before(others))[0])
    hopeless = (dot(new, new) > 1.8 * dot(old, old)) & (np.abs(dot(old, new)) < 0.5 * np.abs(cross(old, new)))
    excess = _excess_triangles(a, a.cells.ravel()[np.array([corners, after(corners), before(corners), before(others)])])
    freed = order * (excess[0] + excess[1] - excess[2] - excess[3] - 2)
    worth_rating = real & ~(hopeless & (freed <= 0)) & (a.cells.ravel()[after(corners)] > v[:, None])
    gains = np.where(worth_rating, freed + flip_gain(a, corners, others), 0)
    best = np.arange(len(v)), gains.argmax(axis=1)
    return np.c_[np.full(len(v), FLIP), corners[best], others[best]] * (gains[best] > 0)[:, None], gains[best]


def _midpoints(a: Arguments, side: Array) -> tuple[Node, Array, Array]:
    """The bubble that would split each side, its classification, and its place on that."""
    ends = a.cells.ravel()[np.array([side, after(side)])]
    constraint = a.constraints.ravel()[side]
    xy, size = (values.mean(axis=0) for values in node(a, ends))
    on = constraint >= 0
    along = np.zeros(len(side))
    chain = constraint[on] // 2
    ends = np.where(constraint[on] % 2, ends[::-1, on], ends[:, on])
    along[on] = halfway(
        a, chain, *np.where(a.along[ends] >= 0, a.along[ends], a.chain_start[np.array([chain, chain + 1])])
    )
    xy[on] = on_chain(a, chain, along[on])[0]
    return (xy, size), np.where(on, constraint // 2, FREE), along


def can_split(a: Arguments, side: Array, other: Array) -> Array:
    middle = _midpoints(a, side)[0]
    constraint = a.constraints.ravel()[side]
    allowed = np.where(constraint >= 0, a.frozen[constraint // 2] == 0, other >= 0)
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
    (corners, real), objective = fans(a, v), node(a, into[:, None])
    p = _at(a, after(corners))
    q = _at(a, before(corners))
    constraints = a.constraints.ravel()[np.array([corners, before(corners)])] >= 0
    vanishes = a.cells.ravel()[np.array([after(corners), before(corners)])] == into[:, None]
    stays = real & ~vanishes.any(axis=0)
    permitted = (a.classification[v] == FREE) | ((a.classification[v] >= 0) & (vanishes & constraints).any(axis=(0, 2)))
    permitted &= ~constraints.all(axis=0).any(axis=1) & (
        (stays * np.maximum(stretch(objective, p), stretch(objective, q))).max(axis=1) <= longest
    )
    worst = np.maximum(distortion(node(a, v[:, None]), p, q).max(axis=1), 1)
    return permitted & ((stays * distortion(objective, p, q)).max(axis=1) < np.minimum(FLAT, 8 * worst))


def _best_resizes(a: Arguments, v: Array) -> tuple[Array, Array]:
    corners, real = fans(a, v)
    sides, ends = (
        np.stack(pair, axis=2).reshape(len(v), -1)
        for pair in ((corners, before(corners)), (after(corners), before(corners)))
    )
    constraint = a.constraints.ravel()[sides]
    n = np.arange(len(v))
    counted = np.repeat(real, 2, axis=1) & ((np.arange(sides.shape[1]) % 2 == 0) | (constraint >= 0))
    w = stretch(node(a, v[:, None]), _at(a, ends))
    overlap = 6 * (2 - (w * counted).sum(axis=1) / counted.sum(axis=1))
    drawn = uniform(v, a.salt) < a.chance
    long = np.where(counted & ((constraint < 0) | (a.frozen[constraint // 2] == 0)), w, 0)
    short = np.where(counted & ((constraint >= 0) | (a.classification[v, None] == FREE)), w, np.inf)
    side = sides[n, long.argmax(axis=1)]
    closest = a.cells.ravel()[ends[n, short.argmin(axis=1)]]
    longest = long.max(axis=1)
    shortest = short.min(axis=1)
    edits = np.zeros((len(v), 3), int)
    urgency = longest
    k = np.flatnonzero((longest > 0) & ((longest > a.longest) | (drawn & (overlap < a.sparse))))
    k = k[can_split(a, side[k], twin(a, side[k]))]
    edits[k] = np.c_[np.full(len(k), SPLIT), side[k], twin(a, side[k])]
    k = np.flatnonzero(np.isfinite(shortest) & ((shortest < a.shortest) | (drawn & (overlap > a.crowded))))
    k = k[can_collapse(a, v[k], closest[k], 1.35 * a.longest)]
    edits[k] = np.c_[np.full(len(k), COLLAPSE), v[k], closest[k]]
    urgency[k] = 1 / np.maximum(shortest[k], 1e-6)
    return edits, urgency


def claimed(a: Arguments, edits: Array) -> tuple[Array, Array]:
    """Pairs of an edit and a cell that it changes."""
    paired = np.flatnonzero((edits[:, 0] == FLIP) | (edits[:, 0] == SPLIT))
    merging = np.flatnonzero(edits[:, 0] == COLLAPSE)
    corners = fans(a, edits[merging, 1])[0]
    edit = np.r_[np.repeat(paired, 2), np.repeat(merging, corners.shape[1])]
    side = np.r_[edits[paired, 1:].ravel(), corners.ravel()]
    return edit[side >= 0], side[side >= 0] // 3


def propose_edits(v: Array, a: Arguments) -> None:
    edits, urgency = _best_resizes(a, v) if a.resize else best_flips(a, v, a.order)
    a.edits[v - a.first_active] = edits
    edit, cell = claimed(a, edits)
    coarse = urgency[edit].astype(np.float32).view(np.uint32) >> 21
    np.maximum.at(a.claims, cell, coarse.astype(np.uint64) << 32 | scramble(v[edit], a.salt))


def flag_winning_edits(k: Array, a: Arguments) -> None:
    edit, cell = claimed(a, a.edits[k])
    lost = edit[a.claims[cell].astype(np.uint32) != scramble(k[edit] + a.first_active, a.salt)]
    a.flags[k] = (a.edits[k, 0] != NO_EDIT) & ~np.isin(np.arange(len(k)), lost)
    a.splits[k] = a.flags[k] & (a.edits[k, 0] == SPLIT)


def apply_edits(n: Array, a: Arguments) -> None:
    rank = a.totals[a.rows[n]] - 1
    a.dirty[a.cells[claimed(a, a.edits[a.rows[n]])[1]]] = a.now
    apply(a, a.edits[a.rows[n]], a.spare + rank, a.spare_cell + 2 * rank)


def apply(a: Arguments, edits: Array, spare: Array, spare_cell: Array) -> None:
    """No two of the edits may change the same cell."""
    nodes = a.cells.ravel().copy()
    constraints = a.constraints.ravel().copy()

    def set_cells(t: Array, *columns: Array | int) -> None:
        a.cells[t], a.constraints[t] = (
            np.column_stack(np.broadcast_arrays(t, *part)[1:]) for part in (columns[:3], columns[3:])
        )

    _, side, other = edits[edits[:, 0] == FLIP].T
    for c, d in ((side, other), (other, side)):
        set_cells(
            c // 3, nodes[c], nodes[before(d)], nodes[before(c)], constraints[after(d)], -1, constraints[before(c)]
        )

    splitting = edits[:, 0] == SPLIT
    v = spare[splitting]
    sides = edits[splitting, 1:]
    a_size = a.size.reshape(len(a.xy), -1)
    old = Arguments(**{**vars(a), "cells": nodes, "constraints": constraints})
    (a.xy[v], a_size[v]), a.classification[v], a.along[v] = _midpoints(old, sides[:, 0])
    a.hint[v] = a.hint[nodes[sides[:, 0]]]
    for half in (0, 1):
        c, new, t = (values[sides[:, half] >= 0] for values in (sides[:, half], v, spare_cell[splitting] + half))
        set_cells(c // 3, nodes[c], new, nodes[before(c)], constraints[c], -1, constraints[before(c)])
        set_cells(t, new, nodes[after(c)], nodes[before(c)], constraints[c], constraints[after(c)], -1)

    _, v, into = edits[edits[:, 0] == COLLAPSE].T
    corners = fans(a, v)[0]
    ahead = nodes[after(corners)]
    behind = nodes[before(corners)]
    far = constraints[after(corners)]
    # The far side of a cell that vanishes hands its constraint to the side that takes its place.
    for toward, away, heir in ((ahead, behind, corners), (behind, ahead, before(corners))):
        k, gone, kept = np.nonzero(
            ((toward == into[:, None]) & (far >= 0))[:, :, None] & (toward[:, None] == away[:, :, None])
        )
        a.constraints.ravel()[heir[k, kept]] = far[k, gone]
    a.cells.ravel()[corners] = into[:, None]
    set_cells(corners[(ahead == into[:, None]) | (behind == into[:, None])] // 3, *[-1] * 6)
    a.classification[v] = DEAD
