"""P1 and P2 finite elements for -div(a grad u) + c u = f and for linear elasticity, with error analysis."""

from .elasticity import Deformation, Modes, modes, solve_elasticity
from .problem import solve, solve_poisson
from .solution import Solution
from .solver import ConvergenceError
from .study import Study, convergence_study, edge_statistics

__all__ = [
    "ConvergenceError", "Deformation", "Modes", "Solution", "Study", "convergence_study", "edge_statistics", "modes",
    "solve", "solve_elasticity", "solve_poisson",
]  # fmt: skip
