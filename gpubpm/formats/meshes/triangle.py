"""Triangle's .node, .ele and .edge files. Markers and attributes are numbers, so comment lines carry our names."""

from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import Outputs, parsing, reading
from ..text import number, numbers, read_text, rows
from .comments import add_lost_edges, commented_names, lost_edge_comments, name_comments
from .export import Export, counted, write_rows
from .parts import Parts, rows_of

Rows = Iterator[tuple[int, list[str]]]
MAX_ATTRIBUTES = 100  # of a node; with more, its marker is not read


def write(export: Export, path: Path, outputs: Outputs) -> None:
    sole = export.sole_tags()
    lines, tag = export.lines(sole)
    tags = export.numbers("tag", taken=[0])
    regions = export.numbers("region")
    named = export.numbers("point", taken=[0, *tags])  # a node has one marker, for its side or for itself
    markers = np.zeros(len(export.points), int)
    own = export.marked_nodes(named)
    markers[lines[::-1]] = tags[tag[::-1, None]]
    markers[own != 0] = own[own != 0]
    # Triangle lists each midnode opposite its corner.
    cells = export.cells if export.order == 1 else export.cells[:, [0, 1, 2, 4, 5, 3]]
    tag_names = name_comments("name", tags, export.tags)
    node_names = tag_names + name_comments("point", named, export.mesh.point_tags)
    region_names = name_comments("name", regions, export.regions)
    files = {
        ".node": (f"{export.mesh.dimension} 0 1", export.points, markers, node_names),
        ".ele": (f"{cells.shape[1]} 1", cells + 1, regions[export.region_of], region_names),
        ".edge": ("1", lines[:, :2] + 1, tags[tag], tag_names + lost_edge_comments(export.tags, export.lost(sole))),
    }
    for suffix, (head, table, labels, comments) in files.items():
        with outputs.open(path if path.suffix.lower() == suffix else path.with_suffix(suffix)) as file:
            file.write(f"{len(table)} {head}\n".encode())
            write_rows(file, "%d " + "%r " * table.shape[1] + "%d", counted(len(table)), table, labels)
            file.write(comments)


def numbered_rows(path: Path) -> Rows:
    """The rows from the first that starts with numbers. Words after the numbers are comments."""
    started = False
    for line, tokens in rows(read_text(path), "#"):
        started |= number(tokens[0]) is not None
        if started:
            words = next(
                (k for k, token in enumerate(tokens) if k and token.isalpha() and number(token) is None), len(tokens)
            )
            yield line, tokens[:words]


def read_block(source: Rows, what: str, least: int, width: int, optional: bool = False) -> tuple[Array, list[int]]:
    """A count and that many rows, padded with zeros or cut to `width`. Also returns their line numbers."""
    head = next(source, None)
    if head is None and not optional:
        raise InputError(f"the file ends before its {what}; it may be cut off")
    count = numbers(head[0], head[1][:1])[0] if head else 0.0
    if head and (count < 0 or not count.is_integer()):
        raise InputError(f"line {head[0]}: expected the number of {what}, not {head[1][0]!r}")
    table = list[list[float]]()
    lines = list[int]()
    for _ in range(int(count)):
        row = next(source, None)
        if row is None:
            raise InputError(f"the file ends after {len(table)} of its {count:.0f} {what}; it may be cut off")
        if len(row[1]) < least:
            raise InputError(
                f"line {row[0]}: each of the {what} needs {least} numbers, "
                f"but this has {len(row[1])}; is the file cut off?"
            )
        table.append([*numbers(row[0], row[1][:width]), *[0.0] * width][:width])
        lines.append(row[0])
    return np.array(table).reshape(-1, width), lines


def read_nodes(source: Rows) -> tuple[Array, Array, Array]:
    """The numbers, the places, and the markers, which are 0 if there are none."""
    head = list(islice(source, 1))
    attributes, marked = [*(number(token) for _, tokens in head for token in tokens[2:4]), 0, 0][:2]
    last = 3 + int(attributes or 0) if marked == 1 and attributes in range(MAX_ATTRIBUTES) else None
    table = read_block(chain(head, source), "vertices", 3, (last or 2) + 1)[0]
    return table[:, 0], np.ascontiguousarray(table[:, 1:3]), table[:, last] if last else np.zeros(len(table))


def read_parts(path: Path) -> Parts:
    def beside(suffix: str) -> Path:
        return path if path.suffix.lower() == suffix else path.with_suffix(suffix)

    with reading(beside(".node")) as file, parsing("Triangle"):
        ids, points, markers = read_nodes(numbered_rows(file))
        point_names = commented_names("point", read_text(file))
    with reading(beside(".ele")) as file, parsing("Triangle"):
        corners = 6 if next(numbered_rows(file))[1][1:2] == ["6"] else 3
        table = read_block(numbered_rows(file), "triangles", 1 + corners, 2 + corners)[0]
        parts = Parts(points, rows_of(ids, table[:, 1:4]))
        parts.add("region", table[:, -1], np.arange(len(table)), commented_names("name", read_text(file)))
    named = np.flatnonzero(np.isin(markers, list(point_names)))
    parts.add("point", markers[named], named, point_names)
    if beside(".edge").is_file():
        with reading(beside(".edge")) as file, parsing("Triangle"):
            table = read_block(numbered_rows(file), "edges", 3, 4)[0]
            table = table[table[:, 3] != 0]
            text = read_text(file)
            names = commented_names("name", text)
            parts.add("tag", table[:, 3], rows_of(ids, table[:, 1:3]), names)
            add_lost_edges(parts, text, names)
    return parts
