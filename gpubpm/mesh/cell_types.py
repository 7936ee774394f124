"""The table of cell types. Nodes and midnodes are in VTK's order."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.space.tetrahedra import EDGES, FACES


@dataclass(frozen=True, eq=False)
class CellType:
    """A format's code is a pair: for order 1 and for order 2."""

    name: str
    plural: str
    dimension: int
    nodes: int
    edges: Array  # (e, 2), in the order of the midnodes
    facets: tuple[tuple[int, ...], ...]  # each faces outwards
    vtk: tuple[int, int]  # SU2 has the same
    gmsh: tuple[int, int]
    xdmf: tuple[str, str]
    meshio: tuple[str, str]
    medit: str  # the section, which ends in P2 at order 2
    gmsh_order: tuple[int, ...] = ()  # of the nodes at order 2, where it is not VTK's
    abaqus_facets: tuple[int, ...] = ()  # the number that each facet has there

    def width(self, order: int) -> int:
        return self.nodes if order == 1 else self.nodes + len(self.edges)

    @property
    def measure(self) -> str:
        return ("length", "area", "volume")[self.dimension - 1]

    @property
    def facet_type(self) -> "CellType":
        """Of a simplex."""
        return SIMPLICES[self.dimension - 1]

    def facet_nodes(self, cells: Array, facets: Array) -> Array:
        """Of simplices: (k, nodes - 1). Facet k of cell t has the number nodes * t + k."""
        return cells[facets[:, None] // self.nodes, np.array(self.facets)[facets % self.nodes]]

    def __reduce__(self) -> str:
        """Types are told apart by identity, which pickling must keep."""
        return self.name.upper()


EDGE = CellType(
    name="edge",
    plural="edges",
    dimension=1,
    nodes=2,
    edges=np.array([(0, 1)]),
    facets=((0,), (1,)),
    vtk=(3, 21),
    gmsh=(1, 8),
    xdmf=("PolyLine", "Edge_3"),
    meshio=("line", "line3"),
    medit="Edges",
)
TRIANGLE = CellType(
    name="triangle",
    plural="triangles",
    dimension=2,
    nodes=3,
    edges=EDGES[:3],
    facets=((0, 1), (1, 2), (2, 0)),
    vtk=(5, 22),
    gmsh=(2, 9),
    xdmf=("Triangle", "Triangle_6"),
    meshio=("triangle", "triangle6"),
    medit="Triangles",
    abaqus_facets=(1, 2, 3),
)
TETRAHEDRON = CellType(
    name="tetrahedron",
    plural="tetrahedra",
    dimension=3,
    nodes=4,
    edges=EDGES,
    facets=tuple(map(tuple, FACES.tolist())),
    vtk=(10, 24),
    gmsh=(4, 11),
    xdmf=("Tetrahedron", "Tetrahedron_10"),
    meshio=("tetra", "tetra10"),
    medit="Tetrahedra",
    gmsh_order=(0, 1, 2, 3, 4, 5, 6, 7, 9, 8),
    abaqus_facets=(3, 4, 2, 1),
)
QUADRILATERAL = CellType(
    name="quadrilateral",
    plural="quadrilaterals",
    dimension=2,
    nodes=4,
    edges=np.array([(0, 1), (1, 2), (2, 3), (3, 0)]),
    facets=((0, 1), (1, 2), (2, 3), (3, 0)),
    vtk=(9, 23),
    gmsh=(3, 16),
    xdmf=("Quadrilateral", "Quadrilateral_8"),
    meshio=("quad", "quad8"),
    medit="Quadrilaterals",
)
# Nodes 0 to 2 turn counter-clockwise as seen from 3 to 5, which lie over them.
PRISM = CellType(
    name="prism",
    plural="prisms",
    dimension=3,
    nodes=6,
    edges=np.array([(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)]),
    facets=((0, 2, 1), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)),
    vtk=(13, 26),
    gmsh=(6, 18),
    xdmf=("Wedge", "Wedge_15"),
    meshio=("wedge", "wedge15"),
    medit="Prisms",
    gmsh_order=(0, 1, 2, 3, 4, 5, 6, 8, 12, 7, 13, 14, 9, 11, 10),
    abaqus_facets=(1, 2, 3, 4, 5),
)
# Nodes 0 to 3 turn counter-clockwise as seen from the apex.
PYRAMID = CellType(
    name="pyramid",
    plural="pyramids",
    dimension=3,
    nodes=5,
    edges=np.array([(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)]),
    facets=((0, 3, 2, 1), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)),
    vtk=(14, 27),
    gmsh=(7, 19),
    xdmf=("Pyramid", "Pyramid_13"),
    meshio=("pyramid", "pyramid13"),
    medit="Pyramids",
    gmsh_order=(0, 1, 2, 3, 4, 5, 8, 9, 6, 10, 7, 11, 12),
)
SIMPLICES = {1: EDGE, 2: TRIANGLE, 3: TETRAHEDRON}  # by dimension


def simplex_of(cells: Array) -> CellType:
    """For an (m, nodes) array that is known to hold simplices of order 1."""
    return SIMPLICES[cells.shape[1] - 1]
