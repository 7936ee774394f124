"""Solve for the unknowns: by multigrid with the rigid motions on its coarse levels, or directly where that is slow."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...backends import choose_backend
from ...errors import InputError, one_of, positive, whole
from ...hints import Json
from ...limits import host_memory
from ...mesh import Mesh
from ..direct import Dissection, Factors
from ..solver import COARSEST, ConjugateGradients, Levels, compact, not_converged
from ..space import Space, from_linear
from .rigid import rigid_modes
from .supports import Supports

SOLVERS = ("auto", "multigrid", "direct")
PATIENCE = 100  # iterations, after each so many of which a direct solver is weighed against going on
USUAL_ITERATIONS = 40
PRODUCTS_AN_ENTRY = 25  # that factorising does in the time that an iteration spends on an entry of the matrix
MEMORY_SHARE = 0.6  # of the host's, that the factors may take
REFINEMENTS = 2  # of a direct solution, against rounding


class Settings(NamedTuple):
    solver: str
    tolerance: float
    max_iterations: int
    backend: str
    device: int | None

    def checked(self) -> "Settings":
        one_of(self.solver, "the solver", SOLVERS)
        tolerance = positive(self.tolerance, "the tolerance")
        return self._replace(tolerance=tolerance, max_iterations=whole(self.max_iterations, "max_iterations", 1))


class Solver:
    def __init__(
        self, mesh: Mesh, space: Space, supports: Supports, matrix: sparse.sparray, settings: Settings, loads: int = 1
    ) -> None:
        """`loads`: about how many it will be asked to solve for."""
        self.mesh = mesh
        self.space = space
        self.supports = supports
        self.matrix = matrix
        self.settings = settings
        self.loads = loads
        self.backend = choose_backend(settings.backend, matrix.shape[0], None, settings.device)
        self.report: Json = {"backend": self.backend.name, "solver": "multigrid", "iterations": 0, "residual": 0.0}
        self._factors: Factors | None = None
        if settings.solver == "direct" or (loads > 1 and self._is_direct_quicker(USUAL_ITERATIONS)):
            self._factorise()

    def solve(self, load: Array) -> Array:
        if not load.any():
            return load
        if self._factors is None:
            with self.backend.active():
                solution = self._iterated(load)
            if solution is not None:
                return solution
            del self._multigrid
            self._factorise()
        assert self._factors is not None
        solution = self._factors.solve(load)
        for _ in range(REFINEMENTS if self.loads == 1 else 0):
            solution += self._factors.solve(load - self.matrix @ solution)
        self.report["residual"] = float(np.linalg.norm(load - self.matrix @ solution) / np.linalg.norm(load))
        return solution

    def _iterated(self, load: Array) -> Array | None:
        """None if a direct solver would be quicker."""
        _, tolerance, most, *_ = self.settings
        residuals = []
        for residual in itertools.islice(self._multigrid.steps(load), most):
            residuals.append(residual)
            self.report |= {"iterations": self.report["iterations"] + 1, "residual": residual}
            if residual <= tolerance:
                return self._multigrid.solution
            if len(residuals) % PATIENCE == 0:
                rate = np.log(min(residuals[: -PATIENCE // 2]) / min(residuals)) / (PATIENCE // 2)
                if self._is_direct_quicker(np.log(min(residuals) / tolerance) / max(rate, 1e-9)):
                    return None
        if len(residuals) < most and self._is_direct_quicker(np.inf):
            return None
        raise not_converged(
            residuals, tolerance, '; solver="direct" does without iterating, if its factors fit in memory'
        )

    @cached_property
    def _dissection(self) -> Dissection:
        return Dissection(self.space, self.supports.leader, self.space.dimension)

    def _is_direct_quicker(self, iterations: float) -> bool:
        if self.settings.solver != "auto":
            return False
        memory, products = self._dissection.cost
        return (
            memory < MEMORY_SHARE * host_memory()
            and products < PRODUCTS_AN_ENTRY * self.matrix.nnz * iterations * self.loads
        )

    def _factorise(self) -> None:
        memory = self._dissection.cost[0]
        if memory > MEMORY_SHARE * host_memory():
            raise InputError(f"a direct solver would need about {memory / 1e9:.1f} GB, which this machine cannot spare")
        self._factors = Factors(self.matrix, self._dissection.order)
        self.report["solver"] = "direct"

    @cached_property
    def _multigrid(self) -> ConjugateGradients:
        levels = self._levels()
        first = self.space.degree - 1
        return ConjugateGradients(self.backend, levels, doubled=range(first, len(levels) - 2))

    def _levels(self) -> Levels:
        """For P2 the second level is P1. Smoothed aggregation makes the rest."""
        import pyamg

        matrix = self.matrix
        points = self.mesh.points
        dimension = self.space.dimension
        projector = self.supports.projector
        levels: Levels = []
        if self.space.degree == 2:
            linear = slice(points.size)
            spreading = self.supports.spreading[linear, linear]
            prolongation = compact(
                projector @ sparse.kron(from_linear(self.mesh), np.eye(dimension), "csr") @ spreading
            )
            levels.append((matrix, prolongation))
            projector = projector[linear, linear]
            matrix = compact(prolongation.T) @ matrix @ prolongation
            matrix = matrix + (sparse.eye_array(points.size) - projector) * (matrix.diagonal().mean() or 1.0)
        arms = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
        modes = projector @ rigid_modes(arms).reshape(points.size, -1)
        made = pyamg.smoothed_aggregation_solver(
            compact(matrix).tobsr((dimension, dimension)),
            B=modes,
            smooth=("energy", {"maxiter": 2}),
            improve_candidates=None,
            max_coarse=COARSEST,
            presmoother=None,
            postsmoother=None,
        )
        return levels + [(level.A, getattr(level, "P", None)) for level in made.levels]
