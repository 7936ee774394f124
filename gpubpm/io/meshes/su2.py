"""SU2's native format. It has markers, but no regions."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError, warn
from ..files import Outputs, parsing
from ..text import read_text
from .export import Export, counted, fitting_names, write_rows
from .parts import Parts


def write(export: Export, path: Path, outputs: Outputs) -> None:
    if len(export.regions) > 1:
        warn("SU2's format holds no regions, so they are left out")
    with outputs.open(path) as file:
        file.write(f"NDIME= 2\nNELEM= {len(export.cells)}\n".encode())
        write_rows(file, "5 %d %d %d %d", export.cells, counted(len(export.cells), 0))
        file.write(f"NPOIN= {len(export.points)}\n".encode())
        write_rows(file, "%r %r %d", export.points, counted(len(export.points), 0))
        file.write(f"NMARK= {len(export.tags)}\n".encode())
        for name, lines in zip(
            fitting_names(export.tags, r"[^A-Za-z0-9_.-]", 190, simple=True), export.tags.values(), strict=True
        ):
            file.write(f"MARKER_TAG= {name}\nMARKER_ELEMS= {len(lines)}\n".encode())
            write_rows(file, "3 %d %d", lines)


def read_parts(path: Path) -> Parts:
    pieces = re.split(r"^[ \t]*([A-Z_]+)[ \t]*=", re.sub(r"%.*", "", read_text(path)), flags=re.MULTILINE)
    tables, name = {}, ""
    with parsing("SU2"):
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
            head, *rows = (line.split() for line in body.split("\n") if line.strip())
            if keyword == "NDIME" and head != ["2"]:
                raise InputError("the mesh is not flat: NDIME is not 2")
            name = " ".join(head) if keyword == "MARKER_TAG" else name
            if width := {"NELEM": 4, "NPOIN": 2, "MARKER_ELEMS": 3}.get(keyword):
                if len(rows) != int(head[0]):
                    raise InputError(
                        f"{keyword} promises {head[0]} rows, but {len(rows)} follow; the file may be cut off"
                    )
                tables[keyword, name if width == 3 else ""] = np.array([row[:width] for row in rows], float).reshape(
                    -1, width
                )
        points, cells = tables.pop(("NPOIN", "")), tables.pop(("NELEM", "")).astype(int)
    if (cells[:, 0] != 5).any():
        raise InputError("it holds elements that are not triangles")
    return Parts(points, cells[:, 1:], {name: lines[:, 1:].astype(int) for (_, name), lines in tables.items()})
