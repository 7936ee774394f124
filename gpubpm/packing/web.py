"""Bubbles joined into triangles, and the local changes that lower the web's energy."""

from typing import Any, NamedTuple

import numpy as np

from ..backends import DeviceArray
from .bubbles import Bubbles, Workspace

# kernels/web.cuh defines the energy.
WEIGHTS = {"shape_onset": 0.048, "shape_penalty": 4500.0, "spring": 0.3, "size_onset": 0.15, "size_penalty": 5000.0}
POLISH = {"gain": 0.7, "momentum": 0.6}  # all bubbles move at once, so each takes less than its own best step
REST = 0.002  # a bubble that moves less than this many sizes is looked at in every fourth sweep only
SPARES = 2  # bubbles that one repair may add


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
        self.tries = work.backend.full(self.count, 0, np.uint8)
        self.settings: dict[str, Any] = {**work.constants, **WEIGHTS, **POLISH, "first_awake": first_awake}
        self._enlarge(64 + self.count // 32)
        self._link()

    def _run(self, kernel: str, span: int | tuple[int, int], **named: Any) -> None:
        self.work.run(kernel, span, self.bubbles, self.arrays, self.settings, **named)

    def _next_salt(self) -> int:
        self.salt = (self.salt + 1) % 2**31
        return self.salt

    def _enlarge(self, spare: int) -> None:
        backend = self.work.backend
        self.bubbles = self.work.joined(self.bubbles.part(0, self.count), spare=spare)
        tries, self.tries = self.tries, backend.full(self.count + spare, 0, np.uint8)
        self.tries[: self.count] = tries[: self.count]
        for name in ("cells", "walls", "next_corner", "first_corner"):
            shape, used = (
                (self.count + spare, self.count)
                if name == "first_corner"
                else ((self.cell_count + 2 * spare, 3), self.cell_count)
            )
            old, self.arrays[name] = self.arrays.get(name), backend.full(shape, -1, np.int32)
            if old is not None:
                self.arrays[name][:used] = old[:used]

    def _take_spares(self, count: int) -> dict[str, int]:
        if self.count + count > self.bubbles.count:
            self._enlarge(count + self.count // (4 if self.work.field.tensor else 32))
        taken = {"spare": self.count, "spare_cell": self.cell_count}
        self.count, self.cell_count = self.count + count, self.cell_count + 2 * count
        return taken

    def _link(self) -> None:
        self.arrays["first_corner"].fill(-1)
        self._run("link_corners", 3 * self.cell_count)
        self._run("sort_corners", self.count)

    def refresh_sizes(self) -> None:
        self._run("refresh_sizes", (self.first_awake, self.count), drop_strays=0)

    def polish(self, sweeps: int) -> None:
        """Move every awake bubble downhill."""
        self.refresh_sizes()
        self.sweeps += sweeps
        velocity, moved = self.work.backend.full((self.count, 2), 0, np.float32), self.bubbles["xy"].copy()
        for sweep in range(sweeps):
            self._run(
                "polish", (self.first_awake, self.count), rest=REST if sweep % 4 else 0, velocity=velocity, moved=moved
            )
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
            "salt": self._next_salt(),
        }
        self._run(
            "propose_edits",
            (self.first_awake, self.count),
            resize=int(limits is not None),
            order=order,
            **(limits or Limits())._asdict(),
            **shared,
        )
        flags, splits = work.flags(awake), work.flags(awake)
        self._run("flag_winning_edits", awake, flags=flags, splits=splits, **shared)
        rows = work.flagged(flags)
        if rows.shape[0]:
            totals = backend.running_sum(splits)
            spares = self._take_spares(work.last(totals) if limits else 0)
            self._run("apply_edits", rows.shape[0], edits=shared["edits"], rows=rows, totals=totals, **spares)
            self._link()
        return int(rows.shape[0])

    def badness(self, shape_goal: float, size_goal: float, patience: int = 255) -> DeviceArray:
        """For each cell, over 1 if it misses a goal; 0 if it has been through `patience` repairs."""
        badness = self.work.backend.empty(self.cell_count, np.float32)
        self._run(
            "rate_cells",
            self.cell_count,
            shape_goal=shape_goal,
            size_goal=size_goal,
            tries=self.tries,
            patience=patience,
            badness=badness,
        )
        return badness

    def mend(self, badness: DeviceArray, most: int) -> int:
        """Try edits around the worst cells whose surroundings do not overlap, `most` at most. Returns how many."""
        work = self.work
        seeds, bar = work.values_between(badness, 1, np.inf), 1.0
        for _ in range(40):
            if seeds.shape[0] <= 4 * most:
                break
            bar *= 1.1
            seeds = work.values_between(badness, bar, np.inf)
        claims, flags = work.backend.full(self.cell_count, 0, np.uint64), work.flags(seeds.shape[0])
        self._run("claim_patches", seeds.shape[0], seeds=seeds, badness=badness, claims=claims)
        self._run("flag_winning_patches", seeds.shape[0], seeds=seeds, claims=claims, flags=flags)
        seeds = work.take(seeds, work.flagged(flags))
        if seeds.shape[0]:
            spares = self._take_spares(SPARES * seeds.shape[0])
            self._run("mend_patches", seeds.shape[0], seeds=seeds, tries=self.tries, salt=self._next_salt(), **spares)
            self._link()
        return int(seeds.shape[0])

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
