"""Read a domain. Each format has a module with `read(path, request)`."""

import importlib
from collections.abc import Mapping
from typing import Any

from ...errors import InputError, positive
from ...geometry import Domain
from ..files import reading
from ..meshes import READABLE
from .request import Request

_MODULES = {
    **dict.fromkeys(READABLE, "from_mesh"),
    **dict.fromkeys((".json", ".geojson"), "geojson"),
    **dict.fromkeys((".shp", ".zip", ".gpkg"), "gis"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xy", ".dat"), "table"),
    **{".wkt": "wkt", ".poly": "poly", ".dxf": "dxf", ".svg": "svg"},
}


def read_domain(
    path: Any,
    select: Mapping[str, Any] | None = None,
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
        if path.suffix.lower() not in _MODULES:
            raise InputError(f"unknown extension {path.suffix!r}; shapes are read from {' '.join(sorted(_MODULES))}")
        domain: Domain = importlib.import_module(f".{_MODULES[path.suffix.lower()]}", __name__).read(path, request)
        domain = request.finish(domain)
    return domain if tolerance is None else domain.simplified(tolerance)
