"""Wall layers in solids: checkMesh on four shapes, the corpus beside snappyHexMesh, and speed.

Writes the named tables of docs/benchmarks.md: python scripts/layers.py [shapes] [corpus] [speed]
OpenFOAM's conda environment must be named in GPUBPM_OPENFOAM.
"""

import csv
import re
import resource
import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from corpus import CORPUS
from flows import branching_pipe, checked, first_heights, koala, openfoam, sphere, wing
from pages import publish, table, timed
from peers import within
from solids import solid_flaws

import gpubpm
from gpubpm.sizing import Layers

SHAPES = {"sphere": (sphere, 0.08, 1.0), "wing": (wing, 0.05, 1.0), "pipe": (branching_pipe, 0.12, 1.0)}
SHAPES["koala"] = (koala, 0.3, 9.0)  # each with its size and its length
FIRSTS = (1e-2, 1e-4, 1e-6)
CORPUS_FILES = 30
COUNT = 5
FIRST_SHARE = 0.04  # of a corpus file's size
MOST_SECONDS = 150
SNAPPY = """FoamFile {{ version 2.0; format ascii; class dictionary; object snappyHexMeshDict; }}
castellatedMesh false; snap false; addLayers true; geometry {{}} mergeTolerance 1e-6;
castellatedMeshControls {{ maxLocalCells 1e7; maxGlobalCells 1e7; minRefinementCells 0; nCellsBetweenLevels 1;
  features (); refinementSurfaces {{}} resolveFeatureAngle 30; refinementRegions {{}} locationInMesh (0 0 0);
  allowFreeStandingZoneFaces true; }}
snapControls {{ nSmoothPatch 3; tolerance 2; nSolveIter 30; nRelaxIter 5; }}
addLayersControls {{ relativeSizes false; layers {{ body {{ nSurfaceLayers {count}; }} }} expansionRatio 1.2;
  firstLayerThickness {first}; minThickness {first}; nGrow 0; featureAngle 130; nRelaxIter 5; nSmoothSurfaceNormals 1;
  nSmoothNormals 3; nSmoothThickness 10; maxFaceThicknessRatio 0.5; maxThicknessToMedialRatio 0.3;
  minMedialAxisAngle 90; nBufferCellsNoExtrude 0; nLayerIter 50; }}
meshQualityControls {{ #includeEtc "caseDicts/meshQualityDict"
  minVol -1e30; nSmoothScale 4; errorReduction 0.75; }}
writeFlags (layerFields);
"""


def _verdict(found: dict[str, Any]) -> str:
    kinds = {"skew": "skewness", "pyramids": "face pyramids", "non-orthogonality": "non-orthogonality"}
    failures = [next((kinds[word] for word in kinds if word in line), line) for line in found["failures"]]
    return f"{found['worst']:.0f}, {found['mean']:.0f} | {', '.join(failures) or 'none'}"


def shapes() -> str:
    rows = []
    with tempfile.TemporaryDirectory() as name:
        case = Path(name)
        for shape, (make, size, length) in SHAPES.items():
            solid = make()
            tag = "body" if "body" in solid.tags else "wall"
            for first in FIRSTS:
                mesh = gpubpm.generate(solid, [size, Layers(tag, first * length)])
                assert not solid_flaws(mesh.points, mesh.to_tetrahedra().cells)
                heights, areas = first_heights(mesh, tag)
                share = areas @ (np.abs(heights / (first * length) - 1) < 0.05) / areas.sum()
                row = [f"`{shape}`", f"{first:g}", f"{len(mesh.prisms):,}", f"{share:.1%}"]
                for dual in (False, True):
                    mesh.write(case / "case.foam", dual=dual)
                    row.append(_verdict(checked(case)))
                print(row, file=sys.stderr, flush=True)
                rows.append(row)
    head = ["Shape", "First height", "Prisms", "Within 5%", "Non-orthogonality: worst, mean", "Fails on"]
    return table([*head, "The dual's non-orthogonality", "The dual fails on"], rows)


def _air_of(case: dict[str, str]) -> Any:
    return gpubpm.read_domain(CORPUS / case["name"], far_field=3, repair=True)


def ours(case: dict[str, str]) -> float | str:
    """The share of the wall that has all its layers, or what went wrong."""
    size = 1.5 * float(case["size"])
    try:
        mesh = gpubpm.generate(_air_of(case), [size, Layers("body", FIRST_SHARE * size, count=COUNT)])
    except gpubpm.InputError as error:
        return str(error)
    return "; ".join(solid_flaws(mesh.points, mesh.to_tetrahedra().cells)) or mesh.report["layers"]["body"]["complete"]


def snappy(case: dict[str, str]) -> float:
    """The share of the asked layers that it adds to our mesh without them."""
    size = 1.5 * float(case["size"])
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gpubpm.generate(_air_of(case), size).write(folder / "case.foam")
        (folder / "system" / "snappyHexMeshDict").write_text(SNAPPY.format(count=COUNT, first=FIRST_SHARE * size))
        return float(re.findall(r"Added \d+ out of \d+ cells \(([\d.]+)%", openfoam(folder, "snappyHexMesh"))[-1]) / 100


def corpus() -> str:
    cases = list(csv.DictReader((CORPUS / "cases.tsv").read_text().splitlines(), delimiter="\t"))
    shares = []
    beside = []
    for number, row in enumerate(np.linspace(0, len(cases) - 1, CORPUS_FILES).astype(int)):
        found = within(MOST_SECONDS, ours, cases[row])
        other = within(MOST_SECONDS, snappy, cases[row]) if number % 6 == 0 else None
        print(cases[row]["name"], found, other, file=sys.stderr, flush=True)
        if isinstance(found, float):
            shares.append(found)
            beside += [] if other is None else [f"{found:.0%}, {other:.0%}"]
    rows = [
        ["Valid", f"{len(shares)} of {CORPUS_FILES}"],
        ["Share of the wall with all five layers: median, worst", f"{np.median(shares):.1%}, {min(shares):.1%}"],
        [
            "On every sixth file: that share, and the share of the layers' cells that snappyHexMesh adds",
            "; ".join(beside),
        ],
    ]
    return table(["", "Found"], rows)


def _largest() -> tuple[int, float]:
    solid = sphere()
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    mesh = gpubpm.generate(solid, [0.0085, Layers("body", 1e-6)])
    return len(mesh.labels.region_of), 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / len(
        mesh.points
    )


def speed() -> str:
    cells, memory = within(10 * MOST_SECONDS, _largest)
    rows = []
    for shape, (make, size, length) in SHAPES.items():
        solid = make()
        layers = Layers("body" if "body" in solid.tags else "wall", 1e-2 * length * size, count=COUNT)
        (plain, seconds), (layered, more) = (
            timed(gpubpm.generate, solid, each) for each in (size / 2, [size / 2, layers])
        )
        ratio = more / len(layered.points) / (seconds / len(plain.points))
        rows.append([f"`{shape}`", f"{len(layered.points):,}", f"{ratio:.2f}"])
    text = table(["With five layers", "Nodes", "Time a node, over that without layers"], rows)
    return f"{text}\n\nThe sphere with {cells:,} cells takes {memory:.0f} bytes a node."


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    TABLES = {"shapes": shapes, "corpus": corpus, "speed": speed}
    for chosen in sys.argv[1:] or TABLES:
        publish("benchmarks.md", f"layers {chosen}", TABLES[chosen]())
