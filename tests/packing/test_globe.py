"""The sphere and its coasts, against exact areas, pyproj, VTK and the MPAS specification."""

import json

import netCDF4
import numpy as np
import pytest
import shapely
from globe import COUNTRIES, RADIUS, by_latitude, figures, land_area, obtuse

import gpubpm
from gpubpm import Globe, InputError, generate, sizing
from gpubpm.cli import main

SPHERE = 4 * np.pi * RADIUS**2
ISLAND = shapely.box(-40, -20, 30, 35)
pytestmark = pytest.mark.filterwarnings("ignore:.*obtuse triangles")


def box_area(west, south, east, north):
    return RADIUS**2 * np.radians(east - west) * np.diff(np.sin(np.radians([south, north])))[0]


def test_the_sphere():
    mesh = generate(Globe(), lambda *at: 2 * by_latitude(*at))
    q, error, blunt, defects = figures(mesh.points, mesh.cells, lambda *at: 2 * by_latitude(*at))
    assert q > 0.995 and error < 0.05 and not blunt and defects < 0.015
    assert np.linalg.norm(mesh.points, axis=1) == pytest.approx(RADIUS, rel=1e-12)
    assert mesh.dual().areas.sum() == pytest.approx(SPHERE, rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*date line")
@pytest.mark.parametrize(
    ("land", "area"),
    [
        (shapely.box(150, 10, 200, 50), box_area(150, 10, 200, 50)),
        (shapely.box(160, 10, 180, 50) | shapely.box(-180, 10, -150, 50), box_area(160, 10, 210, 50)),
        (shapely.Polygon([(160, 10), (-160, 10), (-160, 50), (160, 50)]), box_area(160, 10, 200, 50)),
        (shapely.box(-180, -90, 180, -60), box_area(-180, -90, 180, -60)),
        (shapely.box(-180, -90, 180, 90) - ISLAND, SPHERE - box_area(*ISLAND.bounds)),
    ],
)
def test_land_across_the_date_line_and_the_poles(land, area):
    for part, exact in (("land", area), ("ocean", SPHERE - area)):
        mesh = generate(Globe(land, part=part), 400e3)
        assert mesh.dual().areas.sum() == pytest.approx(exact, rel=0.005)
        assert len(mesh.tags["coast"]) == len(mesh.topology.boundary)


def test_a_projected_map_round_the_pole():
    globe = Globe(shapely.Point(0, 0).buffer(2e6, 64), part="land", crs="+proj=laea +lat_0=90 +R=6371229")
    assert generate(globe, 150e3).dual().areas.sum() == pytest.approx(np.pi * 4e12, rel=0.003)


def test_the_tolerance_takes_small_islands_and_straits():
    land = (
        (ISLAND - shapely.box(-0.2, -30, 0.2, 40)) | shapely.box(100, 0, 100.5, 0.5) | shapely.box(-120, -50, -110, -40)
    )
    for tolerance, islands in ((None, 4), (150e3, 2)):
        mesh = generate(Globe(land, tolerance=tolerance), 600e3)
        assert len(mesh.points) - len(mesh.topology.nodes) + len(mesh.cells) == 2 - islands


def test_sizes_from_formulas_grids_and_the_coast():
    def median_edge(mesh, is_chosen):
        ends = mesh.points[mesh.topology.nodes]
        return np.median(np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)[is_chosen(ends[:, 0] / RADIUS)])

    for size in ("500e3 + 2e3 * lat", sizing.Grid([[320e3] * 2, [680e3] * 2], (0, -90, 360, 90))):
        assert median_edge(generate(Globe(), size), lambda at: np.abs(at[:, 2] + 0.5) < 0.1) == pytest.approx(
            440e3, rel=0.05
        )
    mesh = generate(Globe(ISLAND), sizing.Distance("coast", 200e3, 0.2, 700e3))
    assert np.median(np.linalg.norm(np.diff(mesh.points[mesh.tags["coast"]], axis=1), axis=2)) == pytest.approx(
        200e3, rel=0.1
    )
    assert median_edge(mesh, lambda at: at[:, 0] < -0.5) == pytest.approx(700e3, rel=0.05)


def test_mistakes(tmp_path):
    (tmp_path / "a.wkt").write_text(ISLAND.wkt)
    with pytest.raises(InputError, match="no known coordinate system"):
        Globe(tmp_path / "a.wkt")
    with pytest.raises(InputError, match=r"\(.*100\) has a latitude past 90"):
        Globe(shapely.box(0, 0, 10, 100))
    with pytest.raises(InputError, match="looks like degrees"):
        generate(Globe(tmp_path / "a.wkt", crs="EPSG:4326"), 0.5)
    with pytest.raises(InputError, match="whole_cells=True"):
        generate(Globe(ISLAND), 900e3).write(tmp_path / "a.nc")
    assert not list(tmp_path.glob("*nc*"))


