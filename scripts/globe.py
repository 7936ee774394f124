"""Voronoi cells and the globe, beside JIGSAW and Triangle.

Writes the named tables of docs/voronoi.md: python scripts/globe.py [sphere] [scale] [ocean] [sweep] [well]
JIGSAW's `jigsaw` and MODFLOW's `mf6` must be on the path.
"""

import json
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from cases import SAMPLES
from pages import publish, table, timed
from peers import within

import gpubpm

RADIUS = 6_371_229.0
COUNTRIES = SAMPLES / "ne_110m_admin_0_countries.json"
LAKES = SAMPLES / "ne_50m_lakes.json"


def by_latitude(x: Any, y: Any, z: Any) -> Any:
    return 120e3 - 95e3 * (z / RADIUS) ** 2


def with_patch(x: Any, y: Any, z: Any) -> Any:
    """12 km within 1,000 km of a place, and 120 km from 5,000 km on."""
    return np.interp(np.sqrt((x - RADIUS) ** 2 + y * y + z * z), (1e6, 5e6), (12e3, 120e3))


def obtuse(points: Any, cells: Any) -> Any:
    squares = (np.diff(points[cells[:, [0, 1, 2, 0]]], axis=1) ** 2).sum(axis=2)
    return 2 * squares.max(axis=1) > (1 + 1e-8) * squares.sum(axis=1)


def figures(points: Any, cells: Any, size: Callable[..., Any]) -> tuple[float, float, int, float]:
    """Mean q; the mean error of the mean edge at a node; the obtuse triangles; and the share that are no hexagons."""
    ends = points[cells[:, [0, 1, 2, 0]]]
    lengths = np.linalg.norm(np.diff(ends, axis=1), axis=2)
    q = (lengths.sum(axis=1, keepdims=True) - 2 * lengths).prod(axis=1) / lengths.prod(axis=1)
    stretches = lengths / size(*np.moveaxis(ends[:, 1:] + ends[:, :3], 2, 0) / 2)
    degrees = np.bincount(cells.ravel())
    errors = np.abs(np.bincount(cells.ravel(), stretches.ravel()) / degrees - 1)
    return q.mean(), errors.mean(), obtuse(points, cells).sum(), (degrees != 6).mean()


def jigsaw(size: Callable[..., Any]) -> tuple[Any, Any]:
    lon, lat = np.linspace(-np.pi, np.pi, 721), np.linspace(-np.pi / 2, np.pi / 2, 361)
    east, north = np.meshgrid(lon, lat, indexing="ij")
    sizes = size(*RADIUS * np.array([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]))
    lines = ["mshid=3;ellipsoid-grid", "ndims=2"]
    for name, values in (
        (f"coord=1;{len(lon)}", lon),
        (f"coord=2;{len(lat)}", lat),
        (f"value={sizes.size};1", sizes / 1e3),
    ):
        lines += [name, *map(repr, values.ravel().tolist())]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "size.msh").write_text("\n".join(lines))
        (folder / "sphere.msh").write_text(f"mshid=3;ellipsoid-mesh\nradii={';'.join([str(RADIUS / 1e3)] * 3)}\n")
        settings = "geom_file=sphere.msh hfun_file=size.msh mesh_file=made.msh hfun_scal=absolute hfun_hmax=inf"
        (folder / "job.jig").write_text(f"{settings} hfun_hmin=0 mesh_dims=2 optm_qlim=0.9375\n".replace(" ", "\n"))
        subprocess.run(["jigsaw", "job.jig"], cwd=folder, check=True, capture_output=True)
        rows = (folder / "made.msh").read_text().lower().splitlines()

    def block(keyword: str) -> Any:
        start = next(k for k, row in enumerate(rows) if row.startswith(keyword))
        return np.loadtxt(rows[start + 1 : start + 1 + int(rows[start].split("=")[1])], delimiter=";")[:, :3]

    return 1e3 * block("point="), block("tria3=").astype(int)


