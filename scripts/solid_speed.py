"""Tetrahedra a second beside Gmsh's HXT, at equal node counts.

Writes the named tables of docs/benchmarks.md: race, sizes, growth, checkpoints.
"""

import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import solid_peers
from pages import publish, table, timed
from peers import within
from scipy.spatial.transform import Rotation
from solids import Part
from surfaces import VARIANTS

import gpubpm
from gpubpm.mesh.quality import brief_quality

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
THREADS = (1, 2)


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


def ours(case: Case, threads: int, repeats: int = 2, **options: Any) -> dict[str, float]:
    solid = case.part.solid()
    mesh, seconds = timed(gpubpm.generate, solid, case.size, backend="cpu", threads=threads, repeats=repeats, **options)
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


def race_row(name: str) -> list[str]:
    cases = [Case(Part(name, *variant)) for variant in ((), *VARIANTS)]
    runs = {threads: [ours(case, threads) for case in cases] for threads in THREADS}
    factor = hxt_factor(name, runs[1][0]["nodes"])
    peers = {
        threads: max((hxt(name, factor, threads) for _ in range(2)), key=lambda run: run["rate"]) for threads in THREADS
    }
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


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    gpubpm.generate(
        gpubpm.Box((0, 0, 0), (1, 1, 1)) - gpubpm.Ball(radius=0.5), "0.2 + 0.01 * x"
    )  # imports are not timed
    tables: dict[str, Callable[[], str]] = {"race": race}
    for name in names or tables:
        publish("benchmarks.md", f"solid {name}", tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
