"""MPAS, by its mesh specification 1.0, with the graph of its cells for METIS.

Its cells are the Voronoi cells, its vertices our triangles, and its edges cross ours. Numbers start at 1; 0 is none.
"""

import hashlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array, cross_product, dot
from ...errors import InputError
from ...files import Outputs
from ...geometry.globe.sphere import CULLED
from ...geometry.globe.spherical import arcs, degrees_of, excesses
from ...geometry.space.triangles import following, preceding, unit
from ...mesh.fans import fans_of, opposite_sides
from ...mesh.mesh import Mesh, sphere_of
from ...mesh.voronoi import Voronoi, circumcentre_weights
from .netcdf import add_variable, dataset, padded

MOST_FOR_OFFSETS = 5_000_000  # cells: with more, a variable could pass the 4 GB of the format that all builds read

Variable = tuple[str, str, Array]  # a name, its dimensions, and its values


def write(voronoi: Voronoi, path: Path, outputs: Outputs) -> None:
    sphere = sphere_of(voronoi.mesh)
    if sphere is None:
        raise InputError(f"cannot write {path}: MPAS files are written for a globe")
    grid = _Grid(voronoi.mesh, sphere.radius)
    kind = "NETCDF3_64BIT_OFFSET" if len(voronoi.nodes) <= MOST_FOR_OFFSETS else "NETCDF3_64BIT_DATA"
    with dataset(path, outputs, kind) as opened:
        opened.set_fill_off()
        identity = hashlib.sha256(voronoi.mesh.points.tobytes()).hexdigest()[:40]
        opened.setncatts(
            {"on_a_sphere": "YES", "sphere_radius": sphere.radius, "is_periodic": "NO", "mesh_spec": "1.0"}
        )
        opened.setncatts({"Conventions": "MPAS", "source": "gpubpm", "file_id": identity, "mesh_id": identity})
        opened.createDimension("Time", None)
        for variable in (
            *grid.of_cells(voronoi.areas),
            *grid.of_edges(),
            *grid.of_vertices(),
            *grid.weights(voronoi.areas),
        ):
            add_variable(opened, *variable)
    neighbours = grid.table(grid.beyond)
    with outputs.open(path.with_suffix(".graph.info")) as file:
        file.write(f"{len(neighbours)} {np.count_nonzero(neighbours) // 2}\n".encode())
        file.writelines((" ".join(map(str, filter(None, row.tolist()))) + "\n").encode() for row in neighbours)


