"""Metric fields: a tensor M at each point, in which every edge e should have e' M e = 1."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import tensors
from ..arrays import Array, as_points
from ..errors import InputError, positive
from ..formula import as_function, called, require, values_at
from ..hints import Function, TensorLike
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane

MAX_ASPECT = 10_000  # ellipses are held in float32


def tensor_function(value: object, what: str) -> Callable[[Array], Array]:
    """From a function of x and y, or entries that are numbers, formulas or functions, to (n, 2) -> (n, 3)."""
    if callable(value):
        return partial(_from_function, value, what)
    rows = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    flat = (
        [entry for row in rows for entry in row] if len(rows) == 2 and all(np.ndim(row) == 1 for row in rows) else rows
    )
    if len(flat) not in (3, 4):
        raise InputError(f"{what} must be a function, a 2 x 2 matrix, or its three entries xx, xy and yy")
    return partial(_from_parts, [as_function(entry, what) for entry in flat], what)


def _from_function(function: Function, what: str, points: Array) -> Array:
    return _entries(called(function, points), points, what)


def _from_parts(parts: list[Function], what: str, points: Array) -> Array:
    return _symmetric(np.stack([values_at(part, points, what) for part in parts], axis=1), points, what)


def _entries(result: Any, points: Array, what: str) -> Array:
    count = len(points)
    try:
        if isinstance(result, np.ndarray) and result.shape in ((count, 3), (count, 2, 2)):
            return _symmetric(result.reshape(count, -1).astype(float), points, what)
        flat = [entry for row in result for entry in row] if len(result) == 2 else list(result)
        columns = np.stack([np.broadcast_to(np.asarray(entry, float), count) for entry in flat], axis=1)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        columns = np.zeros((count, 0))
    if columns.shape[1] not in (3, 4):
        raise InputError(f"{what} must give a 2 x 2 matrix for each point, or its three entries xx, xy and yy")
    return _symmetric(columns, points, what)


def _symmetric(columns: Array, points: Array, what: str) -> Array:
    require(np.isfinite(columns).all(axis=1), columns, points, f"{what} must be finite")
    if columns.shape[1] == 3:
        return columns
    require(
        np.abs(columns[:, 1] - columns[:, 2]) <= 1e-6 * np.abs(columns).max(axis=1),
        columns,
        points,
        f"{what} must be symmetric",
    )
    return tensors.from_matrices(columns.reshape(-1, 2, 2))


def gives_tensors(function: Function, point: Array) -> bool:
    """Whether a function returns several numbers for each point."""
    result = called(function, np.tile(point, (5, 1)))
    return len(result) in (2, 3) if isinstance(result, list | tuple) else np.ndim(result) > 1 and np.size(result) != 5


def require_definite(values: Array, points: Array, what: str) -> Array:
    require(
        (values[:, 0] > 0) & (tensors.determinant(values) > 0),
        values,
        points,
        f"{what} (xx, xy, yy) must be positive definite",
    )
    return values


class Metric:
    """A metric from a function of x and y, or a 2 x 2 matrix or (xx, xy, yy) of numbers, formulas or functions."""

    def __init__(self, tensor: TensorLike) -> None:
        self.at: Callable[[Array], Array] = partial(_definite, tensor_function(tensor, "the metric"))
        self.nodal: tuple[Mesh, Array] | None = None

    @classmethod
    def on_mesh(cls, mesh: Mesh, values: ArrayLike) -> "Metric":
        """Tensors at the nodes, (n, 2, 2) or (n, 3).

        Their logarithms are interpolated, so that ellipses do not swell.
        """
        check_in_plane(mesh, "a metric")
        nodal = require_definite(_entries(np.asarray(values), mesh.points, "the metric"), mesh.points, "the metric")
        return _metric_of(partial(_interpolated, mesh, nodal), (mesh, nodal))

    @classmethod
    def from_hessian(
        cls, hessian: TensorLike, *, largest: float, smallest: float = 0.0, aspect: float = 1000, p: float = np.inf
    ) -> "Metric":
        """|H|, scaled for the L^p norm of the interpolation error.

        The bounds take care of a zero or singular Hessian.
        """
        given = tensor_function(hessian, "the Hessian")
        scaled = partial(_changed, partial(_from_hessians, positive(largest, "largest") ** -2, p), given)
        return _metric_of(scaled).bounded(smallest=smallest, largest=largest, aspect=aspect)

    def __call__(self, x: ArrayLike, y: ArrayLike) -> Array:
        """(n, 2, 2) tensors."""
        return tensors.as_matrices(self.at(as_points(np.c_[np.ravel(x), np.ravel(y)], "the points")))

    def _mapped(self, change: Callable[[Array], Array]) -> "Metric":
        return _metric_of(partial(_changed, change, self.at), self.nodal and (self.nodal[0], change(self.nodal[1])))

    def intersect(self, other: "Metric") -> "Metric":
        """The coarsest metric that is at least as fine as both, in every direction."""
        return _metric_of(partial(_intersected, self, other))

    def bounded(self, *, smallest: float = 0.0, largest: float = np.inf, aspect: float = MAX_ASPECT) -> "Metric":
        """Bound the sizes in every direction, and their ratio."""
        if not (0 <= smallest <= largest and largest > 0 and aspect >= 1):
            raise InputError(
                f"bounds need 0 <= smallest <= largest and aspect >= 1, not {smallest}, {largest} and {aspect}"
            )
        return self._mapped(partial(_bounded, smallest, largest, aspect))


def _metric_of(at: Callable[[Array], Array], nodal: tuple[Mesh, Array] | None = None) -> Metric:
    metric = Metric.__new__(Metric)
    metric.at = at
    metric.nodal = nodal
    return metric


# A metric is made of partial applications of these, since closures do not pickle.


def _definite(at: Callable[[Array], Array], points: Array) -> Array:
    return require_definite(at(points), points, "the metric")


def _interpolated(mesh: Mesh, nodal: Array, points: Array) -> Array:
    cell, weights = mesh.locator.nearest(points)
    return tensors.exp(np.einsum("nk,nkd->nd", weights, tensors.log(nodal)[mesh.cells[cell]]))


def _changed(change: Callable[[Array], Array], at: Callable[[Array], Array], points: Array) -> Array:
    return change(at(points))


def _from_hessians(floor: float, p: float, hessians: Array) -> Array:
    return lp_scaled(tensors.apply(lambda values: np.maximum(np.abs(values), floor), hessians), p)


def _intersected(first: Metric, second: Metric, points: Array) -> Array:
    return tensors.intersect(first.at(points), second.at(points))


def _bounded(smallest: float, largest: float, aspect: float, values: Array) -> Array:
    return tensors.bounded(values, smallest, largest, aspect)


def lp_scaled(metrics: Array, p: float) -> Array:
    """det(M)^(-1 / (2 p + 2)) M, which spreads the error evenly in the L^p norm."""
    if not p >= 1:
        raise InputError(f"p must be at least 1, not {p!r}")
    return metrics * tensors.determinant(metrics)[:, None] ** (-1 / (2 * p + 2))
