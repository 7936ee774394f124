"""Triangles in the plane, in parts."""

from functools import cached_property

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import ASLEEP, DEAD, FIXED
from ....geometry import OUTSIDE
from ....sizing.field import SizeField
from ...boundary import spaced_outline
from ...circles.finishing import finish_to, size_goal_for
from ...circles.seeding import anchors
from ...state import Connected, Options
from ...web import Web
from ...workspace import Workspace
from ..cuts import Box, Cuts, drawn
from ..maker import Part, Sown
from ..pieces import Piece, facet_nodes
from .assembling import assemble
from .bubbles import downloaded, uploaded
from .joining import join, regions_on_left
from .sowing import Sower


def cuts_for(field: SizeField, parts: int) -> Cuts:
    corners, size = field.xy[field.cells], field.size[field.cells].mean(axis=1, dtype=float)
    cell = drawn(field.areas / size**2, parts)
    weights = np.random.default_rng(0).dirichlet(np.ones(3), len(cell))
    return Cuts.balancing(np.einsum("nk,nkd->nd", weights, corners[cell]), parts)


class PlaneMaker:
    halo, band = 6.0, 6

    def __init__(self, backend: Backend, field: SizeField, cuts: Cuts, options: Options) -> None:
        self.backend, self.field, self.cuts, self.options, self.frame = backend, field, cuts, options, field.frame
        self.work, self.outline, self._size_goal = (
            Workspace(backend, field),
            spaced_outline(field),
            size_goal_for(field),
        )
        self.is_outer = np.r_[np.repeat((field.shape.sides == OUTSIDE).any(axis=1), 2), False]
        self.region_count = len(field.domain.regions)
        self._anchors = downloaded(self.work, anchors(self.work, self.outline))

    @cached_property
    def _sower(self) -> Sower:
        return Sower(self.work, self.outline, self._anchors, self.options, self.cuts.parts)

    def sow(self, part: int) -> Sown:
        return self._sower.sow(self.cuts.box_of(part))

    def join(self, box: Box, bubbles: Array) -> Piece:
        rim = self._anchors[: len(self.outline.points)]
        return join(self.work, self.outline, rim, box.beyond(rim["xy"]) < self.halo * rim["size"], box, bubbles)

    def is_on_crease(self, nodes: Array) -> Array:
        return (nodes["track"] == FIXED) & (nodes["along"] < 0)

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        work, backend, nodes = self.work, self.backend, piece.nodes.copy()
        nodes["track"][:held] = np.where(nodes["track"][:held] == FIXED, FIXED, ASLEEP)
        links = backend.share(piece.cells, np.int32), backend.share(piece.walls, np.int32)
        web = Web(work, Connected(uploaded(work, nodes), *links, held), salt)
        finish_to(web, self._size_goal, self.cuts.parts)
        joined = web.living()
        cells, walls = backend.download(joined.cells, copy=False), backend.download(joined.walls, copy=False)
        made = Piece(downloaded(work, joined.bubbles), cells, walls, np.zeros(len(cells), np.int32))
        if self.region_count > 1:
            made = made._replace(regions=self._regions(made, piece))
        return made.with_nodes(np.flatnonzero(made.nodes["track"] != DEAD))

    def _regions(self, made: Piece, before: Piece) -> Array:
        """The web has none. They spread from the walls, and from the facets that were held."""
        walls, bare = np.flatnonzero(made.walls.ravel() >= 0), before.bare_facets(self.is_outer)
        edges = np.r_[facet_nodes(made.cells, walls), facet_nodes(before.cells, bare)]
        left = np.r_[self.field.shape.sides.ravel()[made.walls.ravel()[walls]], before.regions[bare // 3]]
        return regions_on_left(made.cells, edges, left, made.regions)

    def assemble(self, piece: Piece, sleepers: dict[str, Array], cut: Array, shared: Array) -> Part:
        return assemble(self.work, piece, sleepers, cut, shared)
