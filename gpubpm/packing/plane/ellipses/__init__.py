"""Elliptic bubbles, for a metric. They stay joined in triangles, so each finds its neighbours at any aspect ratio."""

import numpy as np

from ....backends.bundles import Weights
from ....geometry.plane.delaunay import constraints_of
from ....mesh import Mesh
from ...options import Iteration, Options
from ..boundary import chain_constraints, outline_bubbles
from ..implicit_nodes import ImplicitNodes
from ..plane_mesh import PlaneMesh
from ..remeshing import remesh_worst
from ..state import Connected, PlaneState
from ..workspace import Workspace, renumbered
from .population import FLIPS, meet_count, resize_by_length, resize_by_overlap
from .start import starting_mesh

# Penalties on the worst triangles stiffen the plane mesh, so they wait for finishing.
SOFT = Weights(shape_penalty=0.0, spring=0.5, size_penalty=0.0)
FALL = 0.8  # the energy has stopped falling when it keeps more than this share
SHAPE_GOAL, SIZE_GOAL = 0.14, 0.19  # the first is twice the circles': a metric turns within a triangle
REPAIRS, REPAIRS_PER_BUBBLE = 200, 0.02  # the budget: about as long as an iteration
SWEEPS = 6  # a move spreads one ring in each, and has faded by then
ANY_SHAPE = 1e30


def seed(work: Workspace, options: Options, previous: Mesh | None = None) -> PlaneState:
    """An earlier mesh has had its say already: the field lies on it."""
    field = work.field
    upload = work.backend.upload
    outline, cells, rows = starting_mesh(field)
    inner = work.free_bubbles(field.xy[rows], field.hint_of_node[rows])
    bubbles = work.joined(work.upload(outline_bubbles(field, outline)), inner)
    constraints = chain_constraints(outline, constraints_of(cells, outline.segments, bubbles.count))
    plane_mesh = upload(cells, np.int32), upload(constraints, np.int32)
    return PlaneState(work, options, bubbles, ImplicitNodes.none(work), work.new_bubbles(0), plane_mesh)


def iterate(state: PlaneState) -> Iteration:
    """Split and collapse by edge length, then by overlap ratio, relaxing in between."""
    work = state.work
    before = state.bubbles.count
    wanted = state.work.field.triangle_estimate()
    plane_mesh = PlaneMesh(work, connect(state), state.options.salt(len(state.history)))
    plane_mesh.weights = SOFT
    resize_by_length(plane_mesh, wanted)
    resize_by_overlap(plane_mesh, wanted)
    meet_count(plane_mesh, wanted)

    energy, epsilon = work.sum_and_max(plane_mesh.rate(plane_mesh.goals(ANY_SHAPE, 1)))
    bubbles, cells, constraints, _ = plane_mesh.living()
    rows, number = renumbered(work, bubbles)
    state.bubbles = work.chosen(bubbles, rows)
    state.plane_mesh = (work.take(number, cells.reshape(-1)).reshape(-1, 3), constraints)
    count = state.bubbles.count
    return Iteration(epsilon, count, plane_mesh.count - before, plane_mesh.count - count, plane_mesh.sweeps, energy, 0)


def has_converged(state: PlaneState) -> bool:
    history = state.history
    return len(history) > 1 and history[-1].energy > FALL * history[-2].energy


def connect(state: PlaneState) -> Connected:
    assert state.plane_mesh is not None
    return Connected(state.bubbles, *state.plane_mesh)


def finish(plane_mesh: PlaneMesh) -> None:
    plane_mesh.polish(SWEEPS)
    plane_mesh.flip(FLIPS)
    remesh_worst(plane_mesh, int(REPAIRS + REPAIRS_PER_BUBBLE * plane_mesh.count), SHAPE_GOAL, SIZE_GOAL)
    meet_count(plane_mesh, plane_mesh.work.field.triangle_estimate())
    plane_mesh.polish(SWEEPS)
    plane_mesh.flip(FLIPS)
