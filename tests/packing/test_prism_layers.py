"""Wall layers in solids, and the air round a body."""

import numpy as np
import pytest
from checks import assert_resumes_in_space, assert_valid_solid, tag_area
from flows import first_heights, in_air
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import box, side_by_side, torus, volume

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, MeshWarning, Solid, fem, generate
from gpubpm.sizing import Layers

pytestmark = pytest.mark.filterwarnings("ignore:.*dihedral angle under", "ignore:the mesh has 9")


def channel(*lengths):
    solid = Solid(*box(*lengths))
    for axis, length in zip("xyz", lengths, strict=True):
        solid = solid.tag(f"{axis}0", f"{axis} == 0").tag(f"{axis}1", f"{axis} == {length}")
    return solid


def assert_sound(mesh, volume=None, rel=1e-6):
    assert len(mesh.prisms)
    assert mesh.quality().scaled_jacobian_min > 0
    assert_valid_solid(mesh.to_tetrahedra(), volume, rel)


def share_with_first_height(mesh, tag, first):
    heights, areas = first_heights(mesh, tag)
    return areas @ (np.abs(heights / first - 1) < 0.05) / areas.sum()


def test_a_floor_gets_its_series_and_the_sides_their_quadrilaterals(backend):
    mesh = generate(channel(1, 1, 1), [0.34, Layers("z0", 0.01, 1.5, count=4)], backend=backend)
    assert_sound(mesh, 1)
    assert np.unique(mesh.points[mesh.prisms, 2].round(9)) == pytest.approx([0, 0.01, 0.025, 0.0475, 0.08125])
    assert [tag_area(mesh, name) for name in mesh.tags] == pytest.approx([1] * 6)
    assert mesh.report["layers"] == {"z0": pytest.approx({"least": 4, "most": 4, "coverage": 1, "complete": 1})}


@pytest.mark.parametrize("first", [1e-2, 1e-6])
def test_layers_round_a_ball_end_as_high_as_wide(first, occ):
    mesh = generate(in_air(Ball(radius=0.5), 3), [0.12, Layers("body", first)])
    assert_sound(mesh, 6**3 - np.pi / 6, 1e-3)
    assert share_with_first_height(mesh, "body", first) == pytest.approx(1)
    assert np.linalg.norm(mesh.points[mesh.tags["body"]], axis=2) == pytest.approx(0.5)
    rises = np.linalg.norm(mesh.points[mesh.prisms[:, 3]] - mesh.points[mesh.prisms[:, 0]], axis=1)
    assert rises.max() == pytest.approx(0.12, rel=0.35)


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@settings(max_examples=8)
@given(st.tuples(*[st.floats(0.15, 1)] * 3), st.floats(-6, -2), st.sampled_from([None, 3, 12]), st.booleans())
def test_any_box_takes_layers_inside_and_outside(lengths, power, count, is_outside):
    solid = Solid(*box(*lengths))
    solid = in_air(solid, 2) if is_outside else solid.tag("body")
    mesh = generate(solid, [0.15, Layers("body", 10**power, count=count)])
    assert_sound(mesh, (4 * max(lengths)) ** 3 - np.prod(lengths) if is_outside else np.prod(lengths))
    assert mesh.report["layers"]["body"]["coverage"] == pytest.approx(1)


def test_layers_thin_out_in_a_gap_and_say_where():
    points, triangles = box(1, 1, 1)
    pair = Solid(*side_by_side((points, triangles), (points + np.array([1.02, 0.2, 0.1]), triangles)))
    with pytest.warns(MeshWarning, match=r"layers on 'body' do not fit on .* as at \(1"):
        mesh = generate(in_air(pair, 2), [0.2, Layers("body", 0.01, count=5)])
    assert_sound(mesh, 8.08**3 - 2)
    assert mesh.report["layers"]["body"]["complete"] > 0.95


def test_tags_may_differ_and_pyramids_close_the_longer_stacks():
    mesh = generate(channel(2, 1, 1), [0.2, Layers("z0", 1e-4), Layers("y0", 1e-2, 1.3)])
    assert_sound(mesh, 2)
    assert len(mesh.pyramids)
    assert share_with_first_height(mesh, "z0", 1e-4) > 0.75
    assert share_with_first_height(mesh, "y0", 1e-2) > 0.7


def test_layers_taper_where_a_wall_ends_in_its_own_plane(occ):
    floor = Box((0, 0, 0), (1, 1, 1)).named("air") | Box((1, 0, 0), (2, 1, 1)).named("air")
    with pytest.warns(MeshWarning, match="do not fit"):
        mesh = generate(floor.tag("plate", "(z == 0) * (x >= 1)"), [0.15, Layers("plate", 1e-3)])
    assert_sound(mesh, 2)
    assert 0.8 < mesh.report["layers"]["plate"]["coverage"] < 1


