"""Meshes in parts, made by one process."""

import json
import re

import meshio
import numpy as np
import pytest
import shapely
from cases import Case
from checks import assert_same, assert_valid, assert_valid_solid, region_areas, tag_area, tag_length, unit_square
from hypothesis import given, settings
from hypothesis import strategies as st
from solids import box, volume, volumes, wedge

import gpubpm
from gpubpm import Disk, InputError, Rectangle, Solid, generate, generate_parts, limits, read_mesh
from gpubpm.backends import cuda
from gpubpm.parallel import hosts


def in_parts(folder, shape, size, parts, **options):
    generate_parts(shape, size, folder / "a.vtkhdf", parts=parts, **options)
    return read_mesh(folder / "a.vtkhdf")


@pytest.mark.slow
@pytest.mark.parametrize("case", [Case("ramp", 2, 20, (1e5, 0), notched=True), Case("wavy", 2.5), Case("disk", 0.015)])
def test_cuts_cannot_be_seen_in_the_plane(case, tmp_path):
    cut = assert_valid(in_parts(tmp_path, case.domain, case.size, 7), case.polygon, case.size)
    uncut = assert_valid(generate(case.domain, case.size), case.polygon, case.size)
    assert cut["q_mean"] > uncut["q_mean"] - 0.0003 and cut["angle_min"] > uncut["angle_min"] - 2
    assert cut["nodes"] == pytest.approx(uncut["nodes"], rel=0.005)
    assert cut["size_error_max"] < uncut["size_error_max"] + 0.05


@pytest.mark.slow
def test_cuts_cannot_be_seen_in_a_solid(tmp_path):
    cut = assert_valid_solid(in_parts(tmp_path, Solid(*wedge()), 0.065, 7), volume(*wedge()), rel=1e-3)
    uncut = assert_valid_solid(generate(Solid(*wedge()), 0.065))
    assert cut["q_mean"] > uncut["q_mean"] - 0.002 and cut["angle_min"] > uncut["angle_min"] - 2
    assert cut["nodes"] == pytest.approx(uncut["nodes"], rel=0.01)


@pytest.mark.slow
@settings(max_examples=10)
@given(st.integers(0, 2**32), st.integers(2, 6))
def test_any_star_with_a_hole_is_tiled(tmp_path_factory, seed, parts):
    corners = np.random.default_rng(seed).uniform(0.4, 1, 14) * np.exp(2j * np.pi * np.arange(14) / 14)
    polygon = shapely.Polygon(np.c_[corners.real, corners.imag]) - shapely.box(-0.1, -0.2, 0.15, 0.1)
    assert_valid(in_parts(tmp_path_factory.mktemp("star"), polygon, "0.035 + 0.01 * x", parts), polygon)


@pytest.mark.slow
def test_tags_regions_lines_and_points_survive_a_cut_that_runs_along_them(tmp_path):
    domain = Rectangle((0, 0), (2, 1)).named("soft") | Rectangle((1, 0), (2, 1)).named("hard")
    domain = domain.with_line([(0.2, 0.5), (1.8, 0.5)], "gate").with_points([(1, 0.25), (0.3, 0.8)], "probe")
    mesh = in_parts(tmp_path, domain.numbered({"gate": 30, "hard": 7}), 0.02, 8)
    assert_valid(mesh, shapely.box(0, 0, 2, 1))
    assert region_areas(mesh) == pytest.approx({"soft": 1, "hard": 1})
    lengths = {name: tag_length(mesh, name) for name in ("left", "right", "top", "bottom", "gate")}
    assert lengths == pytest.approx({"left": 1, "right": 1, "top": 2, "bottom": 2, "gate": 1.6})
    assert mesh.points[mesh.point_tags["probe"]].tolist() == [[1, 0.25], [0.3, 0.8]]
    mesh.write(tmp_path / "a.msh")
    numbers = meshio.read(tmp_path / "a.msh", "gmsh").field_data
    assert (numbers["gate"][0], numbers["hard"][0]) == (30, 7)


def test_a_solid_keeps_its_regions_tags_and_true_faces(occ, tmp_path):
    block = gpubpm.Box((0, 0, 0), (1, 1, 1)).named("soft") | gpubpm.Box((1, 0, 0), (2, 1, 1)).named("hard")
    block -= gpubpm.Cylinder((0.5, 0.5, 0), (0.5, 0.5, 1), 0.25, tag="bore")
    mesh = in_parts(tmp_path, block, "0.09 + 0.03 * x", 4)
    assert_valid_solid(mesh, 2 - np.pi / 16, rel=0.005)
    assert volumes(mesh.points, mesh.cells[mesh.regions["hard"]]).sum() == pytest.approx(1)
    assert tag_area(mesh, "bore") == pytest.approx(np.pi / 2, rel=0.01)
    curved = mesh.to_meshio(2)
    radii = np.hypot(*(curved.points[:, :2] - 0.5).T)
    assert radii.min() == pytest.approx(0.25, abs=1e-9) and (radii < 0.25 + 1e-9).sum() > 1.5 * len(mesh.tags["bore"])


def test_pieces_that_lie_apart_need_no_cut(tmp_path):
    polygon = shapely.box(0, 0, 1, 1) | shapely.box(5, 0, 6, 1)
    assert_valid(in_parts(tmp_path, polygon, 0.04, 2), polygon)


@pytest.mark.slow
def test_every_backend_makes_parts(backend, tmp_path):
    polygon = shapely.box(0, 0, 2, 1)
    assert assert_valid(in_parts(tmp_path, polygon, 0.07, 2, backend=backend), polygon)["q_mean"] > 0.98


