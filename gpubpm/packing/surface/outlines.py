"""New nodes, evenly spaced for the size, on the outlines of the patches that are seeded directly."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm, ragged
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import EdgeAdjacency, angle_between, following
from ...geometry.space.unrolling import Unrolled
from ...sizing.surface.reference_surface import ReferenceSurface

MOST_TURN = 1.1  # radians for each edge of a curve, so that a loop keeps six
BENT = 0.05  # radians: a curve that turns by more gets two edges at least, lest it fall on another with the same ends


class Added(NamedTuple):
    """Nodes on edges of the input surface, in the order of those, and along each."""

    edge: Array  # among the input surface's joints
    share: Array  # of the way along it, from the first of its `EdgeAdjacency.nodes`
    size: Array


class Outlines(NamedTuple):
    """Loops in the patches' planes. Each point starts a segment, which has its patch on the left."""

    added: Added
    node: Array  # the input surface's node, or an added one, numbered after those
    place: Array  # complex
    side: Array  # of the input surface, on which it lies
    following: Array  # the point at which its segment ends


def outlines_of(
    surface: InputSurface, adjacency: EdgeAdjacency, flat: Unrolled, reference: ReferenceSurface, is_seeded: Array
) -> Outlines:
    """A curve that borders a patch which is not seeded keeps the input surface's nodes."""
    is_own = np.repeat(is_seeded[surface.patch], 3)
    is_constrained = surface.constraints >= 0
    is_held = (
        np.bincount(surface.constraints[is_constrained] // 2, ~is_own[is_constrained], surface.curve.max() + 1) > 0
    )
    cuts = np.unique(adjacency.edge[flat.is_cut & is_own])

    is_kept = np.zeros(len(surface.points), bool)
    is_kept[np.r_[surface.corners, surface.creases[is_held[surface.curve]].ravel(), adjacency.nodes[cuts].ravel()]] = (
        True
    )
    is_loop = np.bincount(surface.curve, is_kept[surface.creases[:, 0]]) == 0
    is_kept[surface.creases[np.unique(surface.curve, return_index=True)[1][is_loop], 0]] = True

    on_curves = _on_curves(surface, adjacency, reference, ~is_held[surface.curve], is_kept)
    added = Added(*map(np.concatenate, zip(on_curves, _on_cuts(surface, adjacency, reference, cuts), strict=True)))
    order = np.lexsort((added.share, added.edge))
    added = Added(*(values[order] for values in added))
    return _loops(surface, adjacency, flat, added, is_kept, np.flatnonzero(is_own & (is_constrained | flat.is_cut)))


def _on_cuts(surface: InputSurface, adjacency: EdgeAdjacency, reference: ReferenceSurface, cuts: Array) -> Added:
    """By the sizes at their ends."""
    ends = adjacency.nodes[cuts]
    sizes = reference.sizes[ends, 0]
    lengths = norm(surface.points[ends[:, 1]] - surface.points[ends[:, 0]])
    steps = np.maximum(np.round(lengths / sizes.mean(axis=1)), 1).astype(int)
    row, k = ragged(steps - 1)
    share = (k + 1) / steps[row]
    return Added(cuts[row], share, (1 - share) * sizes[row, 0] + share * sizes[row, 1])


def _on_curves(
    surface: InputSurface, adjacency: EdgeAdjacency, reference: ReferenceSurface, is_free: Array, is_kept: Array
) -> Added:
    """On the free creases, in runs from one kept node to the next. The reference's pieces of them carry the size."""
    starts, ends = surface.points[surface.creases.T]
    run, rank, turns = _runs(surface.creases, ends - starts, is_kept)
    pieces = np.flatnonzero(np.r_[np.zeros(len(surface.triangles), bool), is_free][reference.parent])
    crease = reference.parent[pieces] - len(surface.triangles)
    nodes = reference.items[pieces, :2]
    along = (ends - starts)[crease, None]
    shares = dot(reference.points[nodes] - starts[crease, None], along) / dot(along, along)
    order = np.lexsort((shares[:, 0], rank[crease], run[crease]))
    crease = crease[order]
    nodes = nodes[order]
    shares = shares[order]

    sizes = reference.sizes[nodes, 0]
    lengths = norm(reference.points[nodes[:, 1]] - reference.points[nodes[:, 0]]) / sizes.mean(axis=1)  # in sizes
    reached = np.cumsum(lengths)
    runs, first = np.unique(run[crease], return_index=True)
    totals = np.bincount(run[crease], lengths)[runs]
    turned = np.bincount(run, turns)[runs]
    steps = np.max([np.round(totals), np.ceil(turned / MOST_TURN), 1 + (turned > BENT)], axis=0).astype(int)
    row, k = ragged(steps - 1)
    marks = (reached - lengths)[first[row]] + (k + 1) / steps[row] * totals[row]
    piece = np.searchsorted(reached, marks)
    rest = (reached[piece] - marks) / lengths[piece]
    share, size = (rest * values[piece, 0] + (1 - rest) * values[piece, 1] for values in (shares, sizes))

    constraints = np.flatnonzero(surface.constraints >= 0)
    edge_of = np.empty(len(surface.creases), int)
    edge_of[surface.crease_of_sides(constraints)] = adjacency.edge[constraints]
    edge = edge_of[crease[piece]]
    runs_along = adjacency.nodes[edge, 0] == surface.creases[crease[piece], 0]
    return Added(edge, np.where(runs_along, share, 1 - share), size)


def _runs(creases: Array, directions: Array, is_kept: Array) -> tuple[Array, Array, Array]:
    """For each crease: the first of its run, how many lie before it there, and by how much it turns from the last."""
    arriving = np.zeros(len(is_kept), int)
    arriving[creases[:, 1]] = own = np.arange(len(creases))
    earlier = np.where(is_kept[creases[:, 0]], own, arriving[creases[:, 0]])
    turns = angle_between(directions, directions[earlier])
    rank = (earlier != own).astype(int)
    for _ in range(len(creases).bit_length()):  # each pass doubles how far back they reach
        rank = rank + rank[earlier]
        earlier = earlier[earlier]
    return earlier, rank, turns


def _loops(
    surface: InputSurface, adjacency: EdgeAdjacency, flat: Unrolled, added: Added, is_kept: Array, sides: Array
) -> Outlines:
    """Each of the `sides` gives its first node if that is kept, and then those that were added to it."""
    edge = adjacency.edge[sides]
    start = adjacency.ends[sides, 0]
    counts = np.bincount(added.edge, minlength=len(adjacency.first))
    given = is_kept[start] + counts[edge]
    row, k = ragged(given)
    k -= is_kept[start[row]]
    runs_along = (adjacency.nodes[edge, 0] == start)[row]
    number = (np.cumsum(counts) - counts)[edge[row]] + np.where(runs_along, k, counts[edge[row]] - 1 - k)
    share = np.r_[added.share, 0.0][np.where(k < 0, -1, number)]
    share = np.where(runs_along | (k < 0), share, 1 - share)
    corners = flat.places.ravel()
    place = (1 - share) * corners[sides[row]] + share * corners[following(sides[row])]

    # The side that follows is the one that starts in the same fan of triangles as this one ends in.
    fans = adjacency.fans((surface.constraints[adjacency.first] < 0) & ~flat.is_cut[adjacency.first])
    leaving = np.zeros(fans.max() + 1, int)
    leaving[fans[sides]] = np.arange(len(sides))
    ahead = leaving[fans[following(sides)]]
    for _ in range(len(sides).bit_length()):  # on to one that gives a point
        ahead = np.where(given[ahead] > 0, ahead, ahead[ahead])
    ends = np.cumsum(given)
    after = np.arange(1, len(row) + 1)
    after = np.where(after == ends[row], (ends - given)[ahead[row]], after)
    return Outlines(added, np.where(k < 0, start[row], len(surface.points) + number), place, sides[row], after)
