"""Numbers, precedence and named points, from inputs to every output."""

import json
import warnings

import meshio
import numpy as np
import pytest
from checks import edge_sets, tag_length, unit_square

import gpubpm
from gpubpm import Disk, InputError, MeshWarning, Rectangle, generate, read_domain, read_mesh

NUMBERED = ["a.msh", "a.msh22", "a.vtu", "a.xdmf", "a.mesh", "a.node", "a.h5"]
NUMBERS = {"left": 70_000, "rim": 2, "core": 11, "probe": 5}


@pytest.fixture(scope="module")
def mesh():
    domain = unit_square().named("air") | Disk((0.5, 0.5), 0.2, tag="rim").named("core")
    domain = domain.with_points([(0.1, 0.2), (0.3, 0)], "probe").with_points([(0.9, 0.9)], "well")
    return generate(domain.numbered(NUMBERS), 0.1)


def written(mesh, folder, name):
    path = folder / name.replace("msh22", "msh")
    mesh.write(path, format="msh22" if name.endswith("22") else None)
    return path


def gmsh_numbers(mesh, folder):
    mesh.write(folder / "numbers.msh")
    return {name: int(row[0]) for name, row in meshio.read(folder / "numbers.msh", "gmsh").field_data.items()}


def named_points(mesh):
    return {name: sorted(mesh.points[nodes].tolist()) for name, nodes in mesh.point_tags.items()}


@pytest.mark.parametrize("name", NUMBERED)
def test_numbers_survive_a_file_and_remeshing(name, mesh, tmp_path):
    again = generate(read_domain(written(mesh, tmp_path, name)), 0.07)
    assert gmsh_numbers(again, tmp_path).items() >= NUMBERS.items()


@pytest.mark.parametrize("name", [*NUMBERED, "a.inp"])
def test_named_points_survive_a_file_and_remeshing(name, mesh, tmp_path):
    path, expected = written(mesh, tmp_path, name), {"probe": [[0.1, 0.2], [0.3, 0]], "well": [[0.9, 0.9]]}
    assert named_points(read_mesh(path)) == named_points(generate(read_domain(path), 0.3)) == expected


def test_others_see_the_numbers(mesh, tmp_path):
    for name, key in [("a.vtu", "tag"), ("a.mesh", "medit:ref")]:
        labels = meshio.read(written(mesh, tmp_path, name)).cell_data_dict[key]["line"]
        assert np.count_nonzero(labels == 70_000) == len(mesh.tags["left"])
    assert np.count_nonzero(mesh.to_meshio().cell_data["region"][0] == 11) == len(mesh.regions["core"])


@pytest.mark.parametrize("name", ["a.msh", "a.msh22"])
def test_gmsh_reads_named_points(name, mesh, gmsh, tmp_path):
    gmsh.open(str(written(mesh, tmp_path, name)))
    assert gmsh.model.getPhysicalName(0, 5) == "probe"
    places = gmsh.model.mesh.getNodesForPhysicalGroup(0, 5)[1].reshape(-1, 3)[:, :2]
    assert sorted(places.tolist()) == [[0.1, 0.2], [0.3, 0]]


def test_a_poly_file_s_markers_stay_though_one_side_has_none(tmp_path):
    vertices = "5 2 1 1\n1 0 0 .5 1\n2 1 0 .5 1\n3 1 1 .5 1\n4 0 1 .5 1\n5 .3 .4 .5 8\n"
    (tmp_path / "a.poly").write_text(f"{vertices}4 1\n1 1 2 10\n2 2 3 2\n3 3 4 0\n4 4 1 40\n0\n")
    mesh = generate(read_domain(tmp_path / "a.poly"), 0.3)
    assert gmsh_numbers(mesh, tmp_path) == {"8": 8, "10": 10, "2": 2, "40": 40, "boundary": 3, "domain": 1}
    assert named_points(mesh) == {"8": [[0.3, 0.4]]}


def test_medit_s_required_vertices_and_a_map_s_points(tmp_path):
    (tmp_path / "a.mesh").write_text(
        "MeshVersionFormatted 2 Dimension 2 Vertices 4 0 0 0 1 0 0 0 1 0 0.3 0 0\n"
        "Triangles 2 1 4 3 0 4 2 3 0 RequiredVertices 1 4 End"
    )
    assert named_points(generate(read_domain(tmp_path / "a.mesh"), 0.5)) == {"required": [[0.3, 0]]}
    shapes = [{"type": "Polygon", "coordinates": [[[0, 0], [1, 0], [0, 1], [0, 0]]]}]
    shapes += [{"type": "Point", "coordinates": [0.2, 0.3]}]
    features = [
        {"type": "Feature", "geometry": g, "properties": {"name": n}} for g, n in zip(shapes, "ab", strict=True)
    ]
    (tmp_path / "a.json").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    assert named_points(generate(read_domain(tmp_path / "a.json"), 0.5)) == {"b": [[0.2, 0.3]]}


