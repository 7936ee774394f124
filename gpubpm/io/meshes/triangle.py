"""Triangle's .node, .ele and .edge files. Markers and attributes are numbers, so comment lines carry our names."""

import json
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..files import Outputs, parsing, reading
from ..text import number, numbers, read_text, rows
from .export import Export, counted, write_rows
from .parts import Parts, grouped, rows_of

Rows = Iterator[tuple[int, list[str]]]


def write(export: Export, path: Path, outputs: Outputs) -> None:
    lines, tag = export.lines()
    markers = np.zeros(len(export.points), int)
    markers[lines[::-1]] = tag[::-1, None] + 1
    # Triangle lists each midnode opposite its corner.
    cells = export.cells if export.order == 1 else export.cells[:, [0, 1, 2, 4, 5, 3]]
    files = {
        ".node": (f"{len(markers)} 2 0 1", "%d %r %r %d", export.points, markers, list(export.tags)),
        ".ele": (
            f"{len(cells)} {cells.shape[1]} 1",
            "%d %d" + " %d" * cells.shape[1],
            cells + 1,
            export.region_of + 1,
            export.regions,
        ),
        ".edge": (f"{len(lines)} 1", "%d %d %d %d", lines[:, :2] + 1, tag + 1, list(export.tags)),
    }
    for suffix, (head, template, table, labels, names) in files.items():
        with outputs.open(path if path.suffix.lower() == suffix else path.with_suffix(suffix)) as file:
            file.write(f"{head}\n".encode())
            write_rows(file, template, counted(len(table)), table, labels)
            file.write("".join(f"# name {k} {json.dumps(name)}\n" for k, name in enumerate(names, 1)).encode())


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
    if (head := next(source, None)) is None and not optional:
        raise InputError(f"the file ends before its {what}; it may be cut off")
    count = numbers(head[0], head[1][:1])[0] if head else 0.0
    if head and (count < 0 or not count.is_integer()):
        raise InputError(f"line {head[0]}: expected the number of {what}, not {head[1][0]!r}")
    table, lines = list[list[float]](), list[int]()
    for _ in range(int(count)):
        if (row := next(source, None)) is None:
            raise InputError(f"the file ends after {len(table)} of its {count:.0f} {what}; it may be cut off")
        if len(row[1]) < least:
            raise InputError(
                f"line {row[0]}: each of the {what} needs {least} numbers, "
                f"but this has {len(row[1])}; is the file cut off?"
            )
        table.append([*numbers(row[0], row[1][:width]), *[0.0] * width][:width])
        lines.append(row[0])
    return np.array(table).reshape(-1, width), lines


def read_nodes(source: Rows) -> tuple[Array, Array]:
    table = read_block(source, "vertices", 3, 3)[0]
    return table[:, 0], np.ascontiguousarray(table[:, 1:])


def read_parts(path: Path) -> Parts:
    def beside(suffix: str) -> Path:
        return path if path.suffix.lower() == suffix else path.with_suffix(suffix)

    def names(file: Path) -> dict[int, str]:
        return {
            int(k): str(json.loads(name))
            for k, name in re.findall(r'^# name (\d+) (".*")\s*$', read_text(file), re.MULTILINE)
        }

    with reading(beside(".node")) as file:
        ids, points = read_nodes(numbered_rows(file))
    with reading(beside(".ele")) as file, parsing("Triangle"):
        corners = 6 if next(numbered_rows(file))[1][1:2] == ["6"] else 3
        table = read_block(numbered_rows(file), "triangles", 1 + corners, 2 + corners)[0]
        parts = Parts(
            points, rows_of(ids, table[:, 1:4]), regions=grouped(table[:, -1], np.arange(len(table)), names(file))
        )
    if beside(".edge").is_file():
        with reading(beside(".edge")) as file, parsing("Triangle"):
            table = read_block(numbered_rows(file), "edges", 3, 4)[0]
            table = table[table[:, 3] != 0]
            parts.tags = grouped(table[:, 3], rows_of(ids, table[:, 1:3]), names(file))
    return parts
