"""Wake the sleepers and write the mesh's arrays on the backend, so that the host only has to download them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array, components, find, pair_keys, sides_of
from ..backends import DeviceArray
from ..geometry.plane.delaunay import walls_of
from .sleepers import Sleepers
from .state import Connected
from .workspace import Workspace, renumbered


class OnBackend(NamedTuple):
    points: DeviceArray
    cells: DeviceArray
    regions: DeviceArray  # empty, unless there are several


class Numbered(NamedTuple):
    """In the user's coordinates, with the nodes along a space-filling curve."""

    points: Array
    sizes: Array
    cells: Array  # a blank for each tip, the web's cells, and then the sleepers'
    outline_nodes: Array
    regions: Array  # near the outline, they may be wrong
    on_backend: OnBackend  # for the last check


def numbered(work: Workspace, joined: Connected, sleepers: Sleepers, on_outline: Array) -> Numbered:
    backend, scale, (left, bottom) = work.backend, work.field.frame.scale, work.field.frame.centre
    everything = sleepers.woken(work, joined.bubbles)
    rows, number = renumbered(work, everything)
    work.kernels.number_hem(sleepers.hem, along=everything.along, first_sleeper=joined.bubbles.count, number=number)

    count = rows.shape[0]
    points, sizes = (backend.empty((count, *array.shape[1:]), np.float64) for array in (everything.xy, everything.size))
    work.kernels.write_nodes(
        count, everything, rows=rows, scale=scale, left=left, bottom=bottom, points=points, sizes=sizes
    )
    homes = everything.home
    del everything  # the cells need its memory

    cells, several = _cells(work, joined, sleepers, number), len(work.field.domain.regions) > 1
    made = OnBackend(points, cells, _regions(work, homes, rows, cells) if several else backend.empty(0, np.int32))
    nodes, fetch = work.take(number, backend.upload(on_outline, np.int32)), partial(backend.download, copy=False)
    regions = fetch(made.regions) if several else np.zeros(cells.shape[0], np.int32)
    return Numbered(fetch(points), fetch(sizes), fetch(cells), fetch(nodes), regions, made)


def _cells(work: Workspace, joined: Connected, sleepers: Sleepers, number: DeviceArray) -> DeviceArray:
    tips, runs = len(work.field.shape.tips), sleepers.runs
    totals, first_asleep = sleepers.cell_totals(work), tips + joined.cells.shape[0]
    cells = work.backend.empty((first_asleep + work.last(totals), joined.cells.shape[1]), np.int64)
    if tips:
        cells[:tips].fill(0)
    work.kernels.number_cells(joined.cells.size, cells=joined.cells, number=number, mesh_cells=cells[tips:])
    asleep = number[joined.bubbles.count :]
    work.kernels.write_lattice_cells(runs.runs, runs, totals=totals, number=asleep, mesh_cells=cells[first_asleep:])
    return cells


def _regions(work: Workspace, homes: DeviceArray, rows: DeviceArray, cells: DeviceArray) -> DeviceArray:
    field, count = work.field, cells.shape[0]
    sides = field.shape.sides[field.outline.owner]
    of_field = regions_by_walls(field.cells, field.outline.segments, sides, np.zeros(len(field.cells), np.int32))
    known, regions = work.backend.upload(of_field, np.int32), work.backend.empty(count, np.int32)
    work.kernels.find_regions(count, home=homes, rows=rows, mesh_cells=cells, field_regions=known, regions=regions)
    return regions


def regions_by_walls(cells: Array, edges: Array, sides: Array, elsewhere: Array) -> Array:
    """Spread the regions left and right of the edges over the cells. Those that no edge reaches keep `elsewhere`."""
    walls, own = walls_of(cells, edges, int(cells.max()) + 1).ravel(), sides_of(cells)
    beyond = find(pair_keys(own), pair_keys(own[:, ::-1]))
    open_sides = np.flatnonzero((walls < 0) & (beyond >= 0))
    face = components(len(cells), open_sides // 3, beyond[open_sides] // 3)
    region = np.full(face.max() + 1, -1, np.int32)
    region[face[np.flatnonzero(walls >= 0) // 3]] = sides.ravel()[walls[walls >= 0]]
    return np.where(region[face] >= 0, region[face], elsewhere)
