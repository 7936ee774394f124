"""Bubbles on a surface and their triangles, on a backend, with the launches that change them."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import DeviceArray, Links, Rules, SkinArrays, Tree, Weights
from ...backends.constants import DEAD, FIXED, FREE
from ...geometry.frame import Frame
from ...geometry.space.sheet import Sheet
from ...sizing.surface.guide import Guide
from ..joined import JoinedBubbles
from .trees import tree_of

GAIN, MOMENTUM = 0.7, 0.6


def first_arrays(sheet: Sheet, guide: Guide, level: int) -> dict[str, Array]:
    """The sheet itself, with a bubble at each node."""
    frame, count, patches = Frame.of(sheet.points), len(sheet.points), len(sheet.group)
    track, home = np.full(count, DEAD), np.full(count, -1)
    track[sheet.triangles] = FREE
    track[sheet.creases] = patches + sheet.curve[:, None]
    track[sheet.corners], home[sheet.corners] = FIXED, sheet.corners
    walls = np.where(sheet.walls < 0, -1, sheet.walls + 2 * patches).reshape(-1, 3)
    size = guide.sizes_at_level(level)[:count] / frame.scale
    bubbles = {"xyz": frame.unit(sheet.points), "size": size, "home": home, "track": track}
    return bubbles | {"cells": sheet.triangles, "walls": walls, "patch": sheet.patch}


class Skin(JoinedBubbles):
    """`rows` always lists bubbles."""

    OF_CELLS = ("cells", "walls", "patch")
    COUNTER = "age"

    def __init__(self, backend: Backend, sheet: Sheet, guide: Guide, level: int, arrays: dict[str, Array]) -> None:
        super().__init__(backend)
        self.restore(arrays)
        self.sheet, self.frame, self.level = sheet, Frame.of(sheet.points), level
        self.fan = max(int(sheet.joints.sharing.max()), 2)
        self.follow(guide)

    def follow(self, guide: Guide) -> None:
        """Bubbles take up the new sizes as they move."""
        self.guide, owners = guide, self.sheet.owners[guide.parent]
        self.tree = tree_of(self.backend, self.frame.unit(guide.points), guide.items, owners)
        self.go_to_level(self.level)

    def go_to_level(self, level: int) -> None:
        self.level = level
        self.guide_size = self.backend.upload(self.guide.sizes_at_level(level) / self.frame.scale, np.float32)

    @property
    def bundles(self) -> tuple[SkinArrays, Links, Tree]:
        a = self.arrays
        skin = SkinArrays(a["xyz"], a["size"], a["home"], a["track"], a["age"], a["patch"], self.guide_size)
        return skin, self.links, self.tree

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """After `compact`, in the user's lengths."""
        return self.frame.world(self.fetched("xyz")), self.fetched("size").astype(float) * self.frame.scale

    def everyone(self) -> DeviceArray:
        return self._rows_within(self.arrays["track"], self.bubbles, FIXED)

    def around(self, rows: DeviceArray, rings: int) -> DeviceArray:
        for _ in range(rings):
            flags = self._flags(self.bubbles)
            self.kernels.flag_rings(rows.size, self.bundles[1], rows=rows, flags=flags)
            rows = self.backend.flagged(flags)
        return rows

    def move(self, rows: DeviceArray, steps: int, weights: Weights) -> None:
        self._step(rows, steps, weights, GAIN, MOMENTUM, self.backend.full((rows.size, 3), 0, np.float32))

    def push(self, rows: DeviceArray, ways: DeviceArray) -> None:
        """One step along the ways, as far as the triangles allow."""
        self._step(rows, 1, Weights(), 0.0, 1.0, ways)

    def look_up_sizes(self) -> None:
        rows = self.everyone()
        self.push(rows, self.backend.full((rows.size, 3), 0, np.float32))

    def _step(
        self, rows: DeviceArray, steps: int, weights: Weights, gain: float, momentum: float, velocity: DeviceArray
    ) -> None:
        count, bundles = rows.size, self.bundles
        moved, sizes = self.backend.empty((count, 3), np.float64), self.backend.empty(count, np.float32)
        for _ in range(steps):
            self.kernels.step_on_skin(
                count, *bundles, weights,
                rows=rows, gain=gain, momentum=momentum, velocity=velocity, moved=moved, moved_size=sizes,
            )  # fmt: skip
            self.kernels.follow_steps(count, bundles[0], rows=rows, moved=moved, moved_size=sizes)
        self.steps += steps

    def edit(self, rows: DeviceArray, rules: Rules, rounds: int) -> DeviceArray:
        """Rounds of edits, each among the bubbles that the last one stirred. Returns all that were."""
        flagged, stirred = self.backend.flagged, []
        for _ in range(rounds):
            if not rows.size:
                break
            rows, rules = flagged(self._edit_once(rows, rules)), replace(rules, heat=0.0)
            stirred.append(rows)
        flags = self._flags(self.bubbles)
        for rows in stirred:
            self.kernels.flag_rings(rows.size, self.bundles[1], rows=rows, flags=flags)
        return flagged(flags)

    def _edit_once(self, rows: DeviceArray, rules: Rules) -> DeviceArray:
        backend, kernels, count, claims = self.backend, self.kernels, rows.size, self.arrays["claims"]
        self.round += 1
        turn = {"round": self.round, "salt": self.next_salt()}
        changes, splitting = backend.empty((count, 2), np.int32), backend.empty(count, np.uint8)
        stirred = self._flags(self.bubbles + count)
        kernels.propose_changes(count, *self.bundles, rules, rows=rows, changes=changes, claims=claims, **turn)
        kernels.settle_claims(
            count,
            *self.bundles,
            rows=rows,
            changes=changes,
            claims=claims,
            splitting=splitting,
            stirred=stirred,
            **turn,
        )
        kernels.flip_and_collapse(count, *self.bundles, rows=rows, changes=changes)
        if added := (chosen := backend.flagged(splitting)).size:
            self._make_room(added, self.fan * added)
            counts = {"bubbles": self.bubbles, "triangles": self.cells, "fan": self.fan}
            kernels.split_edges(
                added, *self.bundles, rows=rows, changes=changes, chosen=chosen, stirred=stirred, **counts
            )
            self.bubbles, self.cells = self.bubbles + added, self.cells + self.fan * added
            self.edits += added
        return stirred

    def divide(self, longest: float) -> int:
        """Halve every edge that is stretched further, at once. Returns how many there were."""
        self.compact()
        backend, count = self.backend, self.cells
        flags = backend.empty(3 * count, np.uint8)
        self.kernels.flag_long_sides(3 * count, *self.bundles, longest=longest, flags=flags)
        if not (sides := backend.flagged(flags)).size:
            return 0
        self._make_room(sides.size, 0)
        middles = backend.full(3 * count, -1, np.int32)
        self.kernels.add_middles(sides.size, *self.bundles, sides=sides, bubbles=self.bubbles, middles=middles)
        cells, walls, patch = (backend.empty((4 * count, *width), np.int32) for width in ((3,), (3,), ()))
        self.kernels.divide_cells(
            count, *self.bundles, middles=middles, new_cells=cells, new_walls=walls, new_patch=patch
        )
        self.arrays |= {"cells": cells, "walls": walls, "patch": patch}
        self.round += 1
        self.bubbles, self.cells, self.edits = self.bubbles + sides.size, 4 * count, self.edits + sides.size
        self.compact()
        return sides.size

    def stretches(self) -> Array:
        """After `compact`: the mean over each bubble's edges."""
        stretches = self.backend.empty(self.bubbles, np.float32)
        self.kernels.measure_stretches(self.bubbles, *self.bundles, stretches=stretches)
        return self.backend.download(stretches, copy=False)

    def sharp(self, rows: DeviceArray, degrees: float) -> DeviceArray:
        """The bubbles of the triangles that have a smaller angle at one of these."""
        flags = self._flags(self.bubbles)
        self.kernels.flag_sharp(rows.size, *self.bundles, rows=rows, cosine=cosine(degrees), flags=flags)
        return self.backend.flagged(flags)


def cosine(degrees: float) -> float:
    return float(np.cos(np.radians(degrees)))
