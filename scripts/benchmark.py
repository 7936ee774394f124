"""Quality and speed beside Gmsh, Netgen and Triangle. Writes the tables and the plot of docs/benchmarks.md."""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import peers
from cases import SAMPLES, SLOPED, SOLUTIONS, Case, figures, flaws
from matplotlib.figure import Figure
from pages import DOCS, machine, publish, table, timed

import gpubpm
from gpubpm.backends import choose_backend
from gpubpm.cli.doctor import active_swarm, step_rate

MILLION = 0.0019
RAMP, WAVY = (Case(name, 1).with_nodes(1e6) for name in ("ramp", "wavy"))
VARIATIONS = [(1, 23, (0, 0)), (1, 0, (1234.5, -67.8)), (0.96, 0, (0, 0)), (1.03, 131, (0.3, 0.7))]  # size, turn, shift
PEERS = {"Gmsh": peers.gmsh, "Netgen": peers.netgen, "Triangle": peers.triangle}
STEP_BYTES = 32 + 2 * (16 + 8)  # a bubble's list; its spot and velocity, in and out
Results = dict[tuple[str, float, str], dict[str, float]]


def ours(case: Case, repeats: int = 1, backend: str = "cpu") -> dict[str, float]:
    mesh, seconds = timed(gpubpm.generate, case.domain, case.size, backend=backend, repeats=repeats)
    if found := flaws(mesh.points, mesh.cells, case.polygon):
        raise SystemExit(f"{case}: {found}")
    return figures(mesh.points, mesh.cells, case.size) | {"seconds": seconds}


def compare(case: Case, others: list[str], results: Results) -> None:
    results[case.name, case.h, "gpubpm"] = ours(case, 3)
    varied = [
        results[case.name, case.h, "gpubpm"],
        *(ours(Case(case.name, case.h * f, turn, shift), 2) for f, turn, shift in VARIATIONS),
    ]
    if case.name in SLOPED:
        varied.append(ours(Case(case.name, 1, 23, notched=True).with_nodes(varied[0]["nodes"]), 2))
    worst = {key: (max if "max" in key else min)(row[key] for row in varied) for key in varied[0]}
    worst |= {
        "nodes": varied[0]["nodes"],
        "seconds": max(row["seconds"] / row["nodes"] for row in varied) * varied[0]["nodes"],
    }
    results[case.name, case.h, "gpubpm, worst"] = worst
    if has_gpu():
        results[case.name, case.h, "gpubpm, cuda"] = ours(case, 3, "cuda")
    for name in others:
        points, cells, seconds = min(
            (PEERS[name](case) for _ in range(3 if case.h > 0.03 or name == "Triangle" else 1)), key=lambda run: run[2]
        )
        results[case.name, case.h, name] = figures(points, cells, case.size) | {"seconds": seconds}


def has_gpu() -> bool:
    return choose_backend("auto", 1e6).name == "cuda"


def supercloseness() -> str:
    rows = []
    for name, sizes in (("disk", (0.1, 0.05, 0.025, 0.0125)), ("pentagon", (0.025,))):
        u, f = SOLUTIONS[name]
        for case in (Case(name, h) for h in sizes):
            meshes = [
                gpubpm.generate(case.domain, case.h),
                *(gpubpm.Mesh(*peer(case)[:2]) for peer in (peers.gmsh, peers.netgen)),
            ]
            varied = [
                Case(name, case.h * factor, turn)
                for factor, turn, _ in VARIATIONS
                if case.h == 0.025 and (factor != 1 or turn)
            ]
            meshes += [
                mesh
                for other in varied
                for mesh in (gpubpm.generate(other.domain, other.h), gpubpm.Mesh(*peers.gmsh(other)[:2]))
            ]
            values = np.array([gpubpm.fem.solve_poisson(mesh, f, u).supercloseness(u) for mesh in meshes])
            ratios = [values[0] / values[1], *(values[3::2] / values[4::2])]
            rows.append(
                [
                    f"`{name}`, {case.h}",
                    *(f"{value:.2e}" for value in values[:3]),
                    f"{ratios[0]:.2f}",
                    f"{max(ratios):.2f}" * bool(varied),
                ]
            )
    return table(["Case", "gpubpm", "Gmsh", "Netgen", "Over Gmsh's", "Worst"], rows)


def kernel_rows() -> list[list[str]]:
    swarm = active_swarm(choose_backend("cpu"), 200_000)
    arrays = [
        np.array([swarm.count, 8], np.int32),
        np.asarray(swarm.bubbles.xy),
        np.asarray(swarm.bubbles.size, float),
        np.asarray(swarm.lists.neighbours).T,
    ]
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder) / "plain", Path(__file__).with_name("plain_loop.cpp")
        subprocess.run(["c++", "-O2", "-fno-tree-vectorize", "-pthread", source, "-o", program], check=True)
        given, rates = b"".join(array.tobytes() for array in arrays), []
        for _ in range(7):  # in turns, so that all see the same load on the machine
            printed = subprocess.run([program], input=given, capture_output=True, check=True).stdout
            backends = [choose_backend("cpu", threads=threads) for threads in (1, 2, None)]
            rates.append([*map(float, printed.split()[:2]), *(step_rate(each, 200_000) for each in backends)])
    plain, bandwidth, one, two, every = np.median(rates, axis=0)
    rows = [
        ["force kernel on one thread, over a plain loop", f"{one / plain:.1f} ({one:.2g} bubble-steps a second)"],
        ["force kernel, two threads over one", f"{two / one:.2f}"],
        [
            "force kernel's share of the memory bandwidth",
            f"{every * STEP_BYTES / bandwidth:.0%} of {bandwidth / 1e9:.0f} GB/s",
        ],
    ]
    if has_gpu():
        rows.append(["force kernel, cuda over cpu", f"{step_rate(choose_backend('cuda'), 2_000_000) / every:.1f}"])
    return rows


