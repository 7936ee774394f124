"""GeoJSON."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from ...arrays import as_points
from ...errors import InputError
from ...files import parsing
from ...geometry import Domain
from ..text import check_nesting, read_text
from .features import Features, from_features
from .request import ReadRequest

_TYPES = ("Polygon", "MultiPolygon", "LineString", "MultiLineString", "Point", "MultiPoint", "GeometryCollection")


def read(path: Path, request: ReadRequest) -> Domain:
    properties, geometry_of, crs = features(path, request)
    return from_features(properties, geometry_of, request, crs)


def features(path: Path, request: ReadRequest) -> Features:
    text = read_text(path)
    check_nesting(text)
    with parsing("GeoJSON"):
        try:
            document = json.loads(text)
        except json.JSONDecodeError as error:
            raise InputError(
                f"line {error.lineno}, column {error.colno}: not valid JSON, or cut off ({error.msg})"
            ) from None
        if not isinstance(document, dict) or "type" not in document:
            raise InputError('it is JSON, but not GeoJSON: there is no "type"')
        features = document["features"] if document["type"] == "FeatureCollection" else [document]
        properties = [dict(feature.get("properties") or {}) for feature in features]
        for feature, found in zip(features, properties, strict=True):
            if "id" in feature:
                found.setdefault("id", feature["id"])
        named = ((document.get("crs") or {}).get("properties") or {}).get("name", "CRS84")
        crs = "OGC:CRS84" if re.search(r"CRS:?84|:4326$", named) else named

    def geometry_of(row: int) -> shapely.Geometry | None:
        with parsing("GeoJSON"):
            return _geometry(
                features[row]["geometry"] if features[row]["type"] == "Feature" else features[row], f"feature {row + 1}"
            )

    return Features(properties, geometry_of, crs)


def _geometry(item: Any, where: str) -> shapely.Geometry | None:
    if item is None:
        return None
    kind = item["type"]
    if kind not in _TYPES:
        raise InputError(f"{where} has the unknown type {kind!r}; expected Feature, {', '.join(_TYPES)}")
    if kind == "GeometryCollection":
        return shapely.GeometryCollection([_geometry(part, where) for part in item["geometries"]])
    if kind.startswith("Multi"):
        return shapely.GeometryCollection(
            [_geometry({"type": kind[5:], "coordinates": part}, where) for part in item["coordinates"]]
        )
    if not item["coordinates"]:
        return None
    if kind == "Polygon":
        rings = [as_points([point[:2] for point in ring], where) for ring in item["coordinates"] if ring]
        rings = [np.r_[ring, ring[[0] * max(3 - len(ring), 0)]] for ring in rings]
        return shapely.Polygon(rings[0], rings[1:])
    points = as_points(item["coordinates"], where)
    return shapely.LineString(points) if len(points) > 1 else shapely.Point(points[0])
