"""Size fields from files."""

from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError, optional_module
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


def _read_raster(path: Path) -> Grid:
    rasterio = optional_module("rasterio", "gis")
    with parsing("GeoTIFF"), rasterio.open(path.resolve(), driver="GTiff") as raster:
        if raster.width * raster.height > MAX_PIXELS:
            raise InputError(f"it has more than {MAX_PIXELS:,} pixels, which is the limit")
        step_x, skew_x, left, skew_y, step_y, top = raster.transform[:6]
        values = raster.read(1, masked=True).astype(float).filled(np.nan) * raster.scales[0] + raster.offsets[0]
    if skew_x or skew_y:
        raise InputError("the raster is rotated; warp it so that north is up")
    x, y = left + step_x * np.array([0.5, values.shape[1] - 0.5]), top + step_y * np.array([0.5, values.shape[0] - 0.5])
    return Grid(values[:: int(np.sign(step_y)), :: int(np.sign(step_x))], (x.min(), y.min(), x.max(), y.max()))
