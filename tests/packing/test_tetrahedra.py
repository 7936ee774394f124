"""Tetrahedra: the triangulator, their quality, and the solids and sizes that they must follow."""

import warnings

import numpy as np
import pytest
from checks import assert_nodes, assert_same, assert_valid_solid, tag_area
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial import Delaunay
from solids import (
    Part,
    box,
    edge_uses,
    euler_characteristic,
    outer_faces,
    random_solid,
    solid_flaws,
    torus,
    triangles_of,
    volume,
    volumes,
    wedge,
)

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, Solid, generate
from gpubpm.backends.delaunay import FAR_POINTS, ExactDelaunay, Qhull
from gpubpm.packing.solid import assemble, method
from gpubpm.sizing import Distance


def delaunay_of(kind, *batches):
    triangulator = kind()
    for points in batches:
        triangulator.insert(points)
    return triangulator.cells()


@pytest.mark.parametrize("kind", [ExactDelaunay, Qhull])
def test_the_triangulator_agrees_with_scipy(kind):
    points = np.random.default_rng(0).uniform(-1, 1, (3000, 3))
    cells, beyond = delaunay_of(kind, points[:2000], points[2000:])
    expected = Delaunay(np.r_[FAR_POINTS, points]).simplices - 4
    assert np.array_equal(*(np.unique(np.sort(each, axis=1), axis=0) for each in (cells, expected)))
    assert volumes(np.r_[FAR_POINTS, points], cells + 4).min() > 0
    shared = (cells[beyond[:, 2], :, None] == cells[:, None, [0, 1, 3]]).any(axis=1).all(axis=1)
    assert (shared | (beyond[:, 2] < 0)).all()


@given(st.lists(st.tuples(*[st.integers(-3, 3)] * 3), min_size=1, max_size=120), st.sampled_from([0.25, 2.0**-40]))
def test_ties_and_repeated_points_give_a_delaunay_triangulation(sites, step):
    """In whole numbers, so that the check is exact too."""
    cells = delaunay_of(ExactDelaunay, step * np.array(sites, float))[0]
    assert len(np.unique(cells)) == 4 + len(set(sites)) and len(outer_faces(cells)) == 4
    arms = np.array(sites)[cells[cells.min(axis=1) >= 0]][:, None] - np.array(sites)[:, None]
    lifted = np.concatenate([arms, (arms**2).sum(axis=3, keepdims=True)], axis=3)
    assert (np.linalg.det(lifted).round() >= 0).all()
    assert (np.linalg.det(arms[:, 0, 1:] - arms[:, 0, :1]).round() > 0).all()


def test_each_backend_fills_a_solid(backend):
    mesh = generate(Solid(*box(1, 1, 1)), 0.9 if backend == "numpy" else 0.2, backend=backend)  # its edits are slow
    assert assert_valid_solid(mesh, 1)["angle_min"] > 30
    assert_nodes(mesh, box(1, 1, 1)[0])


@pytest.mark.parametrize("crystal", ["bcc", "z"])
def test_each_backend_writes_an_implicit_crystal(crystal, backend):
    mesh = generate(Solid(*box(1, 1, 1)), 0.08, backend=backend, finish=False, crystal=crystal)
    assert_valid_solid(mesh, 1)
    inner = mesh.cells[(np.abs(mesh.points[mesh.cells] - 0.5) < 0.15).all(axis=(1, 2))]
    assert gpubpm.Mesh(mesh.points, inner).quality().q_mean == pytest.approx(
        {"bcc": 0.949, "z": 0.975}[crystal], abs=0.01
    )


def test_threads_change_nothing_and_a_seed_does():
    one, two, other = (
        generate(Solid(*torus()), 0.13, **options) for options in ({"threads": 1}, {"threads": 3}, {"seed": 5})
    )
    assert_same(one, two)
    assert one.points.tobytes() != other.points.tobytes()


def test_a_ball(occ):
    mesh = generate(Ball((1e6, 0, 0)), 0.07)
    found = assert_valid_solid(mesh, 4 * np.pi / 3, 0.003)
    assert found["q_mean"] >= 0.93 and found["angle_min"] >= 37.5 and found["angle_max"] <= 121.5
    assert found["edge_mean"] == pytest.approx(0.07, rel=0.03)
    on_sphere = np.r_[
        mesh.points[np.unique(mesh.tags["boundary"])], mesh.midnodes[mesh.topology.index(mesh.tags["boundary"][:, :2])]
    ]
    assert np.linalg.norm(on_sphere - (1e6, 0, 0), axis=1) == pytest.approx(1, abs=1e-8)
    assert {key: mesh.quality()[key] for key in ("q_mean", "angle_min", "angle_max")} == pytest.approx(
        {key: found[key] for key in ("q_mean", "angle_min", "angle_max")}
    )


