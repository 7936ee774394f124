"""The driver of every whole mesh: plan, seed, pack, finish; with a checkpoint after each outer iteration."""

from ..errors import MeshingError
from ..mesh import Mesh
from ..mesh.mesh import Report
from ..packing.method import AnyState, pack, repeat_warnings
from .method import Method, Plan, Planned, Resources
from .request import Request


def mesh_whole(method: Method[Plan, AnyState], request: Request, resources: Resources) -> Mesh:
    with resources.clock.stage("sizing", announced=False):
        request = method.prepare(request, resources)
    try:
        return attempt(method, request, resources)
    except MeshingError as error:
        failure = error  # leaving the block frees the attempt's memory
    mesh = method.recover(request, resources)
    if mesh is None:
        raise failure
    return mesh


def attempt(method: Method[Plan, AnyState], request: Request, resources: Resources) -> Mesh:
    clock = resources.clock
    with clock.stage("sizing"):
        planned = method.plan(request, resources)
    if planned.trial is not None and planned.trial.mesh is not None and resources.checkpointer is None:
        return _from_trial(planned, resources)

    backend = resources.choose(planned.load)
    report = planned.report
    with backend.active():
        with clock.stage("seeding"):
            state = method.seed(backend, planned.plan, request.options, clock)
        del planned  # a large mesh needs its memory
        return go_on(method, state, resources, report)


def _from_trial(planned: Planned[Plan], resources: Resources) -> Mesh:
    assert planned.trial is not None and planned.trial.mesh is not None
    mesh = planned.trial.mesh
    repeat_warnings(planned.trial.warnings)
    seconds = mesh.report["seconds"]
    seconds["sizing"] = resources.clock.elapsed - sum(seconds.values())
    mesh.report |= planned.report
    return mesh


def go_on(method: Method[Plan, AnyState], state: AnyState, resources: Resources, report: Report) -> Mesh:
    """From a state that was just seeded or restored, on its active backend."""
    clock = resources.clock
    checkpointer = resources.checkpointer

    def save(state: AnyState) -> None:
        if checkpointer is not None:
            with clock.stage("saving"):
                checkpointer.observe(state, lambda: method.save_plan(state), method.save(state))

    save(state)
    mesh = pack(method, state, clock, save)
    mesh.report |= report
    if checkpointer is not None:
        with clock.stage("saving"):
            checkpointer.finish(mesh, state.backend)
    return mesh
