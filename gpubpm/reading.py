"""Read a shape, a mesh or a size, as a path's extension says: from an outside format, or from our HDF5."""

from collections.abc import Mapping

from .errors import InputError, positive
from .files import reading, sibling
from .formats.meshes import READERS, read_parts
from .formats.rasters import is_raster, read_raster
from .formats.shapes import SHAPE_READERS, read_shape
from .formats.shapes.request import Request
from .formats.sizes import read_sol
from .geometry import Domain
from .hints import PathLike
from .mesh import Mesh
from .mesh.outline import domain_of
from .sizing import Metric, Size
from .storage import HDF5

MESHES = (*READERS, *HDF5)


def read_domain(
    path: PathLike,
    select: Mapping[str, object] | None = None,
    *,
    repair: bool = False,
    tolerance: float | None = None,
    crs: str | None = None,
    regions: str | None = None,
    far_field: float | None = None,
    units: str | None = None,
) -> Domain:
    """Read a shape; docs/geometry.md lists the formats.

    select: keep the features whose properties, DXF layer, SVG id or region have these values (or any of a list).
    repair: accept outlines that cross themselves. tolerance: how far the boundary may move.
    crs: project map data to this system, or with "auto" to one in metres that suits it.
    regions: the property that names each feature's region. far_field: its radius around an airfoil, in chords.
    units: "mm", "cm", "m" or "in", to get an SVG or DXF drawing's real lengths in place of its own numbers.
    """
    tolerance = None if tolerance is None else positive(tolerance, "the tolerance")
    far_field = None if far_field is None else positive(far_field, "the far field")
    request = Request(select, bool(repair), tolerance, crs=crs, regions=regions, far_field=far_field, units=units)
    with reading(path) as path:
        if path.suffix.lower() not in (known := {*SHAPE_READERS, *MESHES}):
            raise InputError(f"unknown extension {path.suffix!r}; shapes are read from {' '.join(sorted(known))}")
        is_shape = path.suffix.lower() in SHAPE_READERS
        domain = request.finish(read_shape(path, request) if is_shape else domain_of(read_mesh(path)))
    return domain if tolerance is None else domain.simplified(tolerance)


def read_mesh(path: PathLike) -> Mesh:
    """Read a flat triangle mesh with its tags and regions. Midnodes are dropped."""
    with reading(path) as path:
        if path.suffix.lower() in READERS:
            return read_parts(path).mesh()
        if path.suffix.lower() not in HDF5:
            raise InputError(f"unknown extension {path.suffix!r}; meshes are read from {' '.join(MESHES)}")
        from .storage.mesh import load_mesh

        return load_mesh(path)


def read_size(path: PathLike, mesh: Mesh | PathLike | None = None) -> Size | Metric:
    """A GeoTIFF of sizes, or a Medit .sol file of sizes or metrics on `mesh` (by default, the .mesh beside it)."""
    with reading(path) as path:
        if is_raster(path):
            return read_raster(path)
        if path.suffix.lower() != ".sol":
            raise InputError("sizes are read from .sol, .tif and .tiff files")
        return read_sol(path, mesh if isinstance(mesh, Mesh) else read_mesh(mesh or sibling(path, ".mesh")))
