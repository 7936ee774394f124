"""Coordinate systems of map data."""

from collections.abc import Callable

import numpy as np
import shapely

from ...arrays import Array, nearest_on_segments, norm
from ...errors import InputError, optional_module, place, warn
from ...geometry.globe.spherical import degrees_of
from ...geometry.plane.shapes import polygons_of, simple_parts
from ...geometry.plane.sketch import tolerance_of
from ...mesh.mesh import Mesh, sphere_of

DEGREES = "OGC:CRS84"


def known_system(crs: str | None) -> str | None:
    """None, with a warning, for a name that means nothing."""
    if crs is None or crs == DEGREES:
        return crs
    pyproj = optional_module("pyproj", "gis")
    try:
        pyproj.CRS(crs)
    except pyproj.exceptions.CRSError:
        warn(f"the coordinate system {str(crs)[:80]!r} is not known, so the coordinates are taken as they are")
        return None
    return crs


def in_degree_range(points: Array) -> bool:
    return bool((np.abs(points) <= (360.01, 90.01)).all())


def looks_geographic(crs: str | None, points: Array) -> bool:
    if crs is not None and crs != DEGREES:
        return bool(optional_module("pyproj", "gis").CRS(crs).is_geographic)
    # Drawings sit at the origin; places seldom do.
    away = (np.abs(points.mean(axis=0)) > np.ptp(points, axis=0) * (0.75 if crs else 2)).any()
    return in_degree_range(points) and bool(away or (crs and len(points) > 200))


def projection(source: str | None, target: str | None, points: Array) -> tuple[Callable[[Array], Array], str]:
    """Also returns the target system, as text."""
    pyproj = optional_module("pyproj", "gis")
    if source in (None, DEGREES) and not in_degree_range(points):
        raise InputError(
            "cannot project: the file names no coordinate system, and its numbers are not longitude and latitude"
        )
    try:
        source = pyproj.CRS(source or DEGREES)
        if str(target).lower() == "auto":
            lon, lat = np.radians(pyproj.Transformer.from_crs(source, DEGREES, always_xy=True).transform(*points.T))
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

    return project, target.to_wkt()


def with_junctions(geometries: list[shapely.Geometry]) -> list[shapely.Geometry]:
    """Give each side the vertices that lie on it. A projection bends the side, and would leave them beside it."""
    paths, owners = list[shapely.Geometry](), list[int]()
    for owner, geometry in enumerate(geometries):
        lines = [part for part in simple_parts(geometry) if isinstance(part, shapely.LineString)]
        found = [*lines, *shapely.get_rings(np.array(polygons_of(geometry), object))]
        paths += found
        owners += [owner] * len(found)
    coordinates, path = shapely.get_coordinates(np.array(paths, object), return_index=True)
    within = path[:-1] == path[1:]
    a, b, owner = coordinates[:-1][within], coordinates[1:][within], np.array(owners, int)[path[:-1][within]]
    vertices = np.unique(shapely.get_coordinates(geometries), axis=0)
    tolerance = 2 * tolerance_of(vertices)
    sides = shapely.STRtree(shapely.box(*(np.minimum(a, b) - tolerance).T, *(np.maximum(a, b) + tolerance).T))
    vertex, side = sides.query(shapely.points(vertices))
    points, a, b = vertices[vertex], a[side], b[side]
    on = (nearest_on_segments(points, a, b)[1] <= tolerance) & (
        np.minimum(norm(points - a), norm(points - b)) > tolerance
    )
    joined = list(geometries)
    for k in np.unique(owner[side[on]]):
        joined[k] = shapely.snap(joined[k], shapely.multipoints(points[on & (owner[side] == k)]), tolerance)
    return joined


def in_file_coordinates(mesh: Mesh, points: Array) -> tuple[Array, str | None]:
    """Points of a mesh as the input had them before it was projected, and that system. A globe's are degrees."""
    if sphere_of(mesh):
        return degrees_of(points), DEGREES
    extras = mesh.origin.domain.extras if mesh.origin.domain else None
    if extras is None or extras.file_crs is None:
        return points, extras.crs if extras else None
    transformer = optional_module("pyproj", "gis").Transformer.from_crs(extras.crs, extras.file_crs, always_xy=True)
    return np.c_[transformer.transform(*points.T)], extras.file_crs
