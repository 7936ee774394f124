"""Boundary recovery by flips and Steiner points, from kernels/cpu/recovery.h. It runs on the host for every backend."""

import importlib.util
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .delaunay import FAR_POINTS


class Recovered(NamedTuple):
    """Steiner points are numbered after the given ones. Those that were removed again lie in no cell."""

    steiner_points: Array  # (s, 3)
    steiner_edges: Array  # (s, 2): the input edge that each lies on, or negative nodes
    cells: Array  # (m, 4): those inside
    regions: Array  # (m)
    facets: Array  # (f, 3): the faces that make up the input's triangles, turned as those are
    parents: Array  # (f): the input triangle of each


class RecoveryError(Exception):
    """A triangle crosses another, or the triangles do not part inside from outside."""

    def __init__(self, triangle: int) -> None:
        super().__init__(triangle)
        self.triangle = triangle


def can_recover() -> bool:
    """False in an installation with no compiled module."""
    return importlib.util.find_spec("_gpubpm_cpu") is not None


def recover_boundary(points: Array, cells: Array, triangles: Array, sides: Array, frozen: int = 0) -> Recovered:
    """Make (t, 3) `triangles` faces of the (m, 4) `cells` that a triangulator gave for (n, 3) `points`.

    sides: (t, 2), the regions behind and before each triangle, or -1.
    frozen: the cells among the first so many points stay as they are.
    """
    import _gpubpm_cpu

    far = len(FAR_POINTS)
    indices = [np.ascontiguousarray(array, np.int32) for array in (cells + far, triangles + far, sides)]
    found = _gpubpm_cpu.recover_boundary(np.r_[FAR_POINTS, points], *indices, frozen + far)
    if isinstance(found, int):
        raise RecoveryError(found)
    edges, kept, regions, facets, parents = (np.frombuffer(data, np.int32) for data in found[1:])
    return Recovered(
        np.frombuffer(found[0]).reshape(-1, 3),
        edges.reshape(-1, 2) - far,
        kept.reshape(-1, 4) - far,
        regions,
        facets.reshape(-1, 3) - far,
        parents,
    )
