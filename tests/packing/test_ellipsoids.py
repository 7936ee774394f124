"""Tetrahedra under a metric, judged by formulas that do not use gpubpm."""

import struct
from itertools import combinations

import numpy as np
import pytest
from metrics import cube, cube_without_cylinder, interpolation_error, linear, oblique_layer, of_axes, polar_2
from solids import solid_flaws

import gpubpm
from gpubpm import InputError, adapt, fem, sizing
from gpubpm.cli import main

PAIRS = np.array(list(combinations(range(4), 2)))
LAYER = oblique_layer(np.full(3, 0.5), 0.25, 20)


def volumes(mesh):
    return np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) / 6


def mean_ratios(mesh, metric):
    at_nodes = metric(mesh.points)
    finest = at_nodes[mesh.cells[np.arange(len(mesh.cells)), np.linalg.det(at_nodes)[mesh.cells].argmax(axis=1)]]
    edges = np.diff(mesh.points[mesh.cells[:, PAIRS]], axis=2)[:, :, 0]
    squares = np.einsum("nei,nij,nej->n", edges, finest, edges) / 6
    return np.cbrt(72 * volumes(mesh) ** 2 * np.linalg.det(finest)) / squares


def share_kept(old, new):
    return np.isin(
        np.round(old.points @ (1, 2**0.5, 3**0.5), 11), np.round(new.points @ (1, 2**0.5, 3**0.5), 11)
    ).mean()


@pytest.fixture(scope="module")
def layered():
    return gpubpm.generate(cube(), metric=of_axes(LAYER))


def test_the_linear_benchmark():
    mesh = gpubpm.generate(cube(), metric=of_axes(linear))
    ratios = mean_ratios(mesh, linear)
    assert not solid_flaws(mesh.points, mesh.cells)
    assert ratios.mean() > 0.9 and ratios.min() > 0.55
    assert volumes(mesh).sum() == pytest.approx(1, rel=1e-9)
    figures = mesh.quality()
    assert figures["mean_ratio_mean"] == pytest.approx(ratios.mean(), abs=0.002)
    assert figures["unit_edges"] > 0.99


def test_thin_cells_on_a_curved_wall_keep_their_nodes_on_it():
    def coarser(points):
        return polar_2(points) / 4

    mesh = gpubpm.generate(cube_without_cylinder(), metric=of_axes(coarser))
    radii = np.hypot(*mesh.points[:, :2].T)
    assert not solid_flaws(mesh.points, mesh.cells)
    assert radii.min() > 0.5 - 1e-9 and np.abs(radii[mesh.tags["boundary"]] - 0.5).max() < 1e-9
    assert mean_ratios(mesh, coarser).mean() > 0.79


def test_an_aspect_of_ten_thousand():
    def metric(points):
        normal = np.array([2.0, 3, 6]) / 7
        across = np.minimum(4e-5 + 0.4 * np.abs((points - 0.5) @ normal), 0.4)
        return np.eye(3) / 0.16 + (across**-2 - 6.25)[:, None, None] * np.outer(normal, normal)

    mesh = gpubpm.generate(cube(), metric=of_axes(metric))
    assert (volumes(mesh) > 0).all() and volumes(mesh).sum() == pytest.approx(1, rel=1e-6)
    assert mean_ratios(mesh, metric).mean() > 0.7 and mesh.quality()["radius_ratio_max"] > 3000


def test_a_count_of_cells():
    assert len(gpubpm.generate(cube(), metric=of_axes(LAYER), cells=9000).cells) == pytest.approx(9000, rel=0.06)


def test_a_start_changes_only_where_it_must(layered):
    def with_spot(points):
        return LAYER(points) * (1 + 8 * np.exp(-40 * ((points - 0.1) ** 2).sum(axis=1)))[:, None, None]

    assert share_kept(layered, gpubpm.generate(cube(), metric=of_axes(LAYER), start=layered)) > 0.85
    refined = gpubpm.generate(cube(), metric=of_axes(with_spot), start=layered)
    assert share_kept(layered, refined) > 0.7 and refined.quality()["unit_edges"] > 0.93
    assert len(refined.points) > len(layered.points)


