"""The metric at the bubbles of a mesh that is being edited, with the bounds that the shape sets on it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .... import tensors
from ....arrays import Array, dot, norm
from ....errors import place
from ....geometry.normalisation import Normalisation
from ....geometry.space.tetrahedra import face_nodes, signed_volumes
from ....geometry.space.triangles import EdgeAdjacency
from ....limits import check_node_count
from ....mesh.mesh import unchecked_mesh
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
MOST_BULGE = 0.5  # in the metric: how far an edge on a wall may lie from it
LEAST_SHARE = 0.02  # of its length in the metric: the least to which a wall shortens an edge
MOST_CORRECTION = 8.0  # beyond it the shape sets the count, and the metric no longer
ENVELOPE_LIFE = 12  # rounds
DIAGONAL = [0, 3, 5]


class Ellipsoids(NamedTuple):
    sizes: Array  # (n)
    frames: Array  # (n, 6)
    cells: float  # that they ask for
    held_back: int  # how many are not yet as thin as the metric wants


@dataclass
class MetricField:
    metric: Metric
    normalisation: Normalisation
    features: Cones  # the sizes that the shape needs
    grade: float | None = None
    min_size: float = 0.0
    cells: float | None = None  # to which it is scaled
    coarsening: float = 1.0  # of the metric's sizes, while a coarser mesh is made first
    correction: float = 1.0  # the cells that the bounded metric asks for, over those of the metric alone
    envelope: Metric | None = None  # the graded metric on an earlier mesh, in normalised coordinates
    envelope_age: int = 0

    def apply_to(self, volume_mesh: VolumeMesh, thinning: float = np.inf) -> Ellipsoids:
        found = self.ellipsoids(volume_mesh, thinning)
        volume_mesh.set_ellipsoids(found.sizes, found.frames)
        return found

    def ellipsoids(self, volume_mesh: VolumeMesh, thinning: float = np.inf) -> Ellipsoids:
        """For the bubbles of a compact mesh. Each may be so many times thinner than the one that it has."""
        xyz = volume_mesh.fetched("xyz")
        cells = volume_mesh.fetched("cells")
        volumes = signed_volumes(xyz, cells)
        world = self.normalisation.world(xyz)
        scale = self.normalisation.scale
        metrics = self.metric.at(world) * scale**2
        factor = 1.0
        if self.cells is not None:
            factor = (self.cells / self.correction / cells_for(volumes, cells, metrics)) ** (2 / 3)
            unbounded = cells_for(volumes, cells, metrics * (factor / self.coarsening**2))
        else:
            _check_count(volumes, cells, metrics, world, scale, self.min_size)
        if self.grade is not None:
            metrics = self._graded(xyz, cells, metrics, self.grade * factor**0.5)
        metrics = metrics * (factor / self.coarsening**2)

        smallest = max(self.min_size / scale * self.coarsening, SMALLEST)
        largest = self.features.at(volume_mesh.backend, world, np.full(len(xyz), LARGEST * scale)) / scale
        metrics = _bounded(metrics, smallest, np.maximum(largest, self.min_size / scale))
        metrics = _bounded_by_walls(volume_mesh, xyz, cells, metrics)
        if self.cells is not None:
            self.correction = min(cells_for(volumes, cells, metrics) / unbounded, MOST_CORRECTION)

        last = volume_mesh.fetched("frames") / volume_mesh.fetched("size")[:, None].astype(float)
        thinnest = tensors.largest_eigenvalue(tensors.squared(last)) ** -0.5 / thinning
        rows = np.flatnonzero(tensors.largest_eigenvalue(metrics) * thinnest**2 > 1)
        metrics[rows] = tensors.bounded(metrics[rows], thinnest[rows], np.inf, MAX_ASPECT)
        factors = tensors.cholesky(metrics)
        sizes = 1 / np.cbrt(factors[:, DIAGONAL].prod(axis=1))
        return Ellipsoids(sizes, factors * sizes[:, None], cells_for(volumes, cells, metrics), len(rows))

    def _graded(self, xyz: Array, cells: Array, metrics: Array, grade: float) -> Array:
        """Grading is slow, so its result on one mesh bounds the metric on the next few."""
        self.envelope_age += 1
        if self.envelope is not None and self.envelope_age < ENVELOPE_LIFE:
            return tensors.intersect(metrics, self.envelope.at(xyz))
        graded = tensors.graded(metrics, xyz, FaceAdjacency(cells).nodes, grade)
        self.envelope = Metric.on_mesh(unchecked_mesh(xyz.copy(), cells.copy()), graded)
        self.envelope_age = 0
        return graded


def _densities(metrics: Array) -> Array:
    return tensors.cholesky(metrics)[:, DIAGONAL].prod(axis=1)


def _check_count(volumes: Array, cells: Array, metrics: Array, world: Array, scale: float, min_size: float) -> None:
    """By each cell's coarsest node, as a coarse cell would carry a thin layer's metric right through it."""
    sizes = np.maximum(scale / np.cbrt(_densities(metrics)), min_size)
    nodes = volumes @ (scale / sizes[cells].max(axis=1)) ** 3 / CELL_VOLUME / CELLS_A_NODE
    finest = f", as the size falls to {sizes.min():.2g} at {place(world[sizes.argmin()])}"
    check_node_count(NODE_WEIGHT * nodes, finest, "ask for a coarser metric, or for a count of cells")


def cells_for(volumes: Array, cells: Array, metrics: Array) -> float:
    """How many a metric at a mesh's nodes asks for."""
    return float(volumes @ np.exp(np.log(_densities(metrics))[cells].mean(axis=1))) / CELL_VOLUME


def _bounded(metrics: Array, smallest: float, largest: Array) -> Array:
    """Traces bound the eigenvalues, so that few need to be found."""
    xx, xy, xz, yy, yz, zz = metrics.T
    trace = xx + yy + zz
    minors = xx * yy + yy * zz + zz * xx - xy * xy - yz * yz - xz * xz
    squared_sizes = minors / _densities(metrics) ** 2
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
    # The bulge grows with the square of the length. A layer that meets the wall aslant bounds it too.
    depths = np.sqrt(dot(bulges, (matrices @ bulges[..., None])[..., 0]))
    wanted = np.minimum(depths / MOST_BULGE, squares / LEAST_SHARE**2)
    order = np.argsort(-wanted / squares, kind="stable")
    worst = order[np.unique(node[order], return_index=True)[1]]
    worst = worst[wanted[worst] > squares[worst]]
    normals = (matrices[worst] @ edges[worst, :, None])[..., 0] / squares[worst, None]
    added = (wanted - squares)[worst, None, None] * normals[:, None] * normals[..., None]
    metrics[node[worst]] += tensors.from_matrices(added)
    return metrics
