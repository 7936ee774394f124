"""Meshes in parts, beside uncut ones. Writes the named tables of docs/benchmarks.md: cuts, speed, largest.

Files go to the temporary folder, which TMPDIR sets. `largest` needs 16 GB there.
"""

import hashlib
import json
import re
import statistics
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from cases import Case, figures, flaws
from pages import publish, table, timed
from solids import Part, solid_figures, solid_flaws

import gpubpm

CUT_SIZES = {"superior": 0.005, "ramp": 0.6, "screw": 0.4}
TEN_MILLION = {"disk": 0.0006, "ramp": 0.103, "superior": 0.00107}
LARGE_SOLID = {"ball": 0.011}
LARGEST, LARGEST_PARTS = Case("ramp", 0.0229), 100
REPEATS = 5


def job(name: str, h: float) -> tuple[Any, Any]:
    return (Part(name).solid(), h) if name in ("screw", "ball") else (Case(name, h).domain, Case(name, h).size)


def work(name: str, h: float, path: str, parts: int, threads: int) -> None:
    """One rank's. With no parts, the mesh is made uncut, and written to the same kind of file."""
    from gpubpm.parallel.communicator import communicator_of

    shape, size = job(name, h)

    def make(path: str) -> float:
        if parts:
            return gpubpm.generate_parts(shape, size, path, parts=parts, backend="cpu", threads=threads).nodes
        mesh = gpubpm.generate(shape, size, backend="cpu", threads=threads)
        mesh.write(path)
        return len(mesh.points)

    with communicator_of(None) as communicator:
        gpubpm.generate_parts(gpubpm.Disk(), 0.1, f"{path}.warming.h5")  # imports are not timed
        nodes, seconds = timed(make, path)
        peaks = communicator.gathered(
            int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024
        )
        if communicator.rank == 0:
            print(json.dumps({"nodes": nodes, "seconds": seconds, "MB": max(peaks)}))


def launched(name: str, h: float, path: Path, parts: int, ranks: int = 1, threads: int = 1) -> dict[str, float]:
    launcher = [str(Path(sys.executable).with_name("mpiexec")), "-n", str(ranks)] * (ranks > 1)
    command = [*launcher, sys.executable, __file__, "work", json.dumps([name, h, str(path), parts, threads])]
    return dict(json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout))


def once(name: str, h: float, parts: int, ranks: int = 1, threads: int = 1) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        return launched(name, h, Path(folder, "a.vtkhdf"), parts, ranks, threads)


def files_of(path: Path) -> list[Path]:
    return [path, *sorted(Path(f"{path}.parts").iterdir())]


def cuts() -> str:
    rows = []
    for name, h in CUT_SIZES.items():
        digests = set()
        for ranks in (1, 2, 3, 4):
            with tempfile.TemporaryDirectory() as folder:
                launched(name, h, path := Path(folder, "a.vtkhdf"), 7, ranks)
                digests.add(hashlib.sha256(b"".join(map(Path.read_bytes, files_of(path)))).hexdigest())
                mesh = gpubpm.read_mesh(path)
        is_solid = mesh.dimension == 3
        found = (
            solid_flaws(mesh.points, mesh.cells) if is_solid else flaws(mesh.points, mesh.cells, Case(name, h).polygon)
        )
        if found or len(digests) > 1:
            raise SystemExit(f"{name}: {found or 'the bytes depend on the ranks'}")
        both = [
            (solid_figures if is_solid else figures)(m.points, m.cells) for m in (mesh, gpubpm.generate(*job(name, h)))
        ]
        forms = {"nodes": ",", "q_mean": ".5f", "angle_min": ".1f"}
        rows.append(
            [f"`{name}`, {h}", *("; ".join(format(each[key], form) for each in both) for key, form in forms.items())]
        )
    return table(["Case, size", "Nodes: in parts; uncut", "Mean q", "Least angle"], rows)


