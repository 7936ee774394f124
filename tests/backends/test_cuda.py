"""The cuda backend with no GPU: NVRTC, and the stand-in."""

import inspect
import os
import re
import subprocess
import sys

import numpy as np
import pytest
from cases import SAMPLES, Case
from checks import ROOT, assert_same, assert_valid, assert_valid_solid, assert_valid_surface, unit_square
from solids import box, solid_flaws, wedge
from stand_in import DeviceFault, StandIn

import gpubpm
from gpubpm.backends import GPU_PAYS_FROM, choose_backend, cuda
from gpubpm.backends.bvh import cloud_of, touching
from gpubpm.backends.source import kernel_source, signatures
from gpubpm.geometry.space.repair import Soup
from gpubpm.packing.healing.winding import wrapped

MODEL = SAMPLES.parent / "gpu-model"


@pytest.mark.nvrtc
@pytest.mark.parametrize("architecture", [60, 75, 86, 120])
def test_nvrtc_compiles_what_the_backend_loads(architecture):
    nvrtc = pytest.importorskip("cupy").cuda.nvrtc
    if architecture not in nvrtc.getSupportedArchs():
        pytest.skip(f"NVRTC {nvrtc.getVersion()} does not know sm_{architecture}")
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
    assert all(hasattr(cupy.RawKernel, name) for name in ("local_size_bytes", "max_threads_per_block"))
    assert issubclass(cupy.cuda.driver.CUDADriverError, RuntimeError)
    assert cupy.cuda.runtime.CUDARuntimeError(cuda.OUT_OF_MEMORY).status == cuda.OUT_OF_MEMORY
    assert "cudaErrorLaunchTimeout" in str(cupy.cuda.runtime.CUDARuntimeError(cuda.TIMED_OUT))
    assert all(hasattr(cupy.cuda.MemoryPool, name) for name in vars(ours.get_default_memory_pool()))
    assert all(
        hasattr(cupy.cuda.Device, name) for name in ("compute_capability", "mem_info", "pci_bus_id", "__enter__")
    )
    assert all(hasattr(cupy.ndarray, name) for name in ("shape", "dtype", "size", "nbytes", "flags"))


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", [Case("disk", 0.025), Case("graded", 0.06), Case("huron", 0.05)], ids=lambda case: case.name
)
def test_meshes_match_cpu_in_any_thread_order(case, stand_in, request):
    if case.name == "huron":
        request.getfixturevalue("samples")
    meshes = []
    for shuffle, lanes in ((0, 1), (7, 3)):
        stand_in(shuffle=shuffle, lanes=lanes)
        meshes.append(gpubpm.generate(case.domain, case.size, backend="cuda"))
    assert_same(*meshes)
    assert meshes[0].report["backend"] == "cuda"
    on_cpu = gpubpm.generate(case.domain, case.size, backend="cpu")
    assert assert_valid(meshes[0], case.polygon)["q_mean"] == pytest.approx(on_cpu.quality().q_mean, abs=0.001)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:packing stopped")
