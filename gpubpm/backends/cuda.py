"""The kernels on a GPU, through CuPy."""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from ..errors import InputError, note_once, whole
from ..limits import more_parts
from .base import Argument, Backend
from .bundles import DeviceArray
from .costs import batch_of
from .cpu import CpuBackend
from .source import block_kernels, kernel_source, signatures

# Without fused multiply-adds, a test on an edge gives the same answer from both its sides.
OPTIONS = ("--std=c++17", "--fmad=false")
OLDEST_CARD, OLDEST_FOR_CUDA_13 = 60, 75  # compute capabilities
DRIVER_FILES = ("/dev/nvidiactl", "/usr/lib/wsl/lib/libcuda.so.1")
DEVICE_BYTES_PER_BUBBLE = 250
BLOCK = 128
LANES = 96  # of a block kernel: one for each triangle of a batch of repairs. Any number gives the same bytes
MAX_BLOCKS = 1 << 20  # kernels stride over what is left
# A card that drives a display ends a launch after a few seconds. So many batches take one core of a CPU 0.7 s.
BATCHES_A_LAUNCH = 1 << 15
OUT_OF_MEMORY, TIMED_OUT = 2, 702  # statuses, which the driver and the runtime number alike


def gpu_is_present() -> bool:
    """Without importing CuPy, which takes longer than a small mesh does."""
    cupy = sys.modules.get("cupy")
    if cupy:
        with suppress(RuntimeError):
            return bool(cupy.cuda.runtime.getDeviceCount())
    return any(map(os.path.exists, DRIVER_FILES))


