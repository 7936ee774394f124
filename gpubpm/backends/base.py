"""What packing needs of a backend: arrays, three library calls, and kernel launches by name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array
from .bundles import DeviceArray, Span
from .kernels import Kernels
from .source import signatures

Argument = Any  # of a launch: a number, or one of NumPy's or CuPy's arrays
_PYTHON_TYPES: dict[str, type] = {"i": int, "f": float}


class Backend(ABC):
    """The methods here serve arrays in host memory; `cuda` replaces them."""

    name: str
    array_type: type[Argument] = np.ndarray
    items_at_once = 1 << 16  # that pass through a chain of kernels together: so many stay in a cache

    def describe(self) -> str:
        return "the reference, in plain NumPy"

    def empty(self, shape: int | tuple[int, ...], dtype: DTypeLike) -> DeviceArray:
        return cast(DeviceArray, np.empty(shape, dtype))

    def full(self, shape: int | tuple[int, ...], value: float, dtype: DTypeLike) -> DeviceArray:
        array = self.empty(shape, dtype)
        array.fill(value)
        return array

    def upload(self, array: Array, dtype: DTypeLike) -> DeviceArray:
        return cast(DeviceArray, np.array(array, dtype, order="C"))

    def share(self, array: Array, dtype: DTypeLike) -> DeviceArray:
        """As `upload`, for an array that kernels only read: the result may share its memory."""
        return cast(DeviceArray, np.ascontiguousarray(array, dtype))

    def download(self, array: DeviceArray, copy: bool = True) -> Array:
        """Without `copy`, the result may share the array's memory."""
        return np.array(array, copy=copy)

    def taken(self, array: DeviceArray, rows: DeviceArray, spare: int = 0) -> DeviceArray:
        """Those rows of an array whose entries are whole words, and then some that are not set."""
        kept = self.empty((rows.size + spare, *array.shape[1:]), array.dtype)
        words = array.nbytes // max(array.shape[0], 1) // 4
        self.kernels.take_rows(rows.size, source=array.view(np.int32), rows=rows, words=words, out=kept.view(np.int32))
        return kept

    def running_sum(self, array: DeviceArray) -> DeviceArray:
        return cast(DeviceArray, np.cumsum(np.asarray(array), dtype=np.int32))

    def flagged(self, flags: DeviceArray) -> DeviceArray:
        """The numbers of the set flags."""
        return cast(DeviceArray, np.flatnonzero(np.asarray(flags).view(bool)).astype(np.int32))

    def stable_order(self, keys: DeviceArray) -> DeviceArray:
        # The unstable sort is several times as fast, and ties are rare.
        order = np.argsort(np.asarray(keys))
        ranked = np.asarray(keys)[order]
        tied = np.flatnonzero(ranked[1:] == ranked[:-1])
        tied = np.union1d(tied, tied + 1)
        order[tied] = order[tied][np.lexsort((order[tied], ranked[tied]))]
        return cast(DeviceArray, order.astype(np.int32))

    @property
    def card(self) -> str | None:
        """What tells its GPU from the host's others."""
        return None

    @property
    def for_small_work(self) -> "Backend":
        """The backend for work of many short launches that each wait for the last. It gives the same bytes."""
        return self

    def check_capacity(self, bubbles: float) -> None:  # noqa: B027 - host memory is checked with the size
        """Refuse a job that cannot fit."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """Surrounds all work on this backend."""
        yield

    @property
    def kernels(self) -> Kernels:
        return Kernels(self.run)

    def run(self, kernel: str, span: Span, *bundles: object, **named: object) -> None:
        """Check a launch against the kernel's signature, and make it. `kernels` offers this with types."""
        begin, end = span if isinstance(span, tuple) else (0, span)
        arguments = []
        for name, dtype, is_array, bundle, field in signatures()[kernel].parameters:
            value: Argument = named[name] if bundle is None else getattr(bundles[bundle], field)
            if is_array:
                if not (isinstance(value, self.array_type) and value.dtype == dtype and value.flags.c_contiguous):
                    raise TypeError(f"{kernel}: {name} must be a contiguous {dtype} array on the {self.name} backend")
            elif type(value) is not _PYTHON_TYPES[dtype.kind]:
                if not isinstance(value, (int, np.integer) if dtype.kind == "i" else (int, float, np.number)):
                    raise TypeError(f"{kernel}: {name} must be a number of type {dtype}, not {type(value).__name__}")
                value = _PYTHON_TYPES[dtype.kind](value)
            arguments.append(value)
        if end > begin:
            self.launch(kernel, int(begin), int(end), arguments)

    @abstractmethod
    def launch(self, kernel: str, begin: int, end: int, arguments: list[Argument]) -> None: ...
