"""STL. As text, each tag of triangles is a solid of its own."""

from pathlib import Path

import numpy as np

from ...errors import listing, warn
from ...files import Outputs
from ...geometry.space.triangles import area_vectors, side_lengths, unit
from .export import Export, fitting_names, write_rows

HEADER = 84  # bytes, of which the last four count the triangles
RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
ROUNDING = 1e-3  # of the shortest edge: if float32 would move a node further, the file is text
_FACET = "facet normal %r %r %r\n outer loop\n" + "  vertex %r %r %r\n" * 3 + " endloop\nendfacet"


def write(export: Export, path: Path, outputs: Outputs) -> None:
    xyz = export.xyz
    cells = export.cells
    binary = export.choices.binary
    normals = unit(area_vectors(xyz, cells))
    with np.errstate(over="ignore"):
        if binary and np.abs(xyz.astype(np.float32) - xyz).max() > ROUNDING * side_lengths(xyz, cells).min():
            warn(f"binary STL would round these coordinates too much, so {path.name} is written as text")
            binary = False
    with outputs.open(path) as file:
        if binary:
            if export.faces or len(export.regions) > 1:
                lost = listing([*export.faces, *export.regions[: len(export.regions) * (len(export.regions) > 1)]], 5)
                warn(f"binary STL holds no names, so {lost} are left out; STL as text keeps them")
            records = np.zeros(len(cells), RECORD)
            records["normal"] = normals
            records["corners"] = xyz[cells]
            file.write(b"gpubpm".ljust(HEADER - 4) + len(cells).to_bytes(4, "little") + records.tobytes())
            return
        names = fitting_names([*export.names_of("tag"), *export.regions], r"[^\x20-\x7e]")
        numbers = np.split(np.arange(len(names)), [len(names) - len(export.regions)])
        labels = export.sole_labels(numbers[0], numbers[1], "STL has one name on a triangle")
        for label in np.unique(labels):
            file.write(f"solid {names[label]}\n".encode())
            write_rows(file, _FACET, normals[labels == label], xyz[cells[labels == label]].reshape(-1, 9))
            file.write(f"endsolid {names[label]}\n".encode())
