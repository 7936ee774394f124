"""Booleans on exact curves, the tolerance, formulas and size fields."""

import numpy as np
import pytest
import shapely
from checks import assert_valid, region_areas, unit_square
from hypothesis import given
from hypothesis import strategies as st

import gpubpm
from gpubpm import Disk, InputError, Rectangle, generate, sizing
from gpubpm.formula import parse_formula

grid = st.integers(-6, 6).map(lambda k: k / 4)  # coarse, so that tangents and shared sides are common


def test_the_lens_of_two_disks_has_its_exact_area():
    a, b, lens = Disk(), Disk((1, 0), 1), 2 * np.pi / 3 - np.sqrt(3) / 2
    assert [(a & b).area, (a | b).area, (a - b).area, (a | a).area] == pytest.approx(
        [lens, 2 * np.pi - lens, np.pi - lens, np.pi], rel=1e-12
    )
    mesh = generate(a - b, 0.1)
    x, y = mesh.points[np.unique(mesh.tags["boundary"])].T
    assert np.minimum(np.abs(np.hypot(x, y) - 1), np.abs(np.hypot(x - 1, y) - 1)).max() < 1e-14


@given(
    st.lists(
        st.tuples(st.sampled_from(["__or__", "__sub__"]), st.booleans(), grid, grid, st.integers(1, 5)),
        min_size=1,
        max_size=4,
    )
)
def test_booleans_agree_with_shapely(steps):
    ours, theirs = Rectangle((-2, -1), (1.5, 2)), shapely.box(-2, -1, 1.5, 2)
    for operation, is_disk, x, y, k in steps:
        ours = getattr(ours, operation)(Disk((x, y), k / 4) if is_disk else Rectangle((x, y), (x + k / 4, y + 1)))
        theirs = getattr(theirs, operation)(
            shapely.Point(x, y).buffer(k / 4, quad_segs=500) if is_disk else shapely.box(x, y, x + k / 4, y + 1)
        )
    assert ours.area == pytest.approx(theirs.area, rel=1e-4)
    mesh = generate(ours, 0.2)
    assert_valid(mesh)
    assert region_areas(mesh)["domain"] == pytest.approx(theirs.area, rel=0.02)


@pytest.mark.parametrize("regions", [1, 2])
def test_a_tolerance_drops_fine_detail_and_stays_near(regions):
    turns = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    radius = 1 + 0.2 * np.sin(5 * turns) + 0.002 * np.random.default_rng(1).normal(size=3000)
    coast = shapely.Polygon(
        radius[:, None] * np.c_[np.cos(turns), np.sin(turns)], [shapely.box(0.1, 0, 0.102, 0.002).exterior]
    )
    domain = gpubpm.Polygon(coast.exterior.coords, [coast.interiors[0].coords])
    domain = domain | (domain & Rectangle((-2, -2), (0, 2))).named("west") if regions == 2 else domain
    mesh = generate(domain.simplified(0.02), 0.1)
    ours = shapely.MultiLineString(list(mesh.points[mesh.topology.boundary]))
    assert assert_valid(mesh)["nodes"] < 1000
    assert len(mesh.regions) == regions
    assert shapely.hausdorff_distance(ours, coast.exterior, densify=0.2) <= 0.02


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x^2 - -y", lambda x, y: 2 * x**2 + y),
        ("min(x, y, 0.5) + max(r, 1)", lambda x, y: np.minimum(np.minimum(x, y), 0.5) + np.maximum(np.hypot(x, y), 1)),
        (
            "sin(pi * x) if 0.2 < x <= 0.8 and not y > 2 else e",
            lambda x, y: np.where((x > 0.2) & (x <= 0.8), np.sin(np.pi * x), np.e),
        ),
    ],
)
def test_formulas(text, expected):
    x, y = np.random.default_rng(0).random((2, 50))
    assert parse_formula(text)(x, y) == pytest.approx(expected(x, y))


@pytest.mark.parametrize(
    "text", ["__import__('os')", "x.real", "open('f')", "z", "1 +", "[x]", "sin()", "'a'", "-" * 900 + "x", "(" * 5000]
)
def test_wrong_formulas(text):
    with pytest.raises(InputError, match="formula"):
        parse_formula(text)


@given(st.text("xy+-*/^()., 019e<sinmax", max_size=20))
def test_any_text_is_a_formula_or_a_clear_error(text):
    try:
        function = parse_formula(text)
    except InputError as error:
        assert "formula" in str(error)
        return
    with np.errstate(all="ignore"):
        assert np.size(function(np.ones(3), np.ones(3))) in (1, 3)


def _old_mesh_sizes():
    old = generate(unit_square(), 0.2)
    return sizing.OnMesh(old, 0.02 + 0.05 * old.points[:, 1])


@pytest.mark.parametrize(
    ("make", "wanted"),
    [
        (lambda: sizing.Distance("left", 0.01, 0.1), lambda x, y: 0.01 + 0.1 * x),
        (
            lambda: sizing.Distance((0.3, 0.4), 0.002, 0.15, 0.05),
            lambda x, y: np.minimum(0.002 + 0.15 * np.hypot(x - 0.3, y - 0.4), 0.05),
        ),
        (lambda: sizing.Distance([(-1, 0.5), (2, 0.5)], 0.01, 0.1), lambda x, y: 0.01 + 0.1 * np.abs(y - 0.5)),
        (lambda: sizing.Grid([[0.02, 0.02], [0.07, 0.07]], (0, 0, 1, 1)), lambda x, y: 0.02 + 0.05 * y),
        (_old_mesh_sizes, lambda x, y: 0.02 + 0.05 * y),
        (lambda: sizing.Minimum(0.04, "0.02 + 0.1 * x"), lambda x, y: np.minimum(0.04, 0.02 + 0.1 * x)),
    ],
    ids=["tag", "point", "line", "grid", "older mesh", "minimum"],
)
def test_size_fields_are_followed(make, wanted):
    assert assert_valid(generate(unit_square(), make()), size=wanted)["size_error_max"] < 0.3


def test_curvature_sets_the_edges_on_a_circle():
    mesh = generate(unit_square() - Disk((0.5, 0.5), 0.01, tag="pin"), [0.1, sizing.Curvature(60)])
    assert len(mesh.tags["pin"]) == pytest.approx(60, abs=4)


@pytest.mark.parametrize("grade", [0.1, 0.4])
def test_the_grade_limits_the_slope(grade):
    mesh = generate(unit_square(), "0.005 if x < 0.05 else 1", grade=grade)
    assert assert_valid(mesh, size=lambda x, y: 0.005 + grade * np.maximum(x - 0.05, 0))["size_error_max"] < 0.45
