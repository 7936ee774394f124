"""Checkpoints of an adaptive loop: the mesh, the solution and the history, after each round."""

from collections.abc import Mapping

import numpy as np

from ..arrays import Array
from ..errors import InputError
from ..geometry import Domain, Solid
from ..mesh import Mesh
from .checkpoint import Checkpointer
from .hdf5 import open_tree
from .mesh import mesh_tree, read_stored_mesh


def _is_of(mesh: Mesh, domain: Domain | Solid) -> bool:
    if isinstance(domain, Domain):
        return mesh.origin.domain is not None and np.array_equal(mesh.origin.domain.chains.pieces, domain.chains.pieces)
    if mesh.origin.surface is None:
        return False
    ours = mesh.origin.surface.body
    theirs = domain.body
    if ours.cad and theirs.cad:  # a finer mesh has a finer tessellation
        return ours.cad.model.brep == theirs.cad.model.brep
    return np.array_equal(ours.surface.points, theirs.surface.points)


class RoundSaver(Checkpointer):
    def resume_advice(self) -> str:
        return "To go on, run the same command with --resume (resume=True in Python)."

    def write_round(
        self, mesh: Mesh, fields: Mapping[str, Array], degree: int, history: list[dict[str, float]]
    ) -> None:
        self.write(mesh_tree(mesh, fields, degree) | {"rounds": list(history)})

    def last_round(self, domain: Domain | Solid) -> tuple[Mesh, list[dict[str, float]]]:
        """The last round's mesh, and the history before it."""
        with open_tree(self.path) as reader:
            if "rounds" not in reader:
                raise InputError("it is not the checkpoint of an adaptive loop")
            mesh = read_stored_mesh(reader)
            history = reader.json("rounds")
            if not _is_of(mesh, domain):
                raise InputError("it was made for another domain")
            mesh.origin.domain = domain if isinstance(domain, Domain) else None
            return mesh, [{name: value + 0 for name, value in row.items()} for row in history[:-1]]
