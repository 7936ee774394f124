"""TOML job files. Every key is checked: an unknown one is an error. docs/jobs.md lists them."""

import difflib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import sizing
from ..errors import InputError, listing
from ..geometry import Disk, Domain, Polygon, Rectangle
from ..geometry.domain import RULES
from .files import parsing, reading
from .meshes import read_mesh
from .rasters import is_raster
from .shapes import read_domain
from .sizes import read_size
from .text import check_nesting, read_text

NUMBER, VALUE = (int, float), (int, float, str)
_SHAPE = {"disk": list, "radius": NUMBER, "rectangle": list, "polygon": list, "tag": str, "region": str, "op": str}
_READING = {
    "select": dict,
    "repair": bool,
    "tolerance": NUMBER,
    "crs": (str, int),
    "regions": str,
    "far_field": NUMBER,
    "units": str,
}
_SIZES: dict[str, dict[str, Any]] = {
    "formula": {"value": VALUE},
    "distance": {"to": (str, list), "size": NUMBER, "growth": NUMBER, "largest": NUMBER},
    "curvature": {"per_turn": NUMBER},
    "grid": {"values": list, "bounds": list},
    "file": {"file": str, "mesh": str},
}
_LAYERS = {"tag": str, "first": NUMBER, "growth": NUMBER, "count": int}
SCHEMA: dict[str, dict[str, Any]] = {
    "geometry": {
        "file": str,
        **_READING,
        "shapes": list,
        "tags": dict,
        "numbers": dict,
        "lines": list,
        "cracks": list,
        "points": list,
        "periodic": list,
        "keep_boundary": (bool, list),
    },
    "mesh": {
        **{
            "file": str,
            "size": (*VALUE, dict),
            "nodes": int,
            "metric": list,
            "triangles": int,
            "grade": NUMBER,
            "backend": str,
            "seed": int,
        },
        **{"checkpoint": str, "output": (str, list), "order": int},
        **{"element": str, "equations": str, "depth": VALUE, "open": (str, list)},
    },
    "problem": {
        **dict.fromkeys(("source", "reaction", "dirichlet", "neumann"), (*VALUE, dict)),
        **{"diffusion": (*VALUE, dict, list), "robin": (dict, list), "degree": int, "curved": bool, "quadrature": int},
        **{"tolerance": NUMBER, "max_iterations": int, "exact": VALUE, "periodic": bool, "output": (str, list)},
    },
    "adapt": {
        "tolerance": NUMBER,
        "nodes": int,
        "anisotropic": bool,
        "max_rounds": int,
        "checkpoint": str,
        "plot": str,
    },
}


def _checked(table: Any, schema: Mapping[str, Any], where: str, required: tuple[str, ...] = ()) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"{where} must be a table")
    for key, value in table.items():
        if key not in schema:
            near = "".join(f" (did you mean {word!r}?)" for word in difflib.get_close_matches(key, schema, 1))
            raise InputError(f"unknown key {key!r} in {where}{near}; the keys are {listing(schema)}")
        kinds = schema[key] if isinstance(schema[key], tuple) else (schema[key],)
        if type(value) not in kinds:
            raise InputError(
                f"{key} in {where} must be of type {' or '.join(kind.__name__ for kind in kinds)}, not {value!r}"
            )
    if missing := [key for key in required if key not in table]:
        raise InputError(f"{where} needs {listing(missing)}")
    return dict(table)


class Job:
    """Paths in the file are relative to its folder. The tables are attributes, which the command line may add to."""

    def __init__(self, path: Any) -> None:
        with reading(path) as self.path:
            text = read_text(self.path)
            check_nesting(text)
            with parsing("TOML"):
                document = _checked(
                    tomllib.loads(text), {**dict.fromkeys(SCHEMA, dict), "size": list, "layers": list}, "the job"
                )
            self.geometry, self.mesh, self.problem, self.adapt = (
                _checked(document.get(name, {}), SCHEMA[name], f"[{name}]") for name in SCHEMA
            )
            self._sizes = document.get("size", [])
            self.layers = [
                sizing.Layers(**_checked(table, _LAYERS, "[[layers]]", ("tag", "first")))
                for table in document.get("layers", [])
            ]
            if is_raster(depth := self.mesh.get("depth", "")):
                self.mesh["depth"] = "-" * depth.startswith("-") + str(self._beside(depth.removeprefix("-")))
            for table in (self.geometry, self.mesh, self.problem, self.adapt):
                for key in table.keys() & {"file", "checkpoint", "plot"}:
                    table[key] = self._beside(table[key])
                if "output" in table:
                    table["output"] = [
                        self._beside(name)
                        for name in ([table["output"]] if isinstance(table["output"], str) else table["output"])
                    ]

    def _beside(self, name: Any) -> Path:
        if not isinstance(name, str):
            raise InputError(f"expected a file's name, not {name!r}")
        return self.path.parent / Path(name).expanduser()

    def domain(self) -> Domain:
        with reading(self.path):
            return build_domain(
                {"file": self.mesh["file"]} if "file" in self.mesh and not self.geometry else self.geometry
            )

    def size(self) -> Any:
        """The least of [mesh]'s size and every [[size]]."""
        with reading(self.path):
            sizes = [*([self.mesh["size"]] if "size" in self.mesh else []), *map(self._size, self._sizes)]
        return sizes[0] if len(sizes) == 1 else sizes or None

    def _size(self, table: Any) -> Any:
        kind = table.get("kind") if isinstance(table, dict) else None
        if not isinstance(kind, str) or kind not in _SIZES:
            raise InputError(f"each [[size]] needs a kind: {listing(_SIZES)}")
        required = tuple(key for key in _SIZES[kind] if key not in ("growth", "largest", "mesh"))
        given = _checked(table, {"kind": str, **_SIZES[kind]}, f"the {kind} [[size]]", required)
        del given["kind"]
        if kind == "file":
            return read_size(
                self._beside(given["file"]), read_mesh(self._beside(given["mesh"])) if "mesh" in given else None
            )
        return given["value"] if kind == "formula" else getattr(sizing, kind.capitalize())(**given)


