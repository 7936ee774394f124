"""Coefficients given as a number, a formula, a function, a tensor of those, or by region."""

import numbers
from collections.abc import Callable, Mapping

import numpy as np

from ..arrays import Array
from ..errors import InputError, listing
from ..formula import as_function, finite_values_at
from ..hints import DiffusionLike
from ..mesh import Mesh
from ..sizing import tensors
from ..sizing.metric import gives_tensors, require_definite, tensor_function
from .space import Block


class Coefficient:
    """Call it on a block for (b, q) values, or (b, q, 3) if it is a tensor."""

    def __init__(self, given: DiffusionLike, mesh: Mesh, what: str, may_be_tensor: bool = False) -> None:
        self.what, self.region_of, self.by_region = what, mesh.labels.region_of, isinstance(given, Mapping)
        self.dimension = mesh.dimension
        self.constant = float(given) if isinstance(given, numbers.Real) else None
        if isinstance(given, Mapping) and set(given) != set(mesh.labels.region_names):
            raise InputError(
                f"{what} is given for {listing(given)}, but the regions are {listing(mesh.labels.region_names)}"
            )
        values = [given[name] for name in mesh.labels.region_names] if isinstance(given, Mapping) else [given]
        inside = mesh.points[mesh.cells[0]].mean(axis=0)
        kinds = [
            may_be_tensor and (isinstance(v, list | tuple | np.ndarray) or (callable(v) and gives_tensors(v, inside)))
            for v in values
        ]
        self.tensor = any(kinds)
        self.parts = [self._part(value, is_tensor) for value, is_tensor in zip(values, kinds, strict=True)]

    def _part(self, value: object, is_tensor: bool) -> Callable[[Array], Array]:
        if is_tensor:
            at = tensor_function(value, self.what)
            return lambda points: require_definite(at(points), points, self.what)
        function = as_function(value, self.what, self.dimension)
        if self.tensor:
            return lambda points: require_definite(
                finite_values_at(function, points, self.what)[:, None] * tensors.IDENTITY, points, self.what
            )
        return lambda points: finite_values_at(function, points, self.what)

    def __call__(self, block: Block) -> Array:
        if self.constant is not None and np.isfinite(self.constant):
            return np.full(block.weights.shape, self.constant)
        shape = (block.weights.shape[1], 3) if self.tensor else block.weights.shape[1:]
        if not self.by_region:
            return self.parts[0](block.points.reshape(-1, self.dimension)).reshape(-1, *shape)
        values, region = np.empty((len(block.dofs), *shape)), self.region_of[block.cells]
        for k in np.unique(region):
            values[region == k] = self.parts[k](block.points[region == k].reshape(-1, self.dimension)).reshape(
                -1, *shape
            )
        return values
