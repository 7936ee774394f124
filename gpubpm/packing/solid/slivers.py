"""Collapse the short edges of the flat cells that finishing has left, on the host.

The kernels keep every curve and corner. Where two curves run into a cusp, that forces flat cells, however small the
size is. Here a node may go into one on another curve, if that hardly moves the faces and keeps their topology.
A cell that lies flat on the faces, under a curve, is peeled off.
"""

import numpy as np

from ...arrays import Array, norm
from ...backends.constants import DEAD, FIXED, FREE, FROZEN
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import EDGES, FACES, signed_volumes
from ...mesh.solid_quality import least_dihedral_angles
from .finishing import SHARP
from .guarding import crossed_faces
from .volume_mesh import VolumeMesh

FLAT_ENERGY = 7000.0  # the sharp energy of a cell with an angle of about 14 degrees
MOST_CELLS = 150  # the flattest are tried; where there are more, a thin wall makes them, and not a cusp
SHORT = 0.45  # of the cell's longest edge: collapsing a longer one would spoil its neighbours
SHORT_FOR_SIZE = 0.65  # of the size, likewise
VOLUME_CHANGE = 0.15  # of the cells round the edge
GAIN = 1.05  # in their least angle
PASSES = 3
RETRIES = 3
SPARED = 1.0  # sizes, round a crossing
WELDED = 2e-3  # of a cell's longest edge: nodes that are nearer are one, to any solver
PEELED = 1.0  # degrees: a cell that is flatter holds no volume to speak of


def collapse_slivers(volume_mesh: VolumeMesh, body: Body) -> bool:
    """Of a compact volume mesh, which it leaves so. Returns whether any went.

    A pass that makes faces cross is undone, and the later ones spare the cells there.
    """
    spared = np.zeros((0, 3))
    passes = 0
    for _ in range(PASSES + RETRIES):
        volume_mesh.rate(SHARP)
        flat = volume_mesh.bad_cells(FLAT_ENERGY)
        if not flat.size or passes == PASSES:
            break
        before = volume_mesh.download()
        rows = _away_from(spared, before, volume_mesh.backend.download(flat))
        mesh = _Editable({name: array.copy() for name, array in before.items()}, rows)
        if not sum(mesh.collapse_in(cell) or mesh.weld_in(cell) or mesh.peel(cell) for cell in mesh.flattest.tolist()):
            break
        volume_mesh.restore(mesh.arrays)
        crossed = crossed_faces(volume_mesh, body)
        if len(crossed):
            spared = np.r_[spared, crossed]
            volume_mesh.restore(before)
        else:
            passes += 1
    return passes > 0


def _away_from(places: Array, arrays: dict[str, Array], rows: Array) -> Array:
    from scipy.spatial import cKDTree

    nodes = arrays["cells"][rows]
    distances = cKDTree(places).query(arrays["xyz"][nodes])[0]
    return rows[(distances > SPARED * arrays["size"][nodes]).all(axis=1)]


