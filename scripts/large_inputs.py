"""Long outlines, a wide span of sizes, and the cost of files. Writes two tables of docs/benchmarks.md."""

import resource
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import peers
import shapely
from cases import SAMPLES, Case, figures, flaws
from pages import publish, table, timed
from scipy.spatial import cKDTree

import gpubpm
from gpubpm.jobs.job import Job
from gpubpm.plot import plot_page

FEET, GMSH_LIMIT = 500, 150


def measured(shape: Any) -> tuple[int, float, float, float]:
    """Nodes, mean q, seconds, and the bytes that the run added to its process."""
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mesh, seconds = timed(gpubpm.generate, shape, FEET)
    added = 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before)
    if found := flaws(mesh.points, mesh.cells, shape):
        raise SystemExit(str(found))
    return len(mesh.points), mesh.quality().q_mean, seconds, added


def boroughs() -> list[list[str]]:
    import pyogrio

    path = SAMPLES / "nybb_16a.zip"
    shape = shapely.union_all(shapely.from_wkb(pyogrio.raw.read(path)[2]))
    usual, scaling = peers.within(3600, measured, shape), "not measured; `--tenfold` does that"
    if "--tenfold" in sys.argv:
        copies = [shapely.affinity.translate(shape, k % 4 * 2e5, k // 4 * 2e5) for k in range(10)]
        tenfold = peers.within(3600, measured, shapely.multipolygons(shapely.get_parts(copies)))
        scaling = f"{tenfold[2] / usual[2]:.1f} times the time, {tenfold[3] / usual[3]:.1f} times the memory"
    theirs = peers.within(GMSH_LIMIT, peers.gmsh_on, shape, FEET)
    loose = gpubpm.generate(gpubpm.read_domain(path, tolerance=50), FEET)
    outline = shapely.segmentize(gpubpm.read_domain(path).to_shapely().boundary, 5)
    moved = cKDTree(shapely.get_coordinates(outline)).query(loose.points[loose.topology.boundary].mean(axis=1))[0].max()
    gmsh = (
        f"{theirs[2]:.0f} s, {len(theirs[0]):,} nodes, mean q {figures(*theirs[:2])['q_mean']:.4f}"
        if theirs
        else f"not done in {GMSH_LIMIT} s"
    )
    return [
        [
            f"five boroughs, size {FEET} ft",
            f"{usual[2]:.0f} s, {usual[0]:,} nodes, mean q {usual[1]:.4f}; Gmsh: {gmsh}",
        ],
        [
            "the same, with a tolerance of 50 ft",
            f"{len(loose.points):,} nodes; the boundary is within {moved:.0f} ft of the outline",
        ],
        ["ten copies of the boroughs", scaling],
    ]


def wing() -> list[list[str]]:
    job, case = Job(Path(__file__).parents[1] / "examples" / "wing.toml"), Case("graded", 0.025)
    mesh, seconds = timed(gpubpm.generate, job.domain(), job.size(), repeats=2)
    graded, theirs = timed(gpubpm.generate, case.domain, case.size, repeats=2)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.topology.nodes], axis=1), axis=2)
    ratio = seconds / len(mesh.points) / (theirs / len(graded.points))
    found = (
        f"sizes span {lengths.max() / lengths.min():,.0f} to 1, mean q "
        f"{mesh.quality().q_mean:.4f}, {ratio:.1f} times `graded`'s time a node"
    )
    lined, lining = timed(gpubpm.generate, job.domain(), job.size(), layers=job.layers, repeats=2)
    ratio = lining / len(lined.points) / (seconds / len(mesh.points))
    layered = (
        f"{len(lined.points):,} nodes, angles up to {lined.quality().angle_max:.0f}, {ratio:.2f} times that time a node"
    )
    return [["`examples/wing.toml`, without its layers", found], ["with them", layered]]


def files(case: Case, folder: Path) -> list[str]:
    plain, saving = np.inf, np.inf
    for _ in range(7):  # in turns, so that both see the same load on the machine
        mesh, seconds = timed(gpubpm.generate, case.domain, case.size)
        plain = min(plain, seconds)
        (folder / "run.h5").unlink(missing_ok=True)
        saving = min(saving, timed(gpubpm.generate, case.domain, case.size, checkpoint=folder / "run.h5")[1])
    writing = [timed(mesh.write, folder / name)[1] / plain for name in ("a.msh", "a.vtu")]
    drawing = timed(plot_page, mesh, [], folder / "page.png")[1]
    return [
        f"`{case.name}`, {case.h}",
        f"{plain:.2f}",
        f"{saving / plain - 1:.0%}",
        *(f"{share:.2f}" for share in writing),
        f"{drawing:.0f}",
    ]


def main() -> None:
    gpubpm.generate(gpubpm.Disk(), 0.1)
    publish("benchmarks.md", "large", table(["Input", "Found"], [*(boroughs() if SAMPLES.is_dir() else []), *wing()]))
    with tempfile.TemporaryDirectory() as folder:
        cases = [Case("disk", 0.0019), *(Case(name, 1).with_nodes(1e6) for name in ("graded", "ramp", "wavy"))]
        rows = [files(case, Path(folder)) for case in cases]
    head = [
        "A million nodes",
        "Seconds to mesh",
        "Checkpoints add",
        "`.msh`, over meshing",
        "`.vtu`, over meshing",
        "Seconds to draw the page",
    ]
    publish("benchmarks.md", "files", table(head, rows))


if __name__ == "__main__":
    main()
