"""Tetrahedra, in parts. Every process has the whole hull."""

from functools import cached_property

import numpy as np

from ....arrays import Array
from ....backends import Backend
from ....backends.constants import ASLEEP, FIXED
from ....geometry.frame import Frame
from ....geometry.space.body import Body
from ...balls.assemble import check_not_crossed, wall_triangles
from ...balls.bulk import Bulk
from ...balls.finishing import SCHEDULE, iteration
from ...balls.hull import Hull, Rails
from ...balls.method import land_and_mend
from ...balls.probes import Probes
from ...state import Options
from ...surface.trees import feet
from ..cuts import Box, Cuts
from ..maker import Part
from ..pieces import Piece, nodes_of
from .assembling import assemble
from .joining import join


class SolidMaker:
    halo, band = 4.5, 2

    def __init__(self, backend: Backend, body: Body, hull: Hull, rails: Rails, cuts: Cuts, options: Options) -> None:
        self.backend, self.body, self.hull, self.rails, self.cuts, self.options = (
            backend,
            body,
            hull,
            rails,
            cuts,
            options,
        )
        self.frame, self.is_outer = Frame.of(body.sheet.points), np.r_[(body.sides < 0).any(axis=1), False]
        self.region_count = len(body.regions)

    @cached_property
    def _on_hull(self) -> Array:
        hull = self.hull
        home = feet(self.backend, self.rails.tree(self.backend), hull.xyz, hull.track, hull.size / 2)[1]
        return nodes_of(hull.xyz, size=hull.size, track=hull.track, home=home)

    @cached_property
    def probes(self) -> Probes:
        return Probes(self.backend, self.hull.xyz, self.hull.triangles, self.body.sides[self.hull.patch])

    def join(self, box: Box, bubbles: Array) -> Piece:
        is_near = box.beyond(self.hull.xyz) < self.halo * self.hull.size
        return join(self, self._on_hull, is_near, box, bubbles)

    def is_on_crease(self, nodes: Array) -> Array:
        return (nodes["track"] == FIXED) | (nodes["track"] >= len(self.body.sheet.group))

    def finish(self, piece: Piece, held: int, salt: int) -> Piece:
        nodes, track = piece.nodes, piece.nodes["track"].copy()
        track[:held] = np.where(self.is_on_crease(nodes[:held]), FIXED, ASLEEP)
        arrays = {"xyz": nodes["xy"], "size": nodes["size"], "home": nodes["home"], "track": track}
        arrays |= {"cells": piece.cells, "walls": piece.walls, "region": piece.regions}
        bulk = Bulk(self.backend, self.rails, len(self.body.sheet.group))
        bulk.restore(arrays)
        bulk.salt = salt
        for number in range(len(SCHEDULE)):
            iteration(bulk, number)
            bulk.compact()
        bulk.salt = self.options.salt(-1)
        land_and_mend(bulk, self.body, self.options)
        xyz, size, home, track, cells, walls, regions = bulk.taken_apart()
        check_not_crossed(self.backend, self.frame, xyz, wall_triangles(self.body, cells, walls, regions)[0])
        return Piece(nodes_of(xyz, size=size, home=home, track=track), cells, walls, regions)

    def assemble(self, piece: Piece, sleepers: dict[str, Array], cut: Array, shared: Array) -> Part:
        return assemble(self, piece, sleepers, cut, shared)
