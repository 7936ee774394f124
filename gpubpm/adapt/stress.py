"""Judge a round of elasticity: where the stress peaks, whether that is right yet, and what sizes would make it so.

Every node climbs the von Mises stress to the top of its hill. A hill is singular if its top lies at a node where theory
allows an infinite stress, and the estimate agrees. The tolerance applies to the tops of the other hills, and to
named points.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, norm
from ..errors import place
from ..fem import Deformation
from ..mesh import Mesh
from .singularities import CAUSES, CONCENTRATED, causes_at_nodes

AIM = 0.5  # of the allowed error, at which new sizes aim
AVERAGING = (5.0, 0.75)  # a node's error is its cells' times the first, over their count to the power of the second
LOWER_HILLS = 1.5  # times the tolerance, for hills that are clearly not the highest
LOWEST_HILL = 0.25  # of the peak: a lower hill need be no more accurate than one so high
LEEWAY = 0.2  # of the gap between a node's stress and its hill's top: an error that cannot make it the top
ENERGY = 0.35  # times the root of the tolerance: the error in energy that leaves the peak alone, as it acts squared
FACTORS = (0.35, 2.0)  # the least and the greatest on a size, in one round
SINGULAR_FACTOR = 0.6  # on the size at a singular peak, so that the rounds show it growing
FINEST_SINGULAR = 0.004  # of the extent
FINEST = 1e-5
HARMLESS = 0.7  # of the peak: a hill under this, with so many times its error added, needs no cells under that floor
DOUBT = 3
STEEP = 0.002  # of the stress at a top: a larger error there bears out a singularity
MOST_CLIMBS = 64  # each doubles the steps taken


class Verdict(NamedTuple):
    row: dict[str, float]  # for the history
    sizes: Array  # at the nodes, for the next round
    is_accurate: bool  # by the estimates alone
    peak_at: Array
    warning: str  # if the highest stress is singular


def judged(solution: Deformation, problem: Mapping[str, Any], tolerance: float) -> Verdict:
    mesh = solution.mesh
    count = len(mesh.points)
    edges = mesh.topology.nodes
    errors = solution.errors()
    error = np.sqrt(_mean_at_nodes(mesh, errors.stress**2))
    von_mises = solution.von_mises()
    stress = von_mises[:count].copy()
    if solution.degree == 2:
        np.maximum.at(stress, edges, von_mises[count:, None])
    causes = causes_at_nodes(mesh, solution.material_of, problem.get("fixed") or {}, problem.get("force") or {})
    causes = _highest_around(edges, np.where(error > STEEP * stress, causes, 0))
    top = _tops(edges, stress)
    is_regular = causes[top] == 0
    peak = int(np.argmax(stress * is_regular))
    regular_peak = stress[peak] * is_regular[peak]
    height = np.maximum(stress[top], LOWEST_HILL * regular_peak)
    named = np.concatenate([top[:0], *mesh.point_tags.values()])
    slack = np.where(stress[top] > (1 - 5 * tolerance) * regular_peak, 1, LOWER_HILLS)
    allowed = slack * tolerance * height + LEEWAY * np.maximum(height - _highest_around(edges, stress), 0)
    allowed[named] = tolerance * np.maximum(stress[named], LOWEST_HILL * regular_peak)
    at_node = error * AVERAGING[0] / np.bincount(mesh.cells.ravel()) ** AVERAGING[1]

    sizes = _mean_lengths(mesh)
    extent = np.ptp(mesh.points, axis=0).max()
    # Where a load ends the stress may jump, and its error never falls. That is no matter far under the peak.
    is_harmless = stress[top] + DOUBT * at_node < HARMLESS * regular_peak
    is_harmless[named] = False
    floor = extent * np.where(is_regular & ~is_harmless, FINEST, FINEST_SINGULAR)
    is_judged = is_regular & ~(is_harmless & (sizes < 1.5 * floor))
    excess = np.where(is_judged, at_node / np.maximum(allowed, 1e-300), 0)
    # The energy round a force on a point or a line is infinite, and cells at the floor will get no better.
    is_beyond_help = (causes == CONCENTRATED) | ((causes > 0) & (sizes < 1.5 * floor))
    shares = errors.energy * ~is_beyond_help[mesh.cells].any(axis=1) / max(errors.stored, 1e-300)
    energy_goal = ENERGY * np.sqrt(tolerance)
    factors = np.minimum(
        (AIM / np.maximum(_highest_around(edges, excess), 1e-9)) ** (1 / solution.degree),
        _spreading_factors(mesh, shares, 0.8 * energy_goal, solution.degree),
    )
    factors[is_beyond_help] = np.minimum(factors[is_beyond_help], 1)
    highest = int(stress.argmax())
    warning = ""
    if not is_regular[highest]:
        around = edges[(edges == highest).any(axis=1)]
        factors[around] = np.minimum(factors[around], SINGULAR_FACTOR)
        warning = (
            f"the peak stress of {stress[highest]:.4g} at {place(mesh.points[highest])} "
            f"sits at {CAUSES[causes[highest]]}, so it will never converge: it grows as the cells shrink"
        )
        if is_regular.any():
            warning += f". The highest peak elsewhere is {regular_peak:.4g}, at {place(mesh.points[peak])}"
    row = {
        "nodes": count,
        "unknowns": solution.values.size,
        "estimate": float(np.sqrt(shares.sum())),
        "peak_stress": float(stress[highest]),
        "singular": int(not is_regular[highest]),
        "regular_peak": float(regular_peak),
        "peak_error": float(tolerance * excess.max()),
    }
    next_sizes = np.clip(sizes * np.clip(factors, *FACTORS), np.minimum(floor, sizes), extent)
    return Verdict(row, next_sizes, excess.max() <= 1 and row["estimate"] <= energy_goal, mesh.points[peak], warning)


def _mean_at_nodes(mesh: Mesh, of_cells: Array) -> Array:
    nodes = mesh.cells.ravel()
    return np.bincount(nodes, np.repeat(of_cells, mesh.cells.shape[1])) / np.bincount(nodes)


def _mean_lengths(mesh: Mesh) -> Array:
    edges = mesh.topology.nodes
    lengths = norm(mesh.points[edges[:, 0]] - mesh.points[edges[:, 1]])
    return np.bincount(edges.ravel(), np.repeat(lengths, 2)) / np.bincount(edges.ravel())


def _highest_around(edges: Array, values: Array) -> Array:
    """Of each node and its neighbours."""
    highest = values.copy()
    np.maximum.at(highest, edges, values[edges[:, ::-1]])
    return highest


def _tops(edges: Array, stress: Array) -> Array:
    """The node that each reaches by always stepping to its highest neighbour."""
    by_stress = np.argsort(stress, kind="stable")
    top = by_stress[_highest_around(edges, np.argsort(by_stress))]
    for _ in range(MOST_CLIMBS):
        if np.array_equal(top, top[top]):
            break
        top = top[top]
    return top


def _spreading_factors(mesh: Mesh, shares: Array, goal: float, degree: int) -> Array:
    """On each node's size, for the fewest cells whose squared errors add up to the goal's square. Those are equal."""
    dimension = mesh.dimension
    power = 1 / (2 * degree + dimension)
    shares = np.maximum(_mean_at_nodes(mesh, shares), 1e-30)
    total = (shares[mesh.cells].mean(axis=1) ** (dimension * power)).sum()
    return (goal**2 / total) ** (1 / (2 * degree)) / shares**power
