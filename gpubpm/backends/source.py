"""The kernel source, and the signatures that every launch is checked against."""

import functools
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

_TYPES = {"double": "float64", "float": "float32", "int": "int32", "Index": "int64", "Key": "uint64", "Flag": "uint8"}


class Parameter(NamedTuple):
    name: str
    dtype: np.dtype
    is_array: bool


def kernel_folder() -> Path:
    package = Path(__file__).parents[1]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


@functools.cache
def kernel_source() -> str:
    """Every kernel as one text, since CuPy's cache does not look inside included files."""
    seen: set[str] = set()

    def expanded(name: str) -> str:
        if name in seen:
            return ""
        seen.add(name)
        text = (kernel_folder() / name).read_text(encoding="utf-8").replace("#pragma once", "")
        return re.sub(r'^#include "(.+)"$', lambda match: expanded(match[1]), text, flags=re.MULTILINE)

    return expanded("entries.cu")


@functools.cache
def signatures() -> dict[str, tuple[Parameter, ...]]:
    """Each kernel's parameters after `begin` and `end`."""
    source = kernel_source()
    groups = dict(re.findall(r"^#define (\w+_ARGS) (.*)$", source, re.MULTILINE))
    found = {}
    for name, text in re.findall(r"^(?:BLOCK_)?KERNEL\((\w+),([^)]*)\)", source, re.MULTILINE):
        declared = re.findall(r"(\w+)(\*?) (\w+)\s*(?:,|$)", re.sub(r"\w+_ARGS", lambda match: groups[match[0]], text))
        found[name] = tuple(Parameter(word, np.dtype(_TYPES[kind]), bool(star)) for kind, star, word in declared)
    return found


@functools.cache
def block_kernels() -> frozenset[str]:
    """The kernels that give each item a block of threads, not one thread."""
    return frozenset(re.findall(r"^BLOCK_KERNEL\((\w+),", kernel_source(), re.MULTILINE))
