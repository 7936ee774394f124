"""Metrics, the third paper's algorithm, and adaptive solving."""

import numpy as np
import pytest
import shapely
from cases import FUNCTIONS, Case, corner_solution, interpolation_error
from checks import assert_same, assert_valid, region_areas, unit_square
from hypothesis import given
from hypothesis import strategies as st

import gpubpm
from gpubpm import Disk, InputError, adapt, generate, tensors
from gpubpm.adapt.hessians import local_hessians
from gpubpm.sizing import Metric

BOX = shapely.box(0, 0, 1, 1)


def metric_lengths(mesh, metric):
    a, b = mesh.points[mesh.topology.nodes.T]
    return np.sqrt(np.einsum("ni,nij,nj->n", b - a, metric(*((a + b) / 2).T), b - a))


def layer(aspect, bend=0.0):
    """Sizes of 0.05 along a line, and down to 0.05 / aspect across it."""

    def tensor(x, y):
        height, normal = y - 0.5 - bend * np.sin(3 * x), np.c_[-3 * bend * np.cos(3 * x), np.ones_like(x)]
        normal /= np.linalg.norm(normal, axis=1, keepdims=True)
        across = 0.05 / aspect + 0.1 * height**2
        return 400 * np.eye(2) + (across**-2 - 400)[:, None, None] * normal[:, :, None] * normal[:, None, :]

    return Metric(tensor)


@pytest.mark.slow
def test_every_backend_packs_ellipses(backend):
    metric = Metric([[1000, 900], [900, 1000]])
    mesh = generate(Disk((0, 0), 0.7), metric, backend=backend)
    assert_valid(mesh)
    assert np.mean(np.abs(np.log(metric_lengths(mesh, metric))) < np.log(1.25)) > 0.85
    assert np.hypot(*mesh.points[mesh.tags["boundary"]].T) == pytest.approx(0.7)


@pytest.mark.parametrize("bend", [0, 0.02])
def test_edges_have_unit_length_at_aspect_100(bend):
    mesh = generate(unit_square(), layer(100, bend))
    lengths = metric_lengths(mesh, layer(100, bend))
    assert_valid(mesh, BOX)
    assert np.mean((lengths > 0.8) & (lengths < 1.25)) >= 0.99
    assert mesh.quality().q_mean > 0.95


@pytest.mark.parametrize("metric", [layer(1000), Metric([[500_009, 499_991], [499_991, 500_009]]).bounded(aspect=1000)])
def test_aspect_1000_is_valid(metric):
    mesh = generate(unit_square(), metric, triangles=8000)
    assert_valid(mesh, BOX)
    assert len(mesh.cells) == pytest.approx(8000, rel=0.03)


def test_metrics_from_a_mesh_and_a_sol_file(tmp_path):
    old = generate(unit_square(), 0.3)
    old.write(tmp_path / "a.mesh")
    rows = "400 0 10000\n" * len(old.points)
    (tmp_path / "a.sol").write_text(
        f"MeshVersionFormatted 2\nDimension 2\nSolAtVertices\n{len(old.points)}\n1 3\n{rows}End\n"
    )
    on_mesh = Metric.on_mesh(old, np.tile(np.diag([400, 10_000]), (len(old.points), 1, 1)))
    for mesh in (generate(gpubpm.read_domain(tmp_path / "a.mesh")), generate(unit_square(), on_mesh)):
        assert len(mesh.cells) == pytest.approx(2000 / (np.sqrt(3) / 4), rel=0.03)


def test_intersection_bounds_and_interpolation():
    wide, tall = Metric((1, 0, 100)), Metric((25, 0, 4))
    assert wide.intersect(tall)(0, 0)[0] == pytest.approx(np.diag([25, 100]))
    assert wide.bounded(aspect=2)(0, 0)[0] == pytest.approx(np.diag([25, 100]))
    assert wide.bounded(smallest=0.2, largest=0.5)(0, 0)[0] == pytest.approx(np.diag([4, 25]))
    triangle = gpubpm.Mesh([(0, 0), (1, 0), (0, 1)], [(0, 1, 2)])
    assert Metric.on_mesh(triangle, [(1, 0, 1), (16, 0, 4), (1, 0, 1)])(0.5, 0)[0] == pytest.approx(np.diag([4, 2]))
    assert Metric.from_hessian((0, 0, -9), largest=2)(0, 0)[0] == pytest.approx(np.diag([0.25, 9]))
    assert Metric.from_hessian((4, 0, 16), largest=9, p=2)(0, 0)[0] == pytest.approx(np.diag([2, 8]))


