"""The method on a surface, top to bottom: seed a coarse level; pack it; halve it, level by level; finish."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...errors import MeshingError, place, warn
from ...geometry.space.body import Body
from ...mesh import Mesh
from ...sizing.surface.reference_surface import ReferenceSurface
from ..state import Iteration, Options
from ..timing import Clock
from . import crystal, fidelity, steps
from .assemble import assemble, snapping_places
from .close_sheets import close_patches
from .direct import seeded_directly
from .surface_mesh import SurfaceMesh, first_arrays

MOST_LEVELS = 8
SURPLUS = 1.2  # where features keep a coarse level fine, halving it makes this many times the nodes asked for, at most
# Halving keeps a coarse level's grains, so the size may change by only so much along one of its edges, for most nodes.
MOST_CHANGE = 0.17
STEEP_SHARE = 0.25
FEWEST_ANNEALED = 40  # bubbles of the first level
# Crystals need room: so many bubbles with at most this share on creases, or else very many.
FEWEST_GROWN = 10_000
CREASE_SHARE = 0.12
MANY = 100_000
ANNEALINGS, PASSES, HEAT = 6, 5, 0.2  # outer iterations; the passes in each; the first one's heat
FEW = 1000  # bubbles, whose passes cost little
CLOSE = 0.1  # of the size: sheets that are nearer may cross as they snap on the true faces


class SurfaceEffort(NamedTuple):
    spacing_slack: float  # sizes, by which a bubble on a crease may miss its even place
    growing_rounds: int
    remeshings: int  # outer iterations
    sweeps: int  # of moves, in each


FINE = SurfaceEffort(spacing_slack=0.0, growing_rounds=crystal.MOST_ROUNDS, remeshings=3, sweeps=steps.SWEEPS)
ROUGH = SurfaceEffort(
    spacing_slack=0.12, growing_rounds=36, remeshings=1, sweeps=6
)  # a solid's finishing does the rest


@dataclass
class SurfaceState:
    """The state after an outer iteration."""

    body: Body
    surface_mesh: SurfaceMesh
    options: Options
    first_level: int
    history: list[Iteration] = field(default_factory=list)
    effort: SurfaceEffort = FINE


def _grows(body: Body, options: Options) -> bool:
    return options.start == "crystal" and len(body.surface.creases) > 0


def _first_level(reference: ReferenceSurface, grows: bool) -> int:
    nodes = reference.node_estimate()
    slope = reference.steep_slope(STEEP_SHARE) if np.ptp(reference.target) else 0.0
    for level in range(1, MOST_LEVELS + 1):
        count = reference.node_estimate(level)
        has_room = count >= MANY or (count >= FEWEST_GROWN and reference.crease_estimate(level) <= CREASE_SHARE * count)
        follows_size = 2**level * slope <= MOST_CHANGE
        if (
            count * 4**level > SURPLUS * nodes
            or not follows_size
            or not (has_room if grows else count >= FEWEST_ANNEALED)
        ):
            return level - 1
    return MOST_LEVELS


def seed(
    backend: Backend, body: Body, reference: ReferenceSurface, options: Options, is_rough: bool = False
) -> SurfaceState:
    """A rough surface is quicker: patches that unroll get their first bubbles from lattices in their planes."""
    effort = ROUGH if is_rough else FINE
    level = _first_level(reference, _grows(body, options)) if options.start == "crystal" else 0
    arrays = first_arrays(body.surface, reference, level)
    is_seeded = np.zeros(len(body.surface.group), bool)
    if is_rough:
        arrays, is_seeded = seeded_directly(body.surface, reference.at_level(level), arrays)
    surface_mesh = SurfaceMesh(backend, body.surface, reference, level, arrays)
    surface_mesh.salt = options.salt(-2)
    steps.rough_out(surface_mesh)
    if _grows(body, options):
        crystal.space_creases(surface_mesh, effort.spacing_slack)
        crystal.grow_crystals(surface_mesh, is_seeded, effort.growing_rounds)
    surface_mesh.compact()
    return SurfaceState(body, surface_mesh, options, level, effort=effort)


def _anneal(turn: int, surface_mesh: SurfaceMesh) -> None:
    passes = PASSES if surface_mesh.bubbles > FEW else 2 * PASSES
    for done in range(passes):
        steps.anneal(surface_mesh, HEAT * (1 - (turn + (done + 1) / passes) / ANNEALINGS))


def _remesh(sweeps: int, surface_mesh: SurfaceMesh) -> None:
    steps.remesh_locally(surface_mesh, steps.active(surface_mesh), sweeps)


def _next_level(surface_mesh: SurfaceMesh) -> None:
    steps.finish(surface_mesh, steps.active(surface_mesh))
    steps.halve(surface_mesh)


def _schedule(state: SurfaceState) -> list[Callable[[SurfaceMesh], None]]:
    """The outer iterations."""
    annealing: list[Callable[[SurfaceMesh], None]] = [partial(_anneal, turn) for turn in range(ANNEALINGS)]
    return [
        *(
            [partial(_remesh, state.effort.sweeps)] * state.effort.remeshings
            if _grows(state.body, state.options)
            else annealing
        ),
        *[_next_level] * state.first_level,
    ]


def cover(
    state: SurfaceState,
    clock: Clock,
    observe: Callable[[SurfaceState], None] = lambda state: None,
    may_cross: Array | None = None,
) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration.

    may_cross: given for a solid, whose cells sort out the triangles that cross. Flags of the patches on which the size
    is not to shrink for that.
    """
    for_solid = may_cross is not None
    surface_mesh = state.surface_mesh
    options = state.options
    schedule = _schedule(state)
    earlier = state.history[-1].seconds if state.history else 0.0
    cap = options.max_iterations
    for iterate in schedule[len(state.history) : cap]:
        with clock.stage("packing"):
            record = _iteration(surface_mesh, iterate, options.salt(len(state.history)))
        state.history.append(record._replace(seconds=earlier + clock.elapsed))
        observe(state)
    converged = cap >= len(schedule)
    if not converged:
        warn(f"packing stopped at its cap of {cap} outer iterations, of the {len(schedule)} that it needs")
    with clock.stage("finishing"):
        surface_mesh.salt = options.salt(-1)
        for _ in range(surface_mesh.level):
            steps.halve(surface_mesh)
        if options.finish:
            steps.finish(surface_mesh, steps.active(surface_mesh))
        may_snap_across = not for_solid and state.body.exact is not None and _has_close_sheets(surface_mesh)
        snapping = partial(snapping_places, state.body) if may_snap_across else None
        crossed = fidelity.bring_near(surface_mesh, options.finish, may_cross, snapping)
    if len(crossed) and not for_solid:
        raise MeshingError(
            f"triangles cross near {place(crossed[0])}, where two sheets of the surface nearly touch; "
            "a smaller size there, or --tolerance, may help"
        )
    with clock.stage("assembling"):
        mesh = assemble(state.body, surface_mesh, for_solid)
    history = [record._asdict() for record in state.history]
    mesh.report |= {
        "backend": surface_mesh.backend.name,
        "converged": converged,
        "history": history,
        "seconds": clock.seconds,
    }
    return mesh


def _iteration(surface_mesh: SurfaceMesh, iterate: Callable[[SurfaceMesh], None], salt: int) -> Iteration:
    before = surface_mesh.bubbles
    surface_mesh.edits = 0
    surface_mesh.steps = 0
    surface_mesh.salt = salt
    iterate(surface_mesh)
    surface_mesh.compact()
    errors = surface_mesh.stretches().astype(float) - 1
    deleted = before + surface_mesh.edits - surface_mesh.bubbles
    epsilon = float(np.abs(errors).max())
    energy = float(np.mean(errors**2))
    return Iteration(epsilon, surface_mesh.bubbles, surface_mesh.edits, deleted, surface_mesh.steps, energy, 0.0)


def _has_close_sheets(surface_mesh: SurfaceMesh) -> bool:
    return bool(close_patches(surface_mesh.backend, surface_mesh.surface, CLOSE * surface_mesh.reference.target).any())
