"""XDMF, with its arrays in NAME.h5. Bit k of the cell attribute "tag:NAME" marks the side from node k to the next,
or a tetrahedron's face opposite node k.

DOLFINx wants the tagged edges as a grid of their own, and meshio reads no file of two grids: so NAME_facets.xdmf.
"""

import io
import re
from collections.abc import Callable
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import h5py
import numpy as np

from ...arrays import AXES, Array
from ...errors import warn
from ...files import Outputs
from ...geometry.legend import KINDS
from ...mesh.mesh import cell_quality_of
from .export import Export, fitting_names
from .vtu import XML_FORBIDDEN, face_masks

_SHAPES = {2: ("PolyLine", "Edge_3"), 3: ("Triangle", "Triangle_6"), 4: ("Tetrahedron", "Tetrahedron_10")}
OWNER = "gpubpm_xdmf"  # an attribute of the HDF5 file: the name of the XDMF file that it serves


class _Store:
    def __init__(self, file: h5py.File, name: str) -> None:
        self.file, self.name = file, name

    def item(self, array: Array) -> str:
        key, kind = f"data{len(self.file)}", {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind]
        self.file.create_dataset(
            key, data=array, compression="gzip" if array.itemsize == 1 else None, track_times=False
        )
        shape = " ".join(map(str, array.shape))
        return (
            f'<DataItem DataType="{kind}" Precision="{array.itemsize}" Dimensions="{shape}" '
            f'Format="HDF">{escape(self.name)}:/{key}</DataItem>'
        )

    def grid(self, name: str, points: Array, shape: str, cells: Array, parts: list[str]) -> str:
        geometry = f'<Geometry GeometryType="{AXES[: points.shape[1]].upper()}">{self.item(points)}</Geometry>'
        counts = f'NumberOfElements="{len(cells)}" NodesPerElement="{cells.shape[1]}"'
        topology = f'<Topology TopologyType="{shape}" {counts}>{self.item(cells.astype(np.int64))}</Topology>'
        return "\n".join([f'<Grid Name="{name}" GridType="Uniform">', geometry, topology, *parts, "</Grid>"])

    def attribute(self, name: str, values: Array, centre: str = "Cell") -> str:
        head = f'<Attribute Name={quoteattr(name)} AttributeType="Scalar" Center="{centre}">'
        return f"{head}{self.item(values)}</Attribute>"


def write(export: Export, path: Path, outputs: Outputs) -> None:
    _write_pair(path, _heavy_path(path, outputs), outputs, lambda store: [_mesh_grid(export, store)])
    facets = path.with_stem(f"{path.stem}_facets")
    heavy = facets.with_suffix(".h5")
    if not (export.tags or export.mesh.point_tags or facets.exists()) or not _can_be_named(heavy):
        return
    is_ours = _serves(heavy, facets) or not (facets.exists() or heavy.exists())
    if is_ours and not outputs.is_taken(facets) and not outputs.is_taken(heavy):
        _write_pair(facets, heavy, outputs, lambda store: _marked_grids(export, store))
    else:
        warn(f"{facets.name} or {heavy.name} is another file, so DOLFINx's facet tags are left out; use another name")


def _write_pair(path: Path, heavy: Path, outputs: Outputs, grids: Callable[[_Store], list[str]]) -> None:
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs[OWNER] = ascii(path.name)
        body = "\n".join(grids(_Store(file, heavy.name)))
    with outputs.open(heavy) as target:
        target.write(image.getbuffer())
    with outputs.open(path) as target:
        target.write(f'<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain>\n{body}\n</Domain></Xdmf>\n'.encode())


def _can_be_named(heavy: Path) -> bool:
    """A colon would end the file's name in a reference."""
    return ":" not in heavy.name and heavy.name == heavy.name.strip()


def _heavy_path(path: Path, outputs: Outputs) -> Path:
    """DOLFINx opens NAME.h5, whatever the XML says."""
    wanted = path.with_suffix(".h5")
    spare = path.with_name(re.sub(r"[:\s]", "_", path.name) + ".h5")
    if not _can_be_named(wanted):
        reason = f"{wanted.name!r} cannot be named in XDMF"
    elif outputs.is_taken(wanted) or (wanted.exists() and not _serves(wanted, path)):
        reason = f"{wanted.name} is another file"
    else:
        return wanted
    warn(f"{reason}, so the arrays of {path.name} go to {spare.name}, where DOLFINx does not look; use another name")
    return spare


def _serves(heavy: Path, path: Path) -> bool:
    try:
        with heavy.open("rb") as raw, h5py.File(raw, "r") as file:
            owner, ours = file.attrs.get(OWNER), all(re.fullmatch(r"data\d+", key) for key in file)
    except OSError:
        return False
    return ours and owner == ascii(path.name)


def _mesh_grid(export: Export, store: _Store) -> str:
    mesh, edges, corners = export.mesh, export.mesh.topology, export.mesh.cells.shape[1]
    names = {kind: [f"{kind}:{name}" for name in export.names(kind, XML_FORBIDDEN)] for kind in KINDS}
    # DOLFINx takes the first attribute as the cell tags.
    on_cells = {"region": export.numbers("region").astype(np.int32)[export.region_of], "q": cell_quality_of(mesh)}
    if export.faces:
        on_cells = {"tag": export.face_numbers().astype(np.int32), **on_cells, **face_masks(export, len(mesh.cells))}
    for name, lines in zip(names["tag"], export.tags.values(), strict=False):
        sides = edges.faces_of(lines[:, :3]) if mesh.is_solid else edges.sides[edges.index(lines), 0]
        on_cells[name] = np.zeros(len(export.cells), np.uint8)
        np.bitwise_or.at(on_cells[name], sides // corners, (1 << sides % corners).astype(np.uint8))
    on_cells |= {name: (export.region_of == k).astype(np.uint8) for k, name in enumerate(names["region"])}
    on_nodes = dict(zip(fitting_names(export.values, XML_FORBIDDEN), export.values.values(), strict=True))
    for name, nodes in zip(names["point"], mesh.point_tags.values(), strict=True):
        on_nodes[name] = np.isin(np.arange(len(export.points)), nodes).astype(np.uint8)

    numbers = [  # as meshio keeps Gmsh's
        f'<map key={quoteattr(name)} dim="{dimension}">{number}</map>'
        for kind, dimension in zip(KINDS, (corners - 2, corners - 1, 0), strict=True)
        for name, number in zip(names[kind], export.numbers(kind), strict=True)
    ]
    parts = [store.attribute(name, values) for name, values in on_cells.items()]
    parts += [store.attribute(name, values, "Node") for name, values in on_nodes.items()]
    parts.append(f'<Information Name="numbers" Value="{len(numbers)}">{escape(_in_main(numbers))}</Information>')
    return store.grid("mesh", export.points, _SHAPES[corners][export.order - 1], export.cells, parts)


def _in_main(elements: list[str]) -> str:
    return f"<main>{''.join(elements)}</main>"


def _marked_grids(export: Export, store: _Store) -> list[str]:
    lines, tag = export.lines(export.sole_tags("DOLFINx reads one tag on an edge"))
    marks = export.marked_nodes(export.numbers("point", least=1))
    grids = {
        "facet_tags": (_SHAPES[2 + export.is_solid][export.order - 1], lines, export.numbers("tag")[tag]),
        "point_tags": ("PolyVertex", np.flatnonzero(marks)[:, None], marks[marks != 0]),
    }
    return [
        store.grid(name, export.points, shape, members, [store.attribute(name, numbers.astype(np.int32))])
        for name, (shape, members, numbers) in grids.items()
        if len(members)
    ]
