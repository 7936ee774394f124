"""What is alike in the sides of triangles and the faces of tetrahedra."""

from typing import Any

import numpy as np

from ..arrays import Array, edge_keys, signed_areas
from ..geometry.space.tetrahedra import signed_volumes, triangle_keys
from .cell_types import EDGE, TRIANGLE, simplex_of
from .solid_topology import FaceAdjacency
from .topology import Edges


def facet_keys(facets: Array) -> Array:
    """One integer for each edge or triangle, in either direction."""
    return edge_keys(facets) if simplex_of(facets) is EDGE else triangle_keys(facets)


def with_middles(facets: Array, topology: Edges | FaceAdjacency, count: int) -> Array:
    """Edges or triangles, with the numbers of their midnodes, which follow the `count` nodes."""
    edges = simplex_of(facets).edges
    return np.c_[facets, count + topology.index(facets[:, edges].reshape(-1, 2)).reshape(-1, len(edges))]


def topology_of(cells: Array) -> Any:
    """`Edges` or `FaceAdjacency`. Both have `nodes`, `of_cell`, `index`, `boundary` and `facets_of`."""
    return Edges.of(cells) if simplex_of(cells) is TRIANGLE else FaceAdjacency(cells)


def signed_measures(points: Array, cells: Array) -> Array:
    """The areas of triangles in the plane, or the volumes of tetrahedra."""
    return signed_areas(points, cells) if simplex_of(cells) is TRIANGLE else signed_volumes(points, cells)
