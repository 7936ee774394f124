"""Values on a regular grid, and on a raster that has a coordinate system of its own."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_points
from ..errors import InputError, optional_module, place, warn
from ..geometry import Domain
from ..geometry.globe.spherical import degrees_of, directions
from ..geometry.space.body import Body
from .sources import Size, plain
from .target_size import TargetSize

MOST_GAPS_TRIED = 100_000  # of a grid's missing values, for whether one lies in the domain
_NEEDS = {
    2: "a grid needs at least 2 by 2 values, and bounds (left, bottom, right, top) of positive area",
    3: "a grid in space needs at least 2 by 2 by 2 values, and bounds (x0, y0, z0, x1, y1, z1) of positive volume",
}
Move = Callable[[Array], Array]


class Grid(Size):
    """Sizes at the nodes of a regular grid that spans `bounds` (left, bottom, right, top). Row 0 is at the bottom.

    For a solid, `values[z, y, x]` span (x0, y0, z0, x1, y1, z1).
    A value that is masked or not finite takes the nearest one that is.
    """

    def __init__(self, values: ArrayLike, bounds: ArrayLike) -> None:
        self._values: Array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
        self.dimension = 3 if self._values.ndim == 3 else 2
        needs = _NEEDS[self.dimension]
        if np.size(bounds) != 2 * self.dimension or self._values.ndim != self.dimension:
            raise InputError(f"{needs}, not {np.size(bounds)} bounds for values of shape {self._values.shape}")
        self._corners = as_points(np.reshape(bounds, (2, -1)), "a grid's bounds", self.dimension)
        if min(self._values.shape) < 2 or (self._corners[1] <= self._corners[0]).any():
            raise InputError(needs)
        self._missing = ~np.isfinite(self._values)
        if self._missing.all():
            raise InputError("the grid has no data: every value is masked or not finite")
        if self._missing.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(self._missing, return_distances=False, return_indices=True)
            self._values = self._values[tuple(nearest)]

    def _at(self, *coordinates: Array) -> Array:
        last = np.array(self._values.shape[::-1]) - 1
        shares = (np.column_stack(coordinates) - self._corners[0]) / (self._corners[1] - self._corners[0])
        where = np.clip(shares, 0, 1) * last
        low = np.minimum(where.astype(int), last - 1)
        total = np.zeros(len(where))
        for step in np.ndindex(*[2] * self.dimension):
            weight = np.abs(1 - np.array(step) - (where - low)).prod(axis=1)
            total += weight * self._values[tuple((low + step).T[::-1])]
        return total

    def _places(self, chosen: Array) -> Array:
        shares = np.argwhere(chosen)[:, ::-1] / (np.array(chosen.shape[::-1]) - 1)
        return self._corners[0] + shares * (self._corners[1] - self._corners[0])

    def _frames(self, domain: Domain) -> tuple[Move, Move]:
        """From the domain's coordinates to the grid's, and back."""
        return np.asarray, np.asarray

    def _check_reaches(self, points: Array) -> None:
        if (points.max(axis=0) < self._corners[0]).any() or (points.min(axis=0) > self._corners[1]).any():
            raise InputError(
                f"the sizes lie between {place(self._corners[0])} and {place(self._corners[1])}, "
                f"but the domain lies elsewhere, at {place(points[0])}"
            )

    def _dips(self) -> Array:
        from scipy.ndimage import median_filter

        return self._places(self._values < 0.8 * median_filter(self._values, 3))

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        if self.dimension == 2 and body.sphere is not None:
            return self._on_globe(body.sphere.radius)
        if self.dimension == 2:
            return super().bound_in_space(body, grade)
        points = body.surface.points
        self._check_reaches(points)
        gaps = self._places(self._missing)
        gaps = gaps[((gaps >= points.min(axis=0)) & (gaps <= points.max(axis=0))).all(axis=1)]
        if len(gaps):
            warn(f"the sizes have no data near {place(gaps[0])}, so the nearest values are used")
        return replace(plain(self._at, 3), hints=self._dips())

    def _degree_frames(self) -> tuple[Move, Move]:
        """From longitudes and latitudes to the grid's coordinates, and back. Its longitudes may start anywhere."""
        if (np.abs(self._corners) > (361, 91)).any():
            raise InputError("on a globe, a grid's bounds must be longitudes and latitudes")
        west = self._corners[:, 0].mean() - 180
        return lambda at: np.c_[(at[:, 0] - west) % 360 + west, at[:, 1]], np.asarray

    def _on_globe(self, radius: float) -> TargetSize:
        there, back = self._degree_frames()
        at = plain(self._at, 2).at
        hints = radius * directions(back(self._dips()))
        return TargetSize(lambda points: at(there(degrees_of(points))), hints=hints, opaque=True)

    def bound_to(self, domain: Domain) -> TargetSize:
        if self.dimension == 3:
            raise InputError("a grid in three dimensions does not apply to a shape in the plane")
        there, back = self._frames(domain)
        self._check_reaches(there(domain.chains.flatten(0.25).points))
        gaps = self._places(self._missing)
        gaps = back(gaps[:: 1 + len(gaps) // MOST_GAPS_TRIED])
        gaps = gaps[domain.faces.hold(gaps)]
        if len(gaps):
            warn(f"the sizes have no data near {place(gaps[0])}, so the nearest values are used")
        at = plain(self._at, 2).at
        return TargetSize(lambda points: at(there(points)), hints=back(self._dips()))


class Raster(Grid):
    """As a size, its values are lengths in the domain's coordinates, whichever system places its pixels."""

    crs: str | None = None

    def moves(self, crs: str | None) -> tuple[Move, Move]:
        """From this system to the raster's, and back."""
        pyproj = optional_module("pyproj", "gis")
        if not (self.crs and crs) or pyproj.CRS(self.crs).equals(crs, ignore_axis_order=True):
            return np.asarray, np.asarray
        transformer = pyproj.Transformer.from_crs(crs, self.crs, always_xy=True)

        def moved(direction: str) -> Move:
            return lambda points: np.c_[transformer.transform(*points.T, direction=direction)]

        return moved("FORWARD"), moved("INVERSE")

    def _degree_frames(self) -> tuple[Move, Move]:
        is_projected = self.crs and not optional_module("pyproj", "gis").CRS(self.crs).is_geographic
        return self.moves("OGC:CRS84") if is_projected else super()._degree_frames()

    def values_on_globe(self, degrees: Array) -> Array:
        return self.values_at(self._degree_frames()[0](degrees), None)

    def _frames(self, domain: Domain) -> tuple[Move, Move]:
        there, back = self.moves(domain.extras.crs)
        if there is not np.asarray and optional_module("pyproj", "gis").CRS(domain.extras.crs).is_geographic:
            warn("the raster's sizes are taken as degrees, as the domain is; --crs auto projects that to metres")
        return there, back

    def values_at(self, points: Array, crs: str | None) -> Array:
        places = self.moves(crs)[0](points)
        last = np.array(self._values.shape[::-1]) - 1
        pixels = (places - self._corners[0]) / (self._corners[1] - self._corners[0]) * last
        beyond = ~(np.abs(pixels - last / 2) <= last / 2 + 1).all(axis=1)
        if beyond.any():
            raise InputError(f"it does not reach the node at {place(points[beyond.argmax()])}")
        column, row = np.clip(np.round(pixels).astype(int), 0, last).T
        missing = self._missing[row, column]
        if missing.any():
            warn(f"the raster has no data near {place(points[missing.argmax()])}, so the nearest values are used")
        return self._at(*places.T)
