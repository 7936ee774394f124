"""Triangulate the bubbles once, recover the hull's triangles among the cells, and keep the cells inside."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, find, norm
from ...backends import Backend
from ...backends.constants import ASLEEP, FIXED, FREE
from ...backends.delaunay import FAR_POINTS, triangulator
from ...backends.recovery import Recovered, can_recover, recover_boundary
from ...errors import MeshingError
from ...geometry.frame import Frame
from ...geometry.space.tetrahedra import triangle_keys
from ..joined import uploaded
from ..surface.trees import feet
from .bulk import Bulk
from .conforming import Joined, faces_behind, filled, join_conforming
from .hull import Hull
from .overlaps import regions_by_winding, with_new_walls
from .prisms import Prisms, Rest, at_open_rims, prisms_of, rest_of, with_faces_among
from .sowing import Inner
from .stars import starred

ATTEMPTS = 4  # a prism whose face needed a Steiner point is left out of the next, and the last has no prisms


class Cells(NamedTuple):
    """The inner bubbles and then the hull's, with their cells. The fields are named as a `Bulk`'s arrays."""

    xyz: Array  # (n, 3)
    size: Array  # (n)
    track: Array  # (n)
    cells: Array  # (m, 4)
    walls: Array  # (m, 4): the patch of each face, or -1
    region: Array  # (m)


def triangulate(bulk: Bulk, inner: Inner, hull: Hull, sides: Array, frame: Frame) -> None:
    """Fill an empty bulk. `sides`: the regions behind and before each patch."""
    backend = bulk.backend
    prisms = prisms_of(hull, sides)
    made = starred(backend, inner, hull, sides[hull.patch]) if can_recover() and not len(prisms.region) else None
    if made is None:
        cells = _on_host(backend, inner, hull, sides, frame, prisms)._asdict()
        bulk.restore(cells | {"home": _homes(bulk, cells, len(inner.xyz), hull)})
        return
    split = _with_steiner_points(hull, rest_of(hull, sides, prisms), made.recovered, len(inner.xyz))
    bubbles = _bubbles_of(inner, split)
    bubbles["home"] = _homes(bulk, bubbles, len(inner.xyz), hull)
    arrays = uploaded(backend, bubbles) | {"cells": made.cells, "region": made.regions}
    bulk.adopt(arrays, split.triangles + len(inner.xyz), split.patch)


def _homes(bulk: Bulk, bubbles: Mapping[str, Array], first: int, hull: Hull) -> Array:
    """The rails' item under each sliding bubble, or its column in a thin layer. The hull's start at `first`."""
    xyz, size, track = (bubbles[name] for name in ("xyz", "size", "track"))
    home = np.full(len(track), -1)
    if hull.column is not None:
        home[first:][: len(hull.column)] = np.where(hull.track == FIXED, hull.column, -1)
    sliding = np.flatnonzero(track >= 0)
    home[sliding] = feet(bulk.backend, bulk.tree, xyz[sliding], track[sliding], size[sliding] / 2)[1]
    return home


def _on_host(backend: Backend, inner: Inner, hull: Hull, sides: Array, frame: Frame, prisms: Prisms) -> Cells:
    """The last resort, and the way for thin layers: one Delaunay of all the bubbles."""
    if not can_recover():
        return _cells_of(inner, join_conforming(inner, hull, sides, frame))
    first = len(inner.xyz)
    if len(prisms.region):
        prisms = prisms.without(at_open_rims(prisms, hull, sides))
    for attempts_left in reversed(range(ATTEMPTS)):
        rest = rest_of(hull, sides, prisms)
        cells, beyond = _delaunay(inner, hull, rest)
        if not len(prisms.region) and ((behind := faces_behind(cells - first, hull.triangles)) >= 0).all():
            with suppress(MeshingError):  # one shell may still lie in another
                return _cells_of(inner, filled(inner, hull, cells, beyond, behind, sides, frame))
        del beyond
        regions_at = partial(regions_by_winding, backend, hull.xyz, rest.triangles, rest.sides)
        points = np.r_[inner.xyz, hull.xyz]
        recovered = recover_boundary(points, cells, rest.triangles + first, rest.sides, regions_at, inner.asleep)
        is_split = ~np.isin(triangle_keys(rest.triangles + first), triangle_keys(recovered.facets))
        is_spoilt = with_faces_among(prisms, rest.triangles[is_split])
        if not is_spoilt.any():
            break
        prisms = prisms.without(is_spoilt | (attempts_left == 1))

    cells = np.r_[recovered.cells, prisms.cells.reshape(-1, 4) + first]
    regions = np.r_[recovered.regions, np.repeat(prisms.region, 3)]
    order = np.argsort(cells[:, 0], kind="stable")  # neighbours then lie near in memory
    split = _with_steiner_points(hull, rest, recovered, first)
    made = _cells_of(inner, Joined(split, cells[order], _walls_of(cells[order] - first, split), regions[order]))
    if not recovered.is_whole:
        made = with_new_walls(made, hull, sides, frame)
    awake = made.cells.max(axis=1) >= inner.asleep  # the crystal writes the sleepers' cells
    return made._replace(cells=made.cells[awake], walls=made.walls[awake], region=made.region[awake])


def _delaunay(inner: Inner, hull: Hull, rest: Rest) -> tuple[Array, Array]:
    """The cells, and those beyond their faces. Nodes that only prisms have are left out."""
    used = np.r_[np.arange(len(inner.xyz)), len(inner.xyz) + np.unique(rest.triangles)]
    delaunay = triangulator()
    delaunay.insert(np.r_[inner.xyz, hull.xyz][used])
    cells, beyond = delaunay.cells()
    if len(used) < len(inner.xyz) + len(hull.xyz):
        cells = np.where(cells < 0, cells, np.r_[used, np.zeros(len(FAR_POINTS), int)][cells])
    return cells, beyond


def _bubbles_of(inner: Inner, hull: Hull) -> dict[str, Array]:
    track = np.r_[np.repeat([ASLEEP, FREE], [inner.asleep, len(inner.xyz) - inner.asleep]), hull.track]
    return {"xyz": np.r_[inner.xyz, hull.xyz], "size": np.r_[inner.size, hull.size], "track": track}


def _cells_of(inner: Inner, joined: Joined) -> Cells:
    return Cells(**_bubbles_of(inner, joined.hull), cells=joined.cells, walls=joined.walls, region=joined.regions)


def _walls_of(cells: Array, hull: Hull) -> Array:
    """Nodes that are not the hull's are negative."""
    walls = np.full(cells.shape, -1, np.int32)
    for triangles in (hull.triangles, hull.triangles[:, ::-1]):
        faces = faces_behind(cells, triangles)
        walls.ravel()[faces[faces >= 0]] = hull.patch[faces >= 0]
    return walls


