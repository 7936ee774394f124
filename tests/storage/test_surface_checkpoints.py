"""Checkpoints of runs on surfaces."""

import shutil

import h5py
import numpy as np
import pytest
from checks import (
    DATA,
    assert_resumes_in_space,
    assert_same,
    assert_valid_surface,
    interrupted_in_space,
    tag_area,
)
from solids import torus, wedge

from gpubpm import Ball, Box, InputError, Solid, generate, read_mesh, resume


@pytest.mark.slow
def test_resuming_gives_the_unbroken_bytes_on_each_backend(backend, tmp_path):
    surface, options = Solid(*wedge()).surface(), {"size": lambda x, y, z: 0.25 + 0.05 * z, "backend": backend}
    assert_same(resume(interrupted_in_space(tmp_path / "run.h5", surface, 1, **options)), generate(surface, **options))


@pytest.mark.parametrize("after", [0, 3, 7, 99])
@pytest.mark.parametrize(
    "options", [{"size": 0.04, "keep_iterations": True}, {"nodes": 900, "checkpoint_every": 9}], ids=str
)
def test_resuming_at_each_level(options, after, tmp_path):
    assert_resumes_in_space(tmp_path / "run.h5", Solid(*torus(), tag="ring").surface(), after, **options)


@pytest.mark.slow
def test_true_faces_are_stored(occ, tmp_path, cli):
    surface = (Box((0, 0, 0), (1, 1, 1)) & Ball(tag="dome")).surface()
    path, unbroken = interrupted_in_space(tmp_path / "run.h5", surface, 1, size=0.1), generate(surface, 0.1)
    assert "dome" in cli("inspect", path, "--plot")[1]
    assert_same(resume(path), unbroken)
    assert np.array_equal(read_mesh(path).midnodes, unbroken.midnodes)


@pytest.mark.parametrize(
    ("key", "row", "value"),
    [
        ("skin/cells", 5, [0, 1, 2]),
        ("skin/cells", 5, 10**6),
        ("skin/walls", ..., -1),
        ("skin/track", ..., -1),
        ("skin/home", ..., 10**6),
        ("skin/patch", 0, 99),
        ("skin/size", 0, 0),
        ("skin/levels", 1, 50),
        ("guide/items", 0, -1),
        ("guide/parent", 0, 10**6),
        ("guide/sizes", 0, 0),
        ("body/creases", 0, [0, 0]),
        ("body/corners", 0, 99),
    ],
)
def test_a_damaged_file_never_reaches_a_kernel(key, row, value, tmp_path):
    path = interrupted_in_space(tmp_path / "run.h5", Solid(*wedge()).surface(), 1, size=0.3)
    with h5py.File(path, "r+") as file:
        file[key][row] = value
    with pytest.raises(InputError, match="corrupt"):
        resume(path)


def test_stored_surfaces_open(occ, tmp_path):
    for mesh in (resume(shutil.copy(DATA / "v2-covering.h5", tmp_path)), read_mesh(DATA / "v2-surface.h5")):
        assert assert_valid_surface(mesh)["angle_min"] > 30 and tag_area(mesh, "top") == pytest.approx(0.5)
        assert np.abs(mesh.midnodes - (0.5, 0.25, 0.5)).max(axis=0) == pytest.approx([0.5, 0.25, 0.5])
