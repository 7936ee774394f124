"""The matrix and the load, block by block."""

import numpy as np
from scipy import sparse

from ..arrays import Array, dot, norm
from ..formula import finite_values_at, require
from ..hints import Function
from ..tensors import as_matrices
from .coefficients import Coefficient
from .quadrature import simplex_rule
from .space import Block, Space, shapes, slopes

BATCH = 4_000_000  # entries gathered before they are summed into the matrix


class System:
    """`anchor` is positive at the degrees of freedom that a reaction or Robin term holds in place."""

    def __init__(self, space: Space, leader: Array | None = None) -> None:
        count = len(space.points)
        self._leader = leader
        self.space = space
        self.load = np.zeros(count)
        self.anchor = np.zeros(count, bool)
        self.turnover = np.zeros(count)
        self._matrix = sparse.csr_array((count, count))
        self._batch = list[tuple[Array, Array]]()

    def unknowns(self, dofs: Array) -> Array:
        """A periodic copy adds to its leader's row."""
        return dofs if self._leader is None else self._leader[dofs]

    def _add_matrices(self, dofs: Array, local: Array) -> None:
        self._batch.append((self.unknowns(dofs).astype(np.int32), local))
        if sum(local.size for _, local in self._batch) > BATCH:
            self.matrix()

    def matrix(self) -> sparse.sparray:
        if self._batch:
            rows = np.concatenate([np.repeat(dofs, dofs.shape[1], axis=1).ravel() for dofs, _ in self._batch])
            columns = np.concatenate([np.tile(dofs, dofs.shape[1]).ravel() for dofs, _ in self._batch])
            entries = np.concatenate([local.ravel() for _, local in self._batch])
            self._matrix = self._matrix + sparse.csr_array((entries, (rows, columns)), self._matrix.shape)
            self._batch = []
        return self._matrix

    def _add_load(self, dofs: Array, weighted: Array, basis: Array) -> None:
        dofs = self.unknowns(dofs)
        np.add.at(self.load, dofs.ravel(), (weighted @ basis).ravel())
        np.add.at(self.turnover, dofs[:, 0], np.abs(weighted).sum(axis=1))

    def add_cells(
        self, diffusion: Coefficient, reaction: Coefficient, source: Coefficient, order: int, load_order: int
    ) -> None:
        simple = diffusion.constant is not None and reaction.constant == 0 and not self.space.curved
        for block in self.space.blocks(2 * self.space.degree - 2 if simple else order):
            local = _stiffness(block, diffusion(block))
            if reaction.constant != 0:
                c = reaction(block)
                require(c >= 0, c, block.points, "the reaction coefficient must not be negative")
                local += _mass(c * block.weights, block.basis)
                self.anchor[self.unknowns(block.dofs[c.max(axis=1) > 0])] = True
            self._add_matrices(block.dofs, local)
        for block in self.space.blocks(load_order) if source.constant != 0 else ():
            self._add_load(block.dofs, source(block) * block.weights, block.basis)

    def add_facets(self, dofs: Array, flux: Function, transfer: Function | None, order: int) -> None:
        """a du/dn + transfer u = flux, on lines or triangles whose `dofs` are their nodes and then their midnodes."""
        (at, weights), degree = simplex_rule(self.space.dimension - 1, order), self.space.degree
        basis = shapes(degree, at)
        nodes = self.space.points[dofs]
        tangents = np.einsum("qka,nkd->anqd", slopes(degree, at), nodes - nodes[:, :1])
        points = basis @ nodes
        weights = weights * (norm(tangents[0]) if len(tangents) == 1 else norm(np.cross(*tangents)) / 2)
        self._add_load(dofs, finite_values_at(flux, points, "the boundary flux") * weights, basis)
        if transfer is not None:
            alpha = finite_values_at(transfer, points, "the Robin coefficient")
            require(alpha >= 0, alpha, points, "the Robin coefficient must not be negative")
            self._add_matrices(dofs, _mass(alpha * weights, basis))
            self.anchor[self.unknowns(dofs[alpha.max(axis=1) > 0])] = True


def _mass(weights: Array, basis: Array) -> Array:
    return np.tensordot(weights, basis[:, :, None] * basis[:, None, :], 1)


def _stiffness(block: Block, a: Array) -> Array:
    weighted = a * block.weights.reshape(block.weights.shape + (1,) * (a.ndim - 2))
    if len(block.slopes) == 1:  # the gradients are constant
        weighted = weighted.sum(axis=1, keepdims=True)
    if a.ndim == 2:
        require(a > 0, a, block.points, "the diffusion coefficient must be positive")
        pulled_back = dot(block.inverse[:, :, :, None], block.inverse[:, :, None, :]) * weighted[..., None, None]
    else:
        pulled_back = (
            block.inverse @ (weighted if a.ndim == 4 else as_matrices(weighted)) @ block.inverse.swapaxes(2, 3)
        )
    return np.tensordot(pulled_back, np.einsum("qia,qjb->qabij", block.slopes, block.slopes), 3)
