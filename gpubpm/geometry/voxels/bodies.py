"""The body, or the flat domain, that a net bounds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..legend import Legend
from ..plane.delaunay import OUTSIDE
from ..plane.domain import Domain
from ..plane.extras import Extras
from ..plane.remesh import from_edges
from ..space.body import INTERFACE, Body
from ..space.geometry import Faceted
from ..space.input_surface import input_surface_of
from ..space.shapes import BOX_FACES
from .nets import Net

SHARP = 70.0  # degrees: a curve that turns by more has a corner
FLAT_WALLS = ("left", "right", "bottom", "top")


def _wall_names(axes: Array, names: Sequence[str]) -> list[str]:
    """By the directions that the image's sides face most nearly. axes: (d, d), a column for each of its own."""
    from scipy.optimize import linear_sum_assignment

    nearest = linear_sum_assignment(np.abs(axes / np.linalg.norm(axes, axis=0)).T, maximize=True)[1]
    return [names[2 * k + (side == (axes[k, own] > 0))] for own, k in enumerate(nearest) for side in (0, 1)]


def body_of_net(net: Net, points: Array, affine: Array, region_of_rank: Array, numbers: Mapping[str, int]) -> Body:
    """points: in the image's indices, which the (4, 4) map takes to lengths. numbers: by the regions' names."""
    triangles = net.triangles(points)
    triangles = triangles if np.linalg.det(affine[:3, :3]) > 0 else triangles[:, ::-1].copy()
    first, group = net.groups
    no_edges = np.zeros((0, 2), int)
    surface = input_surface_of(
        points @ affine[:3, :3].T + affine[:3, 3], triangles, group.repeat(2), no_edges, no_edges[:, 0], SHARP
    )
    quad = first[surface.group]
    behind, before = region_of_rank[net.sides[quad]].T
    tags = {name: np.flatnonzero(net.wall[quad] == k) for k, name in enumerate(_wall_names(affine[:3, :3], BOX_FACES))}
    tags = {name: tags[name] for name in BOX_FACES} | {INTERFACE: np.flatnonzero(before >= 0)}
    tags = {name: faces for name, faces in tags.items() if len(faces)}
    legend = Legend({("region", name): number for name, number in numbers.items()}).with_automatic(tags)
    surface = replace(surface, group=np.arange(len(quad)))  # each patch is a face of its own
    return Body(surface, tags, behind, tuple(numbers), Faceted(180.0), legend, beyond=before)


def domain_of_net(net: Net, points: Array, affine: Array, region_of_rank: Array, numbers: Mapping[str, int]) -> Domain:
    """Of an image that is one voxel deep: the lower edges of the upright quads."""
    is_low = net.corners[net.quads, 2] < 0
    quad, k = np.nonzero(is_low & np.roll(is_low, -1, axis=1) & ~is_low.all(axis=1, keepdims=True))
    edges = np.c_[net.quads[quad, k], net.quads[quad, (k + 1) % 4]]
    edges = edges if np.linalg.det(affine[:2, :2]) > 0 else edges[:, ::-1]
    sides = region_of_rank[net.sides[quad]]
    tags = {name: np.flatnonzero(net.wall[quad] == k) for k, name in enumerate(_wall_names(affine[:2, :2], FLAT_WALLS))}
    names = list(numbers)
    for one, other in np.unique(np.sort(sides[sides[:, 1] >= 0]), axis=0):
        tags[f"{names[one]}-to-{names[other]}"] = np.flatnonzero((np.sort(sides) == (one, other)).all(axis=1))
    tags = {name: rows for name, rows in tags.items() if len(rows)}
    legend = Legend({("region", name): number for name, number in numbers.items()}).with_automatic(tags)
    xy = points[:, :2] @ affine[:2, :2].T + affine[:2, 3]
    return from_edges(xy, edges, np.where(sides < 0, OUTSIDE, sides), tags, tuple(names), Extras(legend))
