"""Global numbers, and the last check of the whole. Parts are taken in order, and only their seams are looked at."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, find
from ...backends.hashing import face_marks, place_keys, side_marks
from ...errors import InputError, place
from .cuts import PartBox


class Seam(NamedTuple):
    """What a part may have in common with others."""

    nodes: int  # of the whole part
    shared: Array  # in rising order
    places: Array  # of those
    cut: Array  # facets, as nodes


class _Owned(NamedTuple):
    box: PartBox
    keys: Array
    numbers: Array


def global_numbers(first: int, nodes: int, ghosts: Array) -> Array:
    """A part's own nodes count on from `first`. `ghosts` has each other node, and the number that its owner gave it."""
    is_own = np.ones(nodes, bool)
    is_own[ghosts[:, 0]] = False
    numbers = np.cumsum(is_own, dtype=np.int64) + (first - 1)
    numbers[ghosts[:, 0]] = ghosts[:, 1]
    return numbers


class Numbering:
    """A node belongs to the first part that has it."""

    def __init__(self) -> None:
        self.count = 0
        self._owned = list[_Owned]()
        self._marks = 0

    def ghosts_of(self, seam: Seam) -> Array:
        """Of the next part: its nodes that an earlier part has, with their numbers."""
        numbers = np.full(len(seam.shared), -1, np.int64)
        keys = place_keys(seam.places)
        box = PartBox(seam.places.min(axis=0, initial=np.inf), seam.places.max(axis=0, initial=-np.inf))
        for earlier in self._owned:
            if box.meets(*earlier.box):
                rows = find(earlier.keys, keys)
                numbers[rows >= 0] = earlier.numbers[rows[rows >= 0]]
        is_ghost = numbers >= 0
        ghosts = np.c_[seam.shared[is_ghost], numbers[is_ghost]]
        numbers[~is_ghost] = self.count + (seam.shared - np.cumsum(is_ghost, dtype=np.int64))[~is_ghost]
        if not is_ghost.all():
            self._owned.append(_Owned(box, keys[~is_ghost], numbers[~is_ghost]))
        self.count += seam.nodes - len(ghosts)
        facets = numbers[np.searchsorted(seam.shared, seam.cut)]
        self._marks += side_marks(facets) if facets.shape[1] == 2 else face_marks(facets)
        return ghosts

    @property
    def cuts_close(self) -> bool:
        """Whether the facets on the cuts cancel."""
        return self._marks % 2**32 == 0


def refuse_open_cut(seams: list[Seam]) -> None:
    corners = np.concatenate([seam.places[np.searchsorted(seam.shared, seam.cut)] for seam in seams])
    keys = sum(place_keys(corner) for corner in corners.swapaxes(0, 1))
    _, first, uses = np.unique(keys, return_index=True, return_counts=True)
    where = place(corners[first[(uses != 2).argmax()]].mean(axis=0))
    raise InputError(
        f"the mesh failed its last check: two parts do not meet near {where}. "
        "Another number of parts moves the cuts; please report this"
    )
