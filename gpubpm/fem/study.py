"""Convergence studies, and the first paper's statistics of edges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Unpack

import numpy as np

from ..arrays import norm, signed_areas
from ..errors import InputError, positive
from ..geometry import DomainLike
from ..hints import FunctionLike, Json, PathLike
from ..mesh import Mesh
from ..mesh.mesh import check_in_plane
from ..run import generate
from .problem import Problem, SolverOptions, solve

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BAD_EDGE = 0.05  # an edge is bad if it misses its length by more than this share


def edge_statistics(mesh: Mesh, size: float) -> dict[str, float]:
    """The lengths' mean and variance; the mean and largest |length - size|; and how good and bad edges divide."""
    check_in_plane(mesh, "this measure of edges")
    ends = mesh.points[mesh.topology.nodes]
    lengths = norm(ends[:, 1] - ends[:, 0])
    error = np.abs(lengths - positive(size, "the size"))
    bad = error > BAD_EDGE * size
    beside = mesh.topology.sides[bad]
    found = {
        "edge_mean": lengths.mean(),
        "edge_variance": lengths.var(),
        "edge_error_mean": error.mean(),
        "edge_error_max": error.max(),
    }
    found |= {"good_edge_error": error[~bad].sum() / max((~bad).sum(), 1), "bad_edge_share": bad.mean()}
    found["bad_edge_area"] = signed_areas(mesh.points, mesh.cells[beside[beside >= 0] // 3]).sum()
    return {name: float(value) for name, value in found.items()}


@dataclass(frozen=True)
class Study:
    """One row of figures for each size."""

    rows: list[dict[str, float]]

    def column(self, name: str) -> list[float]:
        """One figure at each size."""
        return [row[name] for row in self.rows]

    def order(self, name: str) -> float:
        """The fitted power of h; NaN if a value is zero."""
        values = np.array(self.column(name))
        return float(np.polyfit(np.log(self.column("h")), np.log(values), 1)[0]) if (values > 0).all() else np.nan

    @property
    def alpha(self) -> float:
        """Good edges miss h by O(h^(1 + alpha)), on average."""
        return self.order("good_edge_error") - 1

    @property
    def sigma(self) -> float:
        """The triangles beside bad edges cover O(h^(2 sigma))."""
        return self.order("bad_edge_area") / 2

    def __str__(self) -> str:
        names = ["l2", "h1", "supercloseness", "recovered", "estimate", "edge_error_mean"]
        table = [["h", "unknowns", "q_mean", *names]]
        table += [
            [f"{row['h']:g}", f"{row['unknowns']:,}", f"{row['q_mean']:.4f}", *(f"{row[name]:.3e}" for name in names)]
            for row in self.rows
        ]
        table += [["order", "", "", *(f"{self.order(name):.2f}" for name in names)]]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)) for row in table]
        return "\n".join([*lines, f"alpha {self.alpha:.2f}, sigma {self.sigma:.2f}"])

    def plot(self, path: PathLike | None = None) -> "Figure":
        """The errors against h. Returns the matplotlib figure, and saves it if given a path."""
        from ..plot import plot_rates

        return plot_rates(
            "h",
            self.column("h"),
            {name: self.column(name) for name in ("l2", "h1", "supercloseness", "recovered")},
            path,
        )


class _Study(Problem, SolverOptions):
    """Every argument of `solve`."""


def convergence_study(
    domain: DomainLike,
    exact: FunctionLike,
    sizes: Sequence[float],
    *,
    meshing: Json | None = None,
    **problem: Unpack[_Study],
) -> Study:
    """Mesh at each size, solve, and measure against the exact solution, which is also the default Dirichlet value.

    `problem` holds the arguments of `solve`, and `meshing` those of `generate`.
    """
    if len(set(sizes)) < 2:
        raise InputError("a study needs at least two sizes")
    problem.setdefault("dirichlet", exact)
    rows = []
    for size in sizes:
        mesh = generate(domain, positive(size, "a size"), **(meshing or {}))
        solution = solve(mesh, **problem)
        quality = mesh.quality()
        row = {
            "h": size,
            "unknowns": len(solution.values),
            **{name: quality[name] for name in ("q_mean", "G_e", "G_v")},
        }
        row |= solution.errors(exact, "ppr") | edge_statistics(mesh, size)
        row |= {
            "supercloseness": solution.supercloseness(exact),
            "estimate": float(np.linalg.norm(solution.estimate())),
        }
        if solution.degree == 2:
            row["supercloseness_edge_mean"] = solution.supercloseness(exact, "edge_mean")
        rows.append(row)
    return Study(rows)
