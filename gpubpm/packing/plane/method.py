"""The steps in the plane: seed; adjust and relax until epsilon stops falling; connect; finish.

A size is packed with circles, and a metric with ellipses. kind.py says what each of those does.
"""

from typing import NamedTuple

from ...backends import Backend
from ...mesh import Mesh
from ...sizing.field import SizeField
from ..options import Iteration, Options
from ..timing import Clock
from .assemble import assemble
from .completing import completed, make_acute
from .kind import kind_for
from .layers.stacks import Stacks
from .plane_mesh import PlaneMesh
from .state import PlaneState
from .workspace import Workspace


class PlanePlan(NamedTuple):
    field: SizeField
    stacks: Stacks | None = None  # wall layers, which are glued to the packed core
    previous: Mesh | None = None  # an earlier mesh, whose nodes may serve
    completes: bool = True  # a trial mesh goes without the steps of completing.py


def seed(backend: Backend, plan: PlanePlan, options: Options, clock: Clock) -> PlaneState:
    state = kind_for(plan.field).seed(Workspace(backend, plan.field), options, plan.previous)
    state.stacks = plan.stacks
    state.completes = plan.completes
    return state


def has_converged(state: PlaneState) -> bool:
    return kind_for(state.work.field).has_converged(state)


def iterate(state: PlaneState) -> Iteration:
    return kind_for(state.work.field).iterate(state)


def finish(state: PlaneState, clock: Clock) -> Mesh:
    """Each stage frees the last one's memory."""
    work = state.work
    kind = kind_for(work.field)
    with clock.stage("triangulating"):
        connected = kind.connect(state)
        state.bubbles = state.best = work.new_bubbles(0)
    if state.options.finish:
        with clock.stage("finishing"):
            plane_mesh = PlaneMesh(work, connected, state.options.salt(-1))
            del connected
            kind.finish(plane_mesh)
            connected = plane_mesh.living()
            del plane_mesh
    with clock.stage("assembling"):
        mesh = assemble(work, connected, state.implicit_nodes)
        if state.options.finish and state.stacks is None:
            make_acute(mesh)
        return completed(mesh, state.stacks) if state.completes else mesh
