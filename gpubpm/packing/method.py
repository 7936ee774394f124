"""The method, top to bottom: seed; adjust and relax until epsilon stops falling; connect; finish."""

from collections.abc import Callable

from ..errors import warn
from ..mesh import Mesh
from .assemble import assemble
from .kind import kind_for
from .state import Options, Packing
from .timing import Clock
from .web import Web
from .workspace import Workspace


def seed(work: Workspace, options: Options, previous: Mesh | None = None) -> Packing:
    return kind_for(work.field).seed(work, options, previous)


def settle(state: Packing, clock: Clock, observe: Callable[[Packing], None] = lambda state: None) -> bool:
    """The outer iterations. Returns whether they converged."""
    kind, cap = kind_for(state.work.field), state.options.max_iterations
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
    state: Packing,
    clock: Clock,
    observe: Callable[[Packing], None] = lambda state: None,
    complete: Callable[[Mesh], Mesh] = lambda mesh: mesh,
) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration."""
    work, options, kind = state.work, state.options, kind_for(state.work.field)
    converged = settle(state, clock, observe)
    with clock.stage("triangulating"):
        joined = kind.connect(state)
        state.bubbles = state.best = work.new_bubbles(0)  # each stage frees the last one's memory
    if options.finish:
        with clock.stage("finishing"):
            web = Web(work, joined, options.salt(-1))
            del joined
            kind.finish(web)
            joined = web.living()
            del web
    with clock.stage("assembling"):
        mesh = complete(assemble(work, joined, state.sleepers))
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": work.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh
