"""Delaunay's tetrahedra, on the host for every backend. Points lie in [-2, 2]^3, inside one huge cell."""

from typing import Protocol

import numpy as np

from ..arrays import Array
from ..geometry.space.tetrahedra import signed_volumes

FAR_POINTS = 16.0 * np.array([(1, 1, 1), (1, -1, -1), (-1, -1, 1), (-1, 1, -1)])


class Triangulator(Protocol):
    def insert(self, points: Array) -> None:
        """They are numbered on from those that are there."""

    def cells(self) -> tuple[Array, Array]:
        """Positive cells, in which the huge cell's nodes are negative; and the cell beyond each face, or -1."""


class ExactDelaunay:
    """Ours, from kernels/cpu/delaunay.h."""

    def __init__(self) -> None:
        import _gpubpm_cpu

        self._inner = _gpubpm_cpu.Delaunay()

    def insert(self, points: Array) -> None:
        self._inner.insert(np.ascontiguousarray(points, float))

    def cells(self) -> tuple[Array, Array]:
        nodes, beyond = (np.empty((len(self._inner), 4), np.int32) for _ in range(2))
        self._inner.write(nodes, beyond)
        return nodes, beyond


class Qhull:
    """For an installation with no compiled module. It starts again each time, and can lose points that lie close."""

    def __init__(self) -> None:
        self._points = FAR_POINTS

    def insert(self, points: Array) -> None:
        self._points = np.r_[self._points, points]

    def cells(self) -> tuple[Array, Array]:
        from scipy.spatial import Delaunay

        found = Delaunay(self._points)
        turned = signed_volumes(self._points, found.simplices)[:, None] < 0
        nodes, beyond = (np.where(turned, rows[:, [1, 0, 2, 3]], rows) for rows in (found.simplices, found.neighbors))
        return nodes - len(FAR_POINTS), beyond


def triangulator() -> Triangulator:
    try:
        return ExactDelaunay()
    except ImportError:
        return Qhull()
