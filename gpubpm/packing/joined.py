"""Bubbles in space with their cells, on a backend. Edits leave dead ones of both behind, until `compact`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.bundles import DeviceArray, Links

LARGEST = 2**31 - 1
_FLOATS = {"xyz": np.float64, "size": np.float32}  # the other arrays hold 32-bit integers
_BLANKS = {"cells": -1, "first_corner": -1}


class JoinedBubbles(ABC):
    OF_BUBBLES = ("xyz", "size", "home", "track")
    OF_CELLS: ClassVar[tuple[str, ...]]
    COUNTER: ClassVar[str]  # a number for each bubble, which `compact` clears

    def __init__(self, backend: Backend, arrays: dict[str, Array]) -> None:
        self.backend, self.kernels = backend, backend.kernels
        self.edits = self.steps = self.salt = 0  # on a surface, only the edits that add a bubble count
        self.restore(arrays)

    def restore(self, arrays: dict[str, Array]) -> None:
        """Take up such arrays as `download` gives."""
        self.arrays = {name: self.backend.upload(arrays[name], _FLOATS.get(name, np.int32)) for name in self._stored}
        self.bubbles, self.cells = len(arrays["track"]), len(arrays["cells"])
        self.round = 1  # of claims, since the last `compact`
        self.compact()

    @abstractmethod
    def everyone(self) -> DeviceArray:
        """The numbers of the living bubbles."""

    @property
    def _stored(self) -> tuple[str, ...]:
        return self.OF_BUBBLES + self.OF_CELLS

    @property
    def links(self) -> Links:
        return Links(*(self.arrays[name] for name in ("cells", "walls", "first_corner", "next_corner")))

    def next_salt(self) -> int:
        self.salt = (self.salt + 2) % LARGEST
        return self.salt

    def download(self) -> dict[str, Array]:
        """After `compact`."""
        return {name: self.backend.download(self.arrays[name]) for name in self._stored}

    def fetched(self, name: str) -> Array:
        """One array, to be read before the next launch."""
        return self.backend.download(self.arrays[name], copy=False)

    def taken_apart(self) -> list[Array]:
        """As `download`, but with no copy, and nothing is kept."""
        arrays, self.arrays = self.arrays, {}
        return [self.backend.download(arrays[name], copy=False) for name in self._stored]

    def _flags(self, count: int) -> DeviceArray:
        return self.backend.full(count, 0, np.uint8)

    def _rows_within(self, values: DeviceArray, count: int, least: int) -> DeviceArray:
        flags, words = self.backend.empty(count, np.uint8), values.size // values.shape[0]
        self.kernels.flag_rows(count, source=values, words=words, least=least, most=LARGEST, flags=flags)
        return self.backend.flagged(flags)

    def _keep(self, names: Iterable[str], rows: DeviceArray) -> None:
        for name in names:
            array = self.arrays[name]
            kept = self.arrays[name] = self.backend.empty((rows.size, *array.shape[1:]), array.dtype)
            words = array.nbytes // array.shape[0] // 4
            self.kernels.take_rows(
                rows.size, source=array.view(np.int32), rows=rows, words=words, out=kept.view(np.int32)
            )

    def compact(self) -> None:
        """Drop what is dead, and list each bubble's corners anew."""
        if not self.round:
            return
        backend, kernels, arrays = self.backend, self.kernels, self.arrays
        living, numbers = self.everyone(), backend.empty(self.bubbles, np.int32)
        cells = self._rows_within(arrays["cells"], self.cells, 0)
        arrays.pop("next_corner", None)
        self._keep(self.OF_BUBBLES, living)
        self._keep(self.OF_CELLS, cells)
        self.bubbles, self.cells, self.round = living.size, cells.size, 0
        kernels.invert_order(living.size, rows=living, out=numbers)
        kernels.renumber(arrays["cells"].size, numbers=numbers, values=arrays["cells"])
        arrays["first_corner"] = backend.full(living.size, -1, np.int32)
        arrays["next_corner"] = backend.empty(arrays["cells"].shape, np.int32)
        arrays[self.COUNTER], arrays["claims"] = (backend.full(living.size, 0, kind) for kind in (np.int32, np.uint64))
        kernels.link_corners(arrays["cells"].size, self.links, stirred=living, since=0)
        kernels.sort_corners(living.size, self.links, stirred=living, since=0)

    def _make_room(self, bubbles: int, cells: int) -> None:
        of_bubbles = dict.fromkeys((*self.OF_BUBBLES, "first_corner", "claims", self.COUNTER), self.bubbles + bubbles)
        of_cells = dict.fromkeys((*self.OF_CELLS, "next_corner"), self.cells + cells)
        for name, needed in (of_bubbles | of_cells).items():
            if needed > (old := self.arrays[name]).shape[0]:
                new = self.backend.full((needed + needed // 16, *old.shape[1:]), _BLANKS.get(name, 0), old.dtype)
                new[: old.shape[0]] = old
                self.arrays[name] = new
