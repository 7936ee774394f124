"""Sizes at the nodes of an older mesh."""

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from ..formula import require
from ..geometry import Domain
from ..geometry.space.body import Body
from ..mesh import Mesh
from ..mesh.mesh import check_not_surface
from .sources import Size
from .target_size import TargetSize


class OnMesh(Size):
    """Sizes given at the nodes of an older mesh."""

    def __init__(self, mesh: Mesh, values: ArrayLike) -> None:
        check_not_surface(mesh, "a size at nodes")
        self.dimension = mesh.dimension
        self._mesh = mesh.to_tetrahedra()
        self._values = np.array(values, dtype=float)
        if self._values.shape != (len(mesh.points),):
            raise InputError(f"the mesh has {len(mesh.points)} nodes, but the sizes have shape {self._values.shape}")
        require(np.isfinite(self._values) & (self._values > 0), self._values, mesh.points, "the size must be positive")

    def bound_to(self, domain: Domain) -> TargetSize:
        if self.dimension == 3:
            raise InputError("sizes on a mesh of tetrahedra do not apply to a shape in the plane")
        return self._interpolated()

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        return self._interpolated() if self.dimension == 3 else super().bound_in_space(body, grade)

    def _interpolated(self) -> TargetSize:
        values = self._values
        cells = self._mesh.cells

        def at(points: Array) -> Array:
            cell, weights = self._mesh.locator.nearest(points)
            return (values[cells[cell]] * weights).sum(axis=1)

        steep = cells[values[cells].min(axis=1) < 0.9 * values[cells].max(axis=1)]
        return TargetSize(
            at, hints=self._mesh.points[np.unique(steep[np.arange(len(steep)), values[steep].argmin(axis=1)])]
        )
