"""Triangles in the plane, in parts."""

from functools import cached_property

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import DEAD, FIXED, FROZEN
from ....geometry import OUTSIDE
from ....sizing.field import SizeField
from ...options import Options
from ...plane.boundary import spaced_outline
from ...plane.circles.finishing import finish_to, size_goal_for
from ...plane.circles.seeding import anchors
from ...plane.plane_mesh import PlaneMesh
from ...plane.state import Connected
from ...plane.workspace import Workspace
from ..cuts import Cuts, PartBox, drawn
from ..part_method import Part, SeededPart
from ..pieces import Piece, facet_nodes
from .assembling import assemble
from .bubbles import downloaded, uploaded
from .joining import join, regions_on_left
from .seeding import Seeder


def cuts_for(field: SizeField, parts: int) -> Cuts:
    corners = field.xy[field.cells]
    size = field.size[field.cells].mean(axis=1, dtype=float)
    cell = drawn(field.areas / size**2, parts)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), len(cell))
    return Cuts.balancing(np.einsum("nk,nkd->nd", weights, corners[cell]), parts)


class PlaneParts:
    halo = 6.0
    band = 6

    def __init__(self, backend: Backend, field: SizeField, cuts: Cuts, options: Options) -> None:
        self.backend = backend
        self.field = field
        self.cuts = cuts
        self.options = options
        self.normalisation = field.normalisation
        self.work = Workspace(backend, field)
        self.outline = spaced_outline(field)
        self._size_goal = size_goal_for(field)
        self.is_outer = np.r_[np.repeat((field.shape.sides == OUTSIDE).any(axis=1), 2), False]
        self.region_count = len(field.domain.regions)
        self._anchors = downloaded(self.work, anchors(self.work, self.outline))

    @cached_property
    def _seeder(self) -> Seeder:
        return Seeder(self.work, self.outline, self._anchors, self.options, self.cuts.parts)

    def seed_sites(self, part: int) -> SeededPart:
        return self._seeder.seed_sites(self.cuts.box_of(part))

    def join(self, box: PartBox, bubbles: Array) -> Piece:
        rim = self._anchors[: len(self.outline.points)]
        return join(self.work, self.outline, rim, box.beyond(rim["xy"]) < self.halo * rim["size"], box, bubbles)

    def is_on_crease(self, nodes: Array) -> Array:
        return (nodes["classification"] == FIXED) & (nodes["along"] < 0)

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        work = self.work
        backend = self.backend
        nodes = piece.nodes.copy()
        nodes["classification"][:held] = np.where(nodes["classification"][:held] == FIXED, FIXED, FROZEN)
        corner_table = backend.share(piece.cells, np.int32), backend.share(piece.constraints, np.int32)
        plane_mesh = PlaneMesh(work, Connected(uploaded(work, nodes), *corner_table, held), salt)
        finish_to(plane_mesh, self._size_goal, self.cuts.parts)
        joined = plane_mesh.living()
        cells = backend.download(joined.cells, copy=False)
        constraints = backend.download(joined.constraints, copy=False)
        made = Piece(downloaded(work, joined.bubbles), cells, constraints, np.zeros(len(cells), np.int32))
        if self.region_count > 1:
            made = made._replace(regions=self._regions(made, piece))
        return made.with_nodes(np.flatnonzero(made.nodes["classification"] != DEAD))

    def _regions(self, made: Piece, before: Piece) -> Array:
        """The plane mesh has none. They spread from the constraints, and from the facets that were held."""
        constraints = np.flatnonzero(made.constraints.ravel() >= 0)
        bare = before.bare_facets(self.is_outer)
        edges = np.r_[facet_nodes(made.cells, constraints), facet_nodes(before.cells, bare)]
        left = np.r_[self.field.shape.sides.ravel()[made.constraints.ravel()[constraints]], before.regions[bare // 3]]
        return regions_on_left(made.cells, edges, left, made.regions)

    def assemble(self, piece: Piece, implicit_nodes: dict[str, Array], cut: Array, shared: Array) -> Part:
        return assemble(self.work, piece, implicit_nodes, cut, shared)
