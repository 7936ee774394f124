"""Metrics in space: the cases of the Unstructured Grid Adaptation Working Group, and functions with fronts.

Writes the named tables of docs/metrics.md, beside Mmg3d: python scripts/metrics.py [benchmark] [fronts] [corpus]
"""

import csv
import importlib
import itertools
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from corpus import CORPUS
from pages import publish, table, timed
from peers import within
from scipy.spatial.transform import Rotation
from solids import solid_flaws, transformed

import gpubpm

THINNEST = 0.001
TURN = (0.3, 0.5, 0.7)
FRONT_CELLS = 100_000
CORPUS_FILES = 20
MOST_SECONDS = 150
Tensors = Callable[[Any], Any]  # (n, 3) points: (n, 3, 3)


def _with_axes(axes: Any, sizes: Any) -> Any:
    """axes: (n, 3, 3), a row for each."""
    return np.einsum("nki,nk,nkj->nij", axes, sizes**-2.0, axes)


def _across(distances: Any) -> Any:
    return THINNEST + 2 * (0.1 - THINNEST) * np.abs(distances)


def linear(points: Any) -> Any:
    sizes = np.full(points.shape, 0.1)
    sizes[:, 2] = _across(points[:, 2] - 0.5)
    return _with_axes(np.broadcast_to(np.eye(3), (len(points), 3, 3)), sizes)


def polar_2(points: Any) -> Any:
    r = np.hypot(points[:, 0], points[:, 1])
    radial = points * (1, 1, 0) / r[:, None]
    upright = np.broadcast_to([0.0, 0, 1], points.shape)
    nearness = np.maximum(10 * (0.6 - r), 0)
    sizes = np.c_[_across(r - 0.5), nearness / 40 + 0.1 * (1 - nearness), np.full(len(r), 0.1)]
    return _with_axes(np.stack([radial, np.cross(upright, radial), upright], axis=1), sizes)


def oblique_layer(centre: Any, size: float, aspect: float = 100) -> Tensors:
    normal = np.array([2.0, 3, 6]) / 7

    def at(points: Any) -> Any:
        across = np.minimum(size / aspect + 0.3 * np.abs((points - centre) @ normal), size)
        return np.eye(3) / size**2 + (across**-2 - size**-2)[:, None, None] * np.outer(normal, normal)

    return at


def cube() -> gpubpm.Solid:
    return gpubpm.Box((0, 0, 0), (1, 1, 1))


def cube_without_cylinder() -> gpubpm.Solid:
    return cube() - gpubpm.Cylinder((0, 0, -1), (0, 0, 2), 0.5)


def of_axes(metric: Tensors) -> Callable[..., Any]:
    """As `generate` takes it."""
    return lambda x, y, z: metric(np.c_[x, y, z])


CASES = {"linear": (cube, linear), "polar-2": (cube_without_cylinder, polar_2)}
FRONTS = {
    "a spherical front": lambda x, y, z: np.tanh(25 * (np.sqrt(x * x + y * y + z * z) - 0.8)),
    "two fronts that cross": lambda x, y, z: np.tanh(40 * (x + 0.4 * y - 0.7)) + np.tanh(40 * (z - 0.3 * x - 0.4)),
    "a wavy layer": lambda x, y, z: np.tanh(30 * (z - 0.5 - 0.1 * np.sin(5 * x) * np.cos(3 * y))),
}


def interpolation_error(points: Any, cells: Any, u: Callable[..., Any]) -> float:
    """The greatest, over a lattice of 35 points in each cell."""
    lattice = np.argwhere(np.ones((5,) * 4))
    nodal = u(*points.T)[cells]
    corners = points[cells]
    weights = lattice[lattice.sum(axis=1) == 4] / 4
    return max(float(np.abs(u(*(each @ corners).T) - nodal @ each).max()) for each in weights)


def mmg3d(start: gpubpm.Mesh, metric: Callable[[Any, Any], Any], passes: int = 6) -> tuple[Any, Any]:
    """Its points and cells. The metric is given the points and cells of each pass's start."""
    import mmgpy

    points, cells = start.points, start.cells
    for _ in range(passes):
        mesh = mmgpy.MmgMesh3D(np.ascontiguousarray(points), cells.astype(np.int32))
        mesh["tensor"] = np.ascontiguousarray(metric(points, cells)[:, *np.triu_indices(3)])
        mesh.remesh(hgrad=-1, verbose=-1)
        points, cells = mesh.get_vertices(), mesh.get_tetrahedra()
    return points, cells


def hessian_metric(u: Callable[..., Any], cells: int) -> Callable[[Any, Any], Any]:
    """For Mmg3d: |H| by differences at the nodes, scaled to a count that each pass corrects."""
    scale = [1.0]
    passes = itertools.count()

    def at(points: Any, tetrahedra: Any) -> Any:
        steps = 1e-4 * np.eye(3)
        signs = list(itertools.product((1, -1), repeat=2))
        rows = [[sum(s * t * u(*(points + s * a + t * b).T) for s, t in signs) / 4e-8 for a in steps] for b in steps]
        values, axes = np.linalg.eigh(np.array(rows).T)
        values = np.maximum(np.abs(values), 1e-4 * np.abs(values).max())
        volumes = np.abs(np.linalg.det(points[tetrahedra[:, 1:]] - points[tetrahedra[:, :1]])) / 6
        implied = volumes @ np.sqrt(values.prod(axis=1))[tetrahedra].mean(axis=1) / 0.1
        if next(passes) > 1:
            scale[0] *= (cells / len(tetrahedra)) ** 0.7
        return (axes * values[:, None]) @ axes.swapaxes(1, 2) * (scale[0] * cells / implied) ** (2 / 3)

    return at


