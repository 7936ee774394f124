"""VTK's .vtu. Tagged lines follow the triangles; field data give the numbers under names such as "tag:wall"."""

from base64 import b64encode
from pathlib import Path
from typing import BinaryIO
from xml.sax.saxutils import quoteattr

import numpy as np

from ...arrays import Array, Joined
from ...files import Outputs
from ...geometry.legend import Kind
from ...mesh.mesh import cell_quality_of
from .export import Export, fitting_names

XML_FORBIDDEN = r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]"
BLOCK = 3 << 20  # bytes encoded at a time; a multiple of three needs no padding


def vtk_arrays(export: Export, q: Array) -> tuple[Joined, Joined, Joined, dict[str, Joined]]:
    """Connectivity, offsets from 0, types, and cell data. A line has region 0 and q = 1; a triangle may have tag 0."""
    facets = export.tagged_facets()
    groups = [(kind, nodes) for kind, nodes, _ in (*export.blocks, *facets)]
    ends = np.cumsum([0, *(nodes.size for _, nodes in groups)])
    index = np.int32 if ends[-1] < 2**31 else np.int64
    tags = export.numbers("tag")
    regions = export.numbers("region")
    label = np.int16 if np.abs(np.r_[tags, regions]).max() < 2**15 else np.int32
    connectivity = Joined([nodes.ravel() for _, nodes in groups], index)
    starts = [np.arange(ends[k], ends[k + 1], nodes.shape[1], dtype=index) for k, (_, nodes) in enumerate(groups)]
    types = [np.broadcast_to(kind.vtk[export.order - 1], len(nodes)) for kind, nodes in groups]
    lines = sum(len(each.rows) for each in facets)
    on_cells = export.face_numbers() if export.faces else np.broadcast_to(0, len(q))
    data = {
        "region": Joined([regions.astype(label)[export.region_of], np.zeros(lines)], label),
        "tag": Joined([on_cells, *(tags[each.rows] for each in facets)], label),
        "q": Joined([q, np.ones(lines)], np.float32),
    }
    return connectivity, Joined([*starts, ends[-1:]], index), Joined(types, np.uint8), data


def face_masks(export: Export, count: int) -> dict[str, Array]:
    """For each tag that loses triangles to another, which of `count` cells it has."""
    losers = export.losing_faces()
    names = dict(zip(export.names_of("tag"), export.names("tag", XML_FORBIDDEN), strict=True)) if losers else {}
    return {f"faces:{names[name]}": np.isin(np.arange(count), rows).astype(np.uint8) for name, rows in losers.items()}


def legend(export: Export, forbidden: str) -> dict[str, Array]:
    """The number of each tag and region, the nodes of each named point, and those of a solid's tagged edges."""
    kinds: tuple[Kind, ...] = ("tag", "region")
    fields = {
        f"{kind}:{name}": np.array([number], np.int32)
        for kind in kinds
        for name, number in zip(export.names(kind, forbidden), export.numbers(kind), strict=True)
    }
    points = zip(export.names("point", forbidden), export.numbers("point", least=1), strict=True)
    for (name, number), nodes in zip(points, export.mesh.point_tags.values(), strict=True):
        fields |= {f"point:{name}": np.array([number], np.int32), f"nodes:{name}": nodes}
    return fields | {f"edges:{name}": lines[:, :2].ravel() for name, lines in export.named_edges(forbidden).items()}


def write(export: Export, path: Path, outputs: Outputs) -> None:
    *topology, on_cells = vtk_arrays(export, cell_quality_of(export.mesh))
    connectivity, offsets, types = (array.rows() for array in topology)
    periods = {f"periodic:{k}": pairs.ravel() for k, pairs in enumerate(export.periodic.values(), 1)}
    on_points = dict(zip(fitting_names(export.values, XML_FORBIDDEN), export.values.values(), strict=True))
    piece = {
        "Points": {"Points": export.xyz},
        "Cells": {"connectivity": connectivity, "offsets": offsets[1:], "types": types},
        "PointData": on_points,
        "CellData": {name: array.rows() for name, array in on_cells.items()} | face_masks(export, len(types)),
    }
    with outputs.open(path) as file:
        write_piece(file, legend(export, XML_FORBIDDEN) | periods, piece, export.choices.binary)


def write_piece(file: BinaryIO, fields: dict[str, Array], piece: dict[str, dict[str, Array]], binary: bool) -> None:
    """A whole file. `piece` holds the arrays of each of its elements."""
    file.write(
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        b'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
    )
    _write_arrays(file, "FieldData", fields, binary=False)
    points = len(piece["Points"]["Points"])
    file.write(f'<Piece NumberOfPoints="{points}" NumberOfCells="{len(piece["Cells"]["types"])}">\n'.encode())
    for element, arrays in piece.items():
        _write_arrays(file, element, arrays, binary)
    file.write(b"</Piece>\n</UnstructuredGrid>\n</VTKFile>\n")


def _write_arrays(file: BinaryIO, element: str, arrays: dict[str, Array], binary: bool) -> None:
    """Inline: ParaView 5.11, and meshio on Python 3.14, fail on appended data."""
    file.write(f"<{element}{_active(arrays) if element == 'PointData' else ''}>\n".encode())
    for name, array in arrays.items():
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
        shape = f' NumberOfComponents="{array.shape[1]}"' if array.ndim == 2 else ""
        shape += f' NumberOfTuples="{len(array)}"' * (element == "FieldData")
        form = "binary" if binary else "ascii"
        file.write(f'<DataArray type="{kind}" Name={quoteattr(name)}{shape} format="{form}">'.encode())
        if binary:
            data = memoryview(array.nbytes.to_bytes(8, "little") + array.tobytes())
            file.writelines(b64encode(data[start : start + BLOCK]) for start in range(0, len(data), BLOCK))
        else:
            file.write(" ".join(map(repr, array.ravel().tolist())).encode())
        file.write(b"</DataArray>\n")
    file.write(f"</{element}>\n".encode())


def _active(arrays: dict[str, Array]) -> str:
    """The attributes that tell ParaView what to warp and colour by, if there is a vector."""
    first = {array.shape[1:]: name for name, array in reversed(arrays.items())}
    roles = {(): "Scalars", (3,): "Vectors", (9,): "Tensors"}
    return "".join(f" {roles[shape]}={quoteattr(name)}" for shape, name in first.items()) if (3,) in first else ""
