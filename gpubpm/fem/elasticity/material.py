"""Isotropic materials: their stiffness in a cell, and the stress of a strain."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError, one_of
from ...formula import require
from ...hints import CoefficientLike
from ...mesh import Mesh
from ..coefficients import Coefficient
from ..space import Block

PLANES = ("stress", "strain")


class Lame(NamedTuple):
    """Lamé's parameters at some points. In plane stress, `first` is the one that acts within the plane."""

    first: Array
    shear: Array

    def stresses(self, gradients: Array) -> Array:
        """(..., d, d), from the gradients of the displacement's components."""
        dilation = self.first * np.trace(gradients, axis1=-2, axis2=-1)
        distortion = self.shear[..., None, None] * (gradients + gradients.swapaxes(-1, -2))
        return distortion + dilation[..., None, None] * np.eye(gradients.shape[-1])

    def work(self, stresses: Array) -> Array:
        """Of a stress on its own strain."""
        trace = np.trace(stresses, axis1=-2, axis2=-1)
        share = self.first / (stresses.shape[-1] * self.first + 2 * self.shear)
        return ((stresses**2).sum(axis=(-1, -2)) - share * trace**2) / (2 * self.shear)


def von_mises_of(stresses: Array) -> Array:
    """Of (..., d, d) stresses. In the plane, those across it count as zero."""
    squares = 1.5 * (stresses**2).sum(axis=(-1, -2)) - 0.5 * np.trace(stresses, axis1=-2, axis2=-1) ** 2
    return np.sqrt(np.maximum(squares, 0))


class Material:
    def __init__(self, mesh: Mesh, young: CoefficientLike, poisson: CoefficientLike, plane: str | None) -> None:
        one_of(plane, "plane", (None, *PLANES))
        if mesh.is_solid and plane is not None:
            raise InputError("plane stress and plane strain apply only to a mesh in the plane")
        self.plane = None if mesh.is_solid else plane or "stress"
        self.young = Coefficient(young, mesh, "Young's modulus")
        self.poisson = Coefficient(poisson, mesh, "Poisson's ratio")
        pairs = [(self.young.given_in(k), self.poisson.given_in(k)) for k in range(len(mesh.labels.region_names))]
        self.kinds = np.array([pairs.index(pair) for pair in pairs])  # for each region, the first of its material

    def quadrature(self, degree: int) -> int:
        """The order for the stiffness. Curved cells get that of straight ones, as in other stress solvers."""
        is_plain = self.young.is_piecewise_constant and self.poisson.is_piecewise_constant
        return 2 * degree - 2 if is_plain else 2 * degree

    def at(self, points: Array, region: int) -> Lame:
        return self._lame(self.young.at(points, region), self.poisson.at(points, region), points)

    def in_cells(self, block: Block) -> Lame:
        return self._lame(self.young(block), self.poisson(block), block.points)

    def _lame(self, young: Array, poisson: Array, points: Array) -> Lame:
        require(young > 0, young, points, "Young's modulus must be positive")
        require((poisson > -1) & (poisson < 0.5), poisson, points, "Poisson's ratio must be over -1 and under 0.5")
        across = 1 - poisson if self.plane == "stress" else 1 - 2 * poisson
        return Lame(young * poisson / ((1 + poisson) * across), young / (2 + 2 * poisson))

    def stiffness(self, block: Block) -> Array:
        """(b, k, d, k, d): between the components at each two of a cell's k points."""
        first, shear = self.in_cells(block)
        count, samples = block.weights.shape
        gradients = block.slopes @ block.inverse
        points, dimension = gradients.shape[-2:]
        flat = np.broadcast_to(gradients, (count, samples, points, dimension)).reshape(count, samples, -1)

        def products(coefficient: Array) -> Array:
            weighted = flat * (coefficient * block.weights)[..., None]
            return (weighted.swapaxes(1, 2) @ flat).reshape(count, points, dimension, points, dimension)

        sheared = products(shear)
        matrices = products(first)
        matrices += sheared.swapaxes(2, 4)
        laplacian = np.einsum("biaja->bij", sheared)
        for axis in range(dimension):
            matrices[:, :, axis, :, axis] += laplacian
        return matrices

    def across_plane(self, stresses: Array, lame: Lame) -> Array:
        """The normal stress that keeps plane strain flat; 0 otherwise."""
        poisson = lame.first / (2 * (lame.first + lame.shear))
        return (self.plane == "strain") * poisson * np.trace(stresses, axis1=-2, axis2=-1)
