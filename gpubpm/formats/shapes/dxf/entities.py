"""The exact curves of DXF's entities, seen from above."""

from typing import Any, NamedTuple

import numpy as np

from ....arrays import Array, norm, ragged
from ....errors import InputError
from ....geometry.plane import curves

FILLS = {"HATCH", "MPOLYGON", "SOLID"}
_FRAME_VERTEX = 16  # a flag: it steers a fitted spline, and does not lie on it
CLOSED = 1e-9  # the gap between a loop's ends, over its extent


class Path(NamedTuple):
    pieces: Array
    closed: bool


def paths_of(entity: Any) -> list[Path] | None:
    """None for an entity that is no curve and no filled area."""
    kind = entity.dxftype()
    if kind in ("HATCH", "MPOLYGON"):
        found = [_from_own_frame(entity, _boundary(path)) for path in entity.paths]
    elif (pieces := _pieces(entity)) is not None:
        found = [pieces]
    else:
        return None
    return [Path(pieces, kind in FILLS or _is_loop(pieces)) for pieces in found if len(pieces)]


def _is_loop(pieces: Array) -> bool:
    return bool(norm(pieces[0, 0, :2] - pieces[-1, 3, :2]) <= CLOSED * np.ptp(pieces[..., :2], axis=(0, 1)).max())


def _pieces(entity: Any) -> Array | None:
    kind, data = entity.dxftype(), entity.dxf
    if kind == "LINE":
        return curves.polyline(np.array([data.start, data.end])[:, :2])
    if kind == "SPLINE":
        if entity.closed and not len(entity.control_points):
            points = np.array(entity.fit_points)[:, :2]
            return curves.spline_through(points[:-1] if (points[0] == points[-1]).all() else points, closed=True)
        return _spline(entity.construction_tool())
    if kind == "ELLIPSE":
        return _ellipse(entity.construction_tool())
    if kind == "SOLID":
        return curves.polyline(np.array(entity.wcs_vertices())[:, :2], closed=True)
    if kind == "LWPOLYLINE":
        return _from_own_frame(entity, _bulging(np.array(entity.get_points("xyb")).reshape(-1, 3), entity.closed))
    if kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        vertices = [each.dxf for each in entity.vertices if not each.dxf.flags & _FRAME_VERTEX]
        rows = np.array([(each.location.x, each.location.y, each.bulge) for each in vertices]).reshape(-1, 3)
        pieces = _bulging(rows, entity.is_closed)
        return _from_own_frame(entity, pieces) if entity.is_2d_polyline else pieces
    if kind in ("ARC", "CIRCLE"):
        angles = (data.start_angle, data.end_angle) if kind == "ARC" else (0, 360)
        return _from_own_frame(entity, _arc(data.center, data.radius, *angles))
    return None


def _from_own_frame(entity: Any, pieces: Array) -> Array:
    frame = entity.ocs()
    return np.dstack([pieces[..., :2] @ np.array([frame.ux, frame.uy])[:, :2], pieces[..., 2]])


def _arc(centre: Any, radius: float, first: float, last: float) -> Array:
    from ezdxf.math import arc_angle_span_deg

    across, up = radius * np.eye(2)
    return curves.arc(np.array(centre)[:2], across, up, *np.radians([first, arc_angle_span_deg(first, last)]))


def _ellipse(shape: Any) -> Array:
    centre, major, minor = (np.array(vector)[:2] for vector in (shape.center, shape.major_axis, shape.minor_axis))
    return curves.arc(centre, major, minor, shape.start_param, shape.param_span)


def _bulging(rows: Array, closed: bool) -> Array:
    """From x, y and the bulge of the side that follows: the tangent of a quarter of its arc's angle."""
    rows = np.r_[rows, rows[:1]] if closed else rows
    sides = list(curves.polyline(rows[:, :2])[:, None])
    for k in np.flatnonzero((np.abs(rows[:-1, 2]) > 1e-9) & np.diff(rows[:, :2], axis=0).any(axis=1)):
        start, end, bulge = rows[k, :2], rows[k + 1, :2], rows[k, 2]
        centre = (start + end) / 2 + (end - start)[::-1] * (-1, 1) * (1 / bulge - bulge) / 4
        sides[k] = curves.arc(centre, start - centre, (start - centre)[::-1] * (-1, 1), 0, 4 * np.arctan(bulge))
        sides[k][0, 0, :2], sides[k][-1, 3, :2] = start, end
    return np.concatenate([curves.NO_PIECES, *sides])


def _boundary(path: Any) -> Array:
    if not hasattr(path, "edges"):
        return _bulging(np.array(path.vertices).reshape(-1, 3), closed=True)
    return np.concatenate([curves.NO_PIECES, *map(_edge, path.edges)])


def _edge(edge: Any) -> Array:
    kind = edge.type.name
    if kind == "LINE":
        return curves.polyline(np.array([edge.start, edge.end]))
    if kind == "ARC":
        return _arc(edge.center, edge.radius, edge.start_angle, edge.end_angle)
    return (_ellipse if kind == "ELLIPSE" else _spline)(edge.construction_tool())


def _spline(spline: Any) -> Array:
    """Four points fix each cubic span exactly. Spans of a higher degree are cut in 16, and fitted."""
    from scipy.interpolate import BSpline

    control, knots = np.array(spline.control_points)[:, :2], np.array(spline.knots())
    weights = np.array(spline.weights() or np.ones(len(control)))[:, None]
    if (weights <= 0).any():
        raise InputError("a spline has a weight that is not positive")
    breaks = np.unique(knots[spline.degree : len(knots) - spline.degree])
    parts = 1 if spline.degree <= 3 else 16
    span, k = ragged(np.full(len(breaks) - 1, parts))
    u = np.linspace(0, 1, 4)
    at = breaks[span, None] + np.diff(breaks)[span, None] * (k[:, None] + u) / parts
    basis = np.c_[(1 - u) ** 3, 3 * u * (1 - u) ** 2, 3 * u**2 * (1 - u), u**3]
    lifted = np.linalg.solve(basis, BSpline(knots, np.c_[(control - control[0]) * weights, weights], spline.degree)(at))
    return np.dstack([control[0] + lifted[..., :2] / lifted[..., 2:], lifted[..., 2]])
