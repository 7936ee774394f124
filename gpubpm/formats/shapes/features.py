"""From map features to a domain: selection, projection, and a region for each name."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import shapely

from ...arrays import Array, as_points
from ...errors import InputError, listing, place, warn
from ...geometry import Domain
from ...geometry.plane import curves
from ...geometry.plane.domain import DEFAULT_REGION, changed, in_place_of
from ...geometry.plane.drawing import from_loops
from ...geometry.plane.extras import Extras
from ...geometry.plane.shapes import checked_polygons, embedded_parts, from_regions, polygons_of, simple_parts
from ...geometry.plane.sketch import Sketch, tolerance_of
from .projection import DEGREES, known_system, looks_geographic, projection, with_junctions
from .request import ReadRequest

Named = list[tuple[str, shapely.Geometry]]  # each feature's name, or "", and its geometry
NAME_KEYS = ("region", "material", "tag", "name")


class Features(NamedTuple):
    properties: Sequence[Mapping[str, object]]
    geometry_of: Callable[[int], shapely.Geometry]
    crs: str | None  # the file's own, if it says


def from_features(
    properties: Sequence[Mapping[str, object]],
    geometry_of: Callable[[int], shapely.Geometry],
    request: ReadRequest,
    crs: str | None = None,
) -> Domain:
    """Polygons become regions; lines and points are embedded. `crs` is the file's own, if it says."""
    rows = request.chosen(properties)
    geometries = {row: geometry for row in rows if (geometry := geometry_of(row)) is not None and not geometry.is_empty}
    if not geometries:
        raise InputError("it holds no geometry")
    if len(geometries) < len(rows):
        warn(f"skipped {len(rows) - len(geometries)} features that have no geometry")
    points = as_points(shapely.get_coordinates(list(geometries.values())), "the outline")
    crs = known_system(crs)
    file_crs = None
    target = request.take("crs")
    if target is not None:
        file_crs = crs or DEGREES
        project, crs = projection(crs, target, points)
        projected = shapely.transform(with_junctions(list(geometries.values())), project)
        geometries = dict(zip(geometries, projected, strict=True))
    elif looks_geographic(crs, points):
        warn(
            "the coordinates look like longitude and latitude, so sizes "
            "are in degrees; --crs auto projects them to metres"
        )
    elif crs == DEGREES:  # GeoJSON's default, which plain drawings have too
        crs = None

    key = _name_key([properties[row] for row in geometries], request.take("regions"))
    named = [
        ("" if properties[row].get(key) is None else str(properties[row][key]), geometries[row]) for row in geometries
    ]
    has_areas = any(polygons_of(geometry) for _, geometry in named)
    domain = _from_areas(named, request) if has_areas else _from_lines(named, request)
    _warn_of_lost_parts(domain, named)
    extras = Extras(points=_named_points(named), crs=crs, file_crs=file_crs)
    return in_place_of(domain, changed(domain, extras=extras), request.tolerance)


def _named_points(named: Named) -> dict[str, Array]:
    found: dict[str, list[shapely.Geometry]] = {}
    for name, geometry in named:
        if name and (points := [part for part in simple_parts(geometry) if isinstance(part, shapely.Point)]):
            found.setdefault(name, []).extend(points)
    return {name: shapely.get_coordinates(points) for name, points in found.items()}


def _from_areas(named: Named, request: ReadRequest) -> Domain:
    regions: dict[str, list[shapely.Geometry]] = {}
    extra = Sketch()
    for name, geometry in named:
        extra += embedded_parts(geometry, name or "line")
        if polygons_of(geometry):
            regions.setdefault(name or DEFAULT_REGION, []).extend(checked_polygons(geometry, request.repair))
    if len(regions) > 1:
        regions = dict(sorted(regions.items(), key=lambda item: -shapely.area(item[1]).sum()))
        _warn_of_overlaps(regions, request.tolerance or 0.0)
    return from_regions(regions, extra, tolerance=request.tolerance if len(extra.points) else None)


def _warn_of_overlaps(regions: dict[str, list[shapely.Geometry]], tolerance: float) -> None:
    """One polygon inside another is a common way to draw it. Two that only overlap are a mistake."""
    names = np.array([name for name, parts in regions.items() for _ in parts], object)
    polygons = np.array([part for parts in regions.values() for part in parts], object)
    first, second = shapely.STRtree(polygons).query(polygons, "overlaps")
    pairs = np.c_[first, second][(first < second) & (names[first] != names[second])]
    shared = shapely.intersection(polygons[pairs[:, 0]], polygons[pairs[:, 1]])
    noise = max(tolerance, 10 * tolerance_of(shapely.total_bounds(polygons).reshape(2, 2)))
    real = 2 * shapely.area(shared) > noise * shapely.length(shared)
    if real.any():
        k = real.argmax()
        where = place(shapely.get_coordinates(shapely.point_on_surface(shared[k]))[0])
        warn(f"the regions {listing(names[pairs[k]])} overlap near {where}; the smaller polygon gets what they share")


def _from_lines(named: Named, request: ReadRequest) -> Domain:
    sketch = Sketch()
    for name, geometry in named:
        for part in simple_parts(geometry):
            if isinstance(part, shapely.Point):
                sketch.points = np.r_[sketch.points, shapely.get_coordinates(part)]
            else:
                sketch.add(curves.polyline(shapely.get_coordinates(part)), [name] if name else [])
    if not sketch.labels:
        kinds = Counter(part.geom_type for part in simple_parts([geometry for _, geometry in named]))
        raise InputError(f"it holds no outline, only {listing(kinds)}")
    return from_loops(sketch, request.repair, gap=request.tolerance)


def _warn_of_lost_parts(domain: Domain, named: Named) -> None:
    parts = simple_parts([geometry for _, geometry in named])
    points = shapely.get_coordinates(parts[shapely.get_type_id(parts) == shapely.GeometryType.POINT])
    lost = len(np.unique(points, axis=0)) - len(np.unique(domain.fixed, axis=0))
    if lost > 0:
        outside = points[~domain.faces.hold(points)]
        if len(outside):
            warn(f"skipped {min(lost, len(outside))} points outside the domain, such as {place(outside[-1])}")


def _name_key(properties: list[Mapping[str, object]], asked: str | None) -> str:
    keys = list(dict.fromkeys(key for item in properties for key in item))
    if asked is not None and asked not in keys:
        raise InputError(f"there is no property {asked!r} to name the regions; the keys are {listing(keys, 60)}")
    exact = [key for word in NAME_KEYS for key in keys if key.lower() == word]
    return next(iter([asked] if asked else exact + [key for key in keys if key.lower().endswith("name")]), "")
