"""The share of a cpu run's time that a GPU would not take over."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

from pages import timed

import gpubpm
from gpubpm.backends.cpu import CpuBackend

# Kernels, the three library calls, and the fills of whole arrays. All else counts as the host's.
ON_DEVICE = [
    (CpuBackend, "launch"),
    (CpuBackend, "running_sum"),
    (CpuBackend, "flagged"),
    (CpuBackend, "stable_order"),
    (CpuBackend, "full"),
]


def host_share(domain: Any, size: Any) -> float:
    """Work that the cuda backend leaves to the CPU runs on a backend of its own here, and counts as the host's."""
    spent, on_host = [0.0], CpuBackend()

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(backend: CpuBackend, *arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = method(backend, *arguments, **options)
            spent[0] += (time.perf_counter() - start) * (backend is not on_host)
            return result

        return call

    with ExitStack() as stack:
        for owner, name in ON_DEVICE:
            stack.enter_context(mock.patch.object(owner, name, counted(getattr(owner, name))))
        stack.enter_context(mock.patch.object(CpuBackend, "for_small_work", on_host))
        total = timed(gpubpm.generate, domain, size, backend="cpu")[1]
    return 1 - spent[0] / total
