"""VTK's polygon data, as XML (.vtp) or in the legacy format (.vtk). Lines and points are skipped."""

import re
from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ...files import parsing
from ..meshes.vtu_reader import parsed
from ..text import decode, read_text, wide_encoding
from .facets import Facets, strip_triangles

_TYPES = {"float": "f4", "double": "f8", "int": "i4", "vtktypeint32": "i4", "vtktypeint64": "i8", "long": "i8"}
_TYPES |= {"vtkidtype": "i4", "short": "i2", "unsigned_int": "u4", "unsigned_short": "u2", "unsigned_long": "u8"}


def is_polydata(path: Path) -> bool:
    """Of a legacy file, which may hold a grid instead."""
    with path.open("rb") as file:
        head = file.read(2048)
    return bool(
        re.search(r"(?im)^\s*DATASET\s+POLYDATA", decode(head) if wide_encoding(head) else head.decode("latin-1"))
    )


def read(path: Path) -> Facets:
    with parsing("VTK"):
        points, polygons, strips = _from_xml(path) if path.suffix.lower() == ".vtp" else _from_legacy(path)
        faces: list = [*polygons, *strip_triangles(strips)]
        return Facets.of(points, faces).merged()


def _rows(nodes: Array, ends: Array) -> list[Array]:
    if len(ends) and ((np.diff(ends, prepend=0) < 0).any() or ends[-1] > len(nodes)):
        raise InputError("the offsets of the cells do not match their nodes; the file may be cut off")
    return np.split(nodes, ends)[:-1]


def _from_xml(path: Path) -> tuple[Array, list[Array], list[Array]]:
    root, arrays = parsed(path)
    points = np.zeros((0, 3))
    cells: dict[str, list[Array]] = {"Polys": [], "Strips": []}
    for piece in root.findall("PolyData/Piece"):
        for kind, found in cells.items():
            if int(piece.get(f"NumberOf{kind}", 0)):
                lists = {name: array.ravel().astype(np.int64) for name, array in arrays.within(piece, kind).items()}
                found += _rows(lists["connectivity"] + len(points), lists["offsets"])
        points = np.concatenate([points, *arrays.within(piece, "Points").values()])
    return points, cells["Polys"], cells["Strips"]


class _Legacy:
    """Sections are sought in order, each from the end of the last, as binary numbers may spell anything."""

    def __init__(self, path: Path) -> None:
        self.data = path.read_bytes()
        self.is_binary = bool(re.search(rb"(?im)^\s*BINARY\s*$", self.data[:2048]))
        if not self.is_binary:
            self.data = read_text(path).encode() + b"\n"
        self.at = 0
        self.header("DATASET")

    def header(self, names: str) -> list[str]:
        """The words of the next line that starts with one of these, or none."""
        found = re.compile(rb"(?im)^[ \t]*(%b)[ \t][^\n]*\n" % names.encode()).search(self.data, self.at)
        if found:
            self.at = found.end()
        return found[0].decode("latin-1").lower().split() if found else []

    def numbers(self, count: int, kind: str) -> Array:
        dtype = np.dtype(">" + _TYPES[kind])
        if self.is_binary:
            values = np.frombuffer(self.data, dtype, count, self.at)
            self.at += values.nbytes
            return values
        words = self.data[self.at :].split(None, count)
        if len(words) < count:
            raise InputError(f"the file is cut off: a section promises {count:,} numbers, and holds {len(words):,}")
        return np.array(words[:count], float)

    def cells(self, count: int, size: int) -> list[Array]:
        if re.compile(rb"(?i)\s*OFFSETS").match(self.data, self.at):  # from version 5
            ends = self.numbers(count, self.header("OFFSETS")[1]).astype(np.int64)[1:]
            return _rows(self.numbers(size, self.header("CONNECTIVITY")[1]).astype(np.int64), ends)
        values = self.numbers(size, "int").astype(np.int64)
        rows = []
        at = 0
        for _ in range(min(count, size)):
            rows.append(values[at + 1 : at + 1 + values[at]])
            at += 1 + len(rows[-1])
        return rows


def _from_legacy(path: Path) -> tuple[Array, list[Array], list[Array]]:
    file = _Legacy(path)
    _, count, kind = file.header("POINTS")
    points = file.numbers(3 * int(count), kind).astype(float).reshape(-1, 3)
    cells: dict[str, list[Array]] = {"vertices": [], "lines": [], "polygons": [], "triangle_strips": []}
    for _ in range(len(cells)):
        words = file.header("|".join([*cells, "POINT_DATA", "CELL_DATA"]))
        if not words or words[0] not in cells:
            break
        cells[words[0]] = file.cells(int(words[1]), int(words[2]))
    return points, cells["polygons"], cells["triangle_strips"]
