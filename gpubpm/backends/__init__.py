"""One protocol, three implementations: cuda, cpu and numpy. No other package knows which runs."""

from ..errors import InputError, one_of
from .base import Backend, DeviceArray

BACKENDS = ("cuda", "cpu", "numpy")
GPU_PAYS_FROM = 200_000  # bubbles: a guess, since no GPU has been timed

__all__ = ["BACKENDS", "Backend", "DeviceArray", "choose_backend"]


def choose_backend(name: str, nodes: float = 0, threads: int | None = None, device: int | None = None) -> Backend:
    """`auto` takes a working GPU if the job is large enough to gain, else `cpu`, else `numpy`."""
    from .cpu import CpuBackend, thread_count

    one_of(name, "backend", ("auto", *BACKENDS))
    thread_count(threads)
    if name == "cuda" or (name == "auto" and (nodes >= GPU_PAYS_FROM or device is not None)):
        from .cuda import CudaBackend

        try:
            backend = CudaBackend(device)
            backend.check_room(nodes)
            return backend
        except InputError:
            if name == "cuda" or device is not None:
                raise
    if name != "numpy":
        try:
            return CpuBackend(threads)
        except InputError:
            if name == "cpu":
                raise
    from .reference import NumpyBackend

    return NumpyBackend()
