"""The method in solids under a metric, or from an earlier mesh."""

import warnings
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from .. import tensors
from ..arrays import Array
from ..backends import Backend
from ..errors import InputError, MeshWarning
from ..geometry import Solid
from ..geometry.normalisation import Normalisation
from ..geometry.space.body import Body
from ..limits import check_node_count
from ..mesh import Mesh
from ..packing.method import pack
from ..packing.solid import method, planning
from ..packing.solid.stretched import adapting
from ..packing.solid.stretched.adapting import StretchedPlan
from ..packing.solid.stretched.field import CELLS_A_NODE, NODE_WEIGHT, MetricField
from ..packing.solid.stretched.marks import carried_marks
from ..packing.solid.stretched.start import faces_of_start, joined_again
from ..packing.surface.assemble import faces_of
from ..packing.surface.true_surface import TrueFaces
from ..packing.timing import Clock
from ..sizing import Metric
from ..sizing.surface.cones import Cones
from ..sizing.surface.refinement import IN_SOLIDS
from ..sizing.target_size import TargetSize
from .driver import mesh_whole
from .method import Method, Planned, Resources
from .request import Request
from .solid import SolidMethod

SAMPLES = 4000  # of the metric, on the faces
FIRST_NODES = 100  # the fewest that the first mesh, of balls, is sized for
COARSE_SHARE = 0.7  # that mesh, coarsened, has the longest axis that this share of the samples stay under
FINEST_TESSELLATION = 1 / 1500  # of the extent: the least size that true faces are tessellated for
NODE_VOLUME = 0.6  # in the metric
FEATURE_GRADE = 0.6


class StretchedMethod(SolidMethod):
    seed = staticmethod(adapting.seed)  # type: ignore[assignment]

    def prepare(self, request: Request, resources: Resources) -> Request:
        """An earlier mesh shows that the solid is sound."""
        body = request.body
        if body.extras.periods:
            raise InputError("a solid with periodic faces cannot follow a metric, or start from a mesh, yet")
        if request.previous is None:
            return super().prepare(request, resources)
        if not may_start_from_mesh(body):
            raise InputError("a solid with cracks or separate parts cannot start from an earlier mesh yet")
        return request

    def plan(self, request: Request, resources: Resources) -> Planned[StretchedPlan]:  # type: ignore[override]
        backend = resources.choose(0)
        metric = _metric_of(request)
        check_node_count(NODE_WEIGHT * (request.triangles or 0) / CELLS_A_NODE, advice="ask for fewer cells")
        with backend.active():
            if request.previous is None:
                start, faces, features = _first_mesh(backend, request, metric)
            else:
                start = request.previous.to_tetrahedra()
                faces = faces_of_start(request.body, start)
                features = _features_of(backend, faces.body)
        normalisation = Normalisation.of(faces.body.surface.points)
        field = MetricField(metric, normalisation, features, request.grade, request.min_size or 0.0, request.triangles)
        nodes = max((request.triangles or 0) / CELLS_A_NODE, len(start.points))
        return Planned(StretchedPlan(start, faces, field, request.previous is not None), nodes, NODE_WEIGHT * nodes)


def may_start_from_mesh(body: Body) -> bool:
    return not (body.extras.cracks or body.extras.is_separate)


def _metric_of(request: Request) -> Metric:
    if isinstance(request.metric, Metric):
        return request.metric
    size = planning.size_for(request.body, planning.DEFAULT_NODES) if request.size is None else request.size
    target = IN_SOLIDS.with_options(request.grade, request.min_size).bind(size, request.body)
    return Metric(partial(_of_balls, target))


def _of_balls(target: TargetSize, *axes: Array) -> Array:
    return np.minimum(target.at(np.column_stack(axes)), 1e100)[:, None] ** -2 * tensors.identity(3)


def _first_mesh(backend: Backend, request: Request, metric: Metric) -> tuple[Mesh, TrueFaces, Cones]:
    """Of balls, about as large as the ellipsoids are long."""
    body = request.body
    surface = body.surface
    random = np.random.default_rng(0)
    corners = surface.points[surface.triangles[random.integers(len(surface.triangles), size=SAMPLES)]]
    samples = np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), SAMPLES), corners)
    axes = np.maximum(np.linalg.eigvalsh(tensors.as_matrices(metric.at(samples))), 1e-300) ** -0.5
    if request.triangles is not None:
        axes *= planning.size_for(body, request.triangles / CELLS_A_NODE) * np.cbrt(np.mean(1 / axes.prod(axis=1)))
    size = min(
        adapting.COARSENINGS[0] * float(np.quantile(axes[:, 0], COARSE_SHARE)), planning.size_for(body, FIRST_NODES)
    )
    if request.triangles is None and request.min_size is None:
        fewest = body.volume / axes.max() ** 3 / NODE_VOLUME
        check_node_count(NODE_WEIGHT * fewest, advice="ask for a coarser metric, or for a count of cells")
    body = body.fine_enough_for(max(float(axes.min()), FINEST_TESSELLATION * surface.extent))
    rules = replace(IN_SOLIDS.with_options(None, request.min_size), feature_grade=FEATURE_GRADE)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)  # of a mesh that does not last
        sizing = planning.sizing_for(backend, joined_again(body), max(size, rules.min_size), rules)
        options = replace(request.options, finish=False)
        state = method.seed(backend, planning.plan_for(backend, sizing, options), options, Clock())
        mesh = pack(method, state, Clock())
    faces = mesh.origin.surface
    assert isinstance(faces, TrueFaces)
    return mesh, replace(faces, body=replace(faces.body, extras=body.extras)), sizing.features.fine


def _features_of(backend: Backend, body: Body) -> Cones:
    """Only true faces ask for sizes of their own. A mesh's triangles get the metric that was asked for."""
    if not body.geometry.has_true_faces:
        return Cones.joined([], FEATURE_GRADE)
    rules = replace(IN_SOLIDS, feature_grade=FEATURE_GRADE)
    return planning.sizing_for(backend, body, planning.size_for(body, FIRST_NODES), rules).features.fine


def stretched_solid(request: Request, resources: Resources) -> Mesh:
    mesh = mesh_whole(cast("Method[StretchedPlan, method.SolidState]", StretchedMethod()), request, resources)
    if request.previous is not None:
        mesh.origin.marks = carried_marks(request.previous, mesh)
    return mesh


def stretched_surface(request: Request, resources: Resources) -> Mesh:
    """The faces of the solid's mesh."""
    if len(request.body.open_edges()):
        raise InputError("only a closed surface can follow a metric yet")
    if request.triangles is not None:
        raise InputError("a metric on a surface cannot be scaled to a count yet")
    of_solid = replace(request, shape=Solid.of(request.body))
    mesh = faces_of(stretched_solid(of_solid, replace(resources, checkpointer=None)))
    if resources.checkpointer is not None:
        resources.checkpointer.finish(mesh, resources.choose(len(mesh.points)))
    return mesh
