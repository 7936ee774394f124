"""Wall layers, measured from the triangles alone."""

import hypothesis
import numpy as np
import pytest
import shapely
from checks import EXAMPLES, assert_same, assert_valid, region_areas, tag_length, unit_square
from hypothesis import strategies

import gpubpm
from gpubpm import Disk, InputError, MeshWarning, Polygon, Rectangle, generate, read_domain
from gpubpm.sizing import Distance, Layers, Minimum

CYLINDER = Rectangle((-2, -2), (4, 2)) - Disk(radius=0.5, tag="wall")
CHANNEL = Rectangle((0, 0), (1, 0.05)).tag("wall", "y == 0 or y == 0.05")
CASES = {
    "cylinder": (CYLINDER, Distance("wall", 0.04)),
    "plate": (Rectangle((-0.3, 0), (1, 0.4)).with_points([(0, 0)]).tag("wall", "y == 0 and x >= 0"), 0.03),
    "thin plate": (Rectangle((-0.3, -0.4), (1.3, 0.4)).with_line([(0, 0), (1, 0)], "wall"), 0.04),
    "channel": (CHANNEL, 0.02),
    "coarse periodic channel": (CHANNEL.periodic("left", "right"), 0.2),
    "step": (Polygon([(0, 0.3), (0.5, 0.3), (0.5, 0), (2, 0), (2, 0.6), (0, 0.6)], tag="wall"), 0.04),
    "dome": (Disk() - Rectangle((-2, -2), (2, 0.2), tag="wall"), 0.06),
    "crack": (unit_square().with_crack([(0, 0.5), (0.5, 0.5)]).tag("wall", "y == 0.5"), 0.05),
}


def first_heights(mesh, tag):
    wall, heights = set(map(frozenset, mesh.tags[tag].tolist())), []
    for cell in mesh.cells[np.isin(mesh.cells, mesh.tags[tag]).sum(axis=1) >= 2].tolist():
        for k in range(3):
            if frozenset((cell[k - 1], cell[k])) in wall:
                a, b, c = mesh.points[[cell[k - 1], cell[k], cell[k - 2]]] @ (1, 1j)
                heights.append(((c - a) * np.conj(b - a)).imag / abs(b - a))
    return np.array(heights)


@pytest.mark.parametrize(("first", "count"), [(1e-2, None), (1e-4, None), (1e-6, None), (1e-6, 5)])
@pytest.mark.parametrize("name", CASES)
def test_layers_are_valid_and_as_high_as_asked(name, first, count):
    domain, size = CASES[name]
    mesh, plain = generate(domain, [size, Layers("wall", first, 1.2, count)]), generate(domain, size)
    assert assert_valid(mesh)["angle_max"] < 120
    assert first_heights(mesh, "wall") == pytest.approx(first, rel=0.02)
    assert region_areas(mesh) == pytest.approx(region_areas(plain), rel=1e-3)
    assert {tag: tag_length(mesh, tag) for tag in mesh.tags} == pytest.approx(
        {tag: tag_length(plain, tag) for tag in plain.tags}, rel=1e-3
    )
    for source, copy in (mesh.points[pairs.T] for pairs in mesh.periodic.values()):
        assert copy == pytest.approx(source + np.array([1, 0]), abs=1e-14)


def test_stacks_grow_until_they_are_as_high_as_wide_and_reach_the_sides():
    mesh = generate(unit_square(), Minimum(0.05, Layers("bottom", 1e-4, 1.3)))
    steps = np.diff(np.unique(mesh.points[mesh.tags["left"], 1]))[: mesh.report["layers"]["bottom"]["most"]]
    assert steps == pytest.approx(1e-4 * 1.3 ** np.arange(len(steps)))
    assert 0.05 / 1.3 < steps[-1] <= 0.05
    corners = mesh.points[mesh.cells] @ (1, 1j)
    sides = (corners - np.roll(corners, 1, axis=1))[corners.imag.max(axis=1) <= steps.sum() + 1e-12]
    assert len(sides) == 2 * 20 * len(steps)
    assert np.abs(np.cos(np.angle(sides / np.roll(sides, 1, axis=1)))).min(axis=1).max() < 1e-9


def test_the_wing_of_the_examples(cli):
    assert cli("mesh", EXAMPLES / "wing.toml", "-o", "wing.vtu")[0] == 0
    mesh = gpubpm.read_mesh("wing.vtu")
    assert assert_valid(mesh)["angle_max"] < 120
    assert (np.abs(first_heights(mesh, "airfoil") / 1e-6 - 1) < 0.02).mean() > 0.99
    assert np.bincount(mesh.cells.ravel())[mesh.tags["airfoil"]].max() >= 8  # a fan


