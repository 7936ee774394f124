"""A job file, read and checked."""

import tomllib
from pathlib import Path

from .. import sizing
from ..errors import InputError, listing
from ..files import parsing, reading
from ..formats.rasters import is_raster
from ..formats.text import check_nesting, read_text
from ..geometry import Domain, Solid, Surface
from ..hints import Json, PathLike
from ..reading import read_mesh, read_size
from ..run.methods import default_size
from ..sizing.sources import SizeLike
from .schema import LAYER_KEYS, SCHEMA, SIZE_KEYS, checked_table
from .shapes import build_domain

RULES = {"per_turn": sizing.Curvature, "through_wall": sizing.Walls}  # keys and flags that stand for such a size


def with_rules(
    size: SizeLike | None, rules: Json, domain: Domain | Solid | Surface, has_count: bool
) -> SizeLike | None:
    """The size, with the `RULES` that are given. With neither a size nor a count, they join the default size."""
    if not rules:
        return size
    if size is None and not has_count:
        size = default_size(domain)
    return [*([] if size is None else [size]), *(RULES[key](value) for key, value in rules.items())]


class Job:
    """Paths in the file are relative to its folder. The tables are attributes, which the command line may add to."""

    def __init__(self, path: PathLike) -> None:
        with reading(path) as self.path:
            text = read_text(self.path)
            check_nesting(text)
            with parsing("TOML"):
                document = checked_table(
                    tomllib.loads(text), {**dict.fromkeys(SCHEMA, dict), "size": list, "layers": list}, "the job"
                )
            self.geometry, self.mesh, self.problem, self.adapt = (
                checked_table(document.get(name, {}), SCHEMA[name], f"[{name}]") for name in SCHEMA
            )
            self.rules = {key: self.mesh.pop(key) for key in RULES if key in self.mesh}
            self._sizes = document.get("size", [])
            self.layers = [
                sizing.Layers(**checked_table(table, LAYER_KEYS, "[[layers]]", ("tag", "first")))
                for table in document.get("layers", [])
            ]
            if is_raster(depth := self.mesh.get("depth", "")):
                self.mesh["depth"] = "-" * depth.startswith("-") + str(self._beside(depth.removeprefix("-")))
            sheets = [
                each for key in ("surfaces", "cracks") for each in self.geometry.get(key, []) if isinstance(each, dict)
            ]
            for table in (self.geometry, self.mesh, self.problem, self.adapt, *sheets):
                for key in table.keys() & {"file", "checkpoint", "plot"}:
                    table[key] = self._beside(table[key])
                if "output" in table:
                    table["output"] = [
                        self._beside(name)
                        for name in ([table["output"]] if isinstance(table["output"], str) else table["output"])
                    ]

    def _beside(self, name: object) -> Path:
        if not isinstance(name, str):
            raise InputError(f"expected a file's name, not {name!r}")
        return self.path.parent / Path(name).expanduser()

    def domain(self) -> Domain | Solid | Surface:
        with reading(self.path):
            return build_domain(
                {"file": self.mesh["file"]} if "file" in self.mesh and not self.geometry else self.geometry
            )

    def size(self) -> SizeLike | None:
        """The least of [mesh]'s size and every [[size]]."""
        with reading(self.path):
            sizes = [*([self.mesh["size"]] if "size" in self.mesh else []), *map(self._size, self._sizes)]
        return sizes[0] if len(sizes) == 1 else sizes or None

    def _size(self, table: object) -> SizeLike:
        kind = table.get("kind") if isinstance(table, dict) else None
        if not isinstance(kind, str) or kind not in SIZE_KEYS:
            raise InputError(f"each [[size]] needs a kind: {listing(SIZE_KEYS)}")
        required = tuple(key for key in SIZE_KEYS[kind] if key not in ("growth", "largest", "mesh"))
        given = checked_table(table, {"kind": str, **SIZE_KEYS[kind]}, f"the {kind} [[size]]", required)
        del given["kind"]
        if kind == "file":
            return read_size(
                self._beside(given["file"]), read_mesh(self._beside(given["mesh"])) if "mesh" in given else None
            )
        return given["value"] if kind == "formula" else getattr(sizing, kind.capitalize())(**given)
