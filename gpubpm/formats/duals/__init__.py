"""Formats for Voronoi cells. Each has a module with `write(voronoi, path, outputs)`."""

import importlib
from pathlib import Path

from ...files import Outputs
from ...mesh.mesh import sphere_of
from ...mesh.voronoi import Voronoi

NETCDF = ".nc"  # MPAS on a globe, and UGRID in the plane
UGRID = ".ugrid"
ONLY_DUAL = {".disv": "modflow", NETCDF: "mpas", ".mpas": "mpas", UGRID: "ugrid", ".gpkg": "geopackage"}
DUAL_WRITERS = {**ONLY_DUAL, ".vtu": "vtu"}


def write_dual(voronoi: Voronoi, path: Path, kind: str, outputs: Outputs) -> None:
    kind = UGRID if kind == NETCDF and sphere_of(voronoi.mesh) is None else kind
    importlib.import_module(f".{DUAL_WRITERS[kind]}", __name__).write(voronoi, path, outputs)
