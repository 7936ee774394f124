"""Domains from simple shapes and from shapely geometries."""

import re
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, cross, norm
from ...errors import InputError, place, positive, warn
from ..legend import Legend
from . import curves
from .arrangement import Arrangement
from .chains import containing
from .delaunay import OUTSIDE
from .domain import DEFAULT_REGION, Domain, checked_name, fill, with_extras, with_latest
from .sketch import Mark, Sketch, tolerance_of
from .snapping import snapped
from .tagging import FACING


class Rectangle(Domain):
    """The box between two opposite corners. Its sides are tagged left, right, bottom and top, or all as `tag`."""

    def __init__(self, corner: ArrayLike, opposite: ArrayLike, *, tag: str | None = None) -> None:
        (left, bottom), (right, top) = np.sort(as_points([corner, opposite], "a rectangle's corners"), axis=0)
        sides = curves.polyline(np.array([(left, bottom), (right, bottom), (right, top), (left, top)]), closed=True)
        sketch = Sketch()
        for side, name in zip(sides, FACING, strict=True):
            sketch.add(side[None], _labels(tag) or [name])
        legend = Legend().with_latest(tag) if tag else Legend().with_automatic(FACING)
        self.__dict__.update(with_extras(_filled(sketch), legend=legend).__dict__)


class Disk(Domain):
    """A disk with an exact circle as its boundary."""

    def __init__(self, centre: ArrayLike = (0.0, 0.0), radius: float = 1.0, *, tag: str | None = None) -> None:
        across, up = np.eye(2) * positive(radius, "the radius")
        circle = curves.arc(as_points([centre], "a disk's centre")[0], across, up, 0, 2 * np.pi)
        self.__dict__.update(with_latest(_filled(Sketch().add(circle, _labels(tag))), *_labels(tag)).__dict__)


class Polygon(Domain):
    """A polygon with holes. Rings may run either way, closed or not. `repair` accepts rings that cross."""

    def __init__(
        self, points: ArrayLike, holes: Iterable[ArrayLike] = (), *, tag: str | None = None, repair: bool = False
    ) -> None:
        parts = polygon_from_rings([points, *holes], repair)
        self.__dict__.update(
            with_latest(from_regions({DEFAULT_REGION: parts}, tags=_labels(tag)), *_labels(tag)).__dict__
        )


def _labels(tag: str | None) -> list[str]:
    return [] if tag is None else [checked_name(tag)]


def _filled(sketch: Sketch) -> Domain:
    plan = Arrangement(sketch)
    return fill(plan, np.zeros(len(plan.polygons), int))


def polygon_from_rings(rings: Sequence[ArrayLike], repair: bool) -> list[shapely.Geometry]:
    """Valid shapely polygons from an outer ring and its holes. Rings may touch; they may cross only with `repair`."""
    rings = [as_points(ring, "a polygon") for ring in rings]
    tolerance = 2 * tolerance_of(rings[0])
    rings = [_without_repeats(ring, tolerance) for ring in rings]
    if len(rings[0]) < 3:
        return []
    rings = [ring for ring in rings if len(ring) >= 3]
    polygon = shapely.Polygon(rings[0], rings[1:])
    if polygon.is_valid:
        return [polygon]
    parts = polygons_of(shapely.make_valid(polygon, method="structure", keep_collapsed=False))
    areas = [abs(cross(ring - ring[0], np.roll(ring, -1, axis=0) - ring[0]).sum()) / 2 for ring in rings]
    new = np.setdiff1d(shapely.get_coordinates(parts).view(complex), np.concatenate(rings).view(complex))
    if (
        parts
        and not repair
        and (len(new) or abs(shapely.area(parts).sum() - areas[0] + sum(areas[1:])) > 1e-12 * areas[0])
    ):
        reason, x, y = re.split(r"[\[ ](?=[-\d])", shapely.is_valid_reason(polygon).rstrip("]"))[:3]
        fault = "crosses itself" if "ntersection" in reason else f"is not valid ({reason.lower()})"
        raise crossing_error((new[0].real, new[0].imag) if len(new) else (float(x), float(y)), fault)
    return parts


