"""Add up local matrices and loads into a sparse system, whatever their form."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from .forms import CellForm, LocalMatrices
from .space import Block, FacetBlock, Space

BATCH = 4_000_000  # entries gathered before they are summed into the matrix: about 64 MB


class System:
    """Of a scalar problem: one unknown for each point of the space."""

    def __init__(self, space: Space, leader: Array | None = None) -> None:
        """`leader`: the point that each is a periodic copy of, or itself."""
        count = len(space.points)
        self.space = space
        self.load = np.zeros(count)
        self.anchor = np.zeros(count, bool)  # where a term in u itself holds u in place
        self.turnover = np.zeros(count)  # the sum of the load's magnitudes, against which its balance is judged
        self._leader = leader
        self._matrix = sparse.csr_array((count, count))
        self._batch = list[tuple[Array, Array]]()

    def unknowns(self, dofs: Array) -> Array:
        """A periodic copy adds to its leader's rows."""
        return dofs if self._leader is None else self._leader[dofs]

    def add_form(self, form: CellForm, order: int) -> None:
        """`order`: the degree that the quadrature integrates exactly."""
        for block in self.space.blocks(order):
            self.add_matrices(block, form(block))

    def add_matrices(self, block: Block | FacetBlock, local: LocalMatrices) -> None:
        unknowns = self.unknowns(block.dofs)
        if local.anchors is not None:
            self.anchor[unknowns[local.anchors]] = True
        self._batch.append((unknowns.astype(np.int32), local.matrices))
        if sum(matrices.size for _, matrices in self._batch) > BATCH:
            self.matrix()

    def add_load(self, block: Block | FacetBlock, density: Array) -> None:
        """density: (b, q), at the block's quadrature points."""
        unknowns = self.unknowns(block.dofs)
        weighted = density * block.weights
        np.add.at(self.load, unknowns.ravel(), (weighted @ block.basis).ravel())
        np.add.at(self.turnover, unknowns[:, 0], np.abs(weighted).sum(axis=1))

    def matrix(self) -> sparse.sparray:
        if self._batch:
            rows = np.concatenate([np.repeat(dofs, dofs.shape[1], axis=1).ravel() for dofs, _ in self._batch])
            columns = np.concatenate([np.tile(dofs, dofs.shape[1]).ravel() for dofs, _ in self._batch])
            entries = np.concatenate([matrices.ravel() for _, matrices in self._batch])
            self._matrix = self._matrix + sparse.csr_array((entries, (rows, columns)), self._matrix.shape)
            self._batch = []
        return self._matrix
