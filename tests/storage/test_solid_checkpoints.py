"""Checkpoints of runs in solids."""

import json
import shutil

import h5py
import numpy as np
import pytest
from checks import (
    DATA,
    assert_resumes_in_space,
    assert_same,
    assert_valid_solid,
    interrupted_in_space,
    tag_area,
)
from solids import box

from gpubpm import Ball, Box, InputError, Solid, generate, read_mesh, resume


@pytest.mark.parametrize("after", [0, 1, 99])
@pytest.mark.parametrize(
    "options", [{"size": "0.06 + 0.03 * z"}, {"size": 0.075, "crystal": "z", "keep_iterations": True}], ids=str
)
def test_resuming_gives_the_unbroken_bytes(options, after, tmp_path):
    assert_resumes_in_space(tmp_path / "run.h5", Solid(*box(1, 1, 1)).tag("lid", "z == 1"), after, **options)


@pytest.mark.slow
def test_true_faces_and_regions_are_stored(occ, tmp_path, cli):
    solid = Box((0, 0, 0), (1, 1, 1)) | Ball(radius=0.6).named("dome")
    path, unbroken = interrupted_in_space(tmp_path / "run.h5", solid, 1, size=0.2), generate(solid, 0.2)
    assert "dome" in cli("inspect", path, "--plot")[1]
    assert_same(resume(path), unbroken)
    assert np.array_equal(read_mesh(path).midnodes, unbroken.midnodes)


@pytest.fixture(scope="module")
def unfinished(tmp_path_factory):
    return interrupted_in_space(tmp_path_factory.mktemp("run") / "run.h5", Solid(*box(1, 1, 1)), 1, size=0.09)


@pytest.mark.parametrize(
    ("key", "row", "value"),
    [
        ("bulk/cells", 5, 0),
        ("bulk/cells", 5, 10**6),
        ("bulk/walls", ..., -1),
        ("bulk/track", 0, -1),
        ("bulk/home", 0, 10**6),
        ("bulk/region", 0, 9),
        ("bulk/size", 0, 0),
        ("rails/items", 0, -1),
        ("shells/0/depths", ..., 4),
        ("shells/0/regions", ..., -1),
    ],
)
def test_a_damaged_file_never_reaches_a_kernel(key, row, value, unfinished, tmp_path):
    with h5py.File(path := shutil.copy(unfinished, tmp_path), "r+") as file:
        file[key][row] = value
    with pytest.raises(InputError, match="corrupt"):
        resume(path)


def test_stored_solids_open(tmp_path):
    for mesh in (resume(shutil.copy(DATA / "v2-filling.h5", tmp_path)), read_mesh(DATA / "v2-solid.h5")):
        assert assert_valid_solid(mesh, 1)["angle_min"] > 30 and tag_area(mesh, "lid") == pytest.approx(1)


def test_stored_bent_grains_resume(tmp_path):
    with h5py.File(DATA / "v3-filling.h5") as file:
        assert any(group["map"][1].any() for group in file["shells"].values())
    assert assert_valid_solid(resume(shutil.copy(DATA / "v3-filling.h5", tmp_path)), 1)["q_mean"] > 0.9


@pytest.mark.slow
def test_a_checkpoint_holds_the_quality_of_its_tetrahedra(backend, tmp_path):
    mesh = generate(Solid(*box(1, 1, 1)), "0.2 + 0.1 * x", backend=backend, finish=False, checkpoint=tmp_path / "a.h5")
    with h5py.File(tmp_path / "a.h5") as file:
        stored = json.loads(file["mesh/quality"][0])
    assert stored == pytest.approx(dict(mesh.quality()))
    independent = assert_valid_solid(mesh)
    assert all(stored[key] == pytest.approx(independent[key]) for key in ("q_mean", "under_30", "angle_min"))
