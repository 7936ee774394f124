"""Seed the patches that unroll directly: lattices in their planes, joined by a constrained Delaunay triangulation.

That spares the edits which would cut the input's needles down to size. Any other patch keeps the input's triangles.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, ragged
from ...backends.constants import DEAD, FREE
from ...geometry.normalisation import Normalisation
from ...geometry.plane.delaunay import OUTSIDE, TangledError, triangulate
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import EdgeAdjacency, area_vectors, unit
from ...geometry.space.unrolling import Unrolled, unrolled
from ...sizing.surface.reference_surface import ReferenceSurface
from .outlines import Outlines, outlines_of

ATTEMPTS = 4  # each leaves out the patches that failed in the last
BAND = 1.2  # the ratio of the user's sizes that one lattice serves
FEATURE_BAND = 1.6  # the same where only features set the size, which need not be followed as closely
CLEARANCE = 0.62  # sizes from the outline and from a finer lattice: a nearer site makes a short edge
NEIGHBOURS = 3  # the near points that are looked at for that
LEAST_AREA = 0.6  # of a patch's own: a new outline that holds less has cut across it
MOST_AREA = 1.5  # and one that holds more has wound twice
ROW = np.sqrt(3) / 2  # of a lattice, in sizes
SHIFT = 0.1373 + 0.2131j  # of the lattices, in sizes, so that no site lies on a side of the reference surface


class Sites(NamedTuple):
    place: Array  # complex, in the plane of the patch
    patch: Array
    xyz: Array  # (n, 3), in the user's lengths
    size: Array
    hint: Array  # the reference surface's item


class Seeded(NamedTuple):
    arrays: dict[str, Array]  # of a surface mesh
    patches: Array  # flags of those that were seeded


def seeded_directly(surface: InputSurface, reference: ReferenceSurface, arrays: dict[str, Array]) -> Seeded:
    """From the arrays of a surface mesh that is the input itself, to those with its patches seeded if they can be."""
    unchanged = Seeded(arrays, np.zeros(len(surface.group), bool))
    if not len(surface.creases):
        return unchanged
    adjacency = surface.adjacency
    flat = unrolled(surface, adjacency)
    is_seeded = flat.unrolls
    if not is_seeded.any():
        return unchanged
    sites = _lattice_sites(surface, reference, flat)
    for _ in range(ATTEMPTS):
        outlines = outlines_of(surface, adjacency, flat, reference, is_seeded)
        is_failing = is_seeded & _has_bad_outline(surface, outlines)
        if not is_failing.any():
            try:
                seeded = _joined(surface, adjacency, arrays, outlines, sites, is_seeded)
            except TangledError:
                break
            is_failing = is_seeded & _is_pinched(seeded, len(is_seeded))
            if not is_failing.any():
                return Seeded(seeded, is_seeded)
        is_seeded = is_seeded & ~is_failing
        if not is_seeded.any():
            break
    return unchanged


def _lattice_sites(surface: InputSurface, reference: ReferenceSurface, flat: Unrolled) -> Sites:
    """For each band of sizes, the sites of its lattice that lie where the size is in the band; the finest first."""
    items = np.flatnonzero(np.r_[flat.unrolls[surface.patch], np.zeros(len(surface.creases), bool)][reference.parent])
    parent = reference.parent[items]
    nodes = reference.items[items]
    patch = surface.patch[parent]
    sizes = reference.sizes[nodes, 0]
    origins, gradients = _maps_to_planes(surface, flat)
    arms = np.take(reference.points, nodes, axis=0) - origins[parent, None]
    corners = flat.places[parent, :1] + np.einsum("ncd,nd->nc", arms, gradients[parent])

    ratio = BAND if np.ptp(reference.target) else FEATURE_BAND
    largest = np.zeros(len(surface.group))
    np.maximum.at(largest, patch, sizes.max(axis=1))
    bands = np.round(np.log(largest[patch, None] / sizes) / np.log(ratio)).astype(int)
    row, k = ragged(np.ptp(bands, axis=1) + 1)
    band = bands.min(axis=1)[row] + k
    spacing = largest[patch[row]] / ratio**band
    pair, weights = _sites_within(corners[row] / spacing[:, None] + SHIFT)

    row = row[pair]
    size = np.einsum("nk,nk->n", weights, sizes[row])
    kept = np.flatnonzero(np.round(np.log(largest[patch[row]] / size) / np.log(ratio)) == band[pair])
    kept = kept[np.argsort(spacing[pair[kept]], kind="stable")]
    row = row[kept]
    weights = weights[kept]
    xyz = np.einsum("nk,nkd->nd", weights, reference.points[nodes[row]])
    return Sites(np.einsum("nk,nk->n", weights, corners[row]), patch[row], xyz, size[kept], items[row])


def _maps_to_planes(surface: InputSurface, flat: Unrolled) -> tuple[Array, Array]:
    """For each triangle: its first corner, and the complex vector that takes an offset into its plane."""
    origins, second, third = surface.points[surface.triangles.T]
    along = unit(second - origins)
    across = np.cross(unit(np.cross(along, third - origins)), along)
    base = flat.places[:, 1] - flat.places[:, 0]
    return origins, (along + 1j * across) * (base / np.maximum(np.abs(base), 1e-300))[:, None]


def _sites_within(corners: Array) -> tuple[Array, Array]:
    """Of the unit triangular lattice, in (n, 3) complex triangles: the triangle of each, and its corners' weights."""
    heights = corners.imag / ROW
    lowest = np.ceil(heights.min(axis=1))
    triangle, k = ragged(np.maximum(np.ceil(heights.max(axis=1)) - lowest, 0).astype(int))
    level = lowest[triangle] + k

    starts = corners[triangle]
    ends = corners[triangle][:, [1, 2, 0]]
    with np.errstate(all="ignore"):  # a side along a row does not cross it
        shares = (ROW * level[:, None] - starts.imag) / (ends - starts).imag
        crossings = np.where((shares >= 0) & (shares <= 1), (starts + shares * (ends - starts)).real, np.nan)
    left, right = (np.ceil(ufunc(ufunc(*crossings.T[:2]), crossings[:, 2]) - level / 2) for ufunc in (np.fmin, np.fmax))
    row, k = ragged(np.nan_to_num(right - left).astype(int))
    sites = left[row] + k + level[row] * (0.5 + 1j * ROW)

    arms = starts[row] - sites[:, None]
    areas = np.maximum((np.conj(arms[:, [1, 2, 0]]) * arms[:, [2, 0, 1]]).imag, 1e-300)
    return triangle[row], areas / areas.sum(axis=1, keepdims=True)


