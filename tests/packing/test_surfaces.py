"""Meshes on surfaces: their quality, what they keep of the input, and their sizes."""

import numpy as np
import pytest
from checks import assert_nodes, assert_same, assert_valid_surface, tag_area
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from solids import (
    SIZES,
    Part,
    area,
    box,
    edge_uses,
    euler_characteristic,
    grid,
    hausdorff,
    torus,
    triangles_of,
    volume,
    wedge,
)

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, Solid, generate
from gpubpm.packing.surface import assemble, method
from gpubpm.sizing import Curvature, Distance, Grid, Layers


def edges_of(mesh):
    """Their middles and lengths."""
    start, end = mesh.points[edge_uses(mesh.cells)[0].T]
    return (start + end) / 2, np.linalg.norm(end - start, axis=1)


@pytest.mark.slow
def test_each_backend_keeps_a_solids_corners_area_and_volume(backend):
    solid = Solid(*wedge(), crease_angle=1)
    mesh = generate(solid.surface(), 0.1, backend=backend)
    found = assert_valid_surface(mesh, solid)
    assert found["q_mean"] > 0.975 and found["edge_mean"] == pytest.approx(0.1, rel=0.03)
    assert_nodes(mesh, wedge()[0])
    assert area(mesh.points, mesh.cells) == pytest.approx(area(*wedge()), rel=1e-6)
    assert volume(mesh.points, mesh.cells) == pytest.approx(volume(*wedge()), rel=1e-6)


@pytest.mark.slow
def test_each_backend_anneals_and_halves_a_smooth_surface(backend):
    solid = Solid(*torus(24, 12))
    found = assert_valid_surface(generate(solid.surface(), 0.17, backend=backend), solid)
    assert found["q_mean"] > 0.98 and found["angle_min"] > 35


def test_threads_change_nothing_and_a_seed_does():
    surface = Solid(*torus()).surface()
    one, two, other = (generate(surface, 0.05, **options) for options in ({"threads": 1}, {"threads": 3}, {"seed": 5}))
    assert_same(one, two)
    assert one.points.tobytes() != other.points.tobytes()


