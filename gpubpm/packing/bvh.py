"""Bounding volume hierarchies over triangles and segments in space, built and searched on a backend."""

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.bundles import Bvh
from ..backends.bvh import bvh_over
from ..geometry.normalisation import Normalisation


def bvh_of(backend: Backend, points: Array, items: Array, owner: Array) -> Bvh:
    """points: (n, 3), normalised. items: (m, 3) nodes; a segment repeats its last. owner: (m), a patch or a curve."""
    share = backend.share
    return bvh_over(backend, share(points, np.float64), share(items, np.int32), share(owner, np.int32))


def crossing(backend: Backend, bvh: Bvh) -> Array:
    """The triangles that pass through others."""
    flags = backend.empty(bvh.order.size, np.uint8)
    backend.kernels.flag_crossing(flags.size, bvh, flags=flags)
    return backend.download(backend.flagged(flags))


def closest_points(
    backend: Backend, bvh: Bvh, points: Array, owners: Array, reach: Array, hints: Array | None = None
) -> tuple[Array, Array]:
    """(n, 3) closest points on each one's owner, and their (n) items. Out of reach, a point stays, at item -1."""
    moved = backend.upload(points, np.float64)
    items = backend.empty(len(points), np.int32)
    backend.kernels.find_closest_points(
        len(points),
        bvh,
        owners=backend.share(owners, np.int32),
        hints=backend.share(np.full(len(points), -1) if hints is None else hints, np.int32),
        reach=backend.share(reach, np.float32),
        points=moved,
        items=items,
    )
    return backend.download(moved, copy=False), backend.download(items, copy=False)


def windings(backend: Backend, bvh: Bvh, points: Array, direction: Array) -> Array:
    """(n): how many more times a ray from each point leaves the triangles than it enters them."""
    found = backend.empty(len(points), np.int32)
    backend.kernels.count_windings(
        len(points),
        bvh,
        points=backend.share(points, np.float64),
        direction=backend.share(direction, np.float64),
        windings=found,
    )
    return backend.download(found, copy=False)


def crossing_triangles(backend: Backend, points: Array, triangles: Array) -> Array:
    """Of two triangles that cross, at least one."""
    return crossing(
        backend, bvh_of(backend, Normalisation.of(points).unit(points), triangles, np.zeros(len(triangles)))
    )


def crossing_centres(backend: Backend, xyz: Array, triangles: Array) -> Array:
    """(k, 3): of the (t, 3) triangles that pass through others. xyz: (n, 3), normalised."""
    if not len(triangles):
        return xyz[:0]
    found = crossing(backend, bvh_of(backend, xyz, triangles, np.zeros(len(triangles))))
    return xyz[triangles[found]].mean(axis=1)
