"""The kernels, compiled for the host and run on a pool of threads."""

import os

from ..errors import InputError, whole
from .base import Argument, Backend
from .costs import batch_of

MAX_THREADS = 1024


def thread_count(threads: int | None) -> int:
    if threads is None and (text := os.environ.get("GPUBPM_THREADS")):
        return whole(int(text) if text.isdecimal() else text, "GPUBPM_THREADS", 1, MAX_THREADS)
    if threads is None:
        return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return whole(threads, "threads", 1, MAX_THREADS)


class CpuBackend(Backend):
    name = "cpu"

    def __init__(self, threads: int | None = None, instruction_set: str | None = None) -> None:
        self.threads = thread_count(threads)
        try:
            import _gpubpm_cpu
        except ImportError as error:
            raise InputError(
                f"the cpu backend is not built ({error}); install gpubpm with pip, or use the numpy backend"
            ) from error
        self.instruction_set = instruction_set or _gpubpm_cpu.instruction_sets()[-1]
        # Each run has its own pool, so that none outlives a fork or is shared between threads.
        self._runner = _gpubpm_cpu.Runner(self.threads, self.instruction_set)

    def describe(self) -> str:
        return f"{self.threads} threads, {self.instruction_set} instructions"

    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None:
        self._runner.launch(kernel, begin, end, batch_of(kernel), arguments)
