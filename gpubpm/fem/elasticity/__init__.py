"""Linear elasticity: displacements, stresses, reactions and natural modes."""

from .deformation import Deformation
from .problem import ElasticProblem, solve_elasticity
from .vibration import Modes, modes

__all__ = ["Deformation", "ElasticProblem", "Modes", "modes", "solve_elasticity"]