def sphere() -> str:
    rows = []
    for name, size in (("25 to 120 km", by_latitude), ("a patch of 10 to 1", with_patch)):
        mesh, seconds = timed(gpubpm.generate, gpubpm.Globe(), size, threads=1, repeats=2)
        theirs, slower = timed(jigsaw, size)
        for mesher, made, ratio in (("gpubpm", (mesh.points, mesh.cells), slower / seconds), ("JIGSAW", theirs, 1)):
            q, error, blunt, defects = figures(made[0], made[1], size)
            rows.append(
                [name, mesher, f"{len(made[0]):,}", f"{q:.4f}", f"{error:.1%}", blunt, f"{defects:.2%}", f"{ratio:.0f}"]
            )
    return table(["Sizes", "Mesher", "Cells", "Mean q", "Size error", "Obtuse", "Not hexagons", "Times as fast"], rows)


def _seconds_a_cell(cells: float) -> tuple[int, float]:
    finer = (131_000 / cells) ** 0.5
    mesh, seconds = timed(gpubpm.generate, gpubpm.Globe(), lambda *at: finer * by_latitude(*at))
    return len(mesh.points), seconds / len(mesh.points)


def scale() -> str:
    (few, quick), (many, slow) = (within(3000, _seconds_a_cell, cells) for cells in (4e6, 4e7))
    return f"A sphere of {many:,} cells takes {slow / quick:.2f} times as long a cell as one of {few:,}."


def land_area() -> float:
    """By pyproj, on the same sphere."""
    import pyproj

    shapes = [shapely.geometry.shape(each["geometry"]) for each in json.loads(COUNTRIES.read_text())["features"]]
    land = shapely.orient_polygons(shapely.segmentize(shapely.union_all(shapely.make_valid(shapes)), 0.5))
    return pyproj.Geod(a=RADIUS, f=0).geometry_area_perimeter(land)[0]


def ocean() -> str:
    rows = []
    for tolerance in (None, 60e3):
        mesh = gpubpm.generate(gpubpm.Globe(COUNTRIES, tolerance=tolerance), 60e3)
        error = mesh.dual().areas.sum() / (4 * np.pi * RADIUS**2 - land_area()) - 1
        blunt = 1e4 * obtuse(mesh.points, mesh.cells).mean()
        rows.append(
            [
                "60 km" if tolerance else "none",
                f"{len(mesh.points):,}",
                f"{mesh.quality()['q_mean']:.4f}",
                f"{error:+.3%}",
                f"{blunt:.1f}",
            ]
        )
    return table(["Tolerance", "Cells", "Mean q", "Area, over pyproj's", "Obtuse in 10,000"], rows)


def tiling_error(mesh: gpubpm.Mesh) -> float:
    """The area of the gaps, the overlaps and what lies outside, over the mesh's. All is measured by shapely."""
    dual = mesh.dual()
    owner = np.repeat(np.arange(len(dual.cells)), list(map(len, dual.cells)))
    cells = shapely.polygons(shapely.linearrings(dual.vertices[np.concatenate(dual.cells)], indices=owner))
    if not shapely.is_valid(cells).all():
        return np.inf
    whole = shapely.coverage_union_all(shapely.polygons(mesh.points[mesh.cells]))
    covered = shapely.union_all(cells)
    return (
        shapely.symmetric_difference(whole, covered).area + abs(shapely.area(cells).sum() - covered.area)
    ) / whole.area


def sweep() -> str:
    errors = []
    blunt = []
    for path in (LAKES, COUNTRIES):
        for feature in json.loads(path.read_text())["features"]:
            shape = shapely.make_valid(shapely.geometry.shape(feature["geometry"]), method="structure")
            mesh = gpubpm.generate(shape, shape.area**0.5 / 15)
            errors.append(tiling_error(mesh))
            blunt.append(obtuse(mesh.points, mesh.cells).sum())
    return (
        f"The cells tile {np.sum(np.array(errors) < 1e-8)} of {len(errors)} lakes and countries, to a "
        f"hundred-millionth of their areas. {np.count_nonzero(blunt)} of those meshes have an obtuse triangle, "
        f"and the worst has {max(blunt)}."
    )


