"""XDMF, with its arrays in NAME.h5. Bit k of the cell attribute "tag:NAME" marks the side from node k to the next,
or a tetrahedron's face opposite node k.

DOLFINx wants the tagged edges as a grid of their own, and meshio reads no file of two grids: so NAME_facets.xdmf.
"""

import io
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import h5py
import numpy as np

from ...arrays import AXES, Array
from ...errors import warn
from ...files import Outputs
from ...geometry.legend import KINDS
from ...mesh.mesh import Mesh, cell_quality_of
from .export import Export, fitting_names
from .vtu import XML_FORBIDDEN, face_masks

OWNER = "gpubpm_xdmf"  # an attribute of the HDF5 file: the name of the XDMF file that it serves


class Store:
    """Puts arrays into the HDF5 file, and gives the XML that names them."""

    grows = False  # whether more of each array is to come

    def __init__(self, file: h5py.File, name: str) -> None:
        self.file = file
        self.name = name

    def stored(self, array: Array) -> h5py.Dataset:
        compression = "gzip" if array.itemsize == 1 else None
        return self.file.create_dataset(f"data{len(self.file)}", data=array, compression=compression, track_times=False)

    def item(self, dataset: h5py.Dataset) -> str:
        kind = {"f": "Float", "i": "Int", "u": "UInt"}[dataset.dtype.kind]
        shape = " ".join(map(str, dataset.shape))
        return (
            f'<DataItem DataType="{kind}" Precision="{dataset.dtype.itemsize}" Dimensions="{shape}" '
            f'Format="HDF">{escape(self.name)}:{dataset.name}</DataItem>'
        )

    def grid(self, name: str, points: Array, shape: str, cells: Array, parts: list[str]) -> str:
        axes = AXES[: points.shape[1]].upper()
        places = self.stored(points)
        nodes = self.stored(cells.astype(np.int64))
        geometry = f'<Geometry GeometryType="{axes}">{self.item(places)}</Geometry>'
        counts = f'NumberOfElements="{len(nodes)}" NodesPerElement="{cells.shape[1]}"'
        topology = f'<Topology TopologyType="{shape}" {counts}>{self.item(nodes)}</Topology>'
        return "\n".join([f'<Grid Name="{name}" GridType="Uniform">', geometry, topology, *parts, "</Grid>"])

    def attribute(self, name: str, values: Array, centre: str = "Cell") -> str:
        kind = {(): "Scalar", (3,): "Vector", (9,): "Tensor"}[values.shape[1:]]
        head = f'<Attribute Name={quoteattr(name)} AttributeType="{kind}" Center="{centre}">'
        return f"{head}{self.item(self.stored(values))}</Attribute>"


Grids = Callable[[Export, Store], list[str]]


def write(export: Export, path: Path, outputs: Outputs) -> None:
    for light, heavy, grids in file_pairs(export.mesh, path, outputs):
        image = io.BytesIO()
        with h5py.File(image, "w") as file:
            file.attrs[OWNER] = ascii(light.name)
            made = grids(export, Store(file, heavy.name))
        with outputs.open(heavy) as target:
            target.write(image.getbuffer())
        write_light(made, light, outputs)


def file_pairs(mesh: Mesh, path: Path, outputs: Outputs) -> Iterator[tuple[Path, Path, Grids]]:
    """Each XML file, its HDF5 file, and what makes their grids."""
    yield path, _heavy_path(path, outputs), lambda export, store: [_mesh_grid(export, store)]
    facets = path.with_stem(f"{path.stem}_facets")
    heavy = facets.with_suffix(".h5")
    has_facets = any(nodes.shape[1] < mesh.cells.shape[1] for nodes in mesh.tags.values())
    if not (has_facets or mesh.point_tags or facets.exists()) or not _can_be_named(heavy):
        return
    is_ours = _serves(heavy, facets) or not (facets.exists() or heavy.exists())
    if is_ours and not outputs.is_taken(facets) and not outputs.is_taken(heavy):
        yield facets, heavy, _marked_grids
    else:
        warn(f"{facets.name} or {heavy.name} is another file, so DOLFINx's facet tags are left out; use another name")


def write_light(grids: list[str], path: Path, outputs: Outputs) -> None:
    body = "\n".join(grids)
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
            owner = file.attrs.get(OWNER)
            ours = all(re.fullmatch(r"data\d+", key) for key in file)
    except OSError:
        return False
    return ours and owner == ascii(path.name)


def _mesh_grid(export: Export, store: Store) -> str:
    mesh = export.mesh
    edges = export.mesh.topology
    corners = mesh.cell_type.nodes
    names = {kind: [f"{kind}:{name}" for name in export.names(kind, XML_FORBIDDEN)] for kind in KINDS}
    # DOLFINx takes the first attribute as the cell tags.
    on_cells = {"region": export.numbers("region").astype(np.int32)[export.region_of], "q": cell_quality_of(mesh)}
    if export.faces:
        on_cells = {"tag": export.face_numbers().astype(np.int32), **on_cells, **face_masks(export, len(mesh.cells))}
    for name, lines in zip(names["tag"], export.tags.values(), strict=False):
        sides = edges.facets_of(lines[:, : export.facet_type.nodes])
        on_cells[name] = np.zeros(len(export.cells), np.uint8)
        np.bitwise_or.at(on_cells[name], sides // corners, (1 << sides % corners).astype(np.uint8))
    on_cells |= {name: (export.region_of == k).astype(np.uint8) for k, name in enumerate(names["region"])}
    on_nodes = dict(zip(fitting_names(export.values, XML_FORBIDDEN), export.values.values(), strict=True))
    for name, nodes in zip(names["point"], mesh.point_tags.values(), strict=True):
        on_nodes[name] = np.isin(np.arange(len(export.points)), nodes).astype(np.uint8)

    for name, lines in export.named_edges(XML_FORBIDDEN).items():
        on_nodes[f"edges:{name}"] = np.isin(np.arange(len(export.points)), lines).astype(np.uint8)
    numbers = [  # as meshio keeps Gmsh's
        f'<map key={quoteattr(name)} dim="{dimension}">{number}</map>'
        for kind, dimension in zip(KINDS, (corners - 2, corners - 1, 0), strict=True)
        for name, number in zip(names[kind], export.numbers(kind), strict=True)
    ]
    parts = [store.attribute(name, values) for name, values in on_cells.items()]
    parts += [store.attribute(name, values, "Node") for name, values in on_nodes.items()]
    parts.append(f'<Information Name="numbers" Value="{len(numbers)}">{escape(_in_main(numbers))}</Information>')
    return store.grid("mesh", export.points, mesh.cell_type.xdmf[export.order - 1], export.cells, parts)


def _in_main(elements: list[str]) -> str:
    return f"<main>{''.join(elements)}</main>"


def _marked_grids(export: Export, store: Store) -> list[str]:
    lines, tag = export.lines(export.sole_tags("DOLFINx reads one tag on an edge"))
    marks = export.marked_nodes(export.numbers("point", least=1))
    grids = {
        "facet_tags": (export.facet_type.xdmf[export.order - 1], lines, export.numbers("tag")[tag]),
        "point_tags": ("PolyVertex", np.flatnonzero(marks)[:, None], marks[marks != 0]),
    }
    expected = {"facet_tags": bool(export.tags), "point_tags": bool(export.mesh.point_tags)}
    return [
        store.grid(name, export.points, shape, members, [store.attribute(name, numbers.astype(np.int32))])
        for name, (shape, members, numbers) in grids.items()
        if len(members) or (store.grows and expected[name])
    ]
