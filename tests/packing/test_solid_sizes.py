"""What sets the size in a solid, what it costs, and what the last check says of the result."""

import re
import warnings

import numpy as np
import pytest
from checks import ROOT, assert_valid_solid, tag_area
from solids import box, volumes

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, MeshWarning, Polygon, Solid, generate, read_mesh
from gpubpm.formula import parse_formula
from gpubpm.sizing import Curvature, Distance, Grid, Walls

pytestmark = pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")


@pytest.fixture(scope="module")
def drilled(occ):
    """A block with six small bores."""
    block = Box((0, 0, 0), (3, 2, 1))
    for x, y in np.ndindex(3, 2):
        block = block - Cylinder((x + 0.5, y + 0.5, -1), (x + 0.5, y + 0.5, 2), 0.1, tag="bores")
    return block


def edges_round_a_bore(mesh):
    nodes = mesh.points[np.unique(mesh.tags["bores"])]
    return (nodes[:, 2] == 0).sum() / 6


def stretch(mesh, wanted):
    start, end = mesh.points[mesh.topology.nodes.T]
    return np.linalg.norm(end - start, axis=1) / wanted((start + end) / 2)


def test_curvature_lowers_the_count_as_well_as_raising_it(drilled):
    meshes = [generate(drilled, size) for size in ([0.3, Curvature(6)], 0.3, [0.3, Curvature(16)])]
    assert [edges_round_a_bore(mesh) for mesh in meshes] == pytest.approx([6, 12, 16], abs=1.5)
    assert 2 * len(meshes[0].points) < len(meshes[1].points) < len(meshes[2].points)


def test_min_size_bounds_every_rule(drilled):
    mesh = generate(drilled, [0.3, Curvature(40)], min_size=0.1)
    assert edges_round_a_bore(mesh) == pytest.approx(2 * np.pi, abs=1)
    with pytest.raises(InputError, match="least size must be"):
        generate(drilled, 0.3, min_size=-1)


def test_a_small_hole_costs_nodes_only_where_it_is(occ):
    block = Box((0, 0, 0), (4, 1, 1))
    plain, holed = (generate(each, 0.2) for each in (block, block - Cylinder((0.5, 0.5, 0.8), (0.5, 0.5, 2), 0.03)))
    assert (holed.points[:, 0] > 2).sum() == pytest.approx((plain.points[:, 0] > 2).sum(), rel=0.15)


def test_cells_through_a_wall():
    plate = Solid(*box(1, 1, 0.1))
    heights = {cells: generate(plate, [0.3, Walls(cells)]) for cells in (1, 3)}
    for cells, mesh in heights.items():
        assert_valid_solid(mesh, 0.1)
        assert stretch(mesh, lambda at, cells=cells: 0.1 / cells).mean() < 1.3
    assert len(heights[3].points) > 8 * len(heights[1].points)
    with pytest.raises(InputError, match="Walls"):
        generate(Polygon([(0, 0), (1, 0), (0, 1)]), [0.3, Walls(2)])


def test_a_grid_of_sizes_in_space():
    values = np.broadcast_to(np.array([0.05, 0.15])[:, None, None], (2, 2, 2))
    mesh = generate(Solid(*box(1, 1, 1)), Grid(values, (0, 0, 0, 1, 1, 1)))
    assert_valid_solid(mesh, 1)
    assert stretch(mesh, lambda at: 0.05 + 0.1 * at[:, 2]).mean() == pytest.approx(1, abs=0.12)


def test_a_size_is_followed_near_a_small_body_in_a_far_field(occ):
    air = Box((-20, -20, -20), (20, 20, 20)) - Ball(radius=0.1, tag="body")
    mesh = generate(air, [8, Distance("body", 0.02, 0.3)])
    found = stretch(mesh, lambda at: np.minimum(0.02 + 0.3 * (np.linalg.norm(at, axis=1) - 0.1), 8))
    assert found.mean() == pytest.approx(1, abs=0.15)
    assert tag_area(mesh, "body") == pytest.approx(0.04 * np.pi, rel=0.02)


def test_a_budget_gives_up_refinement_and_says_what_went(drilled):
    mesh = generate(drilled, nodes=900)
    assert assert_valid_solid(mesh)["nodes"] == pytest.approx(900, rel=0.05)
    assert "more than 8 edges to a circle" in mesh.report["given_up"]


def test_the_command_gives_its_estimate_and_takes_the_rules(cli, occ):
    flange = ROOT / "examples" / "flange.step"
    status, out, err = cli("mesh", flange, "--size", 8, "-o", "a.vtu")
    estimate = re.search(r"estimate: about ([\d,]+) nodes, \d+% of them for \w+", out + err)
    nodes = len(read_mesh("a.vtu").points)
    assert status == 0 and int(estimate[1].replace(",", "")) == pytest.approx(nodes, rel=0.4)
    assert cli("mesh", flange, "--size", 8, "--per-turn", 6, "--min-size", 4, "-o", "b.vtu")[0] == 0
    assert len(read_mesh("b.vtu").points) < 0.7 * nodes


