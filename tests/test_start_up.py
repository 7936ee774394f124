"""What a first run loads, and how much memory it takes itself to have."""

import subprocess
import sys
import threading
from pathlib import Path

import faults
import numpy as np
import pytest
from checks import EXAMPLES
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from gpubpm import limits
from gpubpm.arrays import components
from gpubpm.formats.solids import apart
from gpubpm.nearest import NearestPoints


def loaded_by(code, folder):
    script = f"import sys, gpubpm, gpubpm.cli\n{code}\nprint(*{{name.partition('.')[0] for name in sys.modules}})"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, cwd=folder)
    return set(done.stdout.splitlines()[-1].split())


def test_a_small_mesh_in_the_plane_loads_nothing_heavy(tmp_path):
    code = "gpubpm.generate(gpubpm.Disk(), 0.1).quality()\n"
    code += f"assert not gpubpm.cli.main(['mesh', {str(EXAMPLES / 'bracket.svg')!r}, '-o', 'a.msh'])"
    assert not loaded_by(code, tmp_path) & {"scipy", "OCP", "rich", "h5py", "matplotlib", "meshio", "trimesh"}


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere a new process reads")
def test_the_command_reads_cad_without_starting_python_again(occ, tmp_path):
    code = "import subprocess\nsubprocess.run = None\n"
    code += f"assert not gpubpm.cli.main(['mesh', {str(EXAMPLES / 'flange.step')!r}, '--size', '12', '-o', 'a.msh'])"
    assert "OCP" in loaded_by(code, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("forks", [True, False])
def test_a_crash_or_a_hang_in_another_process_spares_the_caller(forks, monkeypatch):
    monkeypatch.setattr(apart, "can_fork", lambda: forks)
    monkeypatch.setenv("PYTHONPATH", str(Path(faults.__file__).parent))
    assert apart.called_apart(Path.is_dir, 5) is True
    with pytest.raises(apart.CrashError, match="IsADirectoryError"):
        apart.called_apart(Path.read_text, 5)
    with pytest.raises(apart.CrashError, match="status -11"):
        apart.called_apart(faults.crash, 5)
    with pytest.raises(TimeoutError):
        apart.called_apart(faults.hang, 1)


def test_a_process_with_threads_does_not_fork():
    stop = threading.Event()
    thread = threading.Thread(target=stop.wait)
    thread.start()
    try:
        assert not apart.can_fork()
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("groups", "files", "variables", "megabytes"),
    [
        (
            "0::/slurm/job_7/step_0",
            {"slurm/job_7/memory.max": 90 << 20, "slurm/job_7/step_0/memory.max": "max"},
            {},
            90,
        ),
        ("4:memory:/slurm/job_7\n3:cpu:/", {"memory/slurm/job_7/memory.limit_in_bytes": 80 << 20}, {}, 80),
        ("0::/elsewhere", {"memory.max": 70 << 20}, {"SLURM_MEM_PER_NODE": "0"}, 70),
        ("", {}, {"SLURM_MEM_PER_NODE": "60"}, 60),
        ("", {}, {"SLURM_MEM_PER_CPU": "10", "SLURM_CPUS_ON_NODE": "5"}, 50),
    ],
)
def test_a_jobs_memory_limit_is_heeded(groups, files, variables, megabytes, tmp_path, monkeypatch):
    for name, value in {**files, "own": groups}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    monkeypatch.setattr(limits, "CGROUPS", tmp_path)
    monkeypatch.setattr(limits, "OWN_CGROUPS", tmp_path / "own")
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert limits.host_memory.__wrapped__() == megabytes << 20


@given(st.lists(st.tuples(st.integers(0, 39), st.integers(0, 39)), max_size=60))
def test_small_graphs_get_scipys_labels(edges):
    first, second = np.array(edges, int).reshape(-1, 2).T
    graph = coo_array((np.ones(len(first)), (first, second)), (40, 40))
    assert np.array_equal(components(40, first, second), connected_components(graph, directed=False)[1])


@pytest.mark.parametrize("count", [1, 50, 3000])
def test_nearest_points_are_scipys(count):
    points, places = np.random.default_rng(count).random((2, count, 2))
    search, tree = NearestPoints(points), cKDTree(points)
    assert np.allclose(search.to(places), tree.query(places))
    assert set(map(tuple, search.pairs_within(0.05).tolist())) == tree.query_pairs(0.05)