def test_the_z_phase_is_rounder_and_the_plain_method_is_not():
    cube = Solid(*box(1, 1, 1))
    options = ({"crystal": "z"}, {}, {"start": "random"}, {"start": "random", "finish": False})
    found = [assert_valid_solid(generate(cube, 0.07, **each), 1) for each in options]
    assert [each["q_mean"] for each in found] == sorted((each["q_mean"] for each in found), reverse=True)
    assert found[3]["q_mean"] > 0.8 and all(each["edge_mean"] == pytest.approx(0.07, rel=0.12) for each in found)


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@pytest.mark.parametrize(("name", "size"), [("fandisk", 0.05), ("angle_block", 0.07), ("screw", 0.9)])
def test_samples(name, size, samples, occ):
    solid = Part(name, (0.4, 0.1, -0.8), 100).solid()
    mesh = generate(solid, 100 * size)
    found = assert_valid_solid(mesh, volume(*triangles_of(solid)), 0.005)
    assert found["q_mean"] >= 0.885 and found["angle_min"] >= 30
    assert euler_characteristic(outer_faces(mesh.cells)) == euler_characteristic(triangles_of(solid)[1])


@pytest.mark.parametrize("seed", range(4))
def test_random_booleans(seed, occ):
    solid = random_solid(seed)
    assert_valid_solid(generate(solid, 0.15), volume(*triangles_of(solid)), 0.04)  # chords cut off that much


def prism(outline, height=1.0):
    """Over a polygon that a fan from its first corner covers."""
    count, ring = len(outline), np.arange(len(outline))
    fan, following = np.c_[0 * ring[2:], ring[1:-1], ring[2:]], np.roll(ring, -1)
    sides = np.r_[np.c_[ring, following, following + count], np.c_[ring, following + count, ring + count]]
    return np.r_[np.c_[outline, 0 * ring], np.c_[outline, 0 * ring + height]], np.r_[fan[:, ::-1], fan + count, sides]


@pytest.mark.parametrize(
    ("triangles", "angle"),
    [
        (box(1, 1, 0.03), 30),
        (prism([(0, 0), (1, 0), (1, 0.09)]), 5),
        (prism([(0.2, 0.5), (1, 0.52), (1, 1), (0, 1), (0, 0), (1, 0), (0.93, 0.48)]), 28),
        (
            (
                np.r_[box(1, 1, 1)[0], 0.9 * box(1, 1, 1)[0] + (1.002, 0.03, 0.07)],
                np.r_[box(1, 1, 1)[1], box(1, 1, 1)[1] + 8],
            ),
            30,
        ),
    ],
    ids=["thin wall", "sharp wedge", "narrow notch", "narrow gap"],
)
def test_awkward_solids(triangles, angle):
    assert assert_valid_solid(generate(Solid(*triangles), 0.12), volume(*triangles))["angle_min"] > angle


def test_regions_voids_and_their_sizes(occ):
    block = Box((0, 0, 0), (2, 1, 1)).named("steel") | Cylinder((0.5, 0.5, 0), (0.5, 0.5, 1), 0.3).named(
        "core", size=0.05
    )
    mesh = generate(block - Box((1.3, 0.3, 0.3), (1.7, 0.7, 0.7), tag="void"), 0.12)
    assert assert_valid_solid(mesh, 2 - 0.064)["angle_min"] > 30
    sizes, core = volumes(mesh.points, mesh.cells), mesh.regions["core"]
    assert sizes[core].sum() == pytest.approx(0.09 * np.pi, rel=0.01) and sizes[core].mean() == pytest.approx(
        0.106 * 0.05**3, rel=0.12
    )
    assert [tag_area(mesh, name) for name in ("void", "interface", "left")] == pytest.approx(
        [0.96, 0.6 * np.pi, 1], rel=0.003
    )
    assert (np.linalg.norm(mesh.points[mesh.cells[core], :2] - 0.5, axis=2) < 0.3 + 1e-9).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "wanted"),
    [
        ("0.015 + 0.08 * r", lambda at: 0.015 + 0.08 * np.linalg.norm(at, axis=1)),
        (
            [0.2, Distance([(0.4, 0.5, 0.6)], 0.004, 0.2)],
            lambda at: 0.004 + 0.2 * np.linalg.norm(at - (0.4, 0.5, 0.6), axis=1),
        ),
        (lambda x, y, z: 0.04 + 0.1 * np.sqrt(x * (1 - x)) ** 2, lambda at: 0.04 + 0.1 * at[:, 0] * (1 - at[:, 0])),
    ],
    ids=["graded", "round a point", "undefined outside"],
)
def test_sizes_that_vary(size, wanted):
    mesh = generate(Solid(*box(1, 1, 1)), size)
    assert assert_valid_solid(mesh, 1)["angle_min"] > 33
    start, end = mesh.points[mesh.topology.nodes.T]
    stretch = np.linalg.norm(end - start, axis=1) / wanted((start + end) / 2)
    assert stretch.mean() == pytest.approx(1, abs=0.12) and stretch.max() < 2


