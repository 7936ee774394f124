"""Inputs of the kinds that break meshers."""

import numpy as np
import pytest
import shapely
from cases import angles, features, least_angle_off_sharp_corners
from checks import SQUARE, assert_nodes, assert_same, assert_valid, region_areas, tag_length, unit_square

import gpubpm
from gpubpm import Disk, InputError, Polygon, Rectangle, generate

HOLE = [(0.3, 0.3), (0.6, 0.3), (0.5, 0.6)]


@pytest.mark.parametrize("gap", [0, 1e-15])
def test_a_corner_listed_twice(gap):
    assert_same(
        generate(Polygon([(0, 0), (1, 0), (1 + gap, -gap), (1, 1), (0, 1)]), 0.1), generate(Polygon(SQUARE), 0.1)
    )


@pytest.mark.parametrize(
    "respell",
    [
        lambda ring: ring[::-1],
        lambda ring: [*ring, ring[0]],
        lambda ring: [*ring, np.add(ring[0], 1e-16)],
        lambda ring: ring[1:] + ring[:1],
    ],
    ids=["clockwise", "closed", "nearly closed", "another start"],
)
def test_rings_however_listed(respell):
    mesh = generate(Polygon(respell(SQUARE), [respell(HOLE)]), 0.1)
    assert_valid(mesh, shapely.Polygon(SQUARE, [HOLE]))
    assert_same(mesh, generate(Polygon(SQUARE, [HOLE]), 0.1))


@pytest.mark.parametrize(
    ("shape", "point"),
    [
        (shapely.box(0, 0, 1, 1) | shapely.box(1, 1, 2, 2), (1, 1)),
        (shapely.Polygon(SQUARE, [[(0.5, 0), (0.7, 0.4), (0.3, 0.4)]]), (0.5, 0)),
    ],
)
def test_parts_that_touch_share_one_node(shape, point):
    mesh = generate(shape, 0.1)
    assert_valid(mesh, shape)
    assert_nodes(mesh, [point])


@pytest.mark.parametrize("turn", [0, 0.3])
def test_cusps(turn):
    rotation = np.array([[np.cos(turn), np.sin(turn)], [-np.sin(turn), np.cos(turn)]])
    mesh = generate(Polygon(SQUARE @ rotation) - Disk((0.5, 0.25) @ rotation, 0.25), 0.05)
    assert assert_valid(mesh)["nodes"] < 1000
    assert region_areas(mesh)["domain"] == pytest.approx(1 - np.pi / 16, abs=2e-3)
    assert least_angle_off_sharp_corners(mesh.points, mesh.cells) > 30


def test_a_bow_tie():
    corners = [(0, 0), (1, 1), (1, 0), (0, 1)]
    with pytest.raises(InputError, match=r"crosses itself at \(0.5, 0.5\).*--repair"):
        Polygon(corners)
    assert_valid(generate(Polygon(corners, repair=True), 0.1), shapely.make_valid(shapely.Polygon(corners)))
    assert_same(generate(shapely.Polygon(corners), 0.1, repair=True), generate(Polygon(corners, repair=True), 0.1))


def test_sudan(samples):
    path, sudan = samples / "ne_110m_admin_0_countries.json", dict(features("ne_110m_admin_0_countries.json"))["Sudan"]
    with pytest.raises(InputError, match=r"at \(33.9\d+, 9.4\d+\).*--repair"):
        gpubpm.read_domain(path, {"name": "Sudan"})
    mesh = generate(gpubpm.read_domain(path, {"name": "Sudan"}, repair=True), 0.5)
    assert_valid(mesh)
    assert region_areas(mesh)["Sudan"] == pytest.approx(sudan.area, rel=1e-6)


def test_a_short_edge_far_from_the_origin():
    corners = np.array([(0, 0), (10, 0), (10, 5), (10, 5.001), (10, 10), (0, 10)])
    near, far = (
        assert_valid(generate(Polygon(corners + at), 0.5), shapely.Polygon(corners + at)) for at in ((0, 0), (4e5, 6e6))
    )
    assert far["q_mean"] == pytest.approx(near["q_mean"], abs=0.002)
    assert far["angle_min"] > 35


