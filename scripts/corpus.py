"""Real files beside Gmsh. Writes the named tables of docs/benchmarks.md: defaults, options.

The files and their judge are not in the repository: they are read from ../shared/corpus.
"""

import csv
import importlib
import json
import subprocess
import sys
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from cases import SAMPLES
from pages import publish, table
from peers import within

import gpubpm
from gpubpm.formats.solids import CAD

CORPUS = SAMPLES.parent / "corpus"
MOST_SECONDS = 150
OPTIONS = ("`--surface`", "`--order 2`", "A third of the size")


def summary_of(*flags: str) -> dict[str, Any]:
    printed = subprocess.run([sys.executable, CORPUS / "run.py", *flags], capture_output=True, text=True, check=True)
    print(printed.stdout, file=sys.stderr)
    *lines, summary = printed.stdout.splitlines()
    valid = [row for row in csv.DictReader(lines, delimiter="\t") if row["outcome"] == "valid"]
    cad_seconds = {row["name"]: float(row["cpu"]) for row in valid if Path(row["name"]).suffix.lower() in CAD}
    return json.loads(summary) | {"CAD seconds": cad_seconds}


def defaults_table(ours: dict[str, Any], theirs: dict[str, Any]) -> str:
    def column(found: dict[str, Any]) -> list[Any]:
        nodes = found["CAD nodes over Gmsh's"]
        both = found["CAD seconds"].keys() & theirs["CAD seconds"].keys()
        slowness = [found["CAD seconds"][name] / theirs["CAD seconds"][name] for name in both]
        return [
            f"{found['valid']} of {found['files']}",
            found["needed --repair"],
            found.get("off", 0) + found.get("invalid", 0),
            found.get("refused", 0) + found.get("fault", 0),
            found.get("timeout", 0),
            f"{found['median q']:.3f}",
            f"{found['median angle']:.1f}",
            found["an angle under 10"],
            f"{nodes['median']:.2f}, {nodes['worst']:.2f}",
            f"{found['median cpu']:.1f}",
            f"{np.median(slowness):.1f}, {max(slowness):.1f}",
        ]

    names = [
        "Valid",
        "Of which need `--repair`",
        "Off or invalid",
        "Refused or crashed",
        "Out of time",
        "Mean q, median",
        "Least angle, median",
        "Files with an angle under 10",
        "Nodes over Gmsh's on CAD files: median, worst",
        "CPU seconds, median",
        "CPU seconds over Gmsh's on CAD files: median, worst",
    ]
    return table(["", "gpubpm", "Gmsh's HXT"], zip(names, column(ours), column(theirs), strict=True))


def defaults() -> str:
    return defaults_table(summary_of(), summary_of("--gmsh"))


def is_any_curved_cell_inverted(mesh: Any) -> bool:
    """By the Jacobian at each corner: an edge leaves a corner a along 4 (middle - a) - (b - a)."""
    for corner, others in enumerate([(1, 2, 3), (0, 3, 2), (3, 0, 1), (2, 1, 0)]):
        start = mesh.points[mesh.cells[:, corner]]
        tangents = []
        for other in others:
            middle = mesh.midnodes[mesh.topology.index(mesh.cells[:, [corner, other]])]
            tangents.append(4 * (middle - start) - (mesh.points[mesh.cells[:, other]] - start))
        if np.linalg.det(np.stack(tangents, axis=1)).min() <= 0:
            return True
    return False


def faults_with(option: str, solid: Any, size: float) -> list[str]:
    judge = importlib.import_module("judge3d")
    shape = solid.surface() if option == OPTIONS[0] else solid
    size /= 3 if option == OPTIONS[2] else 1
    try:
        mesh = gpubpm.generate(shape, size, threads=1)
    except gpubpm.InputError as error:
        if "--repair" not in str(error):
            raise
        mesh = gpubpm.generate(shape, size, threads=1, repair=True)
    if option == OPTIONS[0]:
        # Where solids touch, an edge rightly lies in three triangles.
        faults = judge.surface_faults(mesh.points, mesh.cells)
        return [
            fault
            for fault in faults
            if ("more than two" not in fault and "opposite" not in fault) or "interface" not in mesh.tags
        ]
    is_inverted = option == OPTIONS[1] and is_any_curved_cell_inverted(mesh)
    return judge.faults(mesh.points, mesh.cells) + ["inverted curved cells"] * is_inverted


def outcome_of(option: str, solid: Any, size: float) -> tuple[str, Any]:
    try:
        faults = faults_with(option, solid, size)
    except gpubpm.InputError as error:
        return "refused", str(error)
    return "invalid" if faults else "valid", faults


def outcomes(case: dict[str, str]) -> list[str]:
    solid = gpubpm.read_domain(CORPUS / case["name"])
    found = [within(MOST_SECONDS, outcome_of, option, solid, float(case["size"])) or ("lost", "") for option in OPTIONS]
    print(case["name"], found, file=sys.stderr, flush=True)
    return [outcome for outcome, _ in found]


def options() -> str:
    importlib.import_module("OCP.gp")  # once, and not in each process
    with (CORPUS / "cases.tsv").open() as file:
        cases = list(csv.DictReader(file, delimiter="\t"))
    counts = [Counter(column) for column in zip(*map(outcomes, cases), strict=True)]
    kinds = ("valid", "invalid", "refused", "lost")
    rows = [[option, *(count[kind] for kind in kinds)] for option, count in zip(OPTIONS, counts, strict=True)]
    return table(["With", "Valid", "Invalid", "Refused", f"Over {MOST_SECONDS} seconds, or crashed"], rows)


def main(names: list[str]) -> None:
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    sys.path.append(str(CORPUS.parent))
    tables = {"defaults": defaults, "options": options}
    for name in names or tables:
        publish("benchmarks.md", f"corpus {name}", tables[name]())


if __name__ == "__main__":
    main(sys.argv[1:])
