"""Surface meshes beside Gmsh, Netgen and Mmgs. Writes two tables of docs/benchmarks.md, or prints the cases named."""

import subprocess
import sys
import warnings
from pathlib import Path

import surface_peers
from pages import publish, table, timed
from peers import Meshed, within
from solids import SIZES, Part, Triangles, hausdorff, surface_figures, surface_flaws, triangles_of

import gpubpm

VARIANTS = (((0.3, -1.1, 0.7), 1e-3), ((2.0, 0.4, -0.9), 37.0), ((-0.6, 0.2, 1.9), 1.0))
COARSER = {"plate_holes": 5.0, "angle_block": 0.055, "idler_riser": 0.065}
LARGE = {"sphere": 0.0086, "fandisk": 0.006}  # 200,000 nodes
PEERS = {"Gmsh": surface_peers.gmsh, "Netgen": surface_peers.netgen, "Mmgs": surface_peers.mmgs}
MOST_SECONDS = 150
_COLUMNS = {
    "nodes": ",.0f",
    "q_mean": ".4f",
    "angle_min": ".1f",
    "edge_mean": ".2f",
    "distance": ".2f",
    "seconds": ".2f",
}


def measured(made: Meshed, reference: Triangles, size: float) -> dict[str, float]:
    found = surface_figures(*made[:2]) | {"distance": hausdorff(made[:2], reference) / size, "seconds": made[2]}
    return found | {"edge_mean": found["edge_mean"] / size}


def ours(part: Part, size: float) -> dict[str, float]:
    solid = part.solid()
    mesh, seconds = timed(gpubpm.generate, solid.surface(), size * part.scale, backend="cpu", threads=1)
    if found := surface_flaws(mesh.points, mesh.cells, triangles_of(solid)):
        raise SystemExit(f"{part}: {found}")
    return measured((mesh.points, mesh.cells, seconds), triangles_of(solid), size * part.scale)


def rows_for(name: str, size: float) -> list[list[str]]:
    runs = [ours(Part(name, *variant), size) for variant in ((), *VARIANTS)]
    worst = {key: (min if key in ("q_mean", "angle_min") else max)(run[key] for run in runs) for key in _COLUMNS}
    results: dict[str, dict[str, float] | None] = {"gpubpm": runs[0], "gpubpm, worst": worst}
    for peer, work in PEERS.items():
        made = within(MOST_SECONDS, work, Part(name), size)
        results[peer] = measured(made, triangles_of(Part(name).solid()), size) if made and len(made[1]) else None
    print(name, size, file=sys.stderr)
    return [
        [f"`{name}`, {size:g}" * (who == "gpubpm"), who]
        + ([format(found[key], form) for key, form in _COLUMNS.items()] if found else ["failed", *[""] * 5])
        for who, found in results.items()
    ]


def fresh_run(name: str, size: float) -> list[float]:
    """Nodes, seconds and the bytes that one mesh adds to the peak, in a process of its own."""
    code = f"""
import re, time, gpubpm
from solids import Part
def memory(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
surface = Part({name!r}).solid().surface()
gpubpm.generate(surface, 0.1, backend="cpu")
before, start = memory("VmRSS"), time.perf_counter()
mesh = gpubpm.generate(surface, {size}, backend="cpu", threads=1)
print(len(mesh.points), time.perf_counter() - start, memory("VmHWM") - before)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=Path(__file__).parent)
    return [float(word) for word in printed.stdout.split()]


def speed_row(name: str, size: float) -> list[str]:
    small, large = (min((fresh_run(name, h) for _ in range(2)), key=lambda run: run[1]) for h in (size, size / 10**0.5))
    points, _, seconds = within(MOST_SECONDS, surface_peers.gmsh, Part(name), size)
    gain = seconds / len(points) / (small[1] / small[0])
    return [f"`{name}`", f"{small[0]:,.0f}", f"{gain:.1f}", f"{large[1] / small[1]:.1f}", f"{large[2] / large[0]:.0f}"]


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    gpubpm.generate(gpubpm.Box((0, 0, 0), (1, 1, 1)).surface(), 0.3)  # imports are not timed
    cases = [(name, sizes[name]) for name in names or SIZES for sizes in (SIZES, COARSER) if name in sizes]
    head = ["Case, size", "Mesher", "Nodes", "Mean q", "Least angle", "Mean edge / size", "Distance / size", "Seconds"]
    quality = table(head, [row for case in cases for row in rows_for(*case)])
    if names:
        print(quality)
        return
    publish("benchmarks.md", "surfaces", quality)
    head = ["Case", "Nodes", "Times as fast as Gmsh", "Ten times the nodes: times the time", "Bytes a node"]
    publish("benchmarks.md", "surface speed", table(head, [speed_row(*case) for case in LARGE.items()]))


if __name__ == "__main__":
    main(sys.argv[1:])
