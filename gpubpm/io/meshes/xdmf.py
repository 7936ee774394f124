"""XDMF, with its arrays in NAME.xdmf.h5.

Bit k of the cell attribute "tag:NAME" marks the side from node k to the next.
"""

import io
import re
from pathlib import Path
from xml.sax.saxutils import escape, quoteattr

import numpy as np

from ...arrays import Array
from ..files import Outputs
from .export import Export, fitting_names
from .vtu import XML_FORBIDDEN


def write(export: Export, path: Path, outputs: Outputs) -> None:
    import h5py

    heavy = path.with_name(re.sub(r"[:\s]", "_", path.name) + ".h5")  # a colon would end the file's name in a reference
    tags, regions = export.names(XML_FORBIDDEN)
    edges, on_cells = export.mesh._edges, {"region": export.region_of + 1, "q": export.mesh._cell_quality()}
    for name, lines in zip(tags, export.mesh.tags.values(), strict=True):
        sides = edges.sides[edges.index(lines), 0]
        on_cells[f"tag:{name}"] = np.zeros(len(export.cells), np.uint8)
        np.bitwise_or.at(on_cells[f"tag:{name}"], sides // 3, (1 << sides % 3).astype(np.uint8))
    on_cells |= {f"region:{name}": (export.region_of == k).astype(np.uint8) for k, name in enumerate(regions)}
    on_nodes = dict(zip(fitting_names(export.values, XML_FORBIDDEN), export.values.values(), strict=True))

    image = io.BytesIO()
    with h5py.File(image, "w") as store:

        def item(array: Array) -> str:
            name, kind = f"data{len(store)}", {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind]
            store.create_dataset(
                name, data=array, compression="gzip" if array.itemsize == 1 else None, track_times=False
            )
            shape = " ".join(map(str, array.shape))
            return (
                f'<DataItem DataType="{kind}" Precision="{array.itemsize}" Dimensions="{shape}" '
                f'Format="HDF">{escape(heavy.name)}:/{name}</DataItem>'
            )

        shape = "Triangle" if export.order == 1 else "Triangle_6"
        parts = [
            f'<Geometry GeometryType="XY">{item(export.points)}</Geometry>',
            f'<Topology TopologyType="{shape}" NumberOfElements="{len(export.cells)}">{item(export.cells)}</Topology>',
        ]
        for centre, named in (("Cell", on_cells), ("Node", on_nodes)):
            parts += [
                f'<Attribute Name={quoteattr(k)} AttributeType="Scalar" Center="{centre}">{item(v)}</Attribute>'
                for k, v in named.items()
            ]
    with outputs.open(heavy) as file:
        file.write(image.getbuffer())
    with outputs.open(path) as file:
        file.write(
            "\n".join(
                [
                    '<?xml version="1.0"?>\n<Xdmf Version="3.0"><Domain><Grid Name="mesh">',
                    *parts,
                    "</Grid></Domain></Xdmf>\n",
                ]
            ).encode()
        )