def speed() -> str:
    """The runs of a case take turns, so that a busy machine slows them alike."""
    rows, ways = (
        [],
        {"uncut": (0, 1, 1), "parts": (16, 1, 1), "ranks": (16, 2, 1), "uncut 2": (0, 1, 2), "parts 2": (16, 1, 2)},
    )
    for name, h in (TEN_MILLION | LARGE_SOLID).items():
        runs = [
            {way: once(name, h, *how) for way, how in ways.items()}
            for _ in range(REPEATS if name in TEN_MILLION else 1)
        ]
        print(name, runs, file=sys.stderr)

        def ratio(upper: str, lower: str, key: str = "seconds", runs: Any = runs) -> str:
            return f"{statistics.median(run[upper][key] / run[lower][key] for run in runs):.2f}"

        uncut = [statistics.median(run["uncut"][key] for run in runs) for key in ("nodes", "seconds", "MB")]
        rows.append(
            [
                f"`{name}`, {uncut[0]:,.0f}",
                f"{uncut[1]:.1f} s, {uncut[2]:,.0f} MB",
                f"{ratio('parts', 'uncut')}; {ratio('parts 2', 'uncut 2')}",
                ratio("parts", "uncut", "MB"),
                ratio("parts", "ranks"),
            ]
        )
    head = [
        "Case, nodes",
        "Uncut",
        "Time of 16 parts over uncut: one thread; two",
        "Memory",
        "Speed of two ranks over one",
    ]
    return table(head, rows)


def flaws_by_part(path: Path, parts: int, nodes: int, polygon: Any) -> list[str]:
    """Of a domain with no hole. If each part is a triangulation, and their free sides cancel, so is the whole."""
    found, area, cells, free = list[str](), 0.0, 0, []
    for part in range(parts):
        mesh = gpubpm.read_mesh(path, part=part)
        z = (mesh.points[:, 0] + 1j * mesh.points[:, 1])[mesh.cells]
        areas = ((z[:, 1] - z[:, 0]).conj() * (z[:, 2] - z[:, 0])).imag / 2
        starts, ends = mesh.cells.ravel(), np.roll(mesh.cells, -1, axis=1).ravel()
        keys = np.sort((np.minimum(starts, ends) << 33) + (np.maximum(starts, ends) << 1) + (starts > ends))
        found += [f"part {part} has a flat or doubled triangle"] * bool(areas.min() <= 0 or not np.diff(keys).all())
        differs = np.r_[True, np.diff(keys >> 1) > 0, True]
        lone = keys[differs[:-1] & differs[1:]]
        sides = np.c_[lone >> 33, (lone >> 1) % 2**32]
        sides = np.where(lone[:, None] % 2, sides[:, ::-1], sides)
        free.append(np.dstack([np.asarray(mesh.global_nodes)[sides], mesh.points[sides]]))
        area, cells = area + areas.sum(), cells + len(mesh.cells)
    every = np.concatenate(free)
    backward = {side[::-1].tobytes() for side in every}
    outer = np.array([side[:, 1:].mean(axis=0) for side in every if side.tobytes() not in backward])
    checks = {
        "two parts overlap": len(backward) == len(every),
        "a free side is off the boundary": shapely.dwithin(polygon.boundary, shapely.points(outer), 1e-9).all(),
        "the area is wrong": abs(area / polygon.area - 1) < 1e-9,
        "Euler's formula fails": cells == 2 * nodes - len(outer) - 2,
    }
    return found + [name for name, passed in checks.items() if not passed]


def largest() -> str:
    small = [once(LARGEST.name, TEN_MILLION[LARGEST.name], 16, 2) for _ in range(REPEATS)]
    runs = {16: sorted(small, key=lambda run: run["seconds"])[REPEATS // 2]}
    with tempfile.TemporaryDirectory() as folder:
        runs[LARGEST_PARTS] = run = launched(
            LARGEST.name, LARGEST.h, path := Path(folder, "a.vtkhdf"), LARGEST_PARTS, 2
        )
        print(runs, file=sys.stderr)
        stored = sum(file.stat().st_size for file in files_of(path))
        if found := flaws_by_part(path, LARGEST_PARTS, int(run["nodes"]), LARGEST.polygon):
            raise SystemExit(found)
    rows = [
        [
            f"{run['nodes']:,}",
            parts,
            f"{run['seconds']:.1f}",
            f"{1e6 * run['seconds'] / run['nodes']:.2f}",
            f"{run['MB']:,.0f}",
        ]
        for parts, run in runs.items()
    ]
    head = ["Nodes", "Parts", "Seconds", "Microseconds a node", "Peak MB of a rank"]
    return f"{table(head, rows)}\n\nThe larger mesh is valid, and takes {stored / 1e9:.1f} GB of disk."


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    if names[:1] == ["work"]:
        return work(*json.loads(names[1]))
    tables = {"cuts": cuts, "speed": speed, "largest": largest}
    for name in names or tables:
        publish("benchmarks.md", f"parts {name}", tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
