"""Tetrahedra in every format that can hold them, read by us and by others."""

import json

import meshio
import numpy as np
import pytest
from checks import assert_valid_solid, assert_valid_surface, face_sets, tag_area
from solids import box, solid_figures, torus, volume, volumes

import gpubpm
from gpubpm import Ball, Box, InputError, Solid, generate, read_domain, read_mesh

pytestmark = pytest.mark.filterwarnings("ignore:.*one tag on a face")


@pytest.fixture(scope="module")
def cube():
    """Two regions, and tags that overlap."""
    whole = generate(Solid(*box(1, 1, 1), tag="all").tag("lid", "z == 1"), 0.3)
    is_low = whole.points[whole.cells, 2].mean(axis=1) < 0.5
    regions = {"low": np.flatnonzero(is_low), "high": np.flatnonzero(~is_low)}
    return gpubpm.Mesh(
        whole.points, whole.cells, {name: whole.tags[name] for name in ("lid", "all")}, regions
    ).numbered({"lid": 7})


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["a.msh", "msh22.msh", "a.vtu", "a.xdmf", "a.mesh", "a.inp", "a.h5"])
def test_round_trip(name, order, cube, tmp_path):
    cube.write(tmp_path / name, order=order, format="msh22" if "22" in name else None)
    back = read_mesh(tmp_path / name)
    assert_valid_solid(back, 1)
    assert face_sets(back) == face_sets(cube)
    assert name == "a.inp" or back.labels.legend.number("tag", "lid") == 7


def test_su2_stl_and_what_is_refused(cube, tmp_path):
    with pytest.warns(gpubpm.MeshWarning, match="no regions"):
        cube.write(tmp_path / "a.su2")
    assert [tag_area(read_mesh(tmp_path / "a.su2"), name) for name in ("lid", "all")] == pytest.approx([1, 6])
    generate(Solid(*box(1, 1, 1)), 0.4).write(tmp_path / "a.obj")
    assert_valid_surface(skin := read_mesh(tmp_path / "a.obj"))
    assert volume(skin.points, skin.cells) == pytest.approx(1)
    for name, options, said in (("a.node", {}, "no solid"), ("a.inp", {"element": "CPS"}, "tetrahedron")):
        with pytest.raises(InputError, match=said):
            cube.write(tmp_path / name, **options)


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf"])
def test_meshio_reads_ten_node_cells(name, cube, tmp_path):
    cube.write(tmp_path / name, order=2)
    found = meshio.read(tmp_path / name, "gmsh" if "msh" in name else None)
    nodes = found.points[found.get_cells_type("tetra10")]
    assert nodes[:, 4:] == pytest.approx((nodes[:, [0, 1, 2, 0, 1, 2]] + nodes[:, [1, 2, 0, 3, 3, 3]]) / 2)


def test_gmsh_finds_no_inverted_cell_of_second_order(occ, gmsh, tmp_path):
    mesh = generate(Ball() - Ball((0.9, 0, 0), 0.5) - Box((-2, -0.1, -2), (0, 0.1, 2)), 0.5)
    mesh.write(tmp_path / "a.msh", order=2)
    gmsh.open(str(tmp_path / "a.msh"))
    cells = gmsh.model.mesh.getElementsByType(11)[0]
    assert len(cells) == len(mesh.cells) and gmsh.model.mesh.getElementQualities(cells, "minDetJac").min() > 0


def test_vtk_measures_a_ball(occ, tmp_path):
    vtk = pytest.importorskip("vtk")
    mesh = generate(Ball(), 0.3)
    for name, reader in (("a.vtu", vtk.vtkXMLUnstructuredGridReader()), ("a.vtkhdf", vtk.vtkHDFReader())):
        mesh.write(tmp_path / name)
        reader.SetFileName(str(tmp_path / name))
        integral = vtk.vtkIntegrateAttributes()
        integral.SetInputConnection(reader.GetOutputPort())
        integral.Update()
        assert integral.GetOutput().GetCellData().GetArray("Volume").GetValue(0) == pytest.approx(
            volumes(mesh.points, mesh.cells).sum()
        )


@pytest.mark.parametrize("name", ["a.msh", "a.mesh", "a.vtk", "a.inp"])
def test_gmshs_tetrahedra_are_judged_and_remeshed(name, gmsh, tmp_path, cli):
    shapes = gmsh.model.occ
    shapes.fragment([(3, shapes.addBox(0, 0, 0, 1, 1, 1))], [(3, shapes.addBox(1, 0, 0, 2, 1, 1))])
    shapes.synchronize()
    for dimension, entities, number in ((3, [1], 1), (3, [2], 2), (2, [1], 5)):
        gmsh.model.addPhysicalGroup(dimension, entities, number)
    gmsh.option.setNumber("Mesh.MeshSizeMax", 0.3)
    gmsh.option.setNumber("Mesh.SaveElementTagType", 2)
    gmsh.model.mesh.generate(3)
    gmsh.write(str(tmp_path / name))
    theirs, judged = read_mesh(tmp_path / name), json.loads(cli("quality", name, "--json")[1])
    independent = solid_figures(theirs.points, theirs.cells)
    assert all(
        judged[key] == pytest.approx(independent[key]) for key in ("q_mean", "angle_min", "angle_max", "under_30")
    )
    ours = generate(read_domain(tmp_path / name), 0.25)
    assert assert_valid_solid(ours, 3)["q_mean"] > judged["q_mean"] + 0.05
    assert sorted(volumes(ours.points, ours.cells[rows]).sum() for rows in ours.regions.values()) == pytest.approx(
        [1, 2]
    )
    assert name == "a.inp" or tag_area(ours, "5") == pytest.approx(1)


@pytest.mark.slow
def test_the_commands(cli, tmp_path):
    meshio.write_points_cells(tmp_path / "ring.obj", torus()[0], [("triangle", torus()[1])])
    flags = ["--size", 0.2, "--crystal", "z", "--checkpoint", "run.vtkhdf", "--keep-iterations", "-o", "a.png"]
    assert "tetrahedra" in cli("mesh", "ring.obj", *flags)[1] and (tmp_path / "a.png").stat().st_size > 50_000
    assert "dihedral" in cli("inspect", "run.vtkhdf", "--plot")[1]
    (tmp_path / "job.toml").write_text(
        '[geometry]\nfile = "ring.obj"\n[mesh]\nsize = 0.2\n[problem]\nsource = 1\ndegree = 2\n'
    )
    assert json.loads(cli("solve", "job.toml", "--json")[1])["max"] == pytest.approx(0.04, rel=0.1)
    assert meshio.read(tmp_path / "job-solution.vtu").point_data["u"].max() == pytest.approx(0.04, rel=0.1)
