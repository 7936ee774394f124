"""What kind of surface each face of a body is, how large, and where."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, norm
from .body import Body
from .cad.model import Model, Shape, occ
from .triangles import area_vectors, unit

FIT = 1e-4  # of a face's extent: float32 files hold their nodes about this near to a plane or a cylinder
MOST_FITS = 6
FEWEST_ROUND = 8  # nodes: fewer lie on some sphere or cylinder by chance
ACROSS_AXIS = 0.15  # the most that the normals of a cylinder's triangles lean along its axis, as a sine

Vector = tuple[float, float, float]


@dataclass(frozen=True)
class Face:
    """kind: "plane", "cylinder", "cone", "sphere", "torus" or "freeform". centre: the centroid.

    normal: of a plane, pointing out of its first region. axis: the direction of a cylinder's, a cone's or a torus's.
    radius: of a cylinder or a sphere, of a cone at the centroid's height, or of a torus's tube.
    regions: the one behind it, and the one before it if there is one.
    """

    number: int
    kind: str
    area: float
    centre: Vector
    normal: Vector | None
    axis: Vector | None
    radius: float | None
    regions: tuple[str, ...]
    tags: tuple[str, ...]


class Form(NamedTuple):
    kind: str
    axis: Array | None = None
    radius: float | None = None


def faces_of(body: Body, numbers: Array | None = None) -> list[Face]:
    """All of them in order, or those with these numbers."""
    surface = body.surface
    group = surface.group[surface.patch]
    order = np.argsort(group, kind="stable")
    present, starts = np.unique(group[order], return_index=True)
    tags: dict[int, list[str]] = {}
    for name, members in body.tags.items():
        for number in members.tolist():
            tags.setdefault(number, []).append(name)
    sides = body.sides
    faces = []
    for number, rows in zip(present.tolist(), np.split(order, starts[1:]), strict=True):
        if numbers is None or number in numbers:
            regions = dict.fromkeys(body.regions[k] for k in sides[surface.patch[rows[0]]] if k >= 0)
            face = _measured(body, number, surface.triangles[rows])
            faces.append(replace(face, regions=tuple(regions), tags=tuple(tags.get(number, ()))))
    return faces


def _measured(body: Body, number: int, triangles: Array) -> Face:
    points = body.surface.points
    vectors = area_vectors(points, triangles)
    areas = norm(vectors)
    area = float(areas.sum())
    centre = np.average(points[triangles].mean(axis=1), axis=0, weights=areas + 1e-300)
    form = None
    if body.cad:
        face = body.cad.model.faces_and_edges()[0][number]
        area, centre = _true_area_and_centre(body.cad.model, face)
        form = _true_form(body.cad.model, face, centre)
    form = form or _fitted_form(points[np.unique(triangles)] - centre, vectors)
    normal = _vector(unit(vectors.sum(axis=0))) if form.kind == "plane" else None
    axis = None if form.axis is None else _vector(form.axis * np.sign(form.axis[np.abs(form.axis).argmax()]))
    return Face(number, form.kind, area, _vector(centre), normal, axis, form.radius, (), ())


def _vector(values: Array) -> Vector:
    x, y, z = (values + 0.0).tolist()
    return x, y, z


def _true_area_and_centre(model: Model, face: Shape) -> tuple[float, Array]:
    properties = occ("GProp").GProp_GProps()
    occ("BRepGProp").BRepGProp.SurfaceProperties_s(face, properties, 1e-9)
    centre = model.origin + model.scale * np.array(properties.CentreOfMass().Coord())
    return abs(properties.Mass()) * model.scale**2, centre


def _true_form(model: Model, face: Shape, centre: Array) -> Form | None:
    """None for a spline, which may still be one of the simple kinds."""
    surface = occ("BRepAdaptor").BRepAdaptor_Surface(face)
    kind = surface.GetType().name.removeprefix("GeomAbs_")
    if kind == "Plane":
        return Form("plane")
    if kind == "Sphere":
        return Form("sphere", None, model.scale * surface.Sphere().Radius())
    if kind not in ("Cylinder", "Cone", "Torus"):
        return None
    figure = getattr(surface, kind)()
    axis = np.array(figure.Axis().Direction().Coord())
    if kind == "Cone":
        height = ((centre - model.origin) / model.scale - figure.Apex().Coord()) @ axis
        radius = abs(height * np.tan(figure.SemiAngle()))
    else:
        radius = figure.Radius() if kind == "Cylinder" else figure.MinorRadius()
    return Form(kind.lower(), axis, float(model.scale * radius))


def _fitted_form(points: Array, vectors: Array) -> Form:
    """points: (n, 3), about the centroid. vectors: (m, 3), the triangles' normals times their areas."""
    slack = FIT * norm(points).max()
    mean_normal = vectors.sum(axis=0)
    if norm(mean_normal) > norm(vectors).sum() / 2 and np.ptp(points @ unit(mean_normal)) <= slack:
        return Form("plane")
    if len(points) < FEWEST_ROUND:
        return Form("freeform")
    spreads, directions = np.linalg.eigh(vectors.T @ unit(vectors))
    if spreads[0] <= ACROSS_AXIS**2 * spreads.sum():
        axis, radii = _fitted_cylinder(points, directions)
        if np.ptp(radii) <= 10 * slack:
            return Form("cylinder", axis, float(radii.mean()))
    radii = _radii(points)
    return Form("sphere", None, float(radii.mean())) if np.ptp(radii) <= 10 * slack else Form("freeform")


def _fitted_cylinder(points: Array, frame: Array) -> tuple[Array, Array]:
    """Its axis, and each point's distance from that. The frame's first column is about the axis."""
    from scipy.optimize import least_squares
    from scipy.spatial.transform import Rotation

    def tilted(angles: Array) -> Array:
        return frame @ Rotation.from_rotvec([0, *angles]).as_matrix()

    def misfits(angles: Array) -> Array:
        radii = _radii(points @ tilted(angles)[:, 1:])
        return radii / radii.mean() - 1

    best = tilted(least_squares(misfits, np.zeros(2), max_nfev=MOST_FITS).x)
    return best[:, 0], _radii(points @ best[:, 1:])


def _radii(points: Array) -> Array:
    """From the centre of the circle or the sphere that fits them best."""
    fit = np.linalg.lstsq(np.c_[2 * points, np.ones(len(points))], dot(points, points))[0]
    return norm(points - fit[:-1])