def test_threads_do_not_change_the_mesh(tmp_path):
    assert_same(*(in_parts(tmp_path, Disk(), "0.02 + 0.005 * x", 3, threads=threads) for threads in (1, 2)))


def test_a_node_count_is_met(tmp_path):
    assert generate_parts(Disk(), None, tmp_path / "a.h5", parts=3, nodes=20_000).nodes == pytest.approx(2e4, rel=0.02)


@pytest.mark.parametrize(
    ("shape", "options", "message"),
    [
        (unit_square(), {"metric": (100, 0, 400)}, "a metric cannot be made in parts"),
        (unit_square(), {"size": gpubpm.sizing.Metric((100, 0, 400))}, "a metric cannot be made in parts"),
        (unit_square(), {"layers": gpubpm.sizing.Layers("left", 1e-3, 1.2)}, "wall layers cannot"),
        (unit_square(), {"start": "random"}, "another start"),
        (unit_square().periodic("left", "right"), {}, "periodic sides cannot"),
        (unit_square().with_crack([(0.2, 0.5), (0.7, 0.5)], "gap"), {}, "cracks cannot"),
        (Solid(*box(1, 1, 1)).surface(), {}, "a surface cannot"),
        (unit_square(), {"parts": 0}, "parts must be"),
        (unit_square(), {"parts": 500}, "too few for 500 parts; ask for 1. at most"),
        (unit_square(), {"path": "a.msh"}, "parts go to .*vtkhdf"),
        (unit_square(), {"comm": "world"}, "comm must be an mpi4py communicator"),
    ],
)
def test_what_parts_cannot_do_is_refused_and_leaves_no_file(shape, options, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        generate_parts(shape, **{"size": 0.05, "path": "a.vtkhdf", "parts": 2} | options)
    assert not list(tmp_path.iterdir())


def advised_parts(work):
    with pytest.raises(InputError, match=r"--parts \d+") as refusal:
        work()
    return int(re.search(r"--parts (\d+)", str(refusal.value))[1])


@pytest.mark.parametrize(
    ("shape", "size"), [(Disk(), 0.01), (Disk(), "0.01 + 0.005 * x"), (Solid(*box(1, 1, 1)), 0.04)]
)
def test_a_job_too_large_for_the_memory_fits_in_the_parts_that_are_advised(shape, size, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "host_memory", lambda: 8_000_000)
    parts = advised_parts(lambda: generate(shape, size))
    assert parts < 30 and generate_parts(shape, size, tmp_path / "a.h5", parts=parts).nodes > 20_000
    assert len(read_mesh(tmp_path / "a.h5", part=0).points) < 20_000
    with pytest.raises(InputError, match="read one part"):
        read_mesh(tmp_path / "a.h5")


@pytest.mark.parametrize(("shape", "size", "room"), [(Disk(), 0.012, 3e6), (Solid(*box(1, 1, 1)), 0.09, 3e6)])
def test_a_job_too_large_for_the_card_fits_in_the_parts_that_are_advised(shape, size, room, stand_in, tmp_path):
    device = stand_in(memory=int(room), lanes=1)
    parts = advised_parts(lambda: generate(shape, size, backend="cuda"))
    assert generate_parts(shape, size, tmp_path / "a.h5", parts=parts, backend="cuda").q_mean > 0.9
    assert device.counts["peak_bytes"] > room / 10


def test_the_room_asked_for_covers_what_a_thin_solid_takes_on_the_card(stand_in, monkeypatch):
    device, asked = stand_in(lanes=1), []
    monkeypatch.setattr(cuda.CudaBackend, "check_capacity", lambda _, bubbles: asked.append(bubbles))
    generate(Solid(*box(1, 1, 0.05)), 0.025, backend="cuda")
    assert 0.25 < device.counts["peak_bytes"] / (asked[-1] * cuda.DEVICE_BYTES_PER_BUBBLE) < 1


def test_a_node_count_too_large_for_the_card_is_refused_before_any_trial(stand_in):
    device = stand_in(memory=100 << 20)
    with pytest.raises(InputError, match="MB free"):
        generate(Solid(*box(1, 1, 1)), nodes=1e6, backend="cuda")
    assert not device.counts["launches"]


def test_a_job_too_large_for_the_disk_is_refused(tmp_path, monkeypatch):
    monkeypatch.setitem(hosts.DISK_BYTES_PER_NODE, 2, 10**15)
    with pytest.raises(InputError, match="GB free"):
        generate_parts(Disk(), 0.05, tmp_path / "a.h5", parts=2)
    assert not list(tmp_path.iterdir())


def test_the_command_line_meshes_inspects_and_exports_in_parts(cli, tmp_path):
    (tmp_path / "job.toml").write_text(
        "[geometry]\nshapes = [{ disk = [0, 0], radius = 1 }]\n[mesh]\nsize = 0.04\nparts = 3\noutput = ['job.vtkhdf']"
    )
    assert cli("mesh", "job.toml")[0] == cli("mesh", "job.toml", "--parts", 4, "-o", "a.msh", "--order", 2)[0] == 0
    assert json.loads(cli("inspect", "job.vtkhdf", "--json")[1])["parts"] == 3
    whole = read_mesh("a.msh.vtkhdf")
    assert len(read_mesh("a.msh").cells) == len(whole.cells)
    assert np.hypot(*whole.to_meshio(2).points[:, :2].T).max() == pytest.approx(1, abs=1e-12)
    measured = json.loads(cli("quality", "a.msh.vtkhdf", "--json")[1])
    for name, value in whole.quality().items():
        assert measured[name] == pytest.approx(value, rel=1e-5), name
