"""The paper's two loops: damped motion to equilibrium, and insertion and deletion by overlap ratio."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import DeviceArray
from .bubbles import Bubbles, Workspace
from .crystal.growth import offered_sites

STEPS_PER_LIST = 20  # steps between new neighbour lists, and between waits for the device
AT_REST = 0.004  # sizes per step
SPARSE, CROWDED = 5.2, 7.3  # overlap ratios: six touching neighbours give 6, five give 5, seven pressed in give over 7


class Survey(NamedTuple):
    overlap: DeviceArray  # 0 for a sleeping bubble
    epsilon: float  # the largest |1 - w| between adjacent bubbles
    energy: float


class Swarm:
    """Regrouped bubbles, with neighbour lists for the awake ones."""

    def __init__(self, work: Workspace, bubbles: Bubbles, width: int) -> None:
        self.work, self.bubbles = work, bubbles
        _, self.first_awake, self.first_free = work.group_ends(bubbles)
        self.awake, self.count = (self.first_awake, bubbles.count), bubbles.count - self.first_awake
        neighbours = work.backend.empty((width, self.count), np.int32)
        self.lists: dict[str, Any] = {
            "neighbours": neighbours,
            "first_awake": self.first_awake,
            "stride": self.count,
            "width": width,
        }

    def list_neighbours(self) -> dict[str, Any]:
        work = self.work
        work.run("refresh_sizes", self.awake, self.bubbles, work.constants, drop_strays=1)
        table = work.hashed(self.bubbles)
        work.run("list_neighbours", self.awake, self.bubbles, table, self.lists)
        return table

    def spots(self) -> DeviceArray:
        """The bubbles in the float32 form that steps work on."""
        spots = self.work.backend.empty((self.bubbles.count, 4), np.float32)
        self.work.run("to_spots", self.bubbles.count, self.bubbles, self.work.constants, spots=spots)
        return spots

    def relax(self, most_steps: int) -> int:
        """The inner loop. Returns the steps taken."""
        work, bubbles = self.work, self.bubbles
        sliding, free = (self.first_awake, self.first_free), (self.first_free, bubbles.count)
        velocity = work.backend.full(2 * bubbles.count, 0, np.float32)
        speeds = {"vx": velocity[: bubbles.count], "vy": velocity[bubbles.count :]}
        steps = 0
        while steps < most_steps:
            self.list_neighbours()
            spots, moved = self.spots(), self.spots()
            for _ in range(STEPS_PER_LIST):
                work.run("force_and_step", self.awake, self.lists, speeds, spots=spots, moved=moved)
                work.run("slide", sliding, bubbles, work.constants, speeds, moved=moved)
                spots, moved = moved, spots
            work.run("follow_spots", free, bubbles, work.constants, spots=spots)
            del spots, moved
            steps += STEPS_PER_LIST
            if work.sum_and_max(velocity)[1] < AT_REST:
                break
        return steps

    def survey(self) -> Survey:
        work = self.work
        overlap, fusion, energy = (work.backend.full(self.bubbles.count, 0, np.float32) for _ in range(3))
        work.run("survey", self.awake, self.bubbles, self.lists, overlap=overlap, fusion=fusion, energy=energy)
        return Survey(overlap, work.sum_and_max(fusion)[1], work.sum_and_max(energy)[0])

    def adjusted(self, salt: int) -> tuple[Bubbles, int, int]:
        """Insert beside sparse bubbles and delete crowded ones. Returns the new bubbles and both counts."""
        work, bubbles = self.work, self.bubbles
        table = self.list_neighbours()
        overlap = self.survey().overlap
        sites, taken = offered_sites(work, bubbles, table, work.values_between(overlap, 0, SPARSE), from_outline=True)
        born = work.chosen(sites, work.flagged(taken[sites.count :]))
        flags = work.backend.full(bubbles.count, 0, np.uint8)
        work.run(
            "flag_deletions", self.awake, bubbles, self.lists, overlap=overlap, crowded=CROWDED, salt=salt, flags=flags
        )
        crowded = work.flagged(flags)
        bubbles = work.joined(bubbles, born)
        work.run("delete_bubbles", crowded.shape[0], bubbles, rows=crowded)
        return bubbles, born.count, int(crowded.shape[0])
