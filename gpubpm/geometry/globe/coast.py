"""Land on a sphere. It is held in one stereographic plane, where the date line and the poles are ordinary places."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ...arrays import Array, norm
from ...errors import InputError
from ..plane.shapes import polygons_of
from .spherical import axes_round, degrees_of, directions, spiral

LONGEST_SIDE = 1.0  # degrees: sides are straight in longitude and latitude, and so are cut to follow that
SEAM = 2e-6  # in the plane, at most 26 m on the Earth: narrower cracks between polygons close
CANDIDATE_CENTRES = 500
FRAME = 400.0  # the square in the plane that stands for all of it; beyond lies a cap of 0.3 degrees
LEAST_CLEARANCE = 0.05  # radians, between the coast and the plane's far point

Rings = Sequence[Array]  # a polygon's shell and holes: (k, 2) degrees, with longitudes that do not jump


@dataclass(frozen=True)
class Coast:
    axes: Array  # (3, 3), as `axes_round` the plane's centre
    land: shapely.Geometry

    @classmethod
    def of(cls, polygons: Sequence[Rings]) -> "Coast":
        rings = [[shapely.segmentize(shapely.LinearRing(ring), LONGEST_SIDE) for ring in each] for each in polygons]
        blank = cls(
            _clear_axes(directions(shapely.get_coordinates([ring for each in rings for ring in each]))),
            shapely.Polygon(),
        )
        parts = [
            shapely.difference(
                blank.within(shell), shapely.union_all([*map(blank.within, holes)] or [shapely.Polygon()])
            )
            for shell, *holes in rings
        ]
        return cls(blank.axes, _healed(shapely.union_all(parts)))

    def within(self, ring: shapely.LinearRing) -> shapely.Geometry:
        """In the plane: what a ring of longitudes and latitudes encloses on its own map."""
        enclosed = _enclosed(self.in_plane(directions(shapely.get_coordinates(ring))))
        lon, lat = degrees_of(-self.axes[2])
        holds_far_point = shapely.contains_xy(shapely.Polygon(ring), lon + 360 * np.arange(-2, 3), lat).any()
        return shapely.difference(_frame(), enclosed) if holds_far_point else enclosed

    def in_plane(self, points: Array) -> Array:
        """Of points at any radius. Those near the far point stay within the frame."""
        local = points @ self.axes.T / norm(points)[:, None]
        return local[:, :2] / np.maximum(1 + local[:, 2:], 8 / FRAME**2)

    def on_sphere(self, xy: Array) -> Array:
        squares = (xy**2).sum(axis=1, keepdims=True)
        return np.c_[2 * xy, 1 - squares] / (1 + squares) @ self.axes

    def is_land(self, points: Array) -> Array:
        xy = self.in_plane(points)
        xy[points @ self.axes[2] < -np.cos(LEAST_CLEARANCE / 2) * norm(points)] = FRAME / 2
        shapely.prepare(self.land)
        return shapely.contains_xy(self.land, *xy.T)

    @cached_property
    def segments(self) -> Array:
        """(k, 2, 2) in the plane, with the land on their left."""
        rings = shapely.get_rings(shapely.orient_polygons(polygons_of(self.land)))
        xy, ring = shapely.get_coordinates(rings, return_index=True)
        is_side = (np.diff(ring) == 0) & (np.abs(xy[:-1]).max(axis=1, initial=0) < FRAME / 2)
        return np.stack([xy[:-1], xy[1:]], axis=1)[is_side]

    def simplified(self, tolerance: float) -> "Coast":
        """Without islands, lakes, spits and straits narrower than this, in radians.

        Each hemisphere is done on an equidistant map of its own, which stretches no length by over 1.6.
        """
        halves = [self._simplified_half(tolerance, side) for side in (1, -1)]
        return Coast(self.axes, shapely.simplify(_healed(shapely.union_all(halves)), tolerance / 50))

    def _simplified_half(self, tolerance: float, side: int) -> shapely.Geometry:
        def to_map(xy: Array) -> Array:
            radii = np.maximum(norm(xy), 1e-300)[:, None]
            return xy / radii * 2 * np.arctan(radii**side)

        def to_plane(xy: Array) -> Array:
            radii = np.maximum(norm(xy), 1e-300)[:, None]
            return xy / radii * np.tan(radii / 2) ** side

        is_land = self.is_land(self.axes[2:] * [[side]])[0]
        whole = shapely.Point(0, 0).buffer(np.pi)
        land = _mapped(self.land, to_map, whole, is_land)
        for step in (0.5, -1, 0.5):  # a closing, and then an opening
            land = land.buffer(step * tolerance, join_style="mitre", mitre_limit=2)
        land = shapely.simplify(land, tolerance / 4) & shapely.Point(0, 0).buffer(np.pi / 2 + tolerance)
        land = shapely.segmentize(land, np.radians(LONGEST_SIDE))
        inner = shapely.Point(0, 0).buffer(1, quad_segs=90)
        half = inner if side > 0 else shapely.difference(_frame(), inner)
        probe = shapely.Point(0, 0) if side > 0 else shapely.Point(FRAME / 2, 0)
        return _mapped(land, to_plane, _frame(), land.contains(shapely.Point(0, 0)), probe) & half


def _mapped(
    area: shapely.Geometry,
    move: Callable[[Array], Array],
    whole: shapely.Geometry,
    holds_probe: bool,
    probe: shapely.Point | None = None,
) -> shapely.Geometry:
    """Through a map that may turn it inside out. The probe, by default the origin, lies in the new plane."""
    rings = [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons_of(area))]
    parts = np.array([shapely.Polygon(), *(_enclosed(move(ring)) for ring in rings if np.abs(ring).max() < FRAME / 2)])
    # Rings that do not cross enclose land where an odd number of them do.
    inner = shapely.STRtree(parts).query(parts, "contains_properly")[1]
    depths = np.bincount(inner, minlength=len(parts))
    found: shapely.Geometry = shapely.Polygon()
    for depth in range(depths.max() + 1):
        found = shapely.symmetric_difference(found, shapely.union_all(parts[depths == depth]))
    return found if found.contains(probe or shapely.Point(0, 0)) == holds_probe else shapely.difference(whole, found)


def _frame() -> shapely.Polygon:
    return shapely.box(-FRAME, -FRAME, FRAME, FRAME)


def _enclosed(ring: Array) -> shapely.Geometry:
    return shapely.make_valid(shapely.Polygon(ring), method="structure", keep_collapsed=False)


def _healed(land: shapely.Geometry) -> shapely.Geometry:
    for step in (SEAM, -2 * SEAM, SEAM):
        land = land.buffer(step, join_style="mitre")
    return shapely.simplify(land, SEAM)


def _clear_axes(coast: Array) -> Array:
    """Those of the plane whose centre and far point lie furthest from the coast."""
    from scipy.spatial import cKDTree

    centres = spiral(CANDIDATE_CENTRES)
    clearances = cKDTree(coast).query(np.stack([centres, -centres]))[0].min(axis=0)
    if clearances.max() < LEAST_CLEARANCE:
        raise InputError("the map's outlines lie within 3 degrees of every place on the globe; join its polygons first")
    return axes_round(centres[clearances.argmax()])
