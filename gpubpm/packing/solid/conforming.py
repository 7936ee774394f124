"""Conforming Delaunay: refine the boundary mesh until each triangle is a face of the plain Delaunay of all bubbles.

Parts need this, as they triangulate apart and must agree; so does an installation with no compiled module.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from ...arrays import Array, edge_keys, find
from ...backends.delaunay import triangulator
from ...errors import MeshingError, place
from ...geometry.normalisation import Normalisation
from ...geometry.space.tetrahedra import EDGES, face_nodes, triangle_keys
from ..probes import OUTSIDE
from .boundary_mesh import BoundaryMesh
from .seeding import Inner
from .steiner_points import refined_at

MOST_ROUNDS = 200
PATIENCE = 25  # rounds in which the missing triangles must reach a new low
MOST_GROWTH = 4  # times its bubbles: a boundary mesh that gains more is splitting without end,
FEW = 20_000  # unless it has gained no more than this many


class Tetrahedralisation(NamedTuple):
    """Cells of the inner bubbles, and after them the boundary mesh's."""

    boundary: BoundaryMesh
    cells: Array  # (m, 4)
    constraints: Array  # (m, 4): the patch of each face, or -1
    regions: Array  # (m)


class Conformed(NamedTuple):
    """A Delaunay of the inner bubbles and then the boundary's, which has each boundary triangle as a face."""

    boundary: BoundaryMesh
    cells: Array  # (m, 4)
    beyond: Array  # (m, 4): the cell beyond each face
    behind: Array  # (t): the face that each triangle is, seen from behind


def join_conforming(
    inner: Inner, boundary: BoundaryMesh, sides: Array, normalisation: Normalisation
) -> Tetrahedralisation:
    """`sides`: the regions behind and before each patch."""
    return filled(inner, *conformed(inner.xyz, boundary, normalisation), sides, normalisation)


def conformed(inner: Array, boundary: BoundaryMesh, normalisation: Normalisation) -> Conformed:
    delaunay = triangulator()
    first = len(inner)
    most = (1 + MOST_GROWTH) * len(boundary.xyz) + FEW
    delaunay.insert(np.r_[inner, boundary.xyz])
    cells, beyond = delaunay.cells()
    fewest = np.inf
    gained = 0
    for turn in range(MOST_ROUNDS):
        behind = faces_behind(cells - first, boundary.triangles)
        if (behind >= 0).all():
            return Conformed(boundary, cells, beyond, behind)
        missing = np.flatnonzero(behind < 0)
        count = len(boundary.xyz)
        where = place(normalisation.world(boundary.xyz[boundary.triangles[missing[0]]].mean(axis=0)))
        if len(missing) < fewest:
            fewest = len(missing)
            gained = turn
        boundary = refined_at(boundary, missing, _edges_at(cells - first, boundary.triangles[missing]))
        if len(boundary.xyz) > most or turn > gained + PATIENCE:
            break
        if len(boundary.xyz) > count:
            delaunay.insert(boundary.xyz[count:])
            cells, beyond = delaunay.cells()
    raise MeshingError(
        f"the faces near {where} lie too close together to be filled; --tolerance, or a smaller size there, may help"
    )


def faces_behind(cells: Array, triangles: Array) -> Array:
    """(t): the face of the (m, 4) cells that each (t, 3) triangle is, seen from behind, or -1.

    Nodes that are not the boundary mesh's are negative.
    """
    on_boundary = cells >= 0
    count = on_boundary[:, 0].astype(np.int8) + on_boundary[:, 1] + on_boundary[:, 2] + on_boundary[:, 3]
    rows = np.flatnonzero(count >= 3)
    row, k = np.nonzero(count[rows, None] - on_boundary[rows] == 3)
    faces = 4 * rows[row] + k
    return np.r_[faces, -1][find(triangle_keys(face_nodes(cells, faces), True), triangle_keys(triangles, True))]


def _edges_at(cells: Array, nodes: Array) -> Array:
    """The keys of the edges in the cells at these nodes."""
    edges = cells[np.isin(cells, nodes, kind="table").any(axis=1)][:, EDGES].reshape(-1, 2)
    return np.unique(edge_keys(edges[edges.min(axis=1) >= 0]))


def twins_of(faces: Array, beyond: Array) -> Array:
    """The same faces, in the cells beyond."""
    ahead = beyond.ravel()[faces].astype(np.int64)
    return 4 * ahead + (beyond[ahead] == faces[:, None] // 4).argmax(axis=1)


def flooded(beyond: Array, is_closed: Array) -> tuple[int, Array]:
    """The number of sets of cells that open faces join, and each cell's set. Both arrays are (m, 4)."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count = len(beyond)
    linked = np.where(is_closed | (beyond < 0), np.arange(count, dtype=np.int32)[:, None], beyond).ravel()
    graph = csr_array((np.ones(4 * count), linked, np.arange(0, 4 * count + 1, 4, dtype=np.int32)), (count, count))
    return connected_components(graph, connection="strong")


def refuse_overlap(where: Array) -> NoReturn:
    raise MeshingError(f"the faces near {place(where)} do not part inside from outside: one shell may overlap another")


def filled(
    inner: Inner,
    boundary: BoundaryMesh,
    cells: Array,
    beyond: Array,
    behind: Array,
    sides: Array,
    normalisation: Normalisation,
) -> Tetrahedralisation:
    """Cells whose nodes all stay implicit go too: the crystal writes its own there."""
    before = twins_of(behind, beyond)
    constraints = np.full(cells.shape, -1, np.int32)
    constraints.ravel()[behind] = constraints.ravel()[before] = boundary.patch
    parts, part = flooded(beyond, constraints >= 0)
    found = part[np.r_[behind, before] // 4]
    region = np.full(parts, OUTSIDE, np.int32)
    region[found] = claimed = sides[boundary.patch].T.ravel()
    region[part[np.flatnonzero(cells.ravel() < 0) // 4]] = OUTSIDE
    wrong = region[found] != claimed
    if wrong.any():
        refuse_overlap(normalisation.world(boundary.xyz[boundary.triangles[wrong.argmax() % len(behind)]].mean(axis=0)))
    is_active = (cells >= inner.frozen).view(np.int32)[:, 0] != 0  # four flags make a word
    kept = np.flatnonzero((region[part] >= 0) & is_active)
    kept = kept[np.argsort(cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    return Tetrahedralisation(boundary, cells[kept], constraints[kept], region[part[kept]])
