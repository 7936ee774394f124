"""A node's imbalance: the stiffness row applied to a quadratic, less the load. See kernels/plane/balance.cuh."""

import numpy as np

from ...arrays import Array, cross, dot, norm
from ..constants import EVEN, FREE, LANES
from .corners import after, before, fans
from .rows import Arguments


def _fan(a: Arguments, v: Array) -> tuple[Array, Array, Array]:
    """(3, n, k): the nodes of the triangles at each bubble, itself first; their offsets in sizes; which are real."""
    corners, real = fans(a, v)
    nodes = a.cells.ravel()[np.array([corners, after(corners), before(corners)])]
    return nodes, (a.xy[nodes] - a.xy[v, None]) / a.size[v, None, None], real


def _shares(corners: Array) -> Array:
    """(3, ..., 3): a triangle's part in the imbalance at each of its nodes, for |d|^2, x^2 - y^2 and 2xy."""
    sides = np.roll(corners, -1, axis=0) - corners
    doubled = cross(sides[0], sides[1])
    x, y = np.moveaxis(sides, -1, 0)
    cotangents = -dot(np.roll(sides, 1, axis=0), np.roll(sides, -1, axis=0)) / np.maximum(doubled, 0.1)
    fluxes = np.stack([x * x + y * y, x * x - y * y, 2 * x * y], axis=-1) * cotangents[..., None] / 4
    return fluxes + np.roll(fluxes, 1, axis=0) - doubled[..., None] * (1 / 3, 0, 0)


def measure_imbalances(v: Array, a: Arguments) -> None:
    v = v[norm(a.velocity[v]) >= a.rest]
    nodes, corners, real = _fan(a, v)
    even = (np.abs(a.size[nodes[1]] - a.size[v, None]) <= EVEN * a.size[v, None]).all(axis=1)
    counted = even & (a.classification[v] == FREE) & (real.sum(axis=1) <= LANES)
    a.imbalance[v] = (_shares(corners)[0] * (real & counted[:, None])[..., None]).sum(axis=1)


def imbalance_gradient(a: Arguments, v: Array) -> Array:
    """Of half the sum of the squared imbalances, by differences, where the kernel has a formula."""
    gradient = np.zeros((len(v), 2))
    rows = np.flatnonzero(a.imbalance[v].any(axis=1))
    nodes, corners, real = _fan(a, v[rows])
    weights = a.imbalance[nodes] * real[..., None]
    step = 1e-6
    for axis in range(2):
        nudged = corners.copy()
        nudged[0, ..., axis] += step
        gradient[rows, axis] = (weights * (_shares(nudged) - _shares(corners))).sum(axis=(0, 2, 3)) / step
    return gradient
