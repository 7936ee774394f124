"""Wall layers, as the user asks for them. `layers/` under `packing/plane` and `packing/solid` builds them."""

import numpy as np

from ..arrays import Array
from ..errors import InputError, positive, whole
from ..geometry import Domain
from ..geometry.plane.domain import checked_name
from .sources import Minimum, Size, SizeLike
from .target_size import TargetSize

MAX_LAYERS = 1000
MAX_GROWTH = 4.0


class Layers(Size):
    """Right triangles or prisms, stacked on this tag: the first `first` high, and each next `growth` times that.

    They end where their cells are as high as wide, or after `count`. The size sets their width.
    """

    def __init__(self, tag: str, first: float, growth: float = 1.2, count: int | None = None) -> None:
        self.tag = checked_name(tag)
        self.first = positive(first, "the first layer's height")
        self.growth = positive(growth, "the layers' growth")
        self.count = None if count is None else whole(count, "the count of layers", 1, MAX_LAYERS)
        if not 1 <= self.growth <= MAX_GROWTH:
            raise InputError(f"the layers' growth must be from 1 to {MAX_GROWTH:g}, as in 1.2, not {growth}")
        if self.growth == 1 and count is None:
            raise InputError("layers that do not grow need a count")

    def bound_to(self, domain: Domain) -> TargetSize:
        raise InputError("layers go with the whole domain's size, as in size=[0.1, Layers(...)], not with a region's")

    def __repr__(self) -> str:
        return f"Layers({self.tag!r}, {self.first!r}, {self.growth!r}, {self.count!r})"


def part_layers(size: SizeLike | None) -> tuple[SizeLike | None, list[Layers]]:
    """A size without the layers that it lists, or None if it has nothing else; and those."""
    if isinstance(size, Layers):
        return None, [size]
    if not isinstance(size, Minimum | list | tuple):
        return size, []
    parts = [part_layers(part) for part in (size.parts if isinstance(size, Minimum) else size)]
    rest = [part for part, _ in parts if part is not None]
    layers = [each for _, found in parts for each in found]
    if not layers:
        return size, []
    return rest[0] if len(rest) == 1 else rest or None, layers


def heights(first: Array, growth: Array, levels: Array) -> Array:
    """How far from the wall this many layers reach."""
    rate = np.maximum(np.log(growth), 1e-100)
    return first * np.expm1(levels * rate) / np.expm1(rate)


def levels_within(first: Array, growth: Array, height: Array) -> Array:
    rate = np.maximum(np.log(growth), 1e-100)
    return np.floor(np.log1p(height / first * np.expm1(rate)) / rate + 1e-9).astype(int)
