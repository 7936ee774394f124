"""Curves, the size field, and who is near whom."""

from typing import Any

import numpy as np

from ... import tensors
from ...arrays import Array, cross, norm
from ...geometry.plane.curves import evaluate
from ..constants import DEAD, FREE, MAX_WALK
from ..hashing import scramble
from .rows import Arguments


def on_chain(a: Arguments, chain: Array, along: Array) -> tuple[Array, Array]:
    """The points, and the unit tangents."""
    piece = np.clip(along.astype(int), a.chain_start[chain], a.chain_start[chain + 1] - 1)
    points, velocity = evaluate(a.pieces[piece], along - piece)
    return points, velocity / np.maximum(norm(velocity), 1e-30)[:, None]


def advance(a: Arguments, chain: Array, along: Array, distance: Array) -> Array:
    """The parameter about `distance` further on, crossing each piece at its own speed."""
    for _ in range(4):
        piece = np.where(distance > 0, np.floor(along), np.ceil(along) - 1).astype(int)
        going = (distance != 0) & (piece >= a.chain_start[chain]) & (piece < a.chain_start[chain + 1])
        if not going.any():
            break
        speed = np.maximum(norm(evaluate(a.pieces[piece * going], along - piece)[1]), 1e-30)
        objective = along + np.clip(distance / speed, -1, 1)
        reached = np.where(going, np.clip(objective, piece, piece + 1), along)
        along, distance = reached, np.where(reached == objective, 0, distance - (reached - along) * speed) * going
    return along


def halfway(a: Arguments, chain: Array, start: Array, stop: Array) -> Array:
    first = on_chain(a, chain, start)[0]
    last = on_chain(a, chain, stop)[0]
    for _ in range(20):
        middle = (start + stop) / 2
        back, ahead = (norm(on_chain(a, chain, middle)[0] - end) for end in (first, last))
        uneven = np.abs(back - ahead) >= 0.05 * (back + ahead)
        if not uneven.any():
            break
        start = np.where(uneven & (back < ahead), middle, start)
        stop = np.where(uneven & (back >= ahead), middle, stop)
    return (start + stop) / 2


def look_up(a: Arguments, points: Array, hint: Array) -> tuple[Array, Array, Array]:
    """Walk the field from each search hint. Returns the sizes, the new hints, and whether the walk got there."""
    hint = hint.copy()
    weights = np.zeros((len(points), 3))
    walking = np.arange(len(points))
    for step in range(MAX_WALK + 1):
        p, q, r = a.field_xy[a.field_cells[hint[walking]].T] - points[walking]
        weights[walking] = np.c_[cross(q, r), cross(r, p), cross(p, q)]
        sides = (int(scramble(np.array([step]), 0)[0]) + np.arange(3)) % 3
        beyond = np.where(weights[walking][:, (sides + 2) % 3] < 0, a.field_across[hint[walking]][:, sides], -1)
        beyond = beyond[np.arange(len(walking)), (beyond >= 0).argmax(axis=1)]
        walking = walking[beyond >= 0]
        hint[walking] = beyond[beyond >= 0]
        if not len(walking):
            break
    shares = np.maximum(weights, 1e-300)
    size = np.einsum("nk,nk...->n...", shares / shares.sum(axis=1, keepdims=True), a.field_size[a.field_cells[hint]])
    return size if size.ndim == 1 else tensors.exp(size), hint, weights.min(axis=1) >= 0


def refresh_sizes(i: Array, a: Arguments) -> None:
    i = i[a.classification[i] != DEAD]
    a.size[i], a.hint[i], inside = look_up(a, a.xy[i], a.hint[i])
    a.classification[i[~inside & (a.classification[i] == FREE) & bool(a.drop_strays)]] = DEAD


def hash_bubbles(i: Array, a: Arguments) -> None:
    """Here the table only says who is in it; a k-d tree does the searching."""
    i = i[a.classification[i] != DEAD]
    a.later[i] = a.bucket[i]
    a.bucket[i] = i


def hashed(a: Arguments) -> Array:
    found = [a.bucket[a.bucket >= 0]]
    while len(found[-1]) and len(found) <= len(a.later):
        found.append(a.later[found[-1]][a.later[found[-1]] >= 0])
    return np.sort(np.concatenate(found))


def search_tree(a: Arguments) -> tuple[Array, Any]:
    from scipy.spatial import cKDTree

    members = hashed(a)
    return members, cKDTree(a.xy[members], balanced_tree=False)


def nearest(a: Arguments, i: Array, radius: Array, most: int) -> tuple[Array, Array, Array]:
    """Each bubble's nearest hashed others, as (n, most): their numbers, offsets, and which lie within the radius."""
    members, tree = search_tree(a)
    if not len(members):
        return np.tile(i[:, None], most), np.zeros((len(i), most, 2)), np.zeros((len(i), most), bool)
    distance, found = tree.query(a.xy[i], most + 1)
    others = np.r_[members, 0][found]
    distance = np.where(others == i[:, None], np.inf, distance).astype(np.float32)
    order = np.lexsort((others, distance))[:, :most]
    others = np.take_along_axis(others, order, 1)
    within = np.take_along_axis(distance, order, 1) < radius[:, None]
    return others, a.xy[others] - a.xy[i, None], within
