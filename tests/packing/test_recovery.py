"""Boundary recovery, and the gaps, clashes and thin layers that need it."""

import numpy as np
import pytest
from checks import assert_valid_solid
from corpus import is_any_curved_cell_inverted
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from solids import area, box, close_solid, outer_faces, side_by_side, solid_figures, volume, volume_of, volumes

from gpubpm import Ball, Box, Cylinder, Solid, generate
from gpubpm.backends.delaunay import ExactDelaunay
from gpubpm.backends.recovery import recover_boundary

pytestmark = pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")


def twisted_prism(twist):
    """Schönhardt's polyhedron, which no tetrahedra on its own corners can fill."""
    turns = 2 * np.pi * np.arange(3) / 3
    floor = np.c_[np.cos(turns), np.sin(turns), np.full(3, -0.5)]
    lid = np.c_[np.cos(turns + twist), np.sin(turns + twist), np.full(3, 0.5)]
    here, following = np.arange(3), np.array([1, 2, 0])
    sides = np.r_[np.c_[here, following, following + 3], np.c_[here, following + 3, here + 3]]
    return 0.5 * np.r_[floor, lid], np.r_[[[0, 2, 1], [3, 4, 5]], sides]


def assert_recovered(points, triangles):
    delaunay = ExactDelaunay()
    delaunay.insert(points)
    sides = np.tile([0, -1], (len(triangles), 1))
    found = recover_boundary(points, delaunay.cells()[0], triangles, sides, regions_at=None)
    everywhere = np.r_[points, found.steiner_points]
    assert found.is_whole
    assert volumes(everywhere, found.cells).min() > 0
    assert volumes(everywhere, found.cells).sum() == pytest.approx(volume(points, triangles))
    assert area(everywhere, outer_faces(found.cells)) == pytest.approx(area(points, triangles))
    return found


@given(st.floats(0.05, 0.9))
def test_a_polyhedron_that_needs_a_steiner_point(twist):
    assert assert_recovered(*twisted_prism(twist)).cells.max() >= 6


@given(st.integers(0, 10**6), st.floats(-7, -1))
def test_two_boxes_at_any_turn_and_distance(seed, exponent):
    random = np.random.default_rng(seed)
    points, triangles = box(0.4, 0.4, 0.3)
    upper = Rotation.from_rotvec((0, 0, random.uniform(0, 1.5))).apply(points) + np.array([0, 0, 0.3 + 10**exponent])
    assert_recovered(*side_by_side((points, triangles), (upper, triangles)))


@pytest.mark.parametrize("gap", [1e-2, 1e-5])
def test_a_gap_of_air_costs_no_nodes_and_no_quality(gap):
    def blocks(apart):
        points, triangles = box(1, 1, 1)
        return side_by_side((points, triangles), (0.9 * points + (1 + apart, 0.03, 0.07), triangles))

    far = generate(Solid(*blocks(1)), 0.15)
    found = assert_valid_solid(generate(Solid(*blocks(gap)), 0.15), 1.729)
    assert found["angle_min"] > 30
    assert found["nodes"] < 1.2 * len(far.points)


def test_a_shaft_with_a_clearance_fit(occ):
    housing = Box((-1, -1, 0), (1, 1, 1)) - Cylinder((0, 0, -1), (0, 0, 2), 0.5001)
    mesh = generate(housing.named("housing") | Cylinder((0, 0, -0.3), (0, 0, 1.3), 0.5).named("shaft"), 0.15)
    assert assert_valid_solid(mesh, 4 + 0.15 * np.pi, 0.005)["angle_min"] > 20
    assert not np.intersect1d(mesh.cells[mesh.regions["housing"]], mesh.cells[mesh.regions["shaft"]]).size


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["plate", "ball"])
def test_a_layer_costs_the_same_however_thin(shape, occ):
    counts = []
    for thickness in (1e-3, 1e-5):
        if shape == "plate":
            whole, core, wetted = Box((0, 0, 0), (1, 1, 0.5 + thickness)), Box((0, 0, 0), (1, 1, 0.5)), 1
        else:
            whole, core, wetted = Ball(radius=0.5 + thickness), Ball(radius=0.5), np.pi
        mesh = generate(whole.named("coat") | core.named("core"), 0.1)
        assert assert_valid_solid(mesh)["angle_max"] <= 150
        coat = mesh.cells[mesh.regions["coat"]]
        assert volumes(mesh.points, coat).sum() == pytest.approx(wetted * thickness, rel=0.02)
        assert solid_figures(mesh.points, mesh.cells[mesh.regions["core"]])["q_mean"] > 0.85
        counts.append(len(mesh.points))
    assert counts[1] == pytest.approx(counts[0], rel=0.1)
    assert counts[0] < 3000


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(0, 299))
def test_random_gaps_clashes_and_layers(occ, seed):
    solid = close_solid(seed)[0]
    assert_valid_solid(generate(solid, 0.15), volume_of(solid), 0.02)


def test_no_curved_cell_is_flat_where_two_curves_touch(occ):
    mesh = generate(Box((-1, -1, 0), (1, 1, 0.5)) | Cylinder((0, 0, 0.5), (0, 0, 1), 1), 0.25)
    assert not is_any_curved_cell_inverted(mesh)


def test_a_layer_whose_rim_is_refined_has_no_wide_angle(occ):
    whole = Cylinder((0, 0, 0), (0, 0, 0.204), 0.25).named("coat")
    mesh = generate(whole | Cylinder((0, 0, 0), (0, 0, 0.2), 0.25).named("core"), 0.1)
    assert assert_valid_solid(mesh)["angle_max"] <= 150
