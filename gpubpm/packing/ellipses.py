"""Packing in a metric. Ellipses stay joined in a web, where each finds its neighbours at any aspect ratio."""

import numpy as np

from ..arrays import Array
from ..geometry import OUTSIDE
from ..geometry.chains import Outline
from ..geometry.delaunay import triangulate, walls_of
from ..mesh.quality import edge_stretch
from ..sizing import tensors
from ..sizing.bends import bulges
from ..sizing.field import SizeField
from .boundary import outline_bubbles, spaced_outline
from .bubbles import FREE, Workspace
from .connect import Connected, chain_walls
from .crystal.lattice import Sleepers
from .repair import mend_worst
from .state import Iteration, Options, Packing
from .web import Limits, Web, renumbered

SPARSE, CROWDED = 5.45, 6.5  # overlap ratios at which a bubble's edges are 9% too long, or 8% too short
NEVER = 1e30  # a length at which no edge is split
LONGEST_ON_CURVES, LOOSEST_BULGE = 2.5, 0.5  # of a starting edge, in the sizes along it and across it
COUNT_TOLERANCE = 0.01
CHANCE = 0.03  # that such a bubble acts in a round: more would overshoot
ORDER = 1.0  # a flip towards six triangles at each bubble may cost this much distortion
# Penalties on the worst triangles stiffen the web, so they wait for finishing.
SOFT = {"shape_penalty": 0.0, "spring": 0.5, "size_penalty": 0.0}


def seed(work: Workspace, options: Options) -> Packing:
    """Start from the mesh that holds the field."""
    field = work.field
    outline, cells, rows = _starting_mesh(field)
    inner = {
        "xy": field.xy[rows],
        "size": np.ones((len(rows), 3)),
        "home": field.home_of_node[rows],
        "track": np.full(len(rows), FREE),
    }
    bubbles = work.joined(
        work.upload(outline_bubbles(field, outline)), work.upload({**inner, "along": np.zeros(len(rows))})
    )
    walls = chain_walls(outline, walls_of(cells, outline.segments, bubbles.count))
    web = work.backend.upload(cells, np.int32), work.backend.upload(walls, np.int32)
    return Packing(work, options, bubbles, Sleepers.none(work), work.new_bubbles(0), web)


def _starting_mesh(field: SizeField) -> tuple[Outline, Array, Array]:
    """Its outline, its cells, and which of the field's nodes follow the outline's.

    Some chains are spaced now. Periodic ones cannot change later; and on a curve, bubbles would get between a long
    edge and its bulge, after which that edge could never be split.
    """
    outline, rows = field.outline, np.arange(len(field.outline.points), len(field.xy))
    spaced = spaced_outline(field)
    sizes = tensors.exp(field.size[: len(outline.points)].astype(float))
    long = edge_stretch(outline.points, outline.segments, sizes) > LONGEST_ON_CURVES
    too_long = outline.owner[long & (bulges(outline, sizes) > LOOSEST_BULGE)]
    chains = np.r_[field.shape.twins[:, :2].ravel(), too_long]
    if not len(chains):
        return outline, field.cells, rows
    old, new = ~np.isin(outline.chain, chains), np.isin(spaced.chain, chains)
    outline = Outline(
        outline.chains, np.r_[outline.chain[old], spaced.chain[new]], np.r_[outline.along[old], spaced.along[new]]
    ).untangled()
    rows = rows[~outline.in_bulges(field.xy[rows])]
    xy = np.r_[outline.points, field.xy[rows]]
    cells, labels, _ = triangulate(xy, outline.segments, field.shape.sides[outline.owner])
    used, cells = np.unique(cells[labels != OUTSIDE], return_inverse=True)
    return outline, cells.reshape(-1, 3), rows[used[len(outline.points) :] - len(outline.points)]


def iterate(state: Packing) -> Iteration:
    """Split and collapse by edge length, then by overlap ratio, relaxing in between."""
    assert state.web is not None
    work, before = state.work, state.bubbles.count
    web = Web(work, state.bubbles, *state.web, 0, state.options.salt(len(state.history)))
    web.settings |= SOFT
    wanted = work.field.triangle_estimate()
    web.refresh_sizes()
    web.flip(2)
    for turn in range(200):  # a round halves some of the longest edges
        # Where the metric turns faster than edges can follow, splitting would never end: a surplus raises the bar.
        changed = web.resize(Limits(1.45 * max(1, web.living_cells() / wanted / 1.1) ** 3))
        web.refresh_sizes()
        web.flip(1)
        if turn % 2:
            web.polish(1)
        if changed < 0.02 * wanted / 2:
            break
    for _ in range(4):
        surplus = web.living_cells() / wanted - 1
        shift = float(np.clip(3 * surplus, -0.3, 0.3))
        web.resize(Limits(1.5 * max(1, 1 + surplus) ** 3, 0.62, SPARSE - shift, CROWDED - shift, CHANCE))
        web.polish(2)
        web.flip(2, ORDER)
        web.polish(3)
    _meet_count(web)

    errors = web.rate(1e30, 1)
    epsilon, energy = work.sum_and_max(errors)[::-1]
    bubbles, cells, walls = web.living()
    rows, number = renumbered(work, bubbles)
    state.bubbles, state.web = work.chosen(bubbles, rows), (work.take(number, cells.reshape(-1)).reshape(-1, 3), walls)
    return Iteration(
        epsilon, state.bubbles.count, web.count - before, web.count - state.bubbles.count, web.sweeps, energy, 0
    )


def _meet_count(web: Web) -> None:
    """Insert at sparse bubbles, or delete crowded ones, until there are as many triangles as the metric holds."""
    wanted = web.work.field.triangle_estimate()
    for turn in range(40):
        surplus = web.living_cells() / wanted - 1
        if abs(surplus) < max(COUNT_TOLERANCE, 1.5 / wanted):
            break
        margin, chance = 0.3 - 0.04 * turn, min(3 * abs(surplus), 0.3)
        if surplus > 0:
            web.resize(Limits(NEVER, 0.5, 0, 6 + max(margin, 0), chance))
        else:  # at a kink, edges stay short across it, and collapsing them would undo each insertion
            web.resize(Limits(1.5, 0.5 if turn < 4 else 0, 6 - margin, 99, chance))
        web.polish(2)
        web.flip(1)


def has_converged(state: Packing) -> bool:
    history = state.history
    return len(history) > 1 and history[-1].energy > 0.8 * history[-2].energy


def connected(state: Packing) -> Connected:
    assert state.web is not None
    return Connected(state.bubbles, state.sleepers, *state.web)


def finish(web: Web) -> None:
    web.polish(6)
    web.flip(2)
    mend_worst(web, int(200 + 0.02 * web.count), 0.14, 0.19)
    _meet_count(web)
    web.polish(6)
    web.flip(2)
