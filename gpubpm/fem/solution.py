"""A finite element function: evaluate it, measure its error, estimate that, and write it."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, dot
from ..errors import InputError, held_by, one_of
from ..files import Outputs
from ..formula import as_function, finite_values_at
from ..hints import Function, FunctionLike, Json, PathLike
from ..mesh import Mesh
from ..writing import add_solution
from .evaluation import carried, evaluated
from .quadrature import line_rule, simplex_rule
from .recovery import recover
from .space import Space, slopes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STEP = 1e-3  # of the differences that give the exact solution's gradient, in cell widths


class Solution:
    """values: one for each of `points`, which are the mesh's nodes and then, for P2, the middles of its edges.

    report: the backend, iterations and relative residual of the solver.
    """

    def __init__(
        self,
        mesh: Mesh,
        space: Space,
        values: Array,
        report: Json,
        kinked: bool = False,
        flows: dict[str, float] | None = None,
    ) -> None:
        self.mesh = mesh
        self.values = values
        self.report = report
        self.degree = space.degree
        self.points = space.points
        self._space = space
        self._kinked = kinked  # the gradient jumps between regions
        self._flows = flows

    @classmethod
    def interpolate(cls, mesh: Mesh, u: FunctionLike, degree: int = 1) -> "Solution":
        """The Lagrange interpolant of a formula or function."""
        one_of(degree, "the degree", (1, 2))
        mesh = mesh.to_tetrahedra()
        space = Space.on(mesh, degree)
        return cls(mesh, space, finite_values_at(as_function(u, "u", mesh.dimension), space.points, "u"), {})

    def __call__(self, x: ArrayLike, y: ArrayLike, z: ArrayLike | None = None) -> Array:
        """The values at points inside the mesh."""
        return evaluated(self.mesh, self._space, self.values, x, y, z)

    def on(self, mesh: Mesh) -> "Solution":
        """Interpolated on another mesh of the same shape, at the same degree."""
        if not isinstance(mesh, Mesh) or mesh.setting != self.mesh.setting:
            raise InputError("a solution can be carried over only to another mesh of its own kind")
        mesh = mesh.to_tetrahedra()
        space = Space.on(mesh, self.degree)
        return Solution(mesh, space, carried(self.mesh, self._space, self.values, space.points), {}, self._kinked)

    def flux(self, tag: str) -> float:
        """The integral of -a du/dn over a tag: the heat that leaves there, or that crosses an inner face forwards."""
        if self._flows is None:
            raise InputError("only the solution of a problem has fluxes")
        return held_by(self._flows, tag)

    def errors(self, exact: FunctionLike, recovery: str | None = None) -> dict[str, float]:
        """l2, h1, h1_semi, nodal_max and nodal_rms; with a recovery method, also the recovered gradient's L2 error."""
        space = self._space
        order = 2 * self.degree + (2 if self.mesh.is_solid else 4)
        u = as_function(exact, "the exact solution", space.dimension)
        recovered = None if recovery is None else self.recovered_gradient(recovery)
        (at, _), squares = simplex_rule(space.dimension, order), np.zeros(3)
        mapping = slopes(2 if space.curved else 1, at)
        for block in space.blocks(order):
            nodes = space.points[block.dofs[:, : mapping.shape[1]]]
            tangents = STEP * np.einsum("bkd,qka->abqd", nodes - nodes[:, :1], mapping)
            ahead, behind = (
                finite_values_at(u, block.points + sign * tangents, "the exact solution") for sign in (1, -1)
            )
            gradient = block.to_world(np.moveaxis(ahead - behind, 0, 2) / (2 * STEP))
            gaps = [block.gradients(self.values) - gradient]
            gaps += [] if recovered is None else [block.basis @ recovered[block.dofs] - gradient]
            terms = [
                (block.values(self.values) - finite_values_at(u, block.points, "the exact solution")) ** 2,
                *(dot(g, g) for g in gaps),
            ]
            squares[: len(terms)] += [np.sum(block.weights * term) for term in terms]
        nodal = (self.values - finite_values_at(u, self.points, "the exact solution"))[: len(self.mesh.points)]
        found = {
            "l2": squares[0],
            "h1": squares[0] + squares[1],
            "h1_semi": squares[1],
            "nodal_max": (nodal**2).max(),
            "nodal_rms": (nodal**2).mean(),
        }
        return {
            name: float(np.sqrt(value))
            for name, value in (found | ({"recovered": squares[2]} if recovery else {})).items()
        }

    def supercloseness(self, exact: FunctionLike, interpolant: str = "lagrange") -> float:
        """The H1 norm of this minus an interpolant of the exact solution: "lagrange", or for P2 "edge_mean"."""
        one_of(interpolant, "the interpolant", ("lagrange", "edge_mean")[: self.degree])
        u = as_function(exact, "the exact solution", self.mesh.dimension)
        nodal = finite_values_at(u, self.points, "the exact solution")
        if interpolant == "edge_mean":
            nodal[len(self.mesh.points) :] = self._edge_mean_values(u, nodal)
        gap = self.values - nodal
        total = 0.0
        for block in self._space.blocks(2 * self.degree):
            gradient = block.gradients(gap)
            total += float(np.sum(block.weights * (block.values(gap) ** 2 + dot(gradient, gradient))))
        return float(np.sqrt(total))

    def _edge_mean_values(self, u: Function, nodal: Array) -> Array:
        (t, weights), ends = line_rule(9), self.mesh.topology.nodes
        nodes = np.concatenate([self.points[ends], self.points[len(self.mesh.points) :, None]], axis=1)
        mean = (
            finite_values_at(
                u, np.c_[(1 - t) * (1 - 2 * t), t * (2 * t - 1), 4 * t * (1 - t)] @ nodes, "the exact solution"
            )
            @ weights
        )
        return (6 * mean - nodal[ends].sum(axis=1)) / 4  # Simpson's rule is exact for the interpolant

    def recovered_gradient(self, method: str = "ppr") -> Array:
        """At each of `points`, by polynomial preservation ("ppr"), Zienkiewicz-Zhu patches ("zz") or "average"."""
        return recover(self._space, self.values[:, None], method)[:, 0]

    def recovered_hessian(self, method: str = "ppr") -> Array:
        """At each of `points`: the recovery applied twice."""
        twice = recover(self._space, self.recovered_gradient(method), method)
        return (twice + twice.swapaxes(1, 2)) / 2

    def estimate(self, method: str = "ppr") -> Array:
        """Each cell's estimated gradient error, in L2. Their 2-norm estimates h1_semi."""
        squares = np.zeros(len(self.mesh.cells))
        for cells in self.mesh.regions.values() if self._kinked else [np.arange(len(squares))]:
            space, used = self._space.part(cells)
            recovered = recover(space, self.values[used, None], method)[:, 0]
            for block in space.blocks(2 * self.degree):
                gap = block.basis @ recovered[block.dofs] - block.gradients(self.values[used])
                squares[cells[block.cells]] = (block.weights * dot(gap, gap)).sum(axis=1)
        return np.sqrt(squares)

    def fields(self, name: str = "u") -> dict[str, Array]:
        """What `write` stores, by name."""
        return {name: self.values}

    def write(self, path: PathLike, name: str = "u") -> None:
        """Write the mesh with the values, or a picture. In an HDF5 run of this mesh, they join what is there."""
        with Outputs() as outputs:
            add_solution(outputs, self.mesh, self.fields(name), path)

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Returns the matplotlib figure, and saves it if given a path."""
        from ..plot import plot_values

        return plot_values(self.mesh, self.values[: len(self.mesh.points)], path)

    def __repr__(self) -> str:
        return (
            f"<Solution: P{self.degree}, {len(self.values):,} values from "
            f"{self.values.min():.6g} to {self.values.max():.6g}>"
        )

    def _repr_png_(self) -> bytes:
        from ..plot import png_bytes

        return png_bytes(self.plot())
