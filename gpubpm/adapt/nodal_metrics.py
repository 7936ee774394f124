"""Metrics at a mesh's nodes, from the Hessians of a function."""

import numpy as np

from .. import tensors
from ..arrays import Array
from ..formula import finite_values_at
from ..geometry.space.tetrahedra import EDGES
from ..hints import Function
from ..mesh import Mesh
from ..sizing import Metric
from ..sizing.metric import lp_scaled
from .hessians import _family, best_z, hessians_in_space, largest_determinant, local_hessians

FLOOR = 1e-3  # eigenvalues of |H| are raised to this share of its mean magnitude, which covers flat and singular spots
# Of averaging over neighbours
PASSES = 2
Z_PASSES = 6
MAX_Z = 6.0  # a stretch of e^6 = 400 from M_V


def metric_in_space(mesh: Mesh, function: Function, p: float) -> Metric:
    """The mean of |H| over the cells round each node. It has no hole where a front's curvature changes its sign."""
    corners = mesh.points[mesh.cells]
    at_corners = finite_values_at(function, mesh.points, "u")[mesh.cells]
    at_middles = finite_values_at(function, corners[:, EDGES].mean(axis=2), "u")
    hessians = floored(
        hessians_in_space(corners, at_corners, at_middles), mesh, float(np.abs(at_corners).max()), signed=False
    )
    return Metric.on_mesh(mesh, lp_scaled(_node_means(mesh, hessians), p))


def metric_in_plane(mesh: Mesh, function: Function, family: str, p: float) -> Metric:
    corners = mesh.points[mesh.cells]
    at_corners = finite_values_at(function, mesh.points, "u")[mesh.cells]
    hessians = local_hessians(
        corners, at_corners, finite_values_at(function, (corners + corners[:, [1, 2, 0]]) / 2, "u")
    )
    hessians = floored(hessians, mesh, float(np.abs(at_corners).max()))
    z = np.zeros((len(mesh.points), 1))
    if family == "optimal":  # each triangle's own z carries its accidents of shape
        z = averaged(mesh, _node_means(mesh, np.clip(best_z(hessians, corners), -MAX_Z, MAX_Z)[:, None]), Z_PASSES)
    chosen = hessians[largest_determinant(_family(hessians, 0.0), mesh.cells, len(mesh.points))]
    return Metric.on_mesh(mesh, lp_scaled(averaged(mesh, _family(chosen, z[:, 0]), PASSES), p))


def _node_means(mesh: Mesh, on_cells: Array) -> Array:
    nodes = mesh.cells.ravel()
    return (
        np.stack([np.bincount(nodes, np.repeat(column, mesh.cells.shape[1])) for column in on_cells.T], axis=1)
        / np.bincount(nodes)[:, None]
    )


def averaged(mesh: Mesh, nodal: Array, passes: int) -> Array:
    """A mean over neighbours.

    Of metrics, it shortens the long axis where the axes turn, which edges could not follow.
    """
    for _ in range(passes):
        nodal = _node_means(mesh, nodal[mesh.cells].mean(axis=1))
    return nodal


def floored(hessians: Array, mesh: Mesh, magnitude: float, signed: bool = True) -> Array:
    """Move eigenvalues away from zero, and scale the largest to order 1. They keep their signs if `signed`."""
    largest = np.maximum(tensors.largest_eigenvalue(hessians), tensors.largest_eigenvalue(-hessians))
    noise = 1e-7 * magnitude / np.ptp(mesh.points, axis=0).max() ** 2
    unit = max(float(np.median(largest)), noise, 1e-6 * float(largest.mean())) or 1.0
    floor = np.maximum(max(FLOOR * unit, noise), 1e-7 * largest)
    floor = floor[:, None] if mesh.is_solid else floor

    def raised(values: Array) -> Array:
        return np.where(np.abs(values) < floor, floor, values if signed else np.abs(values)) / unit

    return tensors.apply(raised, hessians)