def test_scale_does_not_matter():
    counts = [
        len(generate(Rectangle((0, 0), (2 * s, s)) - Disk((0.5 * s, 0.5 * s), 0.2 * s), 0.04 * s).points)
        for s in (1e-6, 1, 1e6)
    ]
    assert max(counts) <= 1.01 * min(counts)


@pytest.mark.parametrize(
    "hole",
    [Disk((0.5, 0.2001), 0.2), Rectangle((0.3, 1e-4), (0.6, 0.3)), Polygon([(0.5, 1e-4), (0.7, 0.4), (0.3, 0.4)])],
)
def test_a_hole_close_to_the_wall(hole):
    assert assert_valid(generate(unit_square() - hole, 0.1))["angle_min"] > 30


def test_a_jagged_ring_with_a_spike():
    turns = np.linspace(0, 2 * np.pi, 500, endpoint=False)
    ring = (1 + 0.006 * np.random.default_rng(0).uniform(-1, 1, (500, 1))) * np.c_[np.cos(turns), np.sin(turns)]
    ring[0] = 1 + ring[1, 1] / np.tan(np.radians(1.5)), 0
    mesh = generate(Polygon(ring), 0.05)
    assert_valid(mesh, shapely.Polygon(ring))
    thin = angles(mesh.points, mesh.cells).min(axis=1) < 30
    assert thin.sum() == 1
    assert ring[0].tolist() in mesh.points[mesh.cells[thin][0]].tolist()


@pytest.mark.parametrize("operation", [shapely.union, shapely.difference])
def test_a_narrowing_inlet_stays_open(operation):
    inlet = shapely.Polygon([(0.9, 0.4), (2, 0.495), (2, 0.505), (0.9, 0.6)])
    shape = operation(shapely.box(0, 0, 1, 1) if operation is shapely.union else shapely.box(1, 0, 3, 1), inlet)
    assert assert_valid(generate(shape, 0.1), shape)["angle_min"] > 30


@pytest.mark.parametrize(
    ("shape", "size", "most"), [(shapely.box(0, 0, 1, 1), 50, 5), (shapely.box(0, 0, 1000, 1), 5, 2100)]
)
def test_a_size_larger_than_the_shape(shape, size, most):
    assert assert_valid(generate(shape, size), shape)["nodes"] <= most


@pytest.mark.parametrize(
    "size",
    ["0.01 if x < 0.3 else 1", "where(abs(x + 0.3 * y - 0.2) < 0.01, 0.01, 1)", "where(abs(x - 0.2) < 0.002, 0.01, 1)"],
)
def test_jumps_and_thin_bands(size):
    mesh = generate(unit_square(), size)
    assert assert_valid(mesh, shapely.box(0, 0, 1, 1))["angle_min"] > 35
    ends = mesh.points[mesh.topology.nodes]
    line = ends[..., 0] + (0.3 * ends[..., 1] if "y" in size else 0) - 0.2
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)[line.prod(axis=1) < 0].max() < 0.015


@pytest.mark.parametrize(
    "size", ["x - 0.5", "sqrt(x - 0.5)", "where(hypot(x - 0.3, y - 0.6) < 0.02, 0, 0.1)", "hypot(x - 0.3, y - 0.6)"]
)
def test_a_size_that_is_not_positive_somewhere(size):
    with pytest.raises(InputError, match=r"positive.* \(-?[\d.]+, -?[\d.]+\)"):
        generate(unit_square(), size)


def test_sizes_outside_the_domain_do_not_matter():
    assert_valid(generate(Disk() - Disk((0, 0), 0.4), "where(0.39999 < r < 1.00001, 0.1, -1)"))


