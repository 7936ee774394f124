"""A solid's faces as bubbles and triangles, in the kernels' frame, and the guide on which those bubbles slide."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, pair_keys
from ...backends import Backend
from ...backends.bundles import Tree
from ...backends.constants import FIXED
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..surface.trees import feet, tree_of
from ..surface.true_surface import TrueSurface

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

JITTER = 1e-3  # sizes: bubbles that lie on one circle would be joined into flat cells


class Rails(NamedTuple):
    """Triangles, and creases that repeat their last node, with the patch or curve of each."""

    xyz: Array
    items: Array
    owners: Array

    def tree(self, backend: Backend) -> Tree:
        return tree_of(backend, *self)


@dataclass(frozen=True)
class Hull:
    xyz: Array
    size: Array
    track: Array  # the patch, the curve, or FIXED
    triangles: Array
    patch: Array
    creases: Array
    curve: Array  # numbered after the patches
    column: Array | None = None  # the same for nodes that lie straight across a thin layer from each other; else -1

    @classmethod
    def of(cls, mesh: Mesh, frame: Frame) -> "Hull":
        from scipy.spatial import cKDTree

        surface, sizes, track = mesh.origin.surface, mesh.origin.sizes, np.empty(len(mesh.points), int)
        assert isinstance(surface, TrueSurface) and sizes is not None
        sheet = surface.body.sheet
        curve, on_curve = len(sheet.group) + surface.curve, np.unique(surface.creases)
        track[mesh.cells], track[surface.creases] = surface.patch[:, None], curve[:, None]
        if len(sheet.corners):
            candidates = on_curve if np.isin(sheet.corners, sheet.creases).all() else np.arange(len(track))
            track[candidates[cKDTree(mesh.points[candidates]).query(sheet.points[sheet.corners])[1]]] = FIXED
        size = sizes / frame.scale
        return cls(frame.unit(mesh.points), size, track, mesh.cells, surface.patch, surface.creases, curve)

    @cached_property
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(self.xyz, balanced_tree=False, compact_nodes=False)

    def nearest(self, points: Array) -> Array:
        """A bubble that is about the nearest to each point."""
        return self._tree.query(points, eps=0.3)[1]

    def nodes_with_patches(self) -> Array:
        """The keys of the pairs of a node and a patch that it lies on."""
        return pair_keys(np.c_[self.triangles.ravel(), np.repeat(self.patch, 3)])

    def rails(self, body: Body, frame: Frame) -> Rails:
        """With true faces, these triangles: their nodes lie on those, as a tessellation's sides do not."""
        if body.exact is None:
            return Rails(frame.unit(body.sheet.points), body.sheet.items, body.sheet.owners)
        return Rails(self.xyz, np.r_[self.triangles, self.creases[:, [0, 1, 1]]], np.r_[self.patch, self.curve])

    def jittered(self, backend: Backend, tree: Tree, random: np.random.Generator) -> "Hull":
        shaken = self.xyz + JITTER * self.size[:, None] * random.uniform(-1, 1, self.xyz.shape)
        landed, home = feet(backend, tree, shaken, self.track, 10 * JITTER * self.size)
        return replace(self, xyz=np.where(home[:, None] < 0, self.xyz, landed))