def test_regions_tags_and_points_stay():
    solid = (cube().named("low") | gpubpm.Box((0, 0, 1), (1, 1, 1.5)).named("high")).with_points(
        [(0.3, 0.4, 0.5)], "probe"
    )
    mesh = gpubpm.generate(solid.tag_edges("rim", "z == 0"), metric=of_axes(LAYER))
    assert [volumes(mesh)[mesh.regions[name]].sum() for name in ("low", "high")] == pytest.approx([1, 0.5])
    assert mesh.points[mesh.point_tags["probe"]] == pytest.approx(np.array([[0.3, 0.4, 0.5]]))
    assert np.linalg.norm(np.diff(mesh.points[mesh.tags["rim"]], axis=1), axis=2).sum() == pytest.approx(4)


def test_a_surface_follows_a_metric():
    mesh = gpubpm.generate(gpubpm.Ball().surface(), metric=(9, 0, 0, 9, 0, "(0.02 + abs(z) / 2) ^ -2"))
    assert np.linalg.norm(mesh.points, axis=1) == pytest.approx(1)
    assert np.ptp(mesh.points[mesh.cells, 2], axis=1).min() < 0.03 and mesh.quality()["q_mean"] > 0.85


def test_checkpoints_and_threads_give_the_same_bytes(layered, tmp_path, monkeypatch):
    from gpubpm.packing.solid import method
    from gpubpm.run.solid import SolidMethod

    def stop_at_the_second(state):
        if state.history:
            raise KeyboardInterrupt
        return method.iterate(state)

    with monkeypatch.context() as patched, pytest.raises(KeyboardInterrupt):
        patched.setattr(SolidMethod, "iterate", staticmethod(stop_at_the_second))
        gpubpm.generate(cube(), metric=of_axes(LAYER), threads=1, checkpoint=tmp_path / "run.h5")
    resumed = gpubpm.resume(tmp_path / "run.h5")
    assert resumed.points.tobytes() == layered.points.tobytes() and np.array_equal(resumed.cells, layered.cells)
    assert gpubpm.read_mesh(tmp_path / "run.h5").quality() == pytest.approx(layered.quality())


@pytest.mark.parametrize(
    ("metric", "message"),
    [
        ((1, 0, 0, 1, 0, "z - 0.5"), r"positive definite.* at \("),
        ((1e12, 0, 0, 1e12, 0, 1e12), "coarser metric"),
        ((1, 0, 1), "3 x 3"),
    ],
)
def test_bad_metrics(metric, message):
    with pytest.raises(InputError, match=message):
        gpubpm.generate(cube(), metric=metric)


def write_sol(path, tensors):
    rows = tensors[:, [0, 0, 1, 0, 1, 2], [0, 1, 1, 2, 2, 2]]
    if path.suffix == ".solb":
        head = struct.pack("<10i", 1, 2, 3, 20, 3, 62, 40 + rows.nbytes, len(rows), 1, 3)
        path.write_bytes(head + rows.tobytes() + struct.pack("<2i", 54, 0))
    else:
        np.savetxt(
            path,
            rows,
            header=f"MeshVersionFormatted 2\nDimension 3\nSolAtVertices\n{len(rows)}\n1 3",
            footer="End",
            comments="",
        )


