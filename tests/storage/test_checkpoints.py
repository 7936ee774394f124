"""Runs that are interrupted, killed, inspected and damaged."""

import json
import multiprocessing
import os
import resource
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import pytest
from cases import angles
from checks import DATA, ROOT, assert_same, assert_valid, unit_square

import gpubpm
from gpubpm import Disk, InputError, generate, resume

PRELOADED = ["gpubpm.run", "gpubpm.storage.checkpoint", "scipy.spatial", "scipy.sparse.csgraph", "pythoncdt", "pytest"]
RUN = {"size": 0.09, "start": "random", "keep_iterations": True}


def interrupt(path, domain=None, after=1, **options):
    """Stop a run as its next iteration, or what follows the last, begins."""
    stages = []

    def watch(stage):
        stages.append(stage)
        if stages.count("packing") > after or stage == "triangulating":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        generate(domain or Disk(), checkpoint=path, progress=watch, **options)
    assert "gpubpm resume" in caught.value.__notes__[0]
    return path


@pytest.fixture
def unfinished(tmp_path):
    return interrupt(tmp_path / "run.h5", size=0.04)


@pytest.mark.slow
def test_resuming_gives_the_unbroken_bytes_on_each_backend(backend, tmp_path):
    options = {"size": lambda x, y: 0.15 + 0.05 * x, "backend": backend}
    resumed = resume(interrupt(tmp_path / "run.h5", **options))
    assert resumed.report["backend"] == backend
    assert_same(resumed, generate(Disk(), **options))
    assert_same(resumed, resume(tmp_path / "run.h5"))


@pytest.mark.parametrize("after", [0, 1, 99])
@pytest.mark.parametrize(
    "options",
    [
        {"size": 0.02, "checkpoint_every": 9},
        {"size": "0.012 + 0.003 * x"},
        {"nodes": 900},
        {"metric": (100, 20, 2000)},
        {"size": 0.1, "start": "random", "finish": False},
    ],
    ids=str,
)
def test_resuming_each_kind_of_run(options, after, tmp_path):
    domain = (gpubpm.Polygon([(0, 0), (1, 0), (3, 0.5), (1, 1), (0, 1)]) | Disk((0.5, 0.5), 0.1).named("core")).tag(
        "lid", "y == 1"
    )
    resumed, unbroken = resume(interrupt(tmp_path / "run.h5", domain, after, **options)), generate(domain, **options)
    assert_same(resumed, unbroken)
    assert list(resumed.tags) == list(unbroken.tags)


def test_resuming_on_another_backend(unfinished):
    assert assert_valid(resume(unfinished, backend="numpy"))["q_mean"] > 0.99


def _run(path, started, limit=None):
    if limit:
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    started.set()
    try:
        generate(Disk(), checkpoint=path, **RUN)
    except InputError:
        sys.exit(2)


def _start(*arguments):
    context = multiprocessing.get_context("forkserver")  # a fork of this process could inherit a held lock
    context.set_forkserver_preload(PRELOADED)
    started = context.Event()
    process = context.Process(target=_run, args=(arguments[0], started, *arguments[1:]), daemon=True)
    process.start()
    started.wait(60)
    return process


@pytest.mark.slow
def test_killed_at_50_moments(tmp_path):
    """Every other kill waits for a write to be under way."""
    generate(Disk(), checkpoint=tmp_path / "warm.h5", **RUN)
    start = time.perf_counter()
    unbroken = generate(Disk(), checkpoint=tmp_path / "whole.h5", **RUN)
    duration, resumed = time.perf_counter() - start, 0
    for k, share in enumerate(np.random.default_rng(0).random(50)):
        path = tmp_path / f"{k}.h5"
        process = _start(path)
        time.sleep(share * duration)
        while k % 2 and process.is_alive() and not (tmp_path / f".{k}.h5.partial").exists():
            pass
        process.kill()
        process.join()
        if path.exists():
            assert_same(resume(path), unbroken)
            resumed += 1
        else:
            with pytest.raises(InputError, match="no checkpoint was written"):
                resume(path)
    assert resumed


