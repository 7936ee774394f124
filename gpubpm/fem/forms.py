"""Weak forms: what each cell or facet adds to the matrix and the load. assembly.py adds those up."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..arrays import Array, dot
from ..formula import finite_values_at, require
from ..hints import Function
from ..tensors import as_matrices
from .coefficients import Coefficient
from .space import Block, FacetBlock


class LocalMatrices(NamedTuple):
    matrices: Array  # (b, k, k), for k basis functions
    anchors: Array | None = None  # (b): whether each has a term in u itself, which fixes the level of u


class CellForm(Protocol):
    def __call__(self, block: Block) -> LocalMatrices: ...


def mass_matrices(weights: Array, basis: Array) -> Array:
    """(b, k, k), from (b, q) weights that hold the coefficient, and the (q, k) basis."""
    return np.tensordot(weights, basis[:, :, None] * basis[:, None, :], 1)


@dataclass(frozen=True)
class ReactionDiffusion:
    """a grad u . grad v + c u v"""

    diffusion: Coefficient
    reaction: Coefficient

    @property
    def has_constant_stiffness(self) -> bool:
        return self.diffusion.constant is not None and self.reaction.constant == 0

    def __call__(self, block: Block) -> LocalMatrices:
        matrices = _stiffness(block, self.diffusion(block))
        if self.reaction.constant == 0:
            return LocalMatrices(matrices)
        c = self.reaction(block)
        require(c >= 0, c, block.points, "the reaction coefficient must not be negative")
        return LocalMatrices(matrices + mass_matrices(c * block.weights, block.basis), c.max(axis=1) > 0)


def _stiffness(block: Block, a: Array) -> Array:
    """a: (b, q) numbers, (b, q, 3) tensors in the plane, or (b, q, 3, 3) in space."""
    weighted = a * block.weights.reshape(block.weights.shape + (1,) * (a.ndim - 2))
    if len(block.slopes) == 1:  # the gradients are constant
        weighted = weighted.sum(axis=1, keepdims=True)
    if a.ndim == 2:
        require(a > 0, a, block.points, "the diffusion coefficient must be positive")
        pulled_back = dot(block.inverse[:, :, :, None], block.inverse[:, :, None, :]) * weighted[..., None, None]
    else:
        tensors = weighted if a.ndim == 4 else as_matrices(weighted)
        pulled_back = block.inverse @ tensors @ block.inverse.swapaxes(2, 3)
    return np.tensordot(pulled_back, np.einsum("qia,qjb->qabij", block.slopes, block.slopes), 3)


def robin_matrices(facets: FacetBlock, transfer: Function) -> LocalMatrices:
    """alpha u v, on the boundary."""
    alpha = finite_values_at(transfer, facets.points, "the Robin coefficient")
    require(alpha >= 0, alpha, facets.points, "the Robin coefficient must not be negative")
    return LocalMatrices(mass_matrices(alpha * facets.weights, facets.basis), alpha.max(axis=1) > 0)
