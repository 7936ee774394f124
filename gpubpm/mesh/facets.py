"""What is alike in the sides of triangles and the faces of tetrahedra."""

import numpy as np

from ..arrays import Array, edge_keys, sides_of, signed_areas
from ..geometry.space.tetrahedra import signed_volumes, triangle_keys
from .solid_topology import FaceAdjacency
from .topology import Edges


def facet_keys(facets: Array) -> Array:
    """One integer for each edge or triangle, in either direction."""
    return edge_keys(facets) if facets.shape[1] == 2 else triangle_keys(facets)


def with_middles(facets: Array, topology: Edges | FaceAdjacency, count: int) -> Array:
    """Edges or triangles, with the numbers of their midnodes, which follow the `count` nodes."""
    sides = facets if facets.shape[1] == 2 else sides_of(facets)
    return np.c_[facets, count + topology.index(sides).reshape(-1, 1 if facets.shape[1] == 2 else 3)]


def signed_measures(points: Array, cells: Array) -> Array:
    """The areas of triangles in the plane, or the volumes of tetrahedra."""
    return signed_areas(points, cells) if cells.shape[1] == 3 else signed_volumes(points, cells)
