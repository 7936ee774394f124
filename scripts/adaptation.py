"""Anisotropic meshes beside Mmg, the tables of Agouzal, Lipnikov and Vassilevski, and adaptive rates."""

from typing import Any

import numpy as np
import peers
from cases import FUNCTIONS, Case, corner_solution, interpolation_error
from pages import publish, table, timed

import gpubpm
from gpubpm import adapt

SQUARE = gpubpm.Rectangle((0, 0), (1, 1))
COUNTS = (4000, 8000, 16_000, 32_000, 64_000)


def slope(pairs: Any) -> float:
    x, y = np.log(pairs).T
    return float(np.polyfit(x, y, 1)[0])


def against_mmg() -> str:
    rows = []
    for name, u in FUNCTIONS.items():
        for count in (3500, 14_000):
            mesh, seconds = timed(adapt.to_function, SQUARE, u, count, repeats=2)
            points, cells, their_seconds = peers.mmg(u, count, 1 if name == "layer" else 1e-3)
            ours, theirs = (
                len(mesh.cells) * interpolation_error(mesh.points, mesh.cells, u),
                len(cells) * interpolation_error(points, cells, u),
            )
            rows.append(
                [
                    f"`{name}`",
                    f"{count:,}",
                    f"{ours:.3g}",
                    f"{theirs:.3g}",
                    f"{ours / theirs:.2f}",
                    f"{seconds / their_seconds:.2f}",
                ]
            )
    return table(["Function", "Triangles", "gpubpm", "Mmg", "Error over Mmg's", "Time over Mmg's"], rows)


def families() -> str:
    rows = []
    for name in ("u1", "u2", "u3"):
        u, found = FUNCTIONS[name], []
        for count in COUNTS:
            meshes = [adapt.to_function(SQUARE, u, count, metric) for metric in ("optimal", "hessian")]
            found.append(
                [
                    (len(m.cells), m.quality().radius_ratio_max, interpolation_error(m.points, m.cells, u))
                    for m in meshes
                ]
            )
            cells = [text for n, ratio, error in found[-1] for text in (f"{n:,}", f"{ratio:.1f}", f"{error:.2e}")]
            rows.append([f"`{name}`" * (count == COUNTS[0]), *cells, f"{found[-1][0][2] / found[-1][1][2]:.2f}"])
        rates = [f"{-slope(family[:, ::2]):.2f}" for family in np.array(found).swapaxes(0, 1)]
        rows.append(["rate", "", "", rates[0], "", "", rates[1], ""])
    start = gpubpm.generate(SQUARE, metric=[[20_001, 19_999], [19_999, 20_001]], triangles=4000)
    kept, lost = (
        adapt.to_function(SQUARE, FUNCTIONS["u1"], 4000, m, start=start).quality().radius_ratio_max
        for m in ("optimal", "hessian")
    )
    note = (
        "Started from a mesh stretched 140 to 1 along a diagonal, `u1` ends with "
        f"a largest R/r of {kept:.0f} in M_O and {lost:.1f} in M_V."
    )
    return (
        table(["Function", "M_O: triangles", "R/r", "Error", "M_V: triangles", "R/r", "Error", "Ratio"], rows)
        + f"\n\n{note}"
    )


def loops() -> str:
    rows = []
    for degree in (1, 2):
        last = adapt.solve(
            Case("ell", 0).domain,
            nodes=28_000,
            dirichlet=corner_solution,
            exact=corner_solution,
            degree=degree,
        ).history[-4:]
        slopes = [slope([[row["unknowns"], row[name]] for row in last]) for name in ("h1", "supercloseness")]
        rows.append(
            [f"P{degree}", *(f"{slope:.2f}" for slope in slopes), f"{last[-1]['estimate'] / last[-1]['h1_semi']:.3f}"]
        )
    problem: dict = {"diffusion": 1e-6, "reaction": 1, "dirichlet": "exp(-1000 * x)", "exact": "exp(-1000 * x)"}
    goal = adapt.solve(SQUARE, nodes=25_000, **problem).history[-1]
    reached = next(
        row
        for row in adapt.solve(SQUARE, nodes=5000, anisotropic=True, **problem).history
        if row["h1_semi"] <= goal["h1_semi"]
    )
    note = (
        "On a reaction-diffusion layer of width 0.001, the isotropic loop "
        f"needs {goal['unknowns']:,} unknowns for a gradient error "
        f"of {goal['h1_semi']:.2g}; the anisotropic loop passes that with {reached['unknowns']:,}."
    )
    return (
        table(["L-shape", "Slope of the H1 error", "Slope of supercloseness", "Estimate over error"], rows)
        + f"\n\n{note}"
    )


if __name__ == "__main__":
    publish("adaptation.md", "mmg", against_mmg())
    publish("adaptation.md", "loops", loops())
    publish("papers.md", "families", families())
