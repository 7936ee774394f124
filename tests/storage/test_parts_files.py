"""The files of a mesh in parts: reading them, resuming from them, and what a failed run leaves."""

import json
import shutil
import time

import h5py
import numpy as np
import pytest
from checks import DATA, assert_same, assert_valid, assert_valid_solid, edge_sets, files_in, region_areas
from solids import box

import gpubpm
from gpubpm import Disk, InputError, Rectangle, Solid, generate_parts, read_mesh, resume_parts

PLATE = Rectangle((0, 0), (2, 1)).named("plate") | Disk((0.7, 0.5), 0.25).named("pin")
JOBS = {"plane": (PLATE, "0.03 + 0.01 * x"), "solid": (Solid(*box(2, 1, 1)), 0.16)}
PARTS = 3


@pytest.fixture(scope="module", params=JOBS)
def made(request, tmp_path_factory):
    """The joining file, and the job. HDF5 gives a % in a virtual dataset's source a meaning."""
    path = tmp_path_factory.mktemp("parts") / "100%b é.vtkhdf"
    generate_parts(*JOBS[request.param], path, parts=PARTS)
    return path, JOBS[request.param]


def stop_at(news, job, path, **options):
    def watch(stage):
        if stage == news:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as stop:
        generate_parts(*job, path, parts=PARTS, progress=watch, **options)
    return stop.value


def test_a_part_that_cannot_be_opened_does_not_read_as_zeros(made, tmp_path):
    shutil.copy(made[0], tmp_path)
    with h5py.File(tmp_path / made[0].name) as file:
        assert np.isnan(file["VTKHDF/Points"][:]).all()


def test_tasks_of_srun_with_no_mpi_between_them_are_told(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "4")
    with pytest.warns(gpubpm.MeshWarning, match="--mpi=pmi2"):
        generate_parts(*JOBS["plane"], tmp_path / "a.vtkhdf", parts=2)


def test_parts_have_the_numbers_of_the_whole(made):
    whole, parts = read_mesh(made[0]), [read_mesh(made[0], part=k) for k in range(PARTS)]
    assert whole.global_nodes is None
    assert np.array_equal(np.concatenate([part.global_cells for part in parts]), np.arange(len(whole.cells)))
    for part in parts:
        assert part.global_nodes.dtype == part.global_cells.dtype == np.int64
        assert np.array_equal(whole.points[part.global_nodes], part.points)
        assert np.array_equal(whole.cells[part.global_cells], part.global_nodes[part.cells])
        assert len(part.cells) == pytest.approx(len(whole.cells) / PARTS, rel=0.25)
    with pytest.raises(InputError, match="part of"):
        read_mesh(made[0], part=PARTS)


def test_vtk_reads_the_joining_file_from_another_folder(made, tmp_path):
    reader = pytest.importorskip("vtkmodules.vtkIOHDF").vtkHDFReader()
    from vtkmodules.util.numpy_support import vtk_to_numpy

    moved, whole = shutil.copytree(made[0].parent, tmp_path / "moved") / made[0].name, read_mesh(made[0])
    reader.SetFileName(str(moved))
    reader.Update()
    output, corners, q = reader.GetOutputDataObject(0), [], []
    for grid in [output.GetPartition(k) for k in range(PARTS)] if output.IsA("vtkPartitionedDataSet") else [output]:
        offsets, nodes = (
            vtk_to_numpy(a) for a in (grid.GetCells().GetOffsetsArray(), grid.GetCells().GetConnectivityArray())
        )
        is_cell = np.diff(offsets) == whole.cells.shape[1]
        cells = nodes[offsets[:-1][is_cell, None] + np.arange(whole.cells.shape[1])]
        corners.append(vtk_to_numpy(grid.GetPoints().GetData())[cells, : whole.dimension])
        q.append(vtk_to_numpy(grid.GetCellData().GetArray("q"))[is_cell])
    assert np.array_equal(np.concatenate(corners), whole.points[whole.cells])
    assert np.concatenate(q).mean() == pytest.approx(whole.quality().q_mean, abs=1e-5)


