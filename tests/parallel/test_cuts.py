"""Cuts, pieces and global numbers, against plain counting."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial import Delaunay

from gpubpm import InputError
from gpubpm.packing.parts.cuts import Cuts
from gpubpm.packing.parts.numbering import Numbering, Seam, global_numbers, refuse_open_cut
from gpubpm.packing.parts.pieces import Piece, facet_nodes, merged, nodes_of

SEEDS, DIMENSIONS = st.integers(0, 2**32), st.sampled_from([2, 3])
NO_CONSTRAINT_IS_OUTER = np.array([False])


def random_piece(seed, dimension):
    points = np.random.default_rng(seed).random((60, dimension))
    cells = Delaunay(points).simplices.astype(np.int32)
    turned = np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]]) < 0
    cells[turned, :2] = cells[turned, 1::-1]
    return Piece(nodes_of(points), cells, np.full_like(cells, -1), np.zeros(len(cells), np.int32))


def facet_uses(cells):
    return Counter(frozenset(cell) - {node} for cell in cells.tolist() for node in cell)


def seams_of(whole, owner):
    """Each part's rows in the whole, and its seam."""
    outer = {facet for facet, uses in facet_uses(whole.cells).items() if uses == 1}
    for part in np.unique(owner):
        rows, piece = np.unique(whole.cells[owner == part]), whole.only(owner == part)
        bare = facet_nodes(piece.cells, piece.bare_facets(NO_CONSTRAINT_IS_OUTER))
        shared, is_cut = np.unique(bare), [frozenset(facet) not in outer for facet in rows[bare].tolist()]
        yield rows, Seam(len(rows), shared, piece.nodes["xy"][shared], bare[is_cut])


@given(SEEDS, DIMENSIONS, st.integers(1, 40))
def test_every_point_lies_in_one_box_and_the_boxes_hold_equal_shares(seed, dimension, parts):
    samples = np.random.default_rng(seed).random((50 * parts, dimension)) ** 3
    cuts = Cuts.balancing(samples, parts)
    assert np.bincount(cuts.part_at(samples)).tolist() == [50] * parts
    probes = np.r_[3 * samples - 1, np.repeat(cuts.places[:, None], dimension, axis=1)]
    held = np.array([cuts.box_of(part).holds(probes) for part in range(parts)])
    assert np.array_equal(held, np.arange(parts)[:, None] == cuts.part_at(probes))


@given(st.integers(1, 200))
def test_each_cut_is_finished_once_and_after_those_within_its_halves(parts):
    done = set()
    for level in Cuts(2, np.zeros(parts - 1, int), np.zeros(parts - 1)).levels():
        assert all(half.end - half.first == 1 or half in done for group in level for half in group.halves)
        done |= set(level)
    assert sorted(group.halves[0].end for group in done) == list(range(1, parts))


@given(SEEDS, DIMENSIONS, st.floats(0.1, 1))
def test_bare_facets_are_those_of_one_cell(seed, dimension, share):
    whole = random_piece(seed, dimension)
    piece = whole.only(np.random.default_rng(seed).random(len(whole.cells)) < share)
    found = facet_nodes(piece.cells, piece.bare_facets(NO_CONSTRAINT_IS_OUTER))
    assert set(map(frozenset, found.tolist())) == {key for key, uses in facet_uses(piece.cells).items() if uses == 1}


@given(SEEDS, DIMENSIONS)
def test_pieces_merge_to_the_whole(seed, dimension):
    whole = random_piece(seed, dimension)
    owner = np.random.default_rng(seed).integers(4, size=len(whole.cells))
    joined = merged([whole.only(owner == part) for part in range(4)])
    assert len(joined.nodes) == len(whole.nodes)
    assert np.array_equal(joined.nodes["xy"][joined.cells], whole.nodes["xy"][whole.cells[owner.argsort(stable=True)]])


@given(SEEDS, DIMENSIONS, st.sampled_from([0, 2**31 - 20, 10**10]))
def test_each_node_gets_one_number_and_none_is_skipped(seed, dimension, first):
    whole, numbering, pairs = random_piece(seed, dimension), Numbering(), set()
    numbering.count = first
    for rows, seam in seams_of(whole, np.random.default_rng(seed).integers(5, size=len(whole.cells))):
        numbers = global_numbers(numbering.count, seam.nodes, numbering.ghosts_of(seam))
        pairs |= set(zip(rows.tolist(), numbers.tolist(), strict=True))
    assert sorted(number for _, number in pairs) == list(range(first, first + len(whole.nodes)))
    assert numbering.cuts_close


@pytest.mark.parametrize("dimension", [2, 3])
def test_parts_that_do_not_meet_are_found(dimension):
    whole, numbering = random_piece(1, dimension), Numbering()
    seams = [seam for _, seam in seams_of(whole, whole.nodes["xy"][whole.cells[:, 0], 0] > 0.5)]
    seams[1].places[np.searchsorted(seams[1].shared, seams[1].cut[0, 0])] += 1e-9
    for seam in seams:
        numbering.ghosts_of(seam)
    assert not numbering.cuts_close
    with pytest.raises(InputError, match="two parts do not meet"):
        refuse_open_cut(seams)
