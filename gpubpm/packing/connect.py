"""Triangulate the bubbles. Kernels find most stars; the exact triangulator gets the outline and the unclear spots."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, find, pair_keys
from ..backends import DeviceArray
from ..geometry import OUTSIDE
from ..geometry.chains import Outline
from ..geometry.delaunay import UNKNOWN, TangledError, triangulate
from .boundary import outline_bubbles
from .bubbles import Bubbles, Workspace
from .crystal.lattice import Sleepers, lattice_cell_totals, woken

STAR_WIDTH = 8
CERTIFIED = 2**30  # labels a face that stars have filled; it outranks every region


class Connected(NamedTuple):
    """All the cells but those of three sleepers."""

    bubbles: Bubbles
    sleepers: Sleepers
    cells: DeviceArray
    walls: DeviceArray  # for their sides: -1, or 2 * chain + (1 if the side runs against it)
    first_awake: int = 0


def connect(work: Workspace, bubbles: Bubbles, sleepers: Sleepers) -> Connected:
    backend = work.backend
    work.run("refresh_sizes", bubbles.count, bubbles, work.constants, drop_strays=1)
    bubbles = work.regrouped(bubbles)
    outline, nodes = work.outline_of(bubbles)
    if len((untangled := outline.untangled()).along) > len(outline.along):
        added = work.upload(
            {name: column[len(nodes) :] for name, column in outline_bubbles(work.field, untangled).items()}
        )
        work.run("refresh_sizes", added.count, added, work.constants, drop_strays=0)
        bubbles = work.regrouped(work.joined(bubbles, added))
        outline, nodes = work.outline_of(bubbles)

    starred, unclear, fence = _stars(work, bubbles)
    xy = backend.download(work.take(bubbles["xy"], backend.upload(unclear, np.int32)))
    try:
        rest, walls, strays = _fill(work, xy, unclear, outline, nodes, fence)
        found = starred.shape[0] + len(rest) + work.last(lattice_cell_totals(work, sleepers))
        if found != _cell_count(work, outline, bubbles.count + sleepers.hidden - len(strays)):
            raise TangledError("a star reaches across the outline")
    except TangledError:
        if sleepers.sites:
            return connect(work, woken(work, bubbles, sleepers), Sleepers.none(work))
        starred, xy = starred[:0], backend.download(bubbles["xy"])
        rest, walls, strays = _fill(work, xy, np.arange(len(xy)), outline, nodes, fence[:0])

    work.run("delete_bubbles", len(strays), bubbles, rows=backend.upload(strays, np.int32))
    shape = (len(rest) + starred.shape[0], 3)
    all_cells, all_walls = backend.empty(shape, np.int32), backend.full(shape, -1, np.int32)
    all_cells[: len(rest)], all_walls[: len(rest)] = backend.upload(rest, np.int32), backend.upload(walls, np.int32)
    all_cells[len(rest) :] = starred
    return Connected(bubbles, sleepers, all_cells, all_walls, int(nodes.min()))


def _stars(work: Workspace, bubbles: Bubbles) -> tuple[DeviceArray, Array, Array]:
    """The certified cells, the bubbles with no certified star, and the fence: edges of those cells between them."""
    backend, count = work.backend, bubbles.count
    stars = {"stars": backend.empty((STAR_WIDTH, count), np.int32), "stride": count, "degree": work.flags(count)}
    flags, counts = work.flags(count), backend.empty(count, np.int32)
    work.run("find_stars", count, bubbles, work.hashed(bubbles), stars, flags=flags)
    work.run("star_triangles", count, stars, totals=counts, cells=counts, write=0)
    totals = backend.running_sum(counts)
    cells = backend.empty((work.last(totals), 3), np.int32)
    work.run("star_triangles", count if cells.size else 0, stars, totals=totals, cells=cells, write=1)
    fenced = work.flags(cells.shape[0])
    work.run("flag_fence", cells.shape[0], cells=cells, unclear=flags, flags=fenced)
    return cells, backend.download(work.flagged(flags)), backend.download(work.take(cells, work.flagged(fenced)))[:, 1:]


def _fill(
    work: Workspace, xy: Array, unclear: Array, outline: Outline, nodes: Array, fence: Array
) -> tuple[Array, Array, Array]:
    """Triangulate between the outline and the fence. Returns the cells, their walls, and the bubbles left outside."""
    # Two bubbles that were placed on one spot push in no direction, and stay there. The later one goes.
    distinct = np.sort(np.unique(xy.view(complex).ravel(), return_index=True)[1])
    doubles, xy, unclear = np.delete(unclear, distinct), xy[distinct], unclear[distinct]
    both_sides = find(pair_keys(fence), pair_keys(fence[:, ::-1])) >= 0
    once = ~both_sides | (fence[:, 0] < fence[:, 1])
    segments = np.searchsorted(unclear, np.concatenate([nodes[outline.segments], fence[once]]))
    sides = np.r_[
        work.field.shape.sides[outline.owner],
        np.c_[np.full(once.sum(), CERTIFIED), np.where(both_sides[once], CERTIFIED, UNKNOWN)],
    ]
    cells, labels, walls = triangulate(xy, segments, sides)
    strays = np.r_[doubles, np.delete(unclear, cells[labels != OUTSIDE].ravel())]
    cells, walls = (array[(labels != OUTSIDE) & (labels != CERTIFIED)] for array in (cells, walls))
    return unclear[cells], chain_walls(outline, walls), strays


def chain_walls(outline: Outline, walls: Array) -> Array:
    """From walls by segment to walls by chain."""
    real = (walls >= 0) & (walls < 2 * len(outline.owner))
    return np.where(real, 2 * outline.owner[np.where(real, walls // 2, 0)] + walls % 2, -1)


def _cell_count(work: Workspace, outline: Outline, nodes: int) -> int:
    """By Euler's formula, cells - 2 nodes + boundary edges is the same for every triangulation of a domain."""
    field = work.field
    outer = (field.shape.sides == OUTSIDE).any(axis=1)
    return int(
        len(field.cells) + 2 * (nodes - len(field.xy)) + outer[field.outline.owner].sum() - outer[outline.owner].sum()
    )
