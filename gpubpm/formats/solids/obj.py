"""Wavefront OBJ. Each group is a tag; a file without groups has one for each object, if it has several."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import numbers, read_text
from .facets import Facets


def read(path: Path) -> Facets:
    points: list[list[float]] = []
    polygons: list[list[int]] = []
    lines: list[int] = []
    current: dict[str, tuple[str, ...]] = {"g": (), "o": ()}
    names: dict[str, list[tuple[str, ...]]] = {"g": [], "o": []}
    for line, row in enumerate(re.sub(r"\\\n", " ", read_text(path)).split("\n"), 1):
        word, *rest = _words(row) or [""]
        if word in ("v", "f") and len(rest) < 3:
            raise InputError(f"line {line}: {word} needs three or more values; the file may be cut off")
        if word == "v":
            points.append(numbers(line, rest[:3]))
        elif word == "f":
            polygons.append([_node(token, len(points), line) for token in rest])
            lines.append(line)
            for kind, found in names.items():
                found.append(current[kind])
        elif word in current:
            given = rest if word == "g" else [" ".join(rest)]
            current[word] = tuple(name for name in given if name not in ("", "default", "(null)"))
        elif word == "surf":
            raise InputError(f"line {line}: free-form surfaces are not read; export triangles, or STEP")
    for line, polygon in zip(lines, polygons, strict=True):
        if max(polygon) >= len(points):
            raise InputError(f"line {line}: a face names vertex {max(polygon) + 1}, but there are {len(points)}")
    chosen = names["g"] if any(names["g"]) else names["o"] if len(set(names["o"])) > 1 else []
    return Facets.of(np.array(points), polygons, chosen)


def _words(row: str) -> list[str]:
    """A hash sign starts a comment, unless it stands within a name, as in `Port#1` or `Port #1`."""
    if "#" in row and row.split()[0] in ("g", "o"):
        return re.split(r"\s#(?!\d)", row)[0].split()
    return row.partition("#")[0].split()


def _node(token: str, count: int, line: int) -> int:
    """Numbers count from 1, or back from the latest vertex."""
    digits = token.partition("/")[0]
    if not re.fullmatch(r"[-+]?[0-9]{1,18}", digits) or int(digits) == 0 or int(digits) < -count:
        raise InputError(f"line {line}: {token[:40]!r} is not the number of a vertex")
    return int(digits) - 1 if int(digits) > 0 else count + int(digits)
