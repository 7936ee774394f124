"""Values on a regular grid, and on a raster that has a coordinate system of its own."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, as_points
from ..errors import InputError, optional_module, place, warn
from ..geometry import Domain
from .sources import Size, Wanted, bind

MOST_GAPS_TRIED = 100_000  # of a grid's missing values, for whether one lies in the domain
Move = Callable[[Array], Array]


class Grid(Size):
    """Sizes at the nodes of a regular grid that spans `bounds` (left, bottom, right, top). Row 0 is at the bottom.

    A value that is masked or not finite takes the nearest one that is.
    """

    def __init__(self, values: ArrayLike, bounds: ArrayLike) -> None:
        self._values: Array = np.ma.array(values, dtype=float, copy=True).filled(np.nan)
        self._corners = as_points(np.reshape(bounds, (-1, 2)) if np.size(bounds) == 4 else [[]], "a grid's bounds")
        if self._values.ndim != 2 or min(self._values.shape) < 2 or (self._corners[1] <= self._corners[0]).any():
            raise InputError(
                "a grid needs at least 2 by 2 values, and bounds (left, bottom, right, top) of positive area"
            )
        self._missing = ~np.isfinite(self._values)
        if self._missing.all():
            raise InputError("the grid has no data: every value is masked or not finite")
        if self._missing.any():
            from scipy.ndimage import distance_transform_edt

            nearest = distance_transform_edt(self._missing, return_distances=False, return_indices=True)
            self._values = self._values[tuple(nearest)]

    def _at(self, x: Array, y: Array) -> Array:
        last = np.array(self._values.shape[::-1]) - 1
        where = np.clip((np.c_[x, y] - self._corners[0]) / (self._corners[1] - self._corners[0]), 0, 1) * last
        low, total = np.minimum(where.astype(int), last - 1), np.zeros(len(x))
        for step in np.ndindex(2, 2):
            share = np.abs(1 - np.array(step) - (where - low)).prod(axis=1)
            total += share * self._values[low[:, 1] + step[1], low[:, 0] + step[0]]
        return total

    def _places(self, chosen: Array) -> Array:
        shares = np.argwhere(chosen)[:, ::-1] / (np.array(chosen.shape[::-1]) - 1)
        return self._corners[0] + shares * (self._corners[1] - self._corners[0])

    def _frames(self, domain: Domain) -> tuple[Move, Move]:
        """From the domain's coordinates to the grid's, and back."""
        return np.asarray, np.asarray

    def bound_to(self, domain: Domain) -> Wanted:
        from scipy.ndimage import median_filter

        there, back = self._frames(domain)
        outline = there(domain.chains.flatten(0.25).points)
        if (outline.max(axis=0) < self._corners[0]).any() or (outline.min(axis=0) > self._corners[1]).any():
            raise InputError(
                f"the sizes lie between {place(self._corners[0])} and {place(self._corners[1])}, "
                f"but the domain lies elsewhere, at {place(outline[0])}"
            )
        gaps = self._places(self._missing)
        gaps = back(gaps[:: 1 + len(gaps) // MOST_GAPS_TRIED])
        if len(gaps := gaps[domain.faces.hold(gaps)]):
            warn(f"the sizes have no data near {place(gaps[0])}, so the nearest values are used")
        at, dips = bind(self._at, domain).at, self._places(self._values < 0.8 * median_filter(self._values, 3))
        return Wanted(lambda points: at(there(points)), hints=back(dips))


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

    def _frames(self, domain: Domain) -> tuple[Move, Move]:
        there, back = self.moves(domain.extras.crs)
        if there is not np.asarray and optional_module("pyproj", "gis").CRS(domain.extras.crs).is_geographic:
            warn("the raster's sizes are taken as degrees, as the domain is; --crs auto projects that to metres")
        return there, back

    def values_at(self, points: Array, crs: str | None) -> Array:
        places = self.moves(crs)[0](points)
        last = np.array(self._values.shape[::-1]) - 1
        pixels = (places - self._corners[0]) / (self._corners[1] - self._corners[0]) * last
        if (beyond := ~(np.abs(pixels - last / 2) <= last / 2 + 1).all(axis=1)).any():
            raise InputError(f"it does not reach the node at {place(points[beyond.argmax()])}")
        column, row = np.clip(np.round(pixels).astype(int), 0, last).T
        if (missing := self._missing[row, column]).any():
            warn(f"the raster has no data near {place(points[missing.argmax()])}, so the nearest values are used")
        return self._at(*places.T)