def test_a_full_disk_leaves_the_last_checkpoint(tmp_path):
    size = interrupt(tmp_path / "two.h5", after=2, **RUN).stat().st_size
    process = _start(tmp_path / "run.h5", size + 1000)
    process.join(120)
    assert process.exitcode == 2
    assert_same(resume(tmp_path / "run.h5"), generate(Disk(), **RUN))


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_signals_leave_a_checkpoint_and_the_command(number, tmp_path):
    (tmp_path / "a.wkt").write_text("POLYGON ((0 0, 1 0, 1 1, 0 1, 0 0))")
    command = [
        sys.executable,
        "-m",
        "gpubpm",
        "mesh",
        "a.wkt",
        "--size=0.006",
        "--start=random",
        "--checkpoint",
        "my run.h5",
    ]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (tmp_path / "my run.h5").exists():
            time.sleep(0.01)
        process.send_signal(number)
        assert process.communicate()[1].endswith("gpubpm resume 'my run.h5'\n")
    assert process.returncode == 128 + number
    assert sorted(os.listdir(tmp_path)) == ["a.wkt", "my run.h5"]


def _write_with_ctrl_c_at_each_write(path):
    signal.signal(signal.SIGINT, signal.default_int_handler)
    mesh, pwrite = generate(Disk(), size=0.3), os.pwrite
    with mock.patch("os.pwrite", wraps=pwrite) as counted:
        mesh.write(path)
    before = path.stat().st_ino, path.read_bytes()
    assert counted.call_count > 10

    def interrupting(*arguments):
        if patched.call_count == moment:
            os.kill(os.getpid(), signal.SIGINT)
        return pwrite(*arguments)

    for moment in range(1, counted.call_count + 1):
        with mock.patch("os.pwrite", wraps=interrupting) as patched, pytest.raises(KeyboardInterrupt):
            mesh.write(path)
        assert (path.stat().st_ino, path.read_bytes()) == before, moment
        assert os.listdir(path.parent) == [path.name], moment


@pytest.mark.slow
def test_ctrl_c_inside_hdf5_leaves_the_old_file(tmp_path):
    """In a process of its own, since HDF5 crashes after a write that raises."""
    context = multiprocessing.get_context("spawn")
    process = context.Process(target=_write_with_ctrl_c_at_each_write, args=(tmp_path / "mesh.h5",), daemon=True)
    process.start()
    process.join(120)
    assert process.exitcode == 0


def test_a_thread_that_outlives_the_main_one_writes_hdf5(tmp_path):
    script = """
import threading, gpubpm
mesh = gpubpm.generate(gpubpm.Disk(), size=0.3)
threading.Thread(target=lambda: (threading.main_thread().join(), mesh.write("late.h5"))).start()
"""
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=120)
    generate(Disk(), size=0.3).write(tmp_path / "early.h5")
    assert_same(resume(tmp_path / "late.h5"), resume(tmp_path / "early.h5"))


def test_ctrl_c_while_the_folder_is_tried_leaves_nothing(tmp_path, monkeypatch):
    def touch(path):
        path.write_bytes(b"")
        raise KeyboardInterrupt

    mesh = generate(Disk(), size=0.3)
    monkeypatch.setattr(Path, "touch", touch)
    with pytest.raises(KeyboardInterrupt):
        mesh.write(tmp_path / "mesh.h5")
    assert not os.listdir(tmp_path)


def test_a_second_run_is_refused_but_a_reader_is_not(unfinished):
    def meddle(stage):
        with pytest.raises(InputError, match="in use by another run"):
            generate(Disk(), 0.5, checkpoint=unfinished)

    with h5py.File(unfinished) as reader:
        assert_valid(resume(unfinished, progress=meddle))
        assert reader.attrs["state"] == b"packing"


