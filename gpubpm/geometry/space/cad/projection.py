"""Put points that lie near a model's faces and edges onto them."""

from collections.abc import Iterator

import numpy as np

from ....arrays import Array, dot, norm
from ..triangles import unit
from .model import Model, Shape, occ

PRECISION = 1e-9


def _by_owner(owner: Array) -> Iterator[tuple[int, Array]]:
    order = np.argsort(owner, kind="stable")
    values, starts = np.unique(owner[order], return_index=True)
    yield from ((value, rows) for value, rows in zip(values, np.split(order, starts[1:]), strict=False) if value >= 0)


def projected(model: Model, points: Array, face: Array, uv: Array, edge: Array) -> Array:
    """Each point has a face with a guess at its parameters, or an edge, or -1 for both and stays."""
    local, moved = (points - model.origin) / model.scale, points.copy()
    faces, edges = model.faces_and_edges()
    for number, rows in _by_owner(face):
        moved[rows] += model.scale * (_onto_face(faces[number], local[rows], uv[rows]) - local[rows])
    for number, rows in _by_owner(edge):
        moved[rows] += model.scale * (_onto_edge(edges[number], local[rows]) - local[rows])
    return moved


def _frame(surface: Shape, points: Array) -> tuple[Array, Array, Array, Array]:
    """A surface's origin and axis, and each point's height along that axis and direction from it."""
    origin, axis = np.array(surface.Location().Coord()), np.array(surface.Axis().Direction().Coord())
    height = dot(points - origin, axis)[:, None]
    return origin, axis, height, unit(points - origin - height * axis)


def _onto_face(face: Shape, points: Array, uv: Array) -> Array:
    surface = occ("BRepAdaptor").BRepAdaptor_Surface(face)
    match surface.GetType().name.removeprefix("GeomAbs_"):
        case "Plane":
            _, axis, height, _ = _frame(surface.Plane(), points)
            return points - height * axis
        case "Sphere":
            centre = np.array(surface.Sphere().Location().Coord())
            return centre + surface.Sphere().Radius() * unit(points - centre)
        case "Cylinder":
            origin, axis, height, outwards = _frame(surface.Cylinder(), points)
            return origin + height * axis + surface.Cylinder().Radius() * outwards
        case "Torus" if surface.Torus().MinorRadius() < surface.Torus().MajorRadius():  # else it crosses itself
            origin, _, _, outwards = _frame(surface.Torus(), points)
            on_spine = origin + surface.Torus().MajorRadius() * outwards
            return on_spine + surface.Torus().MinorRadius() * unit(points - on_spine)
        case "Cone":
            _, axis, _, outwards = _frame(surface.Cone(), points)
            apex, angle = np.array(surface.Cone().Apex().Coord()), surface.Cone().SemiAngle()
            ruling = np.sign(dot(points - apex, axis))[:, None] * np.cos(angle) * axis + abs(np.sin(angle)) * outwards
            return apex + dot(points - apex, ruling)[:, None] * ruling
    analysis = occ("ShapeAnalysis").ShapeAnalysis_Surface(occ("BRep").BRep_Tool.Surface_s(face))
    point, pair = occ("gp").gp_Pnt, occ("gp").gp_Pnt2d
    near = 0.01 * norm(np.ptp(points, axis=0))  # a foot further off than this is sought again, without the guess
    return np.array(
        [
            analysis.Value(analysis.NextValueOfUV(pair(*guess), point(*at), PRECISION, near)).Coord()
            for at, guess in zip(points.tolist(), uv.tolist(), strict=True)
        ]
    )


def _onto_edge(edge: Shape, points: Array) -> Array:
    curve = occ("BRepAdaptor").BRepAdaptor_Curve(edge)
    match curve.GetType().name.removeprefix("GeomAbs_"):
        case "Line":
            origin, direction = np.array(curve.Line().Location().Coord()), np.array(curve.Line().Direction().Coord())
            return origin + dot(points - origin, direction)[:, None] * direction
        case "Circle":
            origin, _, _, outwards = _frame(curve.Circle(), points)
            return origin + curve.Circle().Radius() * outwards
    analysis, foot, feet = occ("ShapeAnalysis").ShapeAnalysis_Curve(), occ("gp").gp_Pnt(), []
    for at in points.tolist():
        analysis.Project(curve, occ("gp").gp_Pnt(*at), PRECISION, foot, 0.0, False)
        feet.append(foot.Coord())
    return np.array(feet)
