"""Size and metric fields."""

from .metric import Metric
from .sources import Curvature, Distance, Grid, Minimum, OnMesh, Size

__all__ = ["Curvature", "Distance", "Grid", "Metric", "Minimum", "OnMesh", "Size"]