class CudaBackend(Backend):
    name = "cuda"
    items_at_once = 1 << 22  # each batch costs launches and a wait

    def __init__(self, device: int | None = None, turn: int = 0, threads: int | None = None) -> None:
        """With no device named, processes take the cards in turn. `threads` are the host's, for small work."""
        self.threads = threads
        index = None if device is None else whole(device, "device", 0)
        try:
            self.cupy = cupy = importlib.import_module("cupy")
        except ImportError as error:
            raise InputError(
                'the cuda backend needs CuPy: run pip install ".[cuda12]" or ".[cuda13]" in the checkout, '
                "to match the CUDA version that nvidia-smi shows"
            ) from error
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise InputError(
                f"the cuda backend found no GPU with a working driver ({error}); install or update the NVIDIA driver "
                "until nvidia-smi lists the card, or use the cpu backend"
            ) from error
        index = turn % max(count, 1) if index is None else index
        if index >= count:
            raise InputError(f"there is no GPU number {index}: this machine has {count}, numbered from 0")
        self.array_type = cupy.ndarray
        self.index = index
        self.device = cupy.cuda.Device(index)
        self._check_capability()
        self._kernels = self._load_kernels()

    def _check_capability(self) -> None:
        capability = int(self.device.compute_capability)
        has = f"GPU {self.index} has compute capability {capability / 10}"
        if capability < OLDEST_CARD:
            raise InputError(
                f"{has}, and gpubpm needs {OLDEST_CARD / 10} or later; "
                "choose another with --device, or use the cpu backend"
            )
        if capability < OLDEST_FOR_CUDA_13 and self.cupy.cuda.runtime.runtimeGetVersion() >= 13_000:
            raise InputError(
                f'{has}, which CUDA 13 has dropped; run pip uninstall cupy-cuda13x, and then pip install ".[cuda12]" '
                "in the checkout"
            )

    def _load_kernels(self) -> dict[str, Any]:
        stamp = self._compiled_stamp()
        if not os.path.exists(stamp):
            note_once("compiling the kernels for this GPU, which may take a minute; CuPy keeps them for later runs")
        try:
            with self.device:
                module = self.cupy.RawModule(code=kernel_source(), options=OPTIONS)
                kernels = {name: module.get_function(name) for name in signatures()}
        except Exception as error:  # CuPy's compiler and loader errors share no other base
            raise InputError(
                f"the kernels could not be loaded on GPU {self.index} ({error}); "
                "check that the installed extra, cuda12 or cuda13, "
                "matches the CUDA version that nvidia-smi shows"
            ) from error
        with suppress(OSError):
            stamp.touch()
        return kernels

    def _compiled_stamp(self) -> Path:
        """CuPy does not say whether it has the kernels. An empty file in its cache does, and is cleared with it."""
        versions = self.cupy.__version__, self.cupy.cuda.runtime.runtimeGetVersion(), self.device.compute_capability
        key = hashlib.sha256(f"{versions}{OPTIONS}{kernel_source()}".encode()).hexdigest()[:32]
        return Path(os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache")), f"gpubpm-{key}")

    def describe(self) -> str:
        runtime = self.cupy.cuda.runtime
        name = runtime.getDeviceProperties(self.index)["name"].decode()
        return (
            f"GPU {self.index}: {name}, sm_{self.device.compute_capability}, {self.device.mem_info[1] / 2**30:.0f} GB, "
            f"driver {runtime.driverGetVersion()}, runtime {runtime.runtimeGetVersion()}, CuPy {self.cupy.__version__}"
        )

    @property
    def card(self) -> str:
        return str(getattr(self.device, "pci_bus_id", self.index))  # a scheduler may show each rank its own as 0

    @cached_property
    def for_small_work(self) -> Backend:
        try:
            return CpuBackend(self.threads)
        except InputError:
            return self

    def check_capacity(self, bubbles: float) -> None:
        with self.device:
            free = self.device.mem_info[0] + self.cupy.get_default_memory_pool().free_bytes()
            # The driver sets a kernel's local memory aside for every thread that the card could hold.
            card = self.cupy.cuda.runtime.getDeviceProperties(self.index)
            threads = card["multiProcessorCount"] * card["maxThreadsPerMultiProcessor"]
            local = max(kernel.local_size_bytes for kernel in self._kernels.values())
            needed = bubbles * DEVICE_BYTES_PER_BUBBLE + threads * local
        if needed > free:
            advice = more_parts(bubbles, (free - threads * local) / DEVICE_BYTES_PER_BUBBLE)
            raise InputError(
                f"the job would need {needed / 2**20:,.0f} MB on GPU {self.index}, "
                f"which has {free / 2**20:,.0f} MB free; ask for a larger size, or use the cpu backend{advice}"
            )

    @contextmanager
    def active(self) -> Iterator[None]:
        with self.device:
            try:
                yield
            except MemoryError as error:
                # CuPy's sorts raise the plain class. NumPy, on the host, raises a subclass of its own.
                if type(error) is not MemoryError and not isinstance(error, self.cupy.cuda.memory.OutOfMemoryError):
                    raise
                raise self._stopped(f"ran out of memory ({error})") from None
            except RuntimeError as error:
                if _status_of(error) == OUT_OF_MEMORY:
                    raise self._stopped(f"ran out of memory ({error})") from None
                if _status_of(error) == TIMED_OUT:
                    raise self._stopped(f"drives a display, and ended a launch that took too long ({error})") from None
                raise

    def _stopped(self, cause: str) -> InputError:
        return InputError(f"GPU {self.index} {cause}; a checkpoint can be resumed on the cpu backend")

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return self.cupy.empty(shape, dtype)

    def upload(self, array: Array, dtype: DTypeLike) -> DeviceArray:
        return self.cupy.asarray(np.ascontiguousarray(array, dtype))

    share = upload

    def download(self, array: DeviceArray, copy: bool = True) -> Array:
        return array.get()  # type: ignore[attr-defined]

    def running_sum(self, array: DeviceArray) -> DeviceArray:
        return self.cupy.cumsum(array, dtype=np.int32)

    def flagged(self, flags: DeviceArray) -> DeviceArray:
        return self.cupy.flatnonzero(flags).astype(np.int32)

    def stable_order(self, keys: DeviceArray) -> DeviceArray:
        return self.cupy.argsort(keys).astype(np.int32)  # CuPy's sort is stable

    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None:
        # CuPy would pass a Python int as 64 bits and a float as a double, whatever the kernel declares.
        typed = [
            value if is_array else dtype.type(value)
            for value, (_, dtype, is_array, *_) in zip(arguments, signatures()[kernel].parameters, strict=True)
        ]
        most = BATCHES_A_LAUNCH * batch_of(kernel)
        for first in range(begin, end, most):
            self._launch_slice(kernel, first, min(first + most, end), typed)

    def _launch_slice(self, kernel: str, begin: int, end: int, typed: list[Argument]) -> None:
        function = self._kernels[kernel]
        if kernel in block_kernels():
            blocks = end - begin
            threads = min(LANES, function.max_threads_per_block)
        else:
            blocks = -(-(end - begin) // BLOCK)
            threads = BLOCK
        launch = partial(function, (min(blocks, MAX_BLOCKS),), (threads,), (np.int64(begin), np.int64(end), *typed))
        try:
            launch()
        except RuntimeError as error:
            if _status_of(error) != OUT_OF_MEMORY:
                raise
            # The driver needs room for the threads' stacks, which CuPy's pool may be holding idle.
            self.cupy.get_default_memory_pool().free_all_blocks()
            launch()


def _status_of(error: RuntimeError) -> int | None:
    """CuPy's errors from the driver and from the runtime have one."""
    return getattr(error, "status", None)