def test_a_sphere_has_its_nodes_and_midnodes_on_it(occ):
    centre = np.array([1e6, -2e6, 3.0])
    mesh = generate((ball := Ball(centre, 1)).surface(), 0.03)
    found = assert_valid_surface(mesh, ball)
    assert found["q_mean"] >= 0.997 and found["angle_min"] >= 43
    assert found["edge_mean"] == pytest.approx(0.03, rel=0.05)
    assert np.linalg.norm(np.r_[mesh.points, mesh.midnodes] - centre, axis=1) == pytest.approx(1, abs=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@pytest.mark.parametrize(
    ("name", "q", "angle"),
    [
        ("fandisk", 0.992, 21),  # a corner of the input is that sharp
        ("koala", 0.993, 35),
        ("hand", 0.99, 30),
        ("plate_holes", 0.992, 30),
        ("angle_block", 0.992, 30),
        ("idler_riser", 0.99, 30),
        ("screw", 0.992, 35),
    ],
)
def test_samples(name, q, angle, samples, occ):
    pytest.importorskip("igl")
    part = Part(name, (0.4, 0.1, -0.8), 0.01)
    solid, size = part.solid(), SIZES[name] * part.scale
    mesh = generate(solid.surface(), size)
    found = assert_valid_surface(mesh, solid)
    assert found["q_mean"] >= q and found["angle_min"] >= angle
    assert hausdorff((mesh.points, mesh.cells), triangles_of(solid)) <= 0.2 * size
    assert_nodes(mesh, solid.body.surface.points[solid.body.surface.corners])


def test_cad_nodes_lie_on_their_faces_as_gmsh_sees_them(samples, occ, gmsh):
    path = samples / "solids" / "screw.step"
    mesh = generate(gpubpm.read_domain(path).surface(), 1.5)
    gmsh.model.occ.importShapes(str(path))
    gmsh.model.occ.synchronize()
    points = np.r_[mesh.points, mesh.midnodes][::400]
    distances = np.full(len(points), np.inf)
    for face in gmsh.model.getEntities(2):
        for row, point in enumerate(points):
            closest_points = np.reshape(
                gmsh.model.getValue(*face, gmsh.model.getParametrization(*face, point)), (-1, 3)
            )
            distances[row] = min(distances[row], np.linalg.norm(closest_points - point))
    assert distances.max() < 1e-3


@pytest.mark.parametrize("size", [0.3, 0.012])
def test_a_bore_is_round_at_any_size(size, occ):
    block = Box((0, 0, 0), (1, 1, 0.3)) - Cylinder((0.5, 0.5, -1), (0.5, 0.5, 1), 0.3, tag="bore")
    mesh = generate(block.surface(), size)
    assert assert_valid_surface(mesh, block)["angle_min"] > 35 and euler_characteristic(mesh.cells) == 0
    assert np.linalg.norm(mesh.points[mesh.tags["bore"]][..., :2] - 0.5, axis=2) == pytest.approx(0.3, abs=1e-12)
    assert tag_area(mesh, "bore") == pytest.approx(2 * np.pi * 0.09, rel=0.01)
    assert tag_area(mesh, "left") == pytest.approx(0.3)


def test_an_open_surface_keeps_its_rim():
    solid = Solid(*grid(lambda u, v: (np.cos(3 * u), np.sin(3 * u), 2 * v), 60, 2))
    mesh = generate(solid.surface(), 0.06)
    assert assert_valid_surface(mesh, solid)["q_mean"] > 0.99
    assert np.linalg.norm(np.diff(mesh.points[mesh.tags["boundary"]], axis=1), axis=2).sum() == pytest.approx(
        10, rel=1e-3
    )


def test_the_walls_of_a_thin_shell_do_not_cross(occ):
    shell = Ball() - Ball(radius=0.993, tag="inner")
    mesh = generate(shell.surface(), 0.3)
    assert_valid_surface(mesh, shell)
    inner = np.unique(mesh.tags["inner"])
    outer = mesh.points[mesh.cells[~np.isin(mesh.cells[:, 0], inner)]]
    normals = np.cross(outer[:, 1] - outer[:, 0], outer[:, 2] - outer[:, 0])
    assert (mesh.points[inner] @ normals.T < (normals * outer[:, 0]).sum(axis=1)).all()


@pytest.mark.slow
def test_a_void_in_a_box_grows_a_crystal_too(occ):
    mesh = generate((Box((-1, -1, -1), (1, 1, 1)) - Ball(radius=0.8, tag="void")).surface(), 0.05)
    assert volume(mesh.points, mesh.tags["void"]) == pytest.approx(-4 / 3 * np.pi * 0.8**3, rel=0.005)
    assert gpubpm.Mesh(mesh.points, mesh.tags["void"]).quality().q_mean > 0.99


@pytest.mark.parametrize(
    "size", ["0.03 + 0.04 * r + 0.02 * z", lambda x, y, z: 0.03 + 0.04 * np.sqrt(x * x + y * y + z * z) + 0.02 * z]
)
def test_a_size_that_varies(size):
    middles, lengths = edges_of(generate(Solid(*box(2, 1, 1)).surface(), size))
    stretch = lengths / (0.03 + 0.04 * np.linalg.norm(middles, axis=1) + 0.02 * middles[:, 2])
    assert stretch.mean() == pytest.approx(1, abs=0.02) and stretch.min() > 0.6 and stretch.max() < 1.45


@pytest.mark.parametrize(
    ("to", "distance"),
    [("end", lambda at: at[:, 0]), ([(1, 0.5, 1)], lambda at: np.linalg.norm(at - (1, 0.5, 1), axis=1))],
)
def test_a_distance_from_a_tag_or_a_point(to, distance):
    surface = Solid(*box(2, 1, 1)).tag("end", "x == 0").surface()
    middles, lengths = edges_of(generate(surface, [0.2, Distance(to, 0.02, 0.15)]))
    stretch = lengths / np.minimum(0.02 + 0.15 * distance(middles), 0.2)
    assert stretch.mean() == pytest.approx(1, abs=0.06) and stretch.max() < 1.5


def test_curvature_and_sizes_by_region(occ):
    assert edges_of(generate(Ball(radius=2).surface(), Curvature(60)))[1].mean() == pytest.approx(
        4 * np.pi / 60, rel=0.15
    )
    pair = Box((0, 0, 0), (1, 1, 1)).named("fine") | Box((1, 0, 0), (3, 1, 1)).named("coarse")
    middles, lengths = edges_of(generate(pair.surface(), {"fine": 0.05, "coarse": 0.15}))
    assert [lengths[rows].mean() for rows in (middles[:, 0] < 1, middles[:, 0] > 2)] == pytest.approx(
        [0.05, 0.15], rel=0.06
    )


@pytest.mark.parametrize("triangles", [box(2, 1, 1), torus()], ids=["box", "torus"])
@pytest.mark.parametrize("nodes", [700, 12_000])
def test_a_node_count(triangles, nodes):
    assert len(generate(Solid(*triangles).surface(), nodes=nodes).points) == pytest.approx(nodes, rel=0.02)


def test_the_size_shrinks_at_a_short_edge_unless_a_tolerance_takes_it(occ, tmp_path, cli):
    job = """[geometry]
    surface = true
    shapes = [{box = [[0, 0, 0], [1, 1, 1]]}, {box = [[0.997, 0.997, -1], [2, 2, 2]], op = "cut"}]
    """
    (tmp_path / "a.toml").write_text(job)
    assert cli("mesh", "a.toml", "--size", 0.1, "-o", "fine.vtu")[0] == 0
    assert cli("mesh", "a.toml", "--size", 0.1, "--tolerance", 0.01, "-o", "plain.vtu")[0] == 0
    fine, plain = (assert_valid_surface(gpubpm.read_mesh(tmp_path / name)) for name in ("fine.vtu", "plain.vtu"))
    assert plain["nodes"] < 800 < 3000 < fine["nodes"] and min(fine["angle_min"], plain["angle_min"]) > 25


def test_the_plain_method_and_the_iteration_cap():
    solid = Solid(*torus())
    assert assert_valid_surface(generate(solid.surface(), 0.08, start="random", finish=False), solid)["q_mean"] > 0.96
    with pytest.warns(gpubpm.MeshWarning, match="cap of 1 "):
        mesh = generate(solid.surface(), 0.04, max_iterations=1)
    assert not mesh.report["converged"] and assert_valid_surface(mesh, solid)["edge_mean"] < 0.05


@settings(max_examples=12)
@given(
    st.tuples(*[st.floats(0.02, 2)] * 3),
    st.tuples(*[st.floats(-2, 2)] * 3),
    st.sampled_from([1e-6, 1, 1e5]),
    st.floats(0.1, 5),
)
def test_any_box_at_any_size_and_scale(lengths, turn, scale, size):
    points, cells = box(*lengths)
    points = scale * (Rotation.from_rotvec(turn).apply(points) + 1e3)
    mesh = generate(Solid(points, cells).surface(), size * scale)
    assert assert_valid_surface(mesh)["angle_min"] > 20
    assert volume(mesh.points, mesh.cells) == pytest.approx(np.prod(lengths) * scale**3, rel=1e-5)
    assert cKDTree(mesh.points).query(points)[0].max() == 0


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda solid: generate(solid.surface(), metric=(1, 0, 1)), "metric"),
        (lambda solid: generate(solid.surface(), np.eye(2)), "3 x 3"),
        (lambda solid: generate(solid.surface(), 0.3, layers=Layers("a", 0.1)), "wall layers"),
        (lambda solid: generate(solid.surface(), Grid([[1, 1], [1, 1]], (0, 0, 1, 1))), "in the plane"),
        (lambda solid: generate(solid.surface(), 0.3, nodes=100), "only one"),
        (lambda solid: generate(solid.surface(), 1e-6), "nodes"),
        (lambda solid: generate(solid.surface(), "z - 0.5"), "positive"),
        (lambda solid: generate(solid.surface(), "1e-9 + r"), "too small"),
        (lambda solid: generate(solid.surface(), Distance("nothing", 0.1)), "no tag"),
        (lambda solid: gpubpm.fem.solve(generate(solid.surface(), 0.5)), "in the plane"),
        (lambda solid: gpubpm.adapt.solve(solid.surface(), nodes=100), "in the plane"),
        (lambda solid: generate(solid.surface(), 0.5).to_skfem(), "in the plane"),
        (lambda solid: generate(gpubpm.Disk(), 0.5, start=generate(solid.surface(), 0.5)), "in the plane"),
    ],
)
def test_what_surfaces_cannot_do_is_refused(call, said):
    with pytest.raises(InputError, match=said):
        call(Solid(*box(1, 1, 1)))


@pytest.mark.parametrize(("name", "said"), [("xyz", "left the surface"), ("cells", "flat or turned")])
def test_the_last_check_catches_damage(name, said, monkeypatch):
    def damaged(body, surface_mesh, *rest):
        row = np.flatnonzero(surface_mesh.arrays["classification"] == -1)[0]
        surface_mesh.arrays[name][row] = 5 if name == "xyz" else surface_mesh.arrays[name][row][[0, 0, 1]]
        return assemble.assemble(body, surface_mesh, *rest)

    monkeypatch.setattr(method, "assemble", damaged)
    with pytest.raises(InputError, match=said):
        generate(Solid(*box(1, 1, 1)).surface(), 0.3, backend="cpu")
