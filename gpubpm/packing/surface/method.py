"""The steps on a surface: seed a coarse level; pack it; halve it, level by level; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import MeshingError, place
from ...geometry.space.body import Body
from ...mesh import Mesh
from ...sizing.surface.reference_surface import ReferenceSurface
from ..options import Iteration, Options
from ..timing import Clock
from . import crystal, fidelity, steps
from .assemble import assemble, snapping_places
from .close_sheets import close_patches
from .direct import seeded_directly
from .globe import completed_globe
from .surface_mesh import SurfaceMesh, first_arrays

MOST_LEVELS = 8  # each has a quarter of the next one's nodes
SURPLUS = 1.2  # where features keep a coarse level fine, halving it makes this many times the nodes asked for, at most
# Halving keeps a coarse level's grains, so the size may change by only so much along one of its edges,
MOST_CHANGE = 0.17
STEEP_SHARE = 0.25  # but for this share of the nodes.
FEWEST_ANNEALED = 40  # bubbles of the first level: fewer do not show the shape
# Crystals need room: so many bubbles with at most this share on creases, or else very many.
FEWEST_GROWN = 10_000
CREASE_SHARE = 0.12
MANY = 100_000
FEWEST_ON_SPHERE = 5000  # bubbles: fewer grains follow the size less closely,
SPHERE_LEVELS = 2  # but so many levels keep the cells that are no hexagons under 1%
ANNEALINGS = 6  # outer iterations, over which the heat falls to zero
PASSES = 5  # in each of those
HEAT = 0.2  # the loss in shape that a flip may take at first, so that defects can wander
FEW = 1000  # bubbles, whose passes cost little
VOXEL_SLACK = 0.75  # how far a mesh may always lie from an image's faces
CLOSE = 0.1  # of the size: sheets that are nearer may cross as they snap to the true faces


class SurfaceEffort(NamedTuple):
    spacing_slack: float  # sizes, by which a bubble on a crease may miss its even place
    growing_rounds: int
    remeshings: int  # outer iterations
    sweeps: int  # of moves, in each


FINE = SurfaceEffort(spacing_slack=0.0, growing_rounds=crystal.MOST_ROUNDS, remeshings=3, sweeps=steps.SWEEPS)
# A solid's finishing does the rest. Patches that unroll get their first bubbles from lattices in their planes.
ROUGH = SurfaceEffort(spacing_slack=0.12, growing_rounds=36, remeshings=1, sweeps=6)


class SurfacePlan(NamedTuple):
    body: Body
    reference: ReferenceSurface
    effort: SurfaceEffort = FINE
    # Given for a solid, whose cells sort out the triangles that cross: flags of the patches that are not to be refined
    # for that.
    may_cross: Array | None = None


@dataclass
class SurfaceState:
    body: Body
    surface_mesh: SurfaceMesh
    options: Options
    first_level: int
    history: list[Iteration] = field(default_factory=list)
    effort: SurfaceEffort = FINE
    may_cross: Array | None = None

    @property
    def backend(self) -> Backend:
        return self.surface_mesh.backend

    @property
    def population(self) -> int:
        return self.surface_mesh.bubbles

    def centres_and_sizes(self) -> tuple[Array, Array]:
        normalisation = self.surface_mesh.normalisation
        sizes = self.surface_mesh.fetched("size").astype(float) * normalisation.scale
        return normalisation.world(self.surface_mesh.fetched("xyz")), sizes


def seed(backend: Backend, plan: SurfacePlan, options: Options, clock: Clock) -> SurfaceState:
    body, reference, effort, may_cross = plan
    grows = _grows_crystals(body, options)
    level = _first_level(body, reference, grows) if options.start == "crystal" else 0
    arrays = first_arrays(body.surface, reference, level)
    is_seeded = np.zeros(len(body.surface.group), bool)
    if effort is ROUGH:
        arrays, is_seeded = seeded_directly(body.surface, reference.at_level(level), arrays)

    surface_mesh = SurfaceMesh(backend, body.surface, reference, level, arrays)
    surface_mesh.salt = options.salt(-2)
    steps.rough_out(surface_mesh)
    if grows:
        if len(body.surface.creases):
            crystal.space_creases(surface_mesh, effort.spacing_slack)
        crystal.grow_crystals(surface_mesh, is_seeded, effort.growing_rounds)
    surface_mesh.compact()
    return SurfaceState(body, surface_mesh, options, level, effort=effort, may_cross=may_cross)


def _grows_crystals(body: Body, options: Options) -> bool:
    """Crystals start from creases. A surface with none is annealed, but for a sphere, where one edge will do."""
    return options.start == "crystal" and (len(body.surface.creases) > 0 or _is_whole_sphere(body))


def _is_whole_sphere(body: Body) -> bool:
    return body.sphere is not None and not len(body.surface.creases)


def _first_level(body: Body, reference: ReferenceSurface, grows: bool) -> int:
    """The coarsest that still follows the shape and the size."""
    nodes = reference.node_estimate()
    slope = reference.steep_slope(STEEP_SHARE) if np.ptp(reference.target) else 0.0
    for level in range(1, MOST_LEVELS + 1):
        count = reference.node_estimate(level)
        if _is_whole_sphere(body):
            has_enough = count >= (FEWEST_ON_SPHERE if level > SPHERE_LEVELS else FEW / 4)
        elif grows:
            is_open = count >= FEWEST_GROWN and reference.crease_estimate(level) <= CREASE_SHARE * count
            has_enough = is_open or count >= MANY
        else:
            has_enough = count >= FEWEST_ANNEALED
        follows_size = 2**level * slope <= MOST_CHANGE
        keeps_count = count * 4**level <= SURPLUS * nodes
        if not (has_enough and follows_size and keeps_count):
            return level - 1
    return MOST_LEVELS


def _schedule(state: SurfaceState) -> list[Callable[[SurfaceMesh], None]]:
    """The outer iterations."""
    first_level: list[Callable[[SurfaceMesh], None]]
    if _grows_crystals(state.body, state.options):
        first_level = [partial(_remesh, state.effort.sweeps)] * state.effort.remeshings
    else:
        first_level = [partial(_anneal, turn) for turn in range(ANNEALINGS)]
    return first_level + [partial(_go_to_next_level, _is_whole_sphere(state.body))] * state.first_level


def _anneal(turn: int, surface_mesh: SurfaceMesh) -> None:
    passes = PASSES if surface_mesh.bubbles > FEW else 2 * PASSES
    for done in range(passes):
        cooled_share = (turn + (done + 1) / passes) / ANNEALINGS
        steps.anneal(surface_mesh, HEAT * (1 - cooled_share))


def _remesh(sweeps: int, surface_mesh: SurfaceMesh) -> None:
    steps.remesh_locally(surface_mesh, steps.active(surface_mesh), sweeps)


def _go_to_next_level(holds_sizes: bool, surface_mesh: SurfaceMesh) -> None:
    steps.finish(surface_mesh, steps.active(surface_mesh))
    if holds_sizes:
        steps.hold_sizes(surface_mesh)
    steps.halve(surface_mesh)


def has_converged(state: SurfaceState) -> bool:
    return len(state.history) >= len(_schedule(state))


def iterate(state: SurfaceState) -> Iteration:
    surface_mesh = state.surface_mesh
    number = len(state.history)
    before = surface_mesh.bubbles
    surface_mesh.edits = 0
    surface_mesh.steps = 0
    surface_mesh.salt = state.options.salt(number)
    _schedule(state)[number](surface_mesh)
    surface_mesh.compact()

    errors = surface_mesh.stretches().astype(float) - 1
    return Iteration(
        epsilon=float(np.abs(errors).max()),
        bubbles=surface_mesh.bubbles,
        inserted=surface_mesh.edits,
        deleted=before + surface_mesh.edits - surface_mesh.bubbles,
        steps=surface_mesh.steps,
        energy=float(np.mean(errors**2)),
        seconds=0.0,
    )


def finish(state: SurfaceState, clock: Clock) -> Mesh:
    surface_mesh = state.surface_mesh
    options = state.options
    for_solid = state.may_cross is not None
    sphere = state.body.sphere
    with clock.stage("finishing"):
        surface_mesh.salt = options.salt(-1)
        for _ in range(surface_mesh.level):  # those that a cap on the iterations has left
            steps.halve(surface_mesh)
        if options.finish:
            steps.finish(surface_mesh, steps.active(surface_mesh))
        crossed = np.zeros((0, 3)) if _is_whole_sphere(state.body) else _bring_near(state)
    if len(crossed) and not for_solid:
        raise MeshingError(
            f"triangles cross near {place(crossed[0])}, where two sheets of the surface nearly touch; "
            "a smaller size there, or --tolerance, may help"
        )
    with clock.stage("assembling"):
        mesh = assemble(state.body, surface_mesh, for_solid)
        return mesh if sphere is None else completed_globe(mesh, sphere, options.finish)


def _bring_near(state: SurfaceState) -> Array:
    """Returns the places where triangles still cross."""
    surface_mesh = state.surface_mesh
    is_snapped = state.may_cross is None and state.body.geometry.has_true_faces
    snapping = partial(snapping_places, state.body) if is_snapped and _has_close_sheets(surface_mesh) else None
    slack = VOXEL_SLACK * state.body.extras.voxel
    return fidelity.bring_near(surface_mesh, state.options.finish, state.may_cross, snapping, slack)


def _has_close_sheets(surface_mesh: SurfaceMesh) -> bool:
    reach = CLOSE * surface_mesh.reference.target
    return bool(close_patches(surface_mesh.backend, surface_mesh.surface, reach).any())
