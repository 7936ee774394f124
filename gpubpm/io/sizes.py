"""Size fields from files."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..mesh import Mesh
from ..sizing import Metric, OnMesh, Size
from .files import reading
from .meshes import medit, read_mesh
from .rasters import is_raster, read_raster


def read_size(path: Any, mesh: Mesh | Any = None) -> Size | Metric:
    """A GeoTIFF of sizes, or a Medit .sol file of sizes or metrics on `mesh` (by default, the .mesh beside it)."""
    with reading(path) as path:
        if is_raster(path):
            return read_raster(path)
        if path.suffix.lower() != ".sol":
            raise InputError("sizes are read from .sol, .tif and .tiff files")
        values = medit.read_solution(path)
        mesh = mesh if isinstance(mesh, Mesh) else read_mesh(mesh or sibling(path, ".mesh"))
        if len(values) != len(mesh.points):
            raise InputError(f"it has {len(values)} values, but the mesh has {len(mesh.points)} nodes")
        return OnMesh(mesh, values[:, 0]) if values.shape[1] == 1 else Metric.on_mesh(mesh, values)


def sibling(path: Path, suffix: str) -> Path:
    return path.with_suffix(suffix.upper() if path.with_suffix(suffix.upper()).exists() else suffix)
