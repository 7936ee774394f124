"""Loose pieces of outline, before they are cut at each other."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np

from ...arrays import Array, components
from ...errors import InputError
from ...nearest import NearestPoints
from . import curves

RESOLUTION = 2e-10  # points closer than this share of the extent are one point
MAX_PIECES = 20_000_000


class Mark(Enum):
    """What a piece carries beside its tags."""

    EMBEDDED = 1  # stays even with the same region on both sides
    KEPT = 2  # gets no further nodes
    CRACK = 3  # gets doubled nodes, if the domain lies on both sides


Label = str | Mark | int  # a tag, a mark, or the number of a loop that was drawn as one


@dataclass
class Sketch:
    """Loose pieces, each with a frozenset of tags and marks, and fixed points."""

    parts: list[Array] = field(default_factory=list)
    labels: list[frozenset[Label]] = field(default_factory=list)
    points: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def add(self, pieces: Array, labels: Iterable[Label] = ()) -> "Sketch":
        self.parts.append(pieces)
        self.labels += [frozenset(labels)] * len(pieces)
        if len(self.labels) > MAX_PIECES:
            raise InputError(f"the outline has more than {MAX_PIECES:,} pieces, which is the limit")
        return self

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(self.parts + other.parts, self.labels + other.labels, np.r_[self.points, other.points])

    @property
    def pieces(self) -> Array:
        return np.concatenate([curves.NO_PIECES, *self.parts])


def tolerance_of(points: Array) -> float:
    return max(RESOLUTION * float(np.ptp(points, axis=0).max()), 4 * float(np.spacing(np.abs(points).max())))


def merge_points(points: Array, tolerance: float) -> tuple[Array, Array]:
    """The distinct points in order of first appearance, and which of them each given point is."""
    _, first, same = np.unique((points + 0.0).view(complex).ravel(), return_index=True, return_inverse=True)
    close = NearestPoints(points[first]).pairs_within(tolerance)
    group = components(len(first), *close.T)
    earliest = np.full(group.max() + 1, len(points))
    np.minimum.at(earliest, group, first)
    kept, which = np.unique(earliest[group[same]], return_inverse=True)
    return points[kept], which
