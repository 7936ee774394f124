"""The metrics of Agouzal, Lipnikov and Vassilevski for the least P1 interpolation error."""

import numpy as np
from numpy.typing import ArrayLike

from .. import tensors
from ..arrays import Array, cross
from ..geometry.space.tetrahedra import EDGES


def local_hessians(corners: Array, at_corners: Array, at_middles: Array) -> Array:
    """(m, 3): the Hessian of each triangle's quadratic interpolant. Middle k lies between corners k and k + 1."""
    sides = corners[:, [1, 2, 0]] - corners
    bends = 4 * (at_corners + at_corners[:, [1, 2, 0]] - 2 * at_middles)  # e' H e
    a, b = sides[:, [1, 2, 0]], sides[:, [2, 0, 1]]  # normal to these are the gradients of side k's two hat functions
    products = np.stack(
        [a[..., 1] * b[..., 1], -(a[..., 0] * b[..., 1] + a[..., 1] * b[..., 0]) / 2, a[..., 0] * b[..., 0]], axis=-1
    )
    return -np.einsum("mk,mkd->md", bends, products) / cross(sides[:, 0], sides[:, 1])[:, None] ** 2


def hessians_in_space(corners: Array, at_corners: Array, at_middles: Array) -> Array:
    """(m, 6): the same for tetrahedra, with the middles of their `EDGES`."""
    bends = 4 * (at_corners[:, EDGES].sum(axis=2) - 2 * at_middles)  # e' H e
    gradients = np.linalg.inv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2)
    gradients = np.concatenate([-gradients.sum(axis=1, keepdims=True), gradients], axis=1)  # of the hat functions
    return -tensors.from_matrices(
        (gradients[:, EDGES[:, 0]] * bends[..., None]).swapaxes(1, 2) @ gradients[:, EDGES[:, 1]]
    )


def _family(hessians: Array, z: ArrayLike) -> Array:
    """cosh z V'V + sinh z V'RV where the Hessian is indefinite; elsewhere |H| is the only member."""
    first, second, angle = tensors.eigen(hessians)
    z = np.where(first * second < 0, z, 0)
    coupling = np.sinh(z) * np.sqrt(np.abs(first * second))
    turned = np.stack([-np.sin(2 * angle), np.cos(2 * angle), np.sin(2 * angle)], axis=-1)
    return np.cosh(z)[..., None] * tensors.compose(np.abs(first), np.abs(second), angle) + coupling[..., None] * turned


def best_z(hessians: Array, corners: Array) -> Array:
    """The member of the family in which a triangle's squared sides have the least sum.

    It is the paper's z = ln((mu - lambda) / (mu + lambda)) / 2.
    """
    first, second, angle = (values[..., None] for values in tensors.eigen(hessians))
    x, y = np.moveaxis(corners[..., [1, 2, 0], :] - corners, -1, 0)
    u, v = (
        np.sqrt(np.abs(first)) * (x * np.cos(angle) + y * np.sin(angle)),
        np.sqrt(np.abs(second)) * (y * np.cos(angle) - x * np.sin(angle)),
    )
    return np.log((((u - v) ** 2).sum(axis=-1) + 1e-300) / (((u + v) ** 2).sum(axis=-1) + 1e-300)) / 2


def metric_family(hessian: ArrayLike, z: ArrayLike = 0.0) -> Array:
    """The metric of parameter z for (..., 2, 2) Hessians. z = 0 gives M_V = |H|; all have one determinant."""
    return tensors.as_matrices(_family(tensors.from_matrices(np.asarray(hessian, float)), z))


def optimal_metric(hessian: ArrayLike, triangle: ArrayLike) -> Array:
    """M_O: the member of the family that suits a triangle, given as (..., 3, 2) corners, best."""
    return metric_family(
        hessian, best_z(tensors.from_matrices(np.asarray(hessian, float)), np.asarray(triangle, float))
    )


def largest_determinant(metrics: Array, cells: Array, node_count: int) -> Array:
    """For each node, the triangle around it whose metric has the largest determinant."""
    order = np.argsort(tensors.determinant(metrics), kind="stable")
    rank = np.zeros(node_count, int)
    np.maximum.at(rank, cells[order], np.arange(len(cells))[:, None])
    return order[rank]
