"""Which edit each bubble on a surface asks for. A choice gives, for each bubble, the edge's other end or -1."""

from collections.abc import Callable

import numpy as np

from ....arrays import Array, norm
from ...constants import (
    COLLAPSE_EDGE,
    DEAD,
    FEW,
    FIXED,
    FLIP_EDGE,
    FREE,
    LEAST_GAIN,
    LONGEST_FLIPPED,
    LONGEST_MADE,
    LOST,
    NO_CHANGE,
    SHORTEST_SPLIT,
    SPLIT_EDGE,
    TIDY_STRETCH,
    TOO_FEW,
)  # fmt: skip
from ..corners import after, before
from ..rows import uniform
from .guards import around_side, may_collapse, may_flip
from .skin import Skin, sums
from .tree import least_of_each

ATTEMPTS = 3


def _cheapest(count: int, row: Array, other: Array, cost: Array, allowed: Array) -> Array:
    rows, found = np.flatnonzero(allowed), np.full(count, -1)
    rows = rows[least_of_each(row[rows], cost[rows])]
    found[row[rows]] = other[rows]
    return found


def _excess(skin: Skin, v: Array, patch: Array) -> Array:
    """The triangles that a bubble has on a patch, beyond one for each 60 degrees."""
    row, c = skin.corners(v)
    shares = (1 - np.arccos(np.clip(skin.cosine(c), -1, 1)) * 3 / np.pi) * (skin.a.patch[c // 3] == patch[row])
    return np.where(skin.a.track[v] == FREE, np.bincount(row, None, len(v)) - 6, sums(row, shares, len(v)))


def _own_patch(skin: Skin, v: Array) -> Array:
    return skin.a.patch[skin.a.first_corner[v] // 3]


def _best_flip(skin: Skin, v: Array) -> Array:
    a, (row, c) = skin.a, skin.corners(v)
    row, c = (values[(skin.walls[c] < 0) & (skin.ahead[c] > v[row])] for values in (row, c))
    old, new = around_side(skin, c)
    gain = np.sum([1 / skin.shape(made) - 1 / skin.shape(gone) for gone, made in zip(old, new, strict=True)], axis=0)
    nodes = np.r_[old[0, :2], new[0, 1:]]
    if a.valence:
        excesses = np.array([_excess(skin, each, a.patch[c // 3]) for each in nodes])
        gain += 2 * a.valence * (np.array([1, 1, -1, -1]) @ excesses - 2)
    gain += a.heat * uniform(c, a.salt)
    span, across = norm(a.xyz[nodes[::2]] - a.xyz[nodes[1::2]])
    allowed = (gain > LEAST_GAIN) & (across <= LONGEST_FLIPPED * span)
    allowed[allowed] = may_flip(skin, c[allowed])
    return _cheapest(len(v), row, skin.ahead[c], -gain, allowed)


def _longest_split(skin: Skin, v: Array, least: float) -> Array:
    row, c = skin.corners(v)
    stretch = skin.stretch(v[row], skin.ahead[c])
    return _cheapest(len(v), row, skin.ahead[c], -stretch, stretch > least)


def _shortest_collapse(skin: Skin, v: Array, most: float) -> Array:
    row, c = skin.corners(v)
    row, other, wall = np.tile(row, 2), np.r_[skin.ahead[c], skin.behind[c]], skin.walls[np.r_[c, before(c)]]
    stretch, track, found = skin.stretch(v[row], other), skin.a.track[v[row]], np.full(len(v), -1)
    allowed = (stretch < most) & (track != FIXED) & ((track < 0) | (wall >= 0))
    allowed &= skin.is_settled(other) | ~skin.is_settled(v[row])
    for _ in range(ATTEMPTS):
        tried = _cheapest(len(v), row, other, stretch, allowed)
        if not len(rows := np.flatnonzero(tried >= 0)):
            break
        found[rows] = np.where(may_collapse(skin, v[rows], tried[rows]), tried[rows], -1)
        allowed &= (found[row] < 0) & (other != tried[row])
    return found


def _tidiest_collapse(skin: Skin, v: Array, most: Array) -> Array:
    row, c = skin.corners(v)
    nodes = (v[row], skin.ahead[c], skin.behind[c], skin.behind[skin.twin(c)])
    own, there, left, right = (_excess(skin, each, _own_patch(skin, v)[row]) for each in nodes)
    stretch = skin.stretch(*nodes[:2])
    cost = (own + there + 2) ** 2 - own**2 - there**2 + 2 - 2 * (left + right) + stretch - 1
    allowed = (cost < most[row]) & (stretch < TIDY_STRETCH)
    allowed[allowed] = may_collapse(skin, nodes[0][allowed], nodes[1][allowed])
    return _cheapest(len(v), row, nodes[1], cost, allowed)


class Choices:
    """The first choice that a bubble makes stands."""

    def __init__(self, skin: Skin, v: Array) -> None:
        self.skin, self.v, self.changes = skin, v, np.tile([NO_CHANGE, -1], (len(v), 1))

    def ask(self, kind: int, choose: Callable[..., Array], *limits: Array | float, where: Array | bool = True) -> None:
        rows = np.flatnonzero((self.changes[:, 0] == NO_CHANGE) & (self.skin.a.track[self.v] != DEAD) & where)
        if len(rows):
            other = choose(
                self.skin,
                self.v[rows],
                *(limit[rows] if np.ndim(limit) else limit for limit in map(np.asarray, limits)),
            )
            self.changes[rows] = np.c_[np.where(other >= 0, kind, NO_CHANGE), other]


def _change_counts(choices: Choices) -> None:
    """Bubbles come and go only at defects."""
    skin, v, a = choices.skin, choices.v, choices.skin.a
    own, is_free = _excess(skin, v, _own_patch(skin, v)), a.track[v] == FREE
    called = (uniform(v, a.salt) < abs(a.chance)) & ((skin.mean_stretch(v) < a.level) == (a.chance > 0))
    goes = called & (a.chance > 0)
    choices.ask(SPLIT_EDGE, _longest_split, SHORTEST_SPLIT, where=(own >= -FEW) & called & (a.chance < 0))
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, TIDY_STRETCH, where=(own <= FEW) & goes & ~is_free)
    most = np.where(goes | (own < TOO_FEW), LOST, -1)
    choices.ask(COLLAPSE_EDGE, _tidiest_collapse, most, where=(own <= FEW) & is_free)


def _kick(choices: Choices) -> None:
    """A random edit at a triangle that is too sharp."""
    skin, v, a = choices.skin, choices.v, choices.skin.a
    row, c = skin.corners(v)
    is_sharp = np.any([skin.is_sharp(each, a.sharpest) for each in (c, after(c), before(c))], axis=0)
    c = _cheapest(len(v), row, c, c, is_sharp & (uniform(c, a.salt) >= 0.6))
    flips = (c >= 0) & (uniform(c, a.salt) < 0.7)
    is_crowded = skin.mean_stretch(v) + 0.4 * (uniform(c, a.salt + 1) - 0.5) < 1

    def flip(skin: Skin, _: Array, side: Array) -> Array:
        return np.where(may_flip(skin, side), skin.ahead[side], -1)

    choices.ask(FLIP_EDGE, flip, c, where=flips)
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, LONGEST_MADE, where=(c >= 0) & ~flips & is_crowded)
    choices.ask(SPLIT_EDGE, _longest_split, SHORTEST_SPLIT, where=(c >= 0) & ~flips & ~is_crowded)


def wanted_changes(skin: Skin, v: Array) -> Array:
    """(n, 2): the kind, and the other end."""
    a, choices = skin.a, Choices(skin, v)
    if a.sharpest < 1:
        _kick(choices)
        return choices.changes
    if a.heat > 0:
        _change_counts(choices)
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, a.shortest)
    choices.ask(FLIP_EDGE, _best_flip)
    choices.ask(SPLIT_EDGE, _longest_split, a.longest)
    return choices.changes
