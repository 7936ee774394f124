"""The sites deep in a crystal, which have no place in memory until the mesh is written."""

from typing import NamedTuple

import numpy as np

from ..backends import DeviceArray
from ..backends.bundles import Bubbles, Maps, Runs
from ..backends.constants import DEAD
from .workspace import Workspace


class Sleepers(NamedTuple):
    """In order of their keys. Their outer ring, the hem, is among the bubbles too."""

    maps: Maps
    runs: Runs
    homes: DeviceArray  # of each run's first site
    sites: int = 0
    hem: int = 0

    @classmethod
    def none(cls, work: Workspace) -> "Sleepers":
        empty = work.backend.empty
        runs = Runs(empty(0, np.uint64), empty(0, np.int32), 0)
        return cls(Maps(empty((0, 2, 2), np.float64), 2), runs, empty(0, np.int32))

    @property
    def hidden(self) -> int:
        """How many are not among the bubbles."""
        return self.sites - self.hem

    def woken(self, work: Workspace, bubbles: Bubbles) -> Bubbles:
        """The bubbles, which begin with the hem, and then a bubble for each sleeper. The first hem is dead."""
        everything = work.joined(bubbles, spare=self.sites)
        out = everything.part(bubbles.count, everything.count)
        work.kernels.wake_sleepers(self.runs.runs, out, work.sizes, self.maps, self.runs, run_homes=self.homes)
        if self.hem:
            everything.track[: self.hem].fill(DEAD)
        return everything

    def cell_totals(self, work: Workspace) -> DeviceArray:
        """How many cells of sleepers alone there are, up to each run's end."""
        counts = work.backend.empty(self.runs.runs, np.int32)
        work.kernels.count_lattice_cells(self.runs.runs, self.runs, counts=counts)
        return work.backend.running_sum(counts)
