"""Runs on surfaces and in solids."""

import warnings
from collections.abc import Callable
from typing import TYPE_CHECKING, TypeVar

from ..backends import GPU_PAYS_FROM, Backend
from ..errors import LOG, InputError, MeshingError
from ..geometry.space.body import Body
from ..mesh import Mesh
from ..packing import planning
from ..packing.balls import method as balls
from ..packing.balls import planning as ball_planning
from ..packing.balls.counting import Budgeted, plan_for_count
from ..packing.balls.estimate import estimate_of
from ..packing.balls.field import HEAVIEST
from ..packing.healing import healed, rebuilt
from ..packing.state import Options
from ..packing.surface import method as surface
from ..packing.surface import planning as surface_planning
from ..packing.timing import Clock
from ..sizing.sources import SizeLike, holds_only_rules
from ..sizing.surface.refinement import Refinement, within_allowance

if TYPE_CHECKING:
    from ..storage.checkpoint import Checkpointer
    from ..storage.covering import StoredCovering
    from ..storage.filling import StoredFilling

State = TypeVar("State", surface.Covering, balls.Filling)


def fill(
    body: Body,
    size: SizeLike | None,
    nodes: int | None,
    rules: Refinement,
    options: Options,
    choose: planning.Choose,
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    # A count takes trial meshes. A size covers only the faces here, and its plan tells what room the filling needs.
    backend = choose(nodes or min(ball_planning.rough_count(body, size, rules), GPU_PAYS_FROM))

    def attempt(body: Body) -> Mesh:
        with backend.active(), clock.stage("sizing"):
            if nodes is None:
                budgeted = [plan_to_fill(backend, body, size, rules, options)]
            else:
                budgeted = [plan_for_count(backend, body, nodes, size, rules, options)]
        _, given_up, mesh, said = budgeted[0]
        if mesh is not None and saver is None:
            for each in said:
                warnings.warn(each.message, stacklevel=2)
            mesh.report["seconds"]["sizing"] += clock.elapsed - sum(mesh.report["seconds"].values())
        else:
            chosen = choose(budgeted[0].plan.field.load())
            # Taken from its list, the plan is freed once the bubbles are sown.
            mesh = _finished(
                chosen, lambda _: balls.seed(chosen, budgeted.pop().plan, options, clock), balls.fill, clock, saver
            )
        if given_up:
            mesh.report["given_up"] = given_up
        return mesh

    with backend.active(), clock.stage("sizing", announced=False):
        body = fillable(backend, body, size, nodes, rules)
    try:
        return attempt(body)
    except MeshingError:
        if len(body.regions) > 1 or body.exact is not None:
            raise
    with backend.active(), clock.stage("sizing", announced=False):
        body = rebuilt(backend, body, _typical_size(body, size, nodes, rules))
    return attempt(body)


def _typical_size(body: Body, size: SizeLike | None, nodes: int | None, rules: Refinement) -> float:
    default = ball_planning.size_for(body, nodes or ball_planning.DEFAULT_NODES)
    return surface_planning.typical_size(body, size, default, rules)


def fillable(backend: Backend, body: Body, size: SizeLike | None, nodes: int | None, rules: Refinement) -> Body:
    body = healed(backend, body, _typical_size(body, size, nodes, rules), must_close=True)
    if not body.volume > 0:
        raise InputError("the solid has no volume")
    return body


def plan_to_fill(backend: Backend, body: Body, size: SizeLike | None, rules: Refinement, options: Options) -> Budgeted:
    sizing = ball_planning.sizing_for(backend, body, size, rules)
    estimate = estimate_of(backend, sizing)
    leaner, given_up = within_allowance(rules, estimate.nodes, sizing.wanted)
    if given_up:
        sizing = ball_planning.with_rules(sizing, leaner)
        estimate = estimate_of(backend, sizing)
    LOG.info("estimate: %s", estimate)
    return Budgeted(ball_planning.plan_for(backend, sizing, options), given_up, None, [])


def cover(
    body: Body,
    size: SizeLike | None,
    nodes: int | None,
    rules: Refinement,
    options: Options,
    choose: planning.Choose,
    clock: Clock,
    saver: "Checkpointer | None",
) -> Mesh:
    with clock.stage("sizing"):
        plan = surface_planning.plan_for(body, size, nodes, rules, options, choose)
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
    if size is not None and nodes is not None and not holds_only_rules(size):
        raise InputError("give only one of a size and a node count")
    needs = {"metric": "a metric", "triangles": "a metric", "layers": "wall layers", "start": "a mesh to start from"}
    for name, value in planar.items():
        if value is not None:
            raise InputError(
                f"solids and surfaces cannot be meshed with {needs[name]} yet; give a size or a node count"
            )
