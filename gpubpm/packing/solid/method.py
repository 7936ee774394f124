"""The method in a solid, top to bottom: cover its faces; seed crystals; triangulate once; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import place, warn
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..state import Iteration, Options
from ..timing import Clock
from .assemble import assemble
from .crystals import Crystals
from .finishing import HELD, RESCUE, SCHEDULE, SHARP, improve, iteration
from .guarding import guarded, has_narrow_gaps
from .lattices import lattice_named
from .plain import pack_at_random, relaxed
from .planning import SolidPlan
from .recovery import triangulate
from .seeding import Seeding, seed_sites
from .slivers import collapse_slivers
from .snapping import snap
from .volume_mesh import VolumeMesh

SNAPPINGS = 3
HELD_ROUNDS = 3
POOR, UNEVEN = 1.42**8, 1.36**8  # the sharp energies of the cells that the history counts


@dataclass
class SolidState:
    """The state after an outer iteration."""

    body: Body
    volume_mesh: VolumeMesh
    crystals: Crystals
    deep_sizes: Array  # the size at each deep site, in the frame
    options: Options
    history: list[Iteration] = field(default_factory=list)

    @property
    def population(self) -> int:
        return self.volume_mesh.bubbles + len(self.deep_sizes)

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """Of all the bubbles, in the user's lengths."""
        volume_mesh = self.volume_mesh
        normalisation = Normalisation.of(self.body.surface.points)
        xyz = np.r_[volume_mesh.fetched("xyz"), self.crystals.deep_places(volume_mesh.backend)]
        return normalisation.world(xyz), np.r_[volume_mesh.fetched("size"), self.deep_sizes].astype(
            float
        ) * normalisation.scale


def seeded(backend: Backend, plan: SolidPlan, options: Options) -> Seeding:
    random = np.random.default_rng([options.seed, 0])
    lattice = lattice_named(options.crystal)
    if options.start == "random":
        inner = pack_at_random(backend, plan.field, random, options.max_iterations)
        return Seeding(Crystals.none(lattice), np.zeros(0, np.float32), inner)
    seeding = seed_sites(backend, plan.field, lattice, random)
    return seeding._replace(inner=relaxed(backend, plan.field, seeding.inner)) if options.crystal == "bcc" else seeding


def seed(backend: Backend, plan: SolidPlan, options: Options, clock: Clock) -> SolidState:
    body = plan.body
    normalisation = plan.field.normalisation
    crystals, deep_sizes, inner = seeded(backend, plan, options)
    volume_mesh = VolumeMesh(backend, plan.field.boundary.reference(body, normalisation), len(body.surface.group))
    with clock.stage("triangulating"):
        boundary = plan.field.boundary.jittered(backend, volume_mesh.bvh, np.random.default_rng([options.seed, 1]))
        triangulate(volume_mesh, inner, boundary, body.sides, normalisation)
    return SolidState(body, volume_mesh, crystals, deep_sizes, options)


def fill(state: SolidState, clock: Clock, observe: Callable[[SolidState], None] = lambda state: None) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration."""
    options = state.options
    schedule = SCHEDULE * options.finish
    cap = options.max_iterations
    earlier = state.history[-1].seconds if state.history else 0.0
    is_at_risk = has_narrow_gaps(state.volume_mesh, state.body)

    def apply(change: Callable[[VolumeMesh], None], salt: int) -> None:
        state.volume_mesh.salt = salt
        if is_at_risk:
            guarded(state.volume_mesh, state.body, change)
        else:
            change(state.volume_mesh)
            state.volume_mesh.compact()

    for number in range(len(state.history), min(len(schedule), cap)):
        with clock.stage("packing"):
            before = state.volume_mesh.bubbles
            state.volume_mesh.steps = 0
            apply(partial(iteration, number=number), options.salt(number))
            state.history.append(_record(state, before, earlier + clock.elapsed))
        observe(state)
    converged = cap >= len(schedule)
    if not converged:
        warn(f"packing stopped at its cap of {cap} outer iterations, of the {len(schedule)} that it needs")
    with clock.stage("finishing"):
        apply(partial(snap_and_improve, body=state.body, options=options), options.salt(-1))
        if options.finish and collapse_slivers(state.volume_mesh, state.body):
            apply(partial(improve, rounds=[RESCUE._replace(tries=7)] * HELD_ROUNDS, sliding=False), options.salt(-2))
            collapse_slivers(state.volume_mesh, state.body)
    volume_mesh = state.volume_mesh
    with clock.stage("assembling"):
        mesh = assemble(state.body, volume_mesh, state.crystals, state.deep_sizes)
    history = [record._asdict() for record in state.history]
    mesh.report |= {
        "backend": volume_mesh.backend.name,
        "converged": converged,
        "history": history,
        "seconds": clock.seconds,
    }
    return mesh


def snap_and_improve(volume_mesh: VolumeMesh, body: Body, options: Options) -> None:
    fewest = np.inf
    for _ in range(SNAPPINGS):
        short = snap(volume_mesh, body)
        improve(volume_mesh, [HELD] * HELD_ROUNDS * options.finish, sliding=False)
        volume_mesh.compact()
        if not 0 < len(short) < fewest:
            break
        fewest = len(short)
    if len(short):
        warn(f"{len(short):,} nodes lie a little off their faces so that no cell turns over, as at {place(short[0])}")


def _record(state: SolidState, before: int, seconds: float) -> Iteration:
    """Here epsilon is the share of the active cells that are poor, and the energy that of the uneven ones."""
    volume_mesh = state.volume_mesh
    change = state.volume_mesh.bubbles - before
    volume_mesh.rate(SHARP)
    shares = [volume_mesh.bad_cells(least).size / volume_mesh.cells for least in (POOR, UNEVEN)]
    return Iteration(
        shares[0], state.population, max(change, 0), max(-change, 0), volume_mesh.steps, shares[1], seconds
    )
