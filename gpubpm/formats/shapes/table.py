"""Tables of x and y. A ring ends at its first point, or at a blank line; a ring inside another is a hole."""

import csv
import re
from pathlib import Path

import numpy as np
import shapely

from ...arrays import Array, as_points
from ...errors import InputError, warn
from ...files import parsing
from ...geometry import Domain
from ...geometry.plane.shapes import polygon_from_rings
from ..text import number, numbers, read_text, rows, without_thousands
from . import airfoil
from .features import from_features
from .request import ReadRequest

Table = dict[int, list[float]]  # by line number
_X_NAMES = ("x", "lon", "long", "longitude", "easting")
_Y_NAMES = ("y", "lat", "latitude", "northing")


def read(path: Path, request: ReadRequest) -> Domain:
    text = read_text(path)
    if text.lstrip().upper().startswith(("POLYGON", "MULTIPOLYGON", "SRID=")) and "((" in "".join(text[:200].split()):
        from . import wkt

        return wkt.read(path, request)
    points, breaks = read_points(without_thousands(text))
    far_field = request.take("far_field")
    if far_field or path.suffix.lower() == ".dat":
        elements = airfoil.elements(points, certain=bool(far_field))
        if elements is not None:
            return airfoil.in_far_field(elements, far_field, request.repair)
        warn(
            "read as a polygon, since it is not in an airfoil's Selig or "
            "Lednicer layout; --far-field R forces that reading"
        )
    shape = shapely.Polygon()
    for ring in _rings(points, breaks):
        part = shapely.MultiPolygon(polygon_from_rings([ring], request.repair))
        shape = part if shape.is_empty else shapely.symmetric_difference(shape, part)
    if shape is None or shape.is_empty:
        raise InputError("the outline encloses zero area")
    return from_features([{}], lambda _: shape, request)


def _under_header(text: str) -> Table | None:
    """The x and y of a delimited table whose title row names them. Other columns may hold any text."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:100]):
        delimiter = max(";\t,", key=line.count)
        columns = _named_columns([word.strip(' "#') for word in line.split(delimiter)])
        if columns and all(delimiter in row for row in [row for row in lines[start:] if row[:1].isdigit()][:1]):
            break
    else:
        return None
    table: Table = {}
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    with parsing("table"):
        for row in reader:
            if not "".join(row).strip() or re.match(r"\s*(#(?![A-Z/]+[!?0A])|%|!|//)", row[0]):  # #N/A is no comment
                continue
            at, cells = start + 1 + reader.line_num, [cell.split(" #")[0].strip() for cell in row]
            if table and _is_closing_remark(cells, len(table), lines, at):
                break
            if len(cells) <= max(columns) or any(cells[line.count(delimiter) + 1 :]):
                raise InputError(f"line {at}: its {len(cells)} values do not match the title row; is it cut off?")
            if table or any(number(cells[k]) is not None for k in columns):  # or else a row of units
                table[at] = numbers(at, [cells[k] for k in columns])
    return table


def _is_garbled(token: str) -> bool:
    """Whether it was meant as a number, as O.5 or #N/A was."""
    return number(token) is None and bool(re.fullmatch(r"#[A-Z/]+.*|[-+\d]*\D?\d*[.,]\d*\D?\d*|NA|NULL", token))


def _is_closing_remark(tokens: list[str], count: int, lines: list[str], line: int) -> bool:
    """A note, or the count of the rows, with no row after its line."""
    tokens = [token for token in tokens if token]
    is_note = (
        number(tokens[0]) is None
        and not _is_garbled(tokens[0])
        and (len(tokens) < 2 or not all(map(_is_value, tokens[1:])))
    )
    if not (is_note or tokens == [str(count)] or re.match(r"(?i)(total|count|points|n)\b", tokens[0])):
        return False
    return not any(len(row) > 1 and all(map(_is_value, row[:2])) for _, row in rows("\n".join(lines[line:])))


def _is_value(token: str) -> bool:
    return number(token) is not None


