"""Reading STEP, IGES, BREP, STL, OBJ, PLY and OFF."""

import re

import meshio
import numpy as np
import pytest
from checks import assert_valid_surface, tag_area
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from solids import area, box, surface_flaws, torus, triangles_of, volume

import gpubpm
from gpubpm import InputError, MeshWarning, generate, read_domain

CUBE_OBJ = """mtllib cube.mtl
v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nv 0 0 1\nv 1 0 1\nv 1 1 1\nv 0 1 1
vt 0 0\nvn 0 0 1
g floor
f 1/1/1 4/1/1 3/1/1 2/1/1
g lid outer
f -4//1 -3//1 -2//1 -1//1
g outer
f 1 2 6 5\nf 2 3 7 6\nf 3 4 8 7\nf 4 1 5 8
"""
KINDS = [("stl", True), ("stl", False), ("ply", True), ("ply", False), ("obj", None), ("off", None)]


def written(folder, kind, binary, triangles):
    path, (points, cells) = folder / f"a.{kind}", triangles
    options = {} if binary is None else {"binary": binary}
    meshio.write_points_cells(path, points, [("triangle", cells.astype(np.int32))], **options)
    return path


@pytest.mark.parametrize(("kind", "binary"), KINDS)
def test_files_of_triangles_whole_and_cut_short(kind, binary, tmp_path):
    path = written(tmp_path, kind, binary, torus())
    found = triangles_of(read_domain(path))
    assert surface_flaws(*found, torus()) == [] and volume(*found) == pytest.approx(volume(*torus()), rel=1e-6)
    assert gpubpm.read_mesh(path).points.shape == torus()[0].shape
    data = path.read_bytes()
    path.write_bytes(data[: data.rindex(b" ", 0, len(data) * 9 // 10)])
    with pytest.raises(InputError, match=rf"a\.{kind}: .*cut off"):
        read_domain(path)


@pytest.mark.parametrize(("kind", "binary"), [pair for pair in KINDS if pair != ("stl", True)])
def test_coordinates_near_a_million_lose_nothing(kind, binary, tmp_path):
    points, cells = box(0.01, 0.02, 0.03)
    mesh = generate(read_domain(written(tmp_path, kind, binary, (points + 1e6, cells))).surface(), 0.002)
    assert assert_valid_surface(mesh)["angle_min"] > 35 and volume(mesh.points, mesh.cells) == pytest.approx(6e-6)


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=120)
@given(st.sampled_from(KINDS), st.floats(0, 1), st.binary(max_size=6), st.integers(0, 9))
def test_a_damaged_file_gives_a_shape_or_our_error(tmp_path, form, where, junk, dropped):
    path = written(tmp_path, *form, box(1, 2, 3))
    data = path.read_bytes()
    path.write_bytes(data[: (at := int(where * len(data)))] + junk + data[at + dropped :])
    try:
        assert np.isfinite(read_domain(path).bounds).all()
    except InputError as error:
        assert path.name in str(error)


def test_groups_are_tags_and_polygons_are_cut_up(tmp_path):
    (tmp_path / "cube.obj").write_text(CUBE_OBJ)
    mesh = generate(read_domain(tmp_path / "cube.obj").surface(), 0.2)
    assert {name: tag_area(mesh, name) for name in mesh.tags} == pytest.approx({"floor": 1, "lid": 1, "outer": 5})
    assert (mesh.points[mesh.tags["lid"]][..., 2] == 1).all()


def test_a_hash_sign_within_a_name_starts_no_comment(tmp_path):
    (tmp_path / "cube.obj").write_text(CUBE_OBJ.replace("g floor", "g Port#1 # the inlet"))
    assert set(read_domain(tmp_path / "cube.obj").tags) == {"Port#1", "lid", "outer"}


def test_a_partitioned_gmsh_file_keeps_its_groups(gmsh, tmp_path):
    gmsh.clear()
    gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(3, [1], name="steel")
    gmsh.model.addPhysicalGroup(2, [5], name="floor")
    gmsh.model.mesh.generate(3)
    gmsh.model.mesh.partition(3)
    gmsh.write(str(tmp_path / "a.msh"))
    mesh = gpubpm.read_mesh(tmp_path / "a.msh")
    assert len(mesh.regions["steel"]) == len(mesh.cells) and tag_area(mesh, "floor") == pytest.approx(2)


def test_a_face_that_is_not_convex(tmp_path):
    ell = [(2, 1), (1, 1), (1, 2), (0, 2), (0, 0), (2, 0)]
    (tmp_path / "a.off").write_text("OFF\n6 1 0\n" + "".join(f"{x} 0 {z}\n" for x, z in ell) + "6 0 1 2 3 4 5\n")
    assert area(*triangles_of(read_domain(tmp_path / "a.off"))) == pytest.approx(3)


def test_a_flat_file_stays_in_the_plane(tmp_path, cli):
    path = written(tmp_path, "stl", True, (np.array([(0, 0, 5.0), (1, 0, 5), (0, 1, 5)]), np.array([[0, 1, 2]])))
    assert isinstance(read_domain(path), gpubpm.Domain)
    assert cli("mesh", path, "--surface", "--size", 0.2, "-o", "b.vtu")[0] == 0
    assert gpubpm.read_mesh(tmp_path / "b.vtu").dimension == 2
    with pytest.raises(InputError, match="crease_angle does not apply"):
        read_domain(path, crease_angle=20)


@pytest.fixture
def cad_file(gmsh, occ, tmp_path):
    """A plate with a bore, and a peg that stands on it, as Gmsh saves them."""

    def save(suffix, peg=False):
        gmsh.clear()
        shapes = gmsh.model.occ
        shapes.cut([(3, shapes.addBox(0, 0, 0, 20, 10, 4))], [(3, shapes.addCylinder(5, 5, -1, 0, 0, 9, 2))])
        if peg:
            shapes.addCylinder(15, 5, 4, 0, 0, 6, 3)
        shapes.synchronize()
        gmsh.write(str(path := tmp_path / f"part.{suffix}"))
        return path

    return save


@pytest.mark.parametrize("suffix", ["step", "iges", "brep"])
def test_cad_files_whole_and_cut_short(suffix, cad_file, capfd):
    path = cad_file(suffix)
    capfd.readouterr()
    mesh = generate(read_domain(path).surface(), 0.5)
    assert assert_valid_surface(mesh)["q_mean"] > 0.985
    assert volume(mesh.points, mesh.cells) == pytest.approx(800 - 16 * np.pi, rel=2e-3)
    data = path.read_bytes()
    for damaged in (data[: len(data) // 2], data[: len(data) // 2] + data[-300:], b""):
        path.write_bytes(damaged)
        with pytest.raises(InputError, match=rf"part\.{suffix}: "):
            read_domain(path)
    assert capfd.readouterr() == ("", "")


def test_a_part_whose_lengths_are_tiny_numbers(gmsh, occ, tmp_path):
    gmsh.clear()
    gmsh.model.occ.addCylinder(0, 0, 0, 0, 0, 2e-4, 1e-4)
    gmsh.model.occ.synchronize()
    gmsh.write(str(tmp_path / "pin.brep"))
    mesh = generate(read_domain(tmp_path / "pin.brep").surface(), 1e-5)
    assert volume(mesh.points, mesh.cells) == pytest.approx(2e-12 * np.pi, rel=3e-3)


def test_step_names_units_and_touching_solids(cad_file):
    path = cad_file("step", peg=True)
    names = iter(["plate", "peg"])
    text = re.sub(r"MANIFOLD_SOLID_BREP\(''", lambda _: f"MANIFOLD_SOLID_BREP('{next(names)}'", path.read_text())
    path.write_text(text.replace("ADVANCED_FACE(''", "ADVANCED_FACE('clamp'", 1).replace(".MILLI.", "$"))
    with pytest.warns(MeshWarning, match="in metre"):
        assert read_domain(path).bounds[3] == pytest.approx(20_000)
    mesh = generate(read_domain(path, units="m").surface(), 0.6)
    assert list(mesh.regions) == ["plate", "peg"]
    assert tag_area(mesh, "clamp") == pytest.approx(40) and tag_area(mesh, "interface") == pytest.approx(
        9 * np.pi, rel=0.01
    )
    peg = read_domain(path, {"region": "peg"}, units="m")
    assert volume(*triangles_of(peg)) == pytest.approx(54 * np.pi, rel=0.01) and not peg.tags


@pytest.mark.slow
def test_sample_assembly_and_inches(samples, occ):
    assembly = read_domain(samples / "solids" / "as1-oc-214.stp")
    assert len(assembly.regions) == 18 and "plate" in assembly.regions and len(assembly.tags["interface"]) > 50
    frame = read_domain(samples / "solids" / "frame.step", units="in")
    assert volume(*triangles_of(frame)) * 25.4**3 == pytest.approx(10_156_646, rel=2e-3)
