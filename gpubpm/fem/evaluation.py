"""The values of a finite element function at any points."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_points
from ..errors import InputError, place
from ..mesh import Mesh
from .space import Space, shapes, slopes

BULGE = 0.25  # how far outside a cell, in its heights, a point may lie if the boundary is curved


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
    dofs = space.dofs[cell]
    for _ in range(6 if space.curved else 0):  # invert the cell's map
        nodes = space.points[dofs] - points[:, None]
        step = np.linalg.solve(
            nodes.swapaxes(1, 2) @ slopes(2, at), -np.einsum("nk,nkd->nd", shapes(2, at), nodes)[..., None]
        )[..., 0]
        at = at + np.c_[-step.sum(axis=1), step]
    found = np.einsum("nk...,nk->n...", values[dofs], shapes(space.degree, at))
    return found.reshape(axes[0].shape + values.shape[1:])
