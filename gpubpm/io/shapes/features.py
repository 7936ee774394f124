"""From map features to a domain: selection, projection, and a region for each name."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from ...arrays import Array, as_points
from ...errors import InputError, listing, optional_module, place, warn
from ...geometry import Domain, curves
from ...geometry.arrangement import Sketch
from ...geometry.domain import DEFAULT_REGION
from ...geometry.drawing import from_loops
from ...geometry.shapes import checked_polygons, embedded_parts, from_regions, polygons_of, simple_parts
from .request import Request

NAME_KEYS = ("region", "material", "tag", "name")


def from_features(
    properties: Sequence[Mapping[str, Any]], geometry_of: Callable[[int], Any], request: Request, crs: Any = None
) -> Domain:
    """Polygons become regions; lines and points are embedded. `crs` is the file's own, if it says."""
    rows = request.chosen(properties)
    geometries = {row: geometry for row in rows if (geometry := geometry_of(row)) is not None and not geometry.is_empty}
    if not geometries:
        raise InputError("it holds no geometry")
    if len(geometries) < len(rows):
        warn(f"skipped {len(rows) - len(geometries)} features that have no geometry")
    points = as_points(shapely.get_coordinates(list(geometries.values())), "the outline")
    if (target := request.take("crs")) is not None:
        projection = _projection(crs, target, points)
        geometries = {row: shapely.transform(geometry, projection) for row, geometry in geometries.items()}
    elif _looks_geographic(crs, points):
        warn(
            "the coordinates look like longitude and latitude, so sizes "
            "are in degrees; --crs auto projects them to metres"
        )

    areas = [row for row in geometries if polygons_of(geometries[row])]
    if not areas:
        return _from_lines(list(geometries.values()), request)
    key = _name_key([properties[row] for row in geometries], request.take("regions"))
    regions: dict[str, list[Any]] = {}
    extra = Sketch()
    for row, geometry in geometries.items():
        name = "" if properties[row].get(key) is None else str(properties[row][key])
        extra += embedded_parts(geometry, name or "line")
        if row in areas:
            regions.setdefault(name or DEFAULT_REGION, []).extend(checked_polygons(geometry, request.repair))
    if len(regions) > 1:  # a feature drawn inside another must not vanish under it
        regions = dict(sorted(regions.items(), key=lambda item: -shapely.area(item[1]).sum()))
    return from_regions(regions, extra)


def _from_lines(geometries: list[Any], request: Request) -> Domain:
    sketch = Sketch()
    for part in simple_parts(geometries):
        sketch.add(curves.polyline(shapely.get_coordinates(part)))
    if not sketch.labels:
        raise InputError(
            f"it holds no outline, only {listing(Counter(part.geom_type for part in simple_parts(geometries)))}"
        )
    return from_loops(sketch, request.repair)


def _name_key(properties: list[Mapping[str, Any]], asked: str | None) -> str:
    keys = list(dict.fromkeys(key for item in properties for key in item))
    if asked is not None and asked not in keys:
        raise InputError(f"there is no property {asked!r} to name the regions; the keys are {listing(keys, 60)}")
    exact = [key for word in NAME_KEYS for key in keys if key.lower() == word]
    return next(iter([asked] if asked else exact + [key for key in keys if key.lower().endswith("name")]), "")


def _in_degree_range(points: Array) -> bool:
    return bool((np.abs(points) <= (360.01, 90.01)).all())


def _looks_geographic(crs: Any, points: Array) -> bool:
    if crs is not None and crs != "OGC:CRS84":
        return bool(optional_module("pyproj", "gis").CRS(crs).is_geographic)
    # Drawings sit at the origin; places seldom do.
    away = (np.abs(points.mean(axis=0)) > np.ptp(points, axis=0) * (0.75 if crs else 2)).any()
    return _in_degree_range(points) and bool(away or (crs and len(points) > 200))


def _projection(source: Any, target: Any, points: Array) -> Callable[[Array], Array]:
    pyproj = optional_module("pyproj", "gis")
    if source in (None, "OGC:CRS84") and not _in_degree_range(points):
        raise InputError(
            "cannot project: the file names no coordinate system, and its numbers are not longitude and latitude"
        )
    try:
        source = pyproj.CRS(source or "OGC:CRS84")
        if str(target).lower() == "auto":
            lon, lat = np.radians(pyproj.Transformer.from_crs(source, "OGC:CRS84", always_xy=True).transform(*points.T))
            centre = np.degrees([np.arctan2(np.sin(lon).mean(), np.cos(lon).mean()), (lat.min() + lat.max()) / 2])
            target = f"+proj=aeqd +lon_0={centre[0]:.4f} +lat_0={centre[1]:.4f} +datum=WGS84 +units=m"
            warn(f"projected to {target}")
        target = pyproj.CRS(target)
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"cannot project to {target!r}: {error}") from error
    if target.axis_info[0].unit_name != "metre":
        warn(f"sizes are in this system's unit, {target.axis_info[0].unit_name}")

    def project(given: Array) -> Array:
        projected = np.c_[transformer.transform(*given.T)]
        if (lost := ~np.isfinite(projected).all(axis=1)).any():
            raise InputError(f"the point {place(given[lost][0])} is outside the projection's range")
        return projected

    return project
