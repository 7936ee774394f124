"""Pieces: rational cubic Bezier curves, which hold lines, conic arcs and splines exactly.

An array of pieces has shape (p, 4, 3): x, y and weight of each control point.
"""

import numpy as np

from ...arrays import Array, cross, dot, norm, ragged

NO_PIECES = np.zeros((0, 4, 3))


def lines(a: Array, b: Array) -> Array:
    pieces = np.ones((len(a), 4, 3))
    pieces[:, :, :2] = np.stack([a, a + (b - a) / 3, b - (b - a) / 3, b], axis=1)
    return pieces


def polyline(points: Array, closed: bool = False) -> Array:
    return lines(points, np.roll(points, -1, axis=0)) if closed else lines(points[:-1], points[1:])


def beziers(control: Array, weights: Array | None = None) -> Array:
    """Pieces from (p, k, 2) control points of degree k - 1 <= 3."""
    weights = np.ones(control.shape[:2]) if weights is None else weights
    origin = control[:, :1]
    lifted = np.dstack([(control - origin) * weights[..., None], weights])
    for order in range(control.shape[1], 4):
        share = (np.arange(1, order) / order)[:, None]
        lifted = np.concatenate(
            [lifted[:, :1], share * lifted[:, :-1] + (1 - share) * lifted[:, 1:], lifted[:, -1:]], axis=1
        )
    pieces = _projected(lifted, origin)
    pieces[:, 3, :2] = control[:, -1]
    return pieces


def arc(centre: Array, first_axis: Array, second_axis: Array, start: float, sweep: float) -> Array:
    """centre + first_axis cos t + second_axis sin t, from t = start over `sweep` radians."""
    count = int(np.clip(np.ceil(abs(sweep) / (np.pi / 2) - 1e-9), 1, 4))
    angles = start + sweep / count * (np.arange(count)[:, None] + np.array([0, 0.5, 1]))
    weights = np.broadcast_to([1, np.cos(sweep / count / 2), 1], angles.shape)
    # Zeroing round-off keeps the four quadrant points exact.
    cos, sin = (np.where(np.abs(values) < 1e-15, 0, values) / weights for values in (np.cos(angles), np.sin(angles)))
    return beziers(centre + cos[..., None] * first_axis + sin[..., None] * second_axis, weights)


def spline_through(points: Array, closed: bool = False) -> Array:
    """The cubic spline through distinct points, with centripetal knots, which keep it from looping."""
    from scipy.interpolate import CubicSpline

    points = np.r_[points, points[:1]] if closed else points
    steps = np.sqrt(norm(np.diff(points, axis=0)))
    knots = np.r_[0, np.cumsum(steps)]
    slopes = CubicSpline(knots, points, bc_type="periodic" if closed else "not-a-knot")(knots, 1)
    reach = steps[:, None] / 3
    return beziers(
        np.stack([points[:-1], points[:-1] + reach * slopes[:-1], points[1:] - reach * slopes[1:], points[1:]], axis=1)
    )


def _lifted(pieces: Array) -> Array:
    lifted = pieces.copy()
    lifted[..., :2] = (pieces[..., :2] - pieces[:, :1, :2]) * pieces[..., 2:]
    return lifted


def _projected(lifted: Array, origin: Array) -> Array:
    return np.dstack([origin + lifted[..., :2] / lifted[..., 2:], lifted[..., 2]])


def evaluate(pieces: Array, u: Array) -> tuple[Array, Array]:
    """The point and the velocity of each piece at its parameter."""
    lifted, u = _lifted(pieces), u[:, None, None]
    for _ in range(2):
        lifted = lifted[:, :-1] + u * (lifted[:, 1:] - lifted[:, :-1])
    slope = lifted[:, 1] - lifted[:, 0]
    at = lifted[:, 0] + u[:, 0] * slope
    offset = at[:, :2] / at[:, 2:]
    return pieces[:, 0, :2] + offset, 3 * (slope[:, :2] - offset * slope[:, 2:]) / at[:, 2:]


