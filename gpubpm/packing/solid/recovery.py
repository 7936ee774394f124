"""Triangulate the bubbles once, recover the boundary mesh's triangles among the cells, and keep the cells inside."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, find, norm
from ...backends import Backend
from ...backends.constants import FIXED, FREE, FROZEN
from ...backends.delaunay import FAR_POINTS, triangulator
from ...backends.recovery import Recovered, can_recover, recover_boundary
from ...errors import MeshingError
from ...geometry.normalisation import Normalisation
from ...geometry.space.tetrahedra import triangle_keys
from ..bvh import closest_points
from ..editable_mesh import uploaded
from .boundary_mesh import BoundaryMesh
from .conforming import Tetrahedralisation, faces_behind, filled, join_conforming
from .overlaps import regions_by_winding, with_new_constraints
from .prisms import Prisms, Rest, at_open_rims, prisms_of, rest_of, with_faces_among
from .seeding import Inner
from .stars import starred
from .volume_mesh import VolumeMesh

ATTEMPTS = 4  # a prism whose face needed a Steiner point is left out of the next, and the last has no prisms


class Cells(NamedTuple):
    """The inner bubbles and then the boundary's, with their cells. The fields are named as a `VolumeMesh`'s arrays."""

    xyz: Array  # (n, 3)
    size: Array  # (n)
    classification: Array  # (n)
    cells: Array  # (m, 4)
    constraints: Array  # (m, 4): the patch of each face, or -1
    region: Array  # (m)


def triangulate(
    volume_mesh: VolumeMesh, inner: Inner, boundary: BoundaryMesh, sides: Array, normalisation: Normalisation
) -> None:
    """Fill an empty volume mesh. `sides`: the regions behind and before each patch."""
    backend = volume_mesh.backend
    prisms = prisms_of(boundary, sides)
    made = None
    if can_recover() and not len(prisms.region):
        made = starred(backend, inner, boundary, sides[boundary.patch])
    if made is None:
        cells = _on_host(backend, inner, boundary, sides, normalisation, prisms)._asdict()
        volume_mesh.restore(cells | {"hint": _hints(volume_mesh, cells, len(inner.xyz), boundary)})
        return
    split = _with_steiner_points(boundary, rest_of(boundary, sides, prisms), made.recovered, len(inner.xyz))
    bubbles = _bubbles_of(inner, split)
    bubbles["hint"] = _hints(volume_mesh, bubbles, len(inner.xyz), boundary)
    arrays = uploaded(backend, bubbles) | {"cells": made.cells, "region": made.regions}
    volume_mesh.adopt(arrays, split.triangles + len(inner.xyz), split.patch)


def _hints(volume_mesh: VolumeMesh, bubbles: Mapping[str, Array], first: int, boundary: BoundaryMesh) -> Array:
    """(n): the reference item under each sliding bubble, or its column in a thin layer.

    The boundary mesh's bubbles start at `first`.
    """
    xyz, size, classification = (bubbles[name] for name in ("xyz", "size", "classification"))
    hint = np.full(len(classification), -1)
    if boundary.column is not None:
        hint[first:][: len(boundary.column)] = np.where(boundary.classification == FIXED, boundary.column, -1)
    sliding = np.flatnonzero(classification >= 0)
    hint[sliding] = closest_points(
        volume_mesh.backend, volume_mesh.bvh, xyz[sliding], classification[sliding], size[sliding] / 2
    )[1]
    return hint


def _on_host(
    backend: Backend, inner: Inner, boundary: BoundaryMesh, sides: Array, normalisation: Normalisation, prisms: Prisms
) -> Cells:
    """The last resort, and the way for thin layers: one Delaunay of all the bubbles."""
    if not can_recover():
        return _cells_of(inner, join_conforming(inner, boundary, sides, normalisation))
    first = len(inner.xyz)
    if len(prisms.region):
        prisms = prisms.without(at_open_rims(prisms, boundary, sides))
    for attempts_left in reversed(range(ATTEMPTS)):
        rest = rest_of(boundary, sides, prisms)
        cells, beyond = _delaunay(inner, boundary, rest)
        behind = None if len(prisms.region) else faces_behind(cells - first, boundary.triangles)
        if behind is not None and (behind >= 0).all():
            with suppress(MeshingError):  # one shell may still lie in another
                return _cells_of(inner, filled(inner, boundary, cells, beyond, behind, sides, normalisation))
        del beyond
        regions_at = partial(regions_by_winding, backend, boundary.xyz, rest.triangles, rest.sides)
        points = np.r_[inner.xyz, boundary.xyz]
        recovered = recover_boundary(points, cells, rest.triangles + first, rest.sides, regions_at, inner.frozen)
        is_split = ~np.isin(triangle_keys(rest.triangles + first), triangle_keys(recovered.facets))
        is_spoilt = with_faces_among(prisms, rest.triangles[is_split])
        if not is_spoilt.any():
            break
        prisms = prisms.without(is_spoilt | (attempts_left == 1))

    cells = np.r_[recovered.cells, prisms.cells.reshape(-1, 4) + first]
    regions = np.r_[recovered.regions, np.repeat(prisms.region, 3)]
    order = np.argsort(cells[:, 0], kind="stable")  # neighbours then lie near in memory
    split = _with_steiner_points(boundary, rest, recovered, first)
    made = _cells_of(
        inner, Tetrahedralisation(split, cells[order], _constraints_of(cells[order] - first, split), regions[order])
    )
    if not recovered.is_whole:
        made = with_new_constraints(made, boundary, sides, normalisation)
    active = made.cells.max(axis=1) >= inner.frozen  # the crystal writes the implicit nodes' cells
    return made._replace(cells=made.cells[active], constraints=made.constraints[active], region=made.region[active])


def _delaunay(inner: Inner, boundary: BoundaryMesh, rest: Rest) -> tuple[Array, Array]:
    """The cells, and those beyond their faces. Nodes that only prisms have are left out."""
    used = np.r_[np.arange(len(inner.xyz)), len(inner.xyz) + np.unique(rest.triangles)]
    delaunay = triangulator()
    delaunay.insert(np.r_[inner.xyz, boundary.xyz][used])
    cells, beyond = delaunay.cells()
    if len(used) < len(inner.xyz) + len(boundary.xyz):
        cells = np.where(cells < 0, cells, np.r_[used, np.zeros(len(FAR_POINTS), int)][cells])
    return cells, beyond


def _bubbles_of(inner: Inner, boundary: BoundaryMesh) -> dict[str, Array]:
    classification = np.r_[
        np.repeat([FROZEN, FREE], [inner.frozen, len(inner.xyz) - inner.frozen]), boundary.classification
    ]
    return {
        "xyz": np.r_[inner.xyz, boundary.xyz],
        "size": np.r_[inner.size, boundary.size],
        "classification": classification,
    }


def _cells_of(inner: Inner, joined: Tetrahedralisation) -> Cells:
    return Cells(
        **_bubbles_of(inner, joined.boundary), cells=joined.cells, constraints=joined.constraints, region=joined.regions
    )


def _constraints_of(cells: Array, boundary: BoundaryMesh) -> Array:
    """Nodes that are not the boundary mesh's are negative."""
    constraints = np.full(cells.shape, -1, np.int32)
    for triangles in (boundary.triangles, boundary.triangles[:, ::-1]):
        faces = faces_behind(cells, triangles)
        constraints.ravel()[faces[faces >= 0]] = boundary.patch[faces >= 0]
    return constraints


