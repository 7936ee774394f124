"""Limit the slope of a size along the edges of a graph."""

import numpy as np

from ..arrays import Array, norm


def graded(values: Array, points: Array, edges: Array, grade: float) -> Array:
    """The largest sizes under `values` whose slope along no edge exceeds `grade`. Edges may repeat."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    a, b = np.r_[edges[:, 0], edges[:, 1]], np.r_[edges[:, 1], edges[:, 0]]
    rise = np.tile(grade * norm(points[edges[:, 0]] - points[edges[:, 1]]), 2)
    if (values[b] <= values[a] + rise).all():
        return values
    # One extra node reaches every other at the cost of its value.
    count, order = len(values), np.argsort(a, kind="stable")
    finite = np.flatnonzero(np.isfinite(values))
    rows = np.r_[0, np.cumsum(np.bincount(a, minlength=count)), len(a) + len(finite)].astype(np.int32)
    graph = csr_array(
        (np.r_[rise[order], values[finite]], np.r_[b[order], finite].astype(np.int32), rows), (count + 1, count + 1)
    )
    return np.minimum(values, dijkstra(graph, indices=count)[:-1])