def thiem_error(folder: Path, centres: Any, grid: dict[str, Any], rim: Any) -> float:
    """MODFLOW's worst error of head round a well at the origin, in the unit disk. `grid`: flopy's DISV arguments."""
    import flopy

    radii = np.hypot(*centres.T)
    exact = np.log(np.maximum(radii, 1e-30)) / (2 * np.pi)
    simulation = flopy.mf6.MFSimulation(sim_ws=folder, verbosity_level=0)
    flopy.mf6.ModflowTdis(simulation)
    flopy.mf6.ModflowIms(simulation, outer_dvclose=1e-9, inner_dvclose=1e-10, inner_maximum=500)
    model = flopy.mf6.ModflowGwf(simulation, modelname="well")
    flopy.mf6.ModflowGwfdisv(model, nlay=1, top=1, botm=0, filename="well.disv", **grid)
    flopy.mf6.ModflowGwfic(model, strt=0)
    flopy.mf6.ModflowGwfnpf(model, k=1)
    flopy.mf6.ModflowGwfwel(model, stress_period_data=[((0, int(radii.argmin())), -1)])
    flopy.mf6.ModflowGwfchd(model, stress_period_data=[((0, int(cell)), exact[cell]) for cell in rim])
    flopy.mf6.ModflowGwfoc(model, head_filerecord="well.hds", saverecord=[("HEAD", "ALL")])
    simulation.write_simulation(silent=True)
    (folder / "well.disv").write_bytes((folder / "grid.disv").read_bytes())
    assert simulation.run_simulation(silent=True)[0]
    return float(np.abs(model.output.head().get_data().ravel() - exact)[radii > 0].max())


def well_errors(folder: Path) -> tuple[float, float]:
    """Of our cells, and of those of a mesh by Triangle with about as many, at the same graded size."""
    import triangle

    def size(x: Any, y: Any) -> Any:
        return 0.004 + 0.1 * np.hypot(x, y)

    ours = gpubpm.generate(gpubpm.Disk().with_points([(0, 0)], "well"), size)
    rim = np.unique(ours.topology.boundary)
    loop = ours.points[rim[np.argsort(np.arctan2(*ours.points[rim].T))]]
    sides = np.c_[np.arange(len(loop)), np.roll(np.arange(len(loop)), -1)]
    tried = []
    for share in np.linspace(0.55, 0.85, 7):
        made = triangle.triangulate({"vertices": np.r_[loop, [[0, 0]]], "segments": sides}, "pq30D")
        for _ in range(8):
            made["triangle_max_area"] = share * size(*made["vertices"][made["triangles"]].mean(axis=1).T) ** 2
            made = triangle.triangulate(made, "rpq30Da")
        tried.append(gpubpm.Mesh(made["vertices"], made["triangles"]))
    theirs = min(tried, key=lambda mesh: abs(len(mesh.points) - len(ours.points)))
    errors = []
    for mesh in (ours, theirs):
        mesh.write(folder / "grid.disv")
        dual = mesh.dual()
        grid = {"ncpl": len(dual.cells), "vertices": [(k, *at) for k, at in enumerate(dual.vertices)]}
        grid["cell2d"] = [(k, *dual.centres[k], len(ring), *ring[::-1]) for k, ring in enumerate(dual.cells)]
        errors.append(thiem_error(folder, dual.centres, grid, np.unique(mesh.topology.boundary)))
    return errors[0], errors[1]


def well() -> str:
    with tempfile.TemporaryDirectory() as folder:
        ours, theirs = well_errors(Path(folder))
    return f"The worst error of the head is {ours:.2g} with our cells, and {theirs:.2g} with those of Triangle's mesh."


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    TABLES = {"sphere": sphere, "scale": scale, "ocean": ocean, "sweep": sweep, "well": well}
    for chosen in sys.argv[1:] or TABLES:
        publish("voronoi.md", chosen, TABLES[chosen]())
