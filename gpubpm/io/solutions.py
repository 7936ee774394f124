"""Write a finite element solution."""

from pathlib import Path
from typing import Any

from ..errors import InputError
from ..fem import Solution
from ..geometry.domain import checked_name
from .files import Outputs
from .meshes import HDF5, PICTURES, add_mesh, check_writable
from .meshes.export import Choices


def check_holds_solution(path: Any) -> tuple[Path, str]:
    path, kind = check_writable(path)
    if kind not in (".msh", ".msh22", ".vtu", ".xdmf", ".xmf", *HDF5, *PICTURES):
        raise InputError(f"cannot write {path}: this format holds no solution; use .vtu, .xdmf, .msh or .h5")
    return path, kind


def add_solution(outputs: Outputs, solution: Solution, path: Any, name: str) -> None:
    path, kind = check_holds_solution(path)
    mesh = solution.mesh
    if kind in PICTURES:
        from ..plot import save

        save(solution.plot(), path, outputs)
    elif kind in HDF5:
        from .stored_mesh import store_solution

        store_solution(mesh, checked_name(name), solution.values, path, solution.degree, outputs)
    else:
        add_mesh(outputs, mesh, path, Choices(solution.degree), {checked_name(name): solution.values})
