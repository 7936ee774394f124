"""The quality of meshes, and what `generate` is asked for."""

import numpy as np
import pytest
import shapely
from cases import Case, least_angle_off_sharp_corners
from checks import assert_nodes, assert_same, assert_valid, unit_square
from hypothesis import given
from hypothesis import strategies as st

import gpubpm
from gpubpm.packing.plane.planning import field_for_size


def test_an_equilateral_triangle_comes_out_perfect(backend):
    case = Case("triangle", 0.05)
    found = assert_valid(gpubpm.generate(case.domain, 0.05, backend=backend), case.polygon, 0.05)
    assert found["nodes"] == 231
    assert found["size_error_max"] < 1e-6


@pytest.mark.slow
def test_every_backend_meshes_a_graded_plate(backend):
    mesh = gpubpm.generate(unit_square() - gpubpm.Disk((0.4, 0.5), 0.2), "0.04 + 0.05 * x", backend=backend)
    found = assert_valid(mesh, size=lambda x, y: 0.04 + 0.05 * x)
    assert mesh.report["backend"] == backend
    assert found["q_mean"] > 0.98
    assert found["q_min"] > 0.87
    assert np.hypot(*(mesh.points[mesh.tags["boundary"]] - (0.4, 0.5)).T) == pytest.approx(0.2, abs=1e-15)


@pytest.mark.parametrize(("h", "turn", "shift"), [(0.025, 0, (0, 0)), (0.0261, 17, (3.3, -71))])
@pytest.mark.parametrize("name", ["disk", "pentagon", "ell", "graded"])
def test_quality(name, h, turn, shift):
    case = Case(name, h, turn, shift)
    found = assert_valid(gpubpm.generate(case.domain, case.size), case.polygon, case.size)
    best_peer_or_more = {"disk": 0.9970, "pentagon": 0.9975, "ell": 0.9972, "graded": 0.996}
    assert found["q_mean"] > best_peer_or_more[name]
    assert found["q_min"] >= 0.9
    assert 43 <= found["angle_min"] < found["angle_max"] <= 83
    assert found["size_error_max"] <= 0.19


@pytest.mark.parametrize(("h", "turn"), [(0.02, 0), (0.01947, 51)])
@pytest.mark.parametrize(("name", "gmsh_nodes"), [("superior", 41_703), ("huron", 33_456)])
def test_lakes(name, gmsh_nodes, h, turn, samples):
    case = Case(name, h, turn)
    mesh = gpubpm.generate(case.domain, case.size)
    found = assert_valid(mesh, case.polygon)
    assert_nodes(mesh, shapely.get_coordinates(case.polygon))
    assert found["q_mean"] >= 0.995
    assert found["angle_min"] >= 35
    assert found["nodes"] < gmsh_nodes


@pytest.mark.parametrize("turn", [0, 23])
def test_each_side_of_a_pentagon_has_a_lattice_of_its_own(turn):
    mesh = gpubpm.generate(Case("pentagon", 0, turn).domain, 0.025)
    z = mesh.points @ (1, 1j)
    edges = z[mesh.cells] - z[np.roll(mesh.cells, 1, axis=1)]
    for normal in np.exp(1j * np.radians(turn - 90 + 72 * np.arange(5))):
        near = np.abs(z[mesh.cells].mean(axis=1) - 0.7 * normal) < 0.1
        assert np.cos(6 * np.angle(edges[near] / (1j * normal))).mean() > 0.99


def test_the_same_bytes_whatever_the_thread_count():
    case = Case("graded", 0.04)
    first, *others = (gpubpm.generate(case.domain, case.size, threads=threads) for threads in (2, 2, 1, 5))
    for other in others:
        assert_same(first, other)


def test_the_papers_plain_method():
    first, second = (gpubpm.generate(gpubpm.Disk(), 0.05, start="random", finish=False, seed=seed) for seed in (0, 1))
    history = first.report["history"]
    assert 0.97 < assert_valid(first)["q_mean"] < gpubpm.generate(gpubpm.Disk(), 0.05).quality().q_mean
    assert min(row["epsilon"] for row in history) < history[0]["epsilon"]
    assert sum(row["inserted"] + row["deleted"] for row in history) > 0
    assert first.points.tobytes() != second.points.tobytes()


def test_a_run_at_its_cap_says_so():
    with pytest.warns(gpubpm.MeshWarning, match="cap of 1 outer"):
        assert not gpubpm.generate(gpubpm.Disk(), 0.1, max_iterations=1).report["converged"]


