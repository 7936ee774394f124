"""Meshes in parts, under a real mpiexec."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from checks import EXAMPLES, ROOT, assert_same, files_in
from solids import wedge

import gpubpm
from gpubpm.parallel import launcher

PRELUDE = """
import json, os, signal, sys
from pathlib import Path
import gpubpm, solids
from mpi4py import MPI

world = MPI.COMM_WORLD
JOBS = {"plane": (gpubpm.Disk(), "0.02 + 0.005 * x"), "solid": (gpubpm.Solid(*solids.wedge()), 0.11)}

def tell(found):
    found = world.gather(found)
    if world.rank == 0:
        print(json.dumps(found))
"""
JOBS = {"plane": (gpubpm.Disk(), "0.02 + 0.005 * x"), "solid": (gpubpm.Solid(*wedge()), 0.11)}


@pytest.fixture
def mpiexec(tmp_path):
    """Runs Python with these arguments, on so many ranks."""
    pytest.importorskip("mpi4py")
    program = shutil.which("mpiexec", path=Path(sys.executable).parent) or pytest.skip("mpiexec is not installed")
    environment = os.environ | {"PYTHONPATH": f"{ROOT / 'scripts'}:{ROOT / 'tests'}", "MPIEXEC_TIMEOUT": "300"}

    def run(ranks, *arguments):
        command = [program, "-n", str(ranks), sys.executable, *map(str, arguments)]
        return subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=320)

    return run


def told(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.fixture(scope="module")
def alone(tmp_path_factory):
    """For each job, the files that one process writes."""
    folders = {name: tmp_path_factory.mktemp(name) for name in JOBS}
    for name, folder in folders.items():
        gpubpm.generate_parts(*JOBS[name], folder / "a.vtkhdf", parts=5)
    return {name: files_in(folder) for name, folder in folders.items()}


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [2, 3])
def test_the_bytes_do_not_depend_on_the_ranks(ranks, mpiexec, alone, tmp_path):
    script = """
stages = []
for name, job in JOBS.items():
    os.makedirs(name, exist_ok=True)
    quality = gpubpm.generate_parts(*job, f"{name}/a.vtkhdf", parts=5, progress=stages.append)
tell([quality.nodes, stages])
"""
    (nodes, stages), *others = told(mpiexec(ranks, "-c", PRELUDE + script))
    assert {name: files_in(tmp_path / name) for name in JOBS} == alone
    assert "finishing 5/5" in stages and others == [[nodes, []]] * (ranks - 1)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "victim", "step"), [("plane", 1, "assemble_part"), ("solid", 0, "finish_cut")])
def test_other_ranks_resume_after_one_is_killed(name, victim, step, mpiexec, alone, tmp_path):
    script = f"""
from gpubpm.packing.parts import method
if world.rank == {victim}:
    method.{step} = lambda *_: os.kill(os.getpid(), signal.SIGKILL)
gpubpm.generate_parts(*JOBS["{name}"], "a.vtkhdf", parts=5)
"""
    assert mpiexec(3, "-c", PRELUDE + script).returncode != 0
    assert not (tmp_path / "a.vtkhdf").exists()
    assert told(mpiexec(2, "-m", "gpubpm", "resume", "a.vtkhdf", "--json"))["ranks"] == 2
    assert files_in(tmp_path) == alone[name]


@pytest.mark.slow
def test_an_error_on_one_rank_reaches_all_and_they_can_go_on(mpiexec):
    script = """
from unittest import mock
from gpubpm.parallel import steps

def outcome(work):
    try:
        return work().nodes
    except BaseException as error:
        return f"{type(error).__name__}: {error}"

def failing(step, error, rank):
    with mock.patch.object(steps, step, side_effect=error if world.rank == rank else getattr(steps, step)):
        return gpubpm.generate_parts(*JOBS["plane"], "a.h5", parts=6)

