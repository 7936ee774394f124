"""The paper's two loops: damped motion to equilibrium, and insertion and deletion by overlap ratio."""

from typing import NamedTuple

import numpy as np

from ....backends import DeviceArray
from ....backends.bundles import Bubbles, Hash, Lists, Speeds
from ..workspace import Workspace
from .crystal.growth import offered_sites

STEPS_PER_LIST = 20  # steps between new neighbour lists, and between waits for the device
AT_REST = 0.004  # sizes per step
SPARSE, CROWDED = 5.2, 7.3  # overlap ratios: six touching neighbours give 6, five give 5, seven pressed in give over 7


class Survey(NamedTuple):
    overlap: DeviceArray  # 0 for an implicit bubble
    epsilon: float  # the largest |1 - w| between adjacent bubbles
    energy: float


class Swarm:
    """Regrouped bubbles, with neighbour lists for the active ones."""

    def __init__(self, work: Workspace, bubbles: Bubbles, width: int) -> None:
        self.work = work
        self.bubbles = bubbles
        _, self.first_active, self.first_free = work.group_ends(bubbles)
        self.active, self.count = (self.first_active, bubbles.count), bubbles.count - self.first_active
        self.lists = Lists(work.backend.empty((width, self.count), np.int32), self.first_active, self.count, width)

    def list_neighbours(self) -> Hash:
        work = self.work
        work.kernels.refresh_sizes(self.active, self.bubbles, work.sizes, drop_strays=True)
        table = work.hashed(self.bubbles)
        work.kernels.list_neighbours(self.active, self.bubbles, table, self.lists)
        return table

    def spots(self) -> DeviceArray:
        """The bubbles in the float32 form that steps work on: d + 2 numbers, in fours."""
        count, dimension = self.bubbles.xy.shape
        spots = self.work.backend.empty((count, (dimension + 5) // 4 * 4), np.float32)
        self.work.kernels.to_spots(count, self.bubbles, spread=self.work.spread, spots=spots)
        return spots

    def at_rest(self) -> Speeds:
        return Speeds(self.work.backend.full(self.bubbles.xy.shape[::-1], 0, np.float32), self.bubbles.count)

    def relax(self, most_steps: int) -> int:
        """The inner loop. Returns the steps taken."""
        work = self.work
        bubbles = self.bubbles
        speeds = self.at_rest()
        steps = 0
        sliding = (self.first_active, self.first_free)
        free = (self.first_free, bubbles.count)
        while steps < most_steps:
            self.list_neighbours()
            spots = self.spots()
            moved = self.spots()
            for _ in range(STEPS_PER_LIST):
                work.kernels.force_and_step(self.active, self.lists, speeds, spots=spots, moved=moved)
                work.kernels.slide(sliding, bubbles, work.curves, speeds, spread=work.spread, moved=moved)
                spots, moved = moved, spots
            work.kernels.follow_spots(free, bubbles, spread=work.spread, spots=spots)
            del spots, moved
            steps += STEPS_PER_LIST
            if work.sum_and_max(speeds.velocity.reshape(-1))[1] < AT_REST:
                break
        return steps

    def survey(self) -> Survey:
        work = self.work
        overlap, fusion, energy = (work.backend.full(self.bubbles.count, 0, np.float32) for _ in range(3))
        work.kernels.survey(self.active, self.bubbles, self.lists, overlap=overlap, fusion=fusion, energy=energy)
        return Survey(overlap, work.sum_and_max(fusion)[1], work.sum_and_max(energy)[0])

    def adjusted(self, salt: int) -> tuple[Bubbles, int, int]:
        """Insert beside sparse bubbles and delete crowded ones. Returns the new bubbles and both counts."""
        work = self.work
        bubbles = self.bubbles
        table = self.list_neighbours()
        overlap = self.survey().overlap
        sites, taken = offered_sites(work, bubbles, table, work.values_between(overlap, 0, SPARSE), from_outline=True)
        born = work.chosen(sites, work.flagged(taken[sites.count :]))
        flags = work.backend.full(bubbles.count, 0, np.uint8)
        work.kernels.flag_deletions(
            self.active, bubbles, self.lists, overlap=overlap, crowded=CROWDED, salt=salt, flags=flags
        )
        crowded = work.flagged(flags)
        bubbles = work.joined(bubbles, born)
        work.kernels.delete_bubbles(crowded.shape[0], bubbles, rows=crowded)
        return bubbles, born.count, int(crowded.shape[0])
