"""The cuda backend with no GPU: NVRTC, and the stand-in."""

import inspect
import re
import sys

import numpy as np
import pytest
from cases import Case
from checks import assert_same, assert_valid, unit_square
from stand_in import DeviceFault, StandIn

import gpubpm
from gpubpm.backends import GPU_PAYS_FROM, choose_backend, cuda
from gpubpm.backends.source import kernel_source, signatures


@pytest.mark.nvrtc
@pytest.mark.parametrize("architecture", [75, 86, 90, 120])
def test_nvrtc_compiles_what_the_backend_loads(architecture):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    program = nvrtc.createProgram(kernel_source(), "kernels.cu", [], [])
    nvrtc.compileProgram(program, [*cuda.OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"])
    assert len(nvrtc.getCUBIN(program)) > 10_000
    report = re.search(
        r"properties for force_and_step\s.*?(\d+) bytes spill stores, (\d+) bytes spill loads",
        nvrtc.getProgramLog(program),
        re.DOTALL,
    )
    assert report.groups() == ("0", "0")


def _parameters(function):
    """Cython keeps some signatures only in the first line of the docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        names = []
    if not names or names[-2:] == ["args", "kwargs"]:
        listed = re.match(r"[\w.]+\((.*?)\)(?: ->.*)?$", (function.__doc__ or "").split("\n")[0])
        names = (
            [part.split("=")[0].split()[-1].lstrip("*") for part in listed[1].split(",") if part.strip("* ")]
            if listed
            else names
        )
    return [name.rstrip(":") for name in names if name != "self"]


def test_the_stand_in_offers_only_what_cupy_has():
    cupy, ours = pytest.importorskip("cupy"), StandIn()
    from stand_in.cupy import RawKernel

    pairs = [
        (getattr(ours, name), getattr(cupy, name))
        for name in ("empty", "asarray", "cumsum", "flatnonzero", "argsort", "get_default_memory_pool")
    ]
    pairs += [(value, getattr(cupy.cuda.runtime, name)) for name, value in vars(ours.cuda.runtime).items()]
    pairs += [
        (getattr(ours.ndarray, name), getattr(cupy.ndarray, name))
        for name in vars(ours.ndarray)
        if name[0] != "_" and name != "flags"
    ]
    pairs += [(ours.cuda.Device, cupy.cuda.Device), (RawKernel.__call__, cupy.RawKernel.__call__)]
    for offered, real in pairs:
        assert _parameters(offered) == _parameters(real)[: len(_parameters(offered))], real
    assert set(_parameters(ours.RawModule)) <= set(_parameters(cupy.RawModule))
    assert _parameters(cupy.RawModule.get_function) == ["name"]
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert hasattr(cupy.RawKernel, "local_size_bytes")
    assert hasattr(cupy.cuda.MemoryPool, "free_bytes")
    assert all(hasattr(cupy.cuda.Device, name) for name in ("compute_capability", "mem_info", "__enter__"))
    assert all(hasattr(cupy.ndarray, name) for name in ("shape", "dtype", "size", "nbytes", "flags"))


@pytest.mark.parametrize(
    "case", [Case("disk", 0.025), Case("graded", 0.06), Case("huron", 0.05)], ids=lambda case: case.name
)
def test_meshes_match_cpu_in_any_thread_order(case, stand_in, request):
    if case.name == "huron":
        request.getfixturevalue("samples")
    meshes = []
    for shuffle in (0, 7):
        stand_in(shuffle=shuffle)
        meshes.append(gpubpm.generate(case.domain, case.size, backend="cuda"))
    assert_same(*meshes)
    assert meshes[0].report["backend"] == "cuda"
    on_cpu = gpubpm.generate(case.domain, case.size, backend="cpu")
    assert assert_valid(meshes[0], case.polygon)["q_mean"] == pytest.approx(on_cpu.quality().q_mean, abs=0.001)


@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_sanitizers_find_nothing(sanitizer, stand_in):
    device = stand_in(sanitizer=sanitizer, shuffle=3)
    plate = unit_square() - gpubpm.Disk((0.85, 0.15), 0.1)
    meshes = [
        gpubpm.generate(gpubpm.Disk(), 0.04, backend="cuda"),
        gpubpm.generate(Case("graded", 0.2).domain, Case("graded", 0.2).size, backend="cuda"),
        gpubpm.generate(plate, 0.08, start="random", backend="cuda"),
        gpubpm.generate(plate, metric=(50, 10, 900), backend="cuda"),
        gpubpm.generate(
            gpubpm.Polygon([(0, 0), (3, 0), (3, 0.4), (1.5, 0.25), (1.51, 0.26), (1, 1)]), 0.1, backend="cuda"
        ),
    ]
    for mesh in meshes:
        assert_valid(mesh)
    assert gpubpm.fem.solve_poisson(meshes[1], 1.0, backend="cuda").values.max() > 0
    assert set(signatures()) <= set(device.log)


FAULTY = """
extern "C" __global__ void overrun(int* out, int count) { if (int(threadIdx.x) <= count) out[threadIdx.x] = 1; }
extern "C" __global__ void race(int* out) { *out += 1; }
extern "C" __global__ void tally(int* out) { atomicAdd(out, 1); }
"""


def test_the_rig_catches_wrong_arguments(stand_in):
    cupy = stand_in()
    kernel, out = cupy.RawModule(code=FAULTY).get_function("overrun"), cupy.empty(8, np.int32)
    assert (out.get() == 0x7B7B7B7B).all()
    for wrong in [
        (out, 3),
        (out, np.int64(3)),
        (out,),
        (cupy.empty(8, np.int64), np.int32(3)),
        (np.zeros(1, np.int32), np.int32(0)),
        (out, out[:1]),
    ]:
        with pytest.raises(TypeError, match="overrun takes"):
            kernel((1,), (4,), wrong)
    with pytest.raises(ValueError, match="0 blocks"):
        kernel((0,), (4,), (out, np.int32(3)))
    for misuse in (np.asarray, bool, float, lambda array: array[::2], lambda array: array[[0]]):
        with pytest.raises(TypeError):
            misuse(out)


def test_the_rig_catches_an_overrun(stand_in):
    cupy = stand_in(sanitizer="address")
    kernel, out = cupy.RawModule(code=FAULTY).get_function("overrun"), cupy.empty(8, np.int32)
    kernel((1,), (32,), (out, np.int32(7)))
    assert out.get().sum() == 8
    kernel((1,), (32,), (out, np.int32(8)))
    with pytest.raises(DeviceFault, match="heap-buffer-overflow"):
        out.get()


def test_the_rig_catches_a_missing_atomic(stand_in):
    cupy = stand_in(sanitizer="thread")
    module, out = cupy.RawModule(code=FAULTY), cupy.asarray(np.zeros(1, np.int32))
    module.get_function("tally")((4,), (32,), (out,))
    assert out.get() == 128
    module.get_function("race")((400,), (32,), (out,))
    with pytest.raises(DeviceFault, match="data race"):
        out.get()


def test_the_inner_loop_waits_once_in_20_steps(stand_in):
    device = stand_in()
    gpubpm.generate(gpubpm.Disk(), 0.1, start="random", finish=False, backend="cuda")
    marks = "".join({"force_and_step": "s", "wait": "w", "survey": " "}.get(event, "") for event in device.log)
    loops = [part.strip("w") for part in marks.split() if "s" in part]
    assert sum(loop.count("s") for loop in loops) > 200
    assert all(re.fullmatch(r"(s{20}w)*s{20}", loop) for loop in loops)


@pytest.mark.parametrize("size", [0.01, "0.006 + 0.003 * (x + 1)"], ids=["lattice", "all awake"])
def test_device_memory_a_bubble(size, stand_in):
    device = stand_in()
    mesh = gpubpm.generate(gpubpm.Disk(), size, backend="cuda")
    assert device.counts["peak_bytes"] <= cuda.DEVICE_BYTES_PER_BUBBLE * len(mesh.points)


def test_auto_takes_a_gpu_only_for_a_large_job_that_fits(stand_in):
    stand_in()
    assert [choose_backend("auto", nodes).name for nodes in (1000, GPU_PAYS_FROM, 1e8)] == ["cpu", "cuda", "cpu"]


def test_auto_falls_back_to_numpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "_gpubpm_cpu", None)
    assert gpubpm.generate(unit_square(), 0.5).report["backend"] == "numpy"
    with pytest.raises(gpubpm.InputError, match="not built"):
        choose_backend("cpu")


def test_the_user_chooses_the_device(stand_in):
    device = stand_in(cards=2)
    gpubpm.generate(unit_square(), 0.3, device=1)
    assert device.used_cards == {1}
    with pytest.raises(gpubpm.InputError, match="no GPU number 2"):
        gpubpm.generate(unit_square(), 0.3, backend="cuda", device=2)


def test_asking_for_cuda_never_falls_back(stand_in, monkeypatch):
    def no_driver():
        raise RuntimeError("cudaErrorInsufficientDriver")

    def message():
        with pytest.raises(gpubpm.InputError) as caught:
            gpubpm.generate(unit_square(), 0.002, backend="cuda")
        return str(caught.value)

    stand_in(capability="61")
    assert "compute capability 6.1" in message()
    stand_in().cuda.runtime.getDeviceCount = no_driver
    assert "NVIDIA driver" in message()
    device = stand_in(memory=10 << 20)
    assert re.search(r"need 71 MB .* 10 MB free", message())
    assert not device.counts["launches"]
    monkeypatch.setitem(sys.modules, "cupy", None)
    assert "cuda12" in message()


def test_running_out_of_memory_leaves_the_checkpoint(stand_in, tmp_path):
    device = stand_in()

    def shrink(stage):
        device.memory = 0 if stage == "finishing" else device.memory

    with pytest.raises(gpubpm.InputError, match="ran out of memory"):
        gpubpm.generate(gpubpm.Disk(), 0.1, backend="cuda", checkpoint=tmp_path / "run.h5", progress=shrink)
    assert_valid(gpubpm.resume(tmp_path / "run.h5", backend="cpu"))
