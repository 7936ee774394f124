"""Mesh every sample lake and country at 2,000 nodes, beside Gmsh. Writes a table of docs/benchmarks.md."""

import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import peers
from cases import features, figures, flaws, least_angle_off_sharp_corners
from pages import publish, table, timed

import gpubpm
from gpubpm.geometry import as_domain

NODES, TIME_LIMIT = 2000, 5


def judged(points: Any, cells: Any, seconds: float, shape: Any) -> list[float]:
    cells = gpubpm.Mesh(points, cells).cells  # turns a peer's triangles counter-clockwise
    valid = not flaws(points, cells, shape)
    return [
        valid,
        least_angle_off_sharp_corners(points, cells),
        figures(points, cells)["q_mean"],
        seconds / len(points),
    ]


def both(shape: Any) -> list[list[float]]:
    warnings.simplefilter("ignore")
    domain = as_domain(shape, repair=not shape.is_valid)
    shape = shape if shape.is_valid else domain.to_shapely()
    mesh, seconds = timed(gpubpm.generate, domain, nodes=NODES, threads=1)
    theirs = peers.within(TIME_LIMIT, peers.gmsh_on, shape, float(np.sqrt(shape.area / (0.866 * NODES))))
    return [
        judged(mesh.points, mesh.cells, seconds, shape),
        judged(theirs[0], theirs[1], theirs[2], shape) if theirs else [0, np.nan, np.nan, np.nan],
    ]


def main() -> None:
    import gmsh  # noqa: F401 - loaded once, before the processes fork

    gpubpm.generate(gpubpm.Disk(), 0.1)
    rows = []
    for label, file in (("lakes", "ne_50m_lakes.json"), ("countries", "ne_110m_admin_0_countries.json")):
        with ProcessPoolExecutor() as pool:
            found = np.array(list(pool.map(both, [shape for _, shape in features(file)])))
        for mesher, (valid, angle, q, rate) in zip(("gpubpm", "Gmsh"), found.transpose(1, 2, 0), strict=True):
            tallies = [
                int(valid.sum()),
                np.isnan(q).sum(),
                (angle < 30).sum(),
                f"{np.nanmin(angle):.1f}",
                f"{np.nanmean(q):.4f}",
            ]
            rows.append(
                [
                    f"{len(valid)} {label}",
                    mesher,
                    *tallies,
                    f"{np.nanmedian(rate) * 1e6:.0f}",
                    f"{np.nanmax(rate) / np.nanmedian(rate):.1f}",
                ]
            )
    head = [
        "Shapes",
        "Mesher",
        "Valid",
        "Failed or timed out",
        "With an angle under 30",
        "Least angle",
        "Mean q",
        "Median µs a node",
        "Slowest over median",
    ]
    publish("benchmarks.md", "sweep", table(head, rows))


if __name__ == "__main__":
    main()