class _Editable:
    def __init__(self, arrays: dict[str, Array], flat: Array) -> None:
        self.arrays = arrays
        self.xyz, self.classification, self.cells, self.constraints = (
            arrays[name] for name in ("xyz", "classification", "cells", "constraints")
        )
        self.flattest = flat[np.argsort(least_dihedral_angles(self.xyz, self.cells[flat]), kind="stable")[:MOST_CELLS]]
        self.stars: dict[int, set[int]] = {node: set() for node in np.unique(self.cells[self.flattest]).tolist()}
        for row, corner in np.argwhere(np.isin(self.cells, list(self.stars))).tolist():
            self.stars[self.cells[row, corner]].add(row)

    def collapse_in(self, cell: int) -> bool:
        if self.cells[cell, 0] < 0:
            return False
        edges = self.cells[cell, EDGES]
        lengths = norm(self.xyz[edges[:, 0]] - self.xyz[edges[:, 1]])
        is_short = lengths < np.minimum(SHORT * lengths.max(), SHORT_FOR_SIZE * self.arrays["size"][edges].max(axis=1))
        choices = [(self._gain(*pair), pair) for edge in edges[is_short].tolist() for pair in (edge, edge[::-1])]
        gain, pair = max(choices, default=(0.0, [0, 0]))
        if gain > GAIN:
            self._collapse(*pair)
        return gain > GAIN

    def weld_in(self, cell: int) -> bool:
        """Where faces crossed, recovery may leave a knot of nodes that can only go into one all together."""
        if self.cells[cell, 0] < 0:
            return False
        edges = self.cells[cell, EDGES]
        lengths = norm(self.xyz[edges[:, 0]] - self.xyz[edges[:, 1]])
        start = int(edges[lengths.argmin(), 0])
        near = np.unique(self.cells[sorted(self.stars[start])])
        knot = near[norm(self.xyz[near] - self.xyz[start]) < WELDED * lengths.max()].tolist()
        if len(knot) < 2 or not all(map(self._may_weld, knot)):
            return False
        around = self.cells[sorted(set().union(*(self.stars[node] for node in knot)))]
        is_in_knot = np.isin(around, knot)
        for kept in knot:
            after = np.where(is_in_knot, kept, around)[is_in_knot.sum(axis=1) == 1]
            if len(after) and signed_volumes(self.xyz, after).min() > 0:
                for gone in sorted(set(knot) - {kept}, key=lambda node: node != start):  # the start joins the rest
                    self._collapse(gone, kept)
                return True
        return False

    def _may_weld(self, node: int) -> bool:
        return node in self.stars and self.classification[node] != FROZEN and not self._is_in_layer(node)

    def _is_in_layer(self, node: int) -> bool:
        return bool(self.classification[node] == FIXED and self.arrays["hint"][node] >= 0)

    def peel(self, cell: int) -> bool:
        """If two of its faces are bare, and the edge that the other two share lies inside."""
        nodes = self.cells[cell].tolist()
        if nodes[0] < 0 or least_dihedral_angles(self.xyz, self.cells[[cell]])[0] > PEELED:
            return False
        beyond = [set.intersection(*(self.stars[node] for node in face)) - {cell} for face in self.cells[cell, FACES]]
        bare = [k for k in range(4) if not beyond[k]]
        if len(bare) != 2 or (self.constraints[cell] >= 0).sum() != 2 or FROZEN in self.classification[nodes]:
            return False
        if any(nodes[bare[1]] in pair for pair in self._constraints_at(nodes[bare[0]])):
            return False
        for row in set().union(*beyond):
            self.constraints[row, ~np.isin(self.cells[row], nodes)] = self.constraints[cell, bare[0]]
        for node in nodes:
            self.stars[node].discard(cell)
            self._pin(node)
        self.cells[cell] = -1
        return True

    def _pin(self, node: int) -> None:
        if self.classification[node] != FIXED:
            self.classification[node] = FIXED
            self.arrays["hint"][node] = -1

    def _constraints_at(self, node: int) -> set[frozenset[int]]:
        """The other two nodes of each constraint at a node."""
        rows = np.array(sorted(self.stars[node]), int)
        faces = self.cells[rows][:, FACES][self.constraints[rows] >= 0]
        return {frozenset(face) - {node} for face in faces.tolist() if node in face}

    def _keeps_topology(self, gone: int, kept: int) -> bool:
        """The link condition, on the constraints."""
        own = self._constraints_at(gone)
        others = self._constraints_at(kept)
        if not own:
            return True
        wings = {node for pair in own if kept in pair for node in pair} - {kept}
        shared = set().union(*own) & set().union(*others)
        return bool(wings) and shared == wings and not own & others

    def _gain(self, gone: int, kept: int) -> float:
        """The least angle after one node goes into the other, over that before; or 0 if it may not."""
        if (
            self._is_in_layer(gone)
            or FROZEN in self.classification[[gone, kept]]
            or not self._keeps_topology(gone, kept)
        ):
            return 0.0
        before = self.cells[sorted(self.stars[gone])]
        after = np.where(before == gone, kept, before)[(before != kept).all(axis=1)]
        volumes = signed_volumes(self.xyz, after)
        if not len(after) or volumes.min() <= 0:
            return 0.0
        around = signed_volumes(self.xyz, self.cells[sorted(self.stars[gone] | self.stars[kept])]).sum()
        if abs(volumes.sum() - signed_volumes(self.xyz, before).sum()) > VOLUME_CHANGE * around:
            return 0.0
        return float(
            least_dihedral_angles(self.xyz, after).min() / max(least_dihedral_angles(self.xyz, before).min(), 1e-9)
        )

    def _collapse(self, gone: int, kept: int) -> None:
        ring = self.stars[gone] & self.stars[kept]
        # Each cell round the edge folds flat, and a constraint on its other two faces passes to their neighbours.
        passed = {}
        for row in sorted(ring):
            nodes = self.cells[row].tolist()
            passed[frozenset(nodes) - {gone}] = max(self.constraints[row, nodes.index(end)] for end in (gone, kept))
            for node in self.stars.keys() & nodes:
                self.stars[node].discard(row)
            self.cells[row] = -1
        for row in self.stars[gone]:
            self.cells[row, self.cells[row] == gone] = kept
        self.stars[kept] |= self.stars.pop(gone)
        for row in self.stars[kept]:
            for k, face in enumerate(self.cells[row, FACES].tolist()):
                self.constraints[row, k] = passed.get(frozenset(face), self.constraints[row, k])

        if self.classification[gone] not in (FREE, self.classification[kept]):
            self._pin(kept)
        self.classification[gone] = DEAD
