"""Curves that touch or nearly coincide, and the tolerance that repairs them. Areas are compared with shapely's."""

import warnings

import numpy as np
import pytest
import shapely
from checks import assert_valid, region_areas, tag_length, unit_square
from hypothesis import example, given, settings
from hypothesis import strategies as st

from gpubpm import Disk, InputError, MeshWarning, Polygon, Rectangle, generate, read_domain
from gpubpm.jobs.shapes import build_domain

pytestmark = pytest.mark.filterwarnings("ignore:narrow gaps")
TURNS = st.floats(0, 360) | st.sampled_from([0, 45, 90, 180])
OPERATIONS = st.sampled_from(["__sub__", "__or__", "__and__"])


def circle(centre, radius):
    return shapely.Point(centre).buffer(radius, quad_segs=2000)


def towards(degrees):
    return np.array([np.cos(np.radians(degrees)), np.sin(np.radians(degrees))])


def assert_meshes_to(domain, area, size):
    assert domain.area == pytest.approx(area, rel=2e-3)
    mesh = generate(domain, size)
    assert_valid(mesh)
    assert sum(region_areas(mesh).values()) == pytest.approx(area, rel=0.03)


@pytest.mark.slow
@example(0.87, 0, -1, "__sub__", False)
@given(st.floats(0.15, 0.9), TURNS, st.sampled_from([-1, 1]), OPERATIONS, st.booleans())
def test_tangent_circles(radius, turn, side, operation, as_region):
    centre = (1 + side * radius) * towards(turn)
    expected = getattr(circle((0, 0), 1), operation)(circle(centre, radius)).area
    if expected > 1e-3:
        other = Disk(centre, radius).named("core" if as_region else "domain")
        assert_meshes_to(getattr(Disk(), operation)(other), expected, 0.08)


@pytest.mark.slow
@given(st.floats(0.1, 0.45), TURNS, st.booleans())
def test_a_circle_tangent_to_a_straight_side(radius, turn, cut):
    across, up = towards(turn), towards(turn + 90)
    square, disk = Polygon([(0, 0), across, across + up, up]), Disk(0.5 * across + radius * up, radius).named("core")
    assert_meshes_to(square - disk if cut else square | disk, 1 - cut * np.pi * radius**2, 0.06)


@pytest.mark.slow
@given(st.floats(-13, -3.5), TURNS, st.floats(-1, 1), st.sampled_from(["__or__", "__and__"]))
def test_a_circle_and_its_shifted_copy(exponent, turn, growth, operation):
    shift = 10**exponent
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        domain = getattr(Disk(), operation)(Disk(shift * towards(turn), 1 + growth * shift))
    assert_meshes_to(domain, np.pi, 0.2)


@pytest.mark.slow
@settings(max_examples=12)
@given(st.integers(3, 9), TURNS, st.sampled_from(["black", "none"]))
def test_a_circle_drawn_again_as_cubics(tmp_path_factory, count, turn, fill):
    angles, reach = turn + 360 / (count + 1) * np.arange(count + 2), 4 / 3 * np.tan(np.pi / 2 / (count + 1))
    at, along = 80 * towards(angles).T + 100, 80 * reach * towards(angles + 90).T
    steps = np.c_[at[:-1] + along[:-1], at[1:] - along[1:], at[1:]]
    data = "M{:.4f} {:.4f}".format(*at[0]) + "".join("C" + " ".join(f"{value:.4f}" for value in row) for row in steps)
    path = tmp_path_factory.mktemp("svg") / "a.svg"
    shapes = f'<g fill="{fill}" stroke="red"><path d="{data}Z"/><circle cx="100" cy="100" r="80"/></g>'
    path.write_text(f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 200 200">{shapes}</svg>')
    mesh = generate(read_domain(path, tolerance=0.1), 10)
    assert assert_valid(mesh)["nodes"] < 400
    assert region_areas(mesh)["domain"] == pytest.approx(np.pi * 6400, rel=0.005)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)
        try:
            assert read_domain(path).area == pytest.approx(np.pi * 6400, rel=0.002)
        except InputError as error:
            assert "--tolerance" in str(error) or "--repair" in str(error)


