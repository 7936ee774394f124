"""Boundary recovery by flips and Steiner points, from kernels/cpu/recovery.h. It runs on the host for every backend."""

import importlib.util
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .delaunay import FAR_POINTS


class Recovered(NamedTuple):
    """Steiner points are numbered after the given ones. Those that were removed again lie in no cell."""

    is_whole: bool  # whether the facets alone part the regions
    steiner_points: Array  # (s, 3)
    steiner_edges: Array  # (s, 2): the input edge that each lies on, or negative nodes
    steiner_triangles: Array  # (s): an input triangle that each lies on
    cells: Array  # (m, 4): those inside
    regions: Array  # (m)
    facets: Array  # (f, 3): the faces that make up the input's triangles, turned as those are
    parents: Array  # (f): the input triangle of each


def can_recover() -> bool:
    """False in an installation with no compiled module."""
    return importlib.util.find_spec("_gpubpm_cpu") is not None


def recover_boundary(
    points: Array, cells: Array, triangles: Array, sides: Array, regions_at: Callable[[Array], Array], frozen: int = 0
) -> Recovered:
    """Make (t, 3) `triangles` faces of the (m, 4) `cells` that a triangulator gave for (n, 3) `points`.

    sides: (t, 2), the regions behind and before each triangle, or -1.
    regions_at: gives the regions of the cells' centroids. It is asked only if triangles cross.
    frozen: the cells among the first so many points stay as they are.
    """
    import _gpubpm_cpu

    far = len(FAR_POINTS)

    def label(all_points: bytes, all_cells: bytes) -> Array:
        nodes = np.frombuffer(all_cells, np.int32).reshape(-1, 4)
        is_finite = nodes.min(axis=1) >= far
        regions = np.full((len(nodes), 1), -1, np.int32)
        regions[is_finite, 0] = regions_at(np.frombuffer(all_points).reshape(-1, 3)[nodes[is_finite]].mean(axis=1))
        return regions

    return _recovered(_gpubpm_cpu.recover_boundary(*_with_far_points(points, cells, triangles, sides, frozen), label))


def recover_locally(
    points: Array, cells: Array, triangles: Array, sides: Array, frozen: int, inner: Array
) -> Recovered:
    """The same for the cells at the points from `frozen` on, and no others. `triangles` must hold all those at them.

    inner: (k, 2), those of the points that lie on no triangle, each with its region.
    If the result is not whole, it is of no use.
    """
    import _gpubpm_cpu

    seeds = np.ascontiguousarray(inner + np.array([len(FAR_POINTS), 0]), np.int32)
    return _recovered(_gpubpm_cpu.recover_locally(*_with_far_points(points, cells, triangles, sides, frozen), seeds))


def _with_far_points(points: Array, cells: Array, triangles: Array, sides: Array, frozen: int) -> list[Array | int]:
    far = len(FAR_POINTS)
    indices = [np.ascontiguousarray(array, np.int32) for array in (cells + far, triangles + far, sides)]
    return [np.r_[FAR_POINTS, points], *indices, frozen + far]


def _recovered(results: tuple[bool, bytes, bytes, bytes, bytes, bytes, bytes]) -> Recovered:
    far = len(FAR_POINTS)
    is_whole, added, *rest = results
    carriers, kept, regions, facets, parents = (np.frombuffer(data, np.int32) for data in rest)
    return Recovered(
        is_whole,
        np.frombuffer(added).reshape(-1, 3),
        carriers.reshape(-1, 3)[:, :2] - far,
        carriers[2::3],
        kept.reshape(-1, 4) - far,
        regions,
        facets.reshape(-1, 3) - far,
        parents,
    )
