"""From a CAD file to a solver's model: listing and tagging faces, contacts, the cost of stated features, and the page.

Writes the named tables of docs/benchmarks.md: python scripts/assemblies.py [corpus] [cost] [page]
"""

import csv
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import redirect_stdout
from io import StringIO
from pathlib import Path
from typing import Any

import numpy as np
from browser import browser, choose, click_middle, opened
from corpus import CORPUS
from models import cell_of_spheres, fault, layered_block, periodic_in_three_directions, quadrilateral
from pages import publish, table, timed

import gpubpm
from gpubpm.cli import main as command

AREA_ERROR = 0.03
REPEATS = 5


def area_errors(part: Any, size: float) -> np.ndarray:
    """Of each face, when all are tagged by their numbers at once."""
    faces = part.faces
    for face in faces:
        part = part.tag(f"face {face.number}", faces=[face.number])
    mesh = gpubpm.generate(part, size)
    areas = []
    for face in faces:
        a, b, c = mesh.points[mesh.tags.get(f"face {face.number}", np.zeros((0, 3), int))].transpose(1, 0, 2)
        areas.append(np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2)
    return np.abs(np.array(areas) / [face.area for face in faces] - 1)


def faces_of(case: dict[str, str], driver: Any, folder: Path) -> tuple[np.ndarray, bool]:
    """The faces' errors, and whether the file is an assembly, which must then mesh with separate parts too."""
    path = CORPUS / case["name"]
    with redirect_stdout(StringIO()):
        assert command(["inspect", str(path), "--plot", str(folder / "page.html")]) == 0
    opened(driver, folder / "page.html")
    part: Any = gpubpm.read_domain(path)
    if len(part.regions) > 1:
        gpubpm.generate(part.with_contact("separate"), float(case["size"]))
    return area_errors(part, float(case["size"])), len(part.regions) > 1


def corpus() -> None:
    misses = {}
    refused = []
    faces = 0
    assemblies = 0
    with browser() as driver, tempfile.TemporaryDirectory() as folder:
        for case in csv.DictReader((CORPUS / "cases.tsv").read_text().splitlines(), delimiter="\t"):
            try:
                errors, is_assembly = faces_of(case, driver, Path(folder))
            except gpubpm.InputError as error:
                print(case["name"], error, file=sys.stderr)
                refused.append(case["name"])
                continue
            misses[case["name"]] = int((errors > AREA_ERROR).sum())
            faces += len(errors)
            assemblies += is_assembly
            print(case["name"], misses[case["name"]], "of", len(errors), file=sys.stderr, flush=True)
    worst = max(misses, key=lambda name: misses[name])
    rows: list[list[Any]] = [
        ["Files that mesh; that are refused", f"{len(misses)}; {len(refused)}"],
        ["Assemblies that mesh both bonded and separate", assemblies],
        ["Files whose faces are all within 3%", list(misses.values()).count(0)],
        ["Faces that are out by more", f"{sum(misses.values()):,} of {faces:,}"],
        ["Most in one file", f"{misses[worst]:,} ({worst})"],
    ]
    publish("benchmarks.md", "faces of the corpus", table(["", "Count"], rows))


def _timed(shape: Any, size: float) -> tuple[float, float]:
    """The least time, and the mean q."""
    seconds = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        mesh = gpubpm.generate(shape, size)
        seconds.append(time.perf_counter() - start)
    return min(seconds), mesh.quality().q_mean


def cost() -> None:
    cube = gpubpm.Box((0, 0, 0), (1, 1, 1))
    sheet = quadrilateral((0.2, 0.2, 0.5), (0.8, 0.2, 0.6), (0.8, 0.8, 0.6), (0.2, 0.8, 0.5))
    cases: dict[str, tuple[Any, Callable[[Any], Any], float]] = {
        "A cube, periodic in three directions": (cube, periodic_in_three_directions, 0.03),
        "A cell of 20 spheres, periodic in three directions": (cell_of_spheres(), periodic_in_three_directions, 0.05),
        "A cube with a crack": (cube, lambda solid: solid.with_crack(sheet), 0.03),
        "A layered block with a fault": (layered_block(), lambda solid: solid.with_surface(fault()), 0.03),
    }
    rows = []
    for name, (plain, stated, size) in cases.items():
        (seconds, q), (more_seconds, stated_q) = (_timed(shape, size) for shape in (plain, stated(plain)))
        rows.append([name, f"{q:.3f}", f"{stated_q:.3f}", f"{more_seconds / seconds:.2f}"])
    publish("benchmarks.md", "stated cost", table(["Shape", "Mean q without", "With", "Time, over that without"], rows))


def page() -> None:
    mesh = gpubpm.generate(gpubpm.Box((0, 0, 0), (1, 1, 1)) - gpubpm.Ball((1, 0, 1), 0.4), 0.0142)
    with browser() as driver, tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "page.html"
        steps: dict[str, Callable[[], object]] = {
            "writing": lambda: mesh.write(path),
            "opening": lambda: opened(driver, path),
            "cutting": lambda: choose(driver, "axis", "y"),
            "picking": lambda: click_middle(driver),
        }
        seconds = [f"{timed(step)[1]:.1f} s" for step in steps.values()]
        row = [f"{len(mesh.cells):,}", f"{path.stat().st_size / 1e6:.0f} MB", *seconds]
    publish("benchmarks.md", "page", table(["Cells", "File", *map(str.capitalize, steps)], [row]))


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    for name in sys.argv[1:] or ("corpus", "cost", "page"):
        {"corpus": corpus, "cost": cost, "page": page}[name]()
