"""Write the mesh's arrays, with the implicit nodes, on the backend, so that the host only has to download them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import DeviceArray
from ...backends.bundles import Bubbles
from .implicit_nodes import ImplicitNodes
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
    cells: Array  # a blank for each tip, the plane mesh's cells, and then the implicit nodes'
    outline_nodes: Array
    regions: Array  # near the outline, they may be wrong
    on_backend: OnBackend  # for the last check


def numbered(
    work: Workspace, joined: Connected, implicit_nodes: ImplicitNodes, on_outline: Array, tips: int, sort: bool = True
) -> Numbered:
    """Unsorted, the bubbles, of which none is dead, keep their order, and the implicit nodes follow row by row."""
    backend = work.backend
    scale = work.field.normalisation.scale
    left, bottom = work.field.normalisation.centre
    everything = implicit_nodes.activated(work, joined.bubbles)
    rows, number = renumbered(work, everything) if sort else _in_order(work, everything, implicit_nodes.hem)
    work.kernels.number_hem(
        implicit_nodes.hem, along=everything.along, first_implicit_node=joined.bubbles.count, number=number
    )

    count = rows.shape[0]
    points, sizes = (backend.empty((count, *array.shape[1:]), np.float64) for array in (everything.xy, everything.size))
    work.kernels.write_nodes(
        count, everything, rows=rows, scale=scale, left=left, bottom=bottom, points=points, sizes=sizes
    )
    hints = everything.hint
    del everything  # the cells need its memory

    cells = _cells(work, joined, implicit_nodes, number, tips)
    several = len(work.field.domain.regions) > 1
    made = OnBackend(points, cells, _regions(work, hints, rows, cells) if several else backend.empty(0, np.int32), tips)
    nodes = work.take(number, backend.upload(on_outline, np.int32))
    fetch = partial(backend.download, copy=False)
    regions = fetch(made.regions) if several else np.zeros(cells.shape[0], np.int32)
    return Numbered(fetch(points), fetch(sizes), fetch(cells), fetch(nodes), regions, made)


def _in_order(work: Workspace, bubbles: Bubbles, hem: int) -> tuple[DeviceArray, DeviceArray]:
    rows = work.backend.upload(np.arange(hem, bubbles.count, dtype=np.int32), np.int32)
    number = work.backend.empty(bubbles.count, np.int32)
    work.kernels.invert_order(rows.shape[0], rows=rows, out=number)
    return rows, number


def _cells(
    work: Workspace, joined: Connected, implicit_nodes: ImplicitNodes, number: DeviceArray, tips: int
) -> DeviceArray:
    runs = implicit_nodes.runs
    totals = implicit_nodes.cell_totals(work)
    first_frozen = tips + joined.cells.shape[0]
    cells = work.backend.empty((first_frozen + work.last(totals), joined.cells.shape[1]), np.int64)
    if tips:
        cells[:tips].fill(0)
    work.kernels.number_cells(joined.cells.size, cells=joined.cells, number=number, mesh_cells=cells[tips:])
    frozen = number[joined.bubbles.count :]
    work.kernels.write_lattice_cells(runs.runs, runs, totals=totals, number=frozen, mesh_cells=cells[first_frozen:])
    return cells


def _regions(work: Workspace, hints: DeviceArray, rows: DeviceArray, cells: DeviceArray) -> DeviceArray:
    count = cells.shape[0]
    known = work.backend.upload(work.field_regions, np.int32)
    regions = work.backend.empty(count, np.int32)
    work.kernels.find_regions(count, hint=hints, rows=rows, mesh_cells=cells, field_regions=known, regions=regions)
    return regions
