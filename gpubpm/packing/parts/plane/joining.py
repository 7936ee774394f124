"""Triangulate round the bubbles in a box. The parts on both sides of a cut find the same triangles there."""

import numpy as np

from ....arrays import Array, find, norm, pair_keys, sides_of
from ....backends.constants import FIXED, FREE, FROZEN
from ....backends.hashing import place_keys
from ....geometry.plane.chains import Outline
from ....geometry.plane.delaunay import FILLED, OUTSIDE, TangledError, regions_by_constraints, triangulate
from ...plane.circles.triangulation import certified_cells, fence_segments
from ...plane.workspace import Workspace
from ..cuts import PartBox
from ..pieces import Piece, any_node, facet_nodes
from .bubbles import uploaded

SHAKE = 1e-9  # sizes: nodes on one circle must be joined in one way
LEAST_SHAKE = 1e-14  # in normalised coordinates: less would be lost in rounding
LATTICE_HALO = 2.5  # sizes: held sites further out are no neighbours of an own node


def join(work: Workspace, outline: Outline, rim: Array, is_near: Array, box: PartBox, bubbles: Array) -> Piece:
    """`rim`: the outline's bubbles, of which those near the box are flagged."""
    near = np.flatnonzero(any_node(is_near, outline.segments))
    on_outline = np.union1d(outline.segments[near], np.flatnonzero(is_near))  # a fixed point has no segment
    segments = np.searchsorted(on_outline, outline.segments[near])
    chains = outline.owner[near]
    nodes = np.concatenate([rim[on_outline], bubbles])
    is_own = box.holds(nodes["xy"])
    try:
        cells, constraints = _cells(work, nodes, nodes["classification"], is_own, box, segments, chains)
    except TangledError:  # a star reaches across a long side
        classification = np.where(
            _near_segments(nodes["xy"], segments) & (nodes["classification"] == FREE), FIXED, nodes["classification"]
        )
        cells, constraints = _cells(work, nodes, classification, is_own, box, segments, chains)

    regions = np.zeros(len(cells), np.int32)
    if len(work.field.domain.regions) > 1 and len(cells):
        own_node = cells[np.arange(len(cells)), is_own[cells].argmax(axis=1)]
        sides = np.flatnonzero(constraints.ravel() >= 0)
        left = work.field.shape.sides.ravel()[constraints.ravel()[sides]]
        regions = regions_on_left(cells, facet_nodes(cells, sides), left, work.field_regions[nodes["hint"][own_node]])
    return Piece(nodes, cells, constraints, regions)


def regions_on_left(cells: Array, edges: Array, left: Array, elsewhere: Array) -> Array:
    """Spread the region left of each edge. An edge may be given both ways."""
    if not len(edges):
        return elsewhere
    right = np.r_[left, OUTSIDE][find(pair_keys(edges), pair_keys(edges[:, ::-1]))]
    return regions_by_constraints(cells, edges, np.c_[left, right], elsewhere)


def _cells(
    work: Workspace, nodes: Array, classification: Array, is_own: Array, box: PartBox, segments: Array, chains: Array
) -> tuple[Array, Array]:
    """And their constraints. Stars are sought for the bubbles that `classification` does not put on the outline."""
    bubbles = uploaded(work, nodes)
    bubbles.classification[:] = work.backend.upload(classification, np.int32)
    certified, unclear, fence = certified_cells(work, bubbles)
    starred = work.backend.download(certified, copy=False)
    starred = starred[any_node(is_own, starred)]

    # Certified cells may close round a bubble whose own star is unclear. No fence would tell that it has its cells.
    is_enclosed = np.zeros(len(nodes), bool)
    is_enclosed[starred] = is_own[starred]
    is_enclosed[fence] = is_enclosed[segments] = False
    unclear = unclear[~is_enclosed[unclear]]

    some = nodes[unclear]
    matters = (some["classification"] != FROZEN) | (box.beyond(some["xy"]) < LATTICE_HALO * some["size"])
    unclear = unclear[matters]
    first = np.sort(np.unique(place_keys(nodes["xy"][unclear]), return_index=True)[1])  # of bubbles on one spot
    unclear = unclear[first]
    if len(unclear) < 3 or not is_own[unclear].any():
        return starred, np.full(starred.shape, -1, np.int32)

    fence, fence_sides = fence_segments(fence[any_node(is_own, fence)])
    edges = np.asarray(np.searchsorted(unclear, np.r_[segments, fence]))
    sides = np.r_[work.field.shape.sides[chains], fence_sides]
    rest, labels, constraints = triangulate(_shaken(nodes[unclear]), edges, sides, is_own[unclear])
    rest = unclear[rest]
    kept = (labels != OUTSIDE) & (labels != FILLED) & any_node(is_own, rest)
    rest = rest[kept]
    constraints = constraints[kept]
    real = (constraints >= 0) & (constraints < 2 * len(segments))
    constraints[real] = 2 * chains[constraints[real] // 2] + constraints[real] % 2
    constraints[~real] = -1
    inner_sides = (sides[: len(segments)] != OUTSIDE) & any_node(is_own, segments)[:, None]
    needed = np.stack([segments, segments[:, ::-1]], axis=1)[inner_sides]
    if not np.isin(pair_keys(needed), pair_keys(sides_of(rest))).all():
        raise TangledError("a star reaches across the outline")
    return np.r_[rest, starred], np.r_[constraints, np.full(starred.shape, -1, np.int32)]


def _shaken(nodes: Array) -> Array:
    noise = place_keys(nodes["xy"]).view(np.int32).reshape(-1, 2) / 2**31
    return nodes["xy"] + noise * np.maximum(SHAKE * nodes["size"], LEAST_SHAKE)[:, None]


def _near_segments(xy: Array, segments: Array) -> Array:
    from scipy.spatial import cKDTree

    a, b = xy[segments.T]
    found = cKDTree(xy).query_ball_point((a + b) / 2, norm(b - a))
    return np.isin(np.arange(len(xy)), np.concatenate([[], *found]))
