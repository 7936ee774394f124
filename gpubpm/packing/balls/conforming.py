"""Conforming Delaunay: change the hull until each of its triangles is a face of the plain Delaunay of all bubbles.

Parts need this, as they triangulate apart and must agree; so does an installation with no compiled module.
"""

from typing import NamedTuple, NoReturn

import numpy as np

from ...arrays import Array, edge_keys, find
from ...backends.delaunay import triangulator
from ...errors import MeshingError, place
from ...geometry.frame import Frame
from ...geometry.space.tetrahedra import EDGES, face_nodes, triangle_keys
from .hull import Hull
from .mending import mended
from .probes import OUTSIDE
from .sowing import Inner

MOST_ROUNDS = 200
PATIENCE = 25  # rounds in which the missing triangles must reach a new low
MOST_GROWTH, FEW = 4, 20_000  # the hull may gain this many times its bubbles, and a few more


class Joined(NamedTuple):
    """Cells of the inner bubbles, and after them the hull's."""

    hull: Hull
    cells: Array
    walls: Array
    regions: Array


class Conformed(NamedTuple):
    """A Delaunay of inner bubbles and then a hull's, of which each of the hull's triangles is a face."""

    hull: Hull
    cells: Array
    beyond: Array  # the cell beyond each face
    behind: Array  # the face that each triangle is, seen from behind


def join_conforming(inner: Inner, hull: Hull, sides: Array, frame: Frame) -> Joined:
    """`sides`: the regions behind and before each patch."""
    return filled(inner, *conformed(inner.xyz, hull, frame), sides, frame)


def conformed(inner: Array, hull: Hull, frame: Frame) -> Conformed:
    delaunay, first, most = triangulator(), len(inner), (1 + MOST_GROWTH) * len(hull.xyz) + FEW
    delaunay.insert(np.r_[inner, hull.xyz])
    cells, beyond = delaunay.cells()
    fewest, gained = np.inf, 0
    for turn in range(MOST_ROUNDS):
        behind = faces_behind(cells - first, hull.triangles)
        if (behind >= 0).all():
            return Conformed(hull, cells, beyond, behind)
        missing, count = np.flatnonzero(behind < 0), len(hull.xyz)
        where = place(frame.world(hull.xyz[hull.triangles[missing[0]]].mean(axis=0)))
        if len(missing) < fewest:
            fewest, gained = len(missing), turn
        hull = mended(hull, missing, _edges_at(cells - first, hull.triangles[missing]))
        if len(hull.xyz) > most or turn > gained + PATIENCE:
            break
        if len(hull.xyz) > count:
            delaunay.insert(hull.xyz[count:])
            cells, beyond = delaunay.cells()
    raise MeshingError(
        f"the faces near {where} lie too close together to be filled; --tolerance, or a smaller size there, may help"
    )


def faces_behind(cells: Array, triangles: Array) -> Array:
    """The face that each triangle is, seen from behind, or -1. Nodes that are not the hull's are negative."""
    on_hull = cells >= 0
    count = on_hull[:, 0].astype(np.int8) + on_hull[:, 1] + on_hull[:, 2] + on_hull[:, 3]
    rows = np.flatnonzero(count >= 3)
    row, k = np.nonzero(count[rows, None] - on_hull[rows] == 3)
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
    """The number of sets of cells that open faces join, and each cell's set."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count = len(beyond)
    linked = np.where(is_closed | (beyond < 0), np.arange(count, dtype=np.int32)[:, None], beyond).ravel()
    graph = csr_array((np.ones(4 * count), linked, np.arange(0, 4 * count + 1, 4, dtype=np.int32)), (count, count))
    return connected_components(graph, connection="strong")


def refuse_overlap(where: Array) -> NoReturn:
    raise MeshingError(f"the faces near {place(where)} do not part inside from outside: one shell may overlap another")


def filled(inner: Inner, hull: Hull, cells: Array, beyond: Array, behind: Array, sides: Array, frame: Frame) -> Joined:
    """Cells whose nodes all sleep go too: the crystal writes its own there."""
    before, walls = twins_of(behind, beyond), np.full(cells.shape, -1, np.int32)
    walls.ravel()[behind] = walls.ravel()[before] = hull.patch
    parts, part = flooded(beyond, walls >= 0)
    found, region = part[np.r_[behind, before] // 4], np.full(parts, OUTSIDE, np.int32)
    region[found] = claimed = sides[hull.patch].T.ravel()
    region[part[np.flatnonzero(cells.ravel() < 0) // 4]] = OUTSIDE
    if (wrong := region[found] != claimed).any():
        refuse_overlap(frame.world(hull.xyz[hull.triangles[wrong.argmax() % len(behind)]].mean(axis=0)))
    kept = np.flatnonzero((region[part] >= 0) & ((cells >= inner.asleep).view(np.int32)[:, 0] != 0))
    kept = kept[np.argsort(cells[kept, 0], kind="stable")]  # neighbours then lie near in memory
    return Joined(hull, cells[kept], walls[kept], region[part[kept]])
