"""STL, binary or text. A text file of several solids has a tag for each that is named."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ..meshes.stl import HEADER, RECORD
from ..text import numbers, read_text, wide_encoding
from .facets import Facets


def read(path: Path) -> Facets:
    with path.open("rb") as file:
        head = file.read(1024)
    count, size = int.from_bytes(head[HEADER - 4 : HEADER], "little"), path.stat().st_size
    # Binary files may start with "solid" too. Their count holds a zero byte, up to 16 million triangles.
    if size == HEADER + count * RECORD.itemsize or (b"\0" in head[:HEADER] and not wide_encoding(head)):
        found = max(size - HEADER, 0) // RECORD.itemsize
        if found < count or size < HEADER:
            raise InputError(f"the file is cut off: it promises {count:,} triangles, and holds {found:,}")
        with np.errstate(invalid="ignore"):
            corners = np.fromfile(path, RECORD, count, offset=HEADER)["corners"].reshape(-1, 3).astype(float)
        facets = Facets.of(corners, np.arange(3 * count).reshape(-1, 3))
    else:
        facets = _from_text(read_text(path))
    return facets.merged()  # the format repeats every vertex


def _from_text(text: str) -> Facets:
    corners: list[list[float]] = []
    names: list[tuple[str, ...]] = []
    name, last = "", ""
    for line, row in enumerate(text.split("\n"), 1):
        if not (words := row.split()):
            continue
        last = words[0].lower()
        if last == "solid":
            name = " ".join(words[1:])
        elif last == "vertex":
            if len(words) != 4:
                raise InputError(f"line {line}: a vertex has three numbers; the file may be cut off")
            corners.append(numbers(line, words[1:]))
        elif last == "endloop":
            names.append((name,) if name else ())
            if len(corners) != 3 * len(names):
                raise InputError(f"line {line}: a facet has three vertices")
        elif last not in ("facet", "outer", "endfacet", "endsolid", "end", "color"):
            raise InputError(f"line {line}: {words[0][:40]!r} is no word of STL; the file may be cut off")
    if last not in ("endsolid", "end") or len(corners) != 3 * len(names):
        raise InputError(f"the file is cut off after {len(names):,} triangles: it has no endsolid")
    triangles = np.arange(len(corners)).reshape(-1, 3)
    return Facets.of(np.array(corners), triangles, names if len(set(names)) > 1 else ())
