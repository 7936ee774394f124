"""How tetrahedra join: the constraints, and the links between the other faces."""

import numpy as np

from ....arrays import Array, find
from ....geometry.space.tetrahedra import face_nodes, triangle_keys
from ...constants import UNLINKED
from ..rows import Arguments


def _living_faces(a: Arguments) -> Array:
    return np.flatnonzero(a.cells.ravel() >= 0)


def mark_constraints(i: Array, a: Arguments) -> None:
    faces = _living_faces(a)
    triangle = find(triangle_keys(a.triangles), triangle_keys(face_nodes(a.cells, faces)))
    a.constraints.ravel()[faces[triangle >= 0]] = a.patch[triangle[triangle >= 0]]


def link_faces(v: Array, a: Arguments) -> None:
    """Kernels that edit cells keep the links up to date. Their twins call this."""
    faces = _living_faces(a)
    faces = faces[a.constraints.ravel()[faces] < 0]
    nodes = face_nodes(a.cells, faces)
    other = find(triangle_keys(nodes, oriented=True), triangle_keys(nodes[:, ::-1], oriented=True))
    a.constraints.ravel()[faces] = np.where(other < 0, UNLINKED, -2 - faces[other])


def renumber_links(c: Array, a: Arguments) -> None:
    def renumbered(corners: Array) -> Array:
        return np.where(corners < 0, corners, 4 * a.numbers[np.maximum(corners, 0) // 4] + corners % 4)

    a.next_corner.ravel()[c] = renumbered(a.next_corner.ravel()[c])
    a.first_corner[: a.bubbles] = renumbered(a.first_corner[: a.bubbles])
    a.constraints.ravel()[c] = -2 - renumbered(-2 - a.constraints.ravel()[c])


def widen(i: Array, a: Arguments) -> None:
    a.wide.ravel()[i] = a.values.ravel()
