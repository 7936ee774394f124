"""The kernels in plain NumPy: the readable statement of the method, and the oracle for the other backends.

Each function here is the twin of the kernel of its name. It takes the items `i`, and the arguments as
attributes of `a`.
"""

from types import SimpleNamespace

import numpy as np

from ..base import Argument, Backend
from ..source import signatures
from . import (
    algebra,
    balance,
    corners,
    dynamics,
    edits,
    formulas,
    geometry,
    lattice,
    numbering,
    plane_mesh,
    remeshing,
    rows,
    seeding,
    stars,
    window,
)
from .solid import cloud, corner_table, crystal, plans, probes, resizing, stacks
from .solid import dynamics as solid_dynamics
from .solid import edits as solid_edits
from .solid import moves as solid_moves
from .solid import stars as solid_stars
from .surface import bvh, moves, surface_mesh
from .surface import edits as surface_edits

_MODULES = (
    *(
        rows,
        geometry,
        lattice,
        seeding,
        dynamics,
        stars,
        numbering,
        corners,
        plane_mesh,
        balance,
        edits,
        remeshing,
        algebra,
    ),
    *(window, formulas),
    *(bvh, surface_mesh, moves, surface_edits),
    *(probes, cloud, crystal, solid_dynamics, solid_stars, corner_table, solid_moves, plans, solid_edits, stacks),
    resizing,
)


class NumpyBackend(Backend):
    name = "numpy"

    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None:
        twin = next(getattr(module, kernel) for module in _MODULES if hasattr(module, kernel))
        named = SimpleNamespace(
            **{
                parameter.name: value
                for parameter, value in zip(signatures()[kernel].parameters, arguments, strict=True)
            }
        )
        with np.errstate(all="ignore"):  # padding is computed, and then masked
            twin(np.arange(begin, end), named)
