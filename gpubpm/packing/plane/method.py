"""The method, top to bottom: seed; adjust and relax until epsilon stops falling; connect; finish."""

from collections.abc import Callable

from ...errors import warn
from ...mesh import Mesh
from ..state import Options, PlaneState
from ..timing import Clock
from .assemble import assemble
from .kind import kind_for
from .plane_mesh import PlaneMesh
from .workspace import Workspace


def seed(work: Workspace, options: Options, previous: Mesh | None = None) -> PlaneState:
    return kind_for(work.field).seed(work, options, previous)


def settle(state: PlaneState, clock: Clock, observe: Callable[[PlaneState], None] = lambda state: None) -> bool:
    """The outer iterations. Returns whether they converged."""
    kind = kind_for(state.work.field)
    cap = state.options.max_iterations
    earlier = state.history[-1].seconds if state.history else 0.0
    while not (converged := kind.has_converged(state)) and len(state.history) < cap:
        with clock.stage("packing"):
            record = kind.iterate(state)
        state.history.append(record._replace(seconds=earlier + clock.elapsed))
        observe(state)
    if not converged:
        warn(f"packing stopped at its cap of {cap} outer iterations, before epsilon had stopped falling")
    return converged


def pack(
    state: PlaneState,
    clock: Clock,
    observe: Callable[[PlaneState], None] = lambda state: None,
    complete: Callable[[Mesh], Mesh] = lambda mesh: mesh,
) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration."""
    work = state.work
    options = state.options
    kind = kind_for(state.work.field)
    converged = settle(state, clock, observe)
    with clock.stage("triangulating"):
        joined = kind.connect(state)
        state.bubbles = state.best = work.new_bubbles(0)  # each stage frees the last one's memory
    if options.finish:
        with clock.stage("finishing"):
            plane_mesh = PlaneMesh(work, joined, options.salt(-1))
            del joined
            kind.finish(plane_mesh)
            joined = plane_mesh.living()
            del plane_mesh
    with clock.stage("assembling"):
        mesh = complete(assemble(work, joined, state.implicit_nodes))
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": work.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh
