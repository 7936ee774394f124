"""Round bubbles, for a size. They move freely under the pair force, and are joined only at the end."""

from typing import NamedTuple

from ....mesh import Mesh
from ...options import Iteration, Options
from ..state import Connected, PlaneState
from ..workspace import Workspace
from .dynamics import Swarm
from .finishing import finish
from .seeding import seed_at_random, seed_crystal
from .triangulation import triangulated

__all__ = ["connect", "finish", "has_converged", "iterate", "seed"]

AT_REST = 1e-4  # an epsilon that needs no further iteration


class Effort(NamedTuple):
    most_steps: int  # of motion in an outer iteration
    list_width: int  # neighbours that a bubble's list starts with
    patience: int  # iterations in which epsilon may fail to fall
    fall: float  # epsilon has fallen if it is below this share of its least


# A crystal starts near equilibrium and finishing takes over from the loops; without either, they must do it all.
QUICK = Effort(20, 8, 1, 0.8)
THOROUGH = Effort(400, 12, 6, 0.99)


def seed(work: Workspace, options: Options, previous: Mesh | None) -> PlaneState:
    crystal = options.start == "crystal"
    bubbles, implicit_nodes = seed_crystal(work, previous) if crystal else seed_at_random(work, options.seed)
    return PlaneState(work, options, bubbles, implicit_nodes, bubbles)


def iterate(state: PlaneState) -> Iteration:
    """Adjust the population, and relax. The best state is kept, not the last."""
    work = state.work
    effort = _effort(state.options)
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


def has_converged(state: PlaneState) -> bool:
    """Whether epsilon has stopped falling."""
    effort = _effort(state.options)
    epsilons = [record.epsilon for record in state.history]
    earlier = epsilons[: -effort.patience]
    lately = epsilons[-effort.patience :]
    return bool(epsilons) and (epsilons[-1] < AT_REST or (bool(earlier) and min(lately) > effort.fall * min(earlier)))


def connect(state: PlaneState) -> Connected:
    state.bubbles = state.best
    joined, state.implicit_nodes = triangulated(state.work, state.best, state.implicit_nodes)
    return joined


def _effort(options: Options) -> Effort:
    return QUICK if options.start == "crystal" and options.finish else THOROUGH
