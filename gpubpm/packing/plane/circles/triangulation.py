"""Triangulate the bubbles. Kernels find most stars; the exact triangulator gets the outline and the unclear spots."""

import numpy as np

from ....arrays import Array, find, pair_keys
from ....backends import DeviceArray
from ....backends.bundles import Bubbles
from ....backends.constants import STAR_WIDTH
from ....geometry import OUTSIDE
from ....geometry.plane.chains import Outline
from ....geometry.plane.delaunay import FILLED, UNKNOWN, TangledError, triangulate
from ..boundary import chain_constraints, outline_bubbles
from ..implicit_nodes import ImplicitNodes
from ..state import Connected
from ..workspace import Workspace


def triangulated(work: Workspace, bubbles: Bubbles, implicit_nodes: ImplicitNodes) -> tuple[Connected, ImplicitNodes]:
    """The cells but those of three implicit nodes, and who still stays implicit: where stars fail, nobody."""
    backend = work.backend
    bubbles = work.regrouped(work.sized(bubbles))
    outline, nodes = work.outline_of(bubbles)
    untangled = outline.untangled()
    if len(untangled.along) > len(outline.along):
        added = work.upload(
            {name: column[len(nodes) :] for name, column in outline_bubbles(work.field, untangled).items()}
        )
        bubbles = work.regrouped(work.joined(bubbles, work.sized(added, drop_strays=False)))
        outline, nodes = work.outline_of(bubbles)

    starred, unclear, fence = certified_cells(work, bubbles)
    xy = backend.download(work.take(bubbles.xy, backend.upload(unclear, np.int32)))
    try:
        rest, constraints, strays = _fill(work, xy, unclear, outline, nodes, fence)
        found = starred.shape[0] + len(rest) + work.last(implicit_nodes.cell_totals(work))
        if found != _cell_count(work, outline, bubbles.count + implicit_nodes.hidden - len(strays)):
            raise TangledError("a star reaches across the outline")
    except TangledError:
        if implicit_nodes.sites:
            return triangulated(work, implicit_nodes.activated(work, bubbles), ImplicitNodes.none(work))
        starred = starred[:0]
        xy = backend.download(bubbles.xy)
        rest, constraints, strays = _fill(work, xy, np.arange(len(xy)), outline, nodes, fence[:0])

    work.kernels.delete_bubbles(len(strays), bubbles, rows=backend.upload(strays, np.int32))
    shape = (len(rest) + starred.shape[0], 3)
    all_cells = backend.empty(shape, np.int32)
    all_constraints = backend.full(shape, -1, np.int32)
    all_cells[: len(rest)] = backend.upload(rest, np.int32)
    all_constraints[: len(rest)] = backend.upload(constraints, np.int32)
    all_cells[len(rest) :] = starred
    return Connected(bubbles, all_cells, all_constraints, int(nodes.min())), implicit_nodes


def certified_cells(work: Workspace, bubbles: Bubbles) -> tuple[DeviceArray, Array, Array]:
    """The certified cells, the bubbles with no certified star, and the fence: edges of those cells between them."""
    backend = work.backend
    count = bubbles.count
    stars = backend.empty((STAR_WIDTH, count), np.int32)
    counts = backend.empty(count, np.int32)
    degree = work.flags(count)
    flags = work.flags(count)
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
    """Triangulate between the outline and the fence. Returns cells, constraints, and the bubbles left outside."""
    # Two bubbles that were placed on one spot push in no direction, and stay there. The later one goes.
    distinct = np.sort(np.unique(xy.view(complex).ravel(), return_index=True)[1])
    doubles = np.delete(unclear, distinct)
    xy = xy[distinct]
    unclear = unclear[distinct]
    fence, fence_sides = fence_segments(fence)
    segments = np.searchsorted(unclear, np.concatenate([nodes[outline.segments], fence]))
    sides = np.r_[work.field.shape.sides[outline.owner], fence_sides]
    cells, labels, constraints = triangulate(xy, segments, sides)
    strays = np.r_[doubles, np.delete(unclear, cells[labels != OUTSIDE].ravel())]
    cells, constraints = (array[(labels != OUTSIDE) & (labels != FILLED)] for array in (cells, constraints))
    return unclear[cells], chain_constraints(outline, constraints), strays


def _cell_count(work: Workspace, outline: Outline, nodes: int) -> int:
    """By Euler's formula, cells - 2 nodes + boundary edges is the same for every triangulation of a domain."""
    field = work.field
    outer = (field.shape.sides == OUTSIDE).any(axis=1)
    return int(
        len(field.cells) + 2 * (nodes - len(field.xy)) + outer[field.outline.owner].sum() - outer[outline.owner].sum()
    )
