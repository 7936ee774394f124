"""The method in parts, top to bottom: seed each; join and finish each; finish the cuts, from the least up; assemble.

A step needs only what earlier steps have left, so any process can take it, and gives the same bytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, find
from ...backends.constants import FROZEN, IMPLICIT
from ...errors import InputError
from ...mesh.facets import facet_keys
from .cuts import Group, PartBox
from .part_method import Part, PartMethod, SeededPart
from .pieces import Piece, any_node, facet_nodes, merged, side_by_side

CREASE_REACH = 2.5  # sizes from a cut, within which a node on a crease waits for it


class Finished(NamedTuple):
    done: Piece
    interface_band: Piece  # the cells near nodes that still wait, which the next larger group takes over


def border_of(box: PartBox, halo: float, bubbles: Array) -> Array:
    """Which of a part's bubbles may lie in another's halo."""
    return box.beyond(bubbles["xy"]) > -halo * bubbles["size"]


def shares_of(method: PartMethod, group: Group, piece: Piece) -> dict[int, Piece]:
    """The cells that a cut's finished piece has for each part."""
    owner = owners(method, piece, group)
    return {int(part): piece.only(owner == part) for part in np.unique(owner)}


def finish_part(method: PartMethod, part: int, own: Array, borders: Sequence[Array]) -> Finished:
    """From its bubbles, and the borders of the parts around it."""
    group = Group(part, part + 1)
    box = method.cuts.box_of(part)
    halo = [others[box.beyond(others["xy"]) < method.halo * others["size"]] for others in borders]
    piece = method.join(box, np.concatenate([own, *halo]))
    piece.nodes["waiting"] = piece.is_active
    piece = piece.only(owners(method, piece) == part)
    return _finished(method, group, piece, any_node(piece.is_active, piece.cells))


def finish_cut(method: PartMethod, group: Group, interface_bands: Sequence[Piece]) -> Finished:
    """From the interface bands of its two halves."""
    piece = merged(interface_bands)
    freed = (piece.nodes["waiting"] > 0) & ~_held(method, group, piece, piece.bare_facets(method.is_outer))
    return _finished(method, group, piece, piece.around(freed, method.band))


def assemble_part(method: PartMethod, part: int, seeded: SeededPart, pieces: Sequence[Piece]) -> Part:
    """From its own finished piece, and its shares of those of the cuts."""
    deep = seeded.bubbles[seeded.bubbles["classification"] == IMPLICIT]
    piece = merged([Piece.loose(deep), *pieces])
    if not len(piece.cells):
        raise InputError(f"part {part} of {method.cuts.parts} has no cell; ask for fewer parts, or a smaller size")
    classification = piece.nodes["classification"][len(deep) :]
    bare = piece.bare_facets(method.is_outer)
    classification[classification == IMPLICIT] = FROZEN  # another part's
    cut = bare[facet_nodes(piece.cells, bare).max(axis=1) >= len(deep)]
    shared = piece.used(facet_nodes(piece.cells, cut)) | method.is_on_crease(piece.nodes)
    return method.assemble(piece, seeded.implicit_nodes, cut, np.flatnonzero(shared))


def owners(method: PartMethod, piece: Piece, group: Group | None = None) -> Array:
    """A cell goes to the last part among its nodes', but stays with the implicit nodes that it lies on."""
    part = method.cuts.part_at(piece.nodes["xy"], group)[piece.cells.T]
    last = part.max(axis=0)
    rows = np.flatnonzero(part.min(axis=0) < last)
    part = part[:, rows].T
    deep = piece.nodes["classification"][piece.cells[rows]] == IMPLICIT
    implicit_nodes = ((part[:, :, None] == part[:, None]) & deep[:, None]).sum(axis=2)
    last[rows] = (implicit_nodes * method.cuts.parts + part).max(axis=1) % method.cuts.parts
    return last


def _held(method: PartMethod, group: Group, piece: Piece, bare: Array) -> Array:
    held = piece.used(facet_nodes(piece.cells, bare)) | ~piece.is_active
    nodes = piece.nodes
    rows = np.flatnonzero(method.is_on_crease(nodes))
    held[rows] |= method.cuts.box(group).beyond(nodes["xy"][rows]) > -CREASE_REACH * nodes["size"][rows]
    return held


def _finished(method: PartMethod, group: Group, piece: Piece, chosen: Array) -> Finished:
    if chosen.any():
        piece = _with_cells_finished(method, group, piece, chosen)
    in_interface_band = piece.around(piece.nodes["waiting"] > 0, method.band)
    return Finished(piece.only(~in_interface_band), piece.only(in_interface_band))


def _with_cells_finished(method: PartMethod, group: Group, piece: Piece, chosen: Array) -> Piece:
    """Nodes that are no longer used stay."""
    some = piece.with_cells(chosen)
    bare = some.bare_facets(method.is_outer)
    used = some.used()
    is_held = _held(method, group, some, bare)
    held = np.flatnonzero(used & is_held)
    some = some.with_nodes(np.r_[held, np.flatnonzero(used & ~is_held)])

    # A constraint between regions that has a cell elsewhere would pass for an outer one, which edits may split.
    inner_constraints = bare[some.constraints.ravel()[bare] >= 0]
    keys = facet_keys(facet_nodes(some.cells, inner_constraints))
    constraints = some.constraints.ravel()[inner_constraints]
    some.constraints.ravel()[inner_constraints] = -1
    some = method.finish(some, len(held), method.options.salt(group.first + method.cuts.parts * group.height))
    if len(keys):
        bare = some.bare_facets(method.is_outer)
        some.constraints.ravel()[bare] = np.r_[constraints, -1][find(keys, facet_keys(facet_nodes(some.cells, bare)))]

    piece.nodes["waiting"][used & ~is_held] = 0
    both = side_by_side([piece.with_cells(~chosen), some])
    number = np.arange(len(both.nodes), dtype=np.int32)
    number[len(piece.nodes) : len(piece.nodes) + len(held)] = held
    return both._replace(cells=number[both.cells])
