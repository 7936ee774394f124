"""Medit's .mesh and .sol. References are numbers, so comment lines carry our names."""

import json
import re
from pathlib import Path

import numpy as np

from ...arrays import Array, as_points
from ...errors import InputError, warn
from ...mesh.mesh import checked_indices
from ..files import Outputs, parsing
from ..text import number, read_text
from .export import Export, counted, write_rows
from .parts import Parts, grouped

_KEYWORD = re.compile(r"(?<!\S)(?!nan\b|inf\b)([A-Za-z][A-Za-z0-9]+)(?!\S)", re.IGNORECASE)


def write(export: Export, path: Path, outputs: Outputs) -> None:
    (lines, tag), suffix = export.lines(), "P2" * (export.order == 2)
    tags, regions = _references(list(export.tags)), _references(export.regions)
    with outputs.open(path) as file:
        file.write(b"MeshVersionFormatted 2\n")
        for kind, names, references in (("tag", export.tags, tags), ("region", export.regions, regions)):
            file.write(
                "".join(
                    f"# {kind} {k} {json.dumps(name)}\n" for k, name in zip(references, names, strict=True)
                ).encode()
            )
        file.write(f"Dimension 2\n\nVertices\n{len(export.points)}\n".encode())
        write_rows(file, "%r %r 0", export.points)
        for section, elements, references in (
            ("Edges", lines, tags[tag]),
            ("Triangles", export.cells, regions[export.region_of]),
        ):
            file.write(f"\n{section}{suffix}\n{len(elements)}\n".encode())
            write_rows(file, "%d " * elements.shape[1] + "%d", elements + 1, references)
        file.write(b"\nEnd\n")


def _references(names: list[str]) -> Array:
    if all(re.fullmatch(r"0|[1-9][0-9]{0,8}", name) for name in names):
        return np.array([int(name) for name in names], int)
    return counted(len(names))


def _sections(text: str) -> dict[str, Array]:
    pieces = _KEYWORD.split(re.sub(r'#.*|"[^"\n]*"', "", text).replace(";", " "))
    sections = {}
    for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True):
        tokens = body.split()
        try:
            values = np.array(tokens, float)
        except ValueError:
            values = np.array([number(token.rstrip(",")) for token in tokens], float)
        if not np.isfinite(values).all():
            at = int(np.isfinite(values).argmin())
            raise InputError(f"in {keyword}, value {at + 1}: expected a finite number, not {tokens[at][:40]!r}")
        sections[keyword.lower()] = values
    if "dimension" not in sections:
        raise InputError("it is not a Medit file: there is no Dimension")
    return sections


def _table(sections: dict[str, Array], name: str, width: int, skip: int = 1) -> Array:
    values = sections.get(name, np.zeros(1))
    if not len(values) or len(values) - skip != values[0] * width:
        promised = f"{values[0]:.0f} rows of {width} numbers" if len(values) else "a count"
        raise InputError(
            f"the section {name} should hold {promised}, but has "
            f"{max(len(values) - skip, 0)} numbers; it may be cut off"
        )
    return values[skip:].reshape(-1, width)


def read_parts(path: Path) -> Parts:
    text = read_text(path)
    sections = _sections(text)
    with parsing("Medit"):
        if any(sections.get(name, [0])[0] for name in ("quadrilaterals", "tetrahedra", "hexahedra")):
            raise InputError("it holds elements that are not triangles")
        points = _table(sections, "vertices", int(sections["dimension"][0]) + 1)[:, :-1]
        as_points(points, "the vertices")
        edges, cells = (
            np.r_[
                _table(sections, name, width + 1), _table(sections, f"{name}p2", extra + 1)[:, [*range(width), -1]]
            ].astype(int)
            for name, width, extra in (("edges", 2, 3), ("triangles", 3, 6))
        )
        names = {
            kind: {
                int(k): str(json.loads(name))
                for k, name in re.findall(rf'^# {kind} (\d+) (".*")\s*$', text, re.MULTILINE)
            }
            for kind in ("tag", "region")
        }
    if "end" not in sections:
        warn(f"{path.name} has no End, so it may be cut off")
    lines = checked_indices(edges[:, :2] - 1, 2, len(points), "the edges")
    return Parts(
        points,
        cells[:, :3] - 1,
        grouped(edges[:, 2], lines, names["tag"]),
        grouped(cells[:, 3], np.arange(len(cells)), names["region"]),
    )


def read_solution(path: Path) -> Array:
    """(n, 1) sizes, or (n, 3) the xx, xy and yy of metrics."""
    sections = _sections(read_text(path))
    head = sections.get("solatvertices", np.zeros(0))[:3].tolist()
    if head[1:] not in ([1, 1], [1, 3]):
        raise InputError("it must hold one scalar or one tensor field, under SolAtVertices")
    return _table(
        sections, "solatvertices", 1 if head[2] == 1 else 3 if sections["dimension"].tolist() == [2] else 6, 3
    )[:, :3]
