"""The sites deep in a crystal, which have no place in memory until the mesh is written."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import DeviceArray
from ...backends.bundles import Bubbles, Maps, Runs
from ...backends.constants import DEAD
from .workspace import Workspace

_TYPES = {
    "sleepers/maps": np.float64,
    "sleepers/run_keys": np.uint64,
    "sleepers/run_homes": np.int32,
    "sleepers/run_ends": np.int32,
}


class ImplicitNodes(NamedTuple):
    """In order of their keys. Their outer ring, the hem, is among the bubbles too."""

    maps: Maps
    runs: Runs
    hints: DeviceArray  # of each run's first site
    sites: int = 0
    hem: int = 0

    @classmethod
    def none(cls, work: Workspace) -> "ImplicitNodes":
        empty = work.backend.empty
        runs = Runs(empty(0, np.uint64), empty(0, np.int32), 0)
        return cls(Maps(empty((0, 2, 2), np.float64), 2), runs, empty(0, np.int32))

    @classmethod
    def of(cls, work: Workspace, arrays: Mapping[str, Array], hem: int) -> "ImplicitNodes":
        """From what `arrays` gave."""
        if not arrays:
            return cls.none(work)
        maps, keys, hints, ends = (work.backend.upload(arrays[name], kind) for name, kind in _TYPES.items())
        sites = int(arrays["sleepers/run_ends"][-1])
        return cls(Maps(maps, maps.shape[1]), Runs(keys, ends, keys.shape[0]), hints, sites, hem)

    def arrays(self, work: Workspace) -> dict[str, Array]:
        """On the host, under the names that they have in a checkpoint."""
        named = zip(_TYPES, (self.maps.maps, self.runs.run_keys, self.hints, self.runs.run_ends), strict=True)
        return {name: work.backend.download(array, copy=False) for name, array in named if self.sites}

    @property
    def hidden(self) -> int:
        """How many are not among the bubbles."""
        return self.sites - self.hem

    def activated(self, work: Workspace, bubbles: Bubbles) -> Bubbles:
        """The bubbles, which begin with the hem, and then a bubble for each implicit node. The first hem is dead."""
        everything = work.joined(bubbles, spare=self.sites)
        out = everything.part(bubbles.count, everything.count)
        work.kernels.activate_implicit_nodes(
            self.runs.runs, out, work.sizes, self.maps, self.runs, run_hints=self.hints
        )
        if self.hem:
            everything.classification[: self.hem].fill(DEAD)
        return everything

    def cell_totals(self, work: Workspace) -> DeviceArray:
        """How many cells of implicit nodes alone there are, up to each run's end."""
        counts = work.backend.empty(self.runs.runs, np.int32)
        work.kernels.count_lattice_cells(self.runs.runs, self.runs, counts=counts)
        return work.backend.running_sum(counts)
