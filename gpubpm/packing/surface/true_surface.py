"""What a mesh in space remembers of its body, so that midnodes can be put on the true faces when they are asked for."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, norm
from ...backends import host_backend
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.triangles import EdgeAdjacency
from ...mesh.topology import Edges
from ..bvh import bvh_of, closest_points


@dataclass(frozen=True)
class TrueSurface:
    body: Body
    patch: Array  # of each triangle
    creases: Array  # (k, 2) nodes
    curve: Array  # of each crease

    def curved(self, points: Array, edges: Edges) -> tuple[Array, Array]:
        """The edges that may bend, and their true middles."""
        owner = self.patch[edges.sides[:, 0] // 3]
        owner[edges.index(self.creases)] = len(self.body.surface.group) + self.curve
        return edges.nodes, _middles(self.body, points, edges.nodes, owner)


@dataclass(frozen=True)
class TrueFaces:
    """The same, for tetrahedra."""

    body: Body
    patch: Array  # of each triangle
    triangles: Array  # on the faces
    classification: Array  # of their nodes, in order: the patch, the curve numbered after those, or FIXED

    def curved(self, points: Array, _: object) -> tuple[Array, Array]:
        ends, owner = self._edges(points)
        return ends, _middles(self.body, points, ends, owner)

    def as_surface(self, points: Array) -> TrueSurface:
        """For the triangles alone, with their nodes numbered in order."""
        ends, owner = self._edges(points)
        patches = len(self.body.surface.group)
        creases = np.searchsorted(np.unique(self.triangles), ends[owner >= patches])
        return TrueSurface(self.body, self.patch, creases, owner[owner >= patches] - patches)

    def _edges(self, points: Array) -> tuple[Array, Array]:
        """(e, 2) nodes, and the patch or the curve of each edge."""
        surface = self.body.surface
        adjacency = EdgeAdjacency.of(self.triangles)
        ends = adjacency.nodes
        owner = self.patch[adjacency.first // 3]
        classification = self.classification[np.searchsorted(np.unique(self.triangles), ends)]
        is_crease = (adjacency.sharing != 2) | (owner != self.patch[adjacency.last // 3])
        curve = np.where(is_crease, classification.max(axis=1), -1)
        # Between two fixed nodes, an edge's curve is the nearest.
        rows = np.flatnonzero(is_crease & (curve < len(surface.group)))
        if len(rows) and len(surface.creases):
            normalisation = Normalisation.of(surface.points)
            backend = host_backend()
            bvh = bvh_of(backend, normalisation.unit(surface.points), surface.creases[:, [0, 1, 1]], 0 * surface.curve)
            start, end = normalisation.unit(points[ends[rows].T])
            nearest = closest_points(backend, bvh, (start + end) / 2, 0 * rows, norm(end - start))[1]
            curve[rows] = np.where(nearest < 0, -1, len(surface.group) + surface.curve[nearest])
        return ends, np.where(curve >= len(surface.group), curve, owner)


def _middles(body: Body, points: Array, ends: Array, owner: Array) -> Array:
    surface = body.surface
    backend = host_backend()
    normalisation = Normalisation.of(body.surface.points)
    start, end = normalisation.unit(points[ends.T])
    bvh = bvh_of(backend, normalisation.unit(surface.points), surface.items, surface.owners)
    snapped, item = closest_points(backend, bvh, (start + end) / 2, owner, norm(end - start))
    return body.on_true_faces(normalisation.world(snapped), item)
