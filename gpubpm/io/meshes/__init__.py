"""Read and write meshes. Each format has a module with `write(export, path, outputs)`, `read_parts(path)`, or both."""

import importlib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ...arrays import Array
from ...errors import InputError, one_of
from ...mesh import Mesh
from ..files import Outputs, check_target, reading
from .export import Choices, Export

HDF5 = (".h5", ".hdf5", ".vtkhdf", ".hdf")
PICTURES = (".png", ".svg", ".pdf")
COASTAL = (".14", ".gr3", ".grd")
_BOTH_WAYS = {".mesh": "medit", ".su2": "su2", ".node": "triangle", ".ele": "triangle"}
_BOTH_WAYS |= dict.fromkeys(COASTAL, "coastal")
_WRITERS = {".msh": "gmsh_writer", ".msh22": "gmsh_writer", ".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf"}
_WRITERS |= {".inp": "abaqus", **_BOTH_WAYS}
_READERS = dict.fromkeys((".xdmf", ".xmf", ".inp", ".vtk", ".off", ".obj", ".ply", ".stl", ".meshb"), "through_meshio")
_READERS |= {".vtu": "through_meshio", ".msh": "gmsh_reader", **_BOTH_WAYS}
_TAKEN_BY = {"element": (".inp",), "equations": (".inp",), "depth": COASTAL, "open": COASTAL}
READABLE = (*_READERS, *HDF5)


def read_mesh(path: Any) -> Mesh:
    """Read a flat triangle mesh with its tags and regions. Midnodes are dropped."""
    with reading(path) as path:
        if path.suffix.lower() in _READERS:
            module = importlib.import_module(f".{_READERS[path.suffix.lower()]}", __name__)
            return module.read_parts(path).mesh()
        if path.suffix.lower() not in HDF5:
            raise InputError(f"unknown extension {path.suffix!r}; meshes are read from {' '.join(READABLE)}")
        from ..stored_mesh import load_mesh

        return load_mesh(path)


def check_writable(path: Any, order: int = 1, format: str | None = None) -> tuple[Path, str]:
    """Raise now what writing would. Returns the path, and the format as an extension."""
    path = check_target(path)
    kind = (path.suffix if format is None else f".{format}").lower()
    one_of(order, "the order", (1, 2))
    if kind not in (*_WRITERS, *HDF5, *PICTURES):
        known = " ".join([*_WRITERS, *HDF5, *PICTURES])
        raise InputError(f"cannot write {path}: unknown extension or format {kind!r}; the formats are {known}")
    if order == 2 and kind in (".su2", *COASTAL):
        raise InputError(f"cannot write {path}: this format has no second-order triangles")
    if kind in HDF5:
        from ..hdf5 import check_ours

        check_ours(path)
    return path, kind


def check_choices(paths: Iterable[Any], choices: Choices) -> None:
    """A choice that none of the files takes up is an error, never ignored."""
    kinds = {check_writable(path, choices.order, choices.format)[1] for path in paths}
    for name, takers in _TAKEN_BY.items():
        if getattr(choices, name) is not None and not kinds & set(takers):
            raise InputError(f"the option {name} applies only to {' '.join(takers)} files")
    if ".inp" in kinds:
        from .abaqus import checked_element

        checked_element(choices)


def write_mesh(mesh: Mesh, path: Any, **options: Any) -> None:
    choices = Choices(**options)
    check_choices([path], choices)
    with Outputs() as outputs:
        add_mesh(outputs, mesh, path, choices)


def add_mesh(
    outputs: Outputs, mesh: Mesh, path: Any, choices: Choices, values: Mapping[str, Array] | None = None
) -> None:
    """`values` holds arrays at the nodes, with the midnodes' after them if there are any."""
    path, kind = check_writable(path, choices.order, choices.format)
    if kind in PICTURES:
        from ...plot import plot_mesh, save

        save(plot_mesh(mesh), path, outputs, kind)
    elif kind in HDF5:
        from ..hdf5 import write_tree
        from ..stored_mesh import mesh_tree

        write_tree(mesh_tree(mesh, values or {}, choices.order), path, outputs)
    else:
        importlib.import_module(f".{_WRITERS[kind]}", __name__).write(
            Export(mesh, choices, kind, values), path, outputs
        )
