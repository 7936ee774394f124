"""Medit's .mesh and .sol. References are numbers, so comment lines carry our names."""

import re
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...arrays import Array, as_points, checked_indices, edge_keys, is_flat
from ...errors import InputError, warn
from ...files import Outputs, parsing
from ...geometry.legend import KINDS, LARGEST_NUMBER
from ...mesh.cell_types import PRISM, PYRAMID, QUADRILATERAL
from ...mesh.hybrid import triangles_of
from ...mesh.marks import Marks, is_among
from ..text import number, read_text
from .comments import add_lost_edges, commented_names, lost_edge_comments, name_comments
from .export import Export, write_rows
from .medit_binary import binary_sections
from .parts import Parts

_KEYWORD = re.compile(r"(?<!\S)(?!nan\b|inf\b)([A-Za-z][A-Za-z0-9]+)(?!\S)", re.IGNORECASE)


def write(export: Export, path: Path, outputs: Outputs) -> None:
    sole = export.sole_tags()
    suffix = "P2" * (export.order == 2)
    numbers = {kind: export.numbers(kind, least=1 if kind == "point" else -LARGEST_NUMBER) for kind in KINDS}
    if export.faces:
        numbers["region"] = export.numbers("region", taken=numbers["tag"])
    tags = numbers["tag"]
    regions = numbers["region"]
    marks = export.marked_nodes(numbers["point"])
    with outputs.open(path) as file:
        file.write(b"MeshVersionFormatted 2\n")
        for kind in KINDS:
            file.write(name_comments(kind, numbers[kind], export.names_of(kind)))
        file.write(lost_edge_comments(export.tags, export.lost(sole)))
        file.write(f"Dimension {export.mesh.dimension}\n\nVertices\n{len(export.points)}\n".encode())
        write_rows(file, f"{export.coordinates} %d", export.points, marks)
        labels = export.sole_labels(tags, regions, "this format has one number on a triangle")
        sections = [(kind.medit, nodes, tags[tag]) for kind, nodes, tag in export.tagged_facets(sole)]
        sections += [(block.cell_type.medit, block.cells, labels[block.rows]) for block in export.blocks]
        for section, elements, references in sections:
            file.write(f"\n{section}{suffix}\n{len(elements)}\n".encode())
            write_rows(file, "%d " * elements.shape[1] + "%d", elements + 1, references)
        given = export.mesh.origin.marks if export.order == 1 and not export.mesh.is_hybrid else None
        edges = _write_edges(file, export, tags, given)
        if given is not None:
            _write_marks(file, given, edges, sections[0][1], export.cells)
        _write_list(file, "RequiredVertices", np.flatnonzero(marks))
        file.write(b"\nEnd\n")


def _write_list(file: BinaryIO, keyword: str, rows: Array) -> None:
    if len(rows):
        file.write(f"\n{keyword}\n{len(rows)}\n".encode())
        write_rows(file, "%d", rows + 1)


def _write_edges(file: BinaryIO, export: Export, tags: Array, marks: Marks | None) -> Array:
    """A solid's: the marked ones, and then those of its tags. Returns their nodes."""
    lines = np.concatenate([np.zeros((0, export.order + 1), int), *export.edges.values()])
    references = np.repeat(tags[len(tags) - len(export.edges) :], [len(each) for each in export.edges.values()])
    if marks is not None:
        is_other = ~np.isin(edge_keys(lines), edge_keys(marks.edges))
        lines = np.r_[marks.edges, lines[is_other]]
        references = np.r_[marks.references, references[is_other]]
    if len(lines):
        file.write(f"\nEdges{'P2' * (export.order == 2)}\n{len(lines)}\n".encode())
        write_rows(file, "%d " * lines.shape[1] + "%d", lines + 1, references)
    return lines