@pytest.mark.parametrize("degrees", [50, 70, 110, 130, 170, 230, 250, 300, 350])
def test_a_corner_gets_a_triangle_for_each_60_degrees(degrees):
    turns = np.radians(np.linspace(0, degrees, 8))
    mesh = gpubpm.generate(gpubpm.Polygon([(0, 0), *np.c_[np.cos(turns), np.sin(turns)]]), 0.05)
    assert (mesh.cells == np.abs(mesh.points).sum(axis=1).argmin()).sum() == round(degrees / 60)


@pytest.mark.parametrize("nodes", [150, 777, 5000, 80_000])
@pytest.mark.parametrize(
    "shape", [unit_square(), unit_square() - gpubpm.Disk((0.3, 0.3), 0.1)], ids=["square", "plate"]
)
def test_a_node_count_is_met(shape, nodes):
    assert len(gpubpm.generate(shape, nodes=nodes).points) == pytest.approx(nodes, rel=0.02)


def test_too_few_nodes_for_the_outline_is_said():
    with pytest.warns(gpubpm.MeshWarning, match="the outline needs"):
        assert_valid(gpubpm.generate(shapely.Point(0, 0).buffer(1, quad_segs=50), nodes=20))


def test_with_no_size_one_suits_the_shape():
    assert 2000 < len(gpubpm.generate(gpubpm.Disk((5, 5), 1e-3)).points) < 8000


def test_nodes_are_numbered_for_locality():
    mesh = gpubpm.generate(gpubpm.Disk(), 0.01)
    assert np.median(np.ptp(mesh.cells, axis=1)) < 20


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"size": 0}, "positive"),
        ({"size": float("nan")}, "positive"),
        ({"size": 0.1, "nodes": 99}, "only one"),
        ({"nodes": 2.5}, "whole"),
        ({"grade": -1}, "grade"),
        ({"backend": "gpu"}, "backend"),
        ({"start": "cold"}, "start"),
        ({"seed": -1}, "seed"),
        ({"size": lambda x, y: [1.0] * 7}, "one number for each"),
        ({"triangles": 99}, "metric"),
        ({"threads": 0}, "threads"),
    ],
)
def test_wrong_options(options, message):
    with pytest.raises(gpubpm.InputError, match=message):
        gpubpm.generate(unit_square(), **options)


@given(st.integers(0, 10**6), st.integers(3, 40), st.integers(-6, 6), st.floats(-1e3, 1e3), st.floats(0.05, 3))
def test_random_polygons_with_holes(seed, corners, exponent, offset, size):
    random, scale = np.random.default_rng(seed), 10.0**exponent

    def star(count, radius, centre):
        turns = np.sort(random.uniform(0, 2 * np.pi, count))
        return (
            centre + radius * random.uniform(0.3, 1, (count, 1)) * np.c_[np.cos(turns), np.sin(turns)] + offset
        ) * scale

    polygon = shapely.Polygon(star(corners, 1, 0), [star(5, 0.12, (x, 0)) for x in (-0.13, 0.13)][: seed % 3])
    try:
        mesh = gpubpm.generate(polygon, size * scale)
    except gpubpm.InputError as error:
        assert not polygon.is_valid
        assert "--repair" in str(error) or "zero area" in str(error)
        return
    assert_valid(mesh, polygon)
    assert_nodes(mesh, shapely.get_coordinates(polygon))
    assert least_angle_off_sharp_corners(mesh.points, mesh.cells) >= 30


def test_growth_ends_beside_many_smaller_bubbles():
    """A comb of slits brings fine bubbles close to coarse ones, across the outside."""
    teeth = [shapely.box(k / 10, 0.2 + k / 50, k / 10 + 1e-4, 2) for k in range(1, 10)]
    specks = [shapely.box(k / 10 + 1e-3, y, k / 10 + 2e-3, y + 1e-3) for k in range(1, 10) for y in (0.5, 0.63, 0.8)]
    shape = shapely.box(0, 0, 1, 1) - shapely.union_all(teeth + specks)
    assert assert_valid(gpubpm.generate(shape, 0.1, grade=0.5), shape)["angle_min"] > 25


def test_a_tiny_side_does_not_spoil_the_estimate_of_the_count(samples):
    chile = gpubpm.read_domain(samples / "ne_110m_admin_0_countries.json", {"name": "Chile"})
    assert field_for_size(chile, 0.3, 0.25).node_estimate() == pytest.approx(
        len(gpubpm.generate(chile, 0.3).points), rel=0.2
    )


@pytest.mark.parametrize("side", [1e-4, 1e-7])
@pytest.mark.parametrize("x", [0.5, 0.81])
def test_the_size_shrinks_at_one_tiny_side_of_a_long_boundary(x, side):
    polygon = shapely.Polygon([(0, 0), (x, -0.02), (x + side, -0.02), (1, 0), (1, 1), (0, 1)])
    assert assert_valid(gpubpm.generate(polygon, 0.05), polygon)["angle_min"] > 40
