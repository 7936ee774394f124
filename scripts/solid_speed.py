"""Tetrahedra a second beside Gmsh's HXT, at equal node counts.

Writes the named tables of docs/benchmarks.md: race, sizes, growth, checkpoints.
"""

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import solid_peers
from pages import publish, table, timed
from peers import within
from scipy.spatial.transform import Rotation
from solids import Part
from surfaces import VARIANTS

import gpubpm
from gpubpm.formula import parse_formula
from gpubpm.mesh.quality import brief_quality
from gpubpm.sizing.sources import DEFAULT_GRADE

RADIUS = "sqrt(x^2 + y^2 + z^2)"
WAKE_AXIS = "sqrt(max(0, abs(x - 5) - 5)^2 + max(0, sqrt(y^2 + z^2) - 1.2)^2)"
SIZES: dict[str, float | str] = {
    "screw": 0.68,
    "fandisk": 0.04,
    "plate_holes": 5.0,
    "graded": f"0.0047 + 0.0235 * {RADIUS}",
    "wake": f"min(min(0.045 + 0.1 * ({RADIUS} - 1), 5), 0.2 + 0.1 * {WAKE_AXIS})",
    "as1": 4.0,
    "frame": 10.0,
    "ball": 0.0234,
}
MOST_SECONDS = 600
COUNT_TRIALS, COUNT_TOLERANCE = 6, 0.03
PEER_EDGE = 1.33  # HXT's mean edge over its size
THREADS, TURNS = (1, 2), 3
ON_SPHERE = "0.01 + 0.04 * z^2 * (1 - z^2)"
BAND, FEWEST_EDGES = 1.12, 200  # the ratio of the sizes in a band; and the edges from which its mean counts
HXT_THREE_MILLION = 0.0177  # its size for `ball`
TENFOLD = 0.455  # times the size of `wake`


@dataclass(frozen=True)
class Case:
    part: Part
    factor: float = 1.0  # on the size

    @property
    def size(self) -> float | str:
        """Turned and scaled with the part."""
        size, scale = SIZES[self.part.name], self.part.scale
        if not isinstance(size, str):
            return size * scale * self.factor
        if any(self.part.turn) or scale != 1:
            axes = Rotation.from_rotvec(self.part.turn).as_matrix().T / scale
            turned = {name: "({} * x + {} * y + {} * z)".format(*axis) for name, axis in zip("xyz", axes, strict=True)}
            size = size.replace(RADIUS, f"(r / {scale})")
            size = re.sub(r"\b[xyz]\b", lambda match: turned[match[0]], size)
        return f"{scale * self.factor} * ({size})"


MILLION = Case(Part("wake"), 0.58), Case(Part("screw"), 0.265)


def ours(case: Case, threads: int, **options: Any) -> dict[str, float]:
    solid = case.part.solid()
    mesh, seconds = timed(gpubpm.generate, solid, case.size, backend="cpu", threads=threads, **options)
    quality = brief_quality(mesh.points, mesh.cells, None)[1]
    counts = {"nodes": len(mesh.points), "cells": len(mesh.cells), "seconds": seconds}
    return counts | {"rate": len(mesh.cells) / seconds, "q": quality.q_mean, "angle": quality.angle_min}


def hxt(name: str, factor: float, threads: int) -> dict[str, float]:
    """`factor`: on the case's size."""

    def run() -> dict[str, float]:
        size = SIZES[name]
        formula, number = (size, 1.0) if isinstance(size, str) else ("", size)
        points, cells, seconds = solid_peers.gmsh(Part(name), factor * number, threads=threads, formula=formula)
        quality = brief_quality(points, cells, None)[1]
        counts = {"nodes": len(points), "seconds": seconds, "rate": len(cells) / seconds}
        return counts | {"q": quality.q_mean, "angle": quality.angle_min}

    return within(MOST_SECONDS, run)


def hxt_factor(name: str, nodes: float) -> float:
    """At which HXT makes about so many nodes."""
    factor = 1 / PEER_EDGE
    for _ in range(COUNT_TRIALS):
        excess = hxt(name, factor, max(THREADS))["nodes"] / nodes
        if abs(excess - 1) < COUNT_TOLERANCE:
            break
        factor *= excess**0.38  # the count goes as a power of the size between -2 and -3
    return factor


def fastest(runs: Iterable[dict[str, float]]) -> dict[str, float]:
    return max(runs, key=lambda run: run["rate"])


def race_row(name: str) -> list[str]:
    cases = [Case(Part(name, *variant)) for variant in ((), *VARIANTS)]
    factor = hxt_factor(name, ours(cases[0], max(THREADS))["nodes"])
    runs, peers = {}, {}
    for threads in THREADS:
        # In turns, so that all see the same load on the machine.
        turns = [[hxt(name, factor, threads), *(ours(case, threads) for case in cases)] for _ in range(TURNS)]
        peers[threads], *runs[threads] = map(fastest, zip(*turns, strict=True))
    row = [f"`{name}`", f"{runs[1][0]['nodes']:,}; {peers[1]['nodes']:,}"]
    for threads in THREADS:
        rate = min(run["rate"] for run in runs[threads])
        row.append(f"{rate / 1000:,.0f}; {peers[threads]['rate'] / 1000:,.0f}")
        row.append(f"{rate / peers[threads]['rate']:.2f}")
    row.append(f"{min(run['q'] for run in runs[1]):.3f}; {peers[1]['q']:.3f}")
    row.append(f"{min(run['angle'] for run in runs[1]):.1f}; {peers[1]['angle']:.1f}")
    print(*row, factor, sep=" | ", file=sys.stderr, flush=True)
    return row


