"""Medit's .sol and .solb files of sizes or metrics."""

from ..errors import InputError
from ..files import reading
from ..hints import PathLike
from ..mesh import Mesh
from ..sizing import Metric, OnMesh, Size
from .meshes import medit

SOLUTIONS = (".sol", ".solb")


def read_sol(path: PathLike, mesh: Mesh) -> Size | Metric:
    with reading(path) as path:
        values = medit.read_solution(path)
        if len(values) != len(mesh.points):
            raise InputError(f"it has {len(values)} values, but the mesh has {len(mesh.points)} nodes")
        if values.shape[1] == 6 and mesh.dimension == 2:
            values = values[:, [0, 1, 3]]
        return OnMesh(mesh, values[:, 0]) if values.shape[1] == 1 else Metric.on_mesh(mesh, values)
