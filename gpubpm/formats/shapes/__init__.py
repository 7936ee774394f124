"""Read a domain. Each format has a module with `read(path, request)`."""

import importlib
from pathlib import Path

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
