"""Tables of x and y. A ring ends where it returns to its first point; a ring inside another is a hole."""

import csv
import re
from pathlib import Path

import numpy as np
import shapely

from ...arrays import Array, as_points
from ...errors import InputError, warn
from ...geometry import Domain
from ...geometry.shapes import polygon_from_rings
from ..files import parsing
from ..text import number, numbers, read_text, rows
from . import airfoil
from .features import from_features
from .request import Request

_X_NAMES, _Y_NAMES = ("x", "lon", "long", "longitude", "easting"), ("y", "lat", "latitude", "northing")


def read(path: Path, request: Request) -> Domain:
    text = read_text(path)
    if text.lstrip().upper().startswith(("POLYGON", "MULTIPOLYGON", "SRID=")) and "((" in "".join(text[:200].split()):
        from . import wkt

        return wkt.read(path, request)
    points = read_points(text)
    far_field = request.take("far_field")
    if far_field or path.suffix.lower() == ".dat":
        if (elements := airfoil.elements(points, certain=bool(far_field))) is not None:
            return airfoil.in_far_field(elements, far_field, request.repair)
        warn(
            "read as a polygon, since it is not in an airfoil's Selig or "
            "Lednicer layout; --far-field R forces that reading"
        )
    shape = shapely.Polygon()
    for ring in _rings(points):
        part = shapely.multipolygons(polygon_from_rings([ring], request.repair))
        shape = part if shape.is_empty else shapely.symmetric_difference(shape, part)
    if shape is None or shape.is_empty:
        raise InputError("the outline encloses zero area")
    return from_features([{}], lambda _: shape, request)


def _under_header(text: str) -> list[list[float]] | None:
    """The x and y of a delimited table whose title row names them. Other columns may hold any text."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:100]):
        delimiter = max(";\t,", key=line.count)
        columns = _named_columns([word.strip(' "#') for word in line.split(delimiter)])
        if columns and all(delimiter in row for row in [row for row in lines[start:] if row[:1].isdigit()][:1]):
            break
    else:
        return None
    table: list[list[float]] = []
    reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
    with parsing("table"):
        for row in reader:
            if not "".join(row).strip() or re.match(r"\s*(#(?![A-Z/]+[!?0A])|%|!|//)", row[0]):  # #N/A is no comment
                continue
            at, cells = start + 1 + reader.line_num, [cell.split(" #")[0].strip() for cell in row]
            if len(cells) <= max(columns) or any(cells[line.count(delimiter) + 1 :]):
                raise InputError(f"line {at}: its {len(cells)} values do not match the title row; is it cut off?")
            if table or any(number(cells[k]) is not None for k in columns):  # or else a row of units
                table.append(numbers(at, [cells[k] for k in columns]))
    return table


def _numeric_rows(text: str) -> list[list[float]]:
    """The rows from the first that is all numbers, or has numbers under the x and y of the row before."""
    header: list[str] = []
    table: list[list[float]] = []
    columns: list[int] = []
    width = 0
    for line, tokens in rows(text):
        if not columns:
            named = _named_columns(header) if len(header) == len(tokens) else None
            numeric = [number(tokens[k]) is not None for k in named or range(len(tokens))]
            if len(tokens) < 2 or not (any if named else all)(numeric):
                header = tokens
                continue
            columns, width = named or list(range(len(tokens))), len(tokens)
        if len(tokens) != width:
            if len(table) != 1 or len(tokens) != 2:
                found = f"expected {width} values, as above, but found {len(tokens)}"
                raise InputError(f"line {line}: {found}; the file may be cut off")
            table, columns, width = [], [0, 1], 2  # the first row was a title made of numbers
        table.append(numbers(line, [tokens[k] for k in columns]))
    return table


def read_points(text: str) -> Array:
    table = _under_header(text) or _numeric_rows(text)
    if len(table) < 3:
        raise InputError(f"an outline needs at least 3 rows of x and y, but {len(table)} were found")
    values = np.array(table)
    if values.shape[1] > 2 and (np.diff(values[:, 0]) == 1).all():
        values = values[:, 1:]
    if values.shape[1] > 3 or (values.shape[1] == 3 and np.ptp(values[:, 2]) > 0):
        raise InputError(
            f"its {values.shape[1]} columns are ambiguous: name two of them x and y in a title row, "
            "and with decimal commas, put semicolons between the values"
        )
    return as_points(values, "the table")


def _named_columns(header: list[str]) -> list[int] | None:
    words = [word.lower().split("/")[0].split("(")[0].split("[")[0].split("_")[0] for word in header]
    found = [next((k for k, word in enumerate(words) if word in names), -1) for names in (_X_NAMES, _Y_NAMES)]
    return found if min(found) >= 0 else None


def _rings(points: Array) -> list[Array]:
    rings, start, listed = [], 0, points.tolist()
    for index, point in enumerate(listed):
        if index > start + 2 and point == listed[start]:
            rings.append(points[start:index])
            start = index + 1
    return rings + ([points[start:]] if len(points) - start > 2 else [])
