"""Medit's .solb: each keyword is a number, followed by the place in the file of the next."""

from pathlib import Path

import numpy as np

from ...arrays import Array
from ...errors import InputError

DIMENSION = 3
END = 54
SOL_AT_VERTICES = 62
# By version: the types of reals, of places in the file, and of counts.
_TYPES = {1: ("f4", "i4", "i4"), 2: ("f8", "i4", "i4"), 3: ("f8", "i8", "i4"), 4: ("f8", "i8", "i8")}


class _Cursor:
    def __init__(self, content: bytes) -> None:
        self.content = content
        self.order = ">" if content[:4] == b"\0\0\0\1" else "<"
        self.place = 0

    def numbers(self, kind: str, count: int) -> Array:
        size = count * np.dtype(kind).itemsize
        if count < 0 or self.place + size > len(self.content):
            raise InputError(f"it ends within the numbers that start at byte {self.place}; it may be cut off")
        self.place += size
        return np.frombuffer(self.content, self.order + kind, count, self.place - size)

    def whole(self, kind: str = "i4") -> int:
        return int(self.numbers(kind, 1)[0])


def binary_sections(path: Path) -> dict[str, Array]:
    """The dimension and the solution at the vertices, with the numbers that the text format has for them."""
    cursor = _Cursor(path.read_bytes())
    code, version = cursor.numbers("i4", 2).tolist()
    if code != 1 or version not in _TYPES:
        raise InputError("it is not a binary Medit file")
    real, place, count = _TYPES[version]
    dimension = 0
    for _ in range(len(cursor.content)):  # each keyword takes some bytes
        keyword = cursor.whole()
        following = 0 if keyword == END else cursor.whole(place)
        if keyword == DIMENSION:
            dimension = cursor.whole()
        if keyword == SOL_AT_VERTICES and dimension in (2, 3):
            head = [cursor.whole(count), cursor.whole(), cursor.whole()]
            values = cursor.numbers(real, head[0] * (3 * dimension - 3 if head[2] == 3 else 1))
            return {"dimension": np.array([dimension]), "solatvertices": np.r_[head, values]}
        if following < cursor.place:
            break
        cursor.place = following
    raise InputError("it must hold a Dimension of 2 or 3, and then SolAtVertices")
