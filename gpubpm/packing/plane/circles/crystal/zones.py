"""Where lattices can lie: on plateaus of the size, and on its gentle slopes."""

from typing import NamedTuple

import numpy as np

from .....arrays import Array, components, norm
from .....sizing.field import CELL_AREA, SizeField

NO_ZONE = -1
FLAT = 1e-6  # sizes this near each other are one size, in float32
FEWEST_PLATEAU_SITES = 12
AMPLE_PLATEAU_SITES, AMPLE_PLATEAU_SHARE = 400, 0.02  # a plateau with less than both is left to the slopes around it
STEEPEST = 0.22  # a grain is about 1 / slope bubbles wide; at the default grade, growth does as well
FEWEST_SLOPE_SITES = 150
MOST_ZONES = 5000  # of each kind; the smaller ones beyond are left to growth


class Zones(NamedTuple):
    """The plateaus are the first zones, the one with most bubbles first. Each connected slope is another."""

    plateaus: Array  # their sizes
    of_cell: Array  # for each of the field's cells, its zone or NO_ZONE
    of_node: Array  # the same for its nodes, of which only those on slopes have one
    sites: Array  # how many bubbles each cell holds


def find_zones(field: SizeField) -> Zones:
    sizes = field.size[field.cells].astype(float)
    sites = field.areas / (2 * CELL_AREA * sizes.mean(axis=1) ** 2)
    plateaus, plateau_of_cell = _plateaus(sizes, sites)
    slope_of_node = _slopes(field, sites, plateau_of_cell == NO_ZONE)
    of_node = np.where(slope_of_node == NO_ZONE, NO_ZONE, slope_of_node + len(plateaus))

    # A zone reaches one cell further than it is known to hold: each site is checked against the size in the end.
    plateau_of_node = np.full(len(field.xy), NO_ZONE)
    np.maximum.at(plateau_of_node, field.cells, plateau_of_cell[:, None])
    of_cell = plateau_of_cell
    for nodal in (of_node, plateau_of_node):
        of_cell = np.where(of_cell == NO_ZONE, nodal[field.cells].max(axis=1), of_cell)
    return Zones(plateaus, of_cell, of_node, sites)


def _plateaus(sizes: Array, sites: Array) -> tuple[Array, Array]:
    flat = np.flatnonzero(sizes.max(axis=1) <= sizes.min(axis=1) * (1 + FLAT))
    values, which = np.unique(sizes[flat, 0], return_inverse=True)
    held = np.bincount(which, sites[flat], len(values))
    fewest = np.clip(AMPLE_PLATEAU_SHARE * sites.sum(), FEWEST_PLATEAU_SITES, AMPLE_PLATEAU_SITES)
    chosen = np.argsort(-held, kind="stable")[: min((held >= fewest).sum(), MOST_ZONES)]
    number = np.full(len(values), NO_ZONE)
    of_cell = np.full(len(sizes), NO_ZONE)
    number[chosen] = np.arange(len(chosen))
    of_cell[flat] = number[which]
    return values[chosen], of_cell


def _slopes(field: SizeField, sites: Array, sloped: Array) -> Array:
    """Number the connected parts of the sloped cells that touch no steep one. Returns each node's part."""
    cells = field.cells[sloped]
    of_node = np.full(len(field.xy), NO_ZONE)
    following = np.roll(cells, -1, axis=1)
    rise = np.abs(field.size[following] - field.size[cells])
    steep = np.zeros(len(field.xy), bool)
    steep[cells[(rise > STEEPEST * norm(field.xy[following] - field.xy[cells])).any(axis=1)]] = True
    gentle = ~steep[cells].any(axis=1)
    cells = cells[gentle]
    following = following[gentle]
    sites = sites[sloped][gentle]
    if sites.sum() < FEWEST_SLOPE_SITES:
        return of_node
    part = components(len(field.xy), cells.ravel(), following.ravel())
    held = np.bincount(part[cells[:, 0]], sites, part.max() + 1)
    large = held >= FEWEST_SLOPE_SITES
    large[np.argsort(-held, kind="stable")[MOST_ZONES:]] = False
    return np.where(large[part], np.cumsum(large)[part] - 1, of_node)