def test_a_size_that_jumps_is_graded():
    mesh = generate(
        Solid(*box(1, 1, 1)),
        lambda x, y, z: np.where((x - 0.5) ** 2 + (y - 0.5) ** 2 + (z - 0.5) ** 2 < 0.02, 0.025, 0.2),
    )
    assert assert_valid_solid(mesh, 1)["angle_min"] > 30
    assert (np.linalg.norm(mesh.points - 0.5, axis=1) < 0.12).sum() == pytest.approx(
        1.575 * 4 / 3 * np.pi * (0.12 / 0.025) ** 3, rel=0.35
    )


def test_a_node_count():
    assert len(generate(Solid(*wedge()), nodes=2500).points) == pytest.approx(2500, rel=0.02)


@settings(max_examples=8)
@given(st.tuples(*[st.floats(0.1, 2)] * 3), st.sampled_from([1e-6, 1, 1e5]), st.floats(0.2, 5))
def test_any_box_at_any_size_and_scale(lengths, scale, size):
    points, cells = box(*lengths)
    mesh = generate(Solid(scale * (points + 1e3), cells), size * scale)
    assert assert_valid_solid(mesh, np.prod(lengths) * scale**3)["angle_min"] > 20
    assert set(edge_uses(mesh.tags["boundary"])[1]) == {2}


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (
            lambda points, cells: generate(Solid(points, cells[cells.max(axis=1) > 3]), 0.3),
            r"not closed: .* at \(0, .*--surface",
        ),
        (lambda *cube: generate(Solid(*cube), metric=(1, 0, 1)), "metric"),
        (lambda *cube: generate(Solid(*cube), 1e-4), "nodes"),
        (
            lambda *cube: generate(Solid(*cube), "0.3 - exp(-30 * ((x - 0.5)^2 + (y - 0.5)^2 + (z - 0.5)^2))"),
            "positive",
        ),
        (lambda *cube: generate(Solid(*cube), 0.3, crystal="fcc"), "crystal"),
        (lambda *cube: generate(gpubpm.Disk(), 0.3, crystal="z"), "only for tetrahedra"),
    ],
)
def test_what_solids_cannot_do_is_refused(call, said):
    with pytest.raises(InputError, match=said):
        call(*box(1, 1, 1))


@pytest.mark.parametrize(("other", "said"), [(None, "flat or turned"), (1, "do not fill")])
def test_the_last_check_catches_damage(other, said, monkeypatch):
    def damaged(body, volume_mesh, *rest):
        cells, inner = volume_mesh.arrays["cells"], np.flatnonzero(volume_mesh.arrays["constraints"].max(axis=1) < 0)
        cells[inner[0]] = cells[inner[0], [1, 0, 2, 3]] if other is None else cells[inner[other]]
        assert solid_flaws(volume_mesh.arrays["xyz"], cells)
        return assemble.assemble(body, volume_mesh, *rest)

    monkeypatch.setattr(method, "assemble", damaged)
    with pytest.raises(InputError, match=said):
        generate(Solid(*box(1, 1, 1)), 0.3, backend="cpu")


def test_a_mesh_that_lacks_much_of_the_volume_says_so(occ):
    lens = gpubpm.Ball() & gpubpm.Ball((1.99, 0, 0))
    with pytest.warns(gpubpm.MeshWarning, match=r"has \d\d.\d% of the volume of the solid"):
        generate(lens, 0.3, min_size=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        generate(gpubpm.Ball(), 1.0)