def race() -> str:
    rates = [f"Thousand cells a second on {threads}" for threads in ("one thread", "two")]
    head = ["Case", "Nodes", rates[0], "Ratio", rates[1], "Ratio", "Mean q", "Least angle"]
    return table(head, map(race_row, SIZES))


def band_errors(mesh: Any, size: str) -> list[float]:
    """Mean edge over size, less 1, in each band of sizes that has enough edges."""
    ends = mesh.points[mesh.topology.nodes]
    wanted = parse_formula(size, 3)(*ends.mean(axis=1).T)
    ratios = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / wanted
    band = (np.log(wanted / np.min(wanted)) / np.log(BAND)).astype(int)
    counts = np.bincount(band)
    return (np.bincount(band, ratios)[counts >= FEWEST_EDGES] / counts[counts >= FEWEST_EDGES] - 1).tolist()


def span_of(errors: list[float]) -> str:
    return f"{min(errors):+.1%} to {max(errors):+.1%}"


def region_errors(second: float) -> list[float]:
    pair = gpubpm.Box((0, 0, 0), (1, 1, 1)).named("a") | gpubpm.Box((1, 0, 0), (2, 1, 1)).named("b")
    mesh = gpubpm.generate(pair, {"a": 0.05, "b": second})
    ends = mesh.points[mesh.topology.nodes]
    beyond = ends[:, :, 0].mean(axis=1) - 1
    wanted = np.clip(0.05 + DEFAULT_GRADE * beyond, 0.05, second)
    ratios = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / wanted
    return [ratios[beyond <= 0].mean() - 1, ratios[beyond > 0].mean() - 1]


def sizes() -> str:
    rows = []
    for name in ("graded", "wake"):
        errors = []
        for variant in ((), *VARIANTS):
            case = Case(Part(name, *variant))
            errors += band_errors(gpubpm.generate(case.part.solid(), case.size), str(case.size))
        rows.append([f"`{name}`, by band", span_of(errors)])
    errors = band_errors(gpubpm.generate(gpubpm.Ball().surface(), ON_SPHERE), ON_SPHERE)
    rows.append([f"The surface of `ball` at {ON_SPHERE}, by band", span_of(errors)])
    errors = [error for second in np.arange(0.051, 0.1, 0.002) for error in region_errors(second)]
    rows.append(["A cube at 0.05 beside one at 0.051 to 0.099, by region", span_of(errors)])
    return table(["Case", "Mean edge over the size"], rows)


def fresh_run(warming: str, making: str) -> list[float]:
    """Nodes, cells, seconds, peak and added bytes, mean q and the extreme angles, in a process of its own."""
    code = f"""
import re, gpubpm, solid_peers
from pages import timed
from solids import Part
def memory(key):
    return 1024 * int(re.search(key + r":\\s*(\\d+)", open("/proc/self/status").read())[1])
def ours(solid, size, threads):
    mesh, seconds = timed(gpubpm.generate, solid, size, backend="cpu", threads=threads)
    return mesh.points, mesh.cells, seconds
{warming}
before = memory("VmRSS")
points, cells, seconds = {making}
peak = memory("VmHWM")
from gpubpm.mesh.quality import brief_quality
found = brief_quality(points, cells, None)[1]
print(len(points), len(cells), seconds, peak, peak - before, found.q_mean, found.angle_min, found.angle_max)
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=Path(__file__).parent)
    return [float(word) for word in printed.stdout.split()]


def growth_row(name: str, making: str) -> list[str]:
    warming = "import gmsh" if "gmsh" in making else "gpubpm.generate(gpubpm.Ball(), 0.5)"
    nodes, _, seconds, peak, added, *_ = fresh_run(warming, making)
    megabytes = [f"{count / 2**20:,.0f}" for count in (peak, added)]
    return [name, f"{nodes:,.0f}", f"{seconds:.1f}", *megabytes, f"{added / nodes:,.0f}"]


def growth() -> str:
    rows = []
    for name, factor in (("`wake`, one thread", 1), ("Ten times the nodes", TENFOLD)):
        rows.append(growth_row(name, f"ours(Part('wake').solid(), {Case(Part('wake'), factor).size!r}, 1)"))
    for threads, words in zip(THREADS, ("one thread", "two threads"), strict=True):
        rows.append(growth_row(f"`ball`, {words}", f"ours(gpubpm.Ball(), {SIZES['ball']}, {threads})"))
        rows.append(growth_row("By HXT", f"solid_peers.gmsh(Part('ball'), {HXT_THREE_MILLION}, threads={threads})"))
    return table(["Case", "Nodes", "Seconds", "Peak MB", "Of which meshing adds", "Added bytes a node"], rows)


def checkpoints() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for case in MILLION:
            plain, saving = [], []
            for _ in range(TURNS):  # in turns, so that both see the same load on the machine
                plain.append(ours(case, max(THREADS)))
                saving.append(ours(case, max(THREADS), checkpoint=f"{folder}/run.h5"))
            seconds, with_saving = (min(run["seconds"] for run in runs) for runs in (plain, saving))
            added = with_saving / seconds - 1
            rows.append([f"`{case.part.name}`", f"{plain[0]['nodes']:,}", f"{seconds:.1f}", f"{added:.0%}"])
    return table(["Case", "Nodes", "Seconds", "Checkpoints add"], rows)


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    gpubpm.generate(
        gpubpm.Box((0, 0, 0), (1, 1, 1)) - gpubpm.Ball(radius=0.5), "0.2 + 0.01 * x"
    )  # imports are not timed
    tables: dict[str, Callable[[], str]] = {"race": race, "sizes": sizes, "growth": growth, "checkpoints": checkpoints}
    for name in names or tables:
        publish("benchmarks.md", f"solid {name}", tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