def _numeric_rows(text: str) -> Table:
    """The rows from the first that is all numbers, or has numbers under the x and y of the row before."""
    header: list[str] = []
    table: Table = {}
    columns: list[int] = []
    width = 0
    lines = text.split("\n")
    listed = list(rows(text))
    for index, (line, tokens) in enumerate(listed):
        if not columns:
            named = _named_columns(header) if len(header) == len(tokens) else None
            numeric = [_is_value(tokens[k]) for k in named or range(len(tokens))]
            garbled = any(numeric) and all(_is_value(token) or _is_garbled(token) for token in tokens)
            if len(tokens) < 2 or not (garbled or (any if named else all)(numeric)):
                header = tokens
                continue
            columns = named or list(range(len(tokens)))
            width = len(tokens)
        elif len(tokens) != width or not _is_value(tokens[columns[0]]):
            if _is_closing_remark(tokens, len(table), lines, line):
                break
            if _counts_next_ring(tokens, listed, index):
                continue
        if len(tokens) != width:
            if len(table) != 1 or len(tokens) != 2:
                found = f"expected {width} values, as above, but found {len(tokens)}"
                raise InputError(f"line {line}: {found}; the file may be cut off")
            table = {}
            columns = [0, 1]
            width = 2  # the first row was a title made of numbers
        table[line] = numbers(line, [tokens[k] for k in columns])
    return table


def _counts_next_ring(tokens: list[str], listed: list[tuple[int, list[str]]], index: int) -> bool:
    count = int(tokens[0]) if len(tokens) == 1 and re.fullmatch("[0-9]{1,9}", tokens[0]) else 0
    widths = [len(row) for _, row in listed[index + 1 : index + count + 2]]
    return 3 <= count <= len(widths) and min(widths[:count]) > 1 and widths[count:] in ([], [1])


def read_points(text: str) -> tuple[Array, Array]:
    """The points, and the numbers of those that follow a wider gap between the lines than is usual."""
    table = _under_header(text) or _numeric_rows(text)
    if len(table) < 3:
        raise InputError(f"an outline needs at least 3 rows of x and y, but {len(table)} were found")
    values = np.array(list(table.values()))
    gaps = np.diff(list(table))
    if values.shape[1] > 2 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]
    if values.shape[1] > 3 or (values.shape[1] == 3 and np.ptp(values[:, 2]) > 0):
        raise InputError(
            f"its {values.shape[1]} columns are ambiguous: name two of them x and y in a title row, "
            "and with decimal commas, put semicolons between the values"
        )
    return as_points(values, "the table"), 1 + np.flatnonzero(gaps > gaps.min())


def _named_columns(header: list[str]) -> list[int] | None:
    words = [word.lower().split("/")[0].split("(")[0].split("[")[0].split("_")[0] for word in header]
    found = [next((k for k, word in enumerate(words) if word in names), -1) for names in (_X_NAMES, _Y_NAMES)]
    return found if min(found) >= 0 else None


def _rings(points: Array, breaks: Array) -> list[Array]:
    """Blank lines part rings if each block is one, unless the blocks could as well be stretches of a single ring."""
    whole = _closed_rings(points)
    blocks = np.split(points, breaks)
    if len(blocks) == 1 or min(map(len, blocks)) < 3:
        return whole
    parted = [ring for block in blocks for ring in _closed_rings(block)]
    polygons = np.array([shapely.Polygon(ring) for ring in parted], object)
    if len(parted) <= len(whole) or not shapely.is_valid(polygons).all():
        return whole
    tree = shapely.STRtree(polygons)
    if not tree.query(polygons, "contains_properly").size and all(shapely.Polygon(ring).is_valid for ring in whole):
        if tree.query(polygons, "intersects").shape[1] == len(polygons):
            warn("the blocks of rows are read as one ring; to make each a ring, end it with its first point")
        return whole
    return whole if tree.query(polygons, "overlaps").size else parted


def _closed_rings(points: Array) -> list[Array]:
    rings = []
    start = 0
    listed = list(map(tuple, points.tolist()))
    seen = set()
    for index, point in enumerate(listed):
        seen.add(point)
        if len(seen) > 2 and point == listed[start]:
            rings.append(points[start:index])
            start = index + 1
            seen = set()
    return rings + ([points[start:]] if len(points) - start > 2 else [])
