"""Tetrahedra beside Gmsh and Netgen.

Writes the named tables of docs/benchmarks.md: quality, fem, booleans, close, scaling.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import solid_peers
from pages import publish, table, timed
from peers import within
from solids import Part, close_solid, random_solid, side_by_side, solid_figures, solid_flaws, torus, volume_of, volumes
from surfaces import VARIANTS

import gpubpm

SIZES = {"ball": 0.071, "cube": 0.044, "graded": 1.0, "fandisk": 0.04, "koala": 0.19, "screw": 0.68}
SIZES |= {"plate_holes": 5.0, "angle_block": 0.055, "idler_riser": 0.065, "frame": 10.0, "as1": 4.0}
LARGE = ("frame", "as1")  # these get one variant, and peers get our size: at our node count they would take too long
MOST_SECONDS = 120
_COLUMNS = {
    "nodes": ",.0f",
    "q_mean": ".3f",
    "angle_min": ".1f",
    "angle_max": ".1f",
    "under_30": ".2%",
    "seconds": ".1f",
}


def ours(part: Part) -> dict[str, float]:
    solid = part.solid()
    size = f"{0.015 * part.scale} + 0.08 * r" if part.name == "graded" else SIZES[part.name] * part.scale
    mesh, seconds = timed(gpubpm.generate, solid, size, backend="cpu", threads=1)
    if found := solid_flaws(mesh.points, mesh.cells):
        raise SystemExit(f"{part}: {found}")
    lost = abs(volumes(mesh.points, mesh.cells).sum() / volume_of(solid) - 1)
    return solid_figures(mesh.points, mesh.cells) | {"seconds": seconds, "lost": lost}


def peers_size(name: str, nodes: float) -> float:
    """At which HXT makes about so many nodes."""
    trial = None if name in LARGE else within(MOST_SECONDS, solid_peers.gmsh, Part(name), SIZES[name])
    return SIZES[name] * ((len(trial[0]) / nodes) ** 0.37 if trial and len(trial[0]) else 1)


def quality_rows(name: str) -> list[list[str]]:
    runs = [ours(Part(name, *variant)) for variant in ((), *VARIANTS)[: 2 if name in LARGE else None]]
    worst = {key: (min if key in ("q_mean", "angle_min") else max)(run[key] for run in runs) for key in runs[0]}
    results: dict[str, dict[str, float] | None] = {"gpubpm": runs[0], "gpubpm, worst": worst}
    size = peers_size(name, runs[0]["nodes"])
    peers: dict[str, Any] = {
        "HXT": [solid_peers.gmsh],
        "Gmsh, optimised": [solid_peers.gmsh, True],
        "Netgen": [solid_peers.netgen],
    }
    for peer, (work, *options) in peers.items():
        made = within(MOST_SECONDS, work, Part(name), size, *options)
        results[peer] = solid_figures(*made[:2]) | {"seconds": made[2]} if made and len(made[1]) else None
    print(name, results, file=sys.stderr)
    return [
        [f"`{name}`" + f", {SIZES[name]:g}" * (name != "graded") if who == "gpubpm" else "", who]
        + ([format(found[key], form) for key, form in _COLUMNS.items()] if found else ["failed", *[""] * 5])
        + [f"{found['lost']:.2%}" if found and "lost" in found else ""]
        for who, found in results.items()
    ]


def quality() -> str:
    head = ["Case, size", "Mesher", "Nodes", "Mean q", "Least angle", "Greatest", "Under 30", "Seconds", "Volume error"]
    return table(head, [row for name in SIZES for row in quality_rows(name)])


def slope(counts: list[float], errors: list[float]) -> float:
    return float(np.polyfit(np.log(counts), np.log(errors), 1)[0])


def fem() -> str:
    u, rows = "sin(2 * x) * cos(y) * exp(z)", []
    theirs = [
        gpubpm.Mesh(*within(MOST_SECONDS, solid_peers.gmsh, Part("ball"), size)[:2]) for size in (0.085, 0.058, 0.04)
    ]
    for who, meshes in (
        ("gpubpm", [gpubpm.generate(gpubpm.Ball(), nodes=len(mesh.points)) for mesh in theirs]),
        ("HXT", theirs),
    ):
        solutions, counts = (
            [gpubpm.fem.solve_poisson(mesh, f"4 * {u}", u) for mesh in meshes],
            [float(len(mesh.points)) for mesh in meshes],
        )
        gaps, iterations = (
            [each.supercloseness(u) for each in solutions],
            [each.report["iterations"] for each in solutions],
        )
        rows.append(
            [
                f"P1 supercloseness on `ball`, {who}",
                f"order {-3 * slope(counts, gaps):.2f}; {gaps[-1]:.2g} at {counts[-1]:,.0f} nodes",
            ]
        )
        rows.append([f"Iterations there, from {counts[0]:,.0f} nodes", ", ".join(map(str, iterations))])
    corner = gpubpm.Box((-1, -1, -1), (1, 1, 1)) - gpubpm.Box((0, 0, 0), (2, 2, 2))
    history = gpubpm.adapt.solve(
        corner, nodes=40_000, source="-0.75 * r^-1.5", dirichlet="r^0.5", exact="r^0.5"
    ).history[-5:]
    found = slope([row["unknowns"] for row in history], [row["h1_semi"] for row in history])
    rows.append(["Adapted P1 on Fichera's corner, u = √r", f"slope {found:.2f}, up to {history[-1]['nodes']:,} nodes"])
    return table(["Measure", "Found"], rows)


def judged(solid: Any, size: float) -> dict[str, float] | None:
    """None if it is refused."""
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        try:
            mesh, seconds = timed(gpubpm.generate, solid, size, threads=1)
        except gpubpm.InputError as error:
            print(error, file=sys.stderr)
            return None
    lost = abs(volumes(mesh.points, mesh.cells).sum() / volume_of(solid) - 1)
    is_silent = lost > 0.02 and not any("of the volume" in str(each.message) for each in said)
    flaws = len(solid_flaws(mesh.points, mesh.cells))
    found = {"seconds": seconds, "lost": lost, "flaws": flaws, "silent": is_silent}
    return solid_figures(mesh.points, mesh.cells) | found


def random_table(title: str, make: Callable[[int], Any], count: int = 300, size: float = 0.1) -> str:
    results = []
    for seed in range(2 * count):
        try:
            solid = make(seed)
        except gpubpm.InputError:  # nothing was left
            continue
        results.append(judged(solid, size))
        print(seed, results[-1], file=sys.stderr, flush=True)
        if len(results) == count:
            break
    found = [each for each in results if each]
    rows = [
        ["Valid", f"{sum(not each['flaws'] for each in found)} of {count}; {count - len(found)} refused"],
        ["Over 2% out in volume", f"{sum(each['lost'] > 0.02 for each in found)}"],
        ["Of those, with no warning", f"{sum(each['silent'] for each in found)}"],
        ["With an angle over 150.5", f"{sum(each['angle_max'] > 150.5 for each in found)}"],
    ]
    columns = (
        ("Mean q", "q_mean", ".3f", min),
        ("Least angle", "angle_min", ".1f", min),
        ("Volume error", "lost", ".2%", max),
        ("Seconds", "seconds", ".1f", max),
    )
    for name, key, form, worst in columns:
        values = [each[key] for each in found]
        rows.append([name, f"median {np.median(values):{form}}, worst {worst(values):{form}}"])
    return table([f"{title} at size {size}", "Found"], rows)


def booleans() -> str:
    return random_table("Random booleans", random_solid)


def close() -> str:
    return random_table("Gaps, clashes and layers", lambda seed: close_solid(seed)[0])


def perforated(holes: int) -> Any:
    """A plate that grows with its holes."""
    plate: Any = gpubpm.Box((0, 0, 0), (holes / 4, 4, 0.5))
    for x, y in np.ndindex(holes // 4, 4):
        plate = plate - gpubpm.Cylinder((x + 0.5, y + 0.5, -1), (x + 0.5, y + 0.5, 1), 0.2)
    return plate


def scattered(bodies: int) -> Any:
    points, triangles = torus(16, 8)
    shifts = 3.0 * np.argwhere(np.ones((bodies // 4, 2, 2)))
    return gpubpm.Solid(*side_by_side(*((points + shift, triangles) for shift in shifts)))


def scaling() -> str:
    cases = {
        "Triangles of a torus, from 40,000": ([gpubpm.Solid(*torus(rows, rows // 2)) for rows in (200, 632)], 0.1),
        "Holes in a plate, from 12": ([perforated(holes) for holes in (12, 120)], 0.25),
        "Loose tori, from 12": ([scattered(bodies) for bodies in (12, 120)], 0.3),
    }
    rows = []
    for name, (solids, size) in cases.items():
        few, many = (timed(gpubpm.generate, solid, size, threads=1, repeats=2)[1] for solid in solids)
        rows.append([name, f"{few:.1f}", f"{many / few:.1f}"])
    return table(["Ten times the", "Seconds at first", "Times the time"], rows)


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    gpubpm.generate(gpubpm.Box((0, 0, 0), (1, 1, 1)), 0.3)  # imports are not timed
    tables: dict[str, Any] = {"quality": quality, "fem": fem, "booleans": booleans}
    tables |= {"close": close, "scaling": scaling}
    for name in names or tables:
        publish("benchmarks.md", f"solid {name}", tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
