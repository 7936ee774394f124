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
from ...sizing.surface.guide import Guide
from ..state import Iteration, Options
from ..timing import Clock
from . import crystal, fidelity, steps
from .assemble import assemble, landing_places
from .close_sheets import close_patches
from .direct import seeded_directly
from .skin import Skin, first_arrays

MOST_LEVELS = 8
SURPLUS = 1.2  # where features keep a coarse level fine, halving it makes this many times the nodes asked for, at most
# Halving keeps a coarse level's grains, so the size may change by only so much along one of its edges, for most nodes.
MOST_CHANGE, STEEP_SHARE = 0.17, 0.25
FEWEST_ANNEALED = 40  # bubbles of the first level
# Crystals need room: so many bubbles with at most this share on creases, or else very many.
FEWEST_GROWN, CREASE_SHARE, MANY = 10_000, 0.12, 100_000
ANNEALINGS, PASSES, HEAT = 6, 5, 0.2  # outer iterations; the passes in each; the first one's heat
FEW = 1000  # bubbles, whose passes cost little
CLOSE = 0.1  # of the size: sheets that are nearer may cross as they land on the true faces


class Effort(NamedTuple):
    spacing_slack: float  # sizes, by which a bubble on a crease may miss its even place
    growing_rounds: int
    mendings: int  # outer iterations
    sweeps: int  # of moves, in each


FINE = Effort(spacing_slack=0.0, growing_rounds=crystal.MOST_ROUNDS, mendings=3, sweeps=steps.SWEEPS)
ROUGH = Effort(spacing_slack=0.12, growing_rounds=36, mendings=1, sweeps=6)  # a solid's finishing does the rest


@dataclass
class Covering:
    """The state after an outer iteration."""

    body: Body
    skin: Skin
    options: Options
    first_level: int
    history: list[Iteration] = field(default_factory=list)
    effort: Effort = FINE


def _grows(body: Body, options: Options) -> bool:
    return options.start == "crystal" and len(body.sheet.creases) > 0


def _first_level(guide: Guide, grows: bool) -> int:
    nodes = guide.node_estimate()
    slope = guide.steep_slope(STEEP_SHARE) if np.ptp(guide.wanted) else 0.0
    for level in range(1, MOST_LEVELS + 1):
        count = guide.node_estimate(level)
        has_room = count >= MANY or (count >= FEWEST_GROWN and guide.crease_estimate(level) <= CREASE_SHARE * count)
        follows_size = 2**level * slope <= MOST_CHANGE
        if (
            count * 4**level > SURPLUS * nodes
            or not follows_size
            or not (has_room if grows else count >= FEWEST_ANNEALED)
        ):
            return level - 1
    return MOST_LEVELS


def seed(backend: Backend, body: Body, guide: Guide, options: Options, is_rough: bool = False) -> Covering:
    """A rough surface is quicker: patches that unroll get their first bubbles from lattices in their planes."""
    effort = ROUGH if is_rough else FINE
    level = _first_level(guide, _grows(body, options)) if options.start == "crystal" else 0
    arrays = first_arrays(body.sheet, guide, level)
    is_seeded = np.zeros(len(body.sheet.group), bool)
    if is_rough:
        arrays, is_seeded = seeded_directly(body.sheet, guide.at_level(level), arrays)
    skin = Skin(backend, body.sheet, guide, level, arrays)
    skin.salt = options.salt(-2)
    steps.rough_out(skin)
    if _grows(body, options):
        crystal.space_creases(skin, effort.spacing_slack)
        crystal.grow_crystals(skin, is_seeded, effort.growing_rounds)
    skin.compact()
    return Covering(body, skin, options, level, effort=effort)


def _anneal(turn: int, skin: Skin) -> None:
    passes = PASSES if skin.bubbles > FEW else 2 * PASSES
    for done in range(passes):
        steps.anneal(skin, HEAT * (1 - (turn + (done + 1) / passes) / ANNEALINGS))


def _mend(sweeps: int, skin: Skin) -> None:
    steps.mend(skin, steps.awake(skin), sweeps)


def _next_level(skin: Skin) -> None:
    steps.finish(skin, steps.awake(skin))
    steps.halve(skin)


def _schedule(state: Covering) -> list[Callable[[Skin], None]]:
    """The outer iterations."""
    annealing: list[Callable[[Skin], None]] = [partial(_anneal, turn) for turn in range(ANNEALINGS)]
    return [
        *(
            [partial(_mend, state.effort.sweeps)] * state.effort.mendings
            if _grows(state.body, state.options)
            else annealing
        ),
        *[_next_level] * state.first_level,
    ]


def cover(
    state: Covering,
    clock: Clock,
    observe: Callable[[Covering], None] = lambda state: None,
    may_cross: Array | None = None,
) -> Mesh:
    """Go on from a state, which is used up, to the mesh. `observe` sees the state after each outer iteration.

    may_cross: given for a solid, whose cells sort out the triangles that cross. Flags of the patches on which the size
    is not to shrink for that.
    """
    for_solid = may_cross is not None
    skin, options, schedule = state.skin, state.options, _schedule(state)
    earlier, cap = state.history[-1].seconds if state.history else 0.0, options.max_iterations
    for iterate in schedule[len(state.history) : cap]:
        with clock.stage("packing"):
            record = _iteration(skin, iterate, options.salt(len(state.history)))
        state.history.append(record._replace(seconds=earlier + clock.elapsed))
        observe(state)
    if not (converged := cap >= len(schedule)):
        warn(f"packing stopped at its cap of {cap} outer iterations, of the {len(schedule)} that it needs")
    with clock.stage("finishing"):
        skin.salt = options.salt(-1)
        for _ in range(skin.level):
            steps.halve(skin)
        if options.finish:
            steps.finish(skin, steps.awake(skin))
        may_land_across = not for_solid and state.body.exact is not None and _has_close_sheets(skin)
        landing = partial(landing_places, state.body) if may_land_across else None
        crossed = fidelity.bring_near(skin, options.finish, may_cross, landing)
    if len(crossed) and not for_solid:
        raise MeshingError(
            f"triangles cross near {place(crossed[0])}, where two sheets of the surface nearly touch; "
            "a smaller size there, or --tolerance, may help"
        )
    with clock.stage("assembling"):
        mesh = assemble(state.body, skin, for_solid)
    history = [record._asdict() for record in state.history]
    mesh.report |= {"backend": skin.backend.name, "converged": converged, "history": history, "seconds": clock.seconds}
    return mesh


def _iteration(skin: Skin, iterate: Callable[[Skin], None], salt: int) -> Iteration:
    before, skin.edits, skin.steps, skin.salt = skin.bubbles, 0, 0, salt
    iterate(skin)
    skin.compact()
    errors, deleted = skin.stretches().astype(float) - 1, before + skin.edits - skin.bubbles
    epsilon, energy = float(np.abs(errors).max()), float(np.mean(errors**2))
    return Iteration(epsilon, skin.bubbles, skin.edits, deleted, skin.steps, energy, 0.0)


def _has_close_sheets(skin: Skin) -> bool:
    return bool(close_patches(skin.backend, skin.sheet, CLOSE * skin.guide.wanted).any())
