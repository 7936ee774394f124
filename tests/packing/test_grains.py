"""Sizes that vary: the crystal's grains, and the meshes that they give."""

import numpy as np
import pytest
import shapely
from cases import SOLUTIONS, Case, defect_share
from checks import assert_same, assert_valid, unit_square
from hypothesis import given
from hypothesis import strategies as st

import gpubpm
from gpubpm.backends.cpu import CpuBackend
from gpubpm.geometry import as_domain
from gpubpm.packing.options import Options
from gpubpm.packing.plane.boundary import spaced_outline
from gpubpm.packing.plane.circles import triangulation
from gpubpm.packing.plane.circles.crystal import conformal, grains, zones
from gpubpm.packing.plane.method import PlanePlan, seed
from gpubpm.packing.plane.planning import field_for_size
from gpubpm.packing.timing import Clock
from gpubpm.sizing import Distance, Grid, OnMesh

SQUARE = gpubpm.Rectangle((-3, -3), (3, 3))


@pytest.mark.parametrize("notched", [False, True])
@pytest.mark.parametrize(("name", "q_mean"), [("ramp", 0.999), ("wavy", 0.998), ("cone", 0.999)])
def test_quality_and_defects_that_fall_like_the_size(name, q_mean, notched):
    nodes, shares = 100_000 if name == "ramp" else 130_000, []
    shape = Case(name, 1, 131, (1234.5, -67.8), notched=True) if notched else Case(name, 1)
    for case in (shape.with_nodes(nodes / 9), shape.with_nodes(nodes)):
        mesh = gpubpm.generate(case.domain, case.size)
        found = assert_valid(mesh, case.polygon, case.size)
        assert found["q_min"] >= 0.9
        assert found["size_error_max"] <= 0.19
        shares.append(defect_share(mesh.cells))
    assert found["q_mean"] >= q_mean
    assert shares[1] < shares[0] / 2.4


@pytest.mark.slow
@pytest.mark.parametrize(("name", "h"), [("ramp", 3), ("wavy", 2.4)])
def test_supercloseness_holds_where_the_size_varies(name, h):
    u, f = SOLUTIONS["disk"]
    meshes = [gpubpm.generate(case.domain, case.size) for case in (Case(name, h), Case(name, h / 3))]
    coarse, fine = (gpubpm.fem.solve_poisson(mesh, f, u).supercloseness(u) for mesh in meshes)
    assert np.log(coarse / fine) / np.log(3) >= 1.35


def _older_mesh():
    mesh = gpubpm.generate(SQUARE, 0.2)
    return OnMesh(mesh, 0.025 + 0.01 * np.sin(mesh.points.sum(axis=1) / 2))


@pytest.mark.parametrize(
    "size",
    [
        pytest.param(lambda: "0.013 + 0.01 * abs(x - 0.3 * y) + 0.005 * max(y - 1, 0)", id="kinks"),
        pytest.param(lambda: Grid(0.018 + 0.012 * np.random.default_rng(0).random((7, 7)), SQUARE.bounds), id="raster"),
        pytest.param(lambda: Distance((0.3, 0.4), 0.001, growth=0.017), id="point"),
        pytest.param(lambda: Distance([(-2, -1), (0, 1), (2, 0)], 0.01, 0.015, largest=0.04), id="line"),
        pytest.param(lambda: {"domain": "0.025 + 0.004 * x", "core": "0.014 + 0.002 * y"}, id="regions"),
        pytest.param(_older_mesh, id="older mesh"),
    ],
)
def test_every_kind_of_size_gets_grains(size):
    """A crystal grown from one point has 3.5 to 6% of defects on these."""
    mesh = gpubpm.generate(SQUARE | gpubpm.Disk((0.5, 0), 1.3).named("core"), size())
    assert assert_valid(mesh, shapely.box(*SQUARE.bounds))["q_mean"] > 0.998
    assert defect_share(mesh.cells) < 0.022


def test_the_map_of_an_exponential_size_is_the_logarithm():
    """With h = exp(x), w is 1 - exp(-z) from the origin."""
    z = np.random.default_rng(0).uniform(-0.3, 0.3, (1, 200, 2)) @ (1, 1j)
    z -= z.mean()
    sizes = conformal.fit_log_sizes(z, z.real + np.log(0.01))
    w = 100 * (1 - np.exp(-z))
    assert sizes.lattice_place(np.zeros((1, 1), int), z) == pytest.approx(w, abs=0.02)
    assert conformal.polynomial(conformal.fit_maps(sizes, z), np.zeros((1, 1), int), w) == pytest.approx(z, abs=2e-4)


