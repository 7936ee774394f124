"""The stacks of nodes that stand on a wall. kernels/solid/stacks.cuh says where their levels lie."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....backends import Backend, bundles
from ....hints import Json


class Stacks(NamedTuple):
    """A row for each node. The fields are the bundle's."""

    bases: Array
    lifts: Array
    tops: Array
    heights: Array
    firsts: Array
    growths: Array
    counts: Array

    def taken(self, rows: Array) -> "Stacks":
        return Stacks(*(column[rows] for column in self))

    def on(self, backend: Backend) -> bundles.Stacks:
        reals = [backend.share(column, np.float64) for column in self[:-1]]
        return bundles.Stacks(*[*reals, backend.share(self.counts, np.int32)])

    def faults(self, backend: Backend, triangles: Array) -> Array:
        """(t): 0, POOR_STACK or FOLDED_STACK, over triangles that face the cells."""
        faults = backend.empty(len(triangles), np.int32)
        backend.kernels.check_stacks(
            len(triangles), self.on(backend), triangles=backend.share(triangles, np.int32), faults=faults
        )
        return backend.download(faults, copy=False)

    def nodes(self, backend: Backend) -> Array:
        """(k, 3): stack by stack, from base to top."""
        ends = np.cumsum(self.counts + 1)
        nodes = backend.empty((int(self.counts.sum()) + len(ends), 3), np.float64)
        starts = backend.share(ends - self.counts - 1, np.int64)
        backend.kernels.place_stack_nodes(len(ends), self.on(backend), starts=starts, nodes=nodes)
        return backend.download(nodes, copy=False)


class WallLayers(NamedTuple):
    """All that is needed to put the layers under a meshed core, in the user's lengths."""

    stacks: Stacks  # periodic copies come in the order of their sources, so that their quadrilaterals are cut alike
    triangles: Array  # (t, 3) stacks
    patches: Array  # those that have layers
    classification: Array  # (n, 2): of each stack's base, and of the nodes over it that lie on a face
    report: Json  # by tag
