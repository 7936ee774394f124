"""What the method asks of a kind of bubble. Each kind is a package with these functions."""

from typing import Protocol

from ...mesh import Mesh
from ...sizing.field import MetricField, SizeField
from ..options import Iteration, Options
from . import circles, ellipses
from .plane_mesh import PlaneMesh
from .state import Connected, PlaneState
from .workspace import Workspace


class Kind(Protocol):
    def seed(self, work: Workspace, options: Options, previous: Mesh | None) -> PlaneState:
        """The first bubbles. `previous` is an earlier mesh, whose nodes may serve."""

    def iterate(self, state: PlaneState) -> Iteration:
        """One outer iteration: insert and delete bubbles, and move them towards equilibrium."""

    def has_converged(self, state: PlaneState) -> bool:
        """Whether a further iteration would gain nothing."""

    def connect(self, state: PlaneState) -> Connected:
        """Join the bubbles into cells."""

    def finish(self, plane_mesh: PlaneMesh) -> None:
        """Improve the worst cells."""


_BY_FIELD: dict[type[SizeField], Kind] = {SizeField: circles, MetricField: ellipses}


def kind_for(field: SizeField) -> Kind:
    return _BY_FIELD[type(field)]
