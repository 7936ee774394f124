"""The steps in a solid: seed crystals and triangulate once; improve the cells; snap to the true faces; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import place, warn
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...mesh import Mesh
from ..options import Iteration, Options
from ..timing import Clock
from .assemble import assemble
from .crystals import Crystals
from .finishing import AFTER_COLLAPSES, HELD, HELD_IN_METRIC, SHARP, improve, iteration, schedule_of
from .fixed_points import inner_fixed_points, pin_fixed_points, with_fixed_points
from .guarding import guarded, has_narrow_gaps
from .lattices import lattice_named
from .layers.stacks import WallLayers
from .plain import pack_at_random, relaxed
from .planning import SolidPlan
from .recovery import triangulate
from .seeding import Seeding, seed_sites
from .slivers import collapse_slivers
from .snapping import snap
from .volume_mesh import VolumeMesh
from .volumes import swell

SNAPPINGS = 3  # a node that a flat cell held back may get there once that cell is improved
SWELLINGS = 3
HELD_ROUNDS = 3  # of finishing with the faces' bubbles held still; more gain nothing
# The sharp energies of the cells that the history counts. BCC's own are under both.
POOR = 1.42**8
UNEVEN = 1.36**8


@dataclass
class SolidState:
    body: Body
    volume_mesh: VolumeMesh
    crystals: Crystals
    deep_sizes: Array  # the size at each implicit site, in normalised coordinates
    options: Options
    history: list[Iteration] = field(default_factory=list)
    layers: WallLayers | None = None

    @property
    def backend(self) -> Backend:
        return self.volume_mesh.backend

    @property
    def population(self) -> int:
        in_layers = 0 if self.layers is None else int(self.layers.stacks.counts.sum())
        return self.volume_mesh.bubbles + len(self.deep_sizes) + in_layers

    @cached_property
    def faces_may_cross(self) -> bool:
        return (
            self.volume_mesh.is_stretched
            or bool(self.body.extras.voxel)
            or has_narrow_gaps(self.volume_mesh, self.body)
        )

    def centres_and_sizes(self) -> tuple[Array, Array]:
        normalisation = Normalisation.of(self.body.surface.points)
        xyz = np.r_[self.volume_mesh.fetched("xyz"), self.crystals.deep_places(self.backend)]
        sizes = np.r_[self.volume_mesh.fetched("size"), self.deep_sizes]
        return normalisation.world(xyz), sizes.astype(float) * normalisation.scale


def seed(backend: Backend, plan: SolidPlan, options: Options, clock: Clock) -> SolidState:
    body = plan.body
    boundary = plan.field.boundary
    normalisation = plan.field.normalisation
    fixed = inner_fixed_points(body)
    crystals, deep_sizes, inner = _inner_bubbles(backend, plan, options, fixed)
    volume_mesh = VolumeMesh(backend, boundary.reference(body, normalisation), len(body.surface.group))
    with clock.stage("triangulating"):
        boundary = boundary.jittered(backend, volume_mesh.bvh, np.random.default_rng([options.seed, 1]))
        triangulate(volume_mesh, with_fixed_points(inner, boundary, fixed), boundary, body.sides, normalisation)
        pin_fixed_points(volume_mesh, fixed)
    return SolidState(body, volume_mesh, crystals, deep_sizes, options, layers=plan.layers)


def _inner_bubbles(backend: Backend, plan: SolidPlan, options: Options, fixed: Array) -> Seeding:
    random = np.random.default_rng([options.seed, 0])
    lattice = lattice_named(options.crystal)
    if options.start == "random":
        inner = pack_at_random(backend, plan.field, random, options.max_iterations)
        return Seeding(Crystals.none(lattice), np.zeros(0, np.float32), inner)
    seeding = seed_sites(backend, plan.field, lattice, random, fixed)
    if options.crystal != "bcc":  # the pair force would melt any other
        return seeding
    return seeding._replace(inner=relaxed(backend, plan.field, seeding.inner))


def has_converged(state: SolidState) -> bool:
    return not state.options.finish or len(state.history) >= len(schedule_of(state.volume_mesh))


def iterate(state: SolidState) -> Iteration:
    """Here epsilon is the share of the active cells that are poor, and the energy that of the uneven ones."""
    volume_mesh = state.volume_mesh
    number = len(state.history)
    before = volume_mesh.bubbles
    volume_mesh.steps = 0
    apply_change(state, partial(iteration, number=number), state.options.salt(number))

    gained = volume_mesh.bubbles - before
    volume_mesh.rate(SHARP)
    return Iteration(
        epsilon=volume_mesh.bad_cells(POOR).size / volume_mesh.cells,
        bubbles=state.population,
        inserted=max(gained, 0),
        deleted=max(-gained, 0),
        steps=volume_mesh.steps,
        energy=volume_mesh.bad_cells(UNEVEN).size / volume_mesh.cells,
        seconds=0.0,
    )


def finish(state: SolidState, clock: Clock) -> Mesh:
    options = state.options
    with clock.stage("finishing"):
        apply_change(state, partial(snap_and_improve, body=state.body, options=options), options.salt(-1))
        if options.finish and not state.volume_mesh.is_stretched and collapse_slivers(state.volume_mesh, state.body):
            apply_change(
                state, partial(improve, rounds=[AFTER_COLLAPSES] * HELD_ROUNDS, sliding=False), options.salt(-2)
            )
            collapse_slivers(state.volume_mesh, state.body)
        for done in range(SWELLINGS if options.finish and state.body.extras.voxel else 0):
            apply_change(state, partial(_swell_and_improve, body=state.body), options.salt(-3 - done))
    with clock.stage("assembling"):
        return assemble(state.body, state.volume_mesh, state.crystals, state.deep_sizes, state.layers)


def _swell_and_improve(volume_mesh: VolumeMesh, body: Body) -> None:
    swell(volume_mesh, body)
    improve(volume_mesh, [HELD], sliding=False)


def apply_change(state: SolidState, change: Callable[[VolumeMesh], None], salt: int) -> None:
    """Leaves the volume mesh compact."""
    state.volume_mesh.salt = salt
    if state.faces_may_cross:
        guarded(state.volume_mesh, state.body, change)
    else:
        change(state.volume_mesh)
        state.volume_mesh.compact()


def snap_and_improve(volume_mesh: VolumeMesh, body: Body, options: Options) -> None:
    held = HELD_IN_METRIC if volume_mesh.is_stretched else HELD
    rounds = [held] * HELD_ROUNDS if options.finish else []
    fewest = np.inf
    for _ in range(SNAPPINGS):
        short = snap(volume_mesh, body)
        improve(volume_mesh, rounds, sliding=False)
        volume_mesh.compact()
        if not 0 < len(short) < fewest:
            break
        fewest = len(short)
    if len(short):
        warn(f"{len(short):,} nodes lie a little off their faces so that no cell turns over, as at {place(short[0])}")
