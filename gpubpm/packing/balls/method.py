"""The method in a solid, top to bottom: cover its faces; sow crystals; triangulate once; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.constants import FIXED
from ...errors import place, warn
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..state import Iteration, Options
from ..surface.trees import feet
from ..timing import Clock
from .assemble import assemble
from .bulk import Bulk
from .finishing import LAST, PLAIN, SHARP, improve
from .guarding import guarded, has_narrow_gaps
from .landing import land
from .lattices import lattice_named
from .plain import eased, pack_at_random
from .planning import Plan
from .recovery import triangulated
from .shells import DEEP, Shell
from .slivers import collapse_slivers
from .sowing import Inner, sow

SCHEDULE = ((PLAIN, 5), (SHARP, 2), (PLAIN, 4), (SHARP, 3), (LAST, 4))  # the outer iterations, with their rounds
LANDINGS, HELD_ROUNDS = 3, 3


@dataclass
class Filling:
    """The state after an outer iteration."""

    body: Body
    bulk: Bulk
    shells: list[Shell]
    deep_sizes: Array  # the size at each deep site, in the frame
    options: Options
    history: list[Iteration] = field(default_factory=list)

    @property
    def population(self) -> int:
        return self.bulk.bubbles + len(self.deep_sizes)

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """Of all the bubbles, in the user's lengths."""
        bulk, frame = self.bulk, Frame.of(self.body.sheet.points)
        xyz = np.concatenate([bulk.fetched("xyz"), *(shell.deep_places(bulk.backend) for shell in self.shells)])
        return frame.world(xyz), np.r_[bulk.fetched("size"), self.deep_sizes].astype(float) * frame.scale


def sown(backend: Backend, plan: Plan, options: Options) -> tuple[list[Shell], Inner]:
    random = np.random.default_rng([options.seed, 0])
    if options.start == "random":
        return [], pack_at_random(backend, plan.field, random, options.max_iterations)
    shells, inner = sow(backend, plan.field, lattice_named(options.crystal), random)
    return shells, eased(backend, plan.field, inner) if options.crystal == "bcc" else inner


def seed(backend: Backend, plan: Plan, options: Options, clock: Clock) -> Filling:
    body, frame, (shells, inner) = plan.body, plan.field.frame, sown(backend, plan, options)
    rails = plan.field.hull.rails(body, frame)
    tree = rails.tree(backend)
    with clock.stage("triangulating"):
        hull = plan.field.hull.jittered(backend, tree, np.random.default_rng([options.seed, 1]))
        made = triangulated(backend, inner, hull, body.sides, frame)
    home = np.full(len(made.track), -1)
    if hull.column is not None:
        home[len(inner.xyz) :][: len(hull.column)] = np.where(hull.track == FIXED, hull.column, -1)
    sliding = np.flatnonzero(made.track >= 0)
    home[sliding] = feet(backend, tree, made.xyz[sliding], made.track[sliding], made.size[sliding] / 2)[1]
    bulk = Bulk(backend, rails, len(body.sheet.group), made._asdict() | {"home": home})
    sizes = [np.zeros(0, np.float32)]
    for shell in shells:
        sizes.append(
            plan.field.inside(shell.deep_places(backend), shell.regions[shell.depths == DEEP]).astype(np.float32)
        )
    return Filling(body, bulk, shells, np.concatenate(sizes), options)


def fill(state: Filling, clock: Clock, observe: Callable[[Filling], None] = lambda state: None) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration."""
    options = state.options
    schedule, cap = SCHEDULE * options.finish, options.max_iterations
    earlier = state.history[-1].seconds if state.history else 0.0
    is_at_risk = has_narrow_gaps(state.bulk.backend, state.body)

    def apply(change: Callable[[Bulk], None], salt: int) -> None:
        state.bulk.salt = salt
        if is_at_risk:
            guarded(state.bulk, state.body, change)
        else:
            change(state.bulk)
            state.bulk.compact()

    for effort, rounds in schedule[len(state.history) : cap]:
        with clock.stage("packing"):
            before = state.bulk.bubbles
            state.bulk.steps = 0
            apply(partial(improve, effort=effort, rounds=rounds), options.salt(len(state.history)))
            state.history.append(_record(state, before, earlier + clock.elapsed))
        observe(state)
    if not (converged := cap >= len(schedule)):
        warn(f"packing stopped at its cap of {cap} outer iterations, of the {len(schedule)} that it needs")
    with clock.stage("finishing"):
        apply(partial(land_and_mend, body=state.body, options=options), options.salt(-1))
        if options.finish and collapse_slivers(state.bulk, state.body):
            apply(partial(improve, effort=LAST, rounds=HELD_ROUNDS, sliding=False), options.salt(-2))
            collapse_slivers(state.bulk, state.body)
    bulk = state.bulk
    with clock.stage("assembling"):
        mesh = assemble(state.body, bulk, state.shells, state.deep_sizes)
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": bulk.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh


def land_and_mend(bulk: Bulk, body: Body, options: Options) -> None:
    bulk.salt = options.salt(-1)
    fewest = np.inf
    for _ in range(LANDINGS):
        short = land(bulk, body)
        improve(bulk, SHARP, HELD_ROUNDS * options.finish, sliding=False)
        bulk.compact()
        if not 0 < len(short) < fewest:
            break
        fewest = len(short)
    if len(short):
        warn(f"{len(short):,} nodes lie a little off their faces so that no cell turns over, as at {place(short[0])}")


def _record(state: Filling, before: int, seconds: float) -> Iteration:
    """Here epsilon is the share of the awake cells that would still get trials, and the energy that of moves."""
    bulk, change = state.bulk, state.bulk.bubbles - before
    shares = [
        bulk.backend.flagged(bulk.bad(SHARP.target, least)[0]).size / bulk.cells
        for least in (SHARP.trials, SHARP.moves)
    ]
    return Iteration(shares[0], state.population, max(change, 0), max(-change, 0), bulk.steps, shares[1], seconds)
