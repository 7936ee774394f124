"""SU2's native format. It has markers, but no regions."""

import re
from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import Outputs, parsing
from ...mesh.cell_types import SIMPLICES, CellType
from ..text import read_text
from .comments import add_lost_edges, lost_edge_comments
from .export import Export, counted, write_rows
from .parts import Parts


def _row(cell_type: CellType) -> str:
    return str(cell_type.vtk[0]) + " %d" * cell_type.nodes


def write(export: Export, path: Path, outputs: Outputs) -> None:
    export.warn_of_lost("SU2's")
    tags = {name: lines for name, lines in export.sole_tags().items() if len(lines)}
    if export.is_automatic("interface"):  # SU2 wants a condition for every marker
        tags.pop("interface", None)
    names = dict(zip(export.tags, export.names("tag", r"[^A-Za-z0-9_.-]", 190, simple=True), strict=False))
    with outputs.open(path) as file:
        file.write(f"NDIME= {export.mesh.dimension}\nNELEM= {len(export.cells)}\n".encode())
        write_rows(file, _row(export.cell_type) + " %d", export.cells, counted(len(export.cells), 0))
        file.write(f"NPOIN= {len(export.points)}\n".encode())
        write_rows(file, f"{export.coordinates} %d", export.points, counted(len(export.points), 0))
        file.write(f"NMARK= {len(tags)}\n".encode())
        for name, lines in tags.items():
            file.write(f"MARKER_TAG= {names[name]}\nMARKER_ELEMS= {len(lines)}\n".encode())
            # SU2 wants triangles to face inwards.
            write_rows(file, _row(export.facet_type), lines[:, ::-1] if export.mesh.is_solid else lines)
        file.write(lost_edge_comments(names.values(), export.lost(tags), "%"))


def read_parts(path: Path) -> Parts:
    text = read_text(path)
    pieces = re.split(r"^[ \t]*([A-Z_]+)[ \t]*=", re.sub(r"%.*", "", text), flags=re.MULTILINE)
    tables = {}
    name = ""
    dimension = 2
    with parsing("SU2"):
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
            head, *rows = (line.split() for line in body.split("\n") if line.strip())
            if keyword == "NDIME" and (dimension := int(head[0])) not in (2, 3):
                raise InputError("NDIME must be 2 or 3")
            name = " ".join(head) if keyword == "MARKER_TAG" else name
            width = {"NELEM": dimension + 2, "NPOIN": dimension, "MARKER_ELEMS": dimension + 1}.get(keyword)
            if width:
                if len(rows) != int(head[0]):
                    raise InputError(
                        f"{keyword} promises {head[0]} rows, but {len(rows)} follow; the file may be cut off"
                    )
                tables[keyword, name if keyword == "MARKER_ELEMS" else ""] = np.array(
                    [row[:width] for row in rows], float
                ).reshape(-1, width)
        points = tables.pop(("NPOIN", ""))
        cells = tables.pop(("NELEM", "")).astype(int)
    if (cells[:, 0] != SIMPLICES[dimension].vtk[0]).any():
        raise InputError("it holds elements that are not triangles or tetrahedra")
    parts = Parts(points, cells[:, 1:], {name: lines[:, 1:].astype(int) for (_, name), lines in tables.items()})
    with parsing("SU2"):
        add_lost_edges(parts, text, {}, "%")
    return parts
