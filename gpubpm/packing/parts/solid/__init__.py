"""Tetrahedra, in parts. Every process has the whole boundary mesh."""

from functools import cached_property

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import FIXED, FROZEN
from ....geometry.normalisation import Normalisation
from ....geometry.space.body import Body
from ...bvh import closest_points
from ...options import Options
from ...probes import Probes
from ...solid.assemble import check_not_crossed, constrained_triangles
from ...solid.boundary_mesh import BoundaryMesh, ReferenceBoundary
from ...solid.finishing import SCHEDULE, iteration
from ...solid.method import snap_and_improve
from ...solid.volume_mesh import VolumeMesh
from ..cuts import Cuts, PartBox
from ..part_method import Part
from ..pieces import Piece, nodes_of
from .assembling import assemble
from .joining import join


class SolidParts:
    halo = 4.5
    band = 2

    def __init__(
        self,
        backend: Backend,
        body: Body,
        boundary: BoundaryMesh,
        reference: ReferenceBoundary,
        cuts: Cuts,
        options: Options,
    ) -> None:
        self.backend = backend
        self.body = body
        self.boundary = boundary
        self.reference = reference
        self.cuts = cuts
        self.options = options
        self.normalisation = Normalisation.of(body.surface.points)
        self.is_outer = np.r_[(body.sides < 0).any(axis=1), False]
        self.region_count = len(body.regions)

    @cached_property
    def _on_boundary(self) -> Array:
        boundary = self.boundary
        hint = closest_points(
            self.backend, self.reference.bvh(self.backend), boundary.xyz, boundary.classification, boundary.size / 2
        )[1]
        return nodes_of(boundary.xyz, size=boundary.size, classification=boundary.classification, hint=hint)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.backend, self.boundary.xyz, self.boundary.triangles, self.body.sides[self.boundary.patch])

    def seed_sites(self, part: int) -> None:
        """All parts are seeded before this is made."""

    def join(self, box: PartBox, bubbles: Array) -> Piece:
        is_near = box.beyond(self.boundary.xyz) < self.halo * self.boundary.size
        return join(self, self._on_boundary, is_near, box, bubbles)

    def is_on_crease(self, nodes: Array) -> Array:
        return (nodes["classification"] == FIXED) | (nodes["classification"] >= len(self.body.surface.group))

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        nodes = piece.nodes
        classification = piece.nodes["classification"].copy()
        classification[:held] = np.where(self.is_on_crease(nodes[:held]), FIXED, FROZEN)
        arrays = {"xyz": nodes["xy"], "size": nodes["size"], "hint": nodes["hint"], "classification": classification}
        arrays |= {"cells": piece.cells, "constraints": piece.constraints, "region": piece.regions}
        volume_mesh = VolumeMesh(self.backend, self.reference, len(self.body.surface.group))
        volume_mesh.restore(arrays)
        volume_mesh.salt = salt
        for number in range(len(SCHEDULE)):
            iteration(volume_mesh, number)
            volume_mesh.compact()
        volume_mesh.salt = self.options.salt(-1)
        snap_and_improve(volume_mesh, self.body, self.options)
        xyz, size, hint, classification, cells, constraints, regions = volume_mesh.taken_apart()
        check_not_crossed(
            self.backend, self.normalisation, xyz, constrained_triangles(self.body, cells, constraints, regions)[0]
        )
        return Piece(nodes_of(xyz, size=size, hint=hint, classification=classification), cells, constraints, regions)

    def assemble(self, piece: Piece, implicit_nodes: dict[str, Array], cut: Array, shared: Array) -> Part:
        return assemble(self, piece, implicit_nodes, cut, shared)
