"""Triangulate the bubbles. Kernels find most stars; the exact triangulator gets the outline and the unclear spots."""

import numpy as np

from ...arrays import Array, find, pair_keys
from ...backends import DeviceArray
from ...backends.bundles import Bubbles
from ...backends.constants import STAR_WIDTH
from ...geometry import OUTSIDE
from ...geometry.plane.chains import Outline
from ...geometry.plane.delaunay import FILLED, UNKNOWN, TangledError, triangulate
from ..boundary import chain_walls, outline_bubbles
from ..sleepers import Sleepers
from ..state import Connected
from ..workspace import Workspace


def triangulated(work: Workspace, bubbles: Bubbles, sleepers: Sleepers) -> tuple[Connected, Sleepers]:
    """The cells but those of three sleepers, and who still sleeps: where stars fail, nobody."""
    backend = work.backend
    bubbles = work.regrouped(work.sized(bubbles))
    outline, nodes = work.outline_of(bubbles)
    if len((untangled := outline.untangled()).along) > len(outline.along):
        added = work.upload(
            {name: column[len(nodes) :] for name, column in outline_bubbles(work.field, untangled).items()}
        )
        bubbles = work.regrouped(work.joined(bubbles, work.sized(added, drop_strays=False)))
        outline, nodes = work.outline_of(bubbles)

    starred, unclear, fence = certified_cells(work, bubbles)
    xy = backend.download(work.take(bubbles.xy, backend.upload(unclear, np.int32)))
    try:
        rest, walls, strays = _fill(work, xy, unclear, outline, nodes, fence)
        found = starred.shape[0] + len(rest) + work.last(sleepers.cell_totals(work))
        if found != _cell_count(work, outline, bubbles.count + sleepers.hidden - len(strays)):
            raise TangledError("a star reaches across the outline")
    except TangledError:
        if sleepers.sites:
            return triangulated(work, sleepers.woken(work, bubbles), Sleepers.none(work))
        starred, xy = starred[:0], backend.download(bubbles.xy)
        rest, walls, strays = _fill(work, xy, np.arange(len(xy)), outline, nodes, fence[:0])

    work.kernels.delete_bubbles(len(strays), bubbles, rows=backend.upload(strays, np.int32))
    shape = (len(rest) + starred.shape[0], 3)
    all_cells, all_walls = backend.empty(shape, np.int32), backend.full(shape, -1, np.int32)
    all_cells[: len(rest)], all_walls[: len(rest)] = backend.upload(rest, np.int32), backend.upload(walls, np.int32)
    all_cells[len(rest) :] = starred
    return Connected(bubbles, all_cells, all_walls, int(nodes.min())), sleepers


def certified_cells(work: Workspace, bubbles: Bubbles) -> tuple[DeviceArray, Array, Array]:
    """The certified cells, the bubbles with no certified star, and the fence: edges of those cells between them."""
    backend, count = work.backend, bubbles.count
    stars, counts = backend.empty((STAR_WIDTH, count), np.int32), backend.empty(count, np.int32)
    degree, flags = work.flags(count), work.flags(count)
    work.kernels.find_stars(count, bubbles, work.hashed(bubbles), stars=stars, stride=count, degree=degree, flags=flags)
    work.kernels.star_triangles(
        count, stars=stars, stride=count, degree=degree, totals=counts, cells=counts, write=False
    )
    totals = backend.running_sum(counts)
    cells = backend.empty((work.last(totals), 3), np.int32)
    work.kernels.star_triangles(
        count if cells.size else 0, stars=stars, stride=count, degree=degree, totals=totals, cells=cells, write=True
    )
    fenced = work.flags(cells.shape[0])
    work.kernels.flag_fence(cells.shape[0], cells=cells, unclear=flags, flags=fenced)
    return cells, backend.download(work.flagged(flags)), backend.download(work.take(cells, work.flagged(fenced)))[:, 1:]


def fence_segments(fence: Array) -> tuple[Array, Array]:
    """Each edge once, with the labels of its two sides."""
    both_sides = find(pair_keys(fence), pair_keys(fence[:, ::-1])) >= 0
    once = ~both_sides | (fence[:, 0] < fence[:, 1])
    return fence[once], np.c_[np.full(once.sum(), FILLED), np.where(both_sides[once], FILLED, UNKNOWN)]


def _fill(
    work: Workspace, xy: Array, unclear: Array, outline: Outline, nodes: Array, fence: Array
) -> tuple[Array, Array, Array]:
    """Triangulate between the outline and the fence. Returns the cells, their walls, and the bubbles left outside."""
    # Two bubbles that were placed on one spot push in no direction, and stay there. The later one goes.
    distinct = np.sort(np.unique(xy.view(complex).ravel(), return_index=True)[1])
    doubles, xy, unclear = np.delete(unclear, distinct), xy[distinct], unclear[distinct]
    fence, fence_sides = fence_segments(fence)
    segments = np.searchsorted(unclear, np.concatenate([nodes[outline.segments], fence]))
    sides = np.r_[work.field.shape.sides[outline.owner], fence_sides]
    cells, labels, walls = triangulate(xy, segments, sides)
    strays = np.r_[doubles, np.delete(unclear, cells[labels != OUTSIDE].ravel())]
    cells, walls = (array[(labels != OUTSIDE) & (labels != FILLED)] for array in (cells, walls))
    return unclear[cells], chain_walls(outline, walls), strays


def _cell_count(work: Workspace, outline: Outline, nodes: int) -> int:
    """By Euler's formula, cells - 2 nodes + boundary edges is the same for every triangulation of a domain."""
    field = work.field
    outer = (field.shape.sides == OUTSIDE).any(axis=1)
    return int(
        len(field.cells) + 2 * (nodes - len(field.xy)) + outer[field.outline.owner].sum() - outer[outline.owner].sum()
    )