@given(st.integers(0, 10**6))
def test_a_tolerance_joins_tiles_whose_corners_were_rounded(number):
    random = np.random.default_rng(number)
    tiles = [shapely.box(0, 0, 2, 1), shapely.box(0, 1, 0.7, 2), shapely.box(0.7, 1, 2, 2)]
    turned = [shapely.affinity.rotate(tile, number, origin=(0, 0)) for tile in tiles]
    rings = [shapely.get_coordinates(tile)[:-1] + random.uniform(-1e-4, 1e-4, (4, 2)) for tile in turned]
    shapes = [{"polygon": ring.tolist(), "region": name} for ring, name in zip(rings, "abc", strict=True)]
    mesh = generate(build_domain({"shapes": shapes, "tolerance": 1e-3}), 0.2)
    assert assert_valid(mesh)["nodes"] < 200
    assert region_areas(mesh) == pytest.approx({"a": 2, "b": 0.7, "c": 1.3}, abs=2e-3)
    assert tag_length(mesh, "interface") == pytest.approx(3, abs=2e-3)


def test_a_thin_ring_is_not_merged():
    assert (Disk() - Disk(radius=0.9999)).area == pytest.approx(np.pi * (1 - 0.9999**2))


def test_a_hairline_gap_is_refused_at_once_and_a_narrow_one_gets_a_warning():
    def plate(gap):
        return Rectangle((0, 0), (2, 1)).named("plate") | Rectangle((0.5, gap), (1.5, 0.5)).named("core")

    with pytest.raises(InputError, match=r"gap only 1e-08 wide near \(1, .*--tolerance"):
        generate(plate(1e-8), 0.1)
    with pytest.warns(MeshWarning, match=r"narrow gaps .* near \(.*--tolerance"):
        generate(plate(1e-3), 0.1)
    assert assert_valid(generate(plate(1e-8).simplified(1e-6), 0.1))["nodes"] < 300


def test_two_lines_a_rounding_apart_become_one_with_both_tags():
    line = np.array([(0.1, 0.1), (0.5, 0.45), (0.9, 0.6)])
    domain = (
        unit_square().with_line(line, "river").with_line(line + np.array([(0, 2e-5), (0, -3e-5), (1e-5, 0)]), "border")
    )
    mesh = generate(domain.simplified(1e-3), 0.1)
    assert assert_valid(mesh)["angle_min"] > 30
    assert tag_length(mesh, "river") == tag_length(mesh, "border") == pytest.approx(0.9587, abs=1e-3)


def test_a_point_beside_a_side_goes_onto_it():
    wedge = Polygon([(0, 0), (3, 1), (3, -2), (0, -2)])
    with pytest.raises(InputError, match=r"outside the domain; --tolerance"):
        wedge.with_points([(2, 0.667)])
    domain = wedge.with_points([(1, 0.333), (2, 0.667)], tolerance=0.01)
    assert domain.area == pytest.approx(7.5)
    assert domain.fixed[:, 1] == pytest.approx(domain.fixed[:, 0] / 3)


def test_periodic_sides_printed_to_six_decimals():
    low = np.c_[np.linspace(0, 1, 7), 0.1 * np.sin(np.linspace(0, 6, 7))]
    strip = Polygon(np.r_[low, np.add(low[::-1], (0, 2 / 3))].round(6)).tag("low", "y < 0.2").tag("high", "y > 0.4")
    with pytest.raises(InputError, match="--tolerance"):
        strip.periodic("low", "high")
    mesh = generate(strip.periodic("low", "high", tolerance=1e-5).with_points([low[0] / 2 + low[1].round(6) / 2]), 0.07)
    shifts = np.diff(mesh.points[mesh.periodic["low", "high"]], axis=1)
    assert np.ptp(shifts, axis=0).max() < 1e-14


@pytest.mark.parametrize("points", [25, 900])
def test_a_border_that_each_neighbour_digitised_for_itself(points):
    random = np.random.default_rng(0)

    def border():
        y = np.r_[0, np.sort(random.uniform(0, 1, points)), 1]
        return np.c_[1 + 0.03 * np.sin(4 * y) + random.normal(0, 2e-4, len(y)), y]

    west, east = Polygon([*border(), (0, 1), (0, 0)]), Polygon([*border(), (2, 1), (2, 0)])
    mesh = generate((west.named("west") | east.named("east")).simplified(0.01), 0.08)
    assert assert_valid(mesh)["nodes"] < 600
    assert tag_length(mesh, "boundary") == pytest.approx(6, abs=0.03)
    assert sum(region_areas(mesh).values()) == pytest.approx(2, abs=0.01)