@pytest.mark.parametrize("size", [1e-6, "1e-6 * (1 + x)"])
def test_a_size_that_cannot_fit(size):
    with pytest.raises(InputError, match=r"about [\d.]+e\+1[12] nodes.*limit"):
        generate(unit_square(), size)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Polygon([(0, 0), (1, np.nan), (0, 1)]), "point 2 .* finite"),
        (lambda: Polygon([(0, 0), (1, 1), (2, 2)]), "zero area"),
        (lambda: Rectangle((0, 0), (0, 1)), "zero area"),
        (lambda: unit_square() - unit_square(), "empty"),
        (lambda: generate(shapely.LineString(SQUARE)), "open outline"),
        (lambda: unit_square().with_points([(2, 2)]), r"\(2, 2\) is outside"),
    ],
)
def test_degenerate_shapes(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_overlapping_tags():
    mesh = generate(
        Polygon(SQUARE)
        .tag("lid", "y == 1")
        .tag("wall", shapely.LineString([(0, 1), (0, 0), (1, 0), (1, 1)]))
        .tag("all"),
        0.1,
    )
    assert {name: tag_length(mesh, name) for name in mesh.tags} == pytest.approx({"lid": 1, "wall": 3, "all": 4})


def test_two_regions_and_three_sensors():
    sensors = [(0.31, 0.52), (1, 0.333), (1.7, 0.001)]
    domain = (unit_square().named("steel") | Rectangle((1, 0), (2, 1)).named("air")).with_points(sensors)
    mesh = generate(domain, {"steel": 0.03, "air": 0.15})
    assert assert_valid(mesh, shapely.box(0, 0, 2, 1))["angle_min"] > 30
    assert_nodes(mesh, sensors)
    assert region_areas(mesh) == pytest.approx({"steel": 1, "air": 1})
    assert len(mesh.regions["steel"]) > 3 * len(mesh.regions["air"])


def test_a_line_with_free_ends():
    mesh = generate(unit_square().with_line([(0.2, 0.2), (0.8, 0.8)], "crack"), 0.1)
    assert_valid(mesh, shapely.box(0, 0, 1, 1))
    assert tag_length(mesh, "crack") == pytest.approx(0.6 * np.sqrt(2))
    assert (mesh.topology.index(mesh.tags["crack"]) >= 0).all()


@pytest.mark.parametrize(
    "options", [{"size": "0.05 + 0.05 * x"}, {"size": "0.1 - 0.08 * x * y"}, {"metric": (100, 0, 900)}]
)
def test_periodic_sides(options):
    mesh = generate(unit_square().periodic("left", "right").periodic("bottom", "top"), **options)
    assert_valid(mesh, shapely.box(0, 0, 1, 1))
    assert mesh.quality().angle_min > 30
    for tags, step in ((("left", "right"), (1, 0)), (("bottom", "top"), (0, 1))):
        pairs = mesh.periodic[tags]
        assert np.array_equal(mesh.points[pairs[:, 0]] + step, mesh.points[pairs[:, 1]])
        assert [set(side) for side in pairs.T] == [set(mesh.tags[tag].ravel()) for tag in tags]


def test_sides_that_cannot_be_periodic():
    with pytest.raises(InputError, match="translated copies"):
        unit_square().periodic("left", "top")


@pytest.mark.parametrize("size", [0.06, 0.02])
def test_a_boundary_kept_as_given(size):
    turns = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    corners = np.c_[np.cos(turns), np.sin(turns)]
    mesh = generate(Polygon(corners).keep_boundary(), size)
    assert assert_valid(mesh, shapely.Polygon(corners))["angle_min"] > 30
    assert_nodes(mesh, corners)
    assert len(mesh.tags["boundary"]) == 60


def test_a_long_kept_side_leaves_a_small_hole_open():
    plate = gpubpm.Rectangle((0, 0), (2, 1)) - gpubpm.Disk((0.5, 0.5), 0.2, tag="rim")
    mesh = generate(plate.keep_boundary("top"), 0.05)
    assert_valid(mesh)
    assert (len(mesh.tags["top"]), len(mesh.tags["rim"]) >= 7) == (1, True)