class _Grid:
    """Geometry is worked out on the unit sphere."""

    def __init__(self, mesh: Mesh, radius: float) -> None:
        self.mesh = mesh
        self.radius = radius
        self.nodes = mesh.cells.ravel()
        self.opposite = opposite_sides(mesh)
        self.fans = fans_of(mesh.cells, self.opposite, mesh.point_tags.get(CULLED))
        if self.fans.is_open.any():
            raise InputError(
                "MPAS wants whole cells, and this mesh follows the coast; mesh a Globe with whole_cells=True, or with "
                '--whole-cells, or write it as UGRID, with format="ugrid" or the extension .ugrid.nc'
            )
        self.corners = self.fans.corners
        self.cell_of = np.zeros(len(mesh.points), int)
        self.cell_of[self.fans.nodes] = np.arange(1, len(self.fans.nodes) + 1)
        # An edge is the side that leaves its first cell, and its normal runs along that side.
        self.beyond = self.cell_of[self.nodes[following(self.corners)]]
        self.is_outward = (self.beyond == 0) | (self.beyond > self.cell_of[self.nodes[self.corners]])
        self.sides = self.corners[self.is_outward]
        self.edge_of = np.zeros(len(self.nodes), int)
        self.edge_of[self.sides] = self.edge_of[self.opposite[self.sides]] = np.arange(1, len(self.sides) + 1)

        self.points = unit(mesh.points)
        triangles = self.points[mesh.cells]
        self.vertices = unit(np.einsum("mk,mkd->md", circumcentre_weights(triangles), triangles))
        self.ends = np.c_[self.nodes[self.sides], self.nodes[following(self.sides)]]
        self.tips = np.c_[self.opposite[self.sides], self.sides] // 3  # right, and then left
        self.across = arcs(*self.points[self.ends.T])
        self.along = arcs(*self.vertices[self.tips.T])
        middles = unit(triangles + triangles[:, [1, 2, 0]])
        centres = self.vertices[:, None]
        self.kites = excesses(triangles, middles, centres) + excesses(triangles, centres, middles[:, [2, 0, 1]])

    def table(self, at_corners: Array) -> Array:
        return padded(at_corners, self.fans.starts, 0)

    def _places(self, kind: str, dimension: str, points: Array) -> Iterator[Variable]:
        lon, lat = np.radians(degrees_of(points)).T
        yield f"lat{kind}", dimension, lat
        yield f"lon{kind}", dimension, lon % (2 * np.pi)
        for axis, values in zip("xyz", points.T, strict=True):
            yield f"{axis}{kind}", dimension, self.radius * values
        yield f"indexTo{kind}ID", dimension, np.arange(1, len(points) + 1)

    def of_cells(self, areas: Array) -> Iterator[Variable]:
        """Vertex j lies counter-clockwise of edge j."""
        yield from self._places("Cell", "nCells", self.points[self.fans.nodes])
        yield "nEdgesOnCell", "nCells", np.diff(self.fans.starts)
        yield "cellsOnCell", "nCells maxEdges", self.table(self.beyond)
        yield "edgesOnCell", "nCells maxEdges", self.table(self.edge_of[self.corners])
        yield "verticesOnCell", "nCells maxEdges", self.table(self.corners // 3 + 1)
        yield "areaCell", "nCells", areas
        sizes = np.sqrt(areas) if self.mesh.origin.sizes is None else self.mesh.origin.sizes[self.fans.nodes]
        yield "meshDensity", "nCells", (sizes.min() / sizes) ** 4

    def of_edges(self) -> Iterator[Variable]:
        first, second = self.points[self.ends.T]
        middles = unit(first + second)
        yield from self._places("Edge", "nEdges", middles)
        yield "cellsOnEdge", "nEdges TWO", self.cell_of[self.ends]
        yield "verticesOnEdge", "nEdges TWO", self.tips + 1
        yield "dcEdge", "nEdges", self.radius * self.across
        yield "dvEdge", "nEdges", self.radius * self.along
        lon = np.arctan2(middles[:, 1], middles[:, 0])
        east = np.c_[-np.sin(lon), np.cos(lon), np.zeros(len(lon))]
        yield (
            "angleEdge",
            "nEdges",
            np.arctan2(dot(second - first, cross_product(middles, east)), dot(second - first, east)),
        )

    def of_vertices(self) -> Iterator[Variable]:
        """Cell j lies counter-clockwise of edge j."""
        cells = self.cell_of[self.mesh.cells]
        yield from self._places("Vertex", "nVertices", self.vertices)
        yield "cellsOnVertex", "nVertices vertexDegree", cells
        yield (
            "edgesOnVertex",
            "nVertices vertexDegree",
            self.edge_of[preceding(np.arange(len(self.nodes)))].reshape(-1, 3),
        )
        yield "kiteAreasOnVertex", "nVertices vertexDegree", self.radius**2 * self.kites * (cells > 0)
        yield "areaTriangle", "nVertices", self.radius**2 * self.kites.sum(axis=1)
        yield "boundaryVertex", "nVertices", (cells == 0).any(axis=1).astype(int)

    def weights(self, areas: Array) -> Iterator[Variable]:
        """Those of Thuburn, Ringler, Skamarock and Klemp (2009), which give an edge's tangential velocity."""
        starts = self.fans.starts
        counts = np.diff(starts)
        cell = np.repeat(np.arange(len(counts)), counts)
        edge = self.edge_of[self.corners] - 1
        signs = np.where(self.is_outward, 1, -1)
        shares = self.kites.ravel()[self.corners] * self.radius**2 / areas[cell]
        # The first cell's edges come first.
        columns = np.where(self.is_outward, 0, counts[self.cell_of[self.ends[edge, 0]] - 1] - 1)
        others = np.zeros((len(self.sides), 2 * counts.max()), np.int32)
        weights = np.zeros(others.shape)
        passed = np.zeros(len(edge))
        for step in range(1, counts.max()):
            rows = np.flatnonzero(counts[cell] > step)
            first = starts[cell[rows]]
            reached, last = (first + (rows - first + k) % counts[cell[rows]] for k in (step, step - 1))
            passed[rows] += shares[last]
            at = edge[rows], columns[rows] + step - 1
            others[at] = edge[reached] + 1
            weights[at] = (
                signs[rows]
                * signs[reached]
                * (0.5 - passed[rows])
                * self.along[edge[reached]]
                / self.across[edge[rows]]
            )
        yield "nEdgesOnEdge", "nEdges", np.count_nonzero(others, axis=1)
        yield "edgesOnEdge", "nEdges maxEdges2", others
        yield "weightsOnEdge", "nEdges maxEdges2", weights