def portions(pieces: Array, start: Array, stop: Array) -> Array:
    """The part of each piece between two parameters."""
    control = []
    for k in range(4):
        lifted = _lifted(pieces)
        for u in [start] * (3 - k) + [stop] * k:
            lifted = lifted[:, :-1] + u[:, None, None] * (lifted[:, 1:] - lifted[:, :-1])
        control.append(lifted[:, 0])
    return _projected(np.stack(control, axis=1), pieces[:, :1, :2])


def is_straight(pieces: Array) -> Array:
    span = pieces[:, 3, :2] - pieces[:, 0, :2]
    length = norm(span)
    slack = (1e-12 * length + 8 * np.spacing(np.abs(pieces[:, 0, :2]).max(axis=1) + length)) * length
    inner = pieces[:, 1:3, :2] - pieces[:, :1, :2]
    return (np.abs(cross(inner, span[:, None])) <= slack[:, None]).all(axis=1) & (norm(inner).max(axis=1) <= 2 * length)


def end_directions(pieces: Array) -> Array:
    """(p, 2, 2): the unit vectors that lead into each piece from its two ends."""
    directions = []
    for control in (pieces[:, :, :2], pieces[:, ::-1, :2]):
        legs = control[:, 1:] - control[:, :1]
        lengths = norm(legs)
        first = np.argmax(lengths > 1e-7 * lengths.max(axis=1, keepdims=True), axis=1), np.arange(len(pieces))
        directions.append(legs[first[1], first[0]] / np.maximum(lengths[first[1], first[0]], 1e-300)[:, None])
    return np.stack(directions, axis=1)


def angle_between(a: Array, b: Array) -> Array:
    return np.abs(np.arctan2(cross(a, b), dot(a, b)))


def turning(pieces: Array) -> Array:
    """How far each control polygon turns, in radians: a bound on how far its curve does."""
    ends = end_directions(pieces)
    middle = pieces[:, 2, :2] - pieces[:, 1, :2]
    middle = np.where((norm(middle) > 0)[:, None], middle, ends[:, 0])
    return angle_between(ends[:, 0], middle) + angle_between(middle, -ends[:, 1])


def divide(pieces: Array, straight: Array, angle: float) -> tuple[Array, Array, Array]:
    """Cut pieces into spans that turn by about `angle` at most. Returns each span's piece and two parameters."""
    piece, start, stop = np.arange(len(pieces)), np.zeros(len(pieces)), np.ones(len(pieces))
    open_spans = ~straight
    for _ in range(4):  # a cusp turns at any scale, so depth is bounded
        if not open_spans.any():
            break
        parts = np.ones(len(piece), int)
        turns = turning(portions(pieces[piece[open_spans]], start[open_spans], stop[open_spans]))
        parts[open_spans] = np.where(turns > 1.25 * angle, np.ceil(turns / angle), 1)
        span, k = ragged(parts)
        step = ((stop - start) / parts)[span]
        last = k + 1 == parts[span]
        piece, start, stop = (
            piece[span],
            start[span] + k * step,
            np.where(last, stop[span], start[span] + (k + 1) * step),
        )
        open_spans = parts[span] > 1
    return piece, start, stop


def project(pieces: Array, u: Array, points: Array) -> tuple[Array, Array]:
    """From a nearby parameter, the one nearest to each point, and the distance there."""
    for _ in range(8):
        at, velocity = evaluate(pieces, u)
        u = np.clip(u + dot(points - at, velocity) / np.maximum(dot(velocity, velocity), 1e-300), 0, 1)
    return u, norm(evaluate(pieces, u)[0] - points)


def with_ends(pieces: Array, ends: Array, straight: Array) -> Array:
    """The pieces with their ends at (p, 2, 2) new places. A curve keeps its directions there, and a line stays one."""
    moved = pieces.copy()
    moved[..., :2] += np.repeat(ends - pieces[:, ::3, :2], 2, axis=1)
    moved[:, ::3, :2] = ends
    moved[straight] = lines(ends[straight, 0], ends[straight, 1])
    return moved
