"""Voronoi cells, against shapely, SciPy, MODFLOW and the readers of their files."""

import json
import shutil

import numpy as np
import pytest
import shapely
from globe import obtuse, tiling_error, well_errors
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay, cKDTree

import gpubpm


@pytest.fixture(scope="module")
def aquifer():
    shape = gpubpm.Rectangle((0, 0), (3, 2)).named("sand") | gpubpm.Disk((2, 1), 0.5).named("clay")
    return gpubpm.generate(shape.with_points([(0.6, 0.7)], "well").with_line([(0.2, 1.5), (1.2, 1.7)], "river"), 0.12)


def test_cells_are_voronois_and_tile_each_region(aquifer):
    dual = aquifer.dual()
    assert tiling_error(aquifer) < 1e-10 and not obtuse(aquifer.points, aquifer.cells).any()
    nearest = cKDTree(aquifer.points).query(dual.vertices)[0]
    for centre, ring, area in zip(dual.centres, dual.cells, dual.areas, strict=True):
        assert np.linalg.norm(dual.vertices[ring] - centre, axis=1) == pytest.approx(nearest[ring])
        assert shapely.Polygon(dual.vertices[ring]).area == pytest.approx(area)
    for name, cells in aquifer.regions.items():
        assert dual.areas[dual.regions[name]].sum() == pytest.approx(
            shapely.area(shapely.polygons(aquifer.points[aquifer.cells[cells]])).sum()
        )
    assert dual.centres[dual.tags["well"]].tolist() == [[0.6, 0.7]]
    assert len(dual.tags["river"]) == len(aquifer.tags["river"]) + 1


@pytest.mark.filterwarnings("ignore:.*obtuse triangles")
@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.booleans())
def test_the_cells_of_any_delaunay_mesh_tile_it(seed, is_grid):
    random = np.random.default_rng(seed)
    points = np.indices((4, 5)).reshape(2, -1).T * random.uniform(1, 2, 2) if is_grid else random.random((30, 2))
    assert tiling_error(gpubpm.Mesh(points, Delaunay(points).simplices)) < 1e-9


def test_cells_on_a_surface_have_its_area():
    mesh = gpubpm.generate(gpubpm.Box((0, 0, 0), (1, 2, 3)).surface(), 0.3)
    assert mesh.dual().areas.sum() == pytest.approx(22)


def test_files(aquifer, tmp_path):
    import netCDF4
    import pyogrio
    import vtk

    dual = aquifer.dual()
    for name in ("a.disv", "a.nc", "a.gpkg", "a.vtu", "a.png"):
        dual.write(tmp_path / name)
    assert json.loads((tmp_path / "a.cells.json").read_text())["tags"]["well"] == (dual.tags["well"] + 1).tolist()
    assert shapely.area(shapely.from_wkb(pyogrio.raw.read(tmp_path / "a.gpkg")[2])) == pytest.approx(dual.areas)
    with netCDF4.Dataset(tmp_path / "a.nc") as opened:
        assert opened["tag_river"][:].nonzero()[0].tolist() == dual.tags["river"].tolist()
        xy = np.c_[opened["mesh_node_x"][:], opened["mesh_node_y"][:]]
        areas = [shapely.Polygon(xy[ring.compressed()]).area for ring in opened["mesh_face_nodes"][:]]
    assert areas == pytest.approx(dual.areas)
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    integral = vtk.vtkIntegrateAttributes()
    integral.SetInputConnection(reader.GetOutputPort())
    integral.Update()
    area = integral.GetOutput().GetCellData().GetArray("Area").GetValue(0)
    assert area == pytest.approx(6, rel=1e-3)  # VTK fans out concave cells


def test_a_solid_has_none():
    with pytest.raises(gpubpm.InputError, match="only triangles"):
        gpubpm.Mesh(np.r_[np.zeros((1, 3)), np.eye(3)], [[0, 1, 2, 3]]).dual()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("mf6"), reason="needs MODFLOW 6")
@pytest.mark.filterwarnings("ignore:.*obtuse triangles")
def test_thiems_well_in_modflow(tmp_path):
    ours, theirs = well_errors(tmp_path)
    assert ours < 0.6 * theirs
