"""Read a domain. Each format has a module with `read(path, request)`."""

import importlib
from pathlib import Path

import shapely

from ...geometry import Domain
from .request import ReadRequest

SHAPE_READERS = {
    **dict.fromkeys((".json", ".geojson"), "geojson"),
    **dict.fromkeys((".shp", ".zip", ".gpkg"), "gis"),
    **dict.fromkeys((".csv", ".tsv", ".txt", ".xy", ".dat"), "table"),
    **{".wkt": "wkt", ".poly": "poly", ".dxf": "dxf", ".svg": "svg", ".mesh": "medit"},
}


def read_shape(path: Path, request: ReadRequest) -> Domain:
    domain: Domain = importlib.import_module(f".{SHAPE_READERS[path.suffix.lower()]}", __name__).read(path, request)
    return domain


def read_polygons(path: Path, request: ReadRequest) -> tuple[list[shapely.Geometry], str | None]:
    """As the file has them, with its coordinate system. Only maps say one."""
    module = importlib.import_module(f".{SHAPE_READERS[path.suffix.lower()]}", __name__)
    if not hasattr(module, "features"):
        faces = request.finish(module.read(path, request)).faces
        return list(faces.polygons), None
    properties, geometry_of, crs = module.features(path, request)
    return [geometry_of(row) for row in request.chosen(properties)], crs