def test_gradation_smooths_a_jump():
    """A grade of 0.2 allows heights of 0.011 to 0.045 on the ramp, where the metric alone asks for 0.1."""
    heights = []
    for grade in (0.2, None):
        mesh = generate(unit_square(), metric=(100, 0, "where(y < 0.1, 40000, 100)"), grade=grade)
        y = mesh.points[mesh.cells, 1]
        ramp = (y.mean(axis=1) > 0.13) & (y.mean(axis=1) < 0.3)
        heights.append(np.median(np.ptp(y[ramp], axis=1) / (0.005 + 0.2 * (y[ramp].mean(axis=1) - 0.1))))
    assert heights[0] == pytest.approx(1, abs=0.2)
    assert heights[1] > 2


@pytest.mark.parametrize(
    ("tensor", "message"),
    [((9, "20 * x", 9), "positive definite"), (("log(x - 0.5) + 99", 0, 9), "finite"), ([[9, 1], [2, 9]], "symmetric")],
)
def test_a_wrong_tensor_gives_its_place(tensor, message):
    with pytest.raises(InputError, match=rf"{message}.* at \("):
        generate(unit_square(), metric=tensor)


def test_the_papers_three_examples():
    h, saddle = 0.01, [[0, 1], [1, 0]]
    triangles = [[(0, 0), (h, h), (0, h)], [(0, 0), (h, 1), (0, 1)], [(0, 0), (1, 0), (1, h)]]
    assert adapt.metric_family(saddle) == pytest.approx(np.eye(2))
    for triangle, diagonal in zip(triangles, [(1, 1), (1 / h, h), (h, 1 / h)], strict=True):
        assert adapt.optimal_metric(saddle, triangle) == pytest.approx(np.diag(diagonal), abs=1e-9)


