"""Wake the sleepers and write the mesh's arrays on the backend, so that the host only has to download them."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, components, find, pair_keys, sides_of
from ..backends import DeviceArray
from ..geometry.delaunay import walls_of
from .bubbles import Workspace
from .connect import Connected
from .crystal.lattice import lattice_cell_totals, woken
from .web import renumbered


class Numbered(NamedTuple):
    """In the user's coordinates, with the nodes along a space-filling curve."""

    points: Array
    sizes: Array
    cells: Array  # a blank for each tip, the web's cells, and then the sleepers'
    outline_nodes: Array
    regions: Array | None  # if there are several; near the outline, they may be wrong
    on_backend: dict[str, DeviceArray]  # points, cells and regions, for the last check


def numbered(work: Workspace, joined: Connected, on_outline: Array) -> Numbered:
    backend, frame, first_sleeper = work.backend, work.field.frame, joined.bubbles.count
    everything = woken(work, joined.bubbles, joined.sleepers)
    rows, number = renumbered(work, everything)
    work.run("number_hem", joined.sleepers.hem, everything, first_sleeper=first_sleeper, number=number)

    points = backend.empty((rows.shape[0], 2), np.float64)
    sizes = backend.empty((rows.shape[0], *everything["size"].shape[1:]), np.float64)
    placed = {
        "scale": frame.scale,
        "left": frame.centre[0],
        "bottom": frame.centre[1],
        "words": 3 if work.field.tensor else 1,
    }
    work.run("write_nodes", rows.shape[0], everything, placed, rows=rows, points=points, sizes=sizes)
    homes = everything["home"]
    del everything  # the cells need its memory

    cells = _cells(work, joined, number)
    several = len(work.field.domain.regions) > 1
    regions = _regions(work, homes, rows, cells) if several else backend.empty(0, np.int32)
    nodes = work.take(number, backend.upload(on_outline, np.int32))
    on_backend = {"points": points, "mesh_cells": cells, "regions": regions}
    points, sizes, cells, nodes = (backend.download(array, copy=False) for array in (points, sizes, cells, nodes))
    regions = backend.download(regions, copy=False) if several else None
    return Numbered(points, sizes, cells, nodes, regions, on_backend)


def _cells(work: Workspace, joined: Connected, number: DeviceArray) -> DeviceArray:
    sleepers, tips = joined.sleepers, len(work.field.shape.tips)
    totals, first_asleep = lattice_cell_totals(work, sleepers), tips + joined.cells.shape[0]
    cells = work.backend.empty((first_asleep + work.last(totals), 3), np.int64)
    if tips:
        cells[:tips].fill(0)
    work.run("number_cells", joined.cells.size, cells=joined.cells, number=number, mesh_cells=cells[tips:])
    given = {"totals": totals, "number": number[joined.bubbles.count :], "mesh_cells": cells[first_asleep:]}
    work.run("write_lattice_cells", sleepers.runs, sleepers.arguments(), given)
    return cells


def _regions(work: Workspace, homes: DeviceArray, rows: DeviceArray, cells: DeviceArray) -> DeviceArray:
    field, backend = work.field, work.backend
    sides = field.shape.sides[field.outline.owner]
    of_field = regions_by_walls(field.cells, field.outline.segments, sides, np.zeros(len(field.cells), np.int32))
    given = {"field_regions": backend.upload(of_field, np.int32), "regions": backend.empty(cells.shape[0], np.int32)}
    work.run("find_regions", cells.shape[0], given, home=homes, rows=rows, mesh_cells=cells)
    return given["regions"]


def regions_by_walls(cells: Array, edges: Array, sides: Array, elsewhere: Array) -> Array:
    """Spread the regions left and right of the edges over the cells. Those that no edge reaches keep `elsewhere`."""
    walls, own = walls_of(cells, edges, int(cells.max()) + 1).ravel(), sides_of(cells)
    beyond = find(pair_keys(own), pair_keys(own[:, ::-1]))
    open_sides = np.flatnonzero((walls < 0) & (beyond >= 0))
    face = components(len(cells), open_sides // 3, beyond[open_sides] // 3)
    region = np.full(face.max() + 1, -1, np.int32)
    region[face[np.flatnonzero(walls >= 0) // 3]] = sides.ravel()[walls[walls >= 0]]
    return np.where(region[face] >= 0, region[face], elsewhere)
