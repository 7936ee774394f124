"""The method in parts, top to bottom: sow each; join and finish each; finish the cuts, from the least up; assemble.

A step needs only what earlier steps have left, so any process can take it, and gives the same bytes.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Array, find
from ...backends.constants import ASLEEP, DEEP
from ...errors import InputError
from .cuts import Box, Group
from .maker import Maker, Part, Sown
from .pieces import Piece, any_node, facet_keys, facet_nodes, merged, side_by_side

CREASE_REACH = 2.5  # sizes from a cut, within which a node on a crease waits for it


class Finished(NamedTuple):
    done: Piece
    rind: Piece  # the cells near nodes that still wait, which the next larger group takes over


def border_of(box: Box, halo: float, bubbles: Array) -> Array:
    """Which of a part's bubbles may lie in another's halo."""
    return box.beyond(bubbles["xy"]) > -halo * bubbles["size"]


def shares_of(maker: Maker, group: Group, piece: Piece) -> dict[int, Piece]:
    """The cells that a cut's finished piece has for each part."""
    owner = owners(maker, piece, group)
    return {int(part): piece.only(owner == part) for part in np.unique(owner)}


def finish_part(maker: Maker, part: int, own: Array, borders: Sequence[Array]) -> Finished:
    """From its bubbles, and the borders of the parts around it."""
    group, box = Group(part, part + 1), maker.cuts.box_of(part)
    halo = [others[box.beyond(others["xy"]) < maker.halo * others["size"]] for others in borders]
    piece = maker.join(box, np.concatenate([own, *halo]))
    piece.nodes["waiting"] = piece.is_awake
    piece = piece.only(owners(maker, piece) == part)
    return _finished(maker, group, piece, any_node(piece.is_awake, piece.cells))


def finish_cut(maker: Maker, group: Group, rinds: Sequence[Piece]) -> Finished:
    """From the rinds of its two halves."""
    piece = merged(rinds)
    freed = (piece.nodes["waiting"] > 0) & ~_held(maker, group, piece, piece.bare_facets(maker.is_outer))
    return _finished(maker, group, piece, piece.around(freed, maker.band))


def assemble_part(maker: Maker, part: int, sown: Sown, pieces: Sequence[Piece]) -> Part:
    """From its own finished piece, and its shares of those of the cuts."""
    deep = sown.bubbles[sown.bubbles["track"] == DEEP]
    piece = merged([Piece.loose(deep), *pieces])
    if not len(piece.cells):
        raise InputError(f"part {part} of {maker.cuts.parts} has no cell; ask for fewer parts, or a smaller size")
    track, bare = piece.nodes["track"][len(deep) :], piece.bare_facets(maker.is_outer)
    track[track == DEEP] = ASLEEP  # another part's
    cut = bare[facet_nodes(piece.cells, bare).max(axis=1) >= len(deep)]
    shared = piece.used(facet_nodes(piece.cells, cut)) | maker.is_on_crease(piece.nodes)
    return maker.assemble(piece, sown.sleepers, cut, np.flatnonzero(shared))


def owners(maker: Maker, piece: Piece, group: Group | None = None) -> Array:
    """A cell goes to the last part among its nodes', but stays with the sleepers that it lies on."""
    part = maker.cuts.part_at(piece.nodes["xy"], group)[piece.cells.T]
    last = part.max(axis=0)
    rows = np.flatnonzero(part.min(axis=0) < last)
    part, deep = part[:, rows].T, piece.nodes["track"][piece.cells[rows]] == DEEP
    sleepers = ((part[:, :, None] == part[:, None]) & deep[:, None]).sum(axis=2)
    last[rows] = (sleepers * maker.cuts.parts + part).max(axis=1) % maker.cuts.parts
    return last


def _held(maker: Maker, group: Group, piece: Piece, bare: Array) -> Array:
    held, nodes = piece.used(facet_nodes(piece.cells, bare)) | ~piece.is_awake, piece.nodes
    rows = np.flatnonzero(maker.is_on_crease(nodes))
    held[rows] |= maker.cuts.box(group).beyond(nodes["xy"][rows]) > -CREASE_REACH * nodes["size"][rows]
    return held


def _finished(maker: Maker, group: Group, piece: Piece, chosen: Array) -> Finished:
    if chosen.any():
        piece = _with_cells_finished(maker, group, piece, chosen)
    in_rind = piece.around(piece.nodes["waiting"] > 0, maker.band)
    return Finished(piece.only(~in_rind), piece.only(in_rind))


def _with_cells_finished(maker: Maker, group: Group, piece: Piece, chosen: Array) -> Piece:
    """Nodes that are no longer used stay."""
    some = piece.with_cells(chosen)
    bare, used = some.bare_facets(maker.is_outer), some.used()
    is_held = _held(maker, group, some, bare)
    held = np.flatnonzero(used & is_held)
    some = some.with_nodes(np.r_[held, np.flatnonzero(used & ~is_held)])

    # A wall between regions that has a cell elsewhere would pass for an outer one, which edits may split.
    inner_walls = bare[some.walls.ravel()[bare] >= 0]
    keys, walls = facet_keys(facet_nodes(some.cells, inner_walls)), some.walls.ravel()[inner_walls]
    some.walls.ravel()[inner_walls] = -1
    some = maker.finish(some, len(held), maker.options.salt(group.first + maker.cuts.parts * group.height))
    if len(keys):
        bare = some.bare_facets(maker.is_outer)
        some.walls.ravel()[bare] = np.r_[walls, -1][find(keys, facet_keys(facet_nodes(some.cells, bare)))]

    piece.nodes["waiting"][used & ~is_held] = 0
    both = side_by_side([piece.with_cells(~chosen), some])
    number = np.arange(len(both.nodes), dtype=np.int32)
    number[len(piece.nodes) : len(piece.nodes) + len(held)] = held
    return both._replace(cells=number[both.cells])