@pytest.mark.parametrize("news", ["finishing 1/3", "joining 1/2", "writing 2/3"])
def test_a_stopped_run_resumes_to_the_same_bytes(news, made, tmp_path, cli):
    path = tmp_path / made[0].name
    assert "gpubpm resume" in stop_at(news, made[1], path).__notes__[0]
    assert not path.exists()
    with pytest.raises(InputError, match="resume"):
        read_mesh(path)
    assert json.loads(cli("inspect", path, "--json")[1])["finished_parts"] == 2 * news.startswith("writing")
    assert resume_parts(path) == resume_parts(path) == resume_parts(made[0])
    assert files_in(tmp_path) == files_in(made[0].parent)


@pytest.mark.slow
def test_the_bytes_do_not_depend_on_the_time(made, tmp_path):
    time.sleep(1)  # HDF5's stamps count seconds
    generate_parts(*made[1], tmp_path / made[0].name, parts=PARTS)
    assert files_in(tmp_path) == files_in(made[0].parent)


def test_resuming_does_not_make_a_finished_part_again(tmp_path):
    stop_at("writing 2/3", JOBS["plane"], tmp_path / "a.h5")
    written = {path: path.stat().st_ino for path in tmp_path.glob("a.h5.parts/*.vtkhdf")}
    assert_valid(gpubpm.resume(tmp_path / "a.h5"))
    assert len(written) == 2 and written == {path: path.stat().st_ino for path in written}


def test_an_earlier_mesh_stays_whole_until_the_next_replaces_it(tmp_path):
    path = tmp_path / "a.vtkhdf"
    generate_parts(Disk(), 0.1, path, parts=2)
    earlier = read_mesh(path)
    stop_at("writing 2/3", JOBS["plane"], path)
    assert_same(read_mesh(path), earlier)
    generate_parts(Disk(), 0.07, path, parts=4)
    assert len(files_in(tmp_path)) == 1 + 4 and len(read_mesh(path).points) > len(earlier.points)


def test_a_file_that_is_not_ours_is_kept(tmp_path):
    (tmp_path / "a.h5").write_text("results")
    with pytest.raises(InputError, match=r"a\.h5"):
        generate_parts(Disk(), 0.1, tmp_path / "a.h5", parts=2)
    assert list(tmp_path.iterdir()) == [tmp_path / "a.h5"] and (tmp_path / "a.h5").read_text() == "results"


@pytest.mark.parametrize("fault", ["missing", "cut short", "swapped"])
def test_a_faulty_part_is_named(fault, made, tmp_path):
    path = shutil.copytree(made[0].parent, tmp_path / "copy") / made[0].name
    first, second, _ = sorted(path.parent.glob("*.parts/*"))
    content = {"cut short": second.read_bytes()[:5000], "swapped": first.read_bytes()}.get(fault)
    second.write_bytes(content) if content else second.unlink()
    with pytest.raises(InputError, match=second.name):
        read_mesh(path)
    assert_same(read_mesh(path, part=0), read_mesh(made[0], part=0))


def test_a_joining_file_cannot_name_another_place(made, tmp_path):
    path = shutil.copy(made[0], tmp_path / "a.vtkhdf")
    with h5py.File(path, "r+") as file:
        names = json.loads(file["parts/names"][0]) | {"folder": f"{made[0]}.parts"}
        del file["parts/names"]
        file["parts/names"] = np.array([json.dumps(names).encode()])
    with pytest.raises(InputError, match="does not name a folder of parts"):
        read_mesh(path)


def test_xdmf_is_written_part_by_part_as_from_the_whole(tmp_path):
    generate_parts(*JOBS["plane"], tmp_path / "a.xdmf", parts=PARTS)
    found, whole = read_mesh(tmp_path / "a.xdmf"), read_mesh(tmp_path / "a.xdmf.vtkhdf")
    assert_same(found, whole)
    assert edge_sets(found) == edge_sets(whole) and region_areas(found) == region_areas(whole)


@pytest.mark.parametrize("name", JOBS)
def test_stored_parts_open_and_stored_steps_resume(name, tmp_path):
    shutil.unpack_archive(DATA / "v2-parts.zip", tmp_path)
    for mesh in (read_mesh(tmp_path / f"{name}-finished.h5"), gpubpm.resume(tmp_path / f"{name}-stopped.h5")):
        if name == "solid":
            assert assert_valid_solid(mesh, 2)["q_mean"] > 0.85
        else:
            assert assert_valid(mesh)["q_mean"] > 0.97 and sum(region_areas(mesh).values()) == pytest.approx(2)
