"""Bubbles in space with their cells, on a backend. Edits leave dead ones of both behind, until `compact`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.bundles import CornerTable, DeviceArray

LARGEST = 2**31 - 1
OF_BALLS = ("xyz", "size", "hint", "classification")
# The other arrays hold 32-bit integers.
_FLOATS = {"xyz": np.float64, "size": np.float32, "energy": np.float32, "frames": np.float32}
_BLANKS = {"cells": -1, "first_corner": -1, "energy": 0}


def uploaded(backend: Backend, arrays: Mapping[str, Array]) -> dict[str, DeviceArray]:
    return {name: backend.upload(array, _FLOATS.get(name, np.int32)) for name, array in arrays.items()}


class EditableMesh(ABC):
    of_bubbles: tuple[str, ...] = OF_BALLS
    OF_CELLS: ClassVar[tuple[str, ...]]
    COUNTER: ClassVar[str]  # a number for each bubble, which `compact` clears
    OF_CELLS_UNSTORED: ClassVar[tuple[str, ...]] = ("next_corner",)

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.kernels = backend.kernels
        self.edits = self.steps = self.salt = 0  # on a surface, only the edits that add a bubble count

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """Take up such arrays as `download` gives."""
        self._upload(arrays)
        self.round = 1  # of claims, since the last `compact`
        self.compact()

    def _upload(self, arrays: Mapping[str, Array]) -> None:
        self.arrays = uploaded(self.backend, {name: arrays[name] for name in self._stored})
        self.bubbles = len(arrays["classification"])
        self.cells = len(arrays["cells"])

    @abstractmethod
    def everyone(self) -> DeviceArray:
        """The numbers of the living bubbles."""

    @property
    def _stored(self) -> tuple[str, ...]:
        return self.of_bubbles + self.OF_CELLS

    @property
    def corner_table(self) -> CornerTable:
        return CornerTable(*(self.arrays[name] for name in ("cells", "constraints", "first_corner", "next_corner")))

    def next_salt(self) -> int:
        self.salt = (self.salt + 2) % LARGEST
        return self.salt

    def download(self) -> dict[str, Array]:
        """After `compact`."""
        return {name: self._on_host(name, self.arrays[name], copy=True) for name in self._stored}

    def fetched(self, name: str) -> Array:
        """One array, to be read before the next launch."""
        return self._on_host(name, self.arrays[name], copy=False)

    def taken_apart(self) -> list[Array]:
        """As `download`, but with no copy, and nothing is kept."""
        arrays = self.arrays
        self.arrays = {}
        stored = [arrays[name] for name in self._stored]
        del arrays
        return [self._on_host(name, stored.pop(0), copy=False) for name in self._stored]

    def _on_host(self, name: str, array: DeviceArray, copy: bool) -> Array:
        return self.backend.download(array, copy)

    def _flags(self, count: int) -> DeviceArray:
        return self.backend.full(count, 0, np.uint8)

    def _rows_within(self, values: DeviceArray, count: int, least: int) -> DeviceArray:
        flags = self.backend.empty(count, np.uint8)
        words = values.size // values.shape[0]
        self.kernels.flag_rows(count, source=values, words=words, least=least, most=LARGEST, flags=flags)
        return self.backend.flagged(flags)

    def _keep(self, names: Iterable[str], rows: DeviceArray, spare: int = 0) -> None:
        for name in names:
            self.arrays[name] = self.backend.taken(self.arrays[name], rows, spare)
            if spare and name in _BLANKS:
                self.arrays[name][rows.size :].fill(_BLANKS[name])

    def compact(self) -> None:
        """Drop what is dead, and list each bubble's corners anew."""
        if not self.round:
            return
        backend = self.backend
        kernels = self.kernels
        arrays = self.arrays
        living = self.everyone()
        numbers = backend.empty(self.bubbles, np.int32)
        cells = self._rows_within(arrays["cells"], self.cells, 0)
        arrays.pop("next_corner", None)
        self._keep(self.of_bubbles, living)
        self._keep(self.OF_CELLS, cells)
        self.bubbles = living.size
        self.cells = cells.size
        self.round = 0
        kernels.invert_order(living.size, rows=living, out=numbers)
        kernels.renumber(arrays["cells"].size, numbers=numbers, values=arrays["cells"])
        self._link_corners()
        self._clear_counters()

    def _link_corners(self) -> None:
        arrays = self.arrays
        arrays["first_corner"] = self.backend.full(self.bubbles, -1, np.int32)
        arrays["next_corner"] = self.backend.empty(arrays["cells"].shape, np.int32)
        everyone = self.backend.full(self.bubbles, 0, np.int32)
        self.kernels.link_corners(arrays["cells"].size, self.corner_table, dirty=everyone, since=0)
        self.kernels.sort_corners(self.bubbles, self.corner_table, dirty=everyone, since=0)

    def _clear_counters(self) -> None:
        self.arrays[self.COUNTER] = self.backend.full(self.bubbles, 0, np.int32)
        self.arrays["claims"] = self.backend.full(self.bubbles, 0, np.uint64)

    def _reserve(self, bubbles: int, cells: int) -> None:
        of_bubbles = dict.fromkeys((*self.of_bubbles, "first_corner", "claims", self.COUNTER), self.bubbles + bubbles)
        of_cells = dict.fromkeys(self.OF_CELLS + self.OF_CELLS_UNSTORED, self.cells + cells)
        for name, needed in (of_bubbles | of_cells).items():
            old = self.arrays[name]
            if needed > old.shape[0]:
                new = self.backend.empty((needed + needed // 16, *old.shape[1:]), old.dtype)
                new[old.shape[0] :].fill(_BLANKS.get(name, 0))
                new[: old.shape[0]] = old
                self.arrays[name] = new
