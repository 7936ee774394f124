"""Surface meshes in every format that can hold them, read by us and by others."""

import json

import meshio
import numpy as np
import pytest
from checks import assert_valid_surface, face_sets, tag_area
from matplotlib.image import imread
from solids import area, box, grid, torus, volume

from gpubpm import InputError, MeshWarning, Solid, generate, read_domain, read_mesh
from gpubpm.plot.shading import view_of


@pytest.fixture(scope="module")
def cube():
    solid = Solid(*box(1, 1, 1)).tag("lid", "z == 1").tag("floor", "z == 0").named("steel")
    return generate(solid.numbered({"lid": 1}).surface(), 0.2)


@pytest.fixture(scope="module")
def overlapping():
    return generate(Solid(*box(1, 1, 1), tag="all").tag("lid", "z == 1").surface(), 0.25)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["a.msh", "msh22.msh", "a.vtu", "a.xdmf", "a.mesh", "a.inp", "a.h5"])
def test_round_trip(name, order, cube, tmp_path):
    cube.write(tmp_path / name, order=order, format="msh22" if "22" in name else None)
    back = read_mesh(tmp_path / name)
    assert_valid_surface(back)
    assert face_sets(back) == face_sets(cube)
    assert name == "a.inp" or back.labels.legend.number("tag", "lid") == 1


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.inp", "a.h5", "a.obj"])
def test_overlapping_tags_come_back(name, overlapping, tmp_path):
    overlapping.write(tmp_path / name)
    assert face_sets(read_mesh(tmp_path / name)) == face_sets(overlapping)


@pytest.mark.parametrize(
    ("name", "options"), [("a.mesh", {}), ("a.msh", {"format": "msh22"}), ("a.stl", {"binary": False})]
)
def test_where_a_triangle_has_one_tag_the_latest_wins(name, options, overlapping, tmp_path):
    with pytest.warns(MeshWarning, match="triangles of 'all' go"):
        overlapping.write(tmp_path / name, **options)
    back = read_mesh(tmp_path / name)
    assert [tag_area(back, tag) for tag in ("lid", "all")] == pytest.approx([1, 5])


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.mesh", "a.h5"])
def test_an_open_surfaces_rim_comes_back(name, tmp_path):
    mesh = generate(Solid(*grid(lambda u, v: (u, u * u, v), 9, 1), tag="sail").surface(), 0.2)
    mesh.write(tmp_path / name)
    assert face_sets(read_mesh(tmp_path / name)) == face_sets(mesh) and mesh.tags["boundary"].shape[1] == 2


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.inp", "a.h5"])
def test_regions_and_their_interface_come_back(name, occ, tmp_path):
    from gpubpm import Box

    mesh = generate((Box((0, 0, 0), (1, 1, 1)).named("a") | Box((1, 0, 0), (2, 1, 1)).named("b")).surface(), 0.3)
    mesh.write(tmp_path / name)
    assert face_sets(read_mesh(tmp_path / name)) == face_sets(mesh)


@pytest.mark.filterwarnings("ignore:binary STL holds no names", "ignore:overflow")
@pytest.mark.parametrize(
    ("name", "binary"), [("a.stl", True), ("a.stl", False), ("a.obj", True), ("a.mesh", True), ("a.xdmf", True)]
)
def test_meshio_reads_them(name, binary, cube, tmp_path):
    cube.write(tmp_path / name, binary=binary)
    found = meshio.read(tmp_path / name)
    assert volume(found.points, found.get_cells_type("triangle")) == pytest.approx(1, rel=1e-6)


def test_gmsh_sees_the_groups_and_fills_the_surface(cube, gmsh, tmp_path):
    cube.write(tmp_path / "a.msh")
    gmsh.open(str(tmp_path / "a.msh"))
    groups = {gmsh.model.getPhysicalName(*group): group for group in gmsh.model.getPhysicalGroups()}
    assert groups["lid"] == (2, 1) and set(groups) == {"lid", "floor", "steel"}
    assert (gmsh.model.mesh.getNodesForPhysicalGroup(2, 1)[1][2::3] == 1).all()
    gmsh.model.geo.addVolume([gmsh.model.geo.addSurfaceLoop([tag for _, tag in gmsh.model.getEntities(2)])])
    gmsh.model.geo.synchronize()
    gmsh.model.mesh.generate(3)
    assert gmsh.model.mesh.getElementQualities(
        gmsh.model.mesh.getElementsByType(4)[0], "volume"
    ).sum() == pytest.approx(1)


