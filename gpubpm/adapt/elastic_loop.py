"""Adapt a mesh until the peak stress is right."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import fem
from ..arrays import Array
from ..errors import place, warn
from ..geometry import Domain, Solid
from ..hints import Json
from ..mesh import Mesh
from ..run import generate
from ..sizing import OnMesh
from .stress import ENERGY, Verdict, judged

if TYPE_CHECKING:
    from ..storage.rounds import RoundSaver

History = list[dict[str, float]]
GRADE = {2: 0.3, 3: 0.6}  # by dimension
MOST_GROWTH = 3.0  # of the nodes, in one round
MOST_POINTS = 600_000  # of the space, if no budget is given: a tolerance may be out of reach
LOOSEST = 0.04  # with a budget alone, the tolerance starts here, and halves each time that it is met
COARSENING_ROUNDS = 3  # after these no size grows, so that the rounds cannot go in circles
RISING_ROUNDS = 4
STALLED_ROUNDS = 6
BUDGET_TRIALS = 4


class Goal(NamedTuple):
    tolerance: float | None
    nodes: float | None
    max_rounds: int


def adapted(
    domain: Domain | Solid,
    mesh: Mesh,
    history: History,
    goal: Goal,
    problem: Json,
    meshing: Json,
    saver: "RoundSaver | None",
    progress: Callable[[str], None] | None,
) -> fem.Deformation:
    """The last round's solution. Each round adds a row to the history."""
    budget = goal.nodes or MOST_POINTS / problem.get("degree", 2) ** mesh.dimension
    tolerance = goal.tolerance or (history[-1]["tolerance"] if history else LOOSEST)
    for done in range(len(history), max(goal.max_rounds, len(history) + 1)):
        if progress:
            progress(f"round {done + 1}: {len(mesh.points):,} nodes")
        solution = fem.solve_elasticity(mesh, backend=meshing["backend"], **problem)
        verdict = judged(solution, problem, tolerance)
        is_met = verdict.is_accurate and _is_steady(history, verdict, tolerance)
        if is_met and goal.tolerance is None:
            tolerance /= 2
            verdict = judged(solution, problem, tolerance)
            is_met = not verdict.row["peak_stress"]
        history.append(verdict.row | {"tolerance": tolerance})
        if saver:
            saver.write_round(mesh, solution.fields(), solution.degree, history)
        if is_met or _gives_up(history, verdict, goal, budget):
            break
        sizes = verdict.sizes
        if len(history) > COARSENING_ROUNDS and mesh.origin.sizes is not None:
            sizes = np.minimum(sizes, mesh.origin.sizes)
        mesh = _next_mesh(domain, mesh, sizes, budget, meshing)
    if verdict.warning:
        warn(verdict.warning)
    return solution


def _is_steady(history: History, verdict: Verdict, tolerance: float) -> bool:
    """The estimate alone is trusted only if it is far under the tolerance."""
    peak = verdict.row["regular_peak"]
    if verdict.row["peak_error"] <= tolerance / 10:
        return bool(history) or not verdict.row["singular"]
    return bool(history) and abs(history[-1]["regular_peak"] - peak) <= tolerance * peak


def _gives_up(history: History, verdict: Verdict, goal: Goal, budget: float) -> bool:
    row = history[-1]
    peaks = np.array([each["regular_peak"] for each in history[-RISING_ROUNDS - 1 :]])
    rises = np.diff(peaks) / np.maximum(peaks[:-1], 1e-300)
    state = f"the peak's error is estimated at {row['peak_error']:.1%}, and the energy's at {row['estimate']:.1%}"
    if len(rises) == RISING_ROUNDS and rises.min() > max(3 * row["tolerance"], rises.max() / 3):
        where = place(verdict.peak_at)
        warn(f"the peak stress at {where} rises in every round, as at a sharp corner; it may never converge")
    elif _is_stalled(history):
        warn(f"adapting stopped, as {STALLED_ROUNDS} rounds brought no gain: {state}")
    elif row["nodes"] > 0.85 * budget:
        if goal.tolerance:
            warn(f"the budget of {budget:,.0f} nodes was spent before the tolerance was met: {state}")
    elif len(history) >= goal.max_rounds:
        warn(f"adapting stopped at its cap of {goal.max_rounds} rounds: {state}")
    else:
        return False
    return True


def _is_stalled(history: History) -> bool:
    misses = [max(row["peak_error"], row["estimate"] ** 2 / ENERGY**2) for row in history]
    return len(misses) > STALLED_ROUNDS and min(misses[-STALLED_ROUNDS:]) > min(misses[:-STALLED_ROUNDS])


def _next_mesh(domain: Domain | Solid, old: Mesh, sizes: Array, budget: float, meshing: Json) -> Mesh:
    dimension = old.dimension
    most = min(budget, max(MOST_GROWTH * len(old.points), 1000))
    for _ in range(BUDGET_TRIALS):
        mesh = generate(domain, OnMesh(old, sizes), grade=GRADE[dimension], **meshing)
        if len(mesh.points) <= most:
            break
        sizes = sizes * (len(mesh.points) / (0.93 * most)) ** (1 / dimension)
    return mesh
