"""From a part's finished piece and its implicit nodes to its mesh, checked as far as the part alone can be."""

from typing import TYPE_CHECKING

import numpy as np

from ....arrays import Array
from ...probes import OUTSIDE
from ...solid.assemble import check_filled, constrained_triangles, mesh_of, with_implicit_nodes
from ...solid.boundary_mesh import in_world
from ...solid.crystals import crystals_of
from ...solid.deviations import warn_of_flat_cells
from ...solid.lattices import lattice_named
from ...surface.true_surface import TrueFaces
from ..part_method import Part
from ..pieces import Piece, facet_nodes

if TYPE_CHECKING:
    from . import SolidParts


def assemble(method: "SolidParts", piece: Piece, implicit_nodes: dict[str, Array], cut: Array, shared: Array) -> Part:
    backend = method.backend
    body = method.body
    normalisation = method.normalisation
    classification = piece.nodes["classification"]
    crystals, deep_sizes = crystals_of(implicit_nodes, lattice_named(method.options.crystal))
    world = in_world(body, piece.nodes["xy"], classification)
    warn_of_flat_cells(world, piece.cells, piece.constraints)
    made = with_implicit_nodes(backend, normalisation, world, piece.cells, piece.regions, crystals)

    triangles, patch = constrained_triangles(body, piece.cells, piece.constraints, piece.regions)
    sizes = np.r_[piece.nodes["size"], deep_sizes].astype(float) * normalisation.scale
    mesh = mesh_of(backend, made, sizes, TrueFaces(body, patch, triangles, classification[np.unique(triangles)]))

    bounds = np.union1d(cut, np.flatnonzero(piece.constraints.ravel() >= 0))
    sides = np.c_[piece.regions[bounds // 4], np.full(len(bounds), OUTSIDE)]
    check_filled(backend, mesh, made, facet_nodes(piece.cells, bounds), sides)
    return Part(mesh, shared, facet_nodes(piece.cells, cut))