@pytest.mark.parametrize("is_hdf5", [True, False])
def test_other_files_are_not_overwritten(is_hdf5, tmp_path):
    path = tmp_path / "theirs.h5"
    h5py.File(path, "w").close() if is_hdf5 else path.write_text("notes")
    before = path.read_bytes()
    with pytest.raises(InputError, match=r"refusing to overwrite.*not one of gpubpm's"):
        generate(Disk(), 0.5, checkpoint=path)
    assert path.read_bytes() == before


def test_a_cut_off_file(unfinished):
    unfinished.write_bytes(unfinished.read_bytes()[:-500])
    with pytest.raises(InputError, match="cut off"):
        resume(unfinished)


def test_a_flipped_byte_is_noticed_or_harmless(unfinished, tmp_path):
    data, unbroken, noticed = unfinished.read_bytes(), generate(Disk(), 0.04), 0
    for at in np.random.default_rng(0).integers(8, len(data), 40):
        unfinished.write_bytes(data[:at] + bytes([data[at] ^ 0x10]) + data[at + 1 :])
        try:
            assert_same(resume(unfinished), unbroken)
        except InputError as error:
            assert "corrupt" in str(error)
            noticed += 1
    assert noticed > 20


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("bubbles/home", 10**6),
        ("best/track", 99),
        ("bubbles/size", 0),
        ("sleepers/maps", np.nan),
        ("sleepers/maps", 1e30),
        ("sleepers/run_keys", 2**60),
        ("sleepers/run_homes", 10**6),
        ("sleepers/run_ends", 10**6),
        ("bubbles/along", -1),
        ("field/cells", -1),
        ("packed/start", 7),
        ("bubbles/along", 1e9),
    ],
)
def test_wrong_indices_and_sizes_never_reach_a_kernel(name, value, unfinished):
    with h5py.File(unfinished, "r+") as file:
        file[name][0] = value
    with pytest.raises(InputError, match=f"corrupt: {name.split('/')[0]}"):
        resume(unfinished)


def test_a_newer_file(unfinished):
    with h5py.File(unfinished, "r+") as file:
        file.attrs["format_version"] = 4
    with pytest.raises(InputError, match="newer"):
        resume(unfinished)


@pytest.mark.parametrize("kind", ["link", "storage"])
def test_links_to_other_files_are_not_followed(kind, unfinished, tmp_path):
    other = shutil.copy(unfinished, tmp_path / "other.h5")
    with h5py.File(unfinished, "r+") as file:
        del file["field/xy"]
        if kind == "link":
            file["field/xy"] = h5py.ExternalLink(other, "field/xy")
        else:
            file.create_dataset("field/xy", (5, 2), float, external=[(other, 0, 80)])
    with pytest.raises(InputError, match="links are not followed"):
        resume(unfinished)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_files_of_each_version_open(version, tmp_path):
    finished = gpubpm.read_mesh(DATA / f"{version}-finished.h5")
    resumed = resume(shutil.copy(DATA / f"{version}-packing.h5", tmp_path))
    for mesh in (finished, resumed):
        assert assert_valid(mesh)["q_mean"] > 0.95
        assert set(mesh.regions) == {"domain", "core"}
        assert len(mesh.periodic["left", "right"]) == len(mesh.tags["left"]) + 1
    assert resume(shutil.copy(DATA / f"{version}-metric.h5", tmp_path)).quality().in_metric


@pytest.mark.parametrize(("version", "group"), [("v1", "deep/xy"), ("v2", "sleepers/run_keys")])
def test_stored_sleepers_wake_and_the_run_can_stop_again(version, group, tmp_path):
    def stop(stage):
        if stage == "triangulating":
            raise KeyboardInterrupt

    first, second = (shutil.copy(DATA / f"{version}-sleepers.h5", tmp_path / name) for name in ("a.h5", "b.h5"))
    with h5py.File(first) as file:
        assert len(file[group]) > 10
        count = json.loads(file["report"][0])["history"][-1]["bubbles"]
    with pytest.raises(KeyboardInterrupt):
        resume(second, progress=stop)
    mesh = resume(first)
    assert_same(mesh, resume(second))
    assert assert_valid(mesh)["q_min"] > 0.9
    assert len(mesh.points) == pytest.approx(count, rel=0.01)


