"""From a part's finished piece and its implicit nodes to its mesh, checked as far as the part alone can be."""

import numpy as np

from ....arrays import Array
from ....backends.constants import FIXED, IMPLICIT
from ....geometry import OUTSIDE
from ....geometry.plane.chains import ChainEdges
from ...plane.assemble import mesh_of, send_changes, with_tips
from ...plane.checking import check_cells
from ...plane.completing import nodes_at
from ...plane.implicit_nodes import ImplicitNodes
from ...plane.numbering import numbered
from ...plane.state import Connected
from ...plane.workspace import Workspace
from ..part_method import Part
from ..pieces import Piece, facet_nodes
from .bubbles import uploaded


def assemble(work: Workspace, piece: Piece, frozen: dict[str, Array], cut: Array, shared: Array) -> Part:
    field = work.field
    backend = work.backend
    domain = work.field.domain
    sides = np.flatnonzero(piece.constraints.ravel() >= 0)
    constraint = piece.constraints.ravel()[sides]
    on_constraints = facet_nodes(piece.cells, sides)
    edges, owner = _chain_edges(field.shape.sides, on_constraints, constraint)
    tips = int((owner >= len(domain.chains)).sum())

    implicit_nodes = ImplicitNodes.of(work, frozen, int((piece.nodes["classification"] == IMPLICIT).sum()))
    active = backend.share(piece.cells, np.int32)
    joined = Connected(uploaded(work, piece.nodes), active, active[:0])
    points, sizes, cells, number, regions, made = numbered(
        work, joined, implicit_nodes, np.arange(len(piece.nodes)), tips, sort=False
    )

    chains = field.shape.chains
    on_outline = np.flatnonzero(_lies_on_outline(piece.nodes))
    points[number[on_outline]] = _exact_places(work, piece.nodes[on_outline])
    along = piece.nodes["along"][edges]
    middles = chains.at(owner, np.where(along >= 0, along, chains.start[np.c_[owner, owner + 1]]).mean(axis=1))
    count = len(points)
    points, sizes, outline = with_tips(field, points, sizes, cells, ChainEdges(number[edges], owner, middles))

    regions[tips : tips + len(piece.cells)] = piece.regions
    regions[:tips] = field.shape.sides[owner[owner >= len(domain.chains)], 1]
    mesh = mesh_of(domain, points, cells, regions, outline)
    mesh.origin.sizes = sizes
    mesh.point_tags = {name: nodes_at(points, places) for name, places in domain.extras.points.items()}

    bounds = np.union1d(cut, sides)
    left = np.where(
        np.isin(bounds, sides), field.shape.sides.ravel()[piece.constraints.ravel()[bounds]], piece.regions[bounds // 3]
    )
    send_changes(work, mesh, made, number[on_outline], tips + len(piece.cells))
    check_cells(work, mesh, made, number[facet_nodes(piece.cells, bounds)], np.c_[left, np.full(len(left), OUTSIDE)])
    return Part(mesh, np.r_[np.sort(number[shared]), count : len(points)], number[facet_nodes(piece.cells, cut)])


def _chain_edges(sides: Array, on_constraints: Array, constraint: Array) -> tuple[Array, Array]:
    """In their chains' directions, and those chains. An inner edge goes with the cell on its left."""
    chain = constraint // 2
    against = constraint % 2 == 1
    rows = np.flatnonzero(~against | (sides[chain, 0] == OUTSIDE))
    rows = rows[np.argsort(chain[rows], kind="stable")]
    return np.where(against[rows, None], on_constraints[rows, ::-1], on_constraints[rows]), chain[rows]


def _lies_on_outline(nodes: Array) -> Array:
    return (nodes["classification"] >= 0) | (nodes["classification"] == FIXED)


def _exact_places(work: Workspace, nodes: Array) -> Array:
    chains = work.field.shape.chains
    along = nodes["along"]
    places = chains.vertices[np.maximum(-1 - along, 0).astype(int)]
    between = along >= 0
    classification = nodes["classification"][between]
    chain = np.where(classification >= 0, classification, np.searchsorted(chains.start, along[between], "right") - 1)
    places[between] = chains.at(chain, along[between])
    return places