def test_a_small_pore_stays_and_its_lost_volume_is_told(occ):
    with pytest.warns(MeshWarning, match=r"% of the volume of the void at \(0.5, 0.5, 0.5\)"):
        mesh = generate(Box((0, 0, 0), (1, 1, 1)) - Ball((0.5, 0.5, 0.5), 0.02), 0.3)
    assert 1 - volumes(mesh.points, mesh.cells).sum() == pytest.approx(4 / 3 * np.pi * 0.02**3, rel=0.2)


def test_a_coarse_tag_and_a_coarse_region_are_told(occ):
    pin = Cylinder((0.5, 0.5, 0), (0.5, 0.5, 1.5), 0.2, tag="pin").named("pin")
    with pytest.warns(MeshWarning) as said:
        generate(Box((0, 0, 0), (1, 1, 1)).named("block") | pin, [0.3, Curvature(6)])
    words = " ".join(str(each.message) for each in said)
    assert "of the volume of the region 'pin'" in words and "of the area of the tag 'pin'" in words


def test_a_flat_cell_is_told_with_its_place_and_cause():
    points, triangles = box(1, 1, 1)
    points[points[:, 2] == 1, 2] = 0.08 * points[points[:, 2] == 1, 0] + 1e-9  # a wedge of under 5 degrees
    with pytest.warns(MeshWarning, match=r"dihedral angle under 10 degrees.* at \(.*\), where \w+"):
        generate(Solid(points, triangles), 0.2)


def test_top_holds_no_inner_face(occ):
    stack = Box((0, 0, 0), (1, 1, 1)).named("base") | Box((0.2, 0.2, 1), (0.7, 0.7, 1.5), tag="peg").named("peg")
    mesh = generate(stack, 0.2)
    assert [tag_area(mesh, name) for name in ("top", "interface")] == pytest.approx([0.75, 0.25])


def test_a_tiny_side_that_doubles_a_plane_mesh_names_the_tolerance():
    def chamfered(width):
        return Polygon([(0, 0), (1, 0), (1, 1 - width), (1 - width, 1), (0, 1)])

    with pytest.warns(MeshWarning, match=r"near \(0.9999999, 1\); --tolerance"):
        generate(chamfered(1e-7), 0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        generate(chamfered(0.01), 0.1)


def edge_ratios(mesh, size):
    """The middle of each edge, and its length over the size there."""
    pairs = np.concatenate([mesh.cells[:, [i, j]] for i in range(mesh.cells.shape[1]) for j in range(i)])
    ends = mesh.points[np.unique(np.sort(pairs), axis=0)]
    middles = ends.mean(axis=1)
    return middles, np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) / size(*middles.T)


@pytest.mark.slow
@pytest.mark.parametrize("second", [0.053, 0.059, 0.06, 0.067])
def test_each_region_gets_its_own_size(second, occ):
    block = Box((0, 0, 0), (1, 1, 1)).named("a") | Box((1, 0, 0), (2, 1, 1)).named("b")
    mesh = generate(block, {"a": 0.05, "b": second})
    middles, ratios = edge_ratios(mesh, lambda x, y, z: np.where(x < 1, 0.05, second))
    assert [ratios[middles[:, 0] < 1].mean(), ratios[middles[:, 0] > 1].mean()] == pytest.approx([1, 1], abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("on_surface", [False, True])
@pytest.mark.parametrize("formula", ["0.012 + 0.04 * r", "0.035 + 0.012 * sin(5 * x + y)", "0.02 + 0.07 * z^2"])
def test_every_band_of_a_smooth_size_is_followed(formula, on_surface):
    cube, size = Solid(*box(1, 1, 1)), parse_formula(formula, 3)
    middles, ratios = edge_ratios(generate(cube.surface() if on_surface else cube, formula), size)
    band = np.log(size(*middles.T) / size(*middles.T).min()) // np.log(1.12)
    means = [ratios[band == k].mean() for k in np.unique(band) if (band == k).sum() > 200]
    assert len(means) >= 5 and means == pytest.approx([1] * len(means), abs=0.08)


@pytest.mark.parametrize("side", [1e-3, 1, 3000])
def test_the_default_size_does_not_depend_on_the_unit(occ, side):
    assert len(gpubpm.generate(gpubpm.Box((0, 0, 0), (side, side, side / 5))).points) == pytest.approx(10_000, 0.15)
