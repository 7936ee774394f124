"""A GeoPackage of polygons, in the coordinates that the input had."""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import shapely

from ...errors import InputError, optional_module
from ...files import Outputs
from ...geometry.globe.spherical import rings_on_map
from ...mesh.mesh import sphere_of
from ...mesh.voronoi import Voronoi
from ..shapes.projection import in_file_coordinates


def write(voronoi: Voronoi, path: Path, outputs: Outputs) -> None:
    pyogrio = optional_module("pyogrio", "gis")
    mesh = voronoi.mesh
    sphere = sphere_of(mesh)
    if mesh.is_surface and sphere is None:
        raise InputError(f"cannot write {path}: a GeoPackage holds cells in the plane or on a globe")
    count = len(voronoi.nodes)
    centres, crs = in_file_coordinates(mesh, voronoi.centres)
    places = in_file_coordinates(mesh, voronoi.vertices)[0][voronoi.ring_vertices]
    owner = np.repeat(np.arange(count), np.diff(voronoi.ring_starts))
    if sphere is not None:
        places, owner = rings_on_map(places, owner)
    polygons = shapely.polygons(shapely.linearrings(places, indices=owner))

    tags = np.full(count, "", object)
    for name, cells in voronoi.tags.items():
        tags[cells] = [f"{others},{name}" if others else name for others in tags[cells]]
    regions = np.array(mesh.labels.region_names, object)[voronoi.region_of]
    fields = {"cell": np.arange(1, count + 1), "x": centres[:, 0], "y": centres[:, 1], "area": voronoi.areas}
    fields |= {"region": regions, "tags": tags}
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        made = Path(folder, "cells.gpkg")
        pyogrio.raw.write(
            made,
            shapely.to_wkb(polygons),
            list(fields.values()),
            list(fields),
            layer="cells",
            geometry_type="Polygon",
            crs=crs,
        )
        with made.open("rb") as source, outputs.open(path) as file:
            shutil.copyfileobj(source, file)
