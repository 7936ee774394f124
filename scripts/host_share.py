"""The share of a cpu run's time that a GPU would not take over."""

import time
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any
from unittest import mock

from cases import Case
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


def host_share(case: Case) -> float:
    spent = [0.0]

    def counted(method: Callable[..., Any]) -> Callable[..., Any]:
        def call(*arguments: Any, **options: Any) -> Any:
            spent[0] -= time.perf_counter()
            result = method(*arguments, **options)
            spent[0] += time.perf_counter()
            return result

        return call

    with ExitStack() as stack:
        for owner, name in ON_DEVICE:
            stack.enter_context(mock.patch.object(owner, name, counted(getattr(owner, name))))
        total = timed(gpubpm.generate, case.domain, case.size, backend="cpu")[1]
    return 1 - spent[0] / total
