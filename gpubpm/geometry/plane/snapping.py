"""Make what nearly touches touch, and what nearly coincides coincide. Nothing moves by more than the tolerance."""

from typing import NamedTuple

import numpy as np
import shapely

from ...arrays import Array, components, dot, edge_keys, nearest_on_segments, norm
from . import curves
from .crossings import SPAN_TURN, boxes
from .sketch import Sketch, merge_points, tolerance_of


class _Graph(NamedTuple):
    vertices: Array
    pieces: Array
    ends: Array  # (p, 2)
    labels: Array


def snapped(sketch: Sketch, tolerance: float, pinned: Array | None = None) -> Sketch:
    """Vertices go to vertices and then to pieces, and pieces that then run side by side become one, with both's labels.

    `pinned` points stay where they are. Neighbours along one line never merge: thinning lines is another step.
    """
    pieces, labels = sketch.pieces, np.fromiter(sketch.labels, object, len(sketch.labels))
    pinned = np.zeros((0, 2)) if pinned is None else pinned
    given = np.r_[pinned, pieces[:, ::3, :2].reshape(-1, 2), sketch.points]
    vertices, which = merge_points(given, 2 * tolerance_of(given))
    ends, fixed = which[len(pinned) :][: 2 * len(pieces)].reshape(-1, 2), which[len(which) - len(sketch.points) :]
    graph, still = _Graph(vertices, pieces, ends, labels), np.isin(np.arange(len(vertices)), which[: len(pinned)])

    target = _vertex_targets(graph, tolerance, still)
    still[target[target != np.arange(len(target))]] = True
    graph = _moved(graph._replace(ends=target[graph.ends]), vertices, tolerance)
    graph = _cut_at_vertices(graph, np.union1d(graph.ends, target[fixed]), still, tolerance)
    graph = _without_twins(graph, tolerance)
    return Sketch([graph.pieces], graph.labels.tolist(), graph.vertices[target[fixed]])


def _along_lines(graph: _Graph, first: Array, second: Array, limit: float) -> Array:
    """Whether each pair of vertices is joined, with no junction, by pieces that are all shorter than the limit."""
    plain = np.bincount(graph.ends.ravel())[graph.ends].max(axis=1) <= 2
    short = graph.ends[plain & (norm(np.diff(graph.pieces[..., :2], axis=1)).sum(axis=1) <= limit)]
    part = components(len(graph.vertices), short[:, 0], short[:, 1])
    return part[first] == part[second]


def _vertex_targets(graph: _Graph, tolerance: float, still: Array) -> Array:
    """The nearest pairs go first. A vertex that has taken another in stays, so that moves do not add up."""
    from scipy.spatial import cKDTree

    target, taken = np.arange(len(graph.vertices)), still.copy()
    pairs = cKDTree(graph.vertices).query_pairs(tolerance, output_type="ndarray")
    pairs = pairs[~_along_lines(graph, pairs[:, 0], pairs[:, 1], 2 * tolerance)]
    distances = norm(graph.vertices[pairs[:, 0]] - graph.vertices[pairs[:, 1]])
    for keep, move in pairs[np.lexsort((*pairs.T, distances))].tolist():
        keep, move = (move, keep) if taken[move] else (keep, move)
        if not taken[move] and target[move] == move and target[keep] == keep:
            target[move], taken[keep] = keep, True
    return target


def _moved(graph: _Graph, vertices: Array, tolerance: float) -> _Graph:
    """With each piece's ends at its vertices. A piece that shrinks to nothing goes."""
    straight = curves.is_straight(graph.pieces)
    pieces = curves.with_ends(graph.pieces, vertices[graph.ends], straight)
    extent = np.ptp(pieces[..., :2], axis=1).max(axis=1)
    alive = (graph.ends[:, 0] != graph.ends[:, 1]) | (~straight & (extent > 2 * tolerance))
    return _Graph(vertices, pieces[alive], graph.ends[alive], graph.labels[alive])