def crossing_error(where: Iterable[float], fault: str = "crosses itself") -> InputError:
    return InputError(f"the outline {fault} at {place(where)}; --repair (repair=True in Python) mends that")


def _without_repeats(ring: Array, tolerance: float) -> Array:
    ring = ring[np.r_[True, norm(np.diff(ring, axis=0)) > tolerance]]
    return ring[:-1] if len(ring) > 1 and norm(ring[-1] - ring[0]) <= tolerance else ring


def simple_parts(geometry: shapely.Geometry) -> Array:
    parts = shapely.get_parts(geometry)
    for _ in range(100):
        if not (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
            return parts[~shapely.is_empty(parts)]
        parts = shapely.get_parts(parts)
    raise InputError("geometry collections are nested more than 100 deep, which is the limit")


def polygons_of(geometry: shapely.Geometry) -> list[shapely.Geometry]:
    return [part for part in simple_parts(geometry) if isinstance(part, shapely.Polygon)]


def checked_polygons(geometry: shapely.Geometry, repair: bool) -> list[shapely.Geometry]:
    rings = (
        [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)] for polygon in polygons_of(geometry)
    )
    return [part for polygon in rings for part in polygon_from_rings(polygon, repair)]


def from_regions(
    regions: Mapping[str, list[shapely.Geometry]],
    extra: Sketch | None = None,
    tags: Iterable[str] = (),
    tolerance: float | None = None,
) -> Domain:
    """A domain from valid polygons by region name. Smaller polygons cover larger ones, so that none vanishes."""
    polygons = np.array([polygon for parts in regions.values() for polygon in parts], object)
    if not len(polygons):
        raise InputError("the domain is empty: its outline encloses zero area")
    # In normal form, how a ring was listed does not change the mesh.
    points, ring = shapely.get_coordinates(shapely.get_rings(shapely.normalize(polygons)), return_index=True)
    within = ring[:-1] == ring[1:]
    sketch = Sketch().add(curves.lines(points[:-1][within], points[1:][within]), tags) + (extra or Sketch())
    plan = Arrangement(snapped(sketch, tolerance, points) if tolerance else sketch)
    order = np.argsort(-shapely.area(polygons), kind="stable")
    owner = np.repeat(np.arange(len(regions)), [len(parts) for parts in regions.values()])[order]
    return fill(plan, np.r_[owner, OUTSIDE][containing(polygons[order], plan.inner_points())], list(regions))


def embedded_parts(geometry: shapely.Geometry, tag: str = "line") -> Sketch:
    """The lines and points of a geometry, to embed."""
    sketch = Sketch()
    for part in simple_parts(geometry):
        if isinstance(part, shapely.Point):
            sketch.points = np.r_[sketch.points, as_points(part.coords, "a point")]
        elif isinstance(part, shapely.LineString):
            sketch.add(curves.polyline(as_points(part.coords, "a line")), [tag, Mark.EMBEDDED])
    return sketch


def as_domain(shape: object, repair: bool = False) -> Domain:
    if isinstance(shape, Domain):
        return shape
    if hasattr(shape, "body"):
        raise InputError(f"this needs a shape in the plane, and cannot be done yet for {shape!r}")
    if not isinstance(shape, shapely.Geometry):
        raise InputError(
            "a domain must be a gpubpm shape or a shapely geometry, not "
            f"{type(shape).__name__}; read_domain reads files"
        )
    if not polygons_of(shape):
        raise InputError(f"the {shape.geom_type} holds no polygon: it is empty, or an open outline")
    if shape.has_z:
        warn("z coordinates are ignored")
    return from_regions({DEFAULT_REGION: checked_polygons(shape, repair)}, embedded_parts(shape))
