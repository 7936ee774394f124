"""Algorithm 1 of Agouzal, Lipnikov and Vassilevski: the mesh on which a function is interpolated best."""

import numpy as np

from .. import tensors
from ..arrays import Array
from ..backends import choose_backend
from ..errors import one_of, whole
from ..formula import as_function, finite_values_at
from ..geometry import DomainLike, as_domain
from ..hints import Function, FunctionLike
from ..limits import check_node_count
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane
from ..packing.method import pack
from ..packing.options import Options
from ..packing.plane import method
from ..packing.plane.completing import completed
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.timing import Clock
from ..sizing import Metric
from ..sizing.metric import lp_scaled
from .hessians import _family, best_z, largest_determinant, local_hessians
from .minimax import level_errors

FLOOR = 1e-3  # eigenvalues of |H| are raised to this share of its mean magnitude, which covers flat and singular spots
PASSES, Z_PASSES = 2, 6  # of averaging over neighbours
MAX_Z = 6.0  # a stretch of e^6 = 400 from M_V


def to_function(
    domain: DomainLike,
    u: FunctionLike,
    triangles: int,
    metric: str = "hessian",
    *,
    p: float = np.inf,
    start: Mesh | None = None,
    backend: str = "auto",
    seed: int = 0,
) -> Mesh:
    """A mesh of about this many triangles with a small P1 interpolation error of u, in the L^p norm.

    metric: "hessian" for M_V = |H|, or "optimal" for M_O, which keeps the stretch that `start`'s triangles have.
    """
    one_of(metric, "metric", ("hessian", "optimal"))
    function = as_function(u, "u")
    count = whole(triangles, "triangles", 2)
    options = Options(seed)
    check_node_count(count / 2)
    if start is not None:
        check_in_plane(start, "adapting")
    planner = MetricPlanner(as_domain(domain), None, options, lambda nodes: choose_backend(backend, nodes))
    mesh = start or planner.uniform_mesh(min(count / 2, 1000))
    counts = [count / 4**k for k in range(12, 0, -1) if count / 4**k >= 1500 and start is None]
    for target in [*counts[:1] * 2, *counts, *[count] * (1 if counts else 3)]:
        mesh = planner.rough_mesh(planner.field(_metric_on(mesh, function, metric, p), target))
    field = planner.field(_metric_on(mesh, function, metric, p), count)
    chosen = choose_backend(backend, count / 2)
    with chosen.active():
        state = method.seed(chosen, method.PlanePlan(field, completes=False), options, Clock())
        mesh = pack(method, state, Clock())
    if p == np.inf:
        level_errors(mesh, function)
    return completed(mesh)


def _metric_on(mesh: Mesh, function: Function, family: str, p: float) -> Metric:
    corners = mesh.points[mesh.cells]
    at_corners = finite_values_at(function, mesh.points, "u")[mesh.cells]
    hessians = local_hessians(
        corners, at_corners, finite_values_at(function, (corners + corners[:, [1, 2, 0]]) / 2, "u")
    )
    hessians = floored(hessians, mesh, float(np.abs(at_corners).max()))
    z = np.zeros((len(mesh.points), 1))
    if family == "optimal":  # each triangle's own z carries its accidents of shape
        z = averaged(mesh, _node_means(mesh, np.clip(best_z(hessians, corners), -MAX_Z, MAX_Z)[:, None]), Z_PASSES)
    chosen = hessians[largest_determinant(_family(hessians, 0.0), mesh.cells, len(mesh.points))]
    return Metric.on_mesh(mesh, lp_scaled(averaged(mesh, _family(chosen, z[:, 0]), PASSES), p))


def _node_means(mesh: Mesh, on_cells: Array) -> Array:
    nodes = mesh.cells.ravel()
    return (
        np.stack([np.bincount(nodes, np.repeat(column, 3)) for column in on_cells.T], axis=1)
        / np.bincount(nodes)[:, None]
    )


def averaged(mesh: Mesh, nodal: Array, passes: int) -> Array:
    """A mean over neighbours.

    Of metrics, it shortens the long axis where the axes turn, which edges could not follow.
    """
    for _ in range(passes):
        nodal = _node_means(mesh, nodal[mesh.cells].mean(axis=1))
    return nodal


def floored(hessians: Array, mesh: Mesh, magnitude: float) -> Array:
    """Move eigenvalues away from zero, keeping their signs, and scale the largest to order 1."""
    first, second, angle = tensors.eigen(hessians)
    largest = np.maximum(np.abs(first), np.abs(second))
    noise = 1e-7 * magnitude / np.ptp(mesh.points, axis=0).max() ** 2
    unit = max(float(np.median(largest)), noise, 1e-6 * float(largest.mean())) or 1.0
    floor = np.maximum(max(FLOOR * unit, noise), 1e-7 * largest)
    first, second = (np.where(np.abs(values) < floor, floor, values) / unit for values in (first, second))
    return tensors.compose(first, second, angle)
