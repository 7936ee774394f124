"""Crystals in blocks: the places of their sites, which of those are present, and their cells."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ...constants import (
    BLOCK_CELLS,
    BLOCK_SIDE,
    GRAIN_AXES,
    GRAIN_BASIS,
    GRAIN_BEND,
    GRAIN_CENTRE,
    GRAIN_REACH,
    GRAIN_SIZES,
    LARGEST_OFFER,
    OCTANT_CELLS,
    UNDEFINED_DEPTH,
    UNDEFINED_SIZE,
)
from ..rows import Arguments
from .probes import crowding, may_lie_within, regions_at

_CORNERS = np.argwhere(np.ones((2, 2, 2)))


class _Grains(NamedTuple):
    """One for each of some items."""

    centre: Array
    bend: Array
    size: Array
    least_ratio: Array
    largest_ratio: Array

    @classmethod
    def of(cls, a: Arguments, numbers: Array) -> "_Grains":
        return cls(a.grains[numbers, GRAIN_CENTRE], a.grains[numbers, GRAIN_BEND], *a.grains[numbers, GRAIN_SIZES].T)

    def squared_clearance(self, straight: Array) -> Array:
        return np.maximum(1 + 2 * dot(self.bend, straight) + dot(self.bend, self.bend) * dot(straight, straight), 1e-6)

    def bent(self, straight: Array) -> Array:
        return (
            self.centre
            + (straight + self.bend * dot(straight, straight)[:, None]) / self.squared_clearance(straight)[:, None]
        )

    def size_at(self, points: Array) -> Array:
        away = points - self.centre
        squared = dot(self.bend, self.bend) * dot(away, away)
        return np.where(squared < GRAIN_REACH**2, self.size * (1 - 2 * dot(self.bend, away) + squared), 0)

    def sizes_within(self, centres: Array, radii: Array) -> tuple[Array, Array]:
        to_pole = np.sqrt(self.squared_clearance(self.centre - centres))
        spread = norm(self.bend) * radii
        return self.size * np.maximum(to_pole - spread, 0) ** 2, self.size * np.minimum(
            to_pole + spread, 1 + GRAIN_REACH
        ) ** 2

    def may_serve(self, points: Array, least: Array, most: Array) -> Array:
        own = self.size_at(points)
        return (most >= self.least_ratio * own) & (least < self.largest_ratio * own)


def _within_block(cell: Array) -> Array:
    return np.stack(np.unravel_index(cell % BLOCK_CELLS, (BLOCK_SIDE,) * 3), axis=-1)


def _grain_of(a: Arguments, sites: Array) -> Array:
    return a.blocks[sites // (BLOCK_CELLS * a.basis), 3]


def _straight_places(a: Arguments, sites: Array) -> Array:
    cell, k = np.divmod(sites, a.basis)
    grain = _grain_of(a, sites)
    steps = BLOCK_SIDE * a.blocks[cell // BLOCK_CELLS, :3] + _within_block(cell)
    return a.grains[grain, GRAIN_BASIS + k] + np.einsum("nk,nkd->nd", steps, a.grains[grain, GRAIN_AXES:GRAIN_BASIS])


def _sites_in(a: Arguments, octants: Array, k: Array) -> Array:
    """Site k of the octants that are listed."""
    block, octant = np.divmod(octants[k // (OCTANT_CELLS * a.basis)], 8)
    within = (2 * _CORNERS[octant] + _CORNERS[k // a.basis % OCTANT_CELLS]) @ (BLOCK_SIDE**2, BLOCK_SIDE, 1)
    return (block * BLOCK_CELLS + within) * a.basis + k % a.basis


def place_crystal_sites(i: Array, a: Arguments) -> None:
    a.points[:] = _Grains.of(a, _grain_of(a, a.rows)).bent(_straight_places(a, a.rows))


def offer_octants(i: Array, a: Arguments) -> None:
    sites = _sites_in(a, i, i * OCTANT_CELLS * a.basis)
    grains = _Grains.of(a, _grain_of(a, sites))
    spans = a.spans[_grain_of(a, sites)]
    straight = _straight_places(a, sites) + spans[:, :3]
    clearance = np.sqrt(grains.squared_clearance(straight))
    a.centres[:] = grains.bent(straight)
    a.radii[:] = spans[:, 3] / (clearance * np.maximum(clearance - norm(grains.bend) * spans[:, 3], 1e-3))
    most = grains.sizes_within(a.centres, a.radii)[1]
    a.sizes[:] = np.minimum(grains.largest_ratio * most + a.grade * a.radii, LARGEST_OFFER)


def screen_octants(i: Array, a: Arguments) -> None:
    grains = _Grains.of(a, a.blocks[i // 8, 3])
    change = a.grade * a.radii
    least, most = grains.sizes_within(a.centres, a.radii)
    may_serve = a.sizes + change >= grains.least_ratio * least
    may_serve &= np.minimum(a.smallest, a.sizes - change) < 0.9999 * grains.largest_ratio * most
    region = a.block_regions[i // 8, 0]
    is_near_face = np.zeros(len(i), bool)
    unsure = np.flatnonzero(may_serve & (a.block_regions[i // 8, 1] > 0))
    is_near_face[unsure] = may_lie_within(a, a.centres[unsure], (a.radii + a.reach * most)[unsure])
    unsure = unsure[~is_near_face[unsure]]
    region[unsure] = regions_at(a, a.centres[unsure])
    a.octant_regions[:] = np.c_[region, is_near_face]
    a.flags[:] = may_serve & (is_near_face | (region >= 0))


def offer_crystal_sites(i: Array, a: Arguments) -> None:
    sites = _sites_in(a, a.octants, i)
    grains = _Grains.of(a, _grain_of(a, sites))
    a.points[i] = grains.bent(_straight_places(a, sites))
    a.sizes[i] = np.minimum(a.largest, 1.001 * grains.largest_ratio * grains.size_at(a.points[i]))


def _owners(a: Arguments, points: Array, target: Array) -> Array:
    """The first grain that serves each size, or -1."""
    owners = np.full(len(points), -1)
    for number in reversed(range(len(a.grains))):
        owners[_Grains.of(a, np.array([number])).may_serve(points, target, target)] = number
    return owners


def screen_crystal_sites(i: Array, a: Arguments) -> None:
    octant = a.octants[i // (OCTANT_CELLS * a.basis)]
    grain = a.blocks[octant // 8, 3]
    points = a.points[i]
    sizes = a.sizes[i]
    is_owned = (sizes == UNDEFINED_SIZE) | (_owners(a, points, sizes) == grain)
    may_serve = np.where(sizes <= a.smallest, is_owned, _Grains.of(a, grain).may_serve(points, a.smallest, sizes))
    a.regions[i] = np.where(may_serve, a.octant_regions[octant, 0], -1)
    unsure = i[may_serve & (a.octant_regions[octant, 1] > 0)]
    a.regions[unsure] = regions_at(a, a.points[unsure])
    a.flags[i] = a.regions[i] >= 0


def keep_crystal_sites(k: Array, a: Arguments) -> None:
    sites = _sites_in(a, a.octants, a.rows)
    points = a.points[a.rows]
    target = np.minimum(a.sizes[a.rows], a.asked[k])
    grain = _grain_of(a, sites)
    a.depths[sites[target == UNDEFINED_SIZE]] = UNDEFINED_DEPTH
    is_kept = _owners(a, points, target) == grain
    near = np.flatnonzero(is_kept & (a.octant_regions[a.octants[a.rows // (OCTANT_CELLS * a.basis)], 1] > 0))
    is_kept[near] = ~crowding(a, points[near], _Grains.of(a, grain[near]).size_at(points[near]))
    a.depths[sites[is_kept]] = 1
    a.site_sizes[sites[is_kept]] = target[is_kept]
    a.site_regions[sites[is_kept]] = a.regions[a.rows[is_kept]]


def _sites(a: Arguments, cell: Array, steps: Array) -> Array:
    """(n, k): the sites that lie (n, k, 4) steps from unit cells, or -1."""
    over, within = np.divmod(_within_block(cell)[:, None] + steps[..., :3], BLOCK_SIDE)
    block = a.beside[cell[:, None] // BLOCK_CELLS, (over + 1) @ (9, 3, 1)].astype(np.int64)
    return np.where(
        block < 0, -1, (block * BLOCK_CELLS + within @ (BLOCK_SIDE**2, BLOCK_SIDE, 1)) * a.basis + steps[..., 3]
    )


def _all_reach(a: Arguments, cell: Array, steps: Array) -> Array:
    return (np.r_[a.depths, 0][_sites(a, cell, steps)] >= a.depth).all(axis=1)


def deepen_sites(i: Array, a: Arguments) -> None:
    i = i[a.depths == a.depth]
    a.deeper[:] = a.depths
    a.deeper[i] += _all_reach(a, i // a.basis, a.steps[i % a.basis])


def number_sites(i: Array, a: Arguments) -> None:
    a.numbers[a.rows] = a.first + i


def flag_crystal_cells(cell: Array, a: Arguments) -> None:
    a.flags[:] = _all_reach(a, np.repeat(cell, a.count), np.tile(a.steps, (len(cell), 1, 1)))


def write_crystal_cells(i: Array, a: Arguments) -> None:
    sites = _sites(a, a.rows // a.count, a.steps[a.rows % a.count])
    a.mesh_cells[:], a.regions[:] = a.numbers[sites], a.site_regions[sites[:, 3]]