def build_domain(table: Mapping[str, Any]) -> Domain:
    steps = [_shape(shape, bool(table.get("repair"))) for shape in table.get("shapes", [])]
    if "file" in table:
        steps.insert(0, ("add", read_domain(table["file"], **{key: table[key] for key in _READING if key in table})))
    elif unused := table.keys() & _READING.keys() - {"repair", "tolerance"}:
        raise InputError(f"{listing(sorted(unused))} in [geometry] can apply only to a file")
    if not steps:
        raise InputError("[geometry] needs a file or some shapes")
    domain, tolerance = steps[0][1], table.get("tolerance")
    if tolerance is not None and "file" not in table:
        domain = domain._snapped(tolerance)
    for operation, shape in steps[1:]:
        domain = domain._combined(shape, RULES[operation], tolerance)
    domain = _with_embedded(domain, table, tolerance)
    for name, where in table.get("tags", {}).items():
        domain = domain.tag(name, None if where is True else where)
    for pair in table.get("periodic", []):
        domain = domain.periodic(**_period(pair), tolerance=tolerance)
    if kept := table.get("keep_boundary"):
        domain = domain.keep_boundary(*(() if kept is True else map(str, kept)))
    return domain.numbered(table.get("numbers", {}))


def _with_embedded(domain: Domain, table: Mapping[str, Any], tolerance: float | None) -> Domain:
    def checked(entry: Any, what: str) -> dict[str, Any]:
        return _checked(entry, {"points": list, "tag": str}, what, ("points",)) | {"tolerance": tolerance}

    for line in table.get("lines", []):
        domain = domain.with_line(**checked(line, "a line"))
    for crack in table.get("cracks", []):
        domain = domain.with_crack(**checked(crack, "a crack"))
    if plain := [point for point in table.get("points", []) if not isinstance(point, dict)]:
        domain = domain.with_points(plain, tolerance=tolerance)
    for named in (point for point in table.get("points", []) if isinstance(point, dict)):
        domain = domain.with_points(**checked(named, "a named point"))
    return domain


def _period(pair: Any) -> dict[str, Any]:
    if isinstance(pair, dict):
        return _checked(pair, {"source": str, "copy": str, "centre": list}, "a periodic pair", ("source", "copy"))
    if not (isinstance(pair, list) and len(pair) == 2):
        raise InputError(f'periodic is a list of pairs of tags, as in [["left", "right"]], not of {pair!r}')
    return {"source": str(pair[0]), "copy": str(pair[1])}


def _shape(table: Any, repair: bool) -> tuple[str, Domain]:
    given = _checked(table, _SHAPE, "a shape")
    kinds, tag = given.keys() & {"disk", "rectangle", "polygon"}, given.get("tag")
    shape: Domain
    if kinds == {"disk"} and "radius" in given:
        shape = Disk(given["disk"], given["radius"], tag=tag)
    elif kinds == {"rectangle"} and len(given["rectangle"]) == 2 and "radius" not in given:
        shape = Rectangle(given["rectangle"][0], given["rectangle"][1], tag=tag)
    elif kinds == {"polygon"} and "radius" not in given:
        shape = Polygon(given["polygon"], tag=tag, repair=repair)
    else:
        raise InputError(
            "a shape is disk = [x, y] with a radius, rectangle = [[x, y], [x, y]], or polygon = [[x, y], ...]"
        )
    if given.get("op", "add") not in RULES:
        raise InputError(f"a shape's op must be one of {listing(RULES)}, not {given['op']!r}")
    return given.get("op", "add"), shape.named(given["region"]) if "region" in given else shape
