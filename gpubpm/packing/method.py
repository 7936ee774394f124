"""The method, top to bottom: seed, relax, adjust the population, triangulate, finish."""

from collections.abc import Callable
from typing import NamedTuple

from ..errors import warn
from ..mesh import Mesh
from . import ellipses
from .assemble import assemble
from .bubbles import Workspace
from .connect import connect
from .dynamics import Swarm
from .finishing import finish
from .seeding import seed_at_random, seed_crystal
from .state import Iteration, Options, Packing
from .timing import Clock
from .web import Web

Observer = Callable[[Packing], None]


class Effort(NamedTuple):
    most_steps: int  # of motion in an outer iteration
    list_width: int  # neighbours that a bubble's list starts with
    patience: int  # iterations in which epsilon may fail to fall
    fall: float  # epsilon has fallen if it is below this share of its least


# A crystal starts near equilibrium and finishing takes over from the loops; without either, they must do it all.
QUICK, THOROUGH = Effort(20, 8, 1, 0.8), Effort(400, 12, 6, 0.99)


def seed(work: Workspace, options: Options, previous: Mesh | None = None) -> Packing:
    if work.field.tensor:
        return ellipses.seed(work, options)
    crystal = options.start == "crystal"
    bubbles, sleepers = seed_crystal(work, previous) if crystal else seed_at_random(work, options.seed)
    return Packing(work, options, bubbles, sleepers, bubbles)


def pack(state: Packing, clock: Clock, observe: Observer, complete: Callable[[Mesh], Mesh] = lambda mesh: mesh) -> Mesh:
    """Go on from a state to the mesh."""
    work, options = state.work, state.options
    earlier = state.history[-1].seconds if state.history else 0.0
    for _ in range(len(state.history), options.max_iterations):
        if has_converged(state):
            break
        with clock.stage("packing"):
            record = ellipses.iterate(state) if work.field.tensor else iterate(state)
        state.history.append(record._replace(seconds=earlier + clock.elapsed))
        observe(state)
    converged = has_converged(state)
    if not converged:
        warn(
            f"packing stopped at its cap of {options.max_iterations} outer "
            "iterations, before epsilon had stopped falling"
        )

    with clock.stage("triangulating"):
        if state.web is None:
            state.bubbles = state.best
            joined = connect(work, state.best, state.sleepers)
        else:
            joined = ellipses.connected(state)
        state.bubbles = state.best = work.new_bubbles(0)  # frees their memory
    if options.finish:
        with clock.stage("finishing"):
            web = Web(work, joined.bubbles, joined.cells, joined.walls, joined.first_awake, options.salt(-1))
            joined = joined._replace(bubbles=state.best, cells=None, walls=None)
            (ellipses.finish if work.field.tensor else finish)(web)
            bubbles, cells, walls = web.living()
            joined = joined._replace(bubbles=bubbles, cells=cells, walls=walls)
            del web
    with clock.stage("assembling"):
        mesh = complete(assemble(work, joined))
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": work.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh


def iterate(state: Packing) -> Iteration:
    """One outer iteration. The best state is kept, not the last."""
    work, effort = state.work, _effort(state.options)
    inserted = deleted = 0
    if state.history:
        salt = state.options.salt(len(state.history))
        state.bubbles, inserted, deleted = Swarm(work, state.bubbles, effort.list_width).adjusted(salt)
        state.bubbles = work.regrouped(state.bubbles)
    swarm = Swarm(work, state.bubbles, effort.list_width)
    steps = swarm.relax(effort.most_steps)
    survey = swarm.survey()
    if all(survey.epsilon < record.epsilon for record in state.history):
        state.best = work.joined(state.bubbles)
    return Iteration(survey.epsilon, state.population, inserted, deleted, steps, survey.energy, 0)


def has_converged(state: Packing) -> bool:
    """Whether epsilon has stopped falling."""
    if state.work.field.tensor:
        return ellipses.has_converged(state)
    effort, epsilons = _effort(state.options), [record.epsilon for record in state.history]
    earlier, lately = epsilons[: -effort.patience], epsilons[-effort.patience :]
    return bool(epsilons) and (epsilons[-1] < 1e-4 or (bool(earlier) and min(lately) > effort.fall * min(earlier)))


def _effort(options: Options) -> Effort:
    return QUICK if options.start == "crystal" and options.finish else THOROUGH