def _write_marks(file: BinaryIO, marks: Marks, *elements: Array) -> None:
    _write_list(file, "Corners", marks.corners)
    _write_list(file, "Ridges", np.flatnonzero(marks.is_ridge))
    for name, required, listed in zip(("Edges", "Triangles", "Tetrahedra"), marks.required, elements, strict=True):
        _write_list(file, f"Required{name}", np.flatnonzero(is_among(listed, required)))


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
        quads, prisms, pyramids = (
            _table(sections, each.medit.lower(), each.nodes + 1).astype(int) for each in (QUADRILATERAL, PRISM, PYRAMID)
        )
        is_hybrid = len(prisms) + len(pyramids) > 0
        if sections.get("hexahedra", [0])[0] or (len(quads) and not is_hybrid):
            raise InputError("it holds elements that are not triangles, tetrahedra, prisms or pyramids")
        vertices = _table(sections, "vertices", int(sections["dimension"][0]) + 1)
        points = vertices[:, :-1]
        required = _table(sections, "requiredvertices", 1).astype(int) - 1
        as_points(points, "the vertices")
        edges, cells, solids = (
            np.r_[
                _table(sections, name, width + 1), _table(sections, f"{name}p2", extra + 1)[:, [*range(width), -1]]
            ].astype(int)
            for name, width, extra in (("edges", 2, 3), ("triangles", 3, 6), ("tetrahedra", 4, 10))
        )
        names = {kind: commented_names(kind, text) for kind in KINDS}
    if "end" not in sections:
        warn(f"{path.name} has no End, so it may be cut off")
    is_solid = len(solids) > 0 or is_hybrid
    named = edges[np.isin(edges[:, -1], list(names["tag"])) & is_solid]  # other programs list every ridge
    marks = _marks(sections, len(points), list(names["tag"]), edges, cells, solids) if is_solid else None
    if is_solid:
        edges = np.r_[cells, np.c_[triangles_of(quads[:, :4]), np.repeat(quads[:, 4], 2)]]
        cells = solids
    lines = checked_indices(edges[:, :-1] - 1, edges.shape[1] - 1, len(points), "the edges")
    required = checked_indices(required, 1, len(points), "the required vertices")[:, 0]
    parts = Parts(points, cells[:, :-1] - 1, prisms=prisms[:, :-1] - 1, pyramids=pyramids[:, :-1] - 1, marks=marks)
    parts.add("tag", edges[:, -1], lines, names["tag"])
    parts.edges = {names["tag"][k]: named[named[:, -1] == k, :2] - 1 for k in np.unique(named[:, -1]).tolist()}
    if len(cells) and not is_solid and not is_flat(points):
        parts.add("region", cells[:, 3], np.arange(len(cells)), names["tag"] | names["region"])
        parts.tell_faces_from_regions(names["region"])
    else:
        labels = np.r_[cells[:, -1], prisms[:, -1], pyramids[:, -1]]
        parts.add("region", labels, np.arange(len(labels)), names["region"])
    parts.add("point", vertices[required, -1], required, {0: "required"} | names["point"])
    with parsing("Medit"):
        add_lost_edges(parts, text, names["tag"])
    return parts


def _marks(sections: dict[str, Array], count: int, named: list[int], *elements: Array) -> Marks | None:
    """elements: the rows of Edges, Triangles and Tetrahedra. Edges with `named` references are our tags."""

    def listed(name: str, most: int) -> Array:
        return checked_indices(_table(sections, name, 1).astype(int) - 1, 1, most, f"the {name}")[:, 0]

    edges, triangles, cells = (
        checked_indices(rows[:, :-1] - 1, rows.shape[1] - 1, count, f"the {name}")[listed(f"required{name}", len(rows))]
        for name, rows in zip(("edges", "triangles", "tetrahedra"), elements, strict=True)
    )
    lines = elements[0]
    is_ridge = np.isin(np.arange(len(lines)), listed("ridges", len(lines)))
    rows = is_ridge | ~np.isin(lines[:, -1], named)
    marks = Marks(
        lines[rows, :2] - 1, lines[rows, 2], is_ridge[rows], listed("corners", count), (edges, triangles, cells)
    )
    return marks if len(marks.edges) + len(marks.corners) + len(marks.required_nodes) else None


def is_in_space(path: Path) -> bool:
    if not re.search(r"(?i)dimension\s+3", read_text(path)):
        return False
    parts = read_parts(path)
    return len(parts.cells) + len(parts.prisms) > 0 and not is_flat(parts.points)


def read_solution(path: Path) -> Array:
    """(n, 1) sizes, or the entries of metrics as `tensors` holds them: (n, 3), or in space (n, 6)."""
    sections = binary_sections(path) if path.suffix.lower() == ".solb" else _sections(read_text(path))
    head = sections.get("solatvertices", np.zeros(0))[:3].tolist()
    if head[1:] not in ([1, 1], [1, 3]):
        raise InputError("it must hold one scalar or one tensor field, under SolAtVertices")
    width = 1 if head[2] == 1 else 3 if sections["dimension"].tolist() == [2] else 6
    values = _table(sections, "solatvertices", width, 3)
    return values[:, [0, 1, 3, 2, 4, 5]] if width == 6 else values  # the file has the lower triangle, by rows
