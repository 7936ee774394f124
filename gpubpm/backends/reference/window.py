"""A part is seeded in a window: its own box, and a halo whose width is counted in sizes."""

import numpy as np

from ...arrays import Array
from ..constants import CUT_DEPTH, DEAD, FREE, HEM
from .lattice import NO_SITE, signed, sites_at
from .rows import Arguments


def _beyond(a: Arguments, points: Array, sizes: Array) -> Array:
    return np.maximum((a.left, a.bottom) - points, points - (a.right, a.top)).max(axis=1) / sizes


def _sites_beyond(a: Arguments, keys: Array, step: int, lengths: Array) -> Array:
    passed = np.zeros(len(keys), int)
    going = np.flatnonzero(lengths)
    while len(going):  # each turn passes a site of every run that goes on
        excess = _beyond(a, *sites_at(a, keys[going] + step * passed[going])) - a.reach
        going = going[excess > 0]
        excess = excess[excess > 0]
        passed[going] += 1 + np.minimum(excess / 2, lengths[going]).astype(int)
        going = going[passed[going] < lengths[going]]
    return np.minimum(passed, lengths)


def clip_runs(r: Array, a: Arguments) -> None:
    keys = signed(a.run_keys)
    before = _sites_beyond(a, keys, 1, a.run_lengths)
    a.run_lengths[r] -= before + _sites_beyond(a, keys + a.run_lengths - 1, -1, a.run_lengths - before)
    keys[r] = np.where(a.run_lengths, keys + before, NO_SITE)


def unflag_far_sites(n: Array, a: Arguments) -> None:
    a.flags[_beyond(a, *sites_at(a, signed(a.site_keys))) > a.reach] = 0


def sort_out_halo(k: Array, a: Arguments) -> None:
    beyond = _beyond(a, *sites_at(a, signed(a.site_keys)))
    a.site_hints[beyond > np.where(a.nearness, a.reach, 0)] = -1
    a.flags[:] = (a.site_hints >= 0) & (a.nearness <= HEM) & (beyond > -CUT_DEPTH)


def delete_beyond(i: Array, a: Arguments) -> None:
    a.classification[(a.classification == FREE) & (_beyond(a, a.xy, a.size) > a.reach)] = DEAD
