"""Make places on a body's faces corners of its input surface, so that every mesh has nodes there."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, nearest_on_segments, norm, sides_of
from ...errors import InputError, place
from .body import Body
from .cad.tessellation import FACE_DEVIATION
from .input_surface import input_surface_of
from .triangles import barycentric, following, nearest_triangles

ON_FACE = 1e-6  # of the extent
NEAR_SIDE = 0.02  # a barycentric weight, under which a triangle's side is split in its place
MOST_CLOSINGS = 4  # a corner's copies lie at most three periods away


class Placed(NamedTuple):
    points: Array  # (k, 3): those on faces and edges are moved exactly onto them
    is_on_faces: Array  # (k)


def chord_slack(body: Body) -> float:
    """The most that the input surface lies from the true faces."""
    return 2 * FACE_DEVIATION * body.cad.deviation * body.cad.model.scale if body.cad else 0.0


def placed(body: Body, points: Array, tolerance: float | None = None) -> Placed:
    """Points within the tolerance of a corner, an edge or a face go onto it. The others must lie inside."""
    surface = body.surface
    noise = ON_FACE * surface.extent
    reach = max(tolerance or 0.0, noise, body.tolerance)
    rows, feet = nearest_triangles(surface.points[surface.triangles], points)
    is_near = norm(feet - points) <= reach + chord_slack(body)
    if body.geometry.has_true_faces:
        feet = body.on_true_faces(points, np.where(is_near, rows, -1))
    is_on_faces = is_near & (norm(feet - points) <= reach)
    corners = surface.points[surface.corners]
    for k in np.flatnonzero(is_on_faces):
        for places in (_nearest_on_edges(body, points[k])[1], corners):
            distances = norm(places - points[k])
            if (distances <= reach).any():
                feet[k] = places[distances.argmin()]
    others = points[~is_on_faces]
    outside = others[body.region_at(others) < 0]
    if len(outside):
        raise InputError(
            f"the fixed point {place(outside[0])} is outside the solid; a tolerance moves one that is near onto it"
        )
    moves = is_on_faces & (norm(feet - points) > 1e-6 * noise)
    return Placed(np.where(moves[:, None], feet, points), is_on_faces)


def _nearest_on_edges(body: Body, point: Array) -> tuple[Array, Array]:
    """The nearest crease, and the nearest place on its true edge; each in an array that is empty if there is none."""
    start, end = body.surface.points[body.surface.creases.T]
    along, distances = nearest_on_segments(point, start, end)
    crease = np.argsort(distances, kind="stable")[:1]
    feet = (start + along[:, None] * (end - start))[crease]
    nudged = point + ON_FACE * (feet - point)  # a point that projecting leaves alone is taken to have no edge
    return crease, body.on_true_curves(nudged, feet, crease) if len(crease) else feet


def with_stated_corners(body: Body) -> Body:
    """With the fixed points on its faces as corners, and with the copy of each corner on a periodic face."""
    if len(body.extras.fixed):
        points, is_on_faces = placed(body, body.extras.fixed)
        body = with_corners(body, points[is_on_faces], ON_FACE * body.surface.extent)
    for _ in range(MOST_CLOSINGS):
        before = body
        for source, copy, motion, tolerance in body.extras.periods:
            body = with_corners(body, motion(corners_on(body, source)), tolerance)
            body = with_corners(body, motion.inverse()(corners_on(body, copy)), tolerance)
        if body is before:
            break
    return body


def corners_on(body: Body, tag: str) -> Array:
    """(k, 3)"""
    return body.surface.points[np.intersect1d(body.triangles_of(body.tags[tag]), body.surface.corners)]


def with_corners(body: Body, points: Array, tolerance: float) -> Body:
    """The same body if it has corners within the tolerance of all the points."""
    corners = body.surface.points[body.surface.corners]
    nodes = []
    for point in points:
        if not (norm(corners - point) <= tolerance).any():
            body, node = _with_node(body, point, tolerance)
            nodes.append(node)
    if not nodes:
        return body
    surface = body.surface
    group = surface.group[surface.patch]
    fixed = np.r_[surface.corners, nodes]
    made = input_surface_of(surface.points, surface.triangles, group, surface.creases, surface.curve, 180, fixed)
    return replace(body, surface=made)


def _with_node(body: Body, point: Array, tolerance: float) -> tuple[Body, int]:
    surface = body.surface
    rows, feet = nearest_triangles(surface.points[surface.triangles], point[None])
    nodes = surface.triangles[rows[0]]
    distances = norm(surface.points[nodes] - point)
    if distances.min() <= tolerance:
        points = surface.points.copy()
        points[nodes[distances.argmin()]] = point
        return replace(body, surface=replace(surface, points=points)), nodes[distances.argmin()]
    crease, on_edge = _nearest_on_edges(body, point)
    if (norm(on_edge - point) <= tolerance).any():
        return _with_side_split(body, surface.creases[crease[0]], point), len(surface.points)
    weights = barycentric(surface.points[nodes][None], feet)[0]
    side = np.delete(nodes, weights.argmin())
    if weights.min() < NEAR_SIDE * np.median(weights) and not surface.is_crease(side[None])[0]:
        return _with_side_split(body, side, point), len(surface.points)
    thirds = np.where(np.eye(3, dtype=bool), len(surface.points), nodes)
    return _with_triangles_replaced(body, np.repeat(rows, 3), thirds, point), len(surface.points)


def _with_side_split(body: Body, ends: Array, point: Array) -> Body:
    surface = body.surface
    node = len(surface.points)
    all_sides = sides_of(surface.triangles)
    sides = np.flatnonzero(edge_keys(all_sides) == edge_keys(ends[None]))
    start, end = all_sides[sides].T
    apex = all_sides[following(sides), 1]
    middle = np.full(len(sides), node)
    halves = np.r_[np.c_[start, middle, apex], np.c_[middle, end, apex]]
    cut = np.flatnonzero(edge_keys(surface.creases) == edge_keys(ends[None]))
    creases = np.r_[surface.creases, np.c_[np.full(len(cut), node), surface.creases[cut, 1]]]
    creases[cut, 1] = node
    surface = replace(surface, creases=creases, curve=np.r_[surface.curve, surface.curve[cut]])
    body = replace(body, surface=surface, geometry=body.geometry.with_side_split(ends, node))
    return _with_triangles_replaced(body, np.tile(sides // 3, 2), halves, point)


def _with_triangles_replaced(body: Body, parents: Array, triangles: Array, point: Array) -> Body:
    surface = body.surface
    others = np.setdiff1d(np.arange(len(surface.triangles)), parents)
    rows = np.r_[others, parents]
    points = np.r_[surface.points, point[None]]
    edited = replace(
        surface, points=points, triangles=np.r_[surface.triangles[others], triangles], patch=surface.patch[rows]
    )
    return replace(body, surface=edited, geometry=body.geometry.for_triangles(rows))