def test_a_finer_mesh_has_the_same_grains_and_host_work_like_its_outline():
    found = []
    for case in (Case("ramp", 0.8), Case("ramp", 0.1)):
        field = field_for_size(as_domain(case.domain), case.size, 0.25)
        found.append(
            [len(field.xy), len(grains.plan_grains(field, spaced_outline(field), zones.find_zones(field)).maps)]
        )
    (few_samples, few_grains), (samples, many_grains) = found
    assert samples < 8 * few_samples
    assert many_grains <= few_grains + 2


def test_a_large_mesh_takes_few_launches_and_mostly_sleeps(monkeypatch):
    case, launches, launch = Case("cone", 0.6), [], CpuBackend.launch
    monkeypatch.setattr(CpuBackend, "launch", lambda *given: launches.append(given[1]) or launch(*given))
    gpubpm.generate(case.domain, case.size, backend="cpu")
    assert len(launches) < 700
    state = seed(CpuBackend(), PlanePlan(field_for_size(as_domain(case.domain), case.size, 0.25)), Options(), Clock())
    assert state.implicit_nodes.hidden > 0.65 * state.population


def test_pieces_whose_map_runs_wild_are_dropped(monkeypatch):
    inverted = conformal.inverted
    monkeypatch.setattr(conformal, "inverted", lambda *given: 1e4 * inverted(*given))
    monkeypatch.setattr(grains, "MOST_BEND", np.inf)
    assert assert_valid(gpubpm.generate(unit_square(), "0.02 + 0.02 * x"))["q_min"] > 0.85


def test_zones_beyond_the_limit_are_grown(monkeypatch):
    monkeypatch.setattr(zones, "MOST_ZONES", 1)
    islands = shapely.MultiPolygon([shapely.box(2 * k, 0, 2 * k + 1, 1) for k in range(4)])
    size = "max(0.04 + 0.004 * min(x, 5.5), 0.046)"
    assert len(set(zones.find_zones(field_for_size(as_domain(islands), size, 0.25)).of_cell)) == 3
    assert assert_valid(gpubpm.generate(islands, size), islands)["q_min"] > 0.85


def test_sleepers_that_do_not_fit_the_rest_are_woken_and_triangulated(monkeypatch):
    counts = triangulation._cell_count
    monkeypatch.setattr(triangulation, "_cell_count", lambda *given: counts(*given) + 1)
    assert assert_valid(gpubpm.generate(unit_square(), "0.012 + 0.003 * x"), shapely.box(0, 0, 1, 1))["q_min"] > 0.9


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_random_sizes_on_a_spiral(number):
    """Its turns lie a hair apart, so one grain reaches across the outside."""
    random = np.random.default_rng(number)
    turns = np.linspace(0, random.uniform(7, 14), 120)
    spiral = shapely.LineString(np.c_[np.cos(turns), np.sin(turns)] * (0.2 + 0.04 * turns[:, None]))
    shape, (a, b, c, d) = spiral.buffer(random.uniform(0.09, 0.123)).simplify(0.004), random.normal(size=4)

    def size(x, y):
        return 0.012 * np.exp(0.4 * np.sin(3 * a * x + c) * np.cos(3 * b * y)) + 0.006 * np.abs(c * x + d * y)

    mesh = gpubpm.generate(shape, size, threads=2)
    assert assert_valid(mesh, shape)["angle_min"] > 30
    if number % 5 == 0:
        assert_same(mesh, gpubpm.generate(shape, size, threads=1))


def test_grains_whose_pieces_bulge_by_many_sizes_do_not_overlap(monkeypatch):
    """A map bends them that far in a mesh of a hundred million nodes."""
    usable, case = grains._usable, Case("ramp", 1.5)

    def bulging(field, planned):
        kept = usable(field, planned)
        return kept._replace(corners=1.5 * kept.corners)

    monkeypatch.setattr(grains, "_usable", bulging)
    assert assert_valid(gpubpm.generate(case.domain, case.size), case.polygon)["q_mean"] > 0.998
