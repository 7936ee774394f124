"""The outer loop of bubble packing, which the plane, surfaces and solids share.

Their own steps are in plane/method.py, surface/method.py and solid/method.py.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol, TypeVar

from ..arrays import Array
from ..backends import Backend
from ..errors import MeshWarning, warn
from ..mesh import Mesh
from .options import Iteration, Options
from .timing import Clock


class State(Protocol):
    """All that a run needs to go on after an outer iteration."""

    options: Options
    history: list[Iteration]

    @property
    def backend(self) -> Backend: ...

    @property
    def population(self) -> int:
        """The number of bubbles, the implicit ones too."""

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """(n, d) and (n), in the user's lengths."""


AnyPlan = TypeVar("AnyPlan", contravariant=True)
AnyState = TypeVar("AnyState", bound=State)


class Packer(Protocol[AnyPlan, AnyState]):
    """The steps from a plan to a mesh. Each method.py is a module with these functions."""

    def seed(self, backend: Backend, plan: AnyPlan, options: Options, clock: Clock) -> AnyState:
        """Place the first bubbles."""

    def has_converged(self, state: AnyState) -> bool:
        """Whether a further iteration would gain nothing."""

    def iterate(self, state: AnyState) -> Iteration:
        """One outer iteration: insert and delete bubbles, and move them towards equilibrium."""

    def finish(self, state: AnyState, clock: Clock) -> Mesh:
        """Improve the worst cells, and assemble and check the mesh. The state is used up."""


def settle(
    packer: Packer[AnyPlan, AnyState],
    state: AnyState,
    clock: Clock,
    observe: Callable[[AnyState], None] = lambda state: None,
) -> bool:
    """The outer iterations. `observe` sees the state after each. Returns whether they converged."""
    cap = state.options.max_iterations
    earlier_seconds = state.history[-1].seconds if state.history else 0.0
    while not packer.has_converged(state):
        if len(state.history) >= cap:
            warn(f"packing stopped at its cap of {cap} outer iterations, before it had converged")
            return False
        with clock.stage("packing"):
            record = packer.iterate(state)
        state.history.append(record._replace(seconds=earlier_seconds + clock.elapsed))
        observe(state)
    return True


def pack(
    packer: Packer[AnyPlan, AnyState],
    state: AnyState,
    clock: Clock,
    observe: Callable[[AnyState], None] = lambda state: None,
) -> Mesh:
    """Go on from a state, which is used up, to the mesh."""
    converged = settle(packer, state, clock, observe)
    mesh = packer.finish(state, clock)
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": state.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh


class TrialMesh(NamedTuple):
    nodes: int
    mesh: Mesh | None  # none if it was only seeded
    warnings: Sequence[warnings.WarningMessage]  # held back, since the trial may be thrown away


def trial_mesh(
    packer: Packer[AnyPlan, AnyState], backend: Backend, plan: AnyPlan, options: Options, is_whole: bool = True
) -> TrialMesh:
    """Find out how many nodes a plan gives."""
    clock = Clock()
    with backend.active(), warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", MeshWarning)
        with clock.stage("seeding"):
            state = packer.seed(backend, plan, options, clock)
        if not is_whole:
            return TrialMesh(state.population, None, said)
        mesh = pack(packer, state, clock)
    return TrialMesh(len(mesh.points), mesh, said)


def repeat_warnings(said: Sequence[warnings.WarningMessage]) -> None:
    for each in said:
        warnings.warn(each.message, stacklevel=2)
