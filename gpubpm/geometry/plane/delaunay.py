"""The constrained Delaunay triangulation, with its faces labelled."""

from typing import Any

import numpy as np

from ...arrays import Array, components, find, pair_keys, sides_of

OUTSIDE = -1
UNKNOWN = -2
FILLED = 2**30  # labels a face that has its cells from elsewhere; it outranks every region


class TangledError(RuntimeError):
    """The segments cross, or a point repeats or lies on a segment."""


def triangulate(points: Array, segments: Array, sides: Array, own: Array | None = None) -> tuple[Array, Array, Array]:
    """Triangulate the points, keeping the segments. `sides` (s, 2) labels the faces left and right of each.

    Returns the counter-clockwise cells of the convex hull; each cell's label, which is UNKNOWN if no segment gives
    one, and OUTSIDE if any says so; and for each side of each cell, 2 * segment + (1 if it runs against it), or -1.
    Where the segments do not close, labels spread only round the points that are `own`, and hold only there.
    """
    import pythoncdt as cdt

    if not np.isfinite(points).all():  # the library would hang
        raise TangledError("a point is not finite")
    mesh: Any = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    try:
        mesh.insert_vertices(np.ascontiguousarray(points, np.float64))
        mesh.insert_edges(np.ascontiguousarray(segments, np.uint32))
    except RuntimeError as error:
        raise TangledError(str(error)) from error
    triangles = mesh.triangles_array()
    nodes = triangles["vertices"].astype(np.int32) - 3  # the first three are those of the enclosing triangle
    real = np.flatnonzero(nodes.min(axis=1) >= 0)
    constraints = np.full(nodes.shape, -1, np.int32)
    constraints[real] = constraints_of(nodes[real], segments, len(points))

    across = triangles["neighbors"].astype(np.int32)
    passable = (constraints < 0) & (across >= 0) & (nodes.min(axis=1) >= 0)[:, None]
    if own is not None:
        passable[real] &= own[nodes[real]] | own[nodes[real][:, [1, 2, 0]]]
    cell, side = np.nonzero(passable)
    face = components(len(nodes), cell, across[cell, side])
    cell, side = np.nonzero(constraints >= 0)
    told = sides.reshape(-1)[constraints[cell, side]]
    labels = np.full(face.max() + 1, UNKNOWN, np.int32)
    np.maximum.at(labels, face[cell], told)
    labels[face[cell[told == OUTSIDE]]] = OUTSIDE
    labels[face[nodes.min(axis=1) < 0]] = OUTSIDE
    needed = sides >= 0 if own is None else (sides >= 0) & (sides < FILLED) & own[segments].any(axis=1, keepdims=True)
    if not np.isin(np.flatnonzero(needed), constraints[labels[face] != OUTSIDE]).all():
        raise TangledError("a segment is missing from the triangulation")
    return nodes[real], labels[face[real]], constraints[real]


def constraints_of(cells: Array, segments: Array, node_count: int) -> Array:
    """(m, 3): for each side of each cell, 2 * segment + (1 if it runs against it), or -1."""
    on_segment = np.zeros(node_count, bool)
    on_segment[segments] = True
    sides = sides_of(cells)
    candidates = np.flatnonzero(on_segment[sides[:, 0]] & on_segment[sides[:, 1]])
    constraints = np.full(len(sides), -1, np.int32)
    constraints[candidates] = find(
        pair_keys(np.stack([segments, segments[:, ::-1]], axis=1)).ravel(), pair_keys(sides[candidates])
    )
    return constraints.reshape(-1, 3)


def regions_by_constraints(cells: Array, edges: Array, sides: Array, elsewhere: Array) -> Array:
    """Spread the regions left and right of the edges over the cells. Those that no edge reaches keep `elsewhere`."""
    constraints = constraints_of(cells, edges, int(cells.max()) + 1).ravel()
    own = sides_of(cells)
    beyond = find(pair_keys(own), pair_keys(own[:, ::-1]))
    open_sides = np.flatnonzero((constraints < 0) & (beyond >= 0))
    face = components(len(cells), open_sides // 3, beyond[open_sides] // 3)
    region = np.full(face.max() + 1, -1, np.int32)
    np.maximum.at(region, face[np.flatnonzero(constraints >= 0) // 3], sides.ravel()[constraints[constraints >= 0]])
    return np.where(region[face] >= 0, region[face], elsewhere)
