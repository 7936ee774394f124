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
from .bvh import least_of_each
from .guards import around_side, may_collapse, may_flip
from .surface_mesh import SurfaceView, sums

ATTEMPTS = 3


def _cheapest(count: int, row: Array, other: Array, cost: Array, allowed: Array) -> Array:
    rows = np.flatnonzero(allowed)
    found = np.full(count, -1)
    rows = rows[least_of_each(row[rows], cost[rows])]
    found[row[rows]] = other[rows]
    return found


def _excess(surface_mesh: SurfaceView, v: Array, patch: Array) -> Array:
    """The triangles that a bubble has on a patch, beyond one for each 60 degrees."""
    row, c = surface_mesh.corners(v)
    shares = (1 - np.arccos(np.clip(surface_mesh.cosine(c), -1, 1)) * 3 / np.pi) * (
        surface_mesh.a.patch[c // 3] == patch[row]
    )
    return np.where(
        surface_mesh.a.classification[v] == FREE, np.bincount(row, None, len(v)) - 6, sums(row, shares, len(v))
    )


def _own_patch(surface_mesh: SurfaceView, v: Array) -> Array:
    return surface_mesh.a.patch[surface_mesh.a.first_corner[v] // 3]


def _best_flip(surface_mesh: SurfaceView, v: Array) -> Array:
    a = surface_mesh.a
    row, c = surface_mesh.corners(v)
    row, c = (values[(surface_mesh.constraints[c] < 0) & (surface_mesh.ahead[c] > v[row])] for values in (row, c))
    old, new = around_side(surface_mesh, c)
    gain = np.sum(
        [1 / surface_mesh.shape(made) - 1 / surface_mesh.shape(gone) for gone, made in zip(old, new, strict=True)],
        axis=0,
    )
    nodes = np.r_[old[0, :2], new[0, 1:]]
    if a.valence:
        excesses = np.array([_excess(surface_mesh, each, a.patch[c // 3]) for each in nodes])
        gain += 2 * a.valence * (np.array([1, 1, -1, -1]) @ excesses - 2)
    gain += a.heat * uniform(c, a.salt)
    span, across = norm(a.xyz[nodes[::2]] - a.xyz[nodes[1::2]])
    allowed = (gain > LEAST_GAIN) & (across <= LONGEST_FLIPPED * span)
    allowed[allowed] = may_flip(surface_mesh, c[allowed])
    return _cheapest(len(v), row, surface_mesh.ahead[c], -gain, allowed)


def _longest_split(surface_mesh: SurfaceView, v: Array, least: float) -> Array:
    row, c = surface_mesh.corners(v)
    stretch = surface_mesh.stretch(v[row], surface_mesh.ahead[c])
    return _cheapest(len(v), row, surface_mesh.ahead[c], -stretch, stretch > least)


def _shortest_collapse(surface_mesh: SurfaceView, v: Array, most: float) -> Array:
    row, c = surface_mesh.corners(v)
    row = np.tile(row, 2)
    other = np.r_[surface_mesh.ahead[c], surface_mesh.behind[c]]
    constraint = surface_mesh.constraints[np.r_[c, before(c)]]
    stretch = surface_mesh.stretch(v[row], other)
    classification = surface_mesh.a.classification[v[row]]
    found = np.full(len(v), -1)
    allowed = (stretch < most) & (classification != FIXED) & ((classification < 0) | (constraint >= 0))
    allowed &= surface_mesh.is_settled(other) | ~surface_mesh.is_settled(v[row])
    for _ in range(ATTEMPTS):
        tried = _cheapest(len(v), row, other, stretch, allowed)
        rows = np.flatnonzero(tried >= 0)
        if not len(rows):
            break
        found[rows] = np.where(may_collapse(surface_mesh, v[rows], tried[rows]), tried[rows], -1)
        allowed &= (found[row] < 0) & (other != tried[row])
    return found


def _tidiest_collapse(surface_mesh: SurfaceView, v: Array, most: Array) -> Array:
    row, c = surface_mesh.corners(v)
    nodes = (v[row], surface_mesh.ahead[c], surface_mesh.behind[c], surface_mesh.behind[surface_mesh.twin(c)])
    own, there, left, right = (_excess(surface_mesh, each, _own_patch(surface_mesh, v)[row]) for each in nodes)
    stretch = surface_mesh.stretch(*nodes[:2])
    cost = (own + there + 2) ** 2 - own**2 - there**2 + 2 - 2 * (left + right) + stretch - 1
    allowed = (cost < most[row]) & (stretch < TIDY_STRETCH)
    allowed[allowed] = may_collapse(surface_mesh, nodes[0][allowed], nodes[1][allowed])
    return _cheapest(len(v), row, nodes[1], cost, allowed)


class FirstChoices:
    """The first choice that a bubble makes stands."""

    def __init__(self, surface_mesh: SurfaceView, v: Array) -> None:
        self.surface_mesh = surface_mesh
        self.v = v
        self.changes = np.tile([NO_CHANGE, -1], (len(v), 1))

    def ask(self, kind: int, choose: Callable[..., Array], *limits: Array | float, where: Array | bool = True) -> None:
        rows = np.flatnonzero(
            (self.changes[:, 0] == NO_CHANGE) & (self.surface_mesh.a.classification[self.v] != DEAD) & where
        )
        if len(rows):
            other = choose(
                self.surface_mesh,
                self.v[rows],
                *(limit[rows] if np.ndim(limit) else limit for limit in map(np.asarray, limits)),
            )
            self.changes[rows] = np.c_[np.where(other >= 0, kind, NO_CHANGE), other]


def _change_counts(choices: FirstChoices) -> None:
    """Bubbles come and go only at defects."""
    surface_mesh = choices.surface_mesh
    v = choices.v
    a = choices.surface_mesh.a
    own = _excess(surface_mesh, v, _own_patch(surface_mesh, v))
    is_free = a.classification[v] == FREE
    called = (uniform(v, a.salt) < abs(a.chance)) & ((surface_mesh.mean_stretch(v) < a.level) == (a.chance > 0))
    goes = called & (a.chance > 0)
    choices.ask(SPLIT_EDGE, _longest_split, SHORTEST_SPLIT, where=(own >= -FEW) & called & (a.chance < 0))
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, TIDY_STRETCH, where=(own <= FEW) & goes & ~is_free)
    most = np.where(goes | (own < TOO_FEW), LOST, -1)
    choices.ask(COLLAPSE_EDGE, _tidiest_collapse, most, where=(own <= FEW) & is_free)


def _kick(choices: FirstChoices) -> None:
    """A random edit at a triangle that is too sharp."""
    surface_mesh = choices.surface_mesh
    v = choices.v
    a = choices.surface_mesh.a
    row, c = surface_mesh.corners(v)
    is_sharp = np.any([surface_mesh.is_sharp(each, a.sharpest) for each in (c, after(c), before(c))], axis=0)
    c = _cheapest(len(v), row, c, c, is_sharp & (uniform(c, a.salt) >= 0.6))
    flips = (c >= 0) & (uniform(c, a.salt) < 0.7)
    is_crowded = surface_mesh.mean_stretch(v) + 0.4 * (uniform(c, a.salt + 1) - 0.5) < 1

    def flip(surface_mesh: SurfaceView, _: Array, side: Array) -> Array:
        return np.where(may_flip(surface_mesh, side), surface_mesh.ahead[side], -1)

    choices.ask(FLIP_EDGE, flip, c, where=flips)
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, LONGEST_MADE, where=(c >= 0) & ~flips & is_crowded)
    choices.ask(SPLIT_EDGE, _longest_split, SHORTEST_SPLIT, where=(c >= 0) & ~flips & ~is_crowded)


def wanted_changes(surface_mesh: SurfaceView, v: Array) -> Array:
    """(n, 2): the kind, and the other end."""
    a = surface_mesh.a
    choices = FirstChoices(surface_mesh, v)
    if a.sharpest < 1:
        _kick(choices)
        return choices.changes
    if a.heat > 0:
        _change_counts(choices)
    choices.ask(COLLAPSE_EDGE, _shortest_collapse, a.shortest)
    choices.ask(FLIP_EDGE, _best_flip)
    choices.ask(SPLIT_EDGE, _longest_split, a.longest)
    return choices.changes
