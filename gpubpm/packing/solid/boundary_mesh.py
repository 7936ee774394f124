"""A solid's faces as bubbles and triangles, in normalised coordinates, and the surface on which those slide."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, pair_keys
from ...backends import Backend
from ...backends.bundles import Bvh
from ...backends.constants import FIXED
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..bvh import bvh_of, closest_points
from ..surface.true_surface import TrueSurface

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

ON_CORNER = 1e-14  # in normalised coordinates: a few roundings
JITTER = 1e-3  # sizes: bubbles that lie on one circle would be joined into flat cells


class ReferenceBoundary(NamedTuple):
    """Triangles, and creases that repeat their last node, with the patch or curve of each."""

    xyz: Array  # (n, 3)
    items: Array  # (m, 3)
    owners: Array  # (m)

    def bvh(self, backend: Backend) -> Bvh:
        return bvh_of(backend, *self)


@dataclass(frozen=True)
class BoundaryMesh:
    xyz: Array  # (n, 3)
    size: Array  # (n)
    classification: Array  # (n): the patch, the curve, or FIXED
    triangles: Array  # (t, 3)
    patch: Array  # (t)
    creases: Array  # (k, 2)
    curve: Array  # (k), numbered after the patches
    column: Array | None = None  # the same for nodes that lie straight across a thin layer from each other; else -1

    @classmethod
    def of(cls, mesh: Mesh, normalisation: Normalisation) -> "BoundaryMesh":
        from scipy.spatial import cKDTree

        classified = mesh.origin.surface
        assert isinstance(classified, TrueSurface) and mesh.origin.sizes is not None
        surface = classified.body.surface
        curve = len(surface.group) + classified.curve

        classification = np.empty(len(mesh.points), int)
        classification[mesh.cells] = classified.patch[:, None]
        classification[classified.creases] = curve[:, None]
        if len(surface.corners):
            all_on_creases = np.isin(surface.corners, surface.creases).all()
            candidates = np.unique(classified.creases) if all_on_creases else np.arange(len(classification))
            nearest = cKDTree(mesh.points[candidates]).query(surface.points[surface.corners])[1]
            classification[candidates[nearest]] = FIXED

        xyz = normalisation.unit(mesh.points)
        size = mesh.origin.sizes / normalisation.scale
        return cls(xyz, size, classification, mesh.cells, classified.patch, classified.creases, curve)

    @cached_property
    def _kd_tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.xyz, balanced_tree=False, compact_nodes=False)

    def nearest(self, points: Array) -> Array:
        """A bubble that is about the nearest to each point."""
        return self._kd_tree.query(points, eps=0.3)[1]

    def nodes_with_patches(self) -> Array:
        """The keys of the pairs of a node and a patch that it lies on."""
        return pair_keys(np.c_[self.triangles.ravel(), np.repeat(self.patch, 3)])

    def reference(self, body: Body, normalisation: Normalisation) -> ReferenceBoundary:
        """With true faces, these triangles: their nodes lie on those, as a tessellation's sides do not."""
        if not body.geometry.has_true_faces:
            return ReferenceBoundary(normalisation.unit(body.surface.points), body.surface.items, body.surface.owners)
        return ReferenceBoundary(
            self.xyz, np.r_[self.triangles, self.creases[:, [0, 1, 1]]], np.r_[self.patch, self.curve]
        )

    def jittered(self, backend: Backend, bvh: Bvh, random: np.random.Generator) -> "BoundaryMesh":
        shaken = self.xyz + JITTER * self.size[:, None] * random.uniform(-1, 1, self.xyz.shape)
        snapped, hint = closest_points(backend, bvh, shaken, self.classification, 10 * JITTER * self.size)
        return replace(self, xyz=np.where(hint[:, None] < 0, self.xyz, snapped))


def in_world(body: Body, xyz: Array, classification: Array) -> Array:
    """Normalising costs the last bit, so corners take their places from the input."""
    from scipy.spatial import cKDTree

    normalisation = Normalisation.of(body.surface.points)
    corners = body.surface.points[body.surface.corners]
    world = normalisation.world(xyz)
    fixed = np.flatnonzero(classification == FIXED)
    distance, corner = cKDTree(normalisation.unit(corners)).query(xyz[fixed])
    world[fixed[distance < ON_CORNER]] = corners[corner[distance < ON_CORNER]]
    return world
