"""Elasticity: adapting against Gmsh's sizes, the growth of iterations, CalculiX's speed, and the corpus.

python scripts/elasticity.py [nafems] [bracket] [iterations] [calculix] [corpus]
"""

import csv
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from calculix import elastic, write_job
from corpus import CORPUS
from models import BRACKET, LE1, LE10, STEEL, bracket, le1, le10
from pages import publish, table, timed
from peers import within

import gpubpm
from gpubpm import adapt, fem
from gpubpm.fem.space import Space
from gpubpm.mesh.mesh import Origin
from gpubpm.sizing import Distance

SEEDS = range(5)
TOLERANCE = 0.01
STEP_FILE = Path(__file__).parents[1] / "examples" / "bracket.step"
GMSH_SIZES = (6, 4, 3, 2.5, 2, 1.7, 1.4)
GMSH_EDGES_A_TURN = (12, 20, 30, 45)
MOST_GMSH_UNKNOWNS = 450_000
MOST_SECONDS = 300
OWN_SOLVE = """
import sys, gpubpm
mesh = gpubpm.read_mesh(sys.argv[1])
gpubpm.fem.solve_elasticity(mesh, young=210e3, poisson=0.3, fixed={"bolts": 0}, pressure={"top": 1}).write("a.vtu")
"""


def nafems() -> str:
    rows = []
    for name, shape, problem, target in (
        ("LE1", le1().with_points([(2000, 0)], "D"), LE1, 92.7),
        ("LE10", le10(), LE10, -5.38),
    ):
        runs = [adapt.solve(shape, tolerance=TOLERANCE, seed=seed, **problem) for seed in SEEDS]
        found = [run.solution.stress()[run.mesh.point_tags["D"][0], 1, 1] for run in runs]  # type: ignore[union-attr]
        worst = max(found, key=lambda stress: abs(stress - target))
        unknowns = max(run.solution.values.size for run in runs)
        rounds = max(len(run.history) for run in runs)
        rows.append([name, target, f"{worst:.4g} ({worst / target - 1:+.2%})", f"{unknowns:,}", rounds])
    return table(["Case", "Target, MPa", "Worst found", "Most unknowns", "Most rounds"], rows)


def fillet_peak(solution: Any) -> float:
    """The bolts' rims are singular, so they are left out."""
    return float(solution.von_mises()[solution.points[:, 0] < 30].max())


def gmsh_bracket(size: float, edges_a_turn: int) -> gpubpm.Mesh:
    """With Gmsh's own midnodes."""
    import gmsh

    gmsh.initialize()
    options = {"General.Terminal": 0, "Mesh.MeshSizeMax": size, "Mesh.MeshSizeFromCurvature": edges_a_turn}
    for name, value in (options | {"Mesh.ElementOrder": 2}).items():
        gmsh.option.setNumber(name, value)
    gmsh.open(str(STEP_FILE))
    gmsh.model.mesh.generate(3)
    numbers, coordinates, _ = gmsh.model.mesh.getNodes()
    points = np.zeros((int(numbers.max()) + 1, 3))
    points[numbers] = coordinates.reshape(-1, 3)
    cells = gmsh.model.mesh.getElementsByType(11)[1].astype(int).reshape(-1, 10)
    faces = gmsh.model.mesh.getElementsByType(9)[1].astype(int).reshape(-1, 6)
    gmsh.finalize()
    corners = np.unique(cells[:, :4])
    triangles = np.searchsorted(corners, faces[:, :3])
    x, y, z = points[faces].transpose(2, 0, 1)
    on_bolts = (np.abs(np.hypot(x - 50, np.abs(y - 20) - 10) - 4.5) < 1e-5).all(axis=1)
    tags = {"bolts": triangles[on_bolts], "top": triangles[(z > 60 - 1e-5).all(axis=1)]}
    mesh = gpubpm.Mesh(points[corners], np.searchsorted(corners, cells[:, :4]), tags)
    edges = triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)
    mesh.origin = Origin(edges, points[faces[:, 3:].ravel()])
    return mesh


def gmsh_needs(converged: float) -> str:
    """For each rule: the first size at which the peak is right, and stays so at the next size."""
    best = (np.inf, "no size that was tried")
    for edges_a_turn in GMSH_EDGES_A_TURN:
        first = None
        for size in GMSH_SIZES:
            mesh = gmsh_bracket(size, edges_a_turn)
            unknowns = 3 * (len(mesh.points) + len(mesh.midnodes))
            if first is None and unknowns > min(best[0], MOST_GMSH_UNKNOWNS):
                break
            error = fillet_peak(fem.solve_elasticity(mesh, **BRACKET)) / converged - 1
            print(edges_a_turn, size, unknowns, f"{error:+.2%}", file=sys.stderr, flush=True)
            if abs(error) > TOLERANCE:
                first = None
            elif first is None:
                first = (unknowns, f"{error:+.2%} | {unknowns:,} | size {size}, {edges_a_turn} edges a turn")
            else:
                best = min(best, first)
                break
    return best[1]


