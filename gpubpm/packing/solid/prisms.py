"""Fill a thin layer with the prisms between its matching triangles, each cut into three tetrahedra."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, find
from ...geometry.space.tetrahedra import FACES, signed_volumes, triangle_keys
from ...geometry.space.triangles import area_vectors
from ...mesh.cell_types import PRISM
from ...mesh.hybrid import pieces_of
from ..probes import OUTSIDE
from .boundary_mesh import BoundaryMesh


class Prisms(NamedTuple):
    cells: Array  # (p, 3, 4)
    region: Array  # (p)

    def without(self, dropped: Array) -> "Prisms":
        return Prisms(self.cells[~dropped], self.region[~dropped])


class Rest(NamedTuple):
    """The faces of what the prisms leave of the solid."""

    triangles: Array  # (t, 3)
    sides: Array  # (t, 2): the regions behind and before each, with the prisms as outside
    patch: Array  # (t): or -1 at the edge of a layer's prisms


def prisms_of(boundary: BoundaryMesh, sides: Array) -> Prisms:
    """`sides`: the regions behind and before each patch."""
    if boundary.column is None:
        return Prisms(np.zeros((0, 3, 4), int), np.zeros(0, int))
    columns = boundary.column[boundary.triangles]
    rows = np.flatnonzero((np.diff(np.sort(np.c_[columns, np.full(len(columns), -1)]), axis=1) > 0).all(axis=1))
    aligned = np.take_along_axis(boundary.triangles[rows], columns[rows].argsort(axis=1), axis=1)
    _, first, stack = np.unique(triangle_keys(columns[rows]), return_index=True, return_inverse=True)
    up = area_vectors(boundary.xyz, aligned[first])[stack]
    heights = dot(boundary.xyz[aligned].mean(axis=1) - boundary.xyz[aligned[first]].mean(axis=1)[stack], up)
    order = np.lexsort((heights, stack))
    is_stacked = np.diff(stack[order]) == 0
    lower = order[:-1][is_stacked]
    upper = order[1:][is_stacked]

    faces_up = (dot(area_vectors(boundary.xyz, boundary.triangles[rows]), up) > 0).astype(int)
    region = sides[boundary.patch[rows[lower]], faces_up[lower]]
    cells = pieces_of(PRISM, np.c_[aligned[lower], aligned[upper]])
    is_sound = (signed_volumes(boundary.xyz, cells.reshape(-1, 4)) > 0).reshape(-1, 3).all(axis=1)
    is_sound &= (region >= 0) & (region == sides[boundary.patch[rows[upper]], 1 - faces_up[upper]])
    return Prisms(cells, region).without(~is_sound)


def rest_of(boundary: BoundaryMesh, sides: Array, prisms: Prisms) -> Rest:
    faces = prisms.cells[:, :, FACES].reshape(-1, 3)
    region = np.repeat(prisms.region, 12)
    keys = triangle_keys(faces, oriented=True)
    left = sides[boundary.patch]
    for side, triangles in enumerate((boundary.triangles, boundary.triangles[:, ::-1])):
        left[find(keys, triangle_keys(triangles, oriented=True)) >= 0, side] = OUTSIDE
    is_bare = ~np.isin(triangle_keys(faces), triangle_keys(boundary.triangles))
    is_bare &= ~np.isin(triangle_keys(faces[:, ::-1], oriented=True), keys)
    stays = (left != OUTSIDE).any(axis=1)
    return Rest(
        np.r_[boundary.triangles[stays], faces[is_bare]],
        np.r_[left[stays], np.c_[np.full(is_bare.sum(), OUTSIDE), region[is_bare]]],
        np.r_[boundary.patch[stays], np.full(is_bare.sum(), -1)],
    )


def with_faces_among(prisms: Prisms, triangles: Array) -> Array:
    """Flags of the prisms that have any of these (k, 3) faces."""
    keys = triangle_keys(prisms.cells[:, :, FACES].reshape(-1, 3))
    is_among = np.isin(keys, triangle_keys(triangles))
    return np.asarray(is_among.reshape(-1, 12).any(axis=1))


def at_open_rims(prisms: Prisms, boundary: BoundaryMesh, sides: Array) -> Array:
    """Flags of the prisms with a side that lies in a wall which has other triangles there."""
    rest = rest_of(boundary, sides, prisms)
    bare = rest.triangles[rest.patch < 0]
    assert boundary.column is not None
    columns = np.sort(boundary.column[boundary.triangles], axis=1)
    is_upright = (columns[:, 0] >= 0) & (np.diff(columns, axis=1) == 0).any(axis=1)
    walled = columns[is_upright] @ (1 << 32, 0, 1)
    return with_faces_among(prisms, bare[np.isin(np.sort(boundary.column[bare], axis=1) @ (1 << 32, 0, 1), walled)])