def test_sleepers_cost_a_checkpoint_next_to_nothing(tmp_path):
    sizes = [interrupt(tmp_path / f"{h}.h5", size=f"{h} * (1 + x / 4)").stat().st_size for h in (0.008, 0.002)]
    assert sizes[1] < 5 * sizes[0]  # for 16 times the bubbles


@pytest.mark.slow
def test_a_checkpoint_holds_the_quality_of_its_mesh(backend, tmp_path):
    shape = gpubpm.Polygon([(0, 0), (1, 0), (3, 0.5), (1, 1), (0, 1)])
    mesh = generate(shape, "0.12 + 0.02 * x", backend=backend, checkpoint=tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5") as file:
        stored, q = json.loads(file["mesh/quality"][0]), file["VTKHDF/CellData/q"][: len(mesh.cells)]
    assert stored == pytest.approx({name: mesh.quality()[name] for name in stored})
    assert q == pytest.approx(8 * np.sin(np.radians(angles(mesh.points, mesh.cells)) / 2).prod(axis=1))


def test_every_dataset_is_documented():
    page, names = (ROOT / "docs" / "hdf5.md").read_text(), set()
    for path in DATA.glob("v*.h5"):
        with h5py.File(path) as file:
            file.visit(lambda name: names.update(part for part in name.split("/") if not part.isdigit()))
    assert [
        name
        for name in names - {"u", "tag:left"}
        if f"{name}`" not in page and f"{name}/" not in page and ":" not in name
    ] == []


def test_vtk_reads_kept_iterations_as_time_steps_with_a_solution(tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    mesh = generate(unit_square(), 0.1, start="random", checkpoint=tmp_path / "run.vtkhdf", keep_iterations=True)
    solution = gpubpm.fem.solve_poisson(mesh, 1)
    solution.write(tmp_path / "run.vtkhdf", "heat")
    reader.SetFileName(str(tmp_path / "run.vtkhdf"))
    reader.UpdateInformation()
    counts = []
    for step in range(reader.GetNumberOfSteps()):
        reader.SetStep(step)
        reader.Update()
        counts.append(reader.GetOutput().GetNumberOfPoints())
    assert counts[-1] == len(mesh.points)
    assert counts[:-1] == pytest.approx([row["bubbles"] for row in mesh.report["history"]], abs=3)
    assert np.array_equal(memoryview(reader.GetOutput().GetPointData().GetArray("heat")), solution.values)


def test_inspect(unfinished, cli):
    found = json.loads(cli("inspect", unfinished, "--json", "--plot", "early.png")[1])
    assert (found["state"], len(found["history"]), found["options"]["seed"]) == ("packing", 1, 0)
    assert cli("resume", unfinished, "-o", "a.msh")[0] == 0
    assert f"mean {gpubpm.read_mesh('a.msh').quality().q_mean:.4f}" in cli("inspect", unfinished, "--plot")[1]
    assert Path("early.png").stat().st_size > 50_000 < Path("run.png").stat().st_size


def test_stored_layers_cracks_and_numbers_open(tmp_path):
    mesh = resume(shutil.copy(DATA / "v2-layers.h5", tmp_path))
    for found in (mesh, gpubpm.read_mesh(DATA / "v2-named.h5")):
        assert_valid(found)
        assert found.points[found.point_tags["probe"]].tolist() == [[0.5, 0.9]]
        assert not np.array_equal(np.unique(found.tags["crack-left"]), np.unique(found.tags["crack-right"]))
        assert np.unique(found.points[:, 1])[1] == pytest.approx(0.01)
        assert found.to_meshio().cell_data["tag"][1].max() == 70
