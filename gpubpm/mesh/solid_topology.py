"""The edges and faces of tetrahedra. Each table is made when it is first needed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..arrays import Array, edge_keys, find
from ..geometry.space.tetrahedra import EDGES, FACES, face_nodes, triangle_keys


@dataclass(frozen=True)
class FaceAdjacency:
    """Face 4 t + k lies opposite node k of cell t."""

    cells: Array

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        keys, of_cell = np.unique(
            np.stack([edge_keys(self.cells[:, pair]) for pair in EDGES], axis=1), return_inverse=True
        )
        return keys, of_cell.reshape(-1, len(EDGES)).astype(np.int32)

    @property
    def of_cell(self) -> Array:
        """(m, 6): each cell's edges."""
        return self._edges[1]

    @property
    def nodes(self) -> Array:
        """(e, 2), the lower node first."""
        return np.c_[self._edges[0] >> 32, self._edges[0] & 0xFFFFFFFF]

    def index(self, pairs: Array) -> Array:
        """The edge that joins each pair of nodes, or -1."""
        keys = self._edges[0]
        wanted = edge_keys(pairs)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[at] == wanted, at, -1)

    @cached_property
    def opposite(self) -> Array:
        """(4 m): the same face in the cell beyond, or -1."""
        keys = np.stack([triangle_keys(self.cells[:, face]) for face in FACES], axis=1).ravel()
        order = np.argsort(keys)
        found = np.full(len(keys), -1)
        paired = np.flatnonzero(np.diff(keys[order]) == 0)
        found[order[paired]] = order[paired + 1]
        found[order[paired + 1]] = order[paired]
        return found

    @cached_property
    def boundary(self) -> Array:
        """(b, 3) triangles that face outwards."""
        return face_nodes(self.cells, np.flatnonzero(self.opposite < 0))

    def neighbours(self) -> Array:
        """(m, 4): the cell beyond each face, or -1."""
        return (self.opposite // 4).reshape(-1, 4)

    def facets_of(self, triangles: Array) -> Array:
        """The face that each is, in the cell behind it if there is one; or -1."""
        is_used = np.zeros(max(self.cells.max(), triangles.max(initial=0)) + 1, np.int8)
        is_used[triangles] = 1
        faces = (4 * np.flatnonzero(sum(is_used[nodes] for nodes in self.cells.T) >= 3)[:, None] + np.arange(4)).ravel()
        keys = triangle_keys(face_nodes(self.cells, faces), oriented=True)
        behind, before = (find(keys, triangle_keys(each, oriented=True)) for each in (triangles, triangles[:, ::-1]))
        return np.r_[faces, -1][np.where(behind >= 0, behind, before)]
