"""The kernels as methods. kernels.pyi has their signatures, which `scripts/stubs.py` writes from the source."""

from collections.abc import Callable
from functools import partial


class Kernels:
    def __init__(self, run: Callable[..., None]) -> None:
        self._run = run

    def __getattr__(self, name: str) -> Callable[..., None]:
        if name.startswith("_"):
            raise AttributeError(name)
        return partial(self._run, name)
