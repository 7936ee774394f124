"""Wake the sleepers and write the mesh's arrays on the backend, so that the host only has to download them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..backends import DeviceArray
from ..backends.bundles import Bubbles
from .sleepers import Sleepers
from .state import Connected
from .workspace import Workspace, renumbered


class OnBackend(NamedTuple):
    points: DeviceArray
    cells: DeviceArray
    regions: DeviceArray  # empty, unless there are several
    tips: int  # the first cells, which are left blank for the host


class Numbered(NamedTuple):
    """In the user's coordinates, with the nodes along a space-filling curve."""

    points: Array
    sizes: Array
    cells: Array  # a blank for each tip, the web's cells, and then the sleepers'
    outline_nodes: Array
    regions: Array  # near the outline, they may be wrong
    on_backend: OnBackend  # for the last check


def numbered(
    work: Workspace, joined: Connected, sleepers: Sleepers, on_outline: Array, tips: int, sort: bool = True
) -> Numbered:
    """Unsorted, the bubbles, of which none is dead, keep their order, and the sleepers follow row by row."""
    backend, scale, (left, bottom) = work.backend, work.field.frame.scale, work.field.frame.centre
    everything = sleepers.woken(work, joined.bubbles)
    rows, number = renumbered(work, everything) if sort else _in_order(work, everything, sleepers.hem)
    work.kernels.number_hem(sleepers.hem, along=everything.along, first_sleeper=joined.bubbles.count, number=number)

    count = rows.shape[0]
    points, sizes = (backend.empty((count, *array.shape[1:]), np.float64) for array in (everything.xy, everything.size))
    work.kernels.write_nodes(
        count, everything, rows=rows, scale=scale, left=left, bottom=bottom, points=points, sizes=sizes
    )
    homes = everything.home
    del everything  # the cells need its memory

    cells, several = _cells(work, joined, sleepers, number, tips), len(work.field.domain.regions) > 1
    made = OnBackend(points, cells, _regions(work, homes, rows, cells) if several else backend.empty(0, np.int32), tips)
    nodes, fetch = work.take(number, backend.upload(on_outline, np.int32)), partial(backend.download, copy=False)
    regions = fetch(made.regions) if several else np.zeros(cells.shape[0], np.int32)
    return Numbered(fetch(points), fetch(sizes), fetch(cells), fetch(nodes), regions, made)


def _in_order(work: Workspace, bubbles: Bubbles, hem: int) -> tuple[DeviceArray, DeviceArray]:
    rows = work.backend.upload(np.arange(hem, bubbles.count, dtype=np.int32), np.int32)
    number = work.backend.empty(bubbles.count, np.int32)
    work.kernels.invert_order(rows.shape[0], rows=rows, out=number)
    return rows, number


def _cells(work: Workspace, joined: Connected, sleepers: Sleepers, number: DeviceArray, tips: int) -> DeviceArray:
    runs = sleepers.runs
    totals, first_asleep = sleepers.cell_totals(work), tips + joined.cells.shape[0]
    cells = work.backend.empty((first_asleep + work.last(totals), joined.cells.shape[1]), np.int64)
    if tips:
        cells[:tips].fill(0)
    work.kernels.number_cells(joined.cells.size, cells=joined.cells, number=number, mesh_cells=cells[tips:])
    asleep = number[joined.bubbles.count :]
    work.kernels.write_lattice_cells(runs.runs, runs, totals=totals, number=asleep, mesh_cells=cells[first_asleep:])
    return cells


def _regions(work: Workspace, homes: DeviceArray, rows: DeviceArray, cells: DeviceArray) -> DeviceArray:
    count = cells.shape[0]
    known, regions = work.backend.upload(work.field_regions, np.int32), work.backend.empty(count, np.int32)
    work.kernels.find_regions(count, home=homes, rows=rows, mesh_cells=cells, field_regions=known, regions=regions)
    return regions