@pytest.mark.parametrize("sanitizer", ["address", "thread"])
def test_sanitizers_find_nothing(sanitizer, stand_in, tmp_path, monkeypatch):
    monkeypatch.setattr(cuda.CudaBackend, "for_small_work", property(lambda self: self))
    device = stand_in(sanitizer=sanitizer, shuffle=3)
    plate = unit_square() - gpubpm.Disk((0.85, 0.15), 0.1)
    meshes = [
        gpubpm.generate(gpubpm.Disk() | gpubpm.Disk((0.8, 0), 0.1).named("pin"), "0.04 + 0.005 * x", backend="cuda"),
        gpubpm.generate(Case("graded", 0.2).domain, Case("graded", 0.2).size, backend="cuda"),
        gpubpm.generate(plate, 0.08, start="random", backend="cuda", checkpoint=tmp_path / "run.h5"),
        gpubpm.generate(plate, metric=(50, 10, 900), backend="cuda"),
        gpubpm.generate(
            gpubpm.Polygon([(0, 0), (3, 0), (3, 0.4), (1.5, 0.25), (1.51, 0.26), (1, 1)]), 0.1, backend="cuda"
        ),
    ]
    for mesh in meshes:
        assert_valid(mesh)
    peak = gpubpm.fem.solve_poisson(meshes[1], 1.0, backend="cuda").values.max()
    assert peak == pytest.approx(0.07367 * 6**2, rel=0.01)  # the series solution at a square's centre
    sloped = "0.22 + 0.05 * z"
    assert_valid_surface(gpubpm.generate(gpubpm.Solid(*wedge()).surface(), sloped, backend="cuda"))
    assert_valid_solid(gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), 0.12, backend="cuda", max_iterations=2))
    assert_valid_solid(gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), "0.12 + 0.15 * x", backend="cuda", finish=False))
    gpubpm.generate(gpubpm.Solid(*wedge()), 0.9, backend="cuda", finish=False, checkpoint=tmp_path / "solid.h5")
    card, places = choose_backend("cuda"), np.random.default_rng(0).uniform(-1, 1, (40, 3))
    assert touching(card, cloud_of(card, places, np.full(40, 0.1)), places[:3], np.full(3, 0.1), 1.0)[:3].all()
    plain = gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), 0.3, backend="cuda", start="random", finish=False)
    assert solid_flaws(plain.points, plain.cells) == []
    assert gpubpm.generate_parts(unit_square(), 0.025, tmp_path / "parts.h5", parts=2, backend="cuda").q_mean > 0.99
    holed = Soup(box(1, 1, 1)[0], box(1, 1, 1)[1][1:], np.zeros(11, int))
    assert len(wrapped(choose_backend("cuda"), holed, 0.3).triangles)
    cube = gpubpm.Solid(*box(1, 1, 1), tag="wall")
    assert len(gpubpm.generate(cube, [0.5, gpubpm.sizing.Layers("wall", 0.02)], backend="cuda", finish=False).prisms)
    coarse = gpubpm.generate(cube, 0.6, backend="cpu")
    assert gpubpm.generate(cube, metric=(3, 0, 0, 3, 0, 7), start=coarse, backend="cuda").quality()["in_metric"]
    assert set(signatures()) <= set(device.log)


@pytest.mark.slow
def test_a_full_block_has_no_race_and_gives_the_bytes_of_cpu(stand_in):
    device = stand_in(sanitizer="thread", shuffle=5, lanes=cuda.LANES)
    meshes = [gpubpm.generate(gpubpm.Disk(), 0.3, backend=name) for name in ("cuda", "cpu")]
    assert "try_edits" in device.log
    assert_same(*meshes)


