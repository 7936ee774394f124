"""Triangulate the bubbles once, recover the hull's triangles among the cells, and keep the cells inside."""

from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, find, norm
from ...backends import Backend
from ...backends.constants import ASLEEP, FREE
from ...backends.delaunay import triangulator
from ...backends.recovery import Recovered, can_recover, recover_boundary
from ...errors import MeshingError
from ...geometry.frame import Frame
from .conforming import Joined, faces_behind, filled, join_conforming
from .hull import Hull
from .overlaps import regions_by_winding, with_new_walls
from .sowing import Inner


class Cells(NamedTuple):
    """The inner bubbles and then the hull's, with their cells. The fields are named as a `Bulk`'s arrays."""

    xyz: Array  # (n, 3)
    size: Array  # (n)
    track: Array  # (n)
    cells: Array  # (m, 4)
    walls: Array  # (m, 4): the patch of each face, or -1
    region: Array  # (m)


def triangulated(backend: Backend, inner: Inner, hull: Hull, sides: Array, frame: Frame) -> Cells:
    """`sides`: the regions behind and before each patch."""
    if not can_recover():
        return _cells_of(inner, join_conforming(inner, hull, sides, frame))
    first = len(inner.xyz)
    points = np.r_[inner.xyz, hull.xyz]
    delaunay = triangulator()
    delaunay.insert(points)
    cells, beyond = delaunay.cells()
    del delaunay
    behind = faces_behind(cells - first, hull.triangles)
    if (behind >= 0).all():
        with suppress(MeshingError):  # one shell may still lie in another
            return _cells_of(inner, filled(inner, hull, cells, beyond, behind, sides, frame))
    del beyond

    regions_at = partial(regions_by_winding, backend, hull, sides)
    recovered = recover_boundary(points, cells, hull.triangles + first, sides[hull.patch], regions_at, inner.asleep)
    split = _with_steiner_points(hull, recovered, first)
    order = np.argsort(recovered.cells[:, 0], kind="stable")  # neighbours then lie near in memory
    cells = recovered.cells[order]
    made = _cells_of(inner, Joined(split, cells, _walls_of(cells - first, split), recovered.regions[order]))
    if not recovered.is_whole:
        made = with_new_walls(made, hull, sides, frame)
    awake = made.cells.max(axis=1) >= inner.asleep  # the crystal writes the sleepers' cells
    return made._replace(cells=made.cells[awake], walls=made.walls[awake], region=made.region[awake])


def _cells_of(inner: Inner, joined: Joined) -> Cells:
    hull = joined.hull
    track = np.r_[np.repeat([ASLEEP, FREE], [inner.asleep, len(inner.xyz) - inner.asleep]), hull.track]
    return Cells(np.r_[inner.xyz, hull.xyz], np.r_[inner.size, hull.size], track, *joined[1:])


def _walls_of(cells: Array, hull: Hull) -> Array:
    """Nodes that are not the hull's are negative."""
    walls = np.full(cells.shape, -1, np.int32)
    for triangles in (hull.triangles, hull.triangles[:, ::-1]):
        faces = faces_behind(cells, triangles)
        walls.ravel()[faces[faces >= 0]] = hull.patch[faces >= 0]
    return walls


def _with_steiner_points(hull: Hull, recovered: Recovered, first: int) -> Hull:
    """`first`: the number of the hull's first bubble among the cells' nodes. The creases are left as they were."""
    crease = find(edge_keys(hull.creases), edge_keys(np.maximum(recovered.steiner_edges - first, 0)))
    track = np.where(crease >= 0, np.r_[hull.curve, 0][crease], hull.patch[recovered.steiner_triangles])
    corners = hull.triangles[recovered.steiner_triangles]
    weights = 1 / np.maximum(norm(hull.xyz[corners] - recovered.steiner_points[:, None]), 1e-30)
    size = (weights * hull.size[corners]).sum(axis=1) / weights.sum(axis=1)
    return Hull(
        np.r_[hull.xyz, recovered.steiner_points],
        np.r_[hull.size, size],
        np.r_[hull.track, track],
        recovered.facets.astype(np.int64) - first,
        hull.patch[recovered.parents],
        hull.creases,
        hull.curve,
    )
