"""GeoTIFFs, of sizes or of depths."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, optional_module, place, warn
from ..geometry import Domain
from ..sizing import Grid
from .files import parsing, reading

MAX_PIXELS = 500_000_000
SUFFIXES = (".tif", ".tiff")

Move = Callable[[Array], Array]


def is_raster(value: Any) -> bool:
    return isinstance(value, str | os.PathLike) and str(value).lower().endswith(SUFFIXES)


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
        there, back = self.moves(domain._extras.crs)
        if there is not np.asarray and optional_module("pyproj", "gis").CRS(domain._extras.crs).is_geographic:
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


def raster_values(name: Any, points: Array, crs: str | None) -> Array:
    """A minus before the file's name turns the sign, as from elevations to depths."""
    negated = isinstance(name, str) and name.startswith("-")
    with reading(name[1:] if negated else name) as path:
        return read_raster(path).values_at(points, crs) * (-1 if negated else 1)


def read_raster(path: Path) -> Raster:
    rasterio = optional_module("rasterio", "gis")
    with parsing("GeoTIFF"), rasterio.open(path.resolve(), driver="GTiff") as raster:
        if raster.width * raster.height > MAX_PIXELS:
            raise InputError(f"it has more than {MAX_PIXELS:,} pixels, which is the limit")
        step_x, skew_x, left, skew_y, step_y, top = raster.transform[:6]
        crs = raster.crs.to_wkt() if raster.crs else None
        values = raster.read(1, masked=True).astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    if skew_x or skew_y:
        raise InputError("the raster is rotated; warp it so that north is up")
    x, y = left + step_x * np.array([0.5, values.shape[1] - 0.5]), top + step_y * np.array([0.5, values.shape[0] - 0.5])
    grid = Raster(values[:: int(np.sign(step_y)), :: int(np.sign(step_x))], (x.min(), y.min(), x.max(), y.max()))
    grid.crs = crs
    return grid