@given(st.integers(0, 10**6), st.floats(-3, 3))
def test_the_family_has_one_determinant_and_its_optimum_is_least(seed, z):
    a, b, c, *corners = np.random.default_rng(seed).normal(size=9)
    hessian, triangle = np.array([[a, b], [b, c]]), np.reshape(corners, (3, 2))
    member, best, sides = (
        adapt.metric_family(hessian, z),
        adapt.optimal_metric(hessian, triangle),
        triangle - np.roll(triangle, 1, axis=0),
    )
    assert np.linalg.det([member, best]) == pytest.approx(abs(np.linalg.det(hessian)), rel=1e-6)
    assert np.trace(sides @ best @ sides.T) <= np.trace(sides @ member @ sides.T) * (1 + 1e-9)
    at_corners, at_middles = (
        np.einsum("ni,ij,nj->n", p, hessian, p)[None] / 2 for p in (triangle, (triangle + triangle[[1, 2, 0]]) / 2)
    )
    assert local_hessians(triangle[None], at_corners, at_middles)[0] == pytest.approx([a, b, c], rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("metric", ["hessian", "optimal"])
@pytest.mark.parametrize(("name", "mmg"), [("u1", 1.04), ("u2", 3.37), ("u3", 72.6), ("layer", 53.4)])
def test_interpolation_errors(name, mmg, metric):
    mesh = adapt.to_function(unit_square(), u=FUNCTIONS[name], triangles=3500, metric=metric)
    assert_valid(mesh, BOX)
    assert len(mesh.cells) == pytest.approx(3500, rel=0.03)
    assert len(mesh.cells) * interpolation_error(mesh.points, mesh.cells, FUNCTIONS[name]) < 0.8 * mmg


def test_only_the_optimal_metric_keeps_a_stretch():
    start = generate(unit_square(), metric=[[20_001, 19_999], [19_999, 20_001]], triangles=4000)
    ratios = [
        adapt.to_function(unit_square(), FUNCTIONS["u1"], 4000, m, start=start).quality().radius_ratio_max
        for m in ("optimal", "hessian")
    ]
    assert ratios[0] > 100
    assert ratios[1] < 5


@pytest.mark.parametrize("u", ["0", "3 * x - y", "x^2", "abs(x - 0.4)"])
def test_flat_singular_and_kinked_functions(u):
    mesh = adapt.to_function(unit_square(), u, 1000)
    assert_valid(mesh, BOX)
    assert len(mesh.cells) == pytest.approx(1000, rel=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("degree", [1, 2])
def test_optimal_rates_at_a_singular_corner(degree):
    done = adapt.solve(
        Case("ell", 0).domain, nodes=28_000, dirichlet=corner_solution, exact=corner_solution, degree=degree
    )
    rounds = done.history[-4:]

    def slope(name):
        return np.polyfit(np.log([row["unknowns"] for row in rounds]), np.log([row[name] for row in rounds]), 1)[0]

    assert slope("h1") == pytest.approx(-degree / 2, abs=0.05)
    assert slope("supercloseness") < slope("h1")
    assert rounds[-1]["estimate"] == pytest.approx(rounds[-1]["h1_semi"], rel=0.05)
    assert rounds[-1]["nodes"] <= 28_000


@pytest.mark.slow
def test_stretched_triangles_need_a_fifth_of_the_unknowns_in_a_layer():
    problem = {"diffusion": 1e-6, "reaction": 1, "dirichlet": "exp(-1000 * x)", "exact": "exp(-1000 * x)"}
    round_ones = adapt.solve(unit_square(), nodes=12_000, **problem).history[-1]
    stretched = adapt.solve(unit_square(), nodes=round_ones["nodes"] // 5, anisotropic=True, **problem).history[-1]
    assert stretched["h1_semi"] < round_ones["h1_semi"]


@pytest.mark.slow
@pytest.mark.parametrize("anisotropic", [False, True])
def test_a_loop_keeps_the_geometry_meets_its_tolerance_and_resumes(anisotropic, tmp_path):
    domain = Disk(tag="rim").named("shell") | gpubpm.Rectangle((-0.3, -0.3), (0.3, 0.3), tag="seam").named("core")
    options = {
        "tolerance": 0.02,
        "anisotropic": anisotropic,
        "source": {"core": 5, "shell": 0},
        "dirichlet": {"rim": 0},
    }
    whole = adapt.solve(domain, **options)
    with pytest.warns(gpubpm.MeshWarning, match="cap of 2 rounds"):
        adapt.solve(domain, max_rounds=2, checkpoint=tmp_path / "run.h5", **options)
    resumed = adapt.solve(domain, checkpoint=tmp_path / "run.h5", resume=True, **options)
    assert_same(resumed.mesh, whole.mesh)
    assert resumed.history == whole.history
    assert whole.history[-1]["estimate"] <= 0.02 < whole.history[-2]["estimate"]
    assert region_areas(whole.mesh)["core"] == pytest.approx(0.36)
    assert np.hypot(*whole.mesh.points[whole.mesh.tags["rim"]].T) == pytest.approx(1, abs=1e-14)


def round_a_circle(thickness, length):
    def metric(x, y):
        across = np.minimum(thickness + 0.2 * np.abs(np.hypot(x, y) - 0.5), 0.4) ** -2.0
        return tensors.compose(across, np.minimum(length**-2, across), np.arctan2(y, x))

    return metric


@pytest.mark.parametrize(("thickness", "length"), [(2e-3, 0.05), (2e-4, 0.01), (5e-5, 0.1)])
@pytest.mark.parametrize("inside", [False, True])
def test_a_metric_layer_stays_on_its_side_of_a_curved_wall(inside, thickness, length):
    disk = gpubpm.Disk(radius=0.5)
    mesh = generate(
        disk if inside else gpubpm.Rectangle((-1, -1), (1, 1)) - disk, metric=round_a_circle(thickness, length)
    )
    assert_valid(mesh)
    assert ((0.5 - np.hypot(*mesh.points.T)) * (1 if inside else -1)).min() > -1e-12
    assert mesh.quality().q_min > 0.5


@pytest.mark.parametrize("thickness", [3e-5, 6e-6])
def test_a_very_thin_flat_layer(thickness):
    mesh = generate(gpubpm.Rectangle((0, 0), (1, 0.3)), metric=(400, 0, f"min({thickness} + 0.2 * y, 0.05)^-2"))
    assert 600 < len(mesh.points) < 2000
    assert mesh.quality().q_min > 0.7
