"""From a CAD file to a solver's model: listing and tagging faces, contacts, the cost of stated features, and the page.

python scripts/assemblies.py [corpus] [cost] [page]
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


def row_of_corpus(case: dict[str, str], driver: Any, folder: Path) -> str:
    path = CORPUS / case["name"]
    with redirect_stdout(StringIO()):
        assert command(["inspect", str(path), "--plot", str(folder / "page.html")]) == 0
    opened(driver, folder / "page.html")
    part: Any = gpubpm.read_domain(path)
    errors = area_errors(part, float(case["size"]))
    contacts = ""
    if len(part.regions) > 1:
        mesh = gpubpm.generate(part.with_contact("separate"), float(case["size"]))
        contacts = f"{sum('-to-' in name for name in mesh.tags) // 2} pairs"
    return f"{len(errors):,} | {(errors > AREA_ERROR).sum():,} | {errors.max():.1%} | {contacts}"


def corpus() -> None:
    print("| File | Faces | Out by over 3% | Worst | Separate |\n| --- | --- | --- | --- | --- |")
    with browser() as driver, tempfile.TemporaryDirectory() as folder:
        for case in csv.DictReader((CORPUS / "cases.tsv").read_text().splitlines(), delimiter="\t"):
            try:
                row = row_of_corpus(case, driver, Path(folder))
            except gpubpm.InputError as error:
                row = f"refused: {str(error)[:120]} | | |"
            print(f"| {case['name']} | {row} |", flush=True)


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
    print("| Shape | Mean q without | With | Time, over that without |\n| --- | --- | --- | --- |")
    for name, (plain, stated, size) in cases.items():
        (seconds, q), (more_seconds, stated_q) = (_timed(shape, size) for shape in (plain, stated(plain)))
        print(f"| {name} | {q:.3f} | {stated_q:.3f} | {more_seconds / seconds:.2f} |", flush=True)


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
        for name, step in steps.items():
            start = time.perf_counter()
            step()
            print(f"{name}: {time.perf_counter() - start:.1f} s")
        print(f"{len(mesh.cells):,} cells, {path.stat().st_size / 1e6:.0f} MB")


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    for name in sys.argv[1:] or ("corpus", "cost", "page"):
        {"corpus": corpus, "cost": cost, "page": page}[name]()
