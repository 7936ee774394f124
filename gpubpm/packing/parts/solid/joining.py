"""Tetrahedra round the bubbles in a box. The parts on both sides of a cut find the same ones there."""

from typing import TYPE_CHECKING

import numpy as np

from ....arrays import Array
from ....backends.constants import DEEP
from ....backends.delaunay import triangulator
from ...balls.conforming import faces_behind, flooded, refuse_overlap, twins_of
from ...balls.probes import OUTSIDE
from ...checking import refuse
from ..cuts import Box
from ..pieces import Piece, any_node

if TYPE_CHECKING:
    from . import SolidMaker

UNREACHED = -2


def join(maker: "SolidMaker", on_hull: Array, is_near: Array, box: Box, bubbles: Array) -> Piece:
    """`on_hull`: the hull's bubbles, of which those near the box are flagged."""
    hull, delaunay = maker.hull, triangulator()
    near = np.flatnonzero(any_node(is_near, hull.triangles))
    rows, triangles = np.unique(hull.triangles[near], return_inverse=True)
    triangles, patch = triangles.reshape(-1, 3), hull.patch[near]
    nodes = np.concatenate([bubbles, on_hull[rows]])
    delaunay.insert(nodes["xy"])
    cells, beyond = delaunay.cells()
    del delaunay

    # The nodes of the huge cell around all are negative.
    is_own, is_deep = (np.r_[flags, np.zeros(4, bool)] for flags in (box.holds(nodes["xy"]), nodes["track"] == DEEP))
    behind, is_told = faces_behind(cells - len(bubbles), triangles), any_node(is_own, triangles + len(bubbles))
    if (missing := is_told & (behind < 0)).any():
        refuse("a face is missing", maker.frame.world(hull.xyz[rows[triangles[missing.argmax()]]].mean(axis=0)))
    patch, is_told, behind = (array[behind >= 0] for array in (patch, is_told, behind))
    before, walls = twins_of(behind, beyond), np.full(cells.shape, -1, np.int32)
    walls.ravel()[behind] = walls.ravel()[before] = patch

    # Regions spread only round own nodes, as the hull is open further out.
    own = is_own[cells].view(np.int8)
    own_count = own[:, 0] + own[:, 1] + own[:, 2] + own[:, 3]
    count, flood = flooded(beyond, (walls >= 0) | (own_count[:, None] == own))
    told, claimed = np.r_[behind[is_told], before[is_told]] // 4, maker.body.sides[patch[is_told]].T.ravel()
    region = np.full(count, UNREACHED, np.int32)
    region[flood[told]] = claimed
    region[flood[np.flatnonzero(cells.ravel() < 0) // 4]] = OUTSIDE
    if (wrong := region[flood[told]] != claimed).any():
        refuse_overlap(maker.frame.world(nodes["xy"][cells[told[wrong.argmax()]].max()]))

    kept = np.flatnonzero((own_count > 0) & any_node(~(is_deep & is_own), cells))
    if len(unreached := kept[region[flood[kept]] == UNREACHED]):
        floods, first = np.unique(flood[unreached], return_index=True)
        region[floods] = maker.probes.regions(nodes["xy"][cells[unreached[first]]].mean(axis=1))
    kept = kept[region[flood[kept]] >= 0]
    kept = kept[np.argsort(cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    return Piece(nodes, cells[kept], walls[kept], region[flood[kept]])
