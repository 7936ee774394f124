"""Elliptic bubbles, for a metric. They stay joined in a web, where each finds its neighbours at any aspect ratio."""

import numpy as np

from ...backends.bundles import Weights
from ...geometry.plane.delaunay import walls_of
from ...mesh import Mesh
from ..boundary import chain_walls, outline_bubbles
from ..repair import mend_worst
from ..sleepers import Sleepers
from ..state import Connected, Iteration, Options, Packing
from ..web import Web
from ..workspace import Workspace, renumbered
from .population import FLIPS, meet_count, resize_by_length, resize_by_overlap
from .start import starting_mesh

# Penalties on the worst triangles stiffen the web, so they wait for finishing.
SOFT = Weights(shape_penalty=0.0, spring=0.5, size_penalty=0.0)
FALL = 0.8  # the energy has stopped falling when it keeps more than this share
SHAPE_GOAL, SIZE_GOAL = 0.14, 0.19  # the first is twice the circles': a metric turns within a triangle
REPAIRS, REPAIRS_PER_BUBBLE = 200, 0.02  # the budget: about as long as an iteration
SWEEPS = 6  # a move spreads one ring in each, and has faded by then
ANY_SHAPE = 1e30


def seed(work: Workspace, options: Options, previous: Mesh | None = None) -> Packing:
    """An earlier mesh has had its say already: the field lies on it."""
    field, upload = work.field, work.backend.upload
    outline, cells, rows = starting_mesh(field)
    inner = work.free_bubbles(field.xy[rows], field.home_of_node[rows])
    bubbles = work.joined(work.upload(outline_bubbles(field, outline)), inner)
    walls = chain_walls(outline, walls_of(cells, outline.segments, bubbles.count))
    web = upload(cells, np.int32), upload(walls, np.int32)
    return Packing(work, options, bubbles, Sleepers.none(work), work.new_bubbles(0), web)


def iterate(state: Packing) -> Iteration:
    """Split and collapse by edge length, then by overlap ratio, relaxing in between."""
    work, before, wanted = state.work, state.bubbles.count, state.work.field.triangle_estimate()
    web = Web(work, connect(state), state.options.salt(len(state.history)))
    web.weights = SOFT
    resize_by_length(web, wanted)
    resize_by_overlap(web, wanted)
    meet_count(web, wanted)

    energy, epsilon = work.sum_and_max(web.rate(web.goals(ANY_SHAPE, 1)))
    bubbles, cells, walls, _ = web.living()
    rows, number = renumbered(work, bubbles)
    state.bubbles, state.web = work.chosen(bubbles, rows), (work.take(number, cells.reshape(-1)).reshape(-1, 3), walls)
    count = state.bubbles.count
    return Iteration(epsilon, count, web.count - before, web.count - count, web.sweeps, energy, 0)


def has_converged(state: Packing) -> bool:
    history = state.history
    return len(history) > 1 and history[-1].energy > FALL * history[-2].energy


def connect(state: Packing) -> Connected:
    assert state.web is not None
    return Connected(state.bubbles, *state.web)


def finish(web: Web) -> None:
    web.polish(SWEEPS)
    web.flip(FLIPS)
    mend_worst(web, int(REPAIRS + REPAIRS_PER_BUBBLE * web.count), SHAPE_GOAL, SIZE_GOAL)
    meet_count(web, web.work.field.triangle_estimate())
    web.polish(SWEEPS)
    web.flip(FLIPS)
