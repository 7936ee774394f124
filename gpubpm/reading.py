"""Read a shape, a mesh or a size, as a path's extension says: from an outside format, or from our HDF5."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .arrays import is_flat
from .errors import InputError, one_of, positive, warn
from .files import as_path, reading, sibling
from .formats.archives import unpacked
from .formats.images import IMAGES, read_image
from .formats.meshes import READERS, read_parts
from .formats.meshes.medit import is_in_space
from .formats.meshes.parts import Parts
from .formats.rasters import is_raster, read_raster
from .formats.shapes import SHAPE_READERS, read_polygons, read_shape
from .formats.shapes.land import rings_of
from .formats.shapes.request import ReadRequest
from .formats.shapes.units import scale_to
from .formats.sizes import SOLUTIONS, read_sol
from .formats.solids import CAD, FACETS, Facets, holds_facets, read_facets
from .formats.solids.cad import read_cad, scaled
from .geometry import Domain, Solid, Surface
from .geometry.globe.coast import Rings
from .geometry.space.body import Body
from .geometry.space.combining import with_only
from .geometry.space.extras import CONTACTS
from .geometry.space.input_surface import CREASE_ANGLE
from .geometry.space.solid import checked_crease_angle
from .hints import PathLike
from .images import shape_of_image
from .mesh import Mesh
from .mesh.outline import body_of, domain_of
from .sizing import Metric, Size
from .storage import HDF5

MESHES = (*READERS, *HDF5)
SHAPES = sorted({*SHAPE_READERS, *MESHES, *CAD, *FACETS, *IMAGES})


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
    crease_angle: float | None = None,
    contact: str | None = None,
    colours: bool = False,
    threshold: float | Sequence[float] | None = None,
    spacing: float | Sequence[float] | None = None,
) -> Domain | Any:  # a `Solid` too, but a checker would then make every script for the plane ask which it has
    """Read a flat shape as a `Domain`, and any other as a `Solid`. docs/geometry.md and solids.md list the formats.

    select: keep the features whose properties, DXF layer, SVG id or region have these values (or any of a list).
    repair: accept outlines that cross themselves. tolerance: how far the boundary may move.
    crs: project map data to this system, or with "auto" to one in metres that suits it.
    regions: the property that names each feature's region.
    far_field: its radius around an airfoil, in chords; or the air round a solid, in a box that reaches so many lengths.
    units: "mm", "cm", "m" or "in", for a drawing's real lengths in place of its own numbers, or a CAD file's.
    crease_angle: in a file of triangles, edges that bend by more degrees are kept (default 40).
    contact: "separate" gives each part of an assembly its own nodes; by default they are "bonded".
    colours: tag a STEP file's faces by colour.
    threshold: one or more grey values that label an image. spacing: its voxels' lengths, in place of the file's.
    """
    tolerance = None if tolerance is None else positive(tolerance, "the tolerance")
    far_field = None if far_field is None else positive(far_field, "the far field")
    angle = CREASE_ANGLE if crease_angle is None else checked_crease_angle(crease_angle)
    one_of(contact, "the contact", (None, *CONTACTS))
    options = {
        "colours": colours or None,
        "crs": crs,
        "regions": regions,
        "far_field": far_field,
        "units": units,
        "crease_angle": crease_angle,
        "threshold": None if threshold is None else np.ravel(threshold).tolist(),
        "spacing": spacing,
    }
    request = ReadRequest(select, bool(repair), tolerance, **options)
    with reading(path) as path, unpacked(path) as plain:
        found = _shape(plain, request, angle)
        if isinstance(found, Body):
            solid = Solid.of(_finished(found, request, angle))
            return solid.with_contact(contact) if contact else solid
        if contact == "separate":
            raise InputError("only the parts of a solid can be separate; in the plane, `with_crack` doubles nodes")
        domain = request.finish(found)
    return domain if tolerance is None else domain.simplified(tolerance)


def read_land(path: PathLike, select: Mapping[str, object] | None, crs: str | None) -> list[Rings]:
    """For a globe. `crs` stands for the file's own."""
    with reading(path) as path, unpacked(path) as plain:
        if plain.suffix.lower() not in SHAPE_READERS:
            raise InputError(f"the land of a globe is read from a map: {' '.join(SHAPE_READERS)}")
        polygons, own = read_polygons(plain, ReadRequest(select, repair=True))
        return rings_of(polygons, crs or own)


def read_sheet(path: PathLike, units: str | None) -> Surface:
    """To embed in a solid. A flat file of triangles keeps its z, and `units` apply only to a CAD file."""
    with reading(path) as given, unpacked(given) as plain:
        if holds_facets(plain):
            return Surface.of(read_facets(plain).body(CREASE_ANGLE))
        found = read_domain(plain, units=units if plain.suffix.lower() in CAD else None)
        if not isinstance(found, Solid):
            raise InputError("it holds a shape in the plane, and no surface in space")
        return found.surface()


