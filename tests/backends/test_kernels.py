"""Each backend's kernels against the numpy reference, and against brute force."""

import dataclasses
import json
import os
import signal
import threading
from unittest import mock

import numpy as np
import pytest
import stubs
from checks import assert_same, assert_valid, unit_square
from scipy.spatial import Delaunay
from solids import wedge

import gpubpm
from gpubpm.backends import bundles, choose_backend, crosscheck, reference
from gpubpm.backends.bundles import Bubbles, Lists, Speeds
from gpubpm.backends.constants import KICK
from gpubpm.backends.cpu import CpuBackend
from gpubpm.backends.crosscheck import FIRST_CHECKS, CrossCheck
from gpubpm.backends.source import signatures
from gpubpm.cli.doctor import exercise
from gpubpm.packing.method import pack
from gpubpm.packing.options import Iteration, Options
from gpubpm.packing.plane import method, planning
from gpubpm.packing.plane.circles.dynamics import Swarm
from gpubpm.packing.timing import Clock


@pytest.mark.slow
@pytest.mark.parametrize("backend", ["cpu", "stand-in", "cuda"], indirect=True)
def test_every_kernel_agrees_with_its_twin(backend):
    checked = CrossCheck(choose_backend(backend))
    with checked.active():
        exercise(checked)
    assert set(checked.rows) == set(signatures())
    assert checked.mismatches() == []


@pytest.mark.slow
def test_doctor_reports_and_fails_on_a_mismatch(cli, monkeypatch):
    monkeypatch.setattr(reference.dynamics, "KICK", 0.5)
    status, out, _ = cli("doctor", "--json")
    report = json.loads(out)["backends"]
    assert status == 1
    assert report["cpu"]["mismatches"] == ["force_and_step", "push_balls"]  # they share the twin
    assert report["numpy"]["bubble_steps_per_second"] > 0  # a speed belongs in a benchmark


def test_neighbour_lists_match_brute_force_over_very_unequal_sizes(backend):
    field = planning.field_for_size(unit_square(), gpubpm.sizing.Distance((0.4, 0.5), 1e-5, growth=0.25), 0.25)
    state = method.seed(choose_backend(backend), method.PlanePlan(field), Options(start="random"), Clock())
    work = state.work
    swarm = Swarm(work, state.bubbles, 12)
    swarm.list_neighbours()
    found, lists = work.download(swarm.bubbles), work.backend.download(swarm.lists.neighbours)
    xy, size = found["xy"], found["size"]
    assert size.max() > 5000 * size.min()
    w = 2 * np.linalg.norm(xy[:, None] - xy, axis=2) / (size[:, None] + size)
    for i, row in enumerate(w):
        assert set(lists[:, i]) - {i} == {j for j in np.argsort(row)[1:13] if row[j] < 1.7}


@pytest.mark.parametrize("size", [0.01, 1e-9])
@pytest.mark.parametrize("ratio", [1, 3.5])
def test_the_force_is_the_papers_at_any_place_and_size(size, ratio, backend):
    chosen, w = choose_backend(backend), np.linspace(0.85, 1.7, 180)
    left = np.random.default_rng(0).uniform(-1, 1, (len(w), 2))
    right = left + np.outer(w * size * (1 + ratio) / 2, (0.6, 0.8))
    number = np.arange(2 * len(w))
    count, upload, labels = len(number), chosen.upload, chosen.upload(number, "i4")
    xy, sizes = np.stack([left, right], axis=1).reshape(-1, 2), np.where(number % 2, ratio * size, size)
    bubbles = Bubbles(upload(xy, "f8"), upload(sizes, "f4"), labels, labels, upload(0 * number, "f8"))
    lists = Lists(upload([number ^ 1, number, number, number], "i4"), 0, count, 4)
    speeds, spots = Speeds(chosen.full((2, count), 0, "f4"), count), chosen.full((count, 4), 0, "f4")
    chosen.kernels.to_spots(count, bubbles, spread=ratio, spots=spots)
    chosen.kernels.force_and_step(count, lists, speeds, spots=spots, moved=spots.copy())
    force = np.where(w < 1.5, 1.25 * w**3 - 2.375 * w**2 + 1.125, 0)
    assert chosen.download(speeds.velocity)[:, 1::2] == pytest.approx(KICK * np.outer((0.6, 0.8), force), abs=1e-6)


def test_stars_and_the_host_together_give_the_delaunay_triangulation(backend):
    mesh = gpubpm.generate(gpubpm.Disk(), 0.1, start="random", finish=False, backend=backend)
    assert set(map(frozenset, mesh.cells.tolist())) == set(map(frozenset, Delaunay(mesh.points).simplices.tolist()))


