"""The four tables of Li, Qi, Nie and Zhang beside their values, and G_e and G_v against errors.

Writes docs/papers.md.
"""

from typing import Any

import numpy as np
import peers
from cases import SOLUTIONS, Case, flaws
from matplotlib.figure import Figure
from pages import DOCS, publish, table

import gpubpm
from gpubpm import fem

SIZES = (0.2, 0.1, 0.05, 0.025, 0.0125)
# P1 and P2 supercloseness, and mean q.
PUBLISHED = {
    "triangle": (
        [1.81e-1, 4.30e-2, 1.05e-2, 2.63e-3, 6.55e-4],
        [8.93e-3, 1.14e-3, 1.41e-4, 1.78e-5, 2.30e-6],
        [0.9998, 1, 1, 1, 1],
    ),
    "disk": (
        [1.09e-1, 3.93e-2, 1.36e-2, 4.82e-3, 1.69e-3],
        [1.93e-2, 3.53e-3, 6.16e-4, 1.09e-4, 1.96e-5],
        [0.9510, 0.9635, 0.9732, 0.9702, 0.9753],
    ),
    "pentagon": (
        [9.52e-2, 3.34e-2, 1.09e-2, 3.74e-3, 1.25e-3],
        [9.37e-3, 1.70e-3, 2.77e-4, 4.86e-5, 8.31e-6],
        [0.9582, 0.9651, 0.9608, 0.9670, 0.9711],
    ),
}
PUBLISHED_EDGES = {
    "triangle": (0.1, 7.05e-14, 4.68e-7, 1.68e-7),
    "disk": (0.0965, 5.05e-5, 0.0184, 0.0093),
    "pentagon": (0.0955, 7.35e-5, 0.0213, 0.0087),
    "ell": (0.0946, 2.01e-4, 0.0301, 0.0120),
}


def convergence(name: str) -> str:
    (u, f), (p1, p2, q) = SOLUTIONS[name], PUBLISHED[name]

    def study(**options: Any) -> fem.Study:
        return fem.convergence_study(Case(name, 0).domain, u, SIZES, source=f, tolerance=1e-13, **options)

    linear, quadratic = study(quadrature=8), study(degree=2)
    columns = {"P1": linear.column("supercloseness")}
    if name == "triangle":
        columns["P1, centroid rule"] = study(quadrature=1).column("supercloseness")
    columns |= {"P1, paper": p1, "P2": quadratic.column("supercloseness")}
    columns |= {"P2, edge means": quadratic.column("supercloseness_edge_mean"), "P2, paper": p2}
    rows = [
        [h, *(f"{column[k]:.2e}" for column in columns.values()), f"{linear.rows[k]['q_mean']:.4f}", f"{q[k]:.4f}"]
        for k, h in enumerate(SIZES)
    ]
    rows.append(
        [
            "order",
            *(f"{np.polyfit(np.log(SIZES[1:]), np.log(column[1:]), 1)[0]:.2f}" for column in columns.values()),
            "",
            "",
        ]
    )
    fine = fem.Study(linear.rows[1:])
    note = (
        f"\n\nThe mean edge error has order {fine.order('edge_error_mean'):.2f}, "
        f"with alpha {fine.alpha:.2f} and sigma {fine.sigma:.2f}. "
        f"The recovered P1 gradient has order {fine.order('recovered'):.2f}, and on the finest mesh the estimate is "
        f"{fine.rows[-1]['estimate'] / fine.rows[-1]['h1_semi']:.4f} of the true error."
    )
    return table(["h", *columns, "Mean q", "Mean q, paper"], rows) + note * (name != "triangle")


def edges() -> str:
    rows = []
    for name, published in PUBLISHED_EDGES.items():
        found = fem.edge_statistics(gpubpm.generate(Case(name, 0.1).domain, 0.1), 0.1)
        ours = [found[key] for key in ("edge_mean", "edge_variance", "edge_error_max", "edge_error_mean")]
        rows.append([f"`{name}`", *(f"{a:.3g} ({b:.3g})" for a, b in zip(ours, published, strict=True))])
    return table(["Domain", "Mean length", "Variance", "Largest error", "Mean error"], rows)


def correlations() -> str:
    (u, f), random = SOLUTIONS["disk"], np.random.default_rng(0)
    found: dict[str, list[list[float]]] = {"gpubpm": [], "Gmsh": [], "gpubpm, perturbed": []}
    for h in SIZES[1:4]:
        ours = gpubpm.generate(gpubpm.Disk(), h)
        inner = ~np.isin(np.arange(len(ours.points)), ours.tags["boundary"])[:, None]
        shaken = [
            ours.points + inner * share * h * random.uniform(-1, 1, ours.points.shape)
            for share in (0.02, 0.05, 0.1, 0.15, 0.2)
        ]
        meshes = [
            [ours],
            [gpubpm.Mesh(*peers.gmsh(Case("disk", h))[:2])],
            [gpubpm.Mesh(p, ours.cells) for p in shaken if not flaws(p, ours.cells)],
        ]
        for rows, group in zip(found.values(), meshes, strict=True):
            for mesh in group:
                quality, solution = mesh.quality(), fem.solve_poisson(mesh, f, u)
                rows.append(
                    [
                        quality.G_e + quality.G_v,
                        solution.supercloseness(u),
                        quality.G_v,
                        solution.errors(u)["nodal_rms"],
                    ]
                )
    figure, every = Figure(figsize=(9, 3.8), layout="constrained"), np.log(np.concatenate(list(found.values())))
    for k, (x, y) in enumerate([("G_e + G_v", "supercloseness"), ("G_v", "nodal error, rms")]):
        axes = figure.add_subplot(1, 2, k + 1, xscale="log", yscale="log", xlabel=x, ylabel=y)
        axes.tick_params(which="minor", labelbottom=False)
        for label, rows in found.items():
            axes.scatter(*np.array(rows).T[2 * k : 2 * k + 2], label=label)
    axes.legend()
    figure.savefig(DOCS / "images" / "mesh-parameters.png", dpi=100)
    first, second = (np.corrcoef(every.T[k : k + 2])[0, 1] for k in (0, 2))
    return f"Over {len(every)} meshes, the logarithms correlate by {first:.3f} (left) and {second:.3f} (right)."


if __name__ == "__main__":
    for case in PUBLISHED:
        publish("papers.md", case, convergence(case))
    publish("papers.md", "edges", edges())
    publish("papers.md", "correlations", correlations())
