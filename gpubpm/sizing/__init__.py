"""Size and metric fields."""

from .grid import Grid
from .layers import Layers
from .metric import Metric
from .sources import Curvature, Distance, Minimum, OnMesh, Size, Walls

__all__ = ["Curvature", "Distance", "Grid", "Layers", "Metric", "Minimum", "OnMesh", "Size", "Walls"]
