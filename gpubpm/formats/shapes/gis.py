"""Shapefiles, zipped or not, and GeoPackages."""

import shutil
import tempfile
import zipfile
from pathlib import Path, PurePosixPath

import shapely

from ...errors import InputError, listing, optional_module, warn
from ...files import parsing
from ...geometry import Domain
from .features import Features, from_features
from .request import ReadRequest

MAX_UNPACKED = 4 << 30
MAX_RATIO = 500  # of a large member's size to its packed size; real attribute tables reach about 100
MAX_MEMBERS = 10_000
_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg", ".gpkg")
_SIGNATURES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3"}


def read(path: Path, request: ReadRequest) -> Domain:
    properties, geometry_of, crs = features(path, request)
    return from_features(properties, geometry_of, request, crs)


def features(path: Path, request: ReadRequest) -> Features:
    if path.suffix.lower() != ".zip":
        return _read_layer(path, request)
    with tempfile.TemporaryDirectory() as folder:
        return _read_layer(_unpack(path, Path(folder), request), request)


def _pick(names: list[str], asked: object) -> str:
    if asked is not None and asked not in names:
        raise InputError(f"there is no layer {asked!r}; the layers are {listing(names)}")
    if asked is None and len(names) > 1:
        warn(f"read the layer {names[0]!r} and skipped {listing(names[1:])}; --select layer=NAME picks another")
    return str(asked or names[0])


def _unpack(path: Path, folder: Path, request: ReadRequest) -> Path:
    with parsing("zip"), zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        packed_tight = any(member.file_size > max(10 << 20, MAX_RATIO * member.compress_size) for member in members)
        if len(members) > MAX_MEMBERS or sum(member.file_size for member in members) > MAX_UNPACKED or packed_tight:
            raise InputError(
                f"refused as a zip bomb: the limits are {MAX_MEMBERS:,} members, "
                f"{MAX_UNPACKED >> 30} GB unpacked, and a ratio of {MAX_RATIO}"
            )
        named = {PurePosixPath(member.filename): member for member in members if "__MACOSX" not in member.filename}
        layers = {name.stem: name for name in named if name.suffix.lower() in _SIGNATURES}
        if not layers:
            raise InputError("the archive holds no shapefile or GeoPackage")
        main = layers[_pick(list(layers), request.take_selection("layer") if len(layers) > 1 else None)]
        for name, member in named.items():
            if name.with_suffix("") == main.with_suffix("") and name.suffix.lower() in _PARTS:
                with archive.open(member) as source, (folder / f"layer{name.suffix.lower()}").open("wb") as target:
                    shutil.copyfileobj(source, target)
    return folder / f"layer{main.suffix.lower()}"


def _read_layer(path: Path, request: ReadRequest) -> Features:
    pyogrio = optional_module("pyogrio", "gis")
    kind = path.suffix.lower()
    with path.open("rb") as file:  # GDAL goes by content, and some of its formats open other files
        head = file.read(28)
    if not head.startswith(_SIGNATURES[kind]):
        raise InputError(f"it is not a {kind} file")
    if kind == ".shp" and 2 * int.from_bytes(head[24:]) > path.stat().st_size:
        raise InputError("the shapefile is cut off")
    with parsing(kind):
        layers = sorted(
            (row for row in pyogrio.list_layers(path.resolve()) if row[1]), key=lambda row: "Polygon" not in row[1]
        )
        layer = _pick([row[0] for row in layers], request.take_selection("layer") if kind == ".gpkg" else None)
        meta, _, shapes, columns = pyogrio.raw.read(path.resolve(), layer=layer, force_2d=True)
        geometries = shapely.from_wkb(shapes, on_invalid="fix")
    columns = [column.tolist() for column in columns]
    properties = [
        {key: column[row] for key, column in zip(meta["fields"], columns, strict=True)} for row in range(len(shapes))
    ]
    return Features(properties, geometries.__getitem__, meta["crs"])
