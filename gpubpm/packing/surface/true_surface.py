"""What a mesh in space remembers of its body, so that midnodes can be put on the true faces when they are asked for."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Array, norm
from ...backends import host_backend
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...geometry.space.triangles import Joints
from ...mesh.topology import Edges
from .trees import feet, tree_of


@dataclass(frozen=True)
class TrueSurface:
    body: Body
    patch: Array  # of each triangle
    creases: Array  # (k, 2) nodes
    curve: Array  # of each crease

    def curved(self, points: Array, edges: Edges) -> tuple[Array, Array]:
        """The edges that may bend, and their true middles."""
        owner = self.patch[edges.sides[:, 0] // 3]
        owner[edges.index(self.creases)] = len(self.body.sheet.group) + self.curve
        return edges.nodes, _middles(self.body, points, edges.nodes, owner)


@dataclass(frozen=True)
class TrueFaces:
    """The same, for tetrahedra."""

    body: Body
    patch: Array  # of each triangle
    triangles: Array  # on the faces
    track: Array  # of their nodes, in order: the patch, the curve numbered after those, or FIXED

    def curved(self, points: Array, _: object) -> tuple[Array, Array]:
        ends, owner = self._edges(points)
        return ends, _middles(self.body, points, ends, owner)

    def as_surface(self, points: Array) -> TrueSurface:
        """For the triangles alone, with their nodes numbered in order."""
        ends, owner = self._edges(points)
        patches = len(self.body.sheet.group)
        creases = np.searchsorted(np.unique(self.triangles), ends[owner >= patches])
        return TrueSurface(self.body, self.patch, creases, owner[owner >= patches] - patches)

    def _edges(self, points: Array) -> tuple[Array, Array]:
        """(e, 2) nodes, and the patch or the curve of each edge."""
        sheet, joints = self.body.sheet, Joints.of(self.triangles)
        ends, owner = joints.nodes, self.patch[joints.first // 3]
        track = self.track[np.searchsorted(np.unique(self.triangles), ends)]
        is_crease = (joints.sharing != 2) | (owner != self.patch[joints.last // 3])
        curve = np.where(is_crease, track.max(axis=1), -1)
        # Between two fixed nodes, an edge's curve is the nearest.
        rows = np.flatnonzero(is_crease & (curve < len(sheet.group)))
        if len(rows) and len(sheet.creases):
            frame, backend = Frame.of(sheet.points), host_backend()
            tree = tree_of(backend, frame.unit(sheet.points), sheet.creases[:, [0, 1, 1]], 0 * sheet.curve)
            start, end = frame.unit(points[ends[rows].T])
            nearest = feet(backend, tree, (start + end) / 2, 0 * rows, norm(end - start))[1]
            curve[rows] = np.where(nearest < 0, -1, len(sheet.group) + sheet.curve[nearest])
        return ends, np.where(curve >= len(sheet.group), curve, owner)


def _middles(body: Body, points: Array, ends: Array, owner: Array) -> Array:
    sheet, backend, frame = body.sheet, host_backend(), Frame.of(body.sheet.points)
    start, end = frame.unit(points[ends.T])
    tree = tree_of(backend, frame.unit(sheet.points), sheet.items, sheet.owners)
    landed, item = feet(backend, tree, (start + end) / 2, owner, norm(end - start))
    return body.on_true_faces(frame.world(landed), item)
