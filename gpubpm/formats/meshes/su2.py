"""SU2's native format. It has markers, but no regions."""

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import Outputs, parsing
from ...mesh.cell_types import PRISM, PYRAMID, QUADRILATERAL, SIMPLICES, CellType
from ...mesh.hybrid import MIRRORED, triangles_of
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
        file.write(f"NDIME= {export.mesh.dimension}\nNELEM= {len(export.region_of)}\n".encode())
        for cell_type, cells, first in export.blocks:
            # SU2's prisms turn the other way.
            nodes = cells[:, MIRRORED[PRISM]] if cell_type is PRISM else cells
            write_rows(file, _row(cell_type) + " %d", nodes, counted(len(cells), first))
        file.write(f"NPOIN= {len(export.points)}\n".encode())
        write_rows(file, f"{export.coordinates} %d", export.points, counted(len(export.points), 0))
        file.write(f"NMARK= {len(tags)}\n".encode())
        for name, lines in tags.items():
            facets = export.facets(lines)
            count = sum(len(each.rows) for each in facets)
            file.write(f"MARKER_TAG= {names[name]}\nMARKER_ELEMS= {count}\n".encode())
            for cell_type, nodes, _ in facets:  # SU2 wants faces to face inwards
                write_rows(file, _row(cell_type), nodes[:, ::-1] if export.mesh.is_solid else nodes)
        file.write(lost_edge_comments(names.values(), export.lost(tags), "%"))


def read_parts(path: Path) -> Parts:
    text = read_text(path)
    pieces = re.split(r"^[ \t]*([A-Z_]+)[ \t]*=", re.sub(r"%.*", "", text), flags=re.MULTILINE)
    sections = {}
    name = ""
    dimension = 2
    with parsing("SU2"):
        for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
            head, *rows = (line.split() for line in body.split("\n") if line.strip())
            if keyword == "NDIME" and (dimension := int(head[0])) not in (2, 3):
                raise InputError("NDIME must be 2 or 3")
            name = " ".join(head) if keyword == "MARKER_TAG" else name
            if keyword in ("NELEM", "NPOIN", "MARKER_ELEMS"):
                if len(rows) != int(head[0]):
                    raise InputError(
                        f"{keyword} promises {head[0]} rows, but {len(rows)} follow; the file may be cut off"
                    )
                sections[keyword, name if keyword == "MARKER_ELEMS" else ""] = rows
        points = np.array([row[:dimension] for row in sections.pop(("NPOIN", ""))], float).reshape(-1, dimension)
        others = (PRISM, PYRAMID) if dimension == 3 else ()
        cells, *layered = _elements(sections.pop(("NELEM", "")), (SIMPLICES[dimension], *others))
        parts = Parts(points, cells)
        if layered:
            parts.prisms, parts.pyramids = layered
        for (_, name), rows in sections.items():
            lines, *quads = _elements(rows, (SIMPLICES[dimension - 1], QUADRILATERAL)[: dimension - 1])
            parts.tags[name] = np.concatenate([lines, *map(triangles_of, quads)])
    with parsing("SU2"):
        add_lost_edges(parts, text, {}, "%")
    return parts


def _elements(rows: list[list[str]], cell_types: tuple[CellType, ...]) -> list[Array]:
    """The nodes of those of each type."""
    codes = [float(row[0]) for row in rows]
    if not set(codes) <= {each.vtk[0] for each in cell_types}:
        raise InputError("it holds elements that are not triangles, tetrahedra, prisms or pyramids")
    found = []
    for each in cell_types:
        own = [row[1 : 1 + each.nodes] for row, code in zip(rows, codes, strict=True) if code == each.vtk[0]]
        found.append(np.array(own, float).reshape(len(own), each.nodes).astype(int))
    return found