def _has_bad_outline(surface: InputSurface, outlines: Outlines) -> Array:
    """For each patch: whether its new outline touches itself, or holds another area than the patch does."""
    import shapely

    count = len(surface.group)
    patch = surface.patch[outlines.side // 3]
    starts = outlines.place
    ends = outlines.place[outlines.following]
    held = np.bincount(patch, (np.conj(starts) * ends).imag / 2, count)
    areas = np.bincount(surface.patch, np.linalg.norm(area_vectors(surface.points, surface.triangles), axis=1))
    is_bad = ~((held > LEAST_AREA * areas) & (held < MOST_AREA * areas))

    order = np.lexsort((starts.imag, starts.real, patch))
    is_repeated = (np.diff(patch[order]) == 0) & (np.abs(np.diff(starts[order])) < 1e-9 * surface.extent)
    is_bad[patch[order[1:][is_repeated]]] = True
    patches, number = np.unique(patch[order], return_inverse=True)
    segments = shapely.linestrings(np.c_[starts, ends][order].view(float).reshape(-1, 2, 2))
    is_bad[patches] |= ~shapely.is_simple(shapely.multilinestrings(segments, indices=number))
    return is_bad


def _side_by_side(places: Array, patch: Array, patches: int) -> tuple[Array, Array]:
    """(n, 2): each patch's places in a unit disk of its own; and the factor by which each was scaled."""
    counts = np.maximum(np.bincount(patch, minlength=patches), 1)
    centres = (np.bincount(patch, places.real, patches) + 1j * np.bincount(patch, places.imag, patches)) / counts
    radii = np.full(patches, 1e-300)
    np.maximum.at(radii, patch, np.abs(places - centres[patch]))
    row, column = np.divmod(patch, int(np.sqrt(patches)) + 1)
    laid = (places - centres[patch]) / radii[patch] + 4 * (column + 1j * row)
    return np.c_[laid.real, laid.imag], 1 / radii[patch]


def _clear_sites(xy: Array, sizes: Array, ends: Array) -> Array:
    """Of the sites, which follow the outline's points: those that lie near no earlier point, nor a segment's middle."""
    from scipy.spatial import cKDTree

    first = len(ends)
    tree = cKDTree(np.r_[(xy[:first] + xy[ends]) / 2, xy], balanced_tree=False)
    distances, nearest = tree.query(xy[first:], np.arange(1, NEIGHBOURS + 2))
    is_earlier = nearest < 2 * first + np.arange(len(sizes))[:, None]
    return np.flatnonzero(~(is_earlier & (distances < CLEARANCE * sizes[:, None])).any(axis=1))


def _joined(
    surface: InputSurface,
    adjacency: EdgeAdjacency,
    arrays: dict[str, Array],
    outlines: Outlines,
    sites: Sites,
    is_seeded: Array,
) -> dict[str, Array]:
    """The input surface's nodes keep their numbers. Then come those on the outlines, and then the sites."""
    sites = Sites(*(values[is_seeded[sites.patch]] for values in sites))
    first = len(outlines.node)
    patches = len(surface.group)
    patch = surface.patch[outlines.side // 3]
    xy, scale = _side_by_side(np.r_[outlines.place, sites.place], np.r_[patch, sites.patch], patches)
    clear = _clear_sites(xy, sites.size * scale[first:], outlines.following)
    segments = np.c_[np.arange(first), outlines.following]
    cells, labels, on_segments = triangulate(
        np.r_[xy[:first], xy[first + clear]], segments, np.c_[patch, 0 * patch + OUTSIDE]
    )
    is_inside = labels >= 0

    added = outlines.added
    normalisation = Normalisation.of(surface.points)
    ends = surface.points[adjacency.nodes[added.edge]]
    constraint = arrays["constraints"].ravel()[adjacency.first[added.edge]]
    on_edges = ends[:, 0] + added.share[:, None] * (ends[:, 1] - ends[:, 0])
    numbers = np.r_[outlines.node, len(surface.points) + len(added.edge) + np.arange(len(clear))]
    constraints = np.r_[arrays["constraints"].ravel()[outlines.side], -1][on_segments[is_inside] // 2]
    stays = ~is_seeded[surface.patch]
    seeded = {
        "xyz": np.r_[arrays["xyz"], normalisation.unit(np.r_[on_edges, sites.xyz[clear]])],
        "size": np.r_[arrays["size"], np.r_[added.size, sites.size[clear]] / normalisation.scale],
        "hint": np.r_[arrays["hint"], np.full(len(constraint), -1), sites.hint[clear]],
        "classification": np.r_[
            arrays["classification"], np.where(constraint < 0, FREE, constraint // 2), np.full(len(clear), FREE)
        ],
        "cells": np.r_[arrays["cells"][stays], numbers[cells[is_inside]]],
        "constraints": np.r_[arrays["constraints"][stays], constraints],
        "patch": np.r_[arrays["patch"][stays], labels[is_inside]],
    }
    seeded["classification"][np.bincount(seeded["cells"].ravel(), minlength=len(seeded["classification"])) == 0] = DEAD
    return seeded


def _is_pinched(seeded: dict[str, Array], patches: int) -> Array:
    """For each patch: whether one of its edges joins two nodes that another edge joins too, or a node to itself."""
    adjacency = EdgeAdjacency.of(seeded["cells"])
    constraints = seeded["constraints"].ravel()
    patch = np.repeat(seeded["patch"], 3)
    other = adjacency.first[adjacency.edge]
    is_inner = (adjacency.sharing[adjacency.edge] == 2) & (patch == patch[other])
    is_wrong = np.where(
        constraints < 0, ~is_inner | (constraints[other] >= 0), constraints // 2 != constraints[other] // 2
    )
    is_wrong |= adjacency.ends[:, 0] == adjacency.ends[:, 1]
    return np.bincount(patch, np.bincount(adjacency.edge, is_wrong)[adjacency.edge], patches) > 0
