"""Bubbles in a solid and their tetrahedra, on a backend, with the launches that change them."""

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import BulkArrays, DeviceArray, Links, Target, Tree
from ...backends.constants import DEAD, LARGEST_CAVITY, LARGEST_RING, MOST_ADDED, PLAN_CELLS
from ..joined import JoinedBubbles
from .hull import Rails

COLOURS = 16
TURNS = 4  # in which the plans of one round claim their bubbles
# A trial costs as much as a hundred moves, and among passable cells one in a hundred gains.
FEW_TRIALS, TRIED_SHARE = 800, 0.012  # cells that may always get trials in a round; and the share of more
TURN_STRIDE = 1_000_003  # a prime, so that successive turns start far apart
MOST_RAISES, LEAST_RAISE = 4, 1.04
RAISING = (0.15, 0.3)  # for the plain and the sharp energy: the count over it falls about as its -1 / this power
MOST_FLIP_GROWTH = LARGEST_RING  # cells


class Bulk(JoinedBubbles):
    """The sleepers' rims come first, and keep their numbers."""

    OF_CELLS = ("cells", "walls", "region")
    COUNTER = "stirred"

    def __init__(self, backend: Backend, rails: Rails, patches: int, arrays: dict[str, Array]) -> None:
        self.rails, self.patches, self.tree, self.tick = rails, patches, rails.tree(backend), 0
        super().__init__(backend, arrays)

    def restore(self, arrays: dict[str, Array]) -> None:
        super().restore(arrays)
        self.round = int(self.everyone().size < self.bubbles)  # a bubble that was pushed outside has no cell
        self.compact()

    @property
    def bundles(self) -> tuple[BulkArrays, Links, Tree]:
        a = self.arrays
        bulk = BulkArrays(a["xyz"], a["size"], a["home"], a["track"], a["stirred"], a["region"], self.patches)
        return bulk, self.links, self.tree

    def everyone(self) -> DeviceArray:
        """Those that have a cell."""
        if "first_corner" not in self.arrays:
            return self._rows_within(self.arrays["track"], self.bubbles, DEAD - 1)
        return self._rows_within(self.arrays["first_corner"], self.bubbles, 0)

    def bad(self, target: Target, least: float, since: int = 0) -> tuple[DeviceArray, DeviceArray]:
        """Flags: of the cells over an energy that have changed since a tick, and of their bubbles."""
        cells, bubbles = self.backend.empty(self.cells, np.uint8), self._flags(self.bubbles)
        self.kernels.flag_bad_cells(
            self.cells, *self.bundles, sharp=target.sharp, least=least, since=since, flags=cells, bubble_flags=bubbles
        )
        return cells, bubbles

    def _next_tick(self) -> dict[str, int]:
        self.tick += 1
        return {"tick": self.tick}

    def move(self, target: Target, least: float, since: int, sweeps: int) -> int:
        """Returns how many bubbles might."""
        rows, bundles = self.backend.flagged(self.bad(target, least, since)[1]), self.bundles
        for _ in range(sweeps if rows.size else 0):
            sweep = {"salt": self.next_salt(), "colours": COLOURS, **self._next_tick()}
            for colour in range(COLOURS):
                self.kernels.move_balls(rows.size, *bundles, target, rows=rows, colour=colour, **sweep)
        self.steps += sweeps
        return rows.size

    def flip(self, target: Target, least: float, since: int) -> int:
        """Returns how many flips were made."""
        rows = self.backend.flagged(self.bad(target, least, since)[0])
        plans, spots = self._blank_plans(rows.size, LARGEST_RING)
        self.kernels.plan_flips(
            rows.size, *self.bundles, target, rows=rows, width=plans.shape[1], plans=plans, spots=spots
        )
        return self._carry_out(rows, plans, spots, 0, MOST_FLIP_GROWTH)

    def try_bubbles(self, target: Target, least: float, tries: int) -> int:
        """Add and take away bubbles at the worst cells, where that helps. Returns how many trials did."""
        rows = self._worst(target, least, max(FEW_TRIALS, int(TRIED_SHARE * self.cells)))
        plans, spots = self._blank_plans(rows.size, LARGEST_CAVITY)
        self.kernels.plan_trials(
            rows.size, *self.bundles, target,
            rows=rows, tries=tries, salt=self.next_salt(), width=plans.shape[1], plans=plans, spots=spots,
        )  # fmt: skip
        return self._carry_out(rows, plans, spots, 1, MOST_ADDED)

    def _worst(self, target: Target, least: float, most: int) -> DeviceArray:
        """The cells over an energy, which is raised until about `most` are left."""
        rows = self.backend.flagged(self.bad(target, least)[0])
        for _ in range(MOST_RAISES):
            if rows.size <= most:
                break
            least *= (rows.size / most) ** RAISING[target.sharp] * LEAST_RAISE
            rows = self.backend.flagged(self.bad(target, least)[0])
        # In a thin wall all cells are bad, and they take turns.
        start = self.next_salt() * TURN_STRIDE % max(rows.size - most + 1, 1)
        return rows[start : start + most] if rows.size > 2 * most else rows

    def _blank_plans(self, count: int, cells: int) -> tuple[DeviceArray, DeviceArray]:
        return self.backend.full((count, PLAN_CELLS + cells), 0, np.int32), self.backend.full((count, 3), 0, np.float64)

    def _carry_out(self, rows: DeviceArray, plans: DeviceArray, spots: DeviceArray, bubbles: int, room: int) -> int:
        """Each plan may add so many bubbles and cells."""
        backend, kernels, done = self.backend, self.kernels, 0
        flags, given, tick = backend.empty(rows.size, np.uint8), {"width": plans.shape[1]}, self._next_tick()
        for _ in range(TURNS if rows.size else 0):
            self.round += 1
            claims, turn = self.arrays["claims"], self.round
            kernels.claim_cavities(
                rows.size, *self.bundles, rows=rows, plans=plans, turn=turn, claims=claims, **given, **tick
            )
            kernels.flag_winning_plans(
                rows.size, self.links, rows=rows, plans=plans, turn=turn, claims=claims, flags=flags, **given
            )
            if not (count := (chosen := backend.flagged(flags)).size):
                break
            self._make_room(bubbles * count, room * count)
            kernels.carry_out_plans(
                count, *self.bundles, chosen=chosen, plans=plans, spots=spots,
                bubbles=self.bubbles, count=self.cells, room=room, **given, **tick,
            )  # fmt: skip
            self.bubbles, self.cells, done = self.bubbles + bubbles * count, self.cells + room * count, done + count
        self.edits += done
        return done