def _with_steiner_points(hull: Hull, rest: Rest, recovered: Recovered, first: int) -> Hull:
    """`first`: the number of the hull's first bubble among the cells' nodes. The creases are left as they were."""
    crease = find(edge_keys(hull.creases), edge_keys(np.maximum(recovered.steiner_edges - first, 0)))
    track = np.where(crease >= 0, np.r_[hull.curve, 0][crease], rest.patch[recovered.steiner_triangles])
    corners = rest.triangles[recovered.steiner_triangles]
    weights = 1 / np.maximum(norm(hull.xyz[corners] - recovered.steiner_points[:, None]), 1e-30)
    size = (weights * hull.size[corners]).sum(axis=1) / weights.sum(axis=1)

    is_wall = rest.patch[recovered.parents] >= 0
    on_prisms_alone = np.zeros(len(hull.triangles), bool)
    if not np.array_equal(hull.triangles, rest.triangles):
        on_prisms_alone = ~np.isin(triangle_keys(hull.triangles), triangle_keys(rest.triangles))
    return Hull(
        np.r_[hull.xyz, recovered.steiner_points],
        np.r_[hull.size, size],
        np.r_[hull.track, track],
        np.r_[recovered.facets[is_wall].astype(np.int64) - first, hull.triangles[on_prisms_alone]],
        np.r_[rest.patch[recovered.parents[is_wall]], hull.patch[on_prisms_alone]],
        hull.creases,
        hull.curve,
    )
