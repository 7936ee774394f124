"""The kernel source, and the signatures that every launch is checked against."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_TYPES = {"double": "float64", "float": "float32", "int": "int32", "Index": "int64", "Key": "uint64", "Flag": "uint8"}
_PREFIXED = ("OUT", "FIELD", "BVH", "CLOUD")  # macros whose arguments start with their name, as out_xy does


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype[np.generic]
    is_array: bool
    bundle: int | None  # which of the launch's bundles holds it
    field: str  # under this name


class Signature(NamedTuple):
    bundles: tuple[str, ...]  # their macros' names, without _ARGS
    parameters: tuple[Parameter, ...]  # after `begin` and `end`


def kernel_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@functools.cache
def kernel_source() -> str:
    """Every kernel as one text, since CuPy's cache does not look inside included files."""
    seen: set[Path] = set()

    def expanded(path: Path) -> str:
        if path in seen:
            return ""
        seen.add(path)
        text = path.read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'(?m)^#include "(.+)"$', lambda match: expanded((path.parent / match[1]).resolve()), text)

    return expanded(kernel_folder() / "entries.cu")


@functools.cache
def signatures() -> dict[str, Signature]:
    source = kernel_source().replace("\\\n", " ")
    macros = dict(re.findall(r"(?m)^#define (\w+)_ARGS (.*)$", source))
    declarations = re.findall(r"(?m)^(?:BLOCK_)?KERNEL\((\w+),([^)]*)\)", source)
    return {kernel: _signature(arguments, macros) for kernel, arguments in declarations}


def _signature(arguments: str, macros: dict[str, str]) -> Signature:
    bundles = re.findall(r"(\w+)_ARGS", arguments)
    parameters = []
    for argument in map(str.strip, arguments.split(",")):
        macro = argument.removesuffix("_ARGS")
        bundle = bundles.index(macro) if macro in macros else None
        for kind, between, name in re.findall(r"(\w+)([ *]+)(\w+)(?:,|$)", macros.get(macro, argument)):
            field = name.removeprefix(f"{macro.lower()}_") if macro in _PREFIXED else name
            parameters.append(Parameter(name, np.dtype(_TYPES[kind]), "*" in between, bundle, field))
    return Signature(tuple(bundles), tuple(parameters))


@functools.cache
def shared_constants() -> dict[str, float]:
    """The kernels' `constexpr` numbers that are literals, or powers of two written as shifts."""
    found: dict[str, float] = {}
    for kind, text in re.findall(r"(?m)^constexpr (int|Index|Key|float) ([^;]*);", kernel_source()):
        for name, number, shift in re.findall(r"([A-Z_\d]+) =\s+(-?[\d.e-]+)f?(?: << (\d+))?(?:,|$)", text):
            found[name] = float(number) if kind == "float" else int(number) << int(shift or 0)
    return found


@functools.cache
def block_kernels() -> frozenset[str]:
    """The kernels that give each item a block of threads, not one thread."""
    return frozenset(re.findall(r"^BLOCK_KERNEL\((\w+),", kernel_source(), re.MULTILINE))