def turned(solid: gpubpm.Solid, metric: Tensors) -> tuple[gpubpm.Solid, Tensors]:
    turn = Rotation.from_rotvec(TURN).as_matrix()
    return transformed(solid, TURN), lambda points: turn @ metric(points @ turn) @ turn.T


def _halved(metric: Tensors, points: Any) -> Any:
    return 4 * metric(points)


def _figures(points: Any, cells: Any, metric: Tensors) -> str:
    found = importlib.import_module("judge3d").measure_in_metric(points, cells, metric)
    return f"{found['ratio_avg']:.3f}, {found['ratio_min']:.2f}, {found['unit_edges']:.1%}"


def _ours(solid: gpubpm.Solid, metric: Tensors) -> tuple[int, str, float]:
    mesh, seconds = timed(gpubpm.generate, solid, metric=of_axes(metric), threads=1)
    assert not solid_flaws(mesh.points, mesh.cells)
    return len(mesh.cells), _figures(mesh.points, mesh.cells, metric), seconds


def _theirs(solid: gpubpm.Solid, metric: Tensors) -> tuple[str, float]:
    (points, cells), seconds = timed(mmg3d, gpubpm.generate(solid, 0.1), lambda points, _: metric(points))
    return _figures(points, cells, metric), seconds


def benchmark() -> str:
    """Mmg3d takes many minutes at eight times the cells, so those rows are ours alone."""
    rows = []
    for name, (make, metric) in CASES.items():
        variants = {"": (make(), metric), ", turned": turned(make(), metric)}
        variants[", 8 times the cells"] = (make(), partial(_halved, metric))
        for variant, case in variants.items():
            cells, figures, seconds = _ours(*case)
            if not variant:
                first = seconds / cells
            theirs, slower = ("", 0.0) if "8" in variant else _theirs(*case)
            ratio = f"{slower / seconds:.1f}" if slower else ""
            rows.append([f"`{name}`{variant}", f"{cells:,}", figures, theirs, ratio, f"{seconds / cells / first:.2f}"])
    return table(["Case", "Cells", "gpubpm", "Mmg3d", "Times as fast", "Time a cell, over the first row's"], rows)


def fronts() -> str:
    rows = []
    for name, u in FRONTS.items():
        mesh, seconds = timed(gpubpm.adapt.to_function, cube(), u, cells=FRONT_CELLS)
        assert not solid_flaws(mesh.points, mesh.cells)
        (points, cells), slower = timed(mmg3d, gpubpm.generate(cube(), 0.05), hessian_metric(u, FRONT_CELLS), 5)
        ours = interpolation_error(mesh.points, mesh.cells, u)
        theirs = interpolation_error(points, cells, u) * (len(cells) / len(mesh.cells)) ** (2 / 3)
        rows.append(
            [
                name,
                f"{len(mesh.cells):,}; {len(cells):,}",
                f"{ours:.2g}",
                f"{ours / theirs:.2f}",
                f"{slower / seconds:.1f}",
            ]
        )
    return table(
        ["Function", "Cells: ours; Mmg3d's", "Greatest error", "Over Mmg3d's, at equal cells", "Times as fast"], rows
    )


def with_layer(case: dict[str, str]) -> tuple[list[str], float, float]:
    """Its faults, its mean ratio, and how far its volume is out."""
    solid: Any = gpubpm.read_domain(CORPUS / case["name"], repair=True)
    metric = oblique_layer(solid.body.surface.points.mean(axis=0), 2 * float(case["size"]))
    try:
        mesh = gpubpm.generate(solid, metric=of_axes(metric), threads=1)
    except gpubpm.InputError as error:
        return [str(error)], 0, 0
    faults = solid_flaws(mesh.points, mesh.cells) + [f"no {tag}" for tag in solid.tags if tag not in mesh.tags]
    volume = np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]).sum() / 6
    return faults, mesh.quality()["mean_ratio_mean"], abs(volume / solid.body.volume - 1)


def corpus() -> str:
    cases = list(csv.DictReader((CORPUS / "cases.tsv").read_text().splitlines(), delimiter="\t"))
    valid = []
    for row in np.linspace(0, len(cases) - 1, CORPUS_FILES).astype(int):
        found, seconds = timed(within, MOST_SECONDS, with_layer, cases[row])
        print(cases[row]["name"], found, f"{seconds:.0f} s", file=sys.stderr, flush=True)
        valid += [found[1:]] if found and not found[0] else []
    ratios, errors = np.transpose(valid)
    rows = [
        ["Valid, with all their tags", f"{len(valid)} of {CORPUS_FILES}"],
        ["Mean of the mean ratios: median, worst", f"{np.median(ratios):.3f}, {ratios.min():.3f}"],
        ["Error of the volume: median, worst", f"{np.median(errors):.2%}, {errors.max():.2%}"],
    ]
    return table(["", "Found"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    sys.path.append(str(CORPUS.parent))
    TABLES = {"benchmark": benchmark, "fronts": fronts, "corpus": corpus}
    for chosen in sys.argv[1:] or TABLES:
        publish("metrics.md", chosen, TABLES[chosen]())
