"""The metric at the bubbles of a mesh that is being edited, with the bounds that the shape sets on it."""

from dataclasses import dataclass

import numpy as np

from .... import tensors
from ....arrays import Array, dot, norm
from ....errors import place
from ....geometry.normalisation import Normalisation
from ....geometry.space.tetrahedra import face_nodes, signed_volumes
from ....geometry.space.triangles import EdgeAdjacency, unit
from ....limits import check_node_count
from ....mesh.solid_topology import FaceAdjacency
from ....sizing.metric import MAX_ASPECT, Metric
from ....sizing.surface.cones import Cones
from ...bvh import closest_points
from ..volume_mesh import VolumeMesh

CELL_VOLUME = 0.108  # in the metric, when the mean edge is 1
CELLS_A_NODE = 5.5
NODE_WEIGHT = 4.0  # the memory of an ellipsoid, over that of a node in the plane
LARGEST = 1.0  # in normalised coordinates: half the extent
SMALLEST = 1e-6
MOST_BULGE = 0.3  # of the size across a wall: how far an edge on it may lie from it
LEAST_SHARE = 0.02  # of its length in the metric: the least to which a wall shortens an edge
DIAGONAL = [0, 3, 5]


@dataclass
class MetricField:
    metric: Metric
    normalisation: Normalisation
    features: Cones  # the sizes that the shape needs
    grade: float | None = None
    min_size: float = 0.0
    cells: float | None = None  # to which it is scaled
    correction: float = 1.0  # the cells that were made, over those that the metric's volume promised

    def apply_to(self, volume_mesh: VolumeMesh) -> None:
        """Give each bubble of a compact mesh its ellipsoid."""
        xyz = volume_mesh.fetched("xyz")
        cells = volume_mesh.fetched("cells")
        world = self.normalisation.world(xyz)
        metrics = self.metric.at(world) * self.normalisation.scale**2
        if self.cells is not None:
            metrics *= (self.cells / self.correction / cells_for(xyz, cells, metrics)) ** (2 / 3)
        largest = self.features.at(volume_mesh.backend, world, np.full(len(xyz), LARGEST * self.normalisation.scale))
        smallest = max(self.min_size / self.normalisation.scale, SMALLEST)
        metrics = _bounded(metrics, smallest, np.maximum(largest / self.normalisation.scale, smallest))
        metrics = _bounded_by_walls(volume_mesh, xyz, cells, metrics)
        if self.grade is not None:
            metrics = tensors.graded(metrics, xyz, FaceAdjacency(cells).nodes, self.grade)
        factors = tensors.cholesky(metrics)
        sizes = 1 / np.cbrt(factors[:, DIAGONAL].prod(axis=1))
        if self.cells is None:
            # By each cell's coarsest node, as a coarse cell would carry a thin layer's metric right through it.
            least = signed_volumes(xyz, cells) @ sizes[cells].max(axis=1) ** -3 / CELL_VOLUME / CELLS_A_NODE
            finest = (
                f", as the size falls to {self.normalisation.scale * sizes.min():.2g} at {place(world[sizes.argmin()])}"
            )
            check_node_count(NODE_WEIGHT * least, finest, "ask for a coarser metric, or for a count of cells")
        volume_mesh.set_ellipsoids(sizes, factors * sizes[:, None])


def cells_for(points: Array, cells: Array, metrics: Array) -> float:
    """How many a metric at a mesh's nodes asks for."""
    densities = np.log(tensors.cholesky(metrics)[:, DIAGONAL].prod(axis=1))
    return float(signed_volumes(points, cells) @ np.exp(densities[cells].mean(axis=1))) / CELL_VOLUME


def _bounded(metrics: Array, smallest: float, largest: Array) -> Array:
    """Traces bound the eigenvalues, so that few need to be found."""
    xx, xy, xz, yy, yz, zz = metrics.T
    trace = xx + yy + zz
    minors = xx * yy + yy * zz + zz * xx - xy * xy - yz * yz - xz * xz
    squared_sizes = minors / tensors.cholesky(metrics)[:, DIAGONAL].prod(axis=1) ** 2
    rows = np.flatnonzero(~((trace < smallest**-2) & (squared_sizes < np.minimum(largest**2, MAX_ASPECT**2 / trace))))
    metrics[rows] = tensors.bounded(metrics[rows], smallest, largest[rows], MAX_ASPECT)
    return metrics


def _bounded_by_walls(volume_mesh: VolumeMesh, xyz: Array, cells: Array, metrics: Array) -> Array:
    """An edge on a curved wall is shortened until it lies nearer to the wall than the cells there are thin."""
    constraints = volume_mesh.fetched("constraints").ravel()
    faces = np.flatnonzero(constraints >= 0)
    adjacency = EdgeAdjacency.of(face_nodes(cells, faces))
    ends = adjacency.nodes
    patches = constraints[faces[np.c_[adjacency.first, adjacency.last] // 3]]
    owners = np.where(
        patches[:, 0] == patches[:, 1], patches[:, 0], volume_mesh.fetched("classification")[ends].max(axis=1)
    )
    edges = xyz[ends[:, 1]] - xyz[ends[:, 0]]
    middles = xyz[ends].mean(axis=1)
    bulges = closest_points(volume_mesh.backend, volume_mesh.bvh, middles, owners, norm(edges) / 2)[0] - middles
    rows = np.flatnonzero(norm(bulges) > 1e-4 * norm(edges))
    node = ends[rows].ravel()
    edges, bulges = (np.repeat(each[rows], 2, axis=0) for each in (edges, bulges))
    matrices = tensors.as_matrices(metrics[node])
    squares = dot(edges, (matrices @ edges[..., None])[..., 0])
    # The bulge grows with the square of the length. The size across is the ellipsoid's reach along the normal.
    reaches = np.sqrt(dot(unit(bulges), np.linalg.solve(matrices, unit(bulges)[..., None])[..., 0]))
    wanted = np.minimum(norm(bulges) / (MOST_BULGE * reaches), squares / LEAST_SHARE**2)
    order = np.argsort(-wanted / squares, kind="stable")
    worst = order[np.unique(node[order], return_index=True)[1]]
    worst = worst[wanted[worst] > squares[worst]]
    normals = (matrices[worst] @ edges[worst, :, None])[..., 0] / squares[worst, None]
    added = (wanted - squares)[worst, None, None] * normals[:, None] * normals[..., None]
    metrics[node[worst]] += tensors.from_matrices(added)
    return metrics
