"""Each format has a module with `write(export, path, outputs)`, `read_parts(path)`, or both."""

import importlib
from pathlib import Path

from ...files import Outputs
from .export import Export
from .parts import Parts

COASTAL = (".14", ".gr3", ".grd")
FOAM = ".foam"
PLANAR = (".node", ".ele", *COASTAL)
_BOTH_WAYS = {".mesh": "medit", ".su2": "su2", ".node": "triangle", ".ele": "triangle"}
_BOTH_WAYS |= dict.fromkeys(COASTAL, "coastal")
WRITERS = {".msh": "gmsh_writer", ".msh22": "gmsh_writer", ".vtu": "vtu", ".xdmf": "xdmf", ".xmf": "xdmf"}
WRITERS |= {".inp": "abaqus", ".stl": "stl", ".obj": "obj", FOAM: "foam", **_BOTH_WAYS}
READERS = dict.fromkeys((".xdmf", ".xmf", ".inp", ".vtk", ".off", ".obj", ".ply", ".stl", ".meshb"), "through_meshio")
READERS |= {".vtu": "through_meshio", ".msh": "gmsh_reader", **_BOTH_WAYS}


def read_parts(path: Path) -> Parts:
    parts: Parts = importlib.import_module(f".{READERS[path.suffix.lower()]}", __name__).read_parts(path)
    return parts


def write_export(export: Export, path: Path, outputs: Outputs) -> None:
    importlib.import_module(f".{WRITERS[export.kind]}", __name__).write(export, path, outputs)