def test_layers_slide_on_periodic_faces():
    solid = channel(2, 1, 1).periodic("x0", "x1").periodic("y0", "y1")
    mesh = generate(solid, [0.2, Layers("z0", 1e-3), Layers("z1", 1e-2)])
    assert_sound(mesh, 2)
    pairs = mesh.periodic["x0", "x1"]
    assert np.diff(mesh.points[pairs], axis=1)[:, 0] == pytest.approx(np.tile([2, 0, 0], (len(pairs), 1)), abs=1e-9)
    heat = fem.solve(mesh, dirichlet={"z0": 0, "z1": 0}, source=2, periodic=True, degree=2)
    assert heat.values == pytest.approx(heat.points[:, 2] * (1 - heat.points[:, 2]), abs=1e-6)


def test_layers_slide_on_a_rotated_sector(occ):
    sector = Cylinder((0, 0, 0), (0, 0, 1), 2, tag="rim") & Box((0, 0, -1), (3, 3, 2))
    sector = sector.tag("a", "y == 0").tag("b", "x == 0").tag("wall", near=[(1.41, 1.41, 0.5)])
    mesh = generate(sector.periodic("a", "b", centre=(0, 0, 0), axis=(0, 0, 1)), [0.2, Layers("wall", 1e-3)])
    assert_sound(mesh, np.pi, 0.01)
    assert share_with_first_height(mesh, "wall", 1e-3) > 0.98


def test_regions_go_on_through_the_layers(occ):
    pipe = Cylinder((0, 0, 0), (1, 0, 0), 0.5).named("cold") | Cylinder((1, 0, 0), (2, 0, 0), 0.5).named("hot")
    pipe = pipe.tag("wall", faces=[face.number for face in pipe.faces if face.kind == "cylinder"])
    mesh = generate(pipe, [0.2, Layers("wall", 1e-3)])
    assert_sound(mesh)
    cut = mesh.to_tetrahedra()
    assert cut.points[cut.cells[cut.regions["cold"]], 0].max() == pytest.approx(1)
    assert tag_area(mesh, "interface") == pytest.approx(np.pi / 4, rel=0.04)


def test_second_order_layers_bend_with_the_wall(occ):
    pipe = Cylinder((0, 0, 0), (1, 0, 0), 0.5).tag("wall", near=[(0.5, 0.5, 0)])
    mesh = generate(pipe, [0.2, Layers("wall", 1e-5)])
    heat = fem.solve(mesh, source=16, dirichlet={"wall": 0}, degree=2, curved=True)
    assert heat.flux("wall") == pytest.approx(4 * np.pi, rel=1e-3)
    assert heat.values == pytest.approx(1 - 4 * (heat.points[:, 1:] ** 2).sum(axis=1), abs=3e-3)


@pytest.mark.filterwarnings("ignore:the layers on")
def test_layers_survive_a_checkpoint(tmp_path):
    size = [0.25, Layers("z0", 1e-3), Layers("y1", 1e-2)]
    assert_resumes_in_space(tmp_path / "run.h5", channel(2, 1, 1), 2, size=size)
    stored = gpubpm.read_mesh(tmp_path / "run.h5")
    whole = generate(channel(2, 1, 1), size)
    assert np.array_equal(stored.prisms, whole.prisms)
    assert np.array_equal(stored.pyramids, whole.pyramids)
    assert stored.report["layers"] == whole.report["layers"]


def test_a_node_count_includes_the_layers():
    mesh = generate(channel(2, 1, 1), nodes=8000, layers=Layers("z0", 1e-3))
    assert len(mesh.points) == pytest.approx(8000, rel=0.05)


@pytest.mark.parametrize(
    ("layers", "words"),
    [
        ([Layers("nothing", 0.01)], "no tag 'nothing'"),
        ([Layers("z0", 0.01), Layers("z0", 0.02)], "twice"),
        ([Layers("z0", 1e-15)], "too thin"),
        ([Layers("x0", 0.01)], "periodic"),
    ],
)
def test_bad_layers_are_refused(layers, words):
    with pytest.raises(InputError, match=words):
        generate(channel(1, 1, 1).periodic("x0", "x1"), [0.3, *layers])


def test_the_air_round_a_dirty_file(cli, tmp_path):
    """A ring with a hole in it, and a cube that overlaps it and has a void of its own."""
    ring = torus()
    points, triangles = box(1, 1, 1)
    shells = side_by_side(
        (ring[0], ring[1][2:]), (points + ring[0][0] - 0.4, triangles), (0.1 * points + ring[0][0] + 0.4, triangles)
    )
    gpubpm.Mesh(*shells, dimension=3).write(tmp_path / "dirty.stl")
    status, _, said = cli("mesh", "dirty.stl", "--far-field", 5, "--size", 0.15, "--layers", "body:1e-3", "-o", "a.h5")
    assert status == 0, said
    mesh = gpubpm.read_mesh(tmp_path / "a.h5")
    assert_sound(mesh)
    assert list(mesh.tags) == ["left", "right", "front", "back", "bottom", "top", "body"]
    assert volume(*ring) < -volume(mesh.points, mesh.tags["body"]) < volume(*ring) + 1
    assert np.ptp(mesh.points[mesh.tags["left"], 0]) == 0
    lengths = {name: np.linalg.norm(np.diff(mesh.points[mesh.tags[name]], axis=1), axis=2).mean() for name in mesh.tags}
    assert lengths["body"] == pytest.approx(0.15, rel=0.2)
    assert lengths["top"] > 10 * lengths["body"]
