"""Solids: repair their triangles, finding their creases, and booleans."""

import pickle

import numpy as np
import pytest
from checks import assert_same, assert_valid_surface, tag_area
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import area, box, edge_uses, grid, surface_flaws, torus, triangles_of, volume

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, MeshWarning, Solid, generate


def counts(solid):
    """Patches, curves and corners."""
    surface = solid.body.surface
    return len(surface.group), len(np.unique(surface.curve)), len(surface.corners)


def test_creases_are_found_by_their_angle():
    assert counts(Solid(*box(1, 2, 3))) == (6, 12, 8)
    assert counts(Solid(*box(1, 2, 3), crease_angle=100)) == (1, 0, 0)
    assert counts(Solid(*torus())) == (1, 0, 0)


@pytest.mark.parametrize("name", ["koala_low_resolution.obj", "hand_lowres.obj"])
def test_a_coarse_scan_has_no_false_creases(name, samples):
    surface = gpubpm.read_domain(samples / "solids" / name).body.surface
    assert len(surface.creases) - (edge_uses(surface.triangles)[1] == 1).sum() < 10  # over 200 edges are that sharp


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@given(st.integers(0, 2**32 - 1))
def test_a_soup_with_turned_repeated_and_flat_triangles_is_mended(seed):
    random, (points, cells) = np.random.default_rng(seed), torus(12, 8)
    broken = np.where(random.random((len(cells), 1)) < random.random(), cells[:, ::-1], cells)
    broken = random.permutation(np.r_[broken, broken[:3], cells[:2, [0, 0, 1]]])
    found = triangles_of(Solid(points[broken].reshape(-1, 3), np.arange(broken.size).reshape(-1, 3)))
    assert surface_flaws(*found, (points, cells)) == []
    assert volume(*found) == pytest.approx(volume(points, cells))


def test_each_repair_is_named():
    points, cells = box(1, 1, 1)
    a, b, c = cells[0]
    slit = np.r_[points, [(points[a] + points[b]) / 2]], np.r_[cells[1:], [[a, 8, c], [8, b, c], [a, b, 8]]]
    cases = {
        "turned 12": (points, cells[:, ::-1]),
        "zero area": slit,
        "repeated triangles": (points, np.r_[cells, cells[:1]]),
    }
    cases["merged 28 repeated"] = points[cells].reshape(-1, 3), np.arange(36).reshape(-1, 3)
    for said, triangles in cases.items():
        with pytest.warns(MeshWarning, match=said):
            solid = Solid(*triangles)
        assert surface_flaws(*triangles_of(solid)) == [] and volume(*triangles_of(solid)) == pytest.approx(1)


def test_the_wall_of_a_void_faces_into_it():
    points, cells = box(3, 3, 3)
    with pytest.warns(MeshWarning, match="turned 12"):
        solid = Solid(np.r_[points, points / 3 + 1], np.r_[cells, cells + 8])
    assert volume(*triangles_of(solid)) == pytest.approx(26)


def moebius():
    points, cells = grid(
        lambda u, v: (
            (2 + (v - 0.5) * np.cos(np.pi * u)) * np.cos(2 * np.pi * u),
            (2 + (v - 0.5) * np.cos(np.pi * u)) * np.sin(2 * np.pi * u),
            (v - 0.5) * np.sin(np.pi * u),
        ),
        20,
        1,
    )
    return points, np.where(cells >= 40, 41 - cells, cells)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: Solid(*moebius()), "one side only"),
        (lambda: Solid(box(1, 1, 1)[0] * np.nan, box(1, 1, 1)[1]), "finite"),
        (lambda: Solid(box(1, 1, 1)[0], [[0, 1, 9]]), "row 0"),
        (lambda: Solid([(0, 0, 0), (1, 1, 1), (2, 2, 2)], [[0, 1, 2]]), "zero area"),
        (lambda: Solid(*box(1, 1, 1), crease_angle=200), "at most 180"),
        (lambda: Solid(*box(1, 1, 1)).tag("a", "x == 0.5"), "no whole face"),
        (lambda: Solid(*box(1, 1, 1)) | gpubpm.Disk(), "only with another"),
        (lambda: Solid(box(1, 1, 1)[0], box(1, 1, 1)[1][1:]) | Solid(*torus()), "open at"),
        (lambda: Box((0, 0, 0), (1, 1, 0)), "no volume"),
        (lambda: Ball(radius=-1), "positive"),
        (lambda: Cylinder((0, 0, 0), (0, 0, 0), 1), "no volume"),
    ],
)
def test_bad_solids(make, said):
    with pytest.raises(InputError, match=said):
        make()


