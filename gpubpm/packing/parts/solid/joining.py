"""Tetrahedra round the bubbles in a box. The parts on both sides of a cut find the same ones there."""

from typing import TYPE_CHECKING

import numpy as np

from ....arrays import Array
from ....backends.constants import IMPLICIT
from ....backends.delaunay import triangulator
from ...plane.checking import refuse
from ...probes import OUTSIDE
from ...solid.conforming import faces_behind, flooded, refuse_overlap, twins_of
from ..cuts import PartBox
from ..pieces import Piece, any_node

if TYPE_CHECKING:
    from . import SolidParts

UNREACHED = -2


def join(method: "SolidParts", on_boundary: Array, is_near: Array, box: PartBox, bubbles: Array) -> Piece:
    """`on_boundary`: the boundary mesh's bubbles, of which those near the box are flagged."""
    boundary = method.boundary
    delaunay = triangulator()
    near = np.flatnonzero(any_node(is_near, boundary.triangles))
    rows, triangles = np.unique(boundary.triangles[near], return_inverse=True)
    triangles = triangles.reshape(-1, 3)
    patch = boundary.patch[near]
    nodes = np.concatenate([bubbles, on_boundary[rows]])
    delaunay.insert(nodes["xy"])
    cells, beyond = delaunay.cells()
    del delaunay

    # The nodes of the huge cell around all are negative.
    is_own, is_deep = (
        np.r_[flags, np.zeros(4, bool)] for flags in (box.holds(nodes["xy"]), nodes["classification"] == IMPLICIT)
    )
    behind = faces_behind(cells - len(bubbles), triangles)
    is_told = any_node(is_own, triangles + len(bubbles))
    missing = is_told & (behind < 0)
    if missing.any():
        refuse(
            "a face is missing",
            method.normalisation.world(boundary.xyz[rows[triangles[missing.argmax()]]].mean(axis=0)),
        )
    patch, is_told, behind = (array[behind >= 0] for array in (patch, is_told, behind))
    before = twins_of(behind, beyond)
    constraints = np.full(cells.shape, -1, np.int32)
    constraints.ravel()[behind] = constraints.ravel()[before] = patch

    # Regions spread only round own nodes, as the boundary mesh is open further out.
    own = is_own[cells].view(np.int8)
    own_count = own[:, 0] + own[:, 1] + own[:, 2] + own[:, 3]
    count, flood = flooded(beyond, (constraints >= 0) | (own_count[:, None] == own))
    told = np.r_[behind[is_told], before[is_told]] // 4
    claimed = method.body.sides[patch[is_told]].T.ravel()
    region = np.full(count, UNREACHED, np.int32)
    region[flood[told]] = claimed
    region[flood[np.flatnonzero(cells.ravel() < 0) // 4]] = OUTSIDE
    wrong = region[flood[told]] != claimed
    if wrong.any():
        refuse_overlap(method.normalisation.world(nodes["xy"][cells[told[wrong.argmax()]].max()]))

    kept = np.flatnonzero((own_count > 0) & any_node(~(is_deep & is_own), cells))
    unreached = kept[region[flood[kept]] == UNREACHED]
    if len(unreached):
        floods, first = np.unique(flood[unreached], return_index=True)
        region[floods] = method.probes.regions(nodes["xy"][cells[unreached[first]]].mean(axis=1))
    kept = kept[region[flood[kept]] >= 0]
    kept = kept[np.argsort(cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    return Piece(nodes, cells[kept], constraints[kept], region[flood[kept]])