def _feet(graph: _Graph, among: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """The vertices that lie near the inside of a piece, nearest first: those, the pieces, and the parameters."""
    straight = curves.is_straight(graph.pieces)
    piece, start, stop = curves.divide(graph.pieces, straight, SPAN_TURN)
    a, b = (curves.evaluate(graph.pieces[piece], u)[0] for u in (start, stop))
    spans = shapely.STRtree(boxes(a, b, tolerance + ~straight[piece] * 0.3 * SPAN_TURN * norm(b - a)))
    row, span = spans.query(shapely.points(graph.vertices[among]))
    vertex, piece = among[row], piece[span]
    fraction = nearest_on_segments(graph.vertices[vertex], a[span], b[span])[0]
    guess = start[span] + fraction * (stop - start)[span]
    u, distance = curves.project(graph.pieces[piece], guess, graph.vertices[vertex])
    near = (distance <= tolerance) & (u > 1e-9) & (u < 1 - 1e-9)
    for end in graph.ends[piece].T:
        near &= ~_along_lines(graph, vertex, end, 2 * tolerance)
    order = np.flatnonzero(near)[np.argsort(distance[near], kind="stable")]
    order = order[np.sort(np.unique(vertex[order] * len(graph.pieces) + piece[order], return_index=True)[1])]
    return vertex[order], piece[order], u[order]


def _cut_at_vertices(graph: _Graph, among: Array, still: Array, tolerance: float) -> _Graph:
    """A vertex goes to the nearest piece if that one is itself unmoved; otherwise the piece bends to the vertex."""
    vertex, piece, u = _feet(graph, among, tolerance)
    vertices, held, gone = graph.vertices.copy(), still.copy(), np.zeros(len(still), bool)
    places = curves.evaluate(graph.pieces[piece], u)[0]
    for k in np.sort(np.unique(vertex, return_index=True)[1]):
        if not held[vertex[k]] and not gone[graph.ends[piece[k]]].any():
            vertices[vertex[k]], gone[vertex[k]], held[graph.ends[piece[k]]] = places[k], True, True
    every = np.arange(len(graph.pieces))
    piece, u = np.r_[every, piece, every], np.r_[np.zeros(len(every)), u, np.ones(len(every))]
    order = np.lexsort((u, piece))
    piece, u, vertex = piece[order], u[order], np.r_[graph.ends[:, 0], vertex, graph.ends[:, 1]][order]
    spans = np.flatnonzero(piece[:-1] == piece[1:])
    parts = curves.portions(graph.pieces[piece[spans]], u[spans], u[spans + 1])
    straight = curves.is_straight(graph.pieces)[piece[spans]]
    parts[straight] = curves.lines(parts[straight, 0, :2], parts[straight, 3, :2])
    cut = _Graph(vertices, parts, np.c_[vertex[spans], vertex[spans + 1]], graph.labels[piece[spans]])
    return _moved(cut, vertices, tolerance)


def _without_twins(graph: _Graph, tolerance: float) -> _Graph:
    """Of the pieces between two vertices that lie within the tolerance of each other, the first stays."""
    order = np.argsort(edge_keys(graph.ends), kind="stable")
    keys, labels = edge_keys(graph.ends[order]), graph.labels.copy()
    first = order[np.searchsorted(keys, keys)]
    later, first = order[first != order], first[first != order]
    twins = np.ones(len(later), bool)
    chords = [graph.pieces[rows, 3, :2] - graph.pieces[rows, 0, :2] for rows in (first, later)]
    for u in (0.15, 0.5, 0.85):
        at = curves.evaluate(graph.pieces[later], np.full(len(later), u))[0]
        twins &= curves.project(graph.pieces[first], np.where(dot(*chords) < 0, 1 - u, u), at)[1] <= tolerance
    for kept, gone in zip(first[twins].tolist(), later[twins].tolist(), strict=True):
        labels[kept] |= labels[gone]
    alive = ~np.isin(np.arange(len(labels)), later[twins])
    return _Graph(graph.vertices, graph.pieces[alive], graph.ends[alive], labels[alive])
