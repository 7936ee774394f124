"""From a part's finished piece and its sleepers to its mesh, checked as far as the part alone can be."""

from typing import TYPE_CHECKING

import numpy as np

from ....arrays import Array
from ...balls.assemble import check_filled, in_world, mesh_of, wall_triangles, with_sleepers
from ...balls.crystals import crystals_of
from ...balls.deviations import warn_of_flat_cells
from ...balls.lattices import lattice_named
from ...balls.probes import OUTSIDE
from ...surface.true_surface import TrueFaces
from ..maker import Part
from ..pieces import Piece, facet_nodes

if TYPE_CHECKING:
    from . import SolidMaker


def assemble(maker: "SolidMaker", piece: Piece, sleepers: dict[str, Array], cut: Array, shared: Array) -> Part:
    backend, body, frame, track = maker.backend, maker.body, maker.frame, piece.nodes["track"]
    crystals, deep_sizes = crystals_of(sleepers, lattice_named(maker.options.crystal))
    world = in_world(body, piece.nodes["xy"], track)
    warn_of_flat_cells(world, piece.cells, piece.walls)
    made = with_sleepers(backend, frame, world, piece.cells, piece.regions, crystals)

    triangles, patch = wall_triangles(body, piece.cells, piece.walls, piece.regions)
    sizes = np.r_[piece.nodes["size"], deep_sizes].astype(float) * frame.scale
    mesh = mesh_of(backend, made, sizes, TrueFaces(body, patch, triangles, track[np.unique(triangles)]))

    bounds = np.union1d(cut, np.flatnonzero(piece.walls.ravel() >= 0))
    sides = np.c_[piece.regions[bounds // 4], np.full(len(bounds), OUTSIDE)]
    check_filled(backend, mesh, made, facet_nodes(piece.cells, bounds), sides)
    return Part(mesh, shared, facet_nodes(piece.cells, cut))