def test_every_instruction_set_gives_the_same_bytes():
    import _gpubpm_cpu

    field = planning.field_for_size(gpubpm.Disk(), "0.03 + 0.02 * x", 0.25)
    backends = [CpuBackend(threads, name) for threads, name in enumerate(_gpubpm_cpu.instruction_sets(), 1)]
    meshes = [
        pack(method, method.seed(each, method.PlanePlan(field), Options(), Clock()), Clock()) for each in backends
    ]
    for mesh in meshes:
        assert_same(mesh, meshes[0])


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["solid", "surface"])
def test_every_instruction_set_gives_the_same_bytes_in_space(kind, monkeypatch):
    import _gpubpm_cpu

    solid, meshes = gpubpm.Solid(*wedge()), []
    for threads, name in enumerate(_gpubpm_cpu.instruction_sets(), 1):
        monkeypatch.setattr(_gpubpm_cpu, "instruction_sets", lambda name=name: [name])
        size = "0.06 + 0.02 * sin(x) + 0.01 * exp(z)"
        meshes.append(gpubpm.generate(solid if kind == "solid" else solid.surface(), size, threads=threads))
    for mesh in meshes:
        assert_same(mesh, meshes[0])


@pytest.mark.parametrize(
    ("kernel", "output"), [("move_balls", "moved"), ("step_on_surface_mesh", "moved"), ("polish", "moved")]
)
def test_the_cross_check_finds_one_wrong_row(kernel, output, monkeypatch):
    monkeypatch.setattr(crosscheck, "THEN_EVERY", 1)

    class Faulty(CpuBackend):
        def launch(self, name, begin, end, arguments):
            super().launch(name, begin, end, arguments)
            if name == kernel and end - begin > 50 and not faults:
                faults.append(end - begin)
                arguments[[each.name for each in signatures()[name].parameters].index(output)][begin] += 1e-3

    faults, solid = [], gpubpm.Solid(*wedge())
    checked = CrossCheck(Faulty())
    for name in set(signatures()) - {kernel}:
        checked.launches[name] = FIRST_CHECKS + 0.5  # never a whole turn, so these go unchecked and the test is quick
    shape = {"move_balls": solid, "step_on_surface_mesh": solid.surface(), "polish": gpubpm.Disk()}[kernel]
    with mock.patch("gpubpm.run.choose_backend", lambda *_, **__: checked):
        gpubpm.generate(shape, 0.2)
    assert checked.mismatches() == [kernel] and checked.differing[kernel] == 1


def test_launches_are_checked_against_the_signature():
    cpu = CpuBackend()
    for out, length in [(np.zeros(4), 1), (np.zeros(8, np.int32)[::2], 1), (np.zeros(4, np.int32), 0.5)]:
        with pytest.raises(TypeError, match="last_of_parts"):
            cpu.run("last_of_parts", 4, values=np.zeros(4, np.int32), out=out, length=length)


def test_a_launch_releases_the_gil_and_stops_on_ctrl_c():
    """The signal is sent by a thread that can run only while the kernel does. Unbroken, the launch would take hours."""
    timer = threading.Timer(0.05, os.kill, (os.getpid(), signal.SIGUSR1))
    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    nothing = np.zeros(1, np.int32)
    try:
        with pytest.raises(KeyboardInterrupt):
            timer.start()
            CpuBackend().run("take_rows", 2**50, source=nothing, rows=nothing, words=0, out=nothing)
    finally:
        signal.signal(signal.SIGUSR1, previous)


def test_two_bubbles_on_one_spot_become_one_node():
    plan = method.PlanePlan(planning.field_for_size(gpubpm.Disk(), 0.1, 0.25))
    state = method.seed(CpuBackend(), plan, Options(finish=False, max_iterations=1), Clock())
    work = state.work
    count = state.population
    state.best = work.joined(state.bubbles, state.bubbles.part(state.bubbles.count - 3, state.bubbles.count))
    state.history = [Iteration(0, count, 0, 0, 0, 0, 0)]
    assert assert_valid(pack(method, state, Clock()))["nodes"] == count


def test_the_stubs_and_bundles_are_those_of_the_source():
    assert {name: (stubs.FOLDER / name).read_text() for name in stubs.stubs()} == stubs.stubs(), "run scripts/stubs.py"
    for signature in signatures().values():
        for k, macro in enumerate(signature.bundles):
            kind = getattr(bundles, stubs.BUNDLES[macro][1])
            taken = {each.field for each in signature.parameters if each.bundle == k}
            assert taken - {"tensor"} == {field.name for field in dataclasses.fields(kind)}
