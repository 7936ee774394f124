"""Meshes adapted to a function, or to the solution of a problem."""

from .hessians import metric_family, optimal_metric
from .interpolation import to_function
from .loop import Adaptation, solve

__all__ = ["Adaptation", "metric_family", "optimal_metric", "solve", "to_function"]
