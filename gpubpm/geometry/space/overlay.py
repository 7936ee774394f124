"""Lay the triangles of one body over another's, and keep those that bound the regions which result."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, norm
from ...errors import InputError
from .body import INTERFACE, Body, body_of_triangles
from .corefining import TOUCHING, corefined
from .input_surface import InputSurface
from .manifolds import Operation
from .repair import Soup, compacted
from .shells import Regions
from .triangles import EdgeAdjacency, area_vectors, extent_of, nearest_triangles, unit

BESIDE = 1e-7  # of the extent: how far from a face the region on each side is looked up


class Overlay(NamedTuple):
    """Where both bodies have a face, the first's triangles stand for it."""

    soup: Soup  # whose groups number the pairs below
    groups: Array  # (k, 2): a face of each body, or -1
    first_sides: Array  # (m, 2): the first body's regions behind and before each triangle
    second_sides: Array


def overlaid(first: Body, second: Body, is_sheet: bool = False) -> Overlay:
    """`is_sheet`: whether the second body has no inside."""
    one = first.surface
    other = second.surface
    given = np.r_[one.triangles, other.triangles + len(one.points)]
    is_border = np.r_[_borders(one), _borders(other)]
    points, triangles, parent, cuts = corefined(np.r_[one.points, other.points], given, len(one.triangles), is_border)
    is_first = parent < len(one.triangles)
    sides = np.r_[first.sides[one.patch], second.sides[other.patch]][parent]
    group = np.r_[one.group[one.patch], other.group[other.patch]][parent]
    adjacency = EdgeAdjacency.of(triangles)
    piece = adjacency.parts((adjacency.sharing == 2) & ~np.isin(edge_keys(adjacency.nodes), edge_keys(cuts)))
    vectors = area_vectors(points, triangles)
    by_area = np.argsort(-norm(vectors), kind="stable")
    largest = by_area[np.unique(piece[by_area], return_index=True)[1]]
    centres = points[triangles[largest]].mean(axis=1)
    step = BESIDE * extent_of(points)
    beside = centres[:, None] + step * unit(vectors[largest])[:, None] * [[-1], [1]]
    across = np.full((len(largest), 2), -1)  # the regions of the body that each piece is not of
    twin = np.full(len(largest), -1)  # that body's face in the same place
    for body, rows in ((second, np.flatnonzero(is_first[largest])), (first, np.flatnonzero(~is_first[largest]))):
        surface = body.surface
        nearest, feet = nearest_triangles(surface.points[surface.triangles], centres[rows])
        twin[rows] = np.where(norm(feet - centres[rows]) < step, surface.group[surface.patch[nearest]], -1)
        if body is first or not is_sheet:
            across[rows] = body.region_at(beside[rows].reshape(-1, 3)).reshape(-1, 2)
    stays = is_first | (twin[piece] < 0)
    pairs = np.column_stack([group, twin[piece]])
    pairs[~is_first] = pairs[~is_first, ::-1]
    groups, which = np.unique(pairs[stays], axis=0, return_inverse=True)
    first_sides = np.where(is_first[:, None], sides, across[piece])
    second_sides = np.where(is_first[:, None], across[piece], sides)
    return Overlay(Soup(points, triangles[stays], which), groups, first_sides[stays], second_sides[stays])


def _borders(surface: InputSurface) -> Array:
    """(m, 3): the sides that are creases, or at which the surface bends."""
    adjacency = surface.adjacency
    bends = np.abs(adjacency.bends(surface.points, surface.triangles))[adjacency.edge]
    return ((surface.constraints >= 0) | (bends > TOUCHING)).reshape(-1, 3)


def body_of_overlay(overlay: Overlay, first: Body, second: Body, regions: Regions, stays: Array) -> Body:
    """Of the triangles that are flagged, with the tags of both bodies."""
    if not stays.any():
        raise InputError("nothing is left of the solid")
    sides = regions.sides[stays]
    points, triangles, group = overlay.soup.without(~stays)
    is_turned = (sides[:, 0] < 0) | ((sides[:, 1] >= 0) & (sides[:, 1] < sides[:, 0]))
    triangles = np.where(is_turned[:, None], triangles[:, ::-1], triangles)
    sides = np.where(is_turned[:, None], sides[:, ::-1], sides)
    used = np.unique(sides[sides >= 0])
    sides = np.where(sides < 0, -1, np.searchsorted(used, sides))
    names = tuple(regions.regions[k] for k in used)
    legend = first.legend.followed_by(second.legend)
    # A face that now has different regions along it becomes several.
    kinds, group = np.unique(np.c_[group, sides], axis=0, return_inverse=True)
    tags: dict[str, Array] = {}
    for body, faces in zip((first, second), overlay.groups[kinds[:, 0]].T, strict=True):
        for name, members in body.tags.items():
            holds = np.isin(faces, members) & ((kinds[:, 2] < 0) | (legend.rank(name) >= 0))
            tags[name] = np.union1d(tags.get(name, members[:0]), np.flatnonzero(holds))
    if legend.rank(INTERFACE) < 0:
        tags.pop(INTERFACE, None)
    body = body_of_triangles(compacted(Soup(points, triangles, group)), tags, first.crease_angle)
    return replace(body, legend=legend, regions=names).with_regions(regions._replace(sides=sides, regions=names))


def combined_by_overlay(first: Body, second: Body, operation: Operation) -> Body:
    """A boolean that keeps regions apart. Where two solids overlap, a union has the second's region."""
    overlay = overlaid(first, second)
    names = tuple(dict.fromkeys((*first.regions, *second.regions)))
    one = overlay.first_sides
    other = np.array([*map(names.index, second.regions), -1])[overlay.second_sides]
    in_second = {"add": other, "subtract": np.full_like(one, -1), "intersect": one}[operation]
    sides = np.where(other >= 0, in_second, -1 if operation == "intersect" else one)
    return body_of_overlay(overlay, first, second, Regions(sides=sides, regions=names), sides[:, 0] != sides[:, 1])
