"""What packing needs of a backend: arrays, three library calls, and kernel launches by name."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..arrays import Array
from .source import signatures

DeviceArray = Any  # a NumPy or CuPy array; only slices, `fill`, `copy`, `view` and `reshape` are used on it
_PYTHON_TYPES: dict[str, type] = {"i": int, "f": float}


class Backend(ABC):
    """The methods here serve arrays in host memory; `cuda` replaces them."""

    name: str
    array_type: type[Any] = np.ndarray

    def describe(self) -> str:
        return "the reference, in plain NumPy"

    def empty(self, shape: int | tuple[int, ...], dtype: Any) -> DeviceArray:
        return np.empty(shape, dtype)

    def full(self, shape: int | tuple[int, ...], value: float, dtype: Any) -> DeviceArray:
        array = self.empty(shape, dtype)
        array.fill(value)
        return array

    def upload(self, array: Array, dtype: Any) -> DeviceArray:
        return np.array(array, dtype, order="C")

    def share(self, array: Array, dtype: Any) -> DeviceArray:
        """As `upload`, for an array that kernels only read: the result may share its memory."""
        return np.ascontiguousarray(array, dtype)

    def download(self, array: DeviceArray, copy: bool = True) -> Array:
        """Without `copy`, the result may share the array's memory."""
        return array.copy() if copy else array

    def running_sum(self, array: DeviceArray) -> DeviceArray:
        return np.cumsum(array, dtype=np.int32)

    def flagged(self, flags: DeviceArray) -> DeviceArray:
        """The numbers of the set flags."""
        return np.flatnonzero(flags.view(bool)).astype(np.int32)

    def stable_order(self, keys: DeviceArray) -> DeviceArray:
        # The unstable sort is several times as fast, and ties are rare.
        order = np.argsort(keys)
        ranked = keys[order]
        tied = np.flatnonzero(ranked[1:] == ranked[:-1])
        tied = np.union1d(tied, tied + 1)
        order[tied] = order[tied][np.lexsort((order[tied], ranked[tied]))]
        return order.astype(np.int32)

    def check_room(self, bubbles: float) -> None:  # noqa: B027 - host memory is checked with the size
        """Refuse a job that cannot fit."""

    @contextmanager
    def active(self) -> Iterator[None]:
        """Surrounds all work on this backend."""
        yield

    def run(self, kernel: str, span: int | tuple[int, int], *groups: Mapping[str, Any], **named: Any) -> None:
        """Launch over range(span). Arguments are taken by name from the keywords, then from the groups."""
        begin, end = span if isinstance(span, tuple) else (0, span)
        given: dict[str, Any] = {}
        for group in groups:
            given.update(group)
        given.update(named)
        arguments = []
        for name, dtype, is_array in signatures()[kernel]:
            value: Any = given[name]
            if is_array:
                if not (isinstance(value, self.array_type) and value.dtype == dtype and value.flags.c_contiguous):
                    raise TypeError(f"{kernel}: {name} must be a contiguous {dtype} array on the {self.name} backend")
            elif type(value) is not _PYTHON_TYPES[dtype.kind]:
                if not isinstance(value, (int, np.integer) if dtype.kind == "i" else (int, float, np.number)):
                    raise TypeError(f"{kernel}: {name} must be a number of type {dtype}, not {type(value).__name__}")
                value = _PYTHON_TYPES[dtype.kind](value)
            arguments.append(value)
        if end > begin:
            self._launch(kernel, int(begin), int(end), arguments)

    @abstractmethod
    def _launch(self, kernel: str, begin: int, end: int, arguments: list[Any]) -> None: ...