FAULTY = """
#define BLOCK_KERNEL(name, ...) extern "C" __global__ void name(__VA_ARGS__)
BLOCK_KERNEL(mirror, int* out, int waiting) {
    __shared__ int seen[4];
    seen[threadIdx.x] = threadIdx.x;
    if (int(threadIdx.x) < waiting) __syncthreads();
    out[4 * blockIdx.x + threadIdx.x] = seen[3 - threadIdx.x];
}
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


@pytest.mark.parametrize(("sanitizer", "waiting", "fault"), [("thread", 0, "data race"), (None, 3, "not every")])
def test_the_rig_catches_a_missing_barrier(sanitizer, waiting, fault, stand_in):
    cupy = stand_in(sanitizer=sanitizer)
    kernel, out = cupy.RawModule(code=FAULTY).get_function("mirror"), cupy.empty(20, np.int32)
    kernel((5,), (4,), (out, np.int32(4)))
    assert out.get().tolist() == [3, 2, 1, 0] * 5
    kernel((1,), (4,), (out, np.int32(waiting)))
    with pytest.raises(DeviceFault, match=fault):
        out.get()


def test_the_inner_loop_waits_once_in_20_steps(stand_in):
    device = stand_in()
    gpubpm.generate(gpubpm.Disk(), 0.1, start="random", finish=False, backend="cuda")
    marks = "".join({"force_and_step": "s", "wait": "w", "survey": " "}.get(event, "") for event in device.log)
    loops = [part.strip("w") for part in marks.split() if "s" in part]
    assert sum(loop.count("s") for loop in loops) > 200
    assert all(re.fullmatch(r"(s{20}w)*s{20}", loop) for loop in loops)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.01, "0.008 + 0.004 * sin(40 * x)"], ids=["lattice", "all awake"])
def test_device_memory_a_bubble(size, stand_in):
    device = stand_in()
    mesh = gpubpm.generate(gpubpm.Disk(), size, backend="cuda")
    assert device.counts["peak_bytes"] <= cuda.DEVICE_BYTES_PER_BUBBLE * len(mesh.points)


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.03, "0.028 + 0.008 * sin(25 * x)"], ids=["lattice", "all awake"])
def test_device_memory_in_a_solid(size, stand_in, monkeypatch):
    """The check of the card's room must have asked for all that the run takes."""
    device, asked = stand_in(), []
    monkeypatch.setattr(cuda.CudaBackend, "check_capacity", lambda self, bubbles: asked.append(bubbles))
    gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), size, backend="cuda")
    assert device.counts["peak_bytes"] <= cuda.DEVICE_BYTES_PER_BUBBLE * asked[-1]


def test_long_launches_are_sliced_with_the_same_bytes(stand_in, monkeypatch):
    meshes, launches = [], []
    for batches in (cuda.BATCHES_A_LAUNCH, 8):
        device = stand_in()
        monkeypatch.setattr(cuda, "BATCHES_A_LAUNCH", batches)
        meshes.append(gpubpm.generate(gpubpm.Solid(*box(1, 1, 1)), 0.11, backend="cuda"))
        launches.append(device.log.count("wrap_stars"))
    assert launches[0] == 1 and launches[1] > 3
    assert_same(*meshes)


@pytest.mark.parametrize(("status", "words"), [(2, "GPU 0 ran out of memory"), (702, "GPU 0 drives a display")])
def test_the_drivers_errors_get_our_messages(status, words, stand_in):
    stand_in().launch_errors = [status, status]
    with pytest.raises(gpubpm.InputError, match=words):
        gpubpm.generate(gpubpm.Disk(), 0.3, backend="cuda")


def test_a_launch_with_no_room_for_its_stacks_gets_what_the_pool_holds(stand_in):
    device = stand_in()
    device.launch_errors = [2]
    assert_valid(gpubpm.generate(gpubpm.Disk(), 0.3, backend="cuda"))
    assert device.log.count("free_all_blocks") == 1


def test_auto_takes_a_gpu_only_for_a_large_job_that_fits_and_says_why_not(stand_in, caplog):
    stand_in()
    chosen = [choose_backend("auto", nodes).name for nodes in (1000, 2000, GPU_PAYS_FROM, 1e8)]
    assert chosen == ["cpu", "cpu", "cuda", "cpu"]
    small, large = (line for line in caplog.messages if "the GPU is not used" in line)
    assert "fewer than 200,000 nodes" in small
    assert "MB free" in large


@pytest.mark.parametrize("has_driver", [True, False])
def test_auto_names_a_missing_cupy_only_where_there_is_a_gpu(has_driver, tmp_path):
    script = f"""
import sys, gpubpm.backends.cuda
sys.modules["cupy"], gpubpm.backends.cuda.DRIVER_FILES = None, [{str(tmp_path if has_driver else tmp_path / "none")!r}]
gpubpm.backends.choose_backend("cpu", 1e6)
gpubpm.backends.choose_backend("auto", 1e6)
"""
    said = subprocess.run([sys.executable, "-W", "error", "-c", script], capture_output=True, text=True, check=True)
    assert re.fullmatch("note: the GPU is not used: .*needs CuPy.*\n" * has_driver, said.stderr)


