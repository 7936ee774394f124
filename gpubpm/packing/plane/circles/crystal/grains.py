"""Plan the crystal: which grains there are, and which of the field's cells each may fill."""

from typing import NamedTuple

import numpy as np

from .....arrays import Array, nearest_on_segments, pair_keys
from .....geometry.plane.chains import Outline
from .....sizing.field import SizeField
from . import conformal, partition
from .sides import PlaneLattice, plateau_lattices
from .turning import best_turns
from .zones import NO_ZONE, Zones

PLATEAU_TOLERANCE = 0.004  # around a plateau the size falls steeply, and growth follows that better
SLOPE_TOLERANCE = 1.25 * partition.TOLERANCE  # between its samples, a grain may miss the size by a little more
MOST_PLATEAUS_ALONG_SIDES = 6  # each takes a pass over the outline
FURTHEST_SITE = 2**22  # a site's key has 24 bits for each of i and j
MOST_CROWDING = 1.5  # the size over a lattice's spacing; this bounds the sites that kernels look at
MOST_BEND = 0.2  # of a cell under a grain's map, over its width; beyond its grain, a map may fold


class Grains(NamedTuple):
    """A piece is one of the field's cells, with a grain. Of a cell's grains, a place goes to the nearest anchor's."""

    maps: Array  # (grains, terms): complex polynomials in w
    tolerance: Array  # of each grain's size
    anchors: list[Array]  # for each grain, (n, 2, 2) segments: straight sides, or one seed
    cell: Array  # of each piece
    grain: Array
    corners: Array  # (pieces, 3): their w


def plan_grains(field: SizeField, outline: Outline, zones: Zones) -> Grains:
    flat = _on_plateaus(field, outline, zones)
    if (zones.of_node == NO_ZONE).all():
        return _usable(field, flat)
    rows = np.full(len(field.cells), np.nan)
    rows[flat.cell] = np.angle(flat.maps[flat.grain, 1])
    sloped = _on_slopes(field, zones, rows)
    both = Grains(
        np.r_[np.pad(flat.maps, ((0, 0), (0, conformal.MAP_TERMS - 2))), sloped.maps],
        np.r_[flat.tolerance, sloped.tolerance],
        flat.anchors + sloped.anchors,
        np.r_[flat.cell, sloped.cell],
        np.r_[flat.grain, sloped.grain + len(flat.maps)],
        np.r_[flat.corners, sloped.corners],
    )
    return _usable(field, both)


def _on_plateaus(field: SizeField, outline: Outline, zones: Zones) -> Grains:
    """A constant size is the case of a linear map."""
    maps = list[tuple[complex, complex]]()
    anchors = list[Array]()
    first_grain = np.zeros(len(zones.plateaus), int)
    pieces = list[Array]()
    undivided = (zones.of_cell != NO_ZONE) & (zones.of_cell < len(zones.plateaus))
    for zone, size in enumerate(zones.plateaus):
        first_grain[zone] = len(maps)
        lattices = plateau_lattices(field, outline, size, along_sides=zone < MOST_PLATEAUS_ALONG_SIDES)
        if len(lattices) > 1:
            cells = np.flatnonzero(zones.of_cell == zone)
            row, lattice = np.nonzero(_may_be_nearest(field, cells, lattices))
            pieces.append(np.c_[cells[row], len(maps) + lattice])
            undivided[cells] = False
        maps += [(each.origin, each.step) for each in lattices]
        anchors += [each.sides for each in lattices]
    pieces.append(np.c_[np.flatnonzero(undivided), first_grain[zones.of_cell[undivided]]])
    cell, grain = np.concatenate(pieces).T
    linear = np.array(maps, complex).reshape(-1, 2)
    corners = ((field.xy @ (1, 1j))[field.cells[cell]] - linear[grain, :1]) / linear[grain, 1:]
    return Grains(linear, np.full(len(maps), PLATEAU_TOLERANCE), anchors, cell, grain, corners)


def _may_be_nearest(field: SizeField, cells: Array, lattices: list[PlaneLattice]) -> Array:
    """(cells, lattices): false where one other lattice's sides are nearer at all three corners."""
    distances = [nearest_on_segments(field.xy[:, None], *each.sides.swapaxes(0, 1))[1].min(axis=1) for each in lattices]
    at_corners = np.array(distances)[:, field.cells[cells]]
    return np.array([~(at_corners < own).all(axis=2).any(axis=0) for own in at_corners]).T


def _on_slopes(field: SizeField, zones: Zones, plateau_rows: Array) -> Grains:
    seeds, sizes, places = partition.partition(field, zones)
    z = field.xy @ (1, 1j)
    grain_of_node = np.full(len(field.xy), NO_ZONE)
    sloped = zones.of_node != NO_ZONE
    grain_of_node[sloped] = seeds.nearest(z[sloped], zones.of_node[sloped])
    sizes = sizes.shifted(1j * best_turns(field, sizes, grain_of_node, plateau_rows))
    own_zone = zones.of_node[field.cells] == zones.of_cell[:, None]
    cell, grain = _pieces(np.where(own_zone, grain_of_node[field.cells], NO_ZONE))

    # Once for each node and grain, so that the pieces of a grain share their corners exactly.
    pairs = np.stack(np.broadcast_arrays(grain[:, None], field.cells[cell]), axis=-1)
    keys, which = np.unique(pair_keys(pairs), return_inverse=True)
    owner = keys >> 32
    at = z[keys & 0xFFFFFFFF]
    with np.errstate(all="ignore"):  # pieces that this spoils are dropped
        maps = conformal.fit_maps(sizes, places)
        w = conformal.inverted(maps, owner, at, sizes.lattice_place(owner, at))
    anchors = list(np.tile(np.c_[seeds.z.real, seeds.z.imag][:, None, None], (1, 1, 2, 1)))
    return Grains(maps, np.full(len(maps), SLOPE_TOLERANCE), anchors, cell, grain, w[which.reshape(-1, 3)])


def _pieces(labels: Array) -> tuple[Array, Array]:
    """A piece for each distinct grain at a cell's corners. Returns their cells and grains, cell by cell."""
    a, b, c = labels.T
    cell, corner = np.nonzero((labels != NO_ZONE) & np.c_[np.ones(len(a), bool), b != a, (c != a) & (c != b)])
    return cell, labels[cell, corner]


def _usable(field: SizeField, grains: Grains) -> Grains:
    """Without the pieces that their maps do not take to their cells, or whose lattices are far too fine there."""
    cells = field.cells[grains.cell].T
    z = (field.xy @ (1, 1j))[cells]
    w = grains.corners.T
    finest = field.size[cells].min(axis=0) / MOST_CROWDING
    with np.errstate(all="ignore"):
        width = np.abs(z[1:] - z[0]).max(axis=0)
        area = ((w[1] - w[0]).conj() * (w[2] - w[0])).imag / 2
        middle = conformal.polynomial(grains.maps, grains.grain, w.mean(axis=0))
        keep = (np.abs(middle - z.mean(axis=0)) < MOST_BEND * width) & (np.abs(w).max(axis=0) < FURTHEST_SITE)
        keep &= (area > 0) & (area < 1 + field.areas[grains.cell] / finest**2)
        keep &= np.abs(w[1:] - w[0]).max(axis=0) < width / finest
    return grains._replace(cell=grains.cell[keep], grain=grains.grain[keep], corners=grains.corners[keep])