tell([
    outcome(lambda: gpubpm.generate_parts(gpubpm.Disk(), -1 if world.rank == 2 else 0.1, "a.h5")),
    outcome(lambda: gpubpm.generate_parts(gpubpm.Disk(), 0.1 + 0.001 * world.rank, "a.h5")),
    outcome(lambda: failing("finish_part", gpubpm.InputError("no room"), 1)),
    outcome(lambda: failing("finish_cut", KeyboardInterrupt(), 0)),
    outcome(lambda: failing("assemble_part", ZeroDivisionError("oops"), 2)),
    outcome(lambda: gpubpm.resume_parts("a.h5")),
])
"""
    outcomes = told(mpiexec(3, "-c", PRELUDE + script))
    for bad_size, differing, full, interrupted, crashed, nodes in outcomes:
        assert bad_size.startswith("InputError") and "size" in bad_size and "differ in their plans" in differing
        assert full.startswith("InputError: no room") and interrupted.startswith("KeyboardInterrupt")
        assert "ZeroDivisionError: oops" in crashed and nodes == outcomes[0][-1] > 9000
    assert outcomes[0][2].endswith("(on rank 1)")


def test_an_idle_rank_takes_over_the_tasks_of_one_that_is_held_up(mpiexec):
    script = """
import time
from gpubpm.parallel.communicator import MpiCommunicator
from gpubpm.storage.parts.folder import Folder

def task(k):
    Path(f"done-{k}").touch(exist_ok=False)
    while world.rank == 1 and len(list(Path().glob("done-*"))) < 8:
        time.sleep(0.01)
    return world.rank

tasks = [lambda k=k: task(k) for k in range(8)]
tell(MpiCommunicator(world).each(tasks, claim=lambda k: Folder(Path("a.h5")).claim(str(k))))
"""
    assert told(mpiexec(2, "-c", PRELUDE + script)) == [[0, 1, 0, 0, 0, 0, 0, 0]] * 2


@pytest.mark.slow
def test_rank_0_alone_prints(mpiexec, tmp_path):
    command = ["-m", "gpubpm", "mesh", EXAMPLES / "bracket.svg", "-o", "a.vtkhdf"]
    assert told(mpiexec(3, *command, "--nodes", 5000, "--json"))["parts"] == 3
    failed = mpiexec(3, *command, "--size", "1 - x")
    assert failed.returncode == 2 and failed.stdout == "" and failed.stderr.count("error:") == 1
    assert len(gpubpm.read_mesh(tmp_path / "a.vtkhdf").points) == pytest.approx(5000, rel=0.1)


def test_ranks_share_out_cards_and_cores_or_work_apart(mpiexec, tmp_path):
    script = """
from stand_in import StandIn
from gpubpm.parallel.hosts import Hosts
from gpubpm.parallel.communicator import MpiCommunicator

os.environ["CUPY_CACHE_DIR"] = "cache"
sys.modules["cupy"] = device = StandIn(cards=2)
gpubpm.generate_parts(gpubpm.Disk(), 0.1, "cuda.h5", backend="cuda")
device.close()
del sys.modules["cupy"]
gpubpm.generate_parts(gpubpm.Disk(), 0.1, f"own-{world.rank}.h5", parts=2, comm=MPI.COMM_SELF, backend="cpu")
os.sched_getaffinity = lambda _: set(range(8))
tell([sorted(device.used_cards), Hosts(MpiCommunicator(world), 4).threads])
"""
    assert told(mpiexec(2, "-c", PRELUDE + script)) == [[[0], 4], [[1], 4]]
    for rank in range(2):
        assert_same(gpubpm.read_mesh(tmp_path / "cuda.h5"), gpubpm.read_mesh(tmp_path / f"own-{rank}.h5"))


def test_generate_never_starts_mpi(mpiexec):
    script = """
import os, sys, gpubpm
if os.environ["PMI_RANK"] == "1":
    print(len(gpubpm.generate(gpubpm.Disk(), 0.2).points) > 50 and "mpi4py" not in sys.modules)
"""
    assert mpiexec(2, "-c", script).stdout.split() == ["True"]


def test_ranks_without_mpi4py_are_refused_rather_than_all_writing_one_file(tmp_path, monkeypatch):
    monkeypatch.setattr(launcher, "_descends_from_rank", lambda _: False)
    for name, value in {"PMI_RANK": "0", "PMI_SIZE": "2"}.items():
        monkeypatch.setenv(name, value)
    for module in ("mpi4py", "mpi4py.MPI"):
        monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(gpubpm.InputError, match="the 'mpi' extra"):
        gpubpm.generate_parts(gpubpm.Disk(), 0.1, tmp_path / "a.h5")
