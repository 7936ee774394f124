"""Where pieces cross or touch."""

from dataclasses import dataclass

import numpy as np
import shapely

from ...arrays import Array, cross, dot, nearest_on_segments, norm
from . import curves

SPAN_TURN = 0.2  # radians: spans this flat start Newton's method within its reach
GRAZING = 1e-4  # below this sine, a crossing's place is known only to tolerance / GRAZING


@dataclass
class CrossingCuts:
    piece: Array
    u: Array
    crossings: Array  # (k, 2): places where two pieces pass through each other
    curved_sines: Array  # of the angle at each, if both pieces are curved; else 1


def boxes(a: Array, b: Array, margin: Array | float) -> Array:
    margin = np.reshape(margin, (-1, 1))
    return shapely.box(*(np.minimum(a, b) - margin).T, *(np.maximum(a, b) + margin).T)


def find_cuts(pieces: Array, straight: Array, points: Array, tolerance: float) -> CrossingCuts:
    """The parameters at which pieces must be cut, so that they meet each other, and the points, at ends only."""
    piece, start, stop = curves.divide(pieces, straight, SPAN_TURN)
    a = pieces[piece, 0, :2]
    b = pieces[piece, 3, :2]
    bent = ~straight[piece]
    a[bent], b[bent] = (curves.evaluate(pieces[piece[bent]], u[bent])[0] for u in (start, stop))
    slack = tolerance + bent * 0.3 * SPAN_TURN * norm(b - a)
    spans = boxes(a, b, slack)
    tree = shapely.STRtree(spans)

    ends = np.unique(np.r_[pieces[:, 0, :2], pieces[:, 3, :2], points].view(complex)).view(float).reshape(-1, 2)
    end, span = tree.query(shapely.points(ends))
    fraction, distance = nearest_on_segments(ends[end], a[span], b[span])
    away = (
        np.minimum(norm(ends[end] - pieces[piece[span], 0, :2]), norm(ends[end] - pieces[piece[span], 3, :2]))
        > tolerance
    )
    end, span, fraction = (values[away & (distance <= slack[span])] for values in (end, span, fraction))
    u, distance = curves.project(pieces[piece[span]], start[span] + fraction * (stop - start)[span], ends[end])
    touched = piece[span][distance <= tolerance]
    touched_u = u[distance <= tolerance]

    i, j = tree.query(spans)
    i, j = i[(i < j) & ((piece[i] != piece[j]) | (j > i + 1))], j[(i < j) & ((piece[i] != piece[j]) | (j > i + 1))]
    # Straight pieces meet inside each other only if each has its ends on both sides of the other.
    apart = _one_side(a[i], b[i], a[j], b[j]) | _one_side(a[j], b[j], a[i], b[i])
    i, j = i[bent[i] | bent[j] | ~apart], j[bent[i] | bent[j] | ~apart]
    first = pieces[piece[i]]
    second = pieces[piece[j]]
    u, v, gap = _meet(first, second, (start + stop)[i] / 2, (start + stop)[j] / 2, tolerance)
    (at, along_first), along_second = curves.evaluate(first, u), curves.evaluate(second, v)[1]
    sine = np.abs(cross(along_first, along_second)) / np.maximum(norm(along_first) * norm(along_second), 1e-300)
    blur = 2 * tolerance / np.maximum(sine, GRAZING)
    corners = np.concatenate([first[:, ::3, :2], second[:, ::3, :2]], axis=1)
    met = (
        (gap <= tolerance)
        & (norm(corners - at[:, None]).min(axis=1) > blur)
        & ((piece[i] != piece[j]) | (np.abs(u - v) > 1e-3))
    )
    # Curves that are tangent at their ends stay within the tolerance of each other for about its root.
    contact = 10 * np.sqrt(tolerance * norm(first[:, 3, :2] - first[:, 0, :2]))
    met &= (sine > GRAZING) | (norm(corners - at[:, None]).reshape(-1, 2, 2).min(axis=2).max(axis=1) > contact)
    for step in (-0.02, 0.02):  # pieces that run together are cut at each other's ends alone
        beside = np.clip(u + step, 0, 1)
        apart = curves.project(second, v, curves.evaluate(first, beside)[0])[1] > tolerance
        met &= apart | (sine > GRAZING)
    met[met] = _first_of_each(at[met], blur[met], piece[i][met] * len(pieces) + piece[j][met])
    crossing = met & (sine > GRAZING)
    sines = np.where(bent[i] & bent[j], sine, 1)
    cut_pieces = np.r_[touched, piece[i][met], piece[j][met]]
    cut_u = np.r_[touched_u, u[met], v[met]]
    return CrossingCuts(cut_pieces, cut_u, at[crossing], sines[crossing])


def _one_side(a: Array, b: Array, p: Array, q: Array) -> Array:
    return np.sign(cross(b - a, p - a)) * np.sign(cross(b - a, q - a)) >= 0


def _meet(first: Array, second: Array, u: Array, v: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Newton's method for a common point. Returns the closest approach that it saw."""
    best_u = u.copy()
    best_v = v.copy()
    best = np.full(len(u), np.inf)
    rows = np.arange(len(u))
    for step in range(50):  # at a tangent the error only halves in each step
        (p, dp), (q, dq) = curves.evaluate(first[rows], u), curves.evaluate(second[rows], v)
        gap = norm(q - p)
        better = gap < best[rows]
        best_u[rows[better]] = u[better]
        best_v[rows[better]] = v[better]
        best[rows[better]] = gap[better]
        # A little damping carries the step through parallel tangents.
        uu = dot(dp, dp) * (1 + 1e-14)
        uv = -dot(dp, dq)
        vv = dot(dq, dq) * (1 + 1e-14)
        pull_u = dot(q - p, dp)
        pull_v = -dot(q - p, dq)
        determinant = np.maximum(uu * vv - uv * uv, 1e-300)
        du = (vv * pull_u - uv * pull_v) / determinant
        dv = (uu * pull_v - uv * pull_u) / determinant
        going = (gap > 1e-6 * tolerance) & (better | (step < 4))
        rows = rows[going]
        u = np.clip(u + du, 0, 1)[going]
        v = np.clip(v + dv, 0, 1)[going]
        if not len(rows):
            break
    return best_u, best_v, best


def _first_of_each(at: Array, blur: Array, pair: Array) -> Array:
    """Several spans find the same meeting of two pieces: keep one."""
    order = np.lexsort((at[:, 0] + 0.618 * at[:, 1], pair))
    keep = np.ones(len(at), bool)
    keep[order[1:]] = (np.diff(pair[order]) != 0) | (norm(np.diff(at[order], axis=0)) > 10 * blur[order[1:]])
    return keep