def test_a_named_point_follows_a_snap_and_goes_with_a_cut():
    domain = unit_square().with_points([(0.5, -0.001)], "on", tolerance=0.01).with_points([(0.5, 0.5)], "gone")
    mesh = generate(domain - Disk((0.5, 0.5), 0.1), 0.2)
    assert named_points(mesh) == {"on": [[0.5, 0]]}
    assert gpubpm.fem.solve(mesh, dirichlet={"on": 3}, degree=2).values == pytest.approx(3)


@pytest.mark.parametrize(
    ("numbers", "said"), [({"left": 1, "top": 1}, "share"), ({"lft": 1}, "no tag"), ({"top": 0}, "at least 1")]
)
def test_numbers_that_cannot_be(numbers, said):
    with pytest.raises(InputError, match=said):
        unit_square().numbered(numbers)


@pytest.mark.parametrize("numbers", [{}, {"bottom": 1, "wall": 2, "inlet": 3}])
@pytest.mark.parametrize("name", ["a.msh", "a.msh22", "a.mesh", "a.su2"])
def test_the_latest_tag_wins_an_edge(name, numbers, tmp_path):
    domain = unit_square().tag("wall", "y == 0 or y == 1").tag("inlet", "y == 1").numbered(numbers)
    mesh = generate(domain, 0.25)
    with pytest.warns(MeshWarning, match="'bottom', 'top', 'wall' go to 'wall', 'inlet'"):
        path = written(mesh, tmp_path, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        read = meshio.read(path, "gmsh" if "msh" in name else None)
    heights = read.points[read.cells_dict["line"]][..., 1]
    labels = next(data["line"] for key, data in read.cell_data_dict.items() if key.endswith(("physical", "ref", "tag")))
    assert len(labels) == 16
    low, high = (set(labels[(heights == y).all(axis=1)]) for y in (0, 1))
    assert len(low) == len(high) == 1
    if numbers and name != "a.su2":
        assert (low, high) == ({2}, {3})
    elif "msh" in name:
        assert (low, high) == ({read.field_data["wall"][0]}, {read.field_data["inlet"][0]})
    assert edge_sets(read_mesh(path)) == edge_sets(mesh)


@pytest.mark.parametrize(
    ("domain", "lengths"),
    [
        (Rectangle((0, 0), (2, 1)) | Rectangle((1, 0.3), (1.5, 0.7)).named("core"), (1, 2, "interface", 1.8)),
        (Rectangle((0, 0), (2, 1)) - Rectangle((1, 0.3), (1.5, 0.7)), (1, 2, "boundary", 1.8)),
        (Rectangle((0, 0), (2, 1)) - Rectangle((1, 0.5), (3, 2)), (1, 1, "boundary", 1.5)),
        (Rectangle((0, 0), (2, 1)) | Rectangle((2, 0), (3, 1)).named("next"), (1, 3, "interface", 1)),
        (Disk(radius=3) | unit_square().named("core"), (1, 1, "bottom", 1)),
    ],
)
def test_left_and_top_stay_on_the_outside(domain, lengths):
    mesh, (left, top, other, length) = generate(domain, 0.3), lengths
    assert [tag_length(mesh, name) for name in ("left", "top", other)] == pytest.approx([left, top, length])


def test_jobs_and_flags(cli, tmp_path):
    (tmp_path / "a.toml").write_text(
        """[geometry]
        shapes = [{ rectangle = [[0, 0], [1, 1]] }]
        points = [[0.1, 0.1], { points = [[0.2, 0.8]], tag = "probe" }]
        cracks = [{ points = [[0.3, 0.5], [0.7, 0.5]], tag = "slit" }]
        periodic = [{ source = "bottom", copy = "left", centre = [0, 0] }]
        numbers = { probe = 4, slit-left = 12 }
        [mesh]
        size = 0.1
        element = "CPE"
        output = ["a.inp", "a.h5"]
        """
    )
    assert cli("mesh", "a.toml", "--number", "top=99")[0] == 0
    assert gmsh_numbers(read_mesh("a.h5"), tmp_path).items() >= {"probe": 4, "slit-left": 12, "top": 99}.items()
    assert "TYPE=CPE3" in (tmp_path / "a.inp").read_text()
    assert "NAME=N" in cli("mesh", "a.toml", "--number", "top")[2]
