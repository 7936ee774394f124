"""VTK's .vtu. Tagged lines follow the triangles; field data named "tag:..." and "region:..." give the numbers."""

from pathlib import Path
from xml.sax.saxutils import quoteattr

import numpy as np

from ...arrays import Array, Joined
from ..files import Outputs
from .export import Export, fitting_names

XML_FORBIDDEN = r"[\x00-\x1f\x7f\ud800-\udfff\ufffe\uffff]"
LINE, TRIANGLE = {1: 3, 2: 21}, {1: 5, 2: 22}  # cell types, by order


def vtk_arrays(export: Export, q: Array) -> tuple[Joined, Joined, Joined, dict[str, Joined]]:
    """Connectivity, offsets from 0, types, and cell data. A line has region 0 and q = 1; a triangle has tag 0."""
    (lines, tag), (count, width), size = export.lines(), export.cells.shape, export.cells.size
    index = np.int32 if size + lines.size < 2**31 else np.int64
    label = np.int16 if max(len(export.tags), len(export.regions)) < 2**15 else np.int32
    connectivity = Joined([export.cells.ravel(), lines.ravel()], index)
    line_offsets = np.arange(size, size + lines.size + 1, lines.shape[1])
    offsets = Joined([np.arange(0, size, width, dtype=index), line_offsets], index)
    types = Joined([np.broadcast_to(TRIANGLE[export.order], count), np.full(len(lines), LINE[export.order])], np.uint8)
    data = {
        "region": Joined([np.add(export.region_of, 1, dtype=label, casting="unsafe"), np.zeros(len(lines))], label),
        "tag": Joined([np.broadcast_to(0, count), tag + 1], label),
        "q": Joined([q, np.ones(len(lines))], np.float32),
    }
    return connectivity, offsets, types, data


def legend(export: Export, forbidden: str) -> dict[str, Array]:
    names = dict(zip(("tag", "region"), export.names(forbidden), strict=True))
    return {f"{kind}:{name}": np.array([k], np.int32) for kind in names for k, name in enumerate(names[kind], 1)}


def write(export: Export, path: Path, outputs: Outputs) -> None:
    *topology, on_cells = vtk_arrays(export, export.mesh._cell_quality())
    connectivity, offsets, types = (array.rows() for array in topology)
    data = {name: array.rows() for name, array in on_cells.items()}
    xyz, appended = export.xyz, list[Array]()
    # The data go in reverse order: meshio renumbers offsets in place, and would mistake a new one for a later old one.
    total = sum(
        8 + array.nbytes for array in (xyz, connectivity, offsets[1:], types, *export.values.values(), *data.values())
    )

    def arrays(element: str, named: dict[str, Array], inline: bool = False) -> str:
        parts = []
        for name, array in named.items():
            kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind] + str(8 * array.itemsize)
            shape = (
                f' NumberOfComponents="{array.shape[1]}"'
                if array.ndim == 2
                else f' NumberOfTuples="{len(array)}"' * inline
            )
            if export.binary and not inline:
                body = f'format="appended" offset="{total - sum(8 + each.nbytes for each in (*appended, array))}">'
                appended.append(array)
            else:
                body = 'format="ascii">' + " ".join(map(repr, array.ravel().tolist()))
            parts.append(f'<DataArray type="{kind}" Name={quoteattr(name)}{shape} {body}</DataArray>\n')
        return f"<{element}>\n{''.join(parts)}</{element}>\n"

    fields = legend(export, XML_FORBIDDEN) | {
        f"periodic:{k}": pairs for k, pairs in enumerate(export.periodic.values(), 1)
    }
    head = (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        'byte_order="LittleEndian" header_type="UInt64">\n'
        "<UnstructuredGrid>\n"
        + arrays("FieldData", {name: array.ravel() for name, array in fields.items()}, inline=True)
        + f'<Piece NumberOfPoints="{len(export.points)}" NumberOfCells="{len(types)}">\n'
        + arrays("Points", {"Points": xyz})
        + arrays("Cells", {"connectivity": connectivity, "offsets": offsets[1:], "types": types})
        + arrays(
            "PointData", dict(zip(fitting_names(export.values, XML_FORBIDDEN), export.values.values(), strict=True))
        )
        + arrays("CellData", data)
        + "</Piece>\n</UnstructuredGrid>\n"
    )
    with outputs.open(path) as file:
        file.write(head.encode())
        if appended:
            file.write(b'<AppendedData encoding="raw">\n_')
            for array in reversed(appended):
                file.write(array.nbytes.to_bytes(8, "little"))
                file.write(np.ascontiguousarray(array).data)
            file.write(b"\n</AppendedData>\n")
        file.write(b"</VTKFile>\n")
