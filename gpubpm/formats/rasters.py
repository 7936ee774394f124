"""GeoTIFFs, of sizes or of depths."""

import os
from pathlib import Path

import numpy as np

from ..arrays import Array
from ..errors import InputError, optional_module
from ..files import parsing, reading
from ..sizing.grid import Raster

MAX_PIXELS = 500_000_000
SUFFIXES = (".tif", ".tiff")


def is_raster(value: object) -> bool:
    return isinstance(value, str | os.PathLike) and str(value).lower().endswith(SUFFIXES)


def raster_values(name: str, points: Array, crs: str | None, on_globe: bool = False) -> Array:
    """A minus before the file's name turns the sign, as from elevations to depths."""
    negated = name.startswith("-")
    with reading(name.removeprefix("-")) as path:
        raster = read_raster(path)
        values = raster.values_on_globe(points) if on_globe else raster.values_at(points, crs)
        return -values if negated else values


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
