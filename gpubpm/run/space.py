"""Runs on surfaces and in solids."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, TypeVar

from ..backends import GPU_PAYS_FROM, Backend
from ..errors import LOG, InputError, MeshingError, warn
from ..geometry.space.body import Body
from ..mesh import Mesh
from ..mesh.mesh import Report
from ..packing.healing import healed, rebuilt
from ..packing.plane import planning
from ..packing.solid import method as balls
from ..packing.solid import planning as ball_planning
from ..packing.solid.counting import Budgeted, plan_for_count, repeat
from ..packing.solid.estimate import estimate_of
from ..packing.solid.field import HEAVIEST
from ..packing.state import Options
from ..packing.surface import method as surface
from ..packing.surface import planning as surface_planning
from ..packing.surface.assemble import faces_of
from ..packing.timing import Clock
from ..sizing.sources import SizeLike, holds_only_rules
from ..sizing.surface.refinement import IN_SOLIDS, Refinement, within_allowance

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpointer
    from ..storage.solid_state import StoredSolid
    from ..storage.surface_state import StoredSurface

State = TypeVar("State", surface.SurfaceState, balls.SolidState)


@dataclass(frozen=True)
class Request:
    """What a run in space is asked for, and what it works with."""

    size: SizeLike | None
    nodes: int | None
    rules: Refinement
    options: Options
    choose: planning.Choose
    clock: Clock
    saver: "Checkpointer | None" = None

    def planning_backend(self, body: Body) -> Backend:
        """A count takes trial meshes. A size covers only the faces at first, and its plan tells what room it needs."""
        return self.choose(self.nodes or min(ball_planning.rough_count(body, self.size, self.rules), GPU_PAYS_FROM))

    def typical_size(self, body: Body) -> float:
        default = ball_planning.size_for(body, self.nodes or ball_planning.DEFAULT_NODES)
        return surface_planning.typical_size(body, self.size, default, self.rules)


def fill(body: Body, request: Request) -> Mesh:
    """If the method fails, true faces get a second try with another seed. The last resort is a new surface."""
    backend = request.planning_backend(body)
    with backend.active(), request.clock.stage("sizing", announced=False):
        body = fillable(backend, body, request)
    try:
        return _filled(backend, body, request)
    except MeshingError as error:
        failure = error
    if body.exact is not None or len(body.regions) > 1:
        with suppress(MeshingError):
            return _filled(
                backend, body, replace(request, options=replace(request.options, seed=request.options.seed + 1))
            )
    if len(body.regions) == 1:
        with suppress(MeshingError):
            with backend.active(), request.clock.stage("sizing", announced=False):
                body = rebuilt(backend, body, request.typical_size(body))
            return _filled(backend, body, request)
    raise failure


def fillable(backend: Backend, body: Body, request: Request) -> Body:
    body = healed(backend, body, request.typical_size(body), must_close=True)
    if not body.volume > 0:
        raise InputError("the solid has no volume")
    return body


def _filled(backend: Backend, body: Body, request: Request) -> Mesh:
    clock = request.clock
    options = request.options
    with backend.active(), clock.stage("sizing"):
        if request.nodes is None:
            budgeted = [plan_to_fill(backend, body, request.size, request.rules, options)]
        else:
            budgeted = [plan_for_count(backend, body, request.nodes, request.size, request.rules, options)]
    report: Report = {"given_up": budgeted[0].given_up} if budgeted[0].given_up else {}
    mesh = budgeted[0].trial
    if mesh is not None and request.saver is None:
        repeat(budgeted[0].trial_warnings)
        mesh.report["seconds"]["sizing"] += clock.elapsed - sum(mesh.report["seconds"].values())
        mesh.report |= report
        return mesh

    def finish(state: balls.SolidState, clock: Clock, observe: Callable[[balls.SolidState], None]) -> Mesh:
        mesh = balls.fill(state, clock, observe)
        mesh.report |= report
        return mesh

    backend = request.choose(budgeted[0].plan.field.load())
    # Taken from its list, the plan is freed once the bubbles are seeded.
    return _finished(
        backend, lambda _: balls.seed(backend, budgeted.pop().plan, options, clock), finish, clock, request.saver
    )


def plan_to_fill(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement, options: Options) -> Budgeted:
    sizing = ball_planning.sizing_for(backend, body, size, rules)
    estimate = estimate_of(backend, sizing)
    leaner, given_up = within_allowance(rules, estimate.nodes, sizing.target)
    if given_up:
        sizing = ball_planning.with_rules(backend, sizing, leaner)
        estimate = estimate_of(backend, sizing)
    LOG.info("estimate: %s", estimate)
    return Budgeted(ball_planning.plan_for(backend, sizing, options), given_up)


def cover(body: Body, request: Request) -> Mesh:
    """If a surface's triangles cannot be kept from crossing, those of its solid are taken, which never do."""
    size = request.size
    rules = request.rules
    options = request.options
    choose = request.choose
    clock = request.clock
    saver = request.saver
    try:
        with clock.stage("sizing"):
            plan = surface_planning.plan_for(body, size, request.nodes, rules, options, choose)
        backend = choose(plan.reference.node_estimate())
        return _finished(backend, lambda _: surface.seed(backend, *plan, options), surface.cover, clock, saver)
    except MeshingError as error:
        if request.nodes is not None:
            raise
        failure = error
    in_solid = replace(IN_SOLIDS, grade=rules.grade, min_size=rules.min_size)
    size = surface_planning.size_for(body, planning.DEFAULT_NODES) if size is None else size
    try:
        mesh = faces_of(fill(body, replace(request, size=size, rules=in_solid, saver=None)))
    except InputError:
        raise failure from None
    warn("two sheets of the surface nearly touch, so its triangles are those of a mesh of the solid")
    if saver is not None:
        saver.finish(mesh, choose(len(mesh.points)))
    return mesh


def resume(stored: "StoredSurface | StoredSolid", choose: planning.Choose, clock: Clock, saver: "Checkpointer") -> Mesh:
    from ..storage.surface_state import StoredSurface

    if isinstance(stored, StoredSurface):
        return _finished(choose(stored.plan.reference.node_estimate()), stored.restore, surface.cover, clock, saver)
    backend = choose(HEAVIEST * len(stored.arrays["classification"]) + len(stored.deep_sizes))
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
    if size is not None and nodes is not None and not holds_only_rules(size):
        raise InputError("give only one of a size and a node count")
    needs = {"metric": "a metric", "triangles": "a metric", "layers": "wall layers", "start": "a mesh to start from"}
    for name, value in planar.items():
        if value is not None:
            raise InputError(
                f"solids and surfaces cannot be meshed with {needs[name]} yet; give a size or a node count"
            )
