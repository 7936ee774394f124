"""Adaptive solving: solve, estimate, make a size or a metric, repack."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np

from .. import fem, tensors
from ..arrays import Array
from ..backends import choose_backend
from ..capabilities import require
from ..errors import InputError, positive, warn, whole
from ..fem.elasticity.problem import ElasticProblem, is_elastic
from ..fem.problem import Problem
from ..geometry import Domain, DomainLike, Solid, as_domain
from ..hints import FunctionLike, Json, PathLike
from ..mesh import Mesh
from ..mesh.facets import signed_measures
from ..packing.options import Options
from ..packing.plane.completing import completed
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.plane.planning import size_for
from ..packing.solid.planning import size_for as solid_size_for
from ..run import generate
from ..run.request import setting_of
from ..run.stretched import may_start_from_mesh
from ..sizing import Metric, OnMesh
from ..sizing.field import CELL_AREA
from .elastic_loop import Goal, adapted
from .nodal_metrics import floored

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ..storage.rounds import RoundSaver

FIRST_NODES = 300
GROWTH = 1.8  # of the node count in a round
GRADE = 0.3
SOLID_GRADE = 0.5
CELL_VOLUME = 0.106  # at size 1
METRIC_GRADE = 0.6
MAX_ASPECT = 1000
OUTLIER = (
    2.5  # an estimate this many times the median marks a singularity, where errors fall slower than the element's rate
)


class AnyProblem(Problem, ElasticProblem, total=False):
    """The arguments of `fem.solve`, or of `fem.solve_elasticity`."""


@dataclass(frozen=True)
class Adaptation:
    """The last solution, and each round's nodes, unknowns, estimate and, given an exact solution, errors.

    For elasticity, the solution is a `fem.Deformation`, and rounds have their peak_stress, whether that is singular,
    the regular_peak among the places that are not, and its estimated peak_error.
    """

    solution: fem.Solution | Any  # a checker would make every scalar script ask which it has
    history: list[dict[str, float]]

    @property
    def mesh(self) -> Mesh:
        """The last round's."""
        return self.solution.mesh

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The error, or the peak stress, against the unknowns."""
        from ..plot import plot_peaks, plot_rates

        if "peak_stress" in self.history[0]:
            return plot_peaks(self.history, path)
        names = [name for name in ("estimate", "h1_semi", "supercloseness") if all(name in row for row in self.history)]
        return plot_rates(
            "unknowns",
            [row["unknowns"] for row in self.history],
            {n: [row[n] for row in self.history] for n in names},
            path,
        )


def solve(
    domain: DomainLike | Solid,
    *,
    tolerance: float | None = None,
    nodes: float | None = None,
    anisotropic: bool = False,
    exact: FunctionLike | None = None,
    start: Mesh | None = None,
    max_rounds: int = 40,
    checkpoint: PathLike | None = None,
    resume: bool = False,
    backend: str = "auto",
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
    **problem: Unpack[AnyProblem],
) -> Adaptation:
    """Adapt until the estimated gradient error is under `tolerance`, or the mesh has about `nodes` nodes.

    `problem` holds the arguments of `gpubpm.fem.solve`. With `young`, it holds those of `fem.solve_elasticity`, and
    the tolerance is the share by which the peak stress may be out.
    `checkpoint` holds each round as it ends; with `resume`,
    the loop goes on from the one that is there.
    """
    if tolerance is None and nodes is None:
        raise InputError("adapting needs a tolerance, a node budget, or both")
    goal = 0.0 if tolerance is None else positive(tolerance, "the tolerance")
    budget = np.inf if nodes is None else whole(nodes, "nodes", 10)
    if resume and checkpoint is None:
        raise InputError("resuming needs a checkpoint")
    require("anisotropic" if anisotropic else "solve", setting_of(domain))
    for_stress = is_elastic(problem)
    if for_stress and (anisotropic or exact is not None):
        raise InputError("adapting for elasticity takes neither anisotropic nor an exact solution")
    domain = domain if isinstance(domain, Solid) else as_domain(domain)
    meshing = {"backend": backend, "seed": seed}
    with _saver(checkpoint) as saver:
        history: list[dict[str, float]] = []
        if resume and saver:
            start, history = saver.last_round(domain)
        mesh = start or _first_mesh(domain, min(FIRST_NODES, budget / 3), anisotropic, meshing)
        if for_stress:
            wanted = Goal(goal or None, None if nodes is None else budget, whole(max_rounds, "max_rounds", 1))
            return Adaptation(adapted(domain, mesh, history, wanted, dict(problem), meshing, saver, progress), history)
        for done in range(len(history), max(whole(max_rounds, "max_rounds", 1), len(history) + 1)):
            if progress:
                progress(f"round {done + 1}: {len(mesh.points):,} nodes")
            solution = fem.solve(mesh, backend=backend, **cast(Problem, problem))
            estimates = solution.estimate()
            row = {
                "nodes": len(mesh.points),
                "unknowns": len(solution.values),
                "estimate": float(np.linalg.norm(estimates)),
            }
            history.append(
                row
                if exact is None
                else row | solution.errors(exact) | {"supercloseness": solution.supercloseness(exact)}
            )
            if saver:
                saver.write_round(mesh, solution.fields(), solution.degree, history)
            if row["estimate"] <= goal or row["nodes"] > 0.85 * budget:
                if goal and row["estimate"] > goal:
                    warn(f"the node budget was spent with the estimate at {row['estimate']:.3g}, above the tolerance")
                break
            if done + 1 >= max_rounds:
                warn(f"adapting stopped at its cap of {max_rounds} rounds")
                break
            needed = (row["estimate"] / goal) ** (mesh.dimension / solution.degree) * 1.1 if goal else np.inf
            mesh = _next_mesh(domain, solution, estimates, min(GROWTH, max(needed, 1.2)), budget, anisotropic, meshing)
    return Adaptation(solution, history)


def _saver(checkpoint: PathLike | None) -> AbstractContextManager["RoundSaver | None"]:
    from ..storage.rounds import RoundSaver

    return nullcontext() if checkpoint is None else RoundSaver(checkpoint)


def _first_mesh(domain: Domain | Solid, nodes: float, anisotropic: bool, meshing: Json) -> Mesh:
    if isinstance(domain, Solid):
        return generate(domain, solid_size_for(domain.body, nodes), grade=SOLID_GRADE, **meshing)
    if not anisotropic:
        return generate(domain, size_for(domain, nodes), grade=GRADE, **meshing)
    return completed(
        MetricPlanner(
            domain, None, Options(meshing["seed"]), lambda count: choose_backend(meshing["backend"], count)
        ).uniform_mesh(nodes)
    )


def _next_mesh(
    domain: Domain | Solid,
    solution: fem.Solution,
    estimates: Array,
    growth: float,
    budget: float,
    anisotropic: bool,
    meshing: Json,
) -> Mesh:
    old = solution.mesh
    growth = min(growth, 0.97 * budget / len(old.points))
    metric = _metric(solution) if anisotropic else None
    for _ in range(4):  # the grade adds nodes, which must not break the budget
        triangles = growth * len(old.cells)
        if metric:
            start: Mesh | str = old if isinstance(domain, Domain) or may_start_from_mesh(domain.body) else "crystal"
            mesh = generate(domain, metric, cells=round(triangles), grade=METRIC_GRADE, start=start, **meshing)
        elif isinstance(domain, Solid):
            mesh = generate(domain, OnMesh(old, _sizes(solution, estimates, triangles)), grade=SOLID_GRADE, **meshing)
        else:
            mesh = generate(
                domain, OnMesh(old, _sizes(solution, estimates, triangles)), grade=GRADE, start=old, **meshing
            )
        if len(mesh.points) <= budget:
            break
        growth *= 0.96 * budget / len(mesh.points)
    return mesh


def _sizes(solution: fem.Solution, estimates: Array, triangles: float) -> Array:
    """Nodal sizes that spread the estimate evenly over this many cells."""
    mesh = solution.mesh
    relative = np.maximum(estimates / max(np.median(estimates), 1e-3 * estimates.max(), 1e-300), 0.05)
    d = mesh.dimension
    own = np.log(signed_measures(mesh.points, mesh.cells) / (CELL_VOLUME if mesh.is_solid else CELL_AREA)) / d
    target = own - np.log(relative) / (solution.degree + d / 2)
    nodal = np.bincount(mesh.cells.ravel(), np.repeat(target, d + 1)) / np.bincount(mesh.cells.ravel())
    nodal += np.log(np.exp(d * (own - nodal[mesh.cells].mean(axis=1))).sum() / triangles) / d
    # At a singularity, the node whose triangles are all bad is refined further.
    least = np.full(len(nodal), np.inf)
    np.minimum.at(least, mesh.cells, relative[:, None])
    peak = np.zeros(len(nodal))
    np.maximum.at(peak, mesh.cells, least[mesh.cells].max(axis=1, keepdims=True))
    extra = np.where(least >= peak, np.clip(least / OUTLIER, 1, 8), 1)
    return np.maximum(np.exp(nodal) / extra, (1e-5 if mesh.is_solid else 1e-8) * np.ptp(mesh.points, axis=0).max())


def _metric(solution: fem.Solution) -> Metric:
    """|H|, scaled so that the gradient's error is least in L2."""
    mesh = solution.mesh
    hessians = tensors.from_matrices(solution.recovered_hessian()[: len(mesh.points)])
    metrics = tensors.bounded(
        tensors.apply(np.abs, floored(hessians, mesh, float(np.abs(solution.values).max()))), 0, np.inf, MAX_ASPECT
    )
    factors = (tensors.largest_eigenvalue(metrics) ** 2 / tensors.determinant(metrics)) ** (1 / (mesh.dimension + 2))
    return Metric.on_mesh(mesh, metrics * factors[:, None])
