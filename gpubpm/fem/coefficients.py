"""Coefficients given as a number, a formula, a function, a tensor of those, or by region."""

import numbers
from collections.abc import Callable, Mapping

import numpy as np

from .. import tensors
from ..arrays import Array
from ..errors import InputError, listing
from ..formula import as_function, finite_values_at, require
from ..geometry.legend import by_pattern
from ..hints import DiffusionLike
from ..mesh import Mesh
from ..sizing.metric import gives_tensors, require_definite, tensor_function
from .space import Block


class Coefficient:
    """Call it on a block for (b, q) values, or if it is a tensor (b, q, 3) in the plane and (b, q, 3, 3) in space."""

    def __init__(self, given: DiffusionLike, mesh: Mesh, what: str, may_be_tensor: bool = False) -> None:
        self.what = what
        self.region_of = mesh.labels.region_of
        self.by_region = isinstance(given, Mapping)
        self.dimension = mesh.dimension
        self.constant = float(given) if isinstance(given, numbers.Real) else None
        values = _by_region(given, mesh.labels.region_names, what) if isinstance(given, Mapping) else [given]
        self._given = values
        self.is_piecewise_constant = all(isinstance(value, numbers.Real) for value in values)
        inside = mesh.points[mesh.cells[0]].mean(axis=0)
        kinds = [
            may_be_tensor and (isinstance(v, list | tuple | np.ndarray) or (callable(v) and gives_tensors(v, inside)))
            for v in values
        ]
        self.tensor = any(kinds)
        self.parts = [self._part(value, is_tensor) for value, is_tensor in zip(values, kinds, strict=True)]

    def _part(self, value: object, is_tensor: bool) -> Callable[[Array], Array]:
        if self.tensor and self.dimension == 3:
            return _tensor_in_space(value if is_tensor else [[value, 0, 0], [0, value, 0], [0, 0, value]], self.what)
        if is_tensor:
            at = tensor_function(value, self.what)
            return lambda points: require_definite(at(points), points, self.what)
        function = as_function(value, self.what, self.dimension)
        if self.tensor:
            return lambda points: require_definite(
                finite_values_at(function, points, self.what)[:, None] * tensors.IDENTITY, points, self.what
            )
        return lambda points: finite_values_at(function, points, self.what)

    def given_in(self, region: int) -> object:
        return self._given[region if self.by_region else 0]

    def at(self, points: Array, region: int) -> Array:
        """At (n, d) points of one region."""
        return self.parts[region if self.by_region else 0](points)

    def __call__(self, block: Block) -> Array:
        if self.constant is not None and np.isfinite(self.constant):
            return np.full(block.weights.shape, self.constant)
        shape = block.weights.shape[1:] + (3,) * (self.dimension - 1) * self.tensor
        if not self.by_region:
            return self.parts[0](block.points.reshape(-1, self.dimension)).reshape(-1, *shape)
        values = np.empty((len(block.dofs), *shape))
        region = self.region_of[block.cells]
        for k in np.unique(region):
            values[region == k] = self.parts[k](block.points[region == k].reshape(-1, self.dimension)).reshape(
                -1, *shape
            )
        return values


def _by_region(given: Mapping[str, object], regions: tuple[str, ...], what: str) -> list[object]:
    values, unused = by_pattern(given, regions)
    if unused or len(values) < len(regions):
        raise InputError(f"{what} is given for {listing(given)}, but the regions are {listing(regions)}")
    return [values[name] for name in regions]


def _tensor_in_space(given: object, what: str) -> Callable[[Array], Array]:
    entries = np.array(given, object)
    if entries.shape != (3, 3):
        raise InputError(f"in a solid, a tensor for {what} is 3 x 3 numbers, formulas or functions")
    functions = [as_function(entry, what, 3) for entry in entries.flat]

    def at(points: Array) -> Array:
        values = np.stack([finite_values_at(function, points, what) for function in functions], axis=1).reshape(
            -1, 3, 3
        )
        is_sound = np.isclose(values, values.swapaxes(1, 2), atol=0).all(axis=(1, 2)) & (
            np.linalg.eigvalsh(values)[:, 0] > 0
        )
        require(is_sound, values.reshape(-1, 9), points, f"{what} must be symmetric and positive definite")
        return values

    return at
