"""One protocol, three implementations: cuda, cpu and numpy. No other package knows which runs."""

from collections.abc import Callable

from ..errors import InputError, note_once, one_of
from .base import Backend
from .bundles import DeviceArray

BACKENDS = ("cuda", "cpu", "numpy")
GPU_PAYS_FROM = 200_000  # bubbles: a guess, since no GPU has been timed

Choose = Callable[[float], Backend]  # the user's backend, for a job of this many nodes

__all__ = ["BACKENDS", "Backend", "Choose", "DeviceArray", "choose_backend", "host_backend"]


def choose_backend(
    name: str, nodes: float = 0, threads: int | None = None, device: int | None = None, turn: int = 0
) -> Backend:
    """`auto` takes a working GPU if the job is large enough to gain, else `cpu`, else `numpy`.

    turn: this process's number among those that share out a host's cards.
    """
    from .cpu import CpuBackend, thread_count
    from .cuda import CudaBackend, gpu_is_present

    one_of(name, "backend", ("auto", *BACKENDS))
    thread_count(threads)
    reason = f"work on fewer than {GPU_PAYS_FROM:,} nodes stays on the CPU, unless you ask for the cuda backend"
    if name == "cuda" or (name == "auto" and (nodes >= GPU_PAYS_FROM or device is not None)):
        try:
            backend = CudaBackend(device, turn, threads)
            backend.check_capacity(nodes)
            return backend
        except InputError as error:
            if name == "cuda" or device is not None:
                raise
            reason = " ".join(str(error).split())
    if name == "auto" and gpu_is_present():
        note_once(f"the GPU is not used: {reason}")
    if name != "numpy":
        try:
            return CpuBackend(threads)
        except InputError:
            if name == "cpu":
                raise
    from .reference import NumpyBackend

    return NumpyBackend()


def host_backend() -> Backend:
    """For small work outside a run, for which the user has chosen no backend."""
    try:
        return choose_backend("cpu")
    except InputError:
        return choose_backend("numpy")
