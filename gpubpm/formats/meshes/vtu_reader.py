"""Read VTK's .vtu. On Python 3.14, meshio fails on appended data, which ParaView writes by default."""

import lzma
import re
import zlib
from base64 import b64decode
from collections.abc import Callable
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import meshio
import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..text import decode
from ..xml import parse_xml

# VTK's cell type: meshio's name, and the nodes that are read
_CELLS = {1: ("vertex", 1), 3: ("line", 2), 21: ("line", 2), 68: ("line", 2)}
_CELLS |= dict.fromkeys((5, 22, 34, 69), ("triangle", 3))
_CELLS |= dict.fromkeys((10, 24, 71), ("tetra", 4))
_CELLS |= dict.fromkeys((9, 23, 28), ("quad", 4)) | dict.fromkeys((13, 26, 32), ("wedge", 6))
_CELLS |= dict.fromkeys((14, 27), ("pyramid", 5))
POLYGON = 7
_UNPACKERS: dict[str, Callable[[], Any]] = {
    "vtkZLibDataCompressor": zlib.decompressobj,
    "vtkLZMADataCompressor": lzma.LZMADecompressor,
}
MAX_UNPACKED = 16 << 30  # bytes of one array


class DataArrays:
    def __init__(self, root: Element, appended: memoryview, raw: bool) -> None:
        self.appended = appended
        self.raw = raw
        self.compressor = root.get("compressor")
        self.byte_order = ">" if root.get("byte_order") == "BigEndian" else "<"
        self.header = self._dtype(root.get("header_type", "UInt32"))
        if self.compressor and self.compressor not in _UNPACKERS:
            raise InputError(f"it is compressed by {self.compressor[:40]}; save it with ZLib, or with none")
        offsets = {int(array.get("offset", 0)) for array in root.iter("DataArray")}
        self.offsets = np.array(sorted({*offsets, len(appended)}))

    def _dtype(self, name: str) -> np.dtype[np.generic]:
        return np.dtype(name.lower()).newbyteorder(self.byte_order)  # type: ignore[arg-type]

    def within(self, parent: Element, name: str) -> dict[str, Array]:
        arrays = parent.findall(f"{name}/DataArray")
        return {array.get("Name", ""): self._values(array) for array in arrays if array.get("type") != "String"}

    def _values(self, array: Element) -> Array:
        dtype = self._dtype(array.attrib["type"])
        form = array.get("format", "ascii")
        text = array.text or ""
        if form == "ascii":
            values = np.array(text.split(), float).astype(dtype)
        elif form == "appended":
            start = int(array.attrib["offset"])
            data = self.appended[start : self.offsets[np.searchsorted(self.offsets, start, "right")]]
            values = np.frombuffer(self._unpacked(data if self.raw else _from_base64(bytes(data))), dtype)
        else:
            values = np.frombuffer(self._unpacked(_from_base64(text.encode())), dtype)
        return values.reshape(-1, int(array.get("NumberOfComponents") or 1))

    def _unpacked(self, data: bytes | memoryview) -> bytes | memoryview:
        count = int(np.frombuffer(data, self.header, 1)[0])
        word = self.header.itemsize
        if not self.compressor:
            if len(data) < word + count:
                raise InputError("an array is cut off")
            return data[word : word + count]
        _, block_size, _, *sizes = np.frombuffer(data, self.header, 3 + count).tolist()
        if count and not 0 < count * block_size <= MAX_UNPACKED:
            raise InputError(f"an array claims {count * block_size:,} bytes, and the limit is {MAX_UNPACKED:,}")
        ends = (3 + count) * word + np.cumsum(sizes, dtype=int)
        unpacker = _UNPACKERS[self.compressor]
        blocks = (data[end - size : end] for end, size in zip(ends, sizes, strict=True))
        return b"".join(unpacker().decompress(block, block_size) for block in blocks)


def _from_base64(text: bytes) -> bytes:
    """The header may be encoded apart from the data, so there can be padding in the middle."""
    return b"".join(b64decode(part + b"=" * (-len(part) % 4)) for part in b"".join(text.split()).split(b"=") if part)


def parsed(path: Path) -> tuple[Element, DataArrays]:
    """The root of any of VTK's XML files, and what reads its arrays."""
    data = path.read_bytes()
    marker = re.search(rb"<AppendedData([^>]*)>\s*_", data)
    root = parse_xml(decode(data[: marker.start()] + b"</VTKFile>" if marker else data))
    appended = memoryview(data)[marker.end() : data.rindex(b"</AppendedData")] if marker else memoryview(b"")
    return root, DataArrays(root, appended, raw=bool(marker and b"raw" in marker[1]))


def read(path: Path) -> meshio.Mesh:
    """A `meshio.Mesh`, with a block of cells for each piece and type."""
    root, arrays = parsed(path)
    points = list[Array]()
    blocks = list[tuple[str, Array]]()
    on_cells = dict[str, list[Array]]()
    for piece in root.findall("UnstructuredGrid/Piece"):
        cells = {name: array.ravel().astype(np.int64) for name, array in arrays.within(piece, "Cells").items()}
        types = cells["types"]
        starts = np.r_[0, cells["offsets"]]
        values = arrays.within(piece, "CellData")
        types[(types == POLYGON) & (np.diff(starts) == 3)] = 5
        for kind in np.unique(types).tolist():
            if kind not in _CELLS:
                raise InputError(f"it holds elements that are not triangles or tetrahedra: VTK's cell type {kind}")
            (name, width), rows = _CELLS[kind], np.flatnonzero(types == kind)
            blocks.append((name, cells["connectivity"][starts[rows, None] + np.arange(width)] + sum(map(len, points))))
            for key, array in values.items():
                on_cells.setdefault(key, []).append(array[rows])
        points += arrays.within(piece, "Points").values()
    fields = {name: array.ravel() for name, array in arrays.within(root, "UnstructuredGrid/FieldData").items()}
    return meshio.Mesh(np.concatenate(points), blocks, cell_data=on_cells, field_data=fields)