def test_vtk_measures_a_second_order_sphere(occ, tmp_path):
    from gpubpm import Ball

    vtk = pytest.importorskip("vtk")
    mesh = generate(Ball().surface(), 0.25)
    for name, reader in (("a.vtu", vtk.vtkXMLUnstructuredGridReader()), ("a.vtkhdf", vtk.vtkHDFReader())):
        mesh.write(tmp_path / name, order=2)
        reader.SetFileName(str(tmp_path / name))
        surface, measures = vtk.vtkDataSetSurfaceFilter(), vtk.vtkMassProperties()
        surface.SetInputConnection(reader.GetOutputPort())
        surface.SetNonlinearSubdivisionLevel(4)
        measures.SetInputConnection(surface.GetOutputPort())
        measures.Update()
        assert measures.GetSurfaceArea() == pytest.approx(4 * np.pi, rel=3e-4)
    assert area(mesh.points, mesh.cells) < 0.995 * 4 * np.pi


def test_stl_far_from_the_origin_is_text(tmp_path):
    points, cells = box(1, 1, 1)
    mesh = generate(Solid(points + 1e6, cells).surface(), 0.3)
    with pytest.warns(MeshWarning, match="as text"):
        mesh.write(tmp_path / "a.stl")
    assert np.array_equal(read_mesh(tmp_path / "a.stl").points, np.unique(mesh.points, axis=0))


@pytest.mark.parametrize(
    ("name", "options", "said"),
    [
        ("a.su2", {}, "plane"),
        ("a.node", {}, "plane"),
        ("a.14", {}, "plane"),
        ("a.stl", {"order": 2}, "second-order"),
        ("a.inp", {"element": "CPE"}, "shell"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(name, options, said, cube, tmp_path):
    with pytest.raises(InputError, match=said):
        cube.write(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["a.msh", "a.mesh", "a.h5"])
def test_remeshing_keeps_the_tags(name, cube, tmp_path):
    cube.write(tmp_path / name)
    mesh = generate(read_domain(tmp_path / name).surface(), 0.1)
    assert {tag: tag_area(mesh, tag) for tag in mesh.tags} == pytest.approx({"lid": 1, "floor": 1})
    assert list(mesh.regions) == ["steel"] and mesh.labels.legend.number("tag", "lid") == 1


def test_a_picture_shows_the_nearest_triangles():
    points, cells = box(1, 1, 1)
    shown = np.flatnonzero(np.bincount(view_of(points, cells).cell.ravel() + 1)[1:] > 2000)  # more than a rim
    centres = points[cells[shown]].mean(axis=1)
    assert len(shown) == 6 and ((centres[:, 0] == 1) | (centres[:, 1] == 0) | (centres[:, 2] == 1)).all()


@pytest.mark.slow
def test_the_commands(cli, tmp_path):
    meshio.write_points_cells(tmp_path / "ring.obj", torus()[0], [("triangle", torus()[1])])
    flags = ["--surface", "--crease-angle", 60, "--size", "0.1 + 0.02 * z", "--checkpoint", "run.h5", "--json"]
    made = json.loads(cli("mesh", "ring.obj", *flags, "-o", "a.msh", "-o", "a.png")[1])
    judged = json.loads(cli("quality", "a.msh", "--size", "0.1 + 0.02 * z", "--json")[1])
    independent = assert_valid_surface(read_mesh(tmp_path / "a.msh"))
    for key in ("nodes", "q_mean", "angle_min"):
        assert made[key] == judged[key] == pytest.approx(independent[key])
    assert judged["size_error_mean"] < 0.12 and 0.2 < (imread(tmp_path / "a.png")[..., 0] < 0.9).mean() < 0.8
    assert "finished" in cli("inspect", "run.h5", "--plot")[1] and (tmp_path / "run.png").exists()
