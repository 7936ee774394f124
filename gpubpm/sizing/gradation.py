"""Limit the slope of a size along the edges of a graph."""

import numpy as np

from ..arrays import Array, norm

# So many edges are relaxed so often in NumPy (Bellman and Ford), before SciPy is imported for Dijkstra's search.
FEW_EDGES = 30_000
RELAXATIONS = 25


def graded(values: Array, points: Array, edges: Array, grade: float) -> Array:
    """The largest sizes under `values` whose slope along no edge exceeds `grade`. Edges may repeat."""
    start = np.r_[edges[:, 0], edges[:, 1]]
    end = np.r_[edges[:, 1], edges[:, 0]]
    rise = np.tile(grade * norm(points[edges[:, 0]] - points[edges[:, 1]]), 2)
    for _ in range(RELAXATIONS if len(edges) <= FEW_EDGES else 1):
        allowed = values[start] + rise
        is_steep = values[end] > allowed
        if not is_steep.any():
            return values
        values = values.astype(float)
        np.minimum.at(values, end[is_steep], allowed[is_steep])
    return _by_shortest_paths(values, start, end, rise)


def _by_shortest_paths(values: Array, start: Array, end: Array, rise: Array) -> Array:
    """From one extra node, which reaches every other at the cost of its value."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    count = len(values)
    order = np.argsort(start, kind="stable")
    finite = np.flatnonzero(np.isfinite(values))
    rows = np.r_[0, np.cumsum(np.bincount(start, minlength=count)), len(start) + len(finite)].astype(np.int32)
    columns = np.r_[end[order], finite].astype(np.int32)
    graph = csr_array((np.r_[rise[order], values[finite]], columns, rows), (count + 1, count + 1))
    return np.minimum(values, dijkstra(graph, indices=count)[:-1])
