"""Runs on surfaces and in solids."""

from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ..backends import GPU_PAYS_FROM, Backend
from ..errors import InputError
from ..geometry.space.body import Body
from ..mesh import Mesh
from ..packing import planning
from ..packing.balls import method as balls
from ..packing.balls import planning as ball_planning
from ..packing.balls.counting import plan_for_count
from ..packing.balls.field import HEAVIEST
from ..packing.state import Options
from ..packing.surface import method as surface
from ..packing.surface import planning as surface_planning
from ..packing.timing import Clock
from ..sizing.sources import SizeLike

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpointer
    from ..storage.covering import StoredCovering
    from ..storage.filling import StoredFilling

State = TypeVar("State", surface.Covering, balls.Filling)


def fill(
    body: Body,
    size: SizeLike | None,
    nodes: int | None,
    grade: float,
    options: Options,
    choose: planning.Choose,
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    plans = [plan_to_fill(body, size, nodes, grade, options, choose, clock)]
    backend = choose(plans[0].field.load())
    # Taken from its list, the plan is freed once the bubbles are sown.
    return _finished(backend, lambda _: balls.seed(backend, plans.pop(), options, clock), balls.fill, clock, saver)


def plan_to_fill(
    body: Body,
    size: SizeLike | None,
    nodes: int | None,
    grade: float,
    options: Options,
    choose: planning.Choose,
    clock: Clock,
) -> ball_planning.Plan:
    body.check_closed()
    # A count takes trial meshes. A size covers only the faces here, and its plan tells what room the filling needs.
    backend = choose(nodes or min(ball_planning.rough_count(body, size, grade), GPU_PAYS_FROM))
    with backend.active(), clock.stage("sizing"):
        ball_planning.check_fillable(backend, body)
        if nodes is None:
            return ball_planning.plan_for_size(backend, body, size, grade, options)
        return plan_for_count(backend, body, nodes, grade, options)


def cover(
    body: Body,
    size: SizeLike | None,
    nodes: int | None,
    grade: float,
    options: Options,
    choose: planning.Choose,
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    with clock.stage("sizing"):
        plan = surface_planning.plan_for(body, size, nodes, grade, options, choose)
    backend = choose(plan.guide.node_estimate())
    return _finished(backend, lambda _: surface.seed(backend, *plan, options), surface.cover, clock, saver)


def resume(
    stored: "StoredCovering | StoredFilling", choose: planning.Choose, clock: Clock, saver: "Checkpointer"
) -> Mesh:
    from ..storage.covering import StoredCovering

    if isinstance(stored, StoredCovering):
        return _finished(choose(stored.plan.guide.node_estimate()), stored.restore, surface.cover, clock, saver)
    backend = choose(HEAVIEST * len(stored.arrays["track"]) + len(stored.deep_sizes))
    return _finished(backend, stored.restore, balls.fill, clock, saver)


def _finished(
    backend: Backend,
    begin: Callable[[Backend], State],
    finish: Callable[[State, Clock, Callable[[State], None]], Mesh],
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    def observe(state: State) -> None:
        if saver is not None:
            with clock.stage("saving"):
                saver.observe_in_space(state)

    with backend.active():
        with clock.stage("seeding"):
            state = begin(backend)
        observe(state)
        mesh = finish(state, clock, observe)
        if saver is not None:
            with clock.stage("saving"):
                saver.finish(mesh, backend)
    return mesh


def check_options(size: SizeLike | None, nodes: float | None, **planar: object) -> None:
    if size is not None and nodes is not None:
        raise InputError("give only one of a size and a node count")
    needs = {"metric": "a metric", "triangles": "a metric", "layers": "wall layers", "start": "a mesh to start from"}
    for name, value in planar.items():
        if value is not None:
            raise InputError(
                f"solids and surfaces cannot be meshed with {needs[name]} yet; give a size or a node count"
            )