def fresh_run(case: Case) -> list[float]:
    """Nodes, seconds and peak bytes of one mesh in a process of its own."""
    code = f"""
import re, time, gpubpm
from cases import Case
case = Case({case.name!r}, {case.h})
gpubpm.generate(case.domain, Case(case.name, 30 * case.h).size, backend="cpu")
start = time.perf_counter()
mesh = gpubpm.generate(case.domain, case.size, backend="cpu")
seconds = time.perf_counter() - start
print(len(mesh.points), seconds, 1024 * int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]))
"""
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, cwd=Path(__file__).parent)
    return [float(word) for word in printed.stdout.split()]


def scaling_row(case: Case) -> list[str]:
    small, large = (
        min((fresh_run(Case(case.name, h)) for _ in range(2)), key=lambda run: run[1])
        for h in (case.h, case.h / 10**0.5)
    )
    found = f"{large[1] / small[1]:.1f} times the time of one million; {large[2] / large[0]:.0f} bytes a node at peak"
    return [f"`{case.name}`, ten million nodes", found]


def speed_rows(results: Results) -> list[list[str]]:
    rows = []
    for (name, h, who), ours_found in results.items():
        million = ours_found["nodes"] > 900_000
        theirs = results["disk", MILLION, "Triangle"] if million else results.get((name, h, "Gmsh"))
        if who == "gpubpm" and theirs and (ours_found["nodes"] > 90_000 or h == 0.05):
            usual, worst = (theirs["seconds"] / results[name, h, row]["seconds"] for row in (who, "gpubpm, worst"))
            peer = "Triangle's million on the disk" if million else "Gmsh"
            rows.append([f"`{name}`, {h}: times as fast as {peer}", f"{usual:.1f} (worst {worst:.1f})"])
    helping, importing = (
        timed(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True, repeats=5)[1]
        for arguments in (["-m", "gpubpm", "--help"], ["-c", "import numpy"])
    )
    return [
        *rows,
        ["`gpubpm --help`, over `import numpy`", f"{helping / importing:.2f}"],
        *(scaling_row(case) for case in (Case("disk", MILLION), RAMP)),
        *kernel_rows(),
    ]


def plot(results: Results) -> None:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes: Any = figure.add_subplot(
        xscale="log", yscale="log", xlabel="microseconds a node", ylabel="1 - mean q", title="Lower left is better"
    )
    for who, marker in (("gpubpm", "o"), ("gpubpm, cuda", "*"), ("Gmsh", "s"), ("Netgen", "^"), ("Triangle", "D")):
        if rows := [row for (_, _, mesher), row in results.items() if mesher == who]:
            axes.scatter(
                [1e6 * row["seconds"] / row["nodes"] for row in rows],
                [1 - row["q_mean"] for row in rows],
                marker=marker,
                label=who,
            )
    axes.legend(loc="lower right")
    figure.savefig(DOCS / "images" / "quality-time.png", dpi=100)


def main() -> None:
    results: Results = {}
    cases = [(Case("disk", 0.05), ["Gmsh"]), (Case("disk", 0.025), list(PEERS))]
    cases += [(Case(name, 0.025), ["Gmsh", "Netgen"]) for name in ("pentagon", "ell", "graded")]
    cases += [(Case("disk", 0.006), ["Gmsh"]), (Case("graded", 0.01), ["Gmsh"]), (Case("disk", MILLION), ["Triangle"])]
    cases += [
        (Case(name, h), ["Gmsh"])
        for name, h in (("superior", 0.02), ("huron", 0.02), ("superior", 0.005))
        if SAMPLES.is_dir()
    ]
    cases += [(Case(name, 1), ["Gmsh"]) for name in SLOPED] + [(RAMP, []), (WAVY, [])]
    for case, others in cases:
        compare(case, others, results)
    shown = "{nodes:,}|{q_mean:.4f}|{q_min:.2f}|{angle_min:.1f} to {angle_max:.1f}|{size_error_max:.3f}|{seconds:.2f}"
    rows = [
        [f"`{name}`, {h}" * (who == "gpubpm"), who, *shown.format(**row).split("|")]
        for (name, h, who), row in results.items()
    ]
    publish(
        "benchmarks.md",
        "quality",
        table(["Case", "Mesher", "Nodes", "Mean q", "Min q", "Angles", "Max size error", "Seconds"], rows),
    )
    publish(
        "benchmarks.md",
        "speed",
        table(["Measure", "Found"], speed_rows(results)) + f"\n\nMeasured on {machine()}.",
    )
    publish("benchmarks.md", "supercloseness", supercloseness())
    plot(results)


if __name__ == "__main__":
    main()
