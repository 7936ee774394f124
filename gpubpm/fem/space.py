"""Lagrange elements. Degrees of freedom are the mesh's nodes, then, for P2, the middles of its edges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..mesh import Mesh
from .quadrature import triangle_rule

BLOCK = 100_000  # quadrature points at a time
_SLOPES = np.array([[-1.0, -1.0], [1.0, 0.0], [0.0, 1.0]])  # of the barycentric coordinates, on the reference triangle
NODES = np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [1, 1, 0], [0, 1, 1], [1, 0, 1]]) / 2


def shapes(degree: int, at: Array) -> Array:
    """(q, k): the basis at barycentric points."""
    return at if degree == 1 else np.c_[at * (2 * at - 1), 4 * at * at[:, [1, 2, 0]]]


def slopes(degree: int, at: Array) -> Array:
    """(q, k, 2): the basis's reference gradients. For P1, q is 1."""
    if degree == 1:
        return _SLOPES[None]
    at = at[:, :, None]
    return np.concatenate([(4 * at - 1) * _SLOPES, 4 * (at * _SLOPES[[1, 2, 0]] + at[:, [1, 2, 0]] * _SLOPES)], axis=1)


@dataclass(frozen=True)
class Block:
    """Some cells, at some reference points. An axis of length 1 stands for a value that all those points share."""

    cells: slice
    dofs: Array  # (b, k)
    points: Array  # (b, q, 2)
    weights: Array  # (b, q)
    inverse: Array  # (b, q or 1, 2, 2): the gradient of each reference coordinate
    basis: Array  # (q, k)
    slopes: Array  # (q or 1, k, 2)

    def values(self, nodal: Array) -> Array:
        return nodal[self.dofs] @ self.basis.T

    def gradients(self, nodal: Array) -> Array:
        return self.to_world(np.tensordot(nodal[self.dofs], self.slopes, (1, 1)))

    def to_world(self, reference: Array) -> Array:
        return reference[..., :1] * self.inverse[:, :, 0] + reference[..., 1:] * self.inverse[:, :, 1]


@dataclass(frozen=True)
class Space:
    degree: int
    points: Array  # (d, 2)
    dofs: Array  # (m, 3) or (m, 6)
    curved: bool = False  # cells are mapped by all six points

    @classmethod
    def on(cls, mesh: Mesh, degree: int, curved: bool = False) -> "Space":
        if degree == 1:
            return cls(1, mesh.points, mesh.cells)
        curved = curved and len(mesh._curved) > 0
        middles = mesh._midnodes if curved else mesh.points[mesh._edges.nodes].mean(axis=1)
        return cls(2, np.r_[mesh.points, middles], np.c_[mesh.cells, len(mesh.points) + mesh._edges.of_cell], curved)

    def part(self, cells: Array) -> tuple["Space", Array]:
        """The space on some cells, and which of this one's degrees of freedom it has."""
        used, dofs = np.unique(self.dofs[cells], return_inverse=True)
        return Space(self.degree, self.points[used], dofs.reshape(len(cells), -1), self.curved), used

    def blocks(self, order: int) -> Iterator[Block]:
        return self.blocks_at(*triangle_rule(order))

    def blocks_at(self, at: Array, weights: Array) -> Iterator[Block]:
        mapping, step = 2 if self.curved else 1, max(BLOCK // len(at), 1)
        for start in range(0, len(self.dofs), step):
            cells = slice(start, start + step)
            nodes = np.take(self.points, self.dofs[cells, : 3 * mapping], axis=0)
            offsets = (nodes - nodes[:, :1]).transpose(2, 0, 1)
            (xu, xv), (yu, yv) = np.moveaxis(np.tensordot(offsets, slopes(mapping, at), (2, 1)), 3, 1)
            determinant = xu * yv - xv * yu
            inverse = (np.stack([yv, -xv, -yu, xu], axis=-1) / determinant[..., None]).reshape(*determinant.shape, 2, 2)
            points = np.moveaxis(offsets @ shapes(mapping, at).T + nodes[:, 0].T[..., None], 0, 2)
            yield Block(
                cells,
                self.dofs[cells],
                points,
                determinant * weights / 2,
                inverse,
                shapes(self.degree, at),
                slopes(self.degree, at),
            )
