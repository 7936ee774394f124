"""P1 and P2 finite elements for -div(a grad u) + c u = f, with error analysis."""

from .problem import solve, solve_poisson
from .solution import Solution
from .solver import ConvergenceError
from .study import Study, convergence_study, edge_statistics

__all__ = ["ConvergenceError", "Solution", "Study", "convergence_study", "edge_statistics", "solve", "solve_poisson"]
