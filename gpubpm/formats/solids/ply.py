"""PLY, binary or text, with any polygons. trimesh takes only binary faces of one size, and cuts every face as a fan."""

import re
import struct
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import parsing
from ..text import numbers, read_text, wide_encoding
from .facets import Facets, strip_triangles

_TYPES = {"char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d"}
_TYPES |= {"int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q"}
_TYPES |= {"uint64": "Q", "float16": "e", "float32": "f", "float64": "d"}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}
_NODE_LISTS = ("vertex_indices", "vertex_index")

Columns = dict[str, Array | list]  # by property: a value for each row, or a list of them


class Property(NamedTuple):
    name: str
    type: str  # as `struct` writes it
    count_type: str | None  # of a list's length


class Element(NamedTuple):
    name: str
    rows: int
    properties: list[Property]


def read(path: Path) -> Facets:
    data = path.read_bytes()
    if wide_encoding(data) or re.search(rb"format\s+ascii", data[:4096]):
        header, end, body = read_text(path).partition("end_header")
        with parsing("PLY"):
            found = _from_text(_elements(header, bool(end)), body, header.count("\n") + 1)
    else:
        end_of_header = re.search(rb"end_header\r?\n", data)
        header = data[: end_of_header.start() if end_of_header else 0].decode("latin-1")
        elements = _elements(header, bool(end_of_header))
        order = next((mark for name, mark in _BYTE_ORDERS.items() if name in header), None)
        if order is None or end_of_header is None:
            raise InputError("the header names no format of PLY")
        with parsing("PLY"):
            found = _from_binary(elements, memoryview(data)[end_of_header.end() :], order)
    with parsing("PLY"):
        points = np.column_stack([found["vertex"][axis] for axis in "xyz"]).astype(float)
        return Facets.of(points, _polygons(found))


def _elements(header: str, is_whole: bool) -> list[Element]:
    if not is_whole or not header.lstrip().lower().startswith("ply"):
        raise InputError("the file is cut off, or is not PLY: it has no header from ply to end_header")
    elements: list[Element] = []
    for line, row in enumerate(header.split("\n"), 1):
        match row.split():
            case ["element", name, rows] if re.fullmatch("[0-9]{1,18}", rows):
                elements.append(Element(name, int(rows), []))
            case ["property", "list", count, kind, name] if elements and {count, kind} <= _TYPES.keys():
                elements[-1].properties.append(Property(name, _TYPES[kind], _TYPES[count]))
            case ["property", kind, name] if elements and kind in _TYPES:
                elements[-1].properties.append(Property(name, _TYPES[kind], None))
            case ["element" | "property", *_]:
                raise InputError(f"line {line}: {row.strip()[:60]!r} is no element or property of PLY")
    return [element for element in elements if element.properties]


def _polygons(found: dict[str, Columns]) -> Array | list:
    for name in _NODE_LISTS:
        if name in found.get("face", ()):
            return found["face"][name]
        if name in found.get("tristrips", ()):
            nodes = np.concatenate([np.r_[strip, -1] for strip in found["tristrips"][name]]).astype(int)
            return strip_triangles([strip[:-1] for strip in np.split(nodes, np.flatnonzero(nodes < 0) + 1)])
    return []


def _from_text(elements: list[Element], body: str, first_line: int) -> dict[str, Columns]:
    rows = [(line, words) for line, row in enumerate(body.split("\n"), first_line) if (words := row.split())]
    promised = sum(element.rows for element in elements)
    if len(rows) < promised:
        raise InputError(f"the file is cut off: it promises {promised:,} rows, and holds {len(rows):,}")
    found = {}
    start = 0
    for element in elements:
        values = [_text_row(element, line, numbers(line, words)) for line, words in rows[start : start + element.rows]]
        found[element.name] = _columns(element, values)
        start += element.rows
    return found


def _text_row(element: Element, line: int, values: list[float]) -> list:
    row: list = []
    at = 0
    for each in element.properties:
        count = int(values[at]) if each.count_type and at < len(values) else 0
        if count < 0 or at + count >= len(values):
            raise InputError(f"line {line}: too few numbers for a {element.name}; the file may be cut off")
        row.append([int(value) for value in values[at + 1 : at + 1 + count]] if each.count_type else values[at])
        at += 1 + count
    return row


def _columns(element: Element, rows: list[list]) -> Columns:
    return {each.name: [row[k] for row in rows] for k, each in enumerate(element.properties)}


def _from_binary(elements: list[Element], body: memoryview, order: str) -> dict[str, Columns]:
    found: dict[str, dict[str, Array | list]] = {}
    at = 0
    for element in elements:
        if element.rows > len(body) - at:
            raise InputError(f"the file is cut off: it promises {element.rows:,} of {element.name!r}")
        if not element.rows:
            continue
        uniform = _uniform_rows(element, body[at:], order)
        if uniform is not None:
            found[element.name] = {each.name: uniform[str(k)] for k, each in enumerate(element.properties)}
            at += uniform.nbytes
            continue
        rows = []
        for _ in range(element.rows):
            row, at = _binary_row(element, body, at, order)
            rows.append(row)
        found[element.name] = _columns(element, rows)
    return found


def _binary_row(element: Element, body: memoryview, at: int, order: str) -> tuple[list, int]:
    """The row that starts there, and where it ends."""
    row: list = []
    for each in element.properties:
        count = 1
        if each.count_type:
            (count,) = struct.unpack_from(order + each.count_type, body, at)
            at += struct.calcsize(order + each.count_type)
        values = struct.unpack_from(form := f"{order}{count}{each.type}", body, at)
        row.append(values if each.count_type else values[0])
        at += struct.calcsize(form)
    return row, at


def _uniform_rows(element: Element, body: memoryview, order: str) -> Array | None:
    """All at once, if each list is as long as in the first row. The fields are numbered as the properties are."""
    first = _binary_row(element, body, 0, order)[0]
    fields: list[tuple] = []
    lengths = {}
    for k, each in enumerate(element.properties):
        if each.count_type:
            lengths[f"length {k}"] = len(first[k])
            fields += [(f"length {k}", order + each.count_type), (str(k), order + each.type, (len(first[k]),))]
        else:
            fields.append((str(k), order + each.type))
    record = np.dtype(fields)
    if element.rows * record.itemsize > len(body):
        return None
    rows = np.frombuffer(body, record, element.rows)
    return rows if all((rows[name] == length).all() for name, length in lengths.items()) else None
