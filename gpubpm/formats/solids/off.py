"""The Object File Format, as text. Colours and normals are skipped."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ..text import numbers, read_text
from .facets import Facets


def read(path: Path) -> Facets:
    text = re.sub(r"(?m)^[ \t]*(ST)?C?N?OFF", "", read_text(path), count=1)
    rows = [(line, row.partition("#")[0].split()) for line, row in enumerate(text.split("\n"), 1)]
    rows = [(line, words) for line, words in rows if words]
    if not rows:
        raise InputError("the file is cut off after its first line")
    vertices, faces = _counts(*rows[0], 2)
    if len(rows) - 1 < vertices + faces:
        raise InputError(f"the file is cut off: it promises {vertices + faces:,} rows, and holds {len(rows) - 1:,}")
    points, polygons = [], []
    for line, words in rows[1 : 1 + vertices]:
        if len(words) < 3:
            raise InputError(f"line {line}: a vertex has three numbers")
        points.append(numbers(line, words[:3]))
    for line, words in rows[1 + vertices : 1 + vertices + faces]:
        if (corners := _counts(line, words, 1)[0]) < 3:
            raise InputError(f"line {line}: a face has three or more vertices")
        polygons.append(_counts(line, words[1:], corners))
    return Facets.of(np.array(points), polygons)


def _counts(line: int, words: list[str], count: int) -> list[int]:
    if len(words) < count or not all(re.fullmatch("[0-9]{1,18}", word) for word in words[:count]):
        raise InputError(f"line {line}: expected {count} whole numbers; the file may be cut off")
    return [int(word) for word in words[:count]]