def _shape(path: Path, request: ReadRequest, angle: float) -> Domain | Body:
    kind = path.suffix.lower()
    if kind not in SHAPES:
        raise InputError(
            f"unknown extension {path.suffix!r}; shapes are read from {' '.join(SHAPES)} .stpz, and .gz of those"
        )
    if kind in IMAGES:
        return _image(path, request)
    if kind in CAD:
        return read_cad(path, request)
    if kind in SHAPE_READERS and not (kind == ".mesh" and is_in_space(path)):
        return read_shape(path, request)
    found = _facets_or_mesh(path) if holds_facets(path) else read_mesh(path)
    if isinstance(found, Mesh) and found.dimension == 2:
        return domain_of(found)
    body = body_of(found, angle) if isinstance(found, Mesh) else found.body(angle)
    if not body.geometry.has_true_faces:
        request.take("crease_angle")
    return scaled(body, _scale(request.take("units"), found.metres if isinstance(found, Facets) else None))


def _image(path: Path, request: ReadRequest) -> Domain | Body:
    values, steps, origin, names = read_image(path)
    spacing = request.take("spacing")
    if steps is None:
        if spacing is None:
            warn(f"{path.name} gives no spacing, so a voxel is taken to be 1 long; --spacing gives its lengths")
        steps = np.eye(values.ndim)
    lengths = np.linalg.norm(steps, axis=0)
    found = shape_of_image(
        values, lengths if spacing is None else spacing, origin,
        axes=steps / np.maximum(lengths, 1e-300), names=dict(names), threshold=request.take("threshold"),
    )  # fmt: skip
    return found.body if isinstance(found, Solid) else found


def _scale(units: str | None, metres: float | None) -> float:
    """A file of triangles keeps its own numbers unless units are asked for."""
    return 1.0 if units is None else scale_to(units, metres)


def _finished(body: Body, request: ReadRequest, angle: float) -> Body:
    chosen = request.chosen([{"region": name} for name in body.regions])
    reach = request.take("far_field")
    request.check_all_taken()
    body = replace(with_only(body, [body.regions[k] for k in chosen]), repair=request.repair)
    if reach is not None:
        from .packing.healing import in_far_field

        body = in_far_field(body, reach)
    return body if request.tolerance is None else body.simplified(request.tolerance, angle)


def _facets_or_mesh(path: Path) -> Facets | Mesh:
    """A flat file is a mesh in the plane, and may lack a z."""
    if path.suffix.lower() not in READERS:
        facets = read_facets(path)
        return Parts(*facets.soup[:2]).mesh() if is_flat(facets.soup.points) else facets
    try:
        facets = read_facets(path)
    except InputError:
        with suppress(InputError):
            mesh = read_parts(path).mesh()
            if mesh.dimension == 2:
                return mesh
        raise
    if not is_flat(facets.soup.points):
        return facets
    try:
        return read_parts(path).mesh()
    except InputError:  # meshio takes no polygons, for one
        return Parts(*facets.soup[:2]).mesh()


def read_mesh(path: PathLike, *, part: int | None = None) -> Mesh:
    """Read a mesh of triangles or tetrahedra, with its tags and regions. Midnodes are dropped.

    part: of a mesh made in parts, only this one, counted from 0, with its `global_nodes` and `global_cells`.
    """
    if as_path(path).suffix.lower() in HDF5:
        from .storage.parts.reading import load_mesh

        return load_mesh(path, part)
    with reading(path) as given, unpacked(given) as path:
        if part is not None:
            raise InputError("only the HDF5 file of a mesh made in parts has parts")
        if holds_facets(path):
            found = _facets_or_mesh(path)
            return found if isinstance(found, Mesh) else found.mesh()
        if path.suffix.lower() in READERS:
            return read_parts(path).mesh()
        raise InputError(
            f"unknown extension {path.suffix!r}; meshes are read from {' '.join(sorted({*MESHES, *FACETS}))}"
        )


def read_size(path: PathLike, mesh: Mesh | PathLike | None = None) -> Size | Metric:
    """A GeoTIFF of sizes, or a Medit .sol or .solb of sizes or metrics on `mesh` (by default, the .mesh beside it)."""
    with reading(path) as path:
        if is_raster(path):
            return read_raster(path)
        if path.suffix.lower() not in SOLUTIONS:
            raise InputError("sizes are read from .sol, .solb, .tif and .tiff files")
        return read_sol(path, mesh if isinstance(mesh, Mesh) else read_mesh(mesh or sibling(path, ".mesh")))
