"""The values of a finite element function at any points."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_points, norm
from ..errors import InputError, place
from ..mesh import Mesh
from .space import Space, shapes, slopes

BULGE = 0.25  # how far outside a cell, in its heights, a point may lie if the boundary is curved
MOST_GAP = 1.0  # how far from it a node of another mesh may lie, in its extents


def evaluated(mesh: Mesh, space: Space, values: Array, x: ArrayLike, y: ArrayLike, z: ArrayLike | None) -> Array:
    """`values`: (n, ...), at the space's points."""
    if (z is None) != (mesh.dimension == 2):
        raise InputError(f"a point of this mesh has {mesh.dimension} coordinates")
    axes = np.broadcast_arrays(x, y, *([] if z is None else [z]))
    points = as_points(np.stack([axis.ravel() for axis in axes], axis=1), "the points", len(axes))
    cell, at = mesh.locator.locate(points)
    on_curve = np.isin(mesh.cells[cell], mesh.origin.curved).sum(axis=1) >= 2
    on_curve |= mesh.origin.surface is not None and mesh.origin.surface.body.geometry.has_true_faces
    outside = at.min(axis=1) < -np.where(on_curve, BULGE, 1e-6)
    if outside.any():
        raise InputError(f"the point {place(points[outside][0])} is outside the mesh")
    return _values_in(space, values, points, cell, at).reshape(axes[0].shape + values.shape[1:])


def carried(mesh: Mesh, space: Space, values: Array, points: Array) -> Array:
    """At the nodes of another mesh, which may lie beyond this one's chords. There the nearest cell's values hold."""
    cell, at = mesh.locator.locate(points)
    corners = mesh.points[mesh.cells[cell]]
    is_far = at.min(axis=1) < -BULGE
    clamped = np.maximum(at, 0) / np.maximum(at, 0).sum(axis=1, keepdims=True)
    inside = np.einsum("nk,nkd->nd", clamped, corners)
    is_lost = norm(inside - points) > MOST_GAP * norm(np.ptp(corners, axis=1))
    if (is_far & is_lost).any():
        raise InputError(f"the new mesh reaches beyond the old one, as at {place(points[is_far & is_lost][0])}")
    return _values_in(
        space, values, np.where(is_far[:, None], inside, points), cell, np.where(is_far[:, None], clamped, at)
    )


def _values_in(space: Space, values: Array, points: Array, cell: Array, at: Array) -> Array:
    """at: the barycentric coordinates, as if the cells were straight."""
    dofs = space.dofs[cell]
    for _ in range(6 if space.curved else 0):  # invert the cell's map
        nodes = space.points[dofs] - points[:, None]
        step = np.linalg.solve(
            nodes.swapaxes(1, 2) @ slopes(2, at), -np.einsum("nk,nkd->nd", shapes(2, at), nodes)[..., None]
        )[..., 0]
        at = at + np.c_[-step.sum(axis=1), step]
    return np.einsum("nk...,nk->n...", values[dofs], shapes(space.degree, at))