@pytest.mark.parametrize("name", ["m.sol", "m.solb"])
def test_tensors_from_medit_files(name, layered, tmp_path):
    write_sol(tmp_path / name, LAYER(layered.points))
    assert gpubpm.read_size(tmp_path / name, layered)(*layered.points.T) == pytest.approx(
        LAYER(layered.points), rel=1e-6
    )
    whole = (tmp_path / name).read_bytes()
    for length in (0, 7, 30, len(whole) // 2):
        (tmp_path / name).write_bytes(whole[:length])
        with pytest.raises(InputError):
            gpubpm.read_size(tmp_path / name, layered)


def section(text, name, width):
    words = text.split(f"\n{name}\n")[1].split()
    return np.array(words[1 : 1 + width * int(words[0])], float).reshape(-1, width)


def test_the_job_of_mmg3d(tmp_path):
    old = gpubpm.generate(cube(), 0.2)
    edges = old.topology.nodes
    rim = edges[((old.points[edges, 2] == 0) & (old.points[edges, 1] == 0)).all(axis=1)]
    on_flat = old.tags["right"][3, :2]
    required = old.tags["top"][:4]
    tables = {
        "Vertices": np.c_[old.points, np.zeros(len(old.points))],
        "Tetrahedra": np.c_[old.cells + 1, np.full(len(old.cells), 5)],
        "Triangles": np.concatenate(
            [np.c_[old.tags[name] + 1, np.full(len(old.tags[name]), k)] for name, k in (("top", 7), ("left", 9))]
        ),
        "Edges": np.r_[np.c_[rim + 1, np.full(len(rim), 7)], [[*on_flat + 1, 3]]],
        "Ridges": np.arange(1, len(rim) + 1)[:, None],
        "RequiredEdges": [[len(rim) + 1]],
        "RequiredTriangles": np.arange(1, 5)[:, None],
        "RequiredVertices": [[np.linalg.norm(old.points - 0.5, axis=1).argmin() + 1]],
    }
    lines = [
        f"{name}\n{len(rows)}\n" + "\n".join(" ".join(f"{x:.17g}" for x in row) for row in rows)
        for name, rows in tables.items()
    ]
    (tmp_path / "old.mesh").write_text("\n".join(["MeshVersionFormatted 2\nDimension 3", *lines, "End"]))
    write_sol(tmp_path / "old.sol", np.tile(np.diag([30.0, 200, 60]), (len(old.points), 1, 1)))
    assert not main(
        ["mesh", str(tmp_path / "old.mesh"), "--size", str(tmp_path / "old.sol"), "-o", str(tmp_path / "new.mesh")]
    )

    text = (tmp_path / "new.mesh").read_text()
    points = section(text, "Vertices", 4)[:, :3]
    found = {name: section(text, name, np.shape(rows)[1]).astype(int) for name, rows in tables.items()}
    assert set(found["Tetrahedra"][:, 4]) == {5} and {7, 9} <= set(found["Triangles"][:, 3])
    ridges = found["Edges"][found["Ridges"][:, 0] - 1]
    assert set(ridges[:, 2]) == {7} and np.ptp(points[ridges[:, :2] - 1, 0], axis=1).sum() == pytest.approx(1)
    for name, given in (("Edges", on_flat), ("Triangles", required)):
        nodes = found[name][found[f"Required{name}"][:, 0] - 1, :-1] - 1
        assert sorted(points[nodes].reshape(-1, 3).tolist()) == sorted(old.points[given].reshape(-1, 3).tolist())
    assert points[found["RequiredVertices"][0] - 1] == pytest.approx(
        old.points[np.array(tables["RequiredVertices"][0]) - 1]
    )
    new = gpubpm.read_mesh(tmp_path / "new.mesh")
    assert mean_ratios(new, lambda at: np.tile(np.diag([30.0, 200, 60]), (len(at), 1, 1))).mean() > 0.82


@pytest.mark.parametrize("shape", [gpubpm.Disk, gpubpm.Ball])
def test_a_solution_is_carried_over(shape):
    old, new = (gpubpm.generate(shape(), size) for size in (0.3, 0.22))
    carried = fem.Solution.interpolate(old, "x * y + x", degree=2).on(new)
    assert carried.mesh is new and carried.errors("x * y + x")["nodal_max"] < 0.005
    with pytest.raises(InputError, match="reaches beyond"):
        carried.on(gpubpm.Mesh(3 * new.points, new.cells))


def test_adapting_to_a_front_beats_even_cells():
    def u(x, y, z):
        return np.tanh(20 * (x + 0.4 * y - 0.2 * z - 0.6))

    mesh = adapt.to_function(cube(), u, cells=3000)
    even = gpubpm.generate(cube(), nodes=len(mesh.points))
    assert not solid_flaws(mesh.points, mesh.cells) and volumes(mesh).sum() == pytest.approx(1)
    assert interpolation_error(mesh.points, mesh.cells, u) < interpolation_error(even.points, even.cells, u) / 20


def test_anisotropic_solving_beats_isotropic():
    problem = {"reaction": 2500, "dirichlet": "exp(-50 * z)", "exact": "exp(-50 * z)", "nodes": 600}
    plain, stretched = (adapt.solve(cube(), anisotropic=each, **problem).history[-1] for each in (False, True))
    assert stretched["nodes"] <= 600 and stretched["h1_semi"] < plain["h1_semi"] / 3


def test_bounds_and_intersection_in_space():
    both = (
        sizing.Metric((100, 0, 0, 1, 0, 1))
        .intersect(sizing.Metric((1, 0, 0, 1, 0, 1e4)))
        .bounded(smallest=0.05, largest=0.5)
    )
    assert both(0, 0, 0)[0] == pytest.approx(np.diag([100, 4, 400]))
