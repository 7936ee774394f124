"""The stacks of wall layers."""

from collections.abc import Iterator
from itertools import product

import numpy as np

from ....arrays import Array, dot, norm, ragged
from ....geometry.space.triangles import unit
from ... import constants
from ..rows import Arguments


class _Fans:
    """Each node's corners, one after another."""

    def __init__(self, a: Arguments) -> None:
        self.a = a
        self.counts = np.diff(a.fan_start)
        self.node = ragged(self.counts)[0]
        self.neighbours = a.triangles[a.fan[:, None] // 3, (a.fan[:, None] + (1, 2)) % 3]
        self.arms = a.feet[self.neighbours] - a.feet[self.node, None]
        self.normals = unit(np.cross(self.arms[:, 0], self.arms[:, 1]))

    def summed(self, values: Array) -> Array:
        sums = np.zeros((len(self.counts), *values.shape[1:]))
        np.add.at(sums, self.node, values)
        return sums

    def allowed(self, vectors: Array) -> Array:
        along = self.a.along
        across = self.a.across
        on_curves = along * dot(vectors, along)[:, None]
        return np.where(along.any(axis=1)[:, None], on_curves, vectors - across * dot(vectors, across)[:, None])

    def visibility(self, directions: Array) -> tuple[Array, Array]:
        """The least cosine at each node, and the normal that has it."""
        cosines = np.r_[dot(directions[self.node], self.normals), 2]
        worst = np.r_[np.lexsort((cosines[:-1], self.node)), -1][np.where(self.counts > 0, self.a.fan_start[:-1], -1)]
        return cosines[worst], self.normals[worst]


def aim_stacks(i: Array, a: Arguments) -> None:
    fans = _Fans(a)
    u, v = fans.arms.swapaxes(0, 1)
    best = unit(fans.allowed(fans.summed(np.cross(u, v) / (dot(u, u) * dot(v, v))[:, None])))
    most, worst = fans.visibility(best)
    is_searched = most <= constants.WELL_SEEN
    centres = np.zeros(best.shape)
    for _ in range(constants.AIMING_STEPS):
        centres += fans.allowed(worst)
        seen, worst = fans.visibility(unit(centres))
        is_better = is_searched & (seen > most)
        best[is_better] = unit(centres)[is_better]
        most[is_better] = seen[is_better]
    a.aims[:] = best
    means = np.c_[dot(best[fans.node], fans.normals), dot(best[fans.node], unit(fans.arms).mean(axis=1))]
    a.seen[:] = np.c_[most, fans.summed(means) / np.maximum(fans.counts, 1)[:, None]]


def smooth_stacks(i: Array, a: Arguments) -> None:
    fans = _Fans(a)
    distances = norm(fans.arms)
    others = a.stacks[fans.neighbours]
    heights = a.stacks[:, 3].copy()
    np.minimum.at(heights, fans.node, (others[..., 3] + constants.STACK_SLOPE * distances).min(axis=1))
    pulls = fans.summed((others[..., :3] / distances[..., None] ** 2).sum(axis=1))
    stiffness = constants.STACK_STIFFNESS * heights**2 / np.maximum(2 * fans.counts, 1)
    directions = unit(fans.allowed(a.aims + stiffness[:, None] * pulls))
    for retreat in range(constants.STACK_RETREATS + 1):
        is_hidden = fans.visibility(directions)[0] < constants.KEPT_VISIBILITY * a.seen[:, 0]
        directions[is_hidden] = (unit(directions + a.aims) if retreat < constants.STACK_RETREATS else a.aims)[is_hidden]
    a.next[:] = np.c_[directions, heights]


def _levels(a: Arguments) -> Iterator[Array]:
    """(n, 3) for each level over the wall. A stack that has ended stays at its top."""
    steps = a.firsts * a.growths ** np.arange(a.counts.max())[:, None]
    whole = (steps * (np.arange(len(steps))[:, None] < a.counts)).sum(axis=0)
    bend = a.tops - a.bases - a.lifts * a.heights[:, None]
    for level, reached in enumerate(np.cumsum(steps, axis=0), 1):
        rise = (reached / (1 + reached * (1 / a.heights - 1 / whole)))[:, None]
        places = a.bases + a.lifts * rise + bend * (rise / a.heights[:, None]) ** 2
        yield np.where((level < a.counts)[:, None], places, a.tops)


def _twice_areas(corners: Array) -> Array:
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _shapes(corners: Array) -> Array:
    return norm(_twice_areas(corners)) / ((corners - np.roll(corners, 1, axis=1)) ** 2).sum(axis=(1, 2))


def check_stacks(i: Array, a: Arguments) -> None:
    wall = below = a.bases[a.triangles]
    is_folded = np.zeros(len(wall), bool)
    is_poor = np.zeros(len(wall), bool)
    for places in _levels(a):
        above = places[a.triangles]
        steps = above - below
        for is_raised in map(np.array, product((False, True), repeat=3)):
            normals = unit(_twice_areas(np.where(is_raised[:, None], above, below)))
            is_low = dot(unit(steps), normals[:, None]) < constants.LEAST_RISE
            is_folded |= (is_low & steps.any(axis=2) & ~is_raised).any(axis=1)
        is_askew = dot(unit(steps.sum(axis=1)), unit(_twice_areas(above))) < constants.GOOD_RISE
        is_poor = np.where(steps.any(axis=(1, 2)), is_askew, is_poor)
        below = above
    is_poor |= norm(_twice_areas(below)) < constants.LEAST_AREA_SHARE * norm(_twice_areas(wall))
    is_poor |= _shapes(below) < constants.LEAST_SHAPE_SHARE * _shapes(wall)
    a.faults[:] = np.where(is_folded, constants.FOLDED_STACK, constants.POOR_STACK * is_poor)


def place_stack_nodes(i: Array, a: Arguments) -> None:
    a.nodes[a.starts] = a.bases
    for level, places in enumerate(_levels(a), 1):
        a.nodes[a.starts[level <= a.counts] + level] = places[level <= a.counts]
