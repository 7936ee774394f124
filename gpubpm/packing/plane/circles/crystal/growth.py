"""Where no grain fits, the crystal grows bubble by bubble: in seams, on steep slopes, and along a jagged outline."""

import numpy as np

from .....backends import DeviceArray
from .....backends.bundles import Bubbles, Hash, Window
from ...workspace import Workspace
from .window import GROWN


def offered_sites(
    work: Workspace, bubbles: Bubbles, table: Hash, front: DeviceArray, from_outline: bool, window: Window | None = None
) -> tuple[Bubbles, DeviceArray]:
    """Let each bubble of the front offer a site beside it.

    Also returns two flags for each: first whether the bubble may have room for another, then whether its site is taken.
    """
    count = front.shape[0]
    sites = work.new_bubbles(count)
    flags = work.flags(2 * count)
    work.kernels.offer_sites(
        count, bubbles, table, work.sizes, sites, front=front, outline_grows=from_outline, has_more=flags[:count]
    )
    if window:
        work.kernels.delete_beyond(count, sites, window, reach=GROWN)
    work.kernels.flag_roomy(count, sites, work.hashed(sites), flags=flags[count:])
    return sites, flags


class GrowingCrystal:
    """Bubbles with room to grow, and their hash table."""

    def __init__(self, work: Workspace, bubbles: Bubbles, expected: int, window: Window | None = None) -> None:
        self.work = work
        self.count = bubbles.count
        self.window = window
        # Far more than bubbles that keep their clearance can be.
        self.most = 4 * max(work.node_estimate if window else expected, bubbles.count) + 1000
        self._reserve(bubbles, max(expected - bubbles.count, 0) + bubbles.count // 8 + 64)

    def _reserve(self, bubbles: Bubbles, spare: int) -> None:
        self.bubbles = self.work.joined(bubbles, spare=spare)
        self.table = self.work.hashed(self.bubbles)

    def grow(self, front: DeviceArray, from_outline: bool) -> None:
        work = self.work
        backend = self.work.backend
        for _ in range(100 + 2 * int(np.sqrt(self.most))):  # a few rounds add a ring
            offers = front.shape[0]
            if not offers:
                break
            if self.count > self.most:
                raise RuntimeError("the crystal grew without end; please report this shape and size")
            sites, flags = offered_sites(work, self.bubbles, self.table, front, from_outline, self.window)
            totals = backend.running_sum(flags)
            born, fronted = self._tally(totals)
            if not born:
                break
            if self.count + born > self.bubbles.count:
                self._reserve(self.bubbles.part(0, self.count), born + self.count // 8)
            next_front = backend.empty(fronted, np.int32)
            work.kernels.adopt_sites(
                offers, self.bubbles, self.table, sites,
                front=front, flags=flags, totals=totals, offers=offers, first_new=self.count, next_front=next_front,
            )  # fmt: skip
            front = next_front
            self.count = self.count + born

    def _tally(self, totals: DeviceArray) -> tuple[int, int]:
        """How many sites were taken, and how long the next front is, in one wait."""
        ends = self.work.backend.empty(2, np.int32)
        self.work.kernels.last_of_parts(2, values=totals, length=totals.shape[0] // 2, out=ends)
        parents, both = self.work.backend.download(ends).tolist()
        return both - parents, both
