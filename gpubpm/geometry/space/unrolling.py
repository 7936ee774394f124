"""Lay the patches that are flat or developable, such as cylinders and cones, into the plane with no stretch."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm
from .input_surface import InputSurface
from .triangles import EdgeAdjacency, following

MOST_DEFECT = 0.02  # radians, summed over a patch's inner nodes
FIT = 1e-3  # of a patch's width: two sides of an edge that lie further apart are a cut


class Unrolled(NamedTuple):
    """Each patch has a plane of its own, in which its triangles turn counter-clockwise."""

    places: Array  # (m, 3), complex: those of the triangles' corners
    unrolls: Array  # for each patch
    is_cut: Array  # (3 m): for each side, whether the patch is cut open along it, as a cylinder must be


def unrolled(surface: InputSurface, adjacency: EdgeAdjacency) -> Unrolled:
    corners = _in_own_planes(surface.points[surface.triangles])
    is_joined = surface.constraints[adjacency.first] < 0
    one = adjacency.first[is_joined]
    other = adjacency.last[is_joined]
    unrolls = _is_developable(surface, corners)
    one, other = (sides[unrolls[surface.patch[one // 3]]] for sides in (one, other))

    places = _laid_out(corners, surface.patch, one, other).ravel()
    gaps = np.maximum(np.abs(places[one] - places[following(other)]), np.abs(places[following(one)] - places[other]))
    is_open = ~(gaps < FIT * surface.patch_widths()[surface.patch[one // 3]])
    is_cut = np.zeros(places.size, bool)
    is_cut[one[is_open]] = is_cut[other[is_open]] = True
    unrolls[surface.patch[np.flatnonzero(~np.isfinite(places)) // 3]] = False
    return Unrolled(np.nan_to_num(places).reshape(-1, 3), unrolls, is_cut)


def _in_own_planes(corners: Array) -> Array:
    """(m, 3), complex, from (m, 3, 3): with the first corner at 0, and the second on the real axis."""
    base = corners[:, 1] - corners[:, 0]
    arm = corners[:, 2] - corners[:, 0]
    length = np.maximum(norm(base), 1e-300)
    return np.c_[np.zeros(len(base)), length, (dot(base, arm) + 1j * norm(np.cross(base, arm))) / length]


def _is_developable(surface: InputSurface, corners: Array) -> Array:
    """For each patch: whether each of its inner nodes has a full turn of angles round it, and is no corner."""
    angles = np.abs(np.angle((corners[:, [2, 0, 1]] - corners) * np.conj(corners[:, [1, 2, 0]] - corners)))
    defects = np.abs(2 * np.pi - np.bincount(surface.triangles.ravel(), angles.ravel(), len(surface.points)))
    defects[surface.corners] = np.inf
    defects[surface.creases] = 0
    patch_of = np.full(len(surface.points), len(surface.group))
    patch_of[surface.triangles] = surface.patch[:, None]
    return np.bincount(patch_of, defects, len(surface.group) + 1)[:-1] < MOST_DEFECT


def _laid_out(corners: Array, patch: Array, one: Array, other: Array) -> Array:
    """Unfold each patch from one triangle along a breadth-first tree. Sides `one` and `other` are joined."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    count = len(corners)
    roots = np.unique(patch, return_index=True)[1]
    links = np.r_[one // 3, np.full(len(roots), count)], np.r_[other // 3, roots]
    graph = csr_array((np.ones(len(links[0])), links), (count + 1, count + 1))
    parent = breadth_first_order(graph, count, directed=False)[1]
    parent[parent < 0] = count

    # The rigid motion from each triangle's plane to its parent's is z -> turn z + shift.
    own = np.r_[one, other]
    beyond = np.r_[other, one]
    own, beyond = (sides[parent[own // 3] == beyond // 3] for sides in (own, beyond))
    flat = corners.ravel()
    turn = np.ones(count + 1, complex)
    shift = np.zeros(count + 1, complex)
    with np.errstate(all="ignore"):  # a side with no length gives no turn
        ratio = (flat[beyond] - flat[following(beyond)]) / (flat[following(own)] - flat[own])
        turn[own // 3] = ratio / np.abs(ratio)
        shift[own // 3] = flat[following(beyond)] - turn[own // 3] * flat[own]
        for _ in range(count.bit_length()):  # each pass doubles how far up the motions reach
            turn, shift, parent = turn[parent] * turn, turn[parent] * shift + shift[parent], parent[parent]
        return turn[:count, None] * corners + shift[:count, None]
