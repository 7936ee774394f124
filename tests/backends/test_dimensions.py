"""The kernels in common/ take the dimension as a parameter. Here they run in space, against brute force."""

import ctypes
import subprocess

import numpy as np
import pytest

from gpubpm.backends.constants import KICK, LIST_REACH
from gpubpm.backends.source import kernel_folder

SOURCE = """
#define GPUBPM_CPU
#include "common/dynamics.cuh"
#include "common/order.cuh"

extern "C" void step(double* xy, float* size, int* track, int* bucket, int* later, int* neighbours, float* spots,
                     float* moved, float* velocity, Key* keys, int count) {
    const Bubbles bubbles{xy, size, nullptr, track, nullptr};
    const Hash hash{bucket, later, 12, 0.1f, 2};
    const Lists lists{neighbours, 0, count, 24};
    for (int i = 0; i < count; ++i) {
        hash_bubble(hash, point_at<3>(xy, i), size[i], i);
        store(spots, i, spot_of(point_at<3>(xy, i), size[i], 2));
        keys[i] = curve_key(point_at<3>(xy, i));
    }
    for (int i = 0; i < count; ++i) list_neighbours_of<3>(hash, bubbles, lists, i);
    for (int i = 0; i < count; ++i) step_bubbles<float, 3>(spots, lists, i, {velocity, count}, moved);
}
"""


def test_hashing_ordering_and_motion_in_space(tmp_path):
    command = ["c++", "-std=c++17", "-O1", "-w", "-shared", "-fPIC", f"-I{kernel_folder()}", "-x", "c++", "-"]
    subprocess.run([*command, "-o", tmp_path / "space.so"], input=SOURCE.encode(), check=True)
    random, count = np.random.default_rng(0), 9**3
    xy = 0.22 * (np.argwhere(np.ones((9, 9, 9))) - 4) + random.uniform(-0.01, 0.01, (count, 3))
    size, classification = random.uniform(0.19, 0.21, count).astype("f4"), np.full(count, -1, "i4")
    table, lists = [np.full(1 << 12, -1, "i4"), np.empty(count, "i4")], np.empty((24, count), "i4")
    spots, velocity, keys = np.empty((2, count, 8), "f4"), np.zeros((3, count), "f4"), np.empty(count, "i8")
    arrays = [xy := np.ascontiguousarray(xy), size, classification, *table, lists, *spots, velocity, keys]
    ctypes.CDLL(tmp_path / "space.so").step(*(array.ctypes.data_as(ctypes.c_void_p) for array in arrays), count)

    away = xy[:, None] - xy
    distance = np.linalg.norm(away, axis=2) + np.eye(count)
    w = 2 * distance / (size[:, None] + size)
    assert [set(row) - {i} for i, row in enumerate(lists.T)] == [set(np.flatnonzero(row < LIST_REACH)) for row in w]
    push = np.where(w < 1.5, 1.25 * w**3 - 2.375 * w**2 + 1.125, 0) / distance
    assert pytest.approx(KICK * (push[..., None] * away).sum(axis=1), abs=1e-5) == velocity.T
    cells = ((xy + 1) * 2**19).astype(int)
    assert np.array_equal(keys, sum((cells >> bit & 1) @ (1 << 3 * bit + np.arange(3)) for bit in range(20)))
