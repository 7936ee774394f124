"""Size and metric fields."""

from .distance import Distance
from .grid import Grid
from .layers import Layers
from .metric import Metric
from .on_mesh import OnMesh
from .sources import Curvature, Minimum, Size, Walls

__all__ = ["Curvature", "Distance", "Grid", "Layers", "Metric", "Minimum", "OnMesh", "Size", "Walls"]
