"""The method in a solid, top to bottom: cover its faces; sow crystals; triangulate once; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import place, warn
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..state import Iteration, Options
from ..timing import Clock
from .assemble import assemble
from .bulk import Bulk
from .crystals import Crystals
from .finishing import HELD, RESCUE, SCHEDULE, SHARP, improve, iteration
from .guarding import guarded, has_narrow_gaps
from .landing import land
from .lattices import lattice_named
from .plain import eased, pack_at_random
from .planning import Plan
from .recovery import triangulate
from .slivers import collapse_slivers
from .sowing import Sowing, sow

LANDINGS, HELD_ROUNDS = 3, 3
POOR, UNEVEN = 1.42**8, 1.36**8  # the sharp energies of the cells that the history counts


@dataclass
class Filling:
    """The state after an outer iteration."""

    body: Body
    bulk: Bulk
    crystals: Crystals
    deep_sizes: Array  # the size at each deep site, in the frame
    options: Options
    history: list[Iteration] = field(default_factory=list)

    @property
    def population(self) -> int:
        return self.bulk.bubbles + len(self.deep_sizes)

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """Of all the bubbles, in the user's lengths."""
        bulk, frame = self.bulk, Frame.of(self.body.sheet.points)
        xyz = np.r_[bulk.fetched("xyz"), self.crystals.deep_places(bulk.backend)]
        return frame.world(xyz), np.r_[bulk.fetched("size"), self.deep_sizes].astype(float) * frame.scale


def sown(backend: Backend, plan: Plan, options: Options) -> Sowing:
    random = np.random.default_rng([options.seed, 0])
    lattice = lattice_named(options.crystal)
    if options.start == "random":
        inner = pack_at_random(backend, plan.field, random, options.max_iterations)
        return Sowing(Crystals.none(lattice), np.zeros(0, np.float32), inner)
    sowing = sow(backend, plan.field, lattice, random)
    return sowing._replace(inner=eased(backend, plan.field, sowing.inner)) if options.crystal == "bcc" else sowing


def seed(backend: Backend, plan: Plan, options: Options, clock: Clock) -> Filling:
    body, frame = plan.body, plan.field.frame
    crystals, deep_sizes, inner = sown(backend, plan, options)
    bulk = Bulk(backend, plan.field.hull.rails(body, frame), len(body.sheet.group))
    with clock.stage("triangulating"):
        hull = plan.field.hull.jittered(backend, bulk.tree, np.random.default_rng([options.seed, 1]))
        triangulate(bulk, inner, hull, body.sides, frame)
    return Filling(body, bulk, crystals, deep_sizes, options)


def fill(state: Filling, clock: Clock, observe: Callable[[Filling], None] = lambda state: None) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration."""
    options = state.options
    schedule, cap = SCHEDULE * options.finish, options.max_iterations
    earlier = state.history[-1].seconds if state.history else 0.0
    is_at_risk = has_narrow_gaps(state.bulk, state.body)

    def apply(change: Callable[[Bulk], None], salt: int) -> None:
        state.bulk.salt = salt
        if is_at_risk:
            guarded(state.bulk, state.body, change)
        else:
            change(state.bulk)
            state.bulk.compact()

    for number in range(len(state.history), min(len(schedule), cap)):
        with clock.stage("packing"):
            before = state.bulk.bubbles
            state.bulk.steps = 0
            apply(partial(iteration, number=number), options.salt(number))
            state.history.append(_record(state, before, earlier + clock.elapsed))
        observe(state)
    if not (converged := cap >= len(schedule)):
        warn(f"packing stopped at its cap of {cap} outer iterations, of the {len(schedule)} that it needs")
    with clock.stage("finishing"):
        apply(partial(land_and_mend, body=state.body, options=options), options.salt(-1))
        if options.finish and collapse_slivers(state.bulk, state.body):
            apply(partial(improve, rounds=[RESCUE._replace(tries=7)] * HELD_ROUNDS, sliding=False), options.salt(-2))
            collapse_slivers(state.bulk, state.body)
    bulk = state.bulk
    with clock.stage("assembling"):
        mesh = assemble(state.body, bulk, state.crystals, state.deep_sizes)
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": bulk.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh


def land_and_mend(bulk: Bulk, body: Body, options: Options) -> None:
    fewest = np.inf
    for _ in range(LANDINGS):
        short = land(bulk, body)
        improve(bulk, [HELD] * HELD_ROUNDS * options.finish, sliding=False)
        bulk.compact()
        if not 0 < len(short) < fewest:
            break
        fewest = len(short)
    if len(short):
        warn(f"{len(short):,} nodes lie a little off their faces so that no cell turns over, as at {place(short[0])}")


def _record(state: Filling, before: int, seconds: float) -> Iteration:
    """Here epsilon is the share of the awake cells that are poor, and the energy that of the uneven ones."""
    bulk, change = state.bulk, state.bulk.bubbles - before
    bulk.rate(SHARP)
    shares = [bulk.bad_cells(least).size / bulk.cells for least in (POOR, UNEVEN)]
    return Iteration(shares[0], state.population, max(change, 0), max(-change, 0), bulk.steps, shares[1], seconds)