def test_only_the_first_compile_is_announced(stand_in, caplog):
    for capability, lines in (("86", 1), ("86", 1), ("90", 2)):
        stand_in(capability=capability)
        choose_backend("cuda")
        assert sum("compiling" in line for line in caplog.messages) == lines


def test_old_cards_work_with_cuda_12(stand_in):
    stand_in(capability="60", cuda=12)
    assert_valid(gpubpm.generate(unit_square(), 0.3, backend="cuda"))


@pytest.mark.slow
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

    stand_in(capability="52", cuda=12)
    assert "compute capability 5.2, and gpubpm needs 6.0" in message()
    stand_in(capability="61", cuda=13)
    assert re.search(r"compute capability 6\.1.*cuda12", message())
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


def test_a_sort_that_runs_out_of_memory_gets_our_message_but_the_host_does_not(stand_in):
    stand_in(memory=1000)
    backend = cuda.CudaBackend()
    with pytest.raises(gpubpm.InputError, match="GPU 0 ran out of memory"), backend.active():
        backend.stable_order(backend.upload(np.arange(100), np.uint64))
    with pytest.raises(MemoryError), backend.active():
        np.empty(2**60, np.uint8)


@pytest.mark.slow
@pytest.mark.skipif(not MODEL.is_dir(), reason="the model of a GPU is not beside the checkout")
def test_the_device_compilers_code_gives_the_bytes_of_cpu(tmp_path):
    """The model runs NVRTC's PTX on the host. The shape has grains, implicit nodes, seams, growth and repairs."""
    try:
        pytest.importorskip("cupy").cuda.nvrtc.getVersion()
    except RuntimeError as error:
        pytest.skip(f"NVRTC does not load: {error}")
    script = """
import gpubpm, card, model, solids
from gpubpm.backends.cuda import CudaBackend
CudaBackend.for_small_work = property(lambda self: self)
shape = gpubpm.Rectangle((-3, -3), (3, 3)) - gpubpm.Disk((3, 3), 1.5)
assert model.compare(lambda backend: gpubpm.generate(shape, "0.07 + 0.017 * x", backend=backend)).same
assert card.ledger.calls["write_lattice_cells"] and card.ledger.calls["try_edits"]
for solid in (gpubpm.Solid(*solids.wedge()), gpubpm.Solid(*solids.torus())):
    assert model.compare(lambda backend: gpubpm.generate(solid.surface(), 0.15, backend=backend)).same
for size in (0.1, "0.07 + 0.02 * sin(2 * x) + 0.02 * (1 + r) ^ 0.7"):
    assert model.compare(lambda backend: gpubpm.generate(gpubpm.Solid(*solids.wedge()), size, backend=backend)).same
    assert card.ledger.calls["write_crystal_cells"] or card.ledger.calls["lower_to_formula"]
assert card.ledger.calls["plan_operations"]
from gpubpm.backends import choose_backend
from gpubpm.geometry.space.repair import Soup
from gpubpm.packing.healing.winding import wrapped
def closed(backend):
    points, triangles = solids.torus()
    soup = wrapped(choose_backend(backend), Soup(points, triangles[9:], 0 * triangles[9:, 0]), 0.15)
    return gpubpm.Mesh(soup.points, soup.triangles)
assert model.compare(closed).same and card.ledger.calls["count_windings"]
def in_parts(backend):
    gpubpm.generate_parts(gpubpm.Rectangle((0, 0), (2, 1)), 0.03, "a.h5", parts=2, backend=backend)
    return gpubpm.read_mesh("a.h5")
assert model.compare(in_parts).same and card.ledger.calls["sort_out_halo"]
"""
    settings = {
        "PYTHONPATH": f"{MODEL}:{ROOT / 'scripts'}",
        "PYTHONDONTWRITEBYTECODE": "1",
        "CUPY_CACHE_DIR": str(tmp_path),
    }
    subprocess.run([sys.executable, "-c", script], env=os.environ | settings, cwd=tmp_path, check=True, timeout=600)
