"""A map's polygons as rings of longitudes and latitudes, for a globe."""

from collections.abc import Sequence

import numpy as np
import shapely

from ...arrays import Array, as_points
from ...errors import InputError, optional_module, place, warn
from ...geometry.globe.coast import Rings
from ...geometry.plane.shapes import polygons_of
from .projection import DEGREES

JUMP = 300.0  # degrees: a side that spans more longitude, but not all, is taken to cross the date line
ROUNDING = 1e-4  # degrees
PIECES = 200  # into which a projected map's extent is cut, so that straight sides may bend


def rings_of(geometries: Sequence[shapely.Geometry], crs: str | None) -> list[Rings]:
    polygons = [part for geometry in geometries if geometry is not None for part in polygons_of(geometry)]
    if not polygons:
        raise InputError("the map holds no polygon")
    as_points(shapely.get_coordinates(polygons), "the land")
    if crs is None:
        raise InputError("the map has no known coordinate system; name one with --crs, such as EPSG:4326 for degrees")
    jump = JUMP
    if crs != DEGREES:
        polygons, is_projected = _in_degrees(polygons, crs)
        jump = 180 if is_projected else JUMP
    points = shapely.get_coordinates(polygons)
    is_beyond = ~(np.abs(points) <= (360 + ROUNDING, 90 + ROUNDING)).all(axis=1)
    if is_beyond.any():
        raise InputError(
            f"the point {place(points[is_beyond.argmax()])} has a latitude past 90 or a longitude past 360; "
            "longitude comes first, and a map in metres needs its coordinate system, which --crs names"
        )
    return [[_unwrapped(shapely.get_coordinates(ring), jump) for ring in shapely.get_rings(each)] for each in polygons]


def _in_degrees(polygons: list[shapely.Polygon], crs: str) -> tuple[list[shapely.Polygon], bool]:
    pyproj = optional_module("pyproj", "gis")
    try:
        transformer = pyproj.Transformer.from_crs(crs, DEGREES, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"the coordinate system {str(crs)[:80]!r} is not known") from error
    is_projected = not pyproj.CRS(crs).is_geographic
    if is_projected:
        polygons = shapely.segmentize(
            polygons, np.ptp(shapely.total_bounds(polygons).reshape(2, 2), axis=0).max() / PIECES
        )
    return shapely.transform(polygons, lambda xy: np.c_[transformer.transform(*xy.T)]), is_projected


def _unwrapped(ring: Array, jump: float) -> Array:
    """A ring that runs round a pole is closed through the nearer one."""
    steps = np.diff(ring[:, 0])
    crossings = np.sign(steps) * ((np.abs(steps) > jump) & (np.abs(steps) < 360 - ROUNDING))
    if crossings.any() and jump == JUMP:
        warn(f"the side from {place(ring[np.abs(crossings).argmax()])} is taken to cross the date line")
    lon = ring[:, 0] - 360 * np.r_[0, np.cumsum(crossings)]
    ring = np.c_[lon, np.clip(ring[:, 1], -90, 90)]
    if not crossings.sum():
        return ring
    pole = np.copysign(90, ring[:, 1].mean())
    return np.r_[ring, [[lon[-1], pole], [lon[0], pole]], ring[:1]]
