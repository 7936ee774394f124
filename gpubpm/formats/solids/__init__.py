"""Read solids and surfaces: CAD files through Open CASCADE, and files of triangles."""

import importlib
from pathlib import Path

from .facets import Facets

CAD = (".step", ".stp", ".iges", ".igs", ".brep", ".brp")
FACETS = (".stl", ".obj", ".ply", ".off")

__all__ = ["CAD", "FACETS", "Facets", "read_facets"]


def read_facets(path: Path) -> Facets:
    facets: Facets = importlib.import_module(path.suffix.lower(), __name__).read(path)
    return facets
