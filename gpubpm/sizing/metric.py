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
from ..mesh.mesh import check_not_surface

MAX_ASPECT = 10_000  # ellipses are held in float32
# By dimension
_COUNTS = {2: (3, 4), 3: (6, 9)}
_FORMS = {
    2: "a 2 x 2 matrix, or its three entries xx, xy and yy",
    3: "a 3 x 3 matrix, or its six entries xx, xy, xz, yy, yz and zz",
}


def tensor_function(value: object, what: str) -> Callable[[Array], Array]:
    """From a function, or entries that are numbers, formulas or functions, to one from points to `tensors`."""
    if callable(value):
        return partial(_from_function, value, what)
    rows = list(value) if isinstance(value, list | tuple | np.ndarray) else []
    is_nested = len(rows) in (2, 3) and all(isinstance(row, list | tuple) or np.ndim(row) == 1 for row in rows)
    flat = [entry for row in rows for entry in row] if is_nested else rows
    if len(flat) not in (*_COUNTS[2], *_COUNTS[3]):
        raise InputError(f"{what} must be a function; {_FORMS[2]}; or in space {_FORMS[3]}")
    dimension = 2 if len(flat) in _COUNTS[2] else 3
    return partial(_from_parts, [as_function(entry, what, dimension) for entry in flat], what)


def _from_function(function: Function, what: str, points: Array) -> Array:
    return _entries(called(function, points), points, what)


def _from_parts(parts: list[Function], what: str, points: Array) -> Array:
    if len(parts) not in _COUNTS[points.shape[1]]:
        raise InputError(f"for this shape, {what} must be {_FORMS[points.shape[1]]}")
    return _symmetric(np.stack([values_at(part, points, what) for part in parts], axis=1), points, what)


def _entries(result: Any, points: Array, what: str) -> Array:
    count, dimension = points.shape
    try:
        if isinstance(result, np.ndarray) and result.shape in (
            (count, 3 * dimension - 3),
            (count, dimension, dimension),
        ):
            return _symmetric(result.reshape(count, -1).astype(float), points, what)
        flat = [entry for row in result for entry in row] if len(result) == dimension else list(result)
        columns = np.stack([np.broadcast_to(np.asarray(entry, float), count) for entry in flat], axis=1)
    except (TypeError, ValueError) as error:
        if isinstance(error, InputError):
            raise
        columns = np.zeros((count, 0))
    if columns.shape[1] not in _COUNTS[dimension]:
        raise InputError(f"{what} must give for each point {_FORMS[dimension]}")
    return _symmetric(columns, points, what)


def _symmetric(columns: Array, points: Array, what: str) -> Array:
    require(np.isfinite(columns).all(axis=1), columns, points, f"{what} must be finite")
    dimension = points.shape[1]
    if columns.shape[1] != dimension**2:
        return columns
    matrices = columns.reshape(-1, dimension, dimension)
    skews = np.abs(matrices - matrices.swapaxes(1, 2)).max(axis=(1, 2), initial=0)
    require(skews <= 1e-6 * np.abs(columns).max(axis=1), columns, points, f"{what} must be symmetric")
    return tensors.from_matrices(matrices)


def gives_tensors(function: Function, point: Array) -> bool:
    """Whether a function returns several numbers for each point."""
    result = called(function, np.tile(point, (5, 1)))
    return (
        len(result) in (2, 3, 6) if isinstance(result, list | tuple) else np.ndim(result) > 1 and np.size(result) != 5
    )


def require_definite(values: Array, points: Array, what: str) -> Array:
    entries = "(xx, xy, xz, yy, yz, zz)" if tensors.is_in_space(values) else "(xx, xy, yy)"
    require(tensors.is_definite(values), values, points, f"{what} {entries} must be positive definite")
    return values


class Metric:
    """A metric from a function of the coordinates, or from a matrix of numbers, formulas or functions.

    The matrix may be given by its entries (xx, xy, yy), or in space (xx, xy, xz, yy, yz, zz).
    """

    def __init__(self, tensor: TensorLike) -> None:
        self.at: Callable[[Array], Array] = partial(_definite, tensor_function(tensor, "the metric"))
        self.nodal: tuple[Mesh, Array] | None = None

    @classmethod
    def on_mesh(cls, mesh: Mesh, values: ArrayLike) -> "Metric":
        """Tensors at the nodes, (n, 2, 2) or (n, 3); in a solid, (n, 3, 3) or (n, 6).

        Their logarithms are interpolated, so that ellipses do not swell.
        """
        check_not_surface(mesh, "a metric")
        mesh = mesh.to_tetrahedra()
        nodal = require_definite(_entries(np.asarray(values), mesh.points, "the metric"), mesh.points, "the metric")
        return _metric_of(partial(_interpolated, mesh, tensors.log(nodal)), (mesh, nodal))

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

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """(n, 2, 2) or (n, 3, 3) tensors."""
        axes = [np.ravel(axis) for axis in (x, y, z) if axis is not None]
        return tensors.as_matrices(self.at(as_points(np.column_stack(axes), "the points", len(axes))))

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


def _interpolated(mesh: Mesh, logarithms: Array, points: Array) -> Array:
    if points.shape[1] != mesh.dimension:
        raise InputError(
            f"the metric is given on a mesh in {mesh.dimension} dimensions, and the shape has {points.shape[1]}"
        )
    cell, weights = mesh.locator.within(points)
    return tensors.exp(np.einsum("nk,nkd->nd", weights, logarithms[mesh.cells[cell]]))


def _changed(change: Callable[[Array], Array], at: Callable[[Array], Array], points: Array) -> Array:
    return change(at(points))


def _from_hessians(floor: float, p: float, hessians: Array) -> Array:
    return lp_scaled(tensors.apply(lambda values: np.maximum(np.abs(values), floor), hessians), p)


def _intersected(first: Metric, second: Metric, points: Array) -> Array:
    return tensors.intersect(first.at(points), second.at(points))


def _bounded(smallest: float, largest: float, aspect: float, values: Array) -> Array:
    return tensors.bounded(values, smallest, largest, aspect)


def lp_scaled(metrics: Array, p: float) -> Array:
    """det(M)^(-1 / (2 p + d)) M, which spreads the error evenly in the L^p norm."""
    if not p >= 1:
        raise InputError(f"p must be at least 1, not {p!r}")
    return metrics * tensors.determinant(metrics)[:, None] ** (-1 / (2 * p + 2 + tensors.is_in_space(metrics)))