@pytest.mark.filterwarnings("ignore:.*have no layer")
@pytest.mark.parametrize("first", [1e-2, 1e-3, 1e-4, 1e-6])
def test_second_order_curves_the_whole_stack(first):
    skfem = pytest.importorskip("skfem")
    for domain, tag, size in [(CYLINDER, "wall", 0.3), (read_domain(EXAMPLES / "wing.dat"), "airfoil", None)]:
        mesh = generate(domain, size, layers=Layers(tag, first))
        assert assert_valid(mesh)["angle_max"] < 120
        basis = skfem.Basis(mesh.to_skfem(order=2), skfem.ElementTriP2())
        jacobians = basis.mapping.detDF(basis.X)
        assert (jacobians / jacobians.mean(axis=1, keepdims=True)).min() > 0.3
        if domain is CYLINDER:
            radii = np.sort(np.hypot(*basis.doflocs)) - 0.5
            assert radii[: 2 * len(mesh.tags[tag])] == pytest.approx(0, abs=1e-14)
            assert radii[2 * len(mesh.tags[tag])] > 0.45 * first


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@hypothesis.given(strategies.integers(0, 10**6), strategies.sampled_from([1e-2, 1e-3, 1e-6]), strategies.booleans())
def test_layers_on_random_sides_of_random_stars(seed, first, outside):
    random = np.random.default_rng(seed)
    turns = (np.arange(9) + random.uniform(0, 0.9, 9)) * 2 * np.pi / 9
    star = shapely.Polygon(random.uniform(0.2, 1, (9, 1)) * np.c_[np.cos(turns), np.sin(turns)])
    shape = shapely.box(-1.05, -1.05, 1.05, 1.05) - star if outside else star
    sides = np.stack([star.exterior.coords[:-1], star.exterior.coords[1:]], axis=1)[random.permutation(9)]
    domain = Polygon(shape.exterior.coords, [ring.coords for ring in shape.interiors])
    domain = domain.tag("a", shapely.multilinestrings(sides[:5])).tag("b", shapely.multilinestrings(sides[5:7]))
    assert_valid(generate(domain, 0.1, layers=[Layers("a", first), Layers("b", 3 * first, 1.5, 12)]), shape)


def test_layers_keep_regions_and_fixed_points():
    domain = unit_square() | Rectangle((0.5, 0), (0.75, 0.25)).named("block")
    mesh = generate(domain.with_points([(0.2, 0.03)], "probe"), 0.05, layers=Layers("bottom", 1e-3))
    assert region_areas(mesh) == pytest.approx({"domain": 15 / 16, "block": 1 / 16})
    assert mesh.points[mesh.point_tags["probe"]].tolist() == [[0.2, 0.03]]
    assert gpubpm.fem.solve(mesh, dirichlet="x + y").errors("x + y")["nodal_max"] < 1e-7


def test_a_node_count_includes_the_layers():
    assert len(generate(CYLINDER, nodes=6000, layers=Layers("wall", 1e-4)).points) == pytest.approx(6000, rel=0.02)


def test_a_run_with_layers_resumes(tmp_path):
    def stop(stage):
        if stage == "triangulating":
            raise KeyboardInterrupt

    domain, size = CYLINDER.with_points([(2, 0)], "probe").numbered({"wall": 9}), [0.2, Layers("wall", 1e-4)]
    with pytest.raises(KeyboardInterrupt):
        generate(domain, size, checkpoint=tmp_path / "a.h5", progress=stop)
    whole = generate(domain, size)
    whole.write(tmp_path / "whole.msh", order=2)
    for _ in range(2):
        assert_same(resumed := gpubpm.resume(tmp_path / "a.h5"), whole)
        resumed.write(tmp_path / "resumed.msh", order=2)
        assert (tmp_path / "resumed.msh").read_bytes() == (tmp_path / "whole.msh").read_bytes()


def test_the_flag(cli, tmp_path):
    (tmp_path / "a.wkt").write_text("POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))")
    assert cli("mesh", "a.wkt", "--size", 0.1, "--layers", "boundary:1e-3:1.5", "-o", "a.vtu")[0] == 0
    assert first_heights(gpubpm.read_mesh("a.vtu"), "boundary") == pytest.approx(1e-3)
    for term, said in [("boundary", "TAG:FIRST"), ("wall:1e-3", "no tag 'wall'"), ("boundary:1e-3:0.2", "growth")]:
        status, _, error = cli("mesh", "a.wkt", "--layers", term)
        assert (status, said in error) == (2, True)


def test_layers_that_cannot_be():
    with pytest.warns(MeshWarning, match="100% of the edges of 'top' have no layer"):
        assert_valid(generate(unit_square(), 0.1, layers=Layers("top", 0.5)))
    for options, said in [
        ({"metric": (9, 0, 9), "layers": Layers("top", 1e-3)}, "metric"),
        ({"layers": Layers("top", 1e-15)}, "must be over"),
        ({"layers": Layers("top", 1e-9, 1.001)}, "limit"),
        ({"layers": Layers("left", 1e-3)}, "periodic"),
        ({"size": {"domain": Layers("top", 1e-3)}}, "whole domain"),
    ]:
        with pytest.raises(InputError, match=said):
            generate(unit_square().periodic("left", "right"), **options)
