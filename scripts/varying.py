"""Sizes that vary everywhere, from ten thousand to ten million nodes. Writes a table of docs/benchmarks.md."""

import sys

import numpy as np
from cases import SLOPED, SOLUTIONS, Case, defect_share, figures, flaws
from pages import publish, table

import gpubpm

COUNTS = (10**4, 10**5, 10**6, 10**7)
MOST_SOLVED = 10**6  # nodes, for the supercloseness


def variations(name: str) -> list[Case]:
    return [Case(name, 1), Case(name, 1, 23), Case(name, 1, 0, (1234.5, -67.8)), Case(name, 1, 131, notched=True)]


def measured(shape: Case, nodes: int) -> dict[str, float]:
    case = shape.with_nodes(nodes)
    mesh = gpubpm.generate(case.domain, case.size, backend="cpu")
    if found := flaws(mesh.points, mesh.cells, case.polygon):
        raise SystemExit(f"{case}: {found}")
    u, f = SOLUTIONS["disk"]
    closeness = gpubpm.fem.solve_poisson(mesh, f, u).supercloseness(u) if nodes <= MOST_SOLVED else np.nan
    return figures(mesh.points, mesh.cells, case.size) | {"defects": defect_share(mesh.cells), "closeness": closeness}


def order(coarse: dict[str, float], fine: dict[str, float]) -> float:
    return float(2 * np.log(coarse["closeness"] / fine["closeness"]) / np.log(fine["nodes"] / coarse["nodes"]))


def rows_for(name: str) -> list[list[str]]:
    rows: list[list[str]] = []
    earlier: list[dict[str, float]] = []
    for nodes in COUNTS:
        found = [measured(shape, nodes) for shape in variations(name)]
        print(name, nodes, file=sys.stderr)
        least_order = min(map(order, earlier, found), default=np.nan)
        rows.append(
            [
                f"`{name}`" * (not rows),
                f"{nodes:,}",
                f"{min(each['q_mean'] for each in found):.4f}",
                f"{min(each['q_min'] for each in found):.2f}",
                f"{max(each['size_error_max'] for each in found):.3f}",
                f"{max(each['defects'] for each in found):.2%}",
                f"{least_order:.2f}" if np.isfinite(least_order) else "",
            ]
        )
        earlier = found
    return rows


def main() -> None:
    head = ["Case", "Nodes, about", "Mean q", "Min q", "Max size error", "Defects", "Order of supercloseness"]
    publish("benchmarks.md", "varying", table(head, [row for name in SLOPED for row in rows_for(name)]))


if __name__ == "__main__":
    main()
