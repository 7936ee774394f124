"""Read a file's second-order cells whole, to measure them. The readers of meshes drop midnodes."""

from pathlib import Path

import numpy as np

from ...arrays import Array, is_flat
from ...files import parsing
from ...mesh.cell_types import SIMPLICES
from ...mesh.jacobians import least_ratio
from . import gmsh_reader, vtu_reader


def least_jacobian_ratio(path: Path) -> float | None:
    """None if the file's cells are of another order, or its format is not .msh, .vtu, .inp or .xdmf."""
    read = {".msh": gmsh_reader.second_order_cells, ".vtu": _of_vtu, ".inp": _by_meshio, ".xdmf": _by_meshio}
    if path.suffix.lower() not in read:
        return None
    with parsing(path.suffix):
        found = read[path.suffix.lower()](path)
    if found is None:
        return None
    points, cells = found
    return least_ratio(points[:, :2] if is_flat(points) else points, cells)


def _of_vtu(path: Path) -> tuple[Array, Array] | None:
    root, arrays = vtu_reader.parsed(path)
    piece = root.findall("UnstructuredGrid/Piece")[0]
    cells = {name: array.ravel().astype(np.int64) for name, array in arrays.within(piece, "Cells").items()}
    points = next(iter(arrays.within(piece, "Points").values())).astype(float)
    for cell_type in (SIMPLICES[3], SIMPLICES[2]):
        ends = cells["offsets"][cells["types"] == cell_type.vtk[1]]
        if len(ends):
            return points, cells["connectivity"][ends[:, None] + np.arange(-cell_type.width(2), 0)]
    return None


def _by_meshio(path: Path) -> tuple[Array, Array] | None:
    import meshio

    mesh = meshio.read(path)
    for cell_type in (SIMPLICES[3], SIMPLICES[2]):
        if cell_type.meshio[1] in mesh.cells_dict:
            return mesh.points, mesh.cells_dict[cell_type.meshio[1]]
    return None
