"""Adapting until the stress is right, and what comes of it: rounds, files and pictures."""

import json

import h5py
import meshio
import numpy as np
import pytest
from checks import EXAMPLES
from models import BRACKET, LE1, LE10, STEEL, bracket, le1, le10

from gpubpm import MeshWarning, Polygon, adapt, fem, generate


def test_le1():
    done = adapt.solve(le1().with_points([(2000, 0)], "D"), tolerance=0.01, **LE1)
    assert done.solution.stress()[done.mesh.point_tags["D"][0], 1, 1] == pytest.approx(92.7, rel=0.01)


def test_le10_whose_line_support_is_singular(occ):
    with pytest.warns(MeshWarning, match="will never converge"):
        done = adapt.solve(le10(), tolerance=0.01, **LE10)
    assert done.solution.stress()[done.mesh.point_tags["D"][0], 1, 1] == pytest.approx(-5.38, rel=0.01)


def test_a_sharp_corner_is_named_and_its_stress_grows():
    angle = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)]).tag("top", "y == 2").tag("end", "x == 2")
    with pytest.warns(MeshWarning, match=r"at \(1, 1\) sits at a sharp.*never converge"):
        done = adapt.solve(angle, tolerance=0.02, **STEEL, fixed={"top": 0}, force={"end": (0, -1)})
    peaks = [row["peak_stress"] for row in done.history]
    assert peaks[-1] > 1.3 * peaks[0]
    assert len(peaks) < 15


def test_rounds_resume_to_the_same_mesh(tmp_path):
    whole = adapt.solve(le1(), tolerance=0.002, **LE1)
    options = LE1 | {"tolerance": 0.002, "checkpoint": tmp_path / "rounds.h5"}
    with pytest.warns(MeshWarning, match="cap of 2 rounds"):
        adapt.solve(le1(), max_rounds=2, **options)
    resumed = adapt.solve(le1(), resume=True, **options)
    assert len(whole.history) > 2
    assert resumed.mesh.points == pytest.approx(whole.mesh.points)
    assert resumed.history[-1] == pytest.approx(whole.history[-1])


@pytest.fixture(scope="module")
def bent(occ):
    return fem.solve_elasticity(generate(bracket(), 8), **BRACKET)


@pytest.mark.parametrize("suffix", [".vtu", ".vtkhdf"])
def test_vtk_warps_by_the_displacement(suffix, bent, tmp_path):
    vtk = pytest.importorskip("vtk")
    from vtk.util.numpy_support import vtk_to_numpy

    path = tmp_path / f"a{suffix}"
    bent.write(path)
    reader = vtk.vtkXMLUnstructuredGridReader() if suffix == ".vtu" else vtk.vtkHDFReader()
    reader.SetFileName(str(path))
    warp = vtk.vtkWarpVector()
    warp.SetInputConnection(reader.GetOutputPort())
    warp.SetInputArrayToProcess(0, 0, 0, vtk.vtkDataObject.FIELD_ASSOCIATION_POINTS, "displacement")
    warp.Update()
    grid = warp.GetOutput()
    assert vtk_to_numpy(grid.GetPoints().GetData()) == pytest.approx(bent.points + bent.values)
    assert vtk_to_numpy(grid.GetPointData().GetArray("stress")) == pytest.approx(bent.stress().reshape(-1, 9))


@pytest.mark.parametrize("suffix", [".xdmf", ".msh"])
def test_other_formats_hold_vectors_and_tensors(suffix, bent, tmp_path):
    bent.write(tmp_path / f"a{suffix}")
    found = meshio.read(tmp_path / f"a{suffix}", "gmsh" if suffix == ".msh" else None)
    order = np.lexsort(found.points.T)
    ours = np.lexsort(bent.points.T)
    assert found.point_data["displacement"][order] == pytest.approx(bent.values[ours])
    assert found.point_data["stress"][order].reshape(-1, 3, 3) == pytest.approx(bent.stress()[ours])


def test_a_picture_shows_the_stress(bent, tmp_path):
    figure = bent.plot(tmp_path / "a.png")
    assert figure.axes[-1].get_ylim()[1] == pytest.approx(bent.von_mises().max(), rel=0.05)
    assert (tmp_path / "a.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_example_adapts_from_the_command_line(cli, tmp_path, occ):
    status, printed, said = cli("adapt", EXAMPLES / "bracket.toml", "-o", "bracket.html", "-o", "bracket.h5", "--json")
    assert status == 0, said
    result = json.loads(printed)
    assert result["rounds"][-1]["regular_peak"] == pytest.approx(124.6, rel=0.01)  # see scripts/elasticity.py
    assert result["reactions"]["bolts"] == pytest.approx([-1000, 0, 0], abs=1e-4)
    assert "von_mises" in (tmp_path / "bracket.html").read_text()
    with h5py.File(tmp_path / "bracket.h5") as file:
        assert file["VTKHDF/PointData/displacement"].size == result["unknowns"]


def test_a_job_finds_modes(cli, tmp_path):
    job = "[geometry]\nshapes = [{ rectangle = [[0, 0], [50, 1]] }]\n[mesh]\nsize = 0.5\n"
    (tmp_path / "a.toml").write_text(f"{job}[problem]\nyoung = 1\npoisson = 0\ndensity = 1\nmodes = 4\n")
    status, printed, said = cli("solve", "a.toml", "--json")
    assert status == 0, said
    assert json.loads(printed)["frequencies"][3] == pytest.approx(4.11e-4, rel=0.003)
    assert meshio.read(tmp_path / "a-solution.vtu").point_data["mode_4"].shape[1] == 3
