"""Read solids and surfaces: CAD files through Open CASCADE, and files of triangles."""

import importlib
from pathlib import Path

from .facets import Facets

CAD = (".step", ".stp", ".iges", ".igs", ".brep", ".brp")
_READERS = {".stl": "stl", ".obj": "obj", ".ply": "ply", ".off": "off", ".3mf": "threemf"}
_READERS |= {".gltf": "gltf", ".glb": "gltf", ".vtp": "polydata"}
FACETS = tuple(_READERS)

__all__ = ["CAD", "FACETS", "Facets", "holds_facets", "read_facets"]


def holds_facets(path: Path) -> bool:
    if path.suffix.lower() != ".vtk":
        return path.suffix.lower() in FACETS
    from .polydata import is_polydata  # it loads meshio

    return is_polydata(path)


def read_facets(path: Path) -> Facets:
    module = _READERS.get(path.suffix.lower(), "polydata")
    facets: Facets = importlib.import_module(f".{module}", __name__).read(path)
    return facets
