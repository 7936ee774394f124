"""Trees of boxes over triangles in space, built and searched on a backend."""

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.boxes import tree_over
from ...backends.bundles import Tree
from ...geometry.frame import Frame


def tree_of(backend: Backend, points: Array, items: Array, owner: Array) -> Tree:
    share = backend.share
    return tree_over(backend, share(points, np.float64), share(items, np.int32), share(owner, np.int32))


def crossing(backend: Backend, tree: Tree) -> Array:
    """The triangles that pass through others."""
    flags = backend.empty(tree.order.size, np.uint8)
    backend.kernels.flag_crossing(flags.size, tree, flags=flags)
    return backend.download(backend.flagged(flags))


def feet(
    backend: Backend, tree: Tree, points: Array, owners: Array, reach: Array, hints: Array | None = None
) -> tuple[Array, Array]:
    """The nearest points on each one's owner, and their items. Out of reach, a point stays and its item is -1."""
    moved, items = backend.upload(points, np.float64), backend.empty(len(points), np.int32)
    backend.kernels.find_feet(
        len(points),
        tree,
        owners=backend.share(owners, np.int32),
        hints=backend.share(np.full(len(points), -1) if hints is None else hints, np.int32),
        reach=backend.share(reach, np.float32),
        points=moved,
        items=items,
    )
    return backend.download(moved, copy=False), backend.download(items, copy=False)


def windings(backend: Backend, tree: Tree, points: Array, way: Array) -> Array:
    """(n): how many more times a ray from each point leaves the triangles than it enters them."""
    found = backend.empty(len(points), np.int32)
    backend.kernels.count_windings(
        len(points), tree, points=backend.share(points, np.float64), way=backend.share(way, np.float64), windings=found
    )
    return backend.download(found, copy=False)


def crossing_triangles(backend: Backend, points: Array, triangles: Array) -> Array:
    """Of two triangles that cross, at least one."""
    return crossing(backend, tree_of(backend, Frame.of(points).unit(points), triangles, np.zeros(len(triangles))))
