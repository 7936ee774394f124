"""Bubbles joined into triangles, and the local changes that lower the web's energy."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import DeviceArray
from .bubbles import Bubbles, Workspace

# kernels/web.cuh defines the energy.
WEIGHTS = {"shape_onset": 0.055, "shape_penalty": 4500.0, "spring": 0.3, "size_onset": 0.15, "size_penalty": 5000.0}
POLISH = {"gain": 0.7, "momentum": 0.6}  # all bubbles move at once, so each takes less than its own best step
REST = 0.002  # a bubble that moves less than this many sizes is looked at in every fourth sweep only
# Name: the shape of a cell's row or () for a value of each bubble, the value in a spare row, and the type.
_ARRAYS: dict[str, tuple[tuple[int, ...], int, Any]] = {
    "cells": ((3,), -1, np.int32),
    "walls": ((3,), -1, np.int32),
    "next_corner": ((3,), -1, np.int32),
    "badness": ((1,), 0, np.float32),
    "first_corner": ((), -1, np.int32),
    "stirred": ((), 0, np.int32),
    "tries": ((), 0, np.uint8),
    "patch_claims": ((), 0, np.uint64),
}


class Limits(NamedTuple):
    """When an edge is split or collapsed: by its w, or, with some chance, by its bubble's overlap ratio."""

    longest: float = 1.45
    shortest: float = 0.65
    sparse: float = 0.0
    crowded: float = 99.0
    chance: float = 0.0


