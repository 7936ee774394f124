"""Cut space in two, and each half again, into boxes that hold equal numbers of bubbles."""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Array

FAR = 1e6  # the outer sides of the outer boxes, in unit coordinates
SAMPLES_PER_PART = 2000  # the parts' counts then differ by a few per cent
MOST_SAMPLES = 4_000_000  # which take about 100 MB


class PartBox(NamedTuple):
    low: Array
    high: Array

    def beyond(self, points: Array) -> Array:
        """How far outside each point lies, along the axis on which that is furthest; negative inside."""
        gaps = (np.maximum(low - x, x - high) for low, x, high in zip(self.low, points.T, self.high, strict=True))
        return functools.reduce(np.maximum, gaps)

    def holds(self, points: Array) -> Array:
        within = ((low <= x) & (x < high) for low, x, high in zip(self.low, points.T, self.high, strict=True))
        return functools.reduce(np.logical_and, within)

    def meets(self, lows: Array, highs: Array) -> Array:
        return np.asarray(((lows <= self.high) & (highs >= self.low)).all(axis=-1))


class Group(NamedTuple):
    """The parts from `first` up to `end`, which fill one box."""

    first: int
    end: int

    @property
    def halves(self) -> tuple["Group", "Group"]:
        middle = (self.first + self.end) // 2
        return Group(self.first, middle), Group(middle, self.end)

    @property
    def height(self) -> int:
        """0 for a single part, and more than that of either half."""
        return (self.end - self.first - 1).bit_length()


@dataclass(frozen=True)
class Cuts:
    """Cut k lies between the parts k and k + 1, and halves the least group that holds both."""

    dimension: int
    axes: Array
    places: Array

    @classmethod
    def balancing(cls, samples: Array, parts: int) -> "Cuts":
        """The samples lie as densely as the bubbles will."""
        cuts = cls(samples.shape[1], np.zeros(parts - 1, int), np.zeros(parts - 1))
        waiting = [(Group(0, parts), samples)]
        while waiting:  # each turn leaves smaller groups
            group, points = waiting.pop()
            if group.height:
                lower, upper = group.halves
                axis = int(points.std(axis=0).argmax())
                below = len(points) * (lower.end - lower.first)
                below //= group.end - group.first
                points = points[np.argsort(points[:, axis], kind="stable")]
                cuts.axes[lower.end - 1] = axis
                cuts.places[lower.end - 1] = points[below - 1 : below + 1, axis].mean()
                waiting += [(lower, points[:below]), (upper, points[below:])]
        return cuts

    @property
    def parts(self) -> int:
        return len(self.axes) + 1

    def groups_over(self, part: int) -> list[Group]:
        """From the whole down to the part alone."""
        found = [Group(0, self.parts)]
        while found[-1].height:
            found.append(next(half for half in found[-1].halves if part < half.end))
        return found

    def levels(self) -> list[list[Group]]:
        """The groups of several parts, by rising height."""
        groups = sorted({group for part in range(self.parts) for group in self.groups_over(part)})
        return [[each for each in groups if each.height == k + 1] for k in range(Group(0, self.parts).height)]

    def box(self, group: Group) -> PartBox:
        low = np.full(self.dimension, -FAR)
        high = np.full(self.dimension, FAR)
        for outer in self.groups_over(group.first):
            if outer == group:
                break
            cut = outer.halves[0].end - 1
            (high if group.first <= cut else low)[self.axes[cut]] = self.places[cut]
        return PartBox(low, high)

    def box_of(self, part: int) -> PartBox:
        return self.box(Group(part, part + 1))

    def part_at(self, points: Array, group: Group | None = None) -> Array:
        """Within a group, a point outside it goes to a part on that side."""
        found = np.empty(len(points), int)
        waiting = [(group or Group(0, self.parts), np.arange(len(points)))]
        while waiting:
            group, rows = waiting.pop()
            if not group.height:
                found[rows] = group.first
            elif len(rows):
                lower, upper = group.halves
                above = points[rows, self.axes[lower.end - 1]] >= self.places[lower.end - 1]
                waiting += [(lower, rows[~above]), (upper, rows[above])]
        return found


def drawn(weights: Array, parts: int) -> Array:
    """Items to put samples in, each as often as its weight asks."""
    count = min(SAMPLES_PER_PART * parts, MOST_SAMPLES)
    totals = np.cumsum(weights)
    return np.searchsorted(totals, (np.arange(count) + 0.5) * (totals[-1] / count))
