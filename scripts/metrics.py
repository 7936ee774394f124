"""Metrics in space: the cases of the Unstructured Grid Adaptation Working Group, and functions with fronts."""

from collections.abc import Callable
from typing import Any

import numpy as np

import gpubpm

THINNEST = 0.001
Tensors = Callable[[Any], Any]  # (n, 3) points: (n, 3, 3)


def _with_axes(axes: Any, sizes: Any) -> Any:
    """axes: (n, 3, 3), a row for each."""
    return np.einsum("nki,nk,nkj->nij", axes, sizes**-2.0, axes)


def _across(distances: Any) -> Any:
    return THINNEST + 2 * (0.1 - THINNEST) * np.abs(distances)


def linear(points: Any) -> Any:
    sizes = np.full(points.shape, 0.1)
    sizes[:, 2] = _across(points[:, 2] - 0.5)
    return _with_axes(np.broadcast_to(np.eye(3), (len(points), 3, 3)), sizes)


def polar_2(points: Any) -> Any:
    r = np.hypot(points[:, 0], points[:, 1])
    radial = points * (1, 1, 0) / r[:, None]
    upright = np.broadcast_to([0.0, 0, 1], points.shape)
    nearness = np.maximum(10 * (0.6 - r), 0)
    sizes = np.c_[_across(r - 0.5), nearness / 40 + 0.1 * (1 - nearness), np.full(len(r), 0.1)]
    return _with_axes(np.stack([radial, np.cross(upright, radial), upright], axis=1), sizes)


def oblique_layer(centre: Any, size: float, aspect: float = 100) -> Tensors:
    normal = np.array([2.0, 3, 6]) / 7

    def at(points: Any) -> Any:
        across = np.minimum(size / aspect + 0.3 * np.abs((points - centre) @ normal), size)
        return np.eye(3) / size**2 + (across**-2 - size**-2)[:, None, None] * np.outer(normal, normal)

    return at


def cube() -> gpubpm.Solid:
    return gpubpm.Box((0, 0, 0), (1, 1, 1))


def cube_without_cylinder() -> gpubpm.Solid:
    return cube() - gpubpm.Cylinder((0, 0, -1), (0, 0, 2), 0.5)


def of_axes(metric: Tensors) -> Callable[..., Any]:
    """As `generate` takes it."""
    return lambda x, y, z: metric(np.c_[x, y, z])


CASES = {"linear": (cube, linear), "polar-2": (cube_without_cylinder, polar_2)}
FRONTS = {
    "a spherical front": lambda x, y, z: np.tanh(25 * (np.sqrt(x * x + y * y + z * z) - 0.8)),
    "two fronts that cross": lambda x, y, z: np.tanh(40 * (x + 0.4 * y - 0.7)) + np.tanh(40 * (z - 0.3 * x - 0.4)),
    "a wavy layer": lambda x, y, z: np.tanh(30 * (z - 0.5 - 0.1 * np.sin(5 * x) * np.cos(3 * y))),
}


def interpolation_error(points: Any, cells: Any, u: Callable[..., Any]) -> float:
    """The greatest, over a lattice of 35 points in each cell."""
    lattice = np.argwhere(np.ones((5,) * 4))
    nodal = u(*points.T)[cells]
    corners = points[cells]
    weights = lattice[lattice.sum(axis=1) == 4] / 4
    return max(float(np.abs(u(*(each @ corners).T) - nodal @ each).max()) for each in weights)