@pytest.mark.slow
@settings(max_examples=8)
@given(st.floats(0.1, 1.9), st.sampled_from([1e-3, 1.0, 1e3]))
def test_booleans_of_two_balls_have_the_lenss_volume(occ, apart, scale):
    one, other = Ball((0, 0, 0), scale), Ball((apart * scale, 0, 0), scale)
    lens, whole = np.pi * (4 + apart) * (2 - apart) ** 2 / 12, 4 * np.pi / 3
    for solid, exact in ((one & other, lens), (one | other, 2 * whole - lens), (one - other, whole - lens)):
        assert volume(*triangles_of(solid)) / scale**3 == pytest.approx(exact, abs=0.03)


def test_touching_regions_share_their_face(occ):
    pair = Box((0, 0, 0), (1, 1, 1)).named("steel") | Box((1, 0.25, 0.25), (2, 0.75, 0.75)).named("rubber")
    mesh = generate(pair.surface(), 0.1)
    assert_valid_surface(mesh, pair)
    assert tag_area(mesh, "interface") == pytest.approx(0.25)
    assert {name: area(mesh.points, mesh.cells[rows]) for name, rows in mesh.regions.items()} == pytest.approx(
        {"steel": 6, "rubber": 2.25}
    )
    assert "interface" not in pair.named("one").tags and area(*triangles_of(pair.named("one"))) == pytest.approx(8)


def test_booleans_of_triangles(occ):
    pytest.importorskip("manifold3d")
    points, cells = box(1, 1, 1)
    notched = Solid(points, cells) - Solid(points + 0.5, cells, tag="notch")
    mesh = generate(notched.surface(), 0.1)
    assert volume(mesh.points, mesh.cells) == pytest.approx(7 / 8) and tag_area(mesh, "notch") == pytest.approx(0.75)
    with pytest.warns(MeshWarning, match="no true faces"):
        rounded = Solid(points, cells) & Ball()
    mesh = generate(rounded.surface(), 0.05)
    assert assert_valid_surface(mesh)["angle_min"] > 30 and volume(mesh.points, mesh.cells) == pytest.approx(
        np.pi / 6, rel=0.01
    )


@pytest.mark.slow
def test_solids_and_their_meshes_pickle_and_draw(occ, tmp_path):
    solid = Box((0, 0, 0), (1, 1, 1)) - Ball(radius=0.5, tag="dent")
    mesh = generate(solid.surface(), 0.2)
    assert_same(generate(pickle.loads(pickle.dumps(solid)).surface(), 0.2), mesh)
    assert np.array_equal(pickle.loads(pickle.dumps(mesh)).midnodes, mesh.midnodes)
    assert "dent" in [text.get_text() for text in solid.plot(tmp_path / "a.png").axes[0].get_legend().texts]


def test_a_mesh_keeps_z_unless_it_is_a_terrain():
    terrain = grid(lambda u, v: (u, v, u * v), 3, 3)
    assert [gpubpm.Mesh(*given).dimension for given in (terrain, torus())] == [2, 3]
    assert gpubpm.Mesh(*terrain, dimension=3).dimension == 3
    with pytest.raises(InputError, match="no triangle joins"):
        gpubpm.Mesh(*box(1, 1, 1), {"face": [[0, 1, 7]]})


def test_regions_at_points_agree_with_the_true_shapes(occ):
    block = Box((0, 0, 0), (2, 1, 1)).named("block") | Ball((0.5, 0.5, 0.5), 0.3).named("core")
    body = (block - Ball((1.5, 0.5, 0.5), 0.3)).body
    points = np.random.default_rng(0).uniform(-0.1, 1.1, (300, 3)) * (2, 1, 1)
    from_core, from_void = (np.linalg.norm(points - (x, 0.5, 0.5), axis=1) - 0.3 for x in (0.5, 1.5))
    is_in_block = ((points > 0) & (points < (2, 1, 1))).all(axis=1) & (from_void > 0)
    expected = np.where(from_core < 0, "core", np.where(is_in_block, "block", ""))
    is_clear = np.minimum(abs(from_core), abs(from_void)) > 0.01
    assert (np.array([*body.regions, ""])[body.region_at(points)] == expected)[is_clear].all()
