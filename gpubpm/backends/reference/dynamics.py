"""The bubble placement method: the pair force, damped motion and the overlap ratio."""

import numpy as np

from ...arrays import Array, dot, norm
from ..constants import CUTOFF, DEAD, FREE, KICK, LIST_REACH, MOMENTUM, TOP_SPEED
from ..hashing import scramble
from .geometry import advance, nearest, on_chain
from .rows import Arguments

FORCE = np.polynomial.Polynomial([1.125, 0, -2.375, 1.25])  # of w = distance / target distance; positive repels
ENERGY = -FORCE.integ(lbnd=1)
ROUNDER = 1.5 * 2**23


def list_neighbours(i: Array, a: Arguments) -> None:
    others, offsets, within = nearest(a, i, LIST_REACH * a.size[i] * (1 + a.spread) / 2, 48)
    w = np.where(
        within & (a.classification[i, None] != DEAD), 2 * norm(offsets) / (a.size[i, None] + a.size[others]), np.inf
    )
    order = np.lexsort((others, w.astype(np.float32)))[:, : a.width]
    a.neighbours[:, i - a.first_active] = np.where(
        np.take_along_axis(w, order, 1) < LIST_REACH, np.take_along_axis(others, order, 1), i[:, None]
    ).T


def _pairs(i: Array, a: Arguments) -> tuple[Array, Array, Array]:
    """Each bubble's listed neighbours, the offsets to them, and w. A list is padded with the bubble itself."""
    others = a.neighbours[:, i - a.first_active].T
    offsets = a.xy[others] - a.xy[i, None]
    return others, offsets, 2 * norm(offsets) / (a.size[i, None] + a.size[others])


def _spots(i: Array, a: Arguments) -> Array:
    """In fours: the place's remainder by a period of about ten sizes, the radius, and a multiple of the period."""
    period = 2.0 ** np.floor(np.log2(np.float32(8 * (1 + a.spread)) * a.size[i], dtype=float))[:, None]
    remainders = a.xy[i] - period * np.floor(a.xy[i] / period + 0.5)
    spots = np.c_[remainders, a.size[i] / 2, ROUNDER * period].astype(np.float32)
    return np.pad(spots, ((0, 0), (0, -spots.shape[1] % 4)))


def to_spots(i: Array, a: Arguments) -> None:
    a.spots[i] = _spots(i, a)


def follow_spots(i: Array, a: Arguments) -> None:
    a.xy[i] += (a.spots[i] - _spots(i, a))[:, : a.xy.shape[1]]


def force_and_step(i: Array, a: Arguments) -> None:
    own = a.spots[i, None].astype(float)
    others = a.spots[a.neighbours[:, i - a.first_active].T]
    d = len(a.velocity)
    offsets = (own - others)[..., :d]
    period = np.minimum(own, others)[..., d + 1 : d + 2] / ROUNDER
    offsets -= period * np.round(offsets / period)
    w = norm(offsets) / (own + others)[..., d]
    force = np.einsum("nk,nkd->nd", FORCE(np.minimum(w, CUTOFF)) / np.maximum(norm(offsets), 1e-36), offsets)
    velocity = MOMENTUM * a.velocity[:, i].T + KICK * force
    velocity *= TOP_SPEED / np.maximum(norm(velocity), TOP_SPEED)[:, None]
    a.velocity[:, i] = velocity.T
    a.moved[i] = a.spots[i]
    a.moved[i, :d] += velocity * 2 * a.spots[i, d : d + 1]


def slide(i: Array, a: Arguments) -> None:
    sliding = i[a.classification[i] >= 0]
    chain = a.classification[sliding]
    h = a.size[sliding]
    tangent = on_chain(a, chain, a.along[sliding])[1]
    speed = dot(tangent, a.velocity[:, sliding].T)
    along = advance(a, chain, a.along[sliding], speed * h)
    there = on_chain(a, chain, along)[0]
    within = (along > a.chain_start[chain]) & (along < a.chain_start[chain + 1])
    fine = within & (norm(there - a.xy[sliding]) < 2 * TOP_SPEED * h)
    a.velocity[:, i] = 0
    a.velocity[:, sliding[fine]] = (tangent.T * speed)[:, fine]
    a.xy[sliding[fine]] = there[fine]
    a.along[sliding[fine]] = along[fine]
    a.moved[i] = _spots(i, a)


def survey(i: Array, a: Arguments) -> None:
    others, offsets, w = _pairs(i, a)
    real = others != i[:, None]
    a.overlap[i] = (real * (w < CUTOFF) * (2 - w)).sum(axis=1)
    a.energy[i] = (real * ENERGY(np.minimum(w, CUTOFF))).sum(axis=1) / 2
    # Two bubbles are adjacent when the circle on their centres holds no third.
    blocked = (dot(offsets[:, None], offsets[:, None] - offsets[:, :, None]) < 0).any(axis=2)
    adjacent = real & ~blocked & (w < np.where(a.classification[i, None] == FREE, LIST_REACH, 1))
    a.fusion[i] = (adjacent * np.abs(1 - w)).max(axis=1)


def flag_deletions(i: Array, a: Arguments) -> None:
    crowded = np.zeros(len(a.classification), bool)
    others = a.neighbours[:, i - a.first_active].T
    crowded[i] = (a.classification[i] == FREE) & (a.overlap[i] > a.crowded)
    a.flags[i] = crowded[i] & ~(crowded[others] & (scramble(others, a.salt) > scramble(i, a.salt)[:, None])).any(axis=1)
