"""From a part's finished piece and its sleepers to its mesh, checked as far as the part alone can be."""

import numpy as np

from ....arrays import Array
from ....backends.constants import DEEP, FIXED
from ....geometry import OUTSIDE
from ....geometry.plane.chains import ChainEdges
from ...assemble import mesh_of, send_changes, with_tips
from ...checking import check_cells
from ...completing import nodes_at
from ...numbering import numbered
from ...sleepers import Sleepers
from ...state import Connected
from ...workspace import Workspace
from ..maker import Part
from ..pieces import Piece, facet_nodes
from .bubbles import uploaded


def assemble(work: Workspace, piece: Piece, asleep: dict[str, Array], cut: Array, shared: Array) -> Part:
    field, backend, domain = work.field, work.backend, work.field.domain
    sides = np.flatnonzero(piece.walls.ravel() >= 0)
    wall, on_walls = piece.walls.ravel()[sides], facet_nodes(piece.cells, sides)
    edges, owner = _chain_edges(field.shape.sides, on_walls, wall)
    tips = int((owner >= len(domain.chains)).sum())

    sleepers = Sleepers.of(work, asleep, int((piece.nodes["track"] == DEEP).sum()))
    awake = backend.share(piece.cells, np.int32)
    joined = Connected(uploaded(work, piece.nodes), awake, awake[:0])
    points, sizes, cells, number, regions, made = numbered(
        work, joined, sleepers, np.arange(len(piece.nodes)), tips, sort=False
    )

    chains, on_outline = field.shape.chains, np.flatnonzero(_lies_on_outline(piece.nodes))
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
        np.isin(bounds, sides), field.shape.sides.ravel()[piece.walls.ravel()[bounds]], piece.regions[bounds // 3]
    )
    send_changes(work, mesh, made, number[on_outline], tips + len(piece.cells))
    check_cells(work, mesh, made, number[facet_nodes(piece.cells, bounds)], np.c_[left, np.full(len(left), OUTSIDE)])
    return Part(mesh, np.r_[np.sort(number[shared]), count : len(points)], number[facet_nodes(piece.cells, cut)])


def _chain_edges(sides: Array, on_walls: Array, wall: Array) -> tuple[Array, Array]:
    """In their chains' directions, and those chains. An inner edge goes with the cell on its left."""
    chain, against = wall // 2, wall % 2 == 1
    rows = np.flatnonzero(~against | (sides[chain, 0] == OUTSIDE))
    rows = rows[np.argsort(chain[rows], kind="stable")]
    return np.where(against[rows, None], on_walls[rows, ::-1], on_walls[rows]), chain[rows]


def _lies_on_outline(nodes: Array) -> Array:
    return (nodes["track"] >= 0) | (nodes["track"] == FIXED)


def _exact_places(work: Workspace, nodes: Array) -> Array:
    chains, along = work.field.shape.chains, nodes["along"]
    places, between = chains.vertices[np.maximum(-1 - along, 0).astype(int)], along >= 0
    track = nodes["track"][between]
    chain = np.where(track >= 0, track, np.searchsorted(chains.start, along[between], "right") - 1)
    places[between] = chains.at(chain, along[between])
    return places