def _with_steiner_points(boundary: BoundaryMesh, rest: Rest, recovered: Recovered, first: int) -> BoundaryMesh:
    """`first`: the number of the boundary's first bubble among the cells' nodes. The creases stay as they were."""
    crease = find(edge_keys(boundary.creases), edge_keys(np.maximum(recovered.steiner_edges - first, 0)))
    classification = np.where(crease >= 0, np.r_[boundary.curve, 0][crease], rest.patch[recovered.steiner_triangles])
    corners = rest.triangles[recovered.steiner_triangles]
    weights = 1 / np.maximum(norm(boundary.xyz[corners] - recovered.steiner_points[:, None]), 1e-30)
    size = (weights * boundary.size[corners]).sum(axis=1) / weights.sum(axis=1)

    is_constrained = rest.patch[recovered.parents] >= 0
    on_prisms_alone = np.zeros(len(boundary.triangles), bool)
    if not np.array_equal(boundary.triangles, rest.triangles):
        on_prisms_alone = ~np.isin(triangle_keys(boundary.triangles), triangle_keys(rest.triangles))
    return BoundaryMesh(
        np.r_[boundary.xyz, recovered.steiner_points],
        np.r_[boundary.size, size],
        np.r_[boundary.classification, classification],
        np.r_[recovered.facets[is_constrained].astype(np.int64) - first, boundary.triangles[on_prisms_alone]],
        np.r_[rest.patch[recovered.parents[is_constrained]], boundary.patch[on_prisms_alone]],
        boundary.creases,
        boundary.curve,
    )
