"""Lagrange elements. Degrees of freedom are the mesh's nodes, then, for P2, the middles of its edges."""

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..arrays import Array, dot, norm
from ..capabilities import require
from ..errors import InputError, one_of, place
from ..geometry.space.tetrahedra import EDGES
from ..mesh import Mesh
from ..mesh.facets import signed_measures, with_middles
from ..mesh.mesh import check_not_surface
from ..mesh.periodic import Ties, ties, with_midnodes
from .quadrature import simplex_rule

BLOCK = 100_000  # quadrature points at a time


def _edge_ends(at: Array) -> Array:
    return EDGES[: math.comb(at.shape[1], 2)].T


def reference_nodes(dimension: int, degree: int) -> Array:
    """Barycentric."""
    corners = np.eye(dimension + 1)
    return corners if degree == 1 else np.r_[corners, corners[_edge_ends(corners)].mean(axis=0)]


def shapes(degree: int, at: Array) -> Array:
    """(q, k): the basis at barycentric points, whose width gives the dimension."""
    a, b = _edge_ends(at)
    return at if degree == 1 else np.c_[at * (2 * at - 1), 4 * at[:, a] * at[:, b]]


def slopes(degree: int, at: Array) -> Array:
    """(q, k, d): the basis's reference gradients. For P1, q is 1."""
    (a, b), linear = _edge_ends(at), np.r_[-np.ones((1, at.shape[1] - 1)), np.eye(at.shape[1] - 1)]
    if degree == 1:
        return linear[None]
    at = at[:, :, None]
    return np.concatenate([(4 * at - 1) * linear, 4 * (at[:, a] * linear[b] + at[:, b] * linear[a])], axis=1)


def solvable(mesh: Mesh, degree: int) -> Mesh:
    """The mesh, checked, and with any prisms and pyramids cut into tetrahedra."""
    if not isinstance(mesh, Mesh):
        raise InputError(f"expected a gpubpm mesh, not {type(mesh).__name__}")
    require("solve", mesh.setting)
    one_of(degree, "the degree", (1, 2))
    mesh = mesh.to_tetrahedra()
    flat = signed_measures(mesh.points, mesh.cells) <= 0
    if flat.any():
        where = place(mesh.points[mesh.cells[flat.argmax(), 0]])
        raise InputError(f"the {mesh.cell_type.name} at {where} has no {mesh.cell_type.measure}")
    return mesh


def dofs_on(mesh: Mesh, members: Array, degree: int) -> Array:
    """Of a tag's edges or triangles, or of some nodes."""
    return members if degree == 1 or members.ndim == 1 else with_middles(members, mesh.topology, len(mesh.points))


def periodic_ties(mesh: Mesh, space: "Space") -> Ties:
    if not mesh.periodic:
        raise InputError("the mesh has no periodic sides to tie; give its domain some with `periodic`")
    pairs = mesh.periodic if space.degree == 1 else with_midnodes(mesh)
    return ties(space.points, pairs.values())


def from_linear(mesh: Mesh, leader: Array | None = None) -> sparse.sparray:
    """P1 functions as P2 ones."""
    ends = mesh.topology.nodes if leader is None else leader[mesh.topology.nodes]
    middles = sparse.csr_array(
        (np.full(ends.size, 0.5), ends.ravel(), np.arange(0, ends.size + 1, 2)), (len(ends), len(mesh.points))
    )
    return sparse.vstack([sparse.eye_array(len(mesh.points)), middles], format="csr")


def _inverted(jacobians: Array) -> tuple[Array, Array]:
    """The inverses and determinants of (d, b, q, d) matrices, by formulas, which are much faster than NumPy's."""
    if len(jacobians) == 3:
        columns = jacobians.transpose(1, 2, 3, 0)
        rows = np.cross(columns[:, :, [1, 2, 0]], columns[:, :, [2, 0, 1]])
        determinant = dot(rows[:, :, 0], columns[:, :, 0])
        return rows / determinant[..., None, None], determinant
    (xu, xv), (yu, yv) = np.moveaxis(jacobians, 3, 1)
    determinant = xu * yv - xv * yu
    inverse = np.stack([yv, -xv, -yu, xu], axis=-1) / determinant[..., None]
    return inverse.reshape(*determinant.shape, 2, 2), determinant


