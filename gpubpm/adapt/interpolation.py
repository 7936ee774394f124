"""Algorithm 1 of Agouzal, Lipnikov and Vassilevski: the mesh on which a function is interpolated best."""

import warnings

import numpy as np

from ..backends import choose_backend
from ..capabilities import require
from ..errors import InputError, MeshWarning, one_of, whole
from ..formula import as_function
from ..geometry import DomainLike, Solid, as_domain
from ..hints import Function, FunctionLike, Json
from ..limits import check_node_count
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane
from ..packing.method import pack
from ..packing.options import Options
from ..packing.plane import method
from ..packing.plane.completing import completed
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.solid.planning import size_for
from ..packing.timing import Clock
from ..run import generate
from ..run.request import setting_of
from ..run.stretched import may_start_from_mesh
from ..sizing import Metric
from .minimax import level_errors
from .nodal_metrics import metric_in_plane, metric_in_space

FEWEST_CELLS = 4000  # of the first meshes of a solid: fewer could miss a front


def to_function(
    domain: DomainLike | Solid,
    u: FunctionLike,
    triangles: int | None = None,
    metric: str = "hessian",
    *,
    cells: int | None = None,
    p: float = np.inf,
    start: Mesh | None = None,
    backend: str = "auto",
    seed: int = 0,
) -> Mesh:
    """A mesh of about this many `cells`, or `triangles`, with a small P1 interpolation error of u, in the L^p norm.

    metric: "hessian" for M_V = |H|, or "optimal" for M_O, which keeps the stretch that `start`'s triangles have.
    """
    one_of(metric, "metric", ("hessian", "optimal"))
    if (triangles is None) == (cells is None):
        raise InputError("give a count of cells, or of triangles, and not both")
    count = whole(triangles, "triangles", 2) if cells is None else whole(cells, "cells", 2)
    require("anisotropic", setting_of(domain))
    if isinstance(domain, Solid):
        if metric == "optimal":
            raise InputError('in a solid the metric must be "hessian"; the family of optimal ones is the plane\'s')
        return _in_solid(domain, as_function(u, "u", 3), count, p, start, {"backend": backend, "seed": seed})
    function = as_function(u, "u")
    options = Options(seed)
    check_node_count(count / 2)
    if start is not None:
        check_in_plane(start, "adapting")
    planner = MetricPlanner(as_domain(domain), None, options, lambda nodes: choose_backend(backend, nodes))
    mesh = start or planner.uniform_mesh(min(count / 2, 1000))
    counts = [count / 4**k for k in range(12, 0, -1) if count / 4**k >= 1500 and start is None]
    for target in [*counts[:1] * 2, *counts, *[count] * (1 if counts else 3)]:
        mesh = planner.rough_mesh(planner.field(metric_in_plane(mesh, function, metric, p), target))
    field = planner.field(metric_in_plane(mesh, function, metric, p), count)
    chosen = choose_backend(backend, count / 2)
    with chosen.active():
        state = method.seed(chosen, method.PlanePlan(field, completes=False), options, Clock())
        mesh = pack(method, state, Clock())
    if p == np.inf:
        level_errors(mesh, function)
    return completed(mesh)


def _in_solid(solid: Solid, function: Function, count: int, p: float, start: Mesh | None, meshing: Json) -> Mesh:
    """Each mesh gives the Hessians for the next, which has up to eight times its cells."""
    counts = [
        max(count / 8**k, min(count, FEWEST_CELLS)) for k in range(8, 0, -1) if count / 8 ** (k - 1) > FEWEST_CELLS
    ]
    counts = [*(counts or [count])[:1] * 2, *counts] if start is None else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)  # of meshes that do not last
        mesh = start or generate(solid, size_for(solid.body, FEWEST_CELLS / 5), finish=False, **meshing)
        for cells in counts:
            mesh = _next_mesh(solid, mesh, metric_in_space(mesh, function, p), cells, meshing | {"finish": False})
    mesh = _next_mesh(solid, mesh, metric_in_space(mesh.to_tetrahedra(), function, p), count, meshing)
    if p == np.inf:
        level_errors(mesh, function)
    return mesh


def _next_mesh(solid: Solid, old: Mesh, metric: Metric, cells: float, meshing: Json) -> Mesh:
    start: Mesh | str = old if may_start_from_mesh(solid.body) else "crystal"
    return generate(solid, metric=metric, cells=round(cells), start=start, **meshing)
