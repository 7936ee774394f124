"""netCDF by the UGRID conventions 1.0. The Voronoi cells are its faces."""

from pathlib import Path

import numpy as np

from ...errors import InputError
from ...files import Outputs
from ...geometry.globe.spherical import degrees_of
from ...mesh.mesh import sphere_of
from ...mesh.voronoi import Voronoi
from ..meshes.export import fitting_names
from .netcdf import add_variable, dataset, padded

FORBIDDEN = r"[^A-Za-z0-9_]"
ON_FACES = {"mesh": "mesh", "location": "face", "coordinates": "mesh_face_x mesh_face_y"}
_IN_DEGREES = (
    {"standard_name": "longitude", "units": "degrees_east"},
    {"standard_name": "latitude", "units": "degrees_north"},
)
_IN_PLANE = ({"standard_name": "projection_x_coordinate"}, {"standard_name": "projection_y_coordinate"})


def write(voronoi: Voronoi, path: Path, outputs: Outputs) -> None:
    mesh = voronoi.mesh
    on_globe = sphere_of(mesh) is not None
    if mesh.is_surface and not on_globe:
        raise InputError(f"cannot write {path}: UGRID's cells lie in the plane or on a globe")
    with dataset(path, outputs, "NETCDF4") as opened:
        opened.Conventions = "CF-1.8 UGRID-1.0"
        if mesh.origin.domain is not None and mesh.origin.domain.extras.crs:
            opened.crs = mesh.origin.domain.extras.crs
        add_variable(
            opened, "mesh", "", np.array(0), cf_role="mesh_topology", topology_dimension=np.int32(2),
            node_coordinates="mesh_node_x mesh_node_y", face_coordinates=ON_FACES["coordinates"],
            face_node_connectivity="mesh_face_nodes", face_dimension="n_face",
        )  # fmt: skip
        for location, points in (("node", voronoi.vertices), ("face", voronoi.centres)):
            columns = (degrees_of(points) if on_globe else points).T
            for axis, values, attributes in zip("xy", columns, _IN_DEGREES if on_globe else _IN_PLANE, strict=True):
                add_variable(opened, f"mesh_{location}_{axis}", f"n_{location}", values, None, **attributes)
        rings = padded(voronoi.ring_vertices, voronoi.ring_starts, -1)
        add_variable(
            opened, "mesh_face_nodes", "n_face n_max_face_nodes", rings, -1,
            cf_role="face_node_connectivity", start_index=np.int32(0),
        )  # fmt: skip
        add_variable(opened, "area", "n_face", voronoi.areas, None, **ON_FACES)
        meanings = " ".join(fitting_names(mesh.labels.region_names, FORBIDDEN))
        numbers = np.arange(len(mesh.labels.region_names), dtype=np.int32)
        add_variable(
            opened, "region", "n_face", voronoi.region_of, None, flag_values=numbers, flag_meanings=meanings, **ON_FACES
        )
        tags = voronoi.tags
        for safe, (name, cells) in zip(fitting_names(tags, FORBIDDEN, 200), tags.items(), strict=True):
            flags = np.bincount(cells, minlength=len(voronoi.nodes))
            add_variable(
                opened, f"tag_{safe}", "n_face", flags, None, long_name=name.encode(errors="replace"), **ON_FACES
            )