@dataclass(frozen=True)
class Block:
    """Some cells, at some reference points. An axis of length 1 stands for a value that all those points share."""

    cells: slice | Array
    dofs: Array  # (b, k)
    points: Array  # (b, q, d)
    weights: Array  # (b, q)
    inverse: Array  # (b, q or 1, d, d): the gradient of each reference coordinate
    basis: Array  # (q, k)
    slopes: Array  # (q or 1, k, d)

    def values(self, nodal: Array) -> Array:
        return nodal[self.dofs] @ self.basis.T

    def gradients(self, nodal: Array) -> Array:
        return self.to_world(np.tensordot(nodal[self.dofs], self.slopes, (1, 1)))

    def vector_gradients(self, nodal: Array) -> Array:
        """(b, q or 1, c, d), of (n, c) values."""
        return nodal[self.dofs].swapaxes(1, 2)[:, None] @ (self.slopes @ self.inverse)

    def to_world(self, reference: Array) -> Array:
        return functools.reduce(
            np.add, (reference[..., k, None] * self.inverse[:, :, k] for k in range(reference.shape[-1]))
        )


@dataclass(frozen=True)
class FacetBlock:
    """Some lines or triangles on the boundary, at their quadrature points."""

    dofs: Array  # (b, k): their nodes, and then their midnodes
    points: Array  # (b, q, d)
    weights: Array  # (b, q)
    normals: Array  # (b, q or 1, d), of length 1: to the right of a line, and by the right hand on a triangle
    basis: Array  # (q, k)


@dataclass(frozen=True)
class Space:
    degree: int
    points: Array  # (dofs, d)
    dofs: Array  # each cell's nodes, and then for P2 its midnodes
    curved: bool = False  # cells are mapped by their midnodes too

    @property
    def dimension(self) -> int:
        return int(self.points.shape[1])

    @classmethod
    def on(cls, mesh: Mesh, degree: int, curved: bool = False) -> "Space":
        check_not_surface(mesh, "a finite element space")
        if degree == 1:
            return cls(1, mesh.points, mesh.cells)
        curved = curved and (len(mesh.origin.curved) > 0 or mesh.origin.surface is not None)
        middles = mesh.midnodes if curved else mesh.points[mesh.topology.nodes].mean(axis=1)
        return cls(2, np.r_[mesh.points, middles], np.c_[mesh.cells, len(mesh.points) + mesh.topology.of_cell], curved)

    def part(self, cells: Array) -> tuple["Space", Array]:
        """The space on some cells, and which of this one's degrees of freedom it has."""
        used, dofs = np.unique(self.dofs[cells], return_inverse=True)
        return Space(self.degree, self.points[used], dofs.reshape(len(cells), -1), self.curved), used

    def facet_block(self, dofs: Array, order: int) -> FacetBlock:
        at, weights = simplex_rule(self.dimension - 1, order)
        basis = shapes(self.degree, at)
        nodes = self.points[dofs]
        tangents = np.einsum("qka,nkd->anqd", slopes(self.degree, at), nodes - nodes[:, :1])
        normals = tangents[0, ..., ::-1] * (1, -1) if self.dimension == 2 else np.cross(*tangents) / 2
        measures = norm(normals)
        return FacetBlock(dofs, basis @ nodes, weights * measures, normals / measures[..., None], basis)

    def blocks(self, order: int, only: Array | None = None, most: int = BLOCK) -> Iterator[Block]:
        """Of all cells, or `only` some. A block has about the `most` quadrature points."""
        return self.blocks_at(*simplex_rule(self.dimension, order), only, most)

    def blocks_at(self, at: Array, weights: Array, only: Array | None = None, most: int = BLOCK) -> Iterator[Block]:
        mapping = 2 if self.curved else 1
        step = max(most // len(at), 1)
        for start in range(0, len(self.dofs if only is None else only), step):
            cells = slice(start, start + step) if only is None else only[start : start + step]
            nodes = np.take(self.points, self.dofs[cells, : None if self.curved else at.shape[1]], axis=0)
            offsets = (nodes - nodes[:, :1]).transpose(2, 0, 1)
            inverse, determinant = _inverted(np.tensordot(offsets, slopes(mapping, at), (2, 1)))
            points = np.moveaxis(offsets @ shapes(mapping, at).T + nodes[:, 0].T[..., None], 0, 2)
            yield Block(
                cells,
                self.dofs[cells],
                points,
                determinant * weights / math.factorial(len(offsets)),
                inverse,
                shapes(self.degree, at),
                slopes(self.degree, at),
            )
