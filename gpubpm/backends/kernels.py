"""The kernels as methods. kernels.pyi has their signatures, which `scripts/stubs.py` writes from the source."""

from collections.abc import Callable
from functools import partial

from .source import signatures


class Kernels:
    def __init__(self, run: Callable[..., None]) -> None:
        vars(self).update({name: partial(run, name) for name in signatures()})