def bracket_peak() -> str:
    part = bracket().tag("fillet", near=[(11.2, 20, 11.2)])
    fine = fem.solve_elasticity(gpubpm.generate(part, [2.2, Distance("fillet", 0.3, 0.3)]), **BRACKET)
    converged = fillet_peak(fine)
    runs = [timed(adapt.solve, bracket(), tolerance=TOLERANCE, seed=seed, **BRACKET) for seed in SEEDS]
    worst = max((fillet_peak(run.solution) / converged - 1 for run, _ in runs), key=abs)
    unknowns = [run.solution.values.size for run, _ in runs]
    rows = [
        ["A fine mesh", f"{converged:.2f} MPa", f"{fine.values.size:,}", "size 0.3 on the fillet"],
        [
            "Adapted, worst of five seeds",
            f"{worst:+.2%}",
            f"{min(unknowns):,} to {max(unknowns):,}",
            f"up to {max(len(run.history) for run, _ in runs)} rounds",
        ],
        ["Gmsh", gmsh_needs(converged)],
    ]
    return table(["Mesh", "Peak stress", "Unknowns", "Settings"], rows)


def iterations() -> str:
    rows = []
    for nodes in (1_600, 5_000, 14_000, 44_000):
        solution = fem.solve_elasticity(gpubpm.generate(bracket(), nodes=nodes), **BRACKET, solver="multigrid")
        rows.append([f"{solution.values.size:,}", solution.report["iterations"]])
    return table(["Unknowns", "Iterations"], rows)


def _spent(command: list[str], folder: Path) -> tuple[float, float]:
    """The seconds and the peak megabytes of a program."""
    start = time.perf_counter()
    threads = {"OMP_NUM_THREADS": str(os.cpu_count())}
    child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, env=os.environ | threads)
    _, status, usage = os.wait4(child.pid, 0)
    assert status == 0, command
    return time.perf_counter() - start, usage.ru_maxrss / 1024


def calculix() -> str:
    mesh = gpubpm.generate(bracket().named("part"), nodes=13_700)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        mesh.write(folder / "a.inp", order=2)
        mesh.write(folder / "a.h5")
        step = "*STEP\n*STATIC\n*BOUNDARY\nbolts, 1, 3\n*DSLOAD\ntop, P, 1.\n*NODE FILE\nU\n*EL FILE\nS\n*END STEP\n"
        write_job(folder, elastic("part", **STEEL) + step)
        theirs = _spent(["ccx", "job"], folder)
        ours = _spent([sys.executable, "-c", OWN_SOLVE, "a.h5"], folder)
    unknowns = 3 * (len(mesh.points) + len(mesh.midnodes))
    rows = [
        [name, f"{seconds:.1f}", f"{memory:,.0f}"]
        for name, (seconds, memory) in (("gpubpm", ours), ("CalculiX", theirs))
    ]
    rows.append(["Ratio", *(f"{other / own:.1f}" for other, own in zip(theirs, ours, strict=True))])
    return table([f"{unknowns:,} unknowns", "Seconds", "Peak MB"], rows)


def hung(case: dict[str, str]) -> dict[str, Any]:
    """Under its own weight, held at its largest face."""
    try:
        part: Any = gpubpm.read_domain(CORPUS / case["name"])
        largest = max(part.faces, key=lambda face: face.area)
        mesh = gpubpm.generate(part.tag("held", faces=[largest.number]), float(case["size"]), repair=True)
        solution = fem.solve_elasticity(mesh, **STEEL, fixed={"held": 0}, density=1, gravity=(0, 0, -1))
    except gpubpm.InputError as error:
        return {"outcome": "in pieces" if " that holds " in str(error) else "refused", "why": str(error)[:150]}
    except fem.ConvergenceError as error:
        return {"outcome": "not converged", "why": str(error)[:150]}
    weight = sum(float(block.weights.sum()) for block in Space.on(mesh, 2, True).blocks(3))
    imbalance = float(np.linalg.norm(solution.reaction("held") / weight - (0, 0, 1)))
    return solution.report | {"outcome": "solved", "imbalance": imbalance, "unknowns": solution.values.size}


def corpus() -> str:
    found = {}
    for case in csv.DictReader((CORPUS / "cases.tsv").read_text().splitlines(), delimiter="\t"):
        found[case["name"]] = within(MOST_SECONDS, hung, case) or {"outcome": "out of time"}
        print(case["name"], found[case["name"]], file=sys.stderr, flush=True)
    outcomes = [each["outcome"] for each in found.values()]
    solved = {name: each for name, each in found.items() if each["outcome"] == "solved"}
    iterated = {name: each["iterations"] for name, each in solved.items() if each["solver"] == "multigrid"}
    slowest = max(iterated, key=lambda name: iterated[name])
    rows: list[list[Any]] = [[kind.capitalize(), outcomes.count(kind)] for kind in sorted(set(outcomes), reverse=True)]
    rows += [
        ["Of those solved, by the direct solver", len(solved) - len(iterated)],
        ["Iterations: median, worst", f"{np.median(list(iterated.values())):.0f}, {iterated[slowest]} ({slowest})"],
        ["Worst imbalance of the reaction", f"{max(each['imbalance'] for each in solved.values()):.0e}"],
    ]
    return table(["", "Files"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    TABLES = {
        "nafems": nafems,
        "bracket": bracket_peak,
        "iterations": iterations,
        "calculix": calculix,
        "corpus": corpus,
    }
    for chosen in sys.argv[1:] or TABLES:
        publish("benchmarks.md", f"elastic {chosen}", TABLES[chosen]())