class Web:
    """Arrays have spare rows past `count` bubbles and `cell_count` cells. Removed ones stay, as DEAD and -1."""

    def __init__(
        self, work: Workspace, bubbles: Bubbles, cells: DeviceArray, walls: DeviceArray, first_awake: int, salt: int
    ) -> None:
        self.work, self.bubbles, self.first_awake, self.salt = work, bubbles, first_awake, salt
        self.count, self.cell_count = bubbles.count, int(cells.shape[0])
        self.arrays: dict[str, DeviceArray] = {"cells": cells, "walls": walls}
        self.sweeps = 0
        self.now = 0  # rounds of edits so far
        self.settings: dict[str, Any] = {**work.constants, **WEIGHTS, **POLISH, "first_awake": first_awake}
        self._enlarge(64 + self.count // 32)
        self._link()

    def run(self, kernel: str, span: int | tuple[int, int], **named: Any) -> None:
        self.work.run(kernel, span, self.bubbles, self.arrays, self.settings, **named)

    def next_salt(self) -> int:
        self.salt = (self.salt + 1) % 2**31
        return self.salt

    def _enlarge(self, spare: int) -> None:
        self.bubbles = self.work.joined(self.bubbles.part(0, self.count), spare=spare)
        for name, (width, blank, dtype) in _ARRAYS.items():
            used, more = (self.cell_count, 2 * spare) if width else (self.count, spare)
            old, self.arrays[name] = self.arrays.get(name), self.work.backend.full((used + more, *width), blank, dtype)
            if old is not None:
                self.arrays[name][:used] = old[:used]

    def begin_round(self, spares: int) -> dict[str, int]:
        """Set bubbles, and two cells each, aside for a round of edits."""
        if self.count + spares > self.bubbles.count:
            self._enlarge(spares + self.count // (4 if self.work.field.tensor else 32))
        self.now += 1
        taken = {"spare": self.count, "spare_cell": self.cell_count, "now": self.now}
        self.count, self.cell_count = self.count + spares, self.cell_count + 2 * spares
        return taken

    def _link(self) -> None:
        """List the corners of each bubble that the last round stirred."""
        self.run("unlink_corners", self.count, since=self.now)
        self.run("link_corners", 3 * self.cell_count, since=self.now)
        self.run("sort_corners", self.count, since=self.now)

    def refresh_sizes(self) -> None:
        self.run("refresh_sizes", (self.first_awake, self.count), drop_strays=0)

    def polish(self, sweeps: int, since: int = 0, balance: float = 0.0) -> None:
        """Move the awake bubbles downhill: all, or those stirred from round `since` on.

        `balance` weighs the imbalances of kernels/balance.cuh, which only circles have.
        """
        if not since:
            self.refresh_sizes()
        self.sweeps += sweeps
        backend, awake, moved = self.work.backend, (self.first_awake, self.count), self.bubbles["xy"].copy()
        state = {
            "velocity": backend.full((self.count, 2), 0, np.float32),
            "imbalance": backend.full((self.count if balance else 1, 3), 0, np.float32),
        }
        for sweep in range(sweeps):
            rest = REST if sweep % 4 else 0
            if balance:
                self.run("measure_imbalances", awake, rest=rest, **state)
            self.run("polish", awake, since=since, rest=rest, balance=balance, moved=moved, **state)
            self.bubbles["xy"], moved = moved, self.bubbles["xy"]

    def flip(self, most_rounds: int, order: float = 0) -> None:
        """`order` is the energy that a step towards six triangles at each bubble is worth."""
        for _ in range(most_rounds):
            if not self._edit(None, order):
                break

    def resize(self, limits: Limits) -> int:
        """One round of splits and collapses. Returns how many."""
        return self._edit(limits)

    def _edit(self, limits: Limits | None, order: float = 0) -> int:
        work, backend, awake = self.work, self.work.backend, self.count - self.first_awake
        shared = {
            "edits": backend.empty((awake, 3), np.int32),
            "claims": backend.full(self.cell_count, 0, np.uint64),
            "salt": self.next_salt(),
        }
        self.run(
            "propose_edits",
            (self.first_awake, self.count),
            resize=int(limits is not None),
            order=order,
            **(limits or Limits())._asdict(),
            **shared,
        )
        flags, splits = work.flags(awake), work.flags(awake)
        self.run("flag_winning_edits", awake, flags=flags, splits=splits, **shared)
        rows = work.flagged(flags)
        if rows.shape[0]:
            totals = backend.running_sum(splits)
            spares = self.begin_round(work.last(totals) if limits else 0)
            self.arrays["stirred"][spares["spare"] : self.count].fill(self.now)
            self.run("apply_edits", rows.shape[0], edits=shared["edits"], rows=rows, totals=totals, **spares)
            self._link()
        return int(rows.shape[0])

    def rate(self, shape_goal: float, size_goal: float, patience: int = 255, since: int = 0) -> DeviceArray:
        """Each cell's badness: over 1 if it misses a goal; 0 if it has been through `patience` repairs.

        Cells not stirred from round `since` on keep their last rating.
        """
        self.run(
            "rate_cells", self.cell_count, shape_goal=shape_goal, size_goal=size_goal, patience=patience, since=since
        )
        return self.arrays["badness"][: self.cell_count].reshape(-1)

    def living_cells(self) -> int:
        return int(self.work.rows_between(self.arrays["cells"][: self.cell_count], 0).shape[0])

    def living(self) -> tuple[Bubbles, DeviceArray, DeviceArray]:
        """The bubbles, dead ones too, and the cells and walls that remain."""
        rows = self.work.rows_between(self.arrays["cells"][: self.cell_count], 0)
        return (
            self.bubbles.part(0, self.count),
            self.work.take(self.arrays["cells"], rows),
            self.work.take(self.arrays["walls"], rows),
        )


def renumbered(work: Workspace, bubbles: Bubbles) -> tuple[DeviceArray, DeviceArray]:
    """Order the living bubbles along a space-filling curve.

    Returns their rows in that order, and each row's new number.
    """
    rows, number = work.curve_order(bubbles, grouped=False), work.backend.empty(bubbles.count, np.int32)
    work.run("invert_order", bubbles.count, rows=rows, out=number)
    return rows[: work.count_living(bubbles)], number