def test_adcirc_and_checkpoints(tmp_path):
    mesh = generate(Globe(ISLAND), 700e3, checkpoint=tmp_path / "run.h5")
    gpubpm.read_mesh(tmp_path / "run.h5").write(tmp_path / "fort.14", depth="3000 + lat")
    nodes = np.loadtxt(tmp_path / "fort.14", skiprows=2, max_rows=len(mesh.points))
    assert nodes[:, 3] == pytest.approx(3000 + nodes[:, 2])
    assert not shapely.contains_xy(ISLAND.buffer(-0.1), *nodes[:, 1:3].T).any()
    assert " 1 ! nodes of land boundary 1" in (tmp_path / "fort.14").read_text()


@pytest.fixture(scope="module", params=["sphere", "ocean"])
def mpas(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mpas")
    if request.param == "sphere":
        generate(Globe(), "500e3 + 1e3 * lat").dual().write(folder / "a.nc")
    else:
        (folder / "land.json").write_text(json.dumps(shapely.geometry.mapping(ISLAND)))
        outputs = [word for name in ("a.nc", "a.png", "a.gpkg", "a.ugrid.nc") for word in ("-o", str(folder / name))]
        assert not main(["mesh", str(folder / "land.json"), "--globe", "ocean", "--size", "500e3", *outputs])
    with netCDF4.Dataset(folder / "a.nc") as opened:
        return folder, request.param, {name: np.asarray(values[:]) for name, values in opened.variables.items()}


def places(found, kind):
    return np.c_[found[f"x{kind}"], found[f"y{kind}"], found[f"z{kind}"]] / RADIUS


def test_mpas_areas_and_orderings(mpas):
    folder, part, found = mpas
    cells, edges, vertices = (places(found, kind) for kind in ("Cell", "Edge", "Vertex"))
    area = SPHERE - box_area(*ISLAND.bounds) * (part == "ocean")
    assert found["areaCell"].sum() == pytest.approx(area, rel=1e-12 if part == "sphere" else 0.01)
    assert np.bincount(found["cellsOnVertex"].ravel(), found["kiteAreasOnVertex"].ravel())[1:] == pytest.approx(
        found["areaCell"]
    )
    normals = edges - cells[found["cellsOnEdge"][:, 0] - 1]
    tangents = np.diff(vertices[found["verticesOnEdge"] - 1], axis=1)[:, 0]
    assert (np.einsum("nd,nd->n", np.cross(normals, tangents), edges) > 0).all()
    for cell, count in enumerate(found["nEdgesOnCell"]):
        own, ring, beyond = (found[name][cell, :count] for name in ("edgesOnCell", "verticesOnCell", "cellsOnCell"))
        assert (np.sort(found["verticesOnEdge"][own - 1]) == np.sort(np.c_[np.roll(ring, 1), ring])).all()
        assert (found["cellsOnEdge"][own - 1].sum(axis=1) == beyond + cell + 1).all()
        assert (np.cross(edges[own - 1], vertices[ring - 1]) @ cells[cell] > 0).all()
    whole = found["cellsOnVertex"].all(axis=1)
    turns = np.cross(edges[found["edgesOnVertex"] - 1], cells[found["cellsOnVertex"] - 1])
    assert (np.einsum("nkd,nd->nk", turns, vertices)[whole] > 0).all()
    head, *rows = (folder / "a.graph.info").read_text().splitlines()
    assert head.split() == [str(len(rows)), str(found["cellsOnEdge"].all(axis=1).sum())]


def test_mpas_weights_conserve_energy_and_give_the_tangential_wind(mpas):
    from scipy.sparse import coo_array

    found = mpas[2]
    edge, k = np.nonzero(found["edgesOnEdge"])
    weights = coo_array((found["weightsOnEdge"][edge, k], (edge, found["edgesOnEdge"][edge, k] - 1))).tocsr()
    scaled = weights * (found["dcEdge"] * found["dvEdge"])[:, None]
    assert abs(scaled + scaled.T).max() < 1e-9 * abs(scaled).max()
    eastward = np.cos(found["latEdge"])
    errors = weights @ (eastward * np.cos(found["angleEdge"])) + eastward * np.sin(found["angleEdge"])
    assert np.abs(errors[found["cellsOnEdge"].all(axis=1)]).mean() < 0.02


def test_vtk_reads_mpas(mpas):
    import vtk

    reader = vtk.vtkMPASReader()
    reader.SetFileName(str(mpas[0] / "a.nc"))
    reader.Update()
    assert reader.GetOutput().GetNumberOfCells() == len(mpas[2]["xVertex"])


@pytest.mark.slow
@pytest.mark.skipif(not COUNTRIES.exists(), reason="needs the samples")
def test_the_real_ocean():
    mesh = generate(Globe(COUNTRIES), 120e3)
    assert mesh.dual().areas.sum() == pytest.approx(SPHERE - land_area(), rel=0.005)
    assert obtuse(mesh.points, mesh.cells).mean() < 1e-3
