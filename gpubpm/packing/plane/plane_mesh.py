"""Bubbles joined into triangles, and the local changes that lower the energy of kernels/plane/plane_mesh.cuh."""

from dataclasses import replace

import numpy as np

from ...backends import DeviceArray
from ...backends.bundles import CornerTable, Goals, Limits, Weights
from .state import Connected
from .workspace import Workspace

GAIN, CARRY = 0.7, 0.6  # all bubbles move at once, so each takes less than its own best step, and some of its last
REST, REST_SWEEPS = 0.002, 4  # a bubble that moves less than this many sizes is looked at once in so many sweeps
FEWEST_SPARES = 64
BUBBLES_PER_SPARE = 32
ENDLESS_PATIENCE = 255


class PlaneMesh:
    """Arrays have spare rows past `count` bubbles and `cell_count` cells. Removed ones stay, as DEAD and -1."""

    def __init__(self, work: Workspace, joined: Connected, salt: int) -> None:
        self.work = work
        self.kernels = work.kernels
        self.salt = salt
        self.weights = Weights()
        self.bubbles = joined.bubbles
        self.first_active = joined.first_active
        self.count = joined.bubbles.count
        self.cell_count = joined.cells.shape[0]
        self.sweeps = 0
        self.now = 0  # rounds of edits so far
        empty = work.backend.empty
        self.corner_table = CornerTable(joined.cells, joined.constraints, empty(0, np.int32), empty((0, 3), np.int32))
        self.badness = empty((0, 1), np.float32)
        self.tries = empty(0, np.uint8)
        self.dirty = empty(0, np.int32)  # the last round that reached each bubble
        self.claims = empty(0, np.uint64)  # of repairs, on each bubble
        self._enlarge(FEWEST_SPARES + self.count // BUBBLES_PER_SPARE)
        self._link()

    @property
    def active(self) -> tuple[int, int]:
        return self.first_active, self.count

    def next_salt(self) -> int:
        self.salt = (self.salt + 1) % 2**31
        return self.salt

    def _enlarge(self, spare: int) -> None:
        def grown(old: DeviceArray, blank: int) -> DeviceArray:
            used, more = (self.cell_count, 2 * spare) if old.shape[1:] else (self.count, spare)
            new = self.work.backend.full((used + more, *old.shape[1:]), blank, old.dtype)
            if old.shape[0]:
                new[:used] = old[:used]
            return new

        self.bubbles = self.work.joined(self.bubbles.part(0, self.count), spare=spare)
        self.corner_table = CornerTable(*(grown(array, -1) for array in vars(self.corner_table).values()))
        self.badness, self.tries = grown(self.badness, 0), grown(self.tries, 0)
        self.dirty, self.claims = grown(self.dirty, 0), grown(self.claims, 0)

    def begin_round(self, spares: int) -> tuple[int, int]:
        """Set bubbles, and two cells each, aside for a round of edits. Returns the first of both."""
        if self.count + spares > self.bubbles.count:
            self._enlarge(spares + max(self.count // BUBBLES_PER_SPARE, spares))
        self.now += 1
        self.count, self.cell_count = self.count + spares, self.cell_count + 2 * spares
        return self.count - spares, self.cell_count - 2 * spares

    def _link(self) -> None:
        """List the corners of each bubble that the last round changed."""
        self.kernels.unlink_corners(self.count, self.corner_table, dirty=self.dirty, since=self.now)
        self.kernels.link_corners(3 * self.cell_count, self.corner_table, dirty=self.dirty, since=self.now)
        self.kernels.sort_corners(self.count, self.corner_table, dirty=self.dirty, since=self.now)

    def refresh_sizes(self) -> None:
        self.kernels.refresh_sizes(self.active, self.bubbles, self.work.sizes, drop_strays=False)

    def polish(self, sweeps: int, since: int = 0, balance: float = 0.0) -> None:
        """Move the active bubbles downhill: all, or those changed from round `since` on.

        `balance` weighs the imbalances of kernels/plane/balance.cuh, which only circles have.
        """
        if not since:
            self.refresh_sizes()
        self.sweeps += sweeps
        backend = self.work.backend
        moved = self.bubbles.xy.copy()
        velocity = backend.full((self.count, moved.shape[1]), 0, np.float32)
        imbalance = backend.full((self.count if balance else 1, 3), 0, np.float32)
        for sweep in range(sweeps):
            bubbles = self.bubbles
            rest = REST if sweep % REST_SWEEPS else 0
            if balance:
                self.kernels.measure_imbalances(
                    self.active, bubbles, self.corner_table, rest=rest, velocity=velocity, imbalance=imbalance
                )
            self.kernels.polish(
                self.active, bubbles, self.corner_table, self.work.curves, self.weights,
                dirty=self.dirty, since=since, gain=GAIN, momentum=CARRY, rest=rest,
                balance=balance, imbalance=imbalance, velocity=velocity, moved=moved,
            )  # fmt: skip
            self.bubbles = replace(bubbles, xy=moved)
            moved = bubbles.xy

    def flip(self, most_rounds: int, order: float = 0) -> None:
        """`order` is the energy that a step towards six triangles at each bubble is worth."""
        for _ in range(most_rounds):
            if not self._edit(None, order):
                break

    def resize(self, limits: Limits) -> int:
        """One round of splits and collapses. Returns how many."""
        return self._edit(limits)

    def _edit(self, limits: Limits | None, order: float = 0) -> int:
        work = self.work
        backend = self.work.backend
        first = self.first_active
        active = self.count - self.first_active
        edits = backend.empty((active, 3), np.int32)
        claims = backend.full(self.cell_count, 0, np.uint64)
        salt = self.next_salt()
        flags = work.flags(active)
        splits = work.flags(active)
        self.kernels.propose_edits(
            self.active, self.bubbles, self.corner_table, work.curves, self.weights, limits or Limits(),
            resize=limits is not None, order=order, salt=salt, first_active=first, edits=edits, claims=claims,
        )  # fmt: skip
        self.kernels.flag_winning_edits(
            active,
            self.corner_table,
            salt=salt,
            first_active=first,
            edits=edits,
            claims=claims,
            flags=flags,
            splits=splits,
        )
        rows = work.flagged(flags)
        if rows.shape[0]:
            totals = backend.running_sum(splits)
            spare, spare_cell = self.begin_round(work.last(totals) if limits else 0)
            self.dirty[spare : self.count].fill(self.now)
            self.kernels.apply_edits(
                rows.shape[0], self.bubbles, self.corner_table, work.curves,
                edits=edits, rows=rows, totals=totals,
                spare=spare, spare_cell=spare_cell, dirty=self.dirty, now=self.now,
            )  # fmt: skip
            self._link()
        return rows.shape[0]

    def goals(self, shape: float, size: float, patience: int = ENDLESS_PATIENCE) -> Goals:
        """Good until the next round, which may move the arrays."""
        return Goals(shape, size, self.tries, patience)

    def rate(self, goals: Goals, since: int = 0) -> DeviceArray:
        """Each cell's badness: over 1 if it misses a goal; 0 if it has been through `patience` repairs.

        Cells not changed from round `since` on keep their last rating.
        """
        self.kernels.rate_cells(
            self.cell_count, self.bubbles, self.corner_table, goals, dirty=self.dirty, since=since, badness=self.badness
        )
        return self.badness[: self.cell_count].reshape(-1)

    def living_cells(self) -> DeviceArray:
        return self.work.rows_between(self.corner_table.cells[: self.cell_count], 0)

    def living(self) -> Connected:
        """The bubbles, dead ones too, and the cells that remain."""
        rows = self.living_cells()
        take = self.work.take
        cells = take(self.corner_table.cells, rows)
        constraints = take(self.corner_table.constraints, rows)
        return Connected(self.bubbles.part(0, self.count), cells, constraints, self.first_active)
