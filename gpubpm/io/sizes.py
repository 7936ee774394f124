"""Size fields from files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, optional_module, warn
from ..geometry import Domain
from ..mesh import Mesh
from ..sizing import Grid, Metric, OnMesh, Size
from .files import parsing, reading
from .meshes import medit, read_mesh

MAX_PIXELS = 500_000_000


def read_size(path: Any, mesh: Mesh | Any = None) -> Size | Metric:
    """A GeoTIFF of sizes, or a Medit .sol file of sizes or metrics on `mesh` (by default, the .mesh beside it)."""
    with reading(path) as path:
        if path.suffix.lower() in (".tif", ".tiff"):
            return _read_raster(path)
        if path.suffix.lower() != ".sol":
            raise InputError("sizes are read from .sol, .tif and .tiff files")
        values = medit.read_solution(path)
        mesh = mesh if isinstance(mesh, Mesh) else read_mesh(mesh or sibling(path, ".mesh"))
        if len(values) != len(mesh.points):
            raise InputError(f"it has {len(values)} values, but the mesh has {len(mesh.points)} nodes")
        return OnMesh(mesh, values[:, 0]) if values.shape[1] == 1 else Metric.on_mesh(mesh, values)


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.with_suffix(suffix.upper()).exists() else suffix)


class _Raster(Grid):
    """Its values are lengths in the domain's coordinates, whichever system places its pixels."""

    crs: str | None = None

    def _frames(self, domain: Domain) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
        if not (self.crs and domain._crs):
            return super()._frames(domain)
        pyproj = optional_module("pyproj", "gis")
        if pyproj.CRS(self.crs).equals(domain._crs, ignore_axis_order=True):
            return super()._frames(domain)
        if pyproj.CRS(domain._crs).is_geographic:
            warn("the raster's sizes are taken as degrees, as the domain is; --crs auto projects that to metres")
        transformer = pyproj.Transformer.from_crs(domain._crs, self.crs, always_xy=True)

        def moved(direction: str) -> Callable[[Array], Array]:
            return lambda points: np.c_[transformer.transform(*points.T, direction=direction)]

        return moved("FORWARD"), moved("INVERSE")


def _read_raster(path: Path) -> Grid:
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
    grid = _Raster(values[:: int(np.sign(step_y)), :: int(np.sign(step_x))], (x.min(), y.min(), x.max(), y.max()))
    grid.crs = crs
    return grid
