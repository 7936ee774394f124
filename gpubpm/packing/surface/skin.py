"""Bubbles on a surface and their triangles, on a backend, with the launches that change them."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import DeviceArray, Links, Rules, SkinArrays, Tree, Weights
from ...backends.constants import DEAD, FIXED, FREE
from ...geometry.space.sheet import Sheet
from ...geometry.space.triangles import Joints
from ...sizing.surface.guide import Guide
from .trees import Frame, tree_of

GAIN, MOMENTUM = 0.7, 0.6
LARGEST = 2**31 - 1
OF_BUBBLES = {"xyz": np.float64, "size": np.float32, "home": np.int32, "track": np.int32}
OF_TRIANGLES = {"cells": np.int32, "walls": np.int32, "patch": np.int32}


def first_arrays(sheet: Sheet, guide: Guide, level: int) -> dict[str, Array]:
    """The sheet itself, with a bubble at each node."""
    frame, count, patches = Frame.of(sheet.points), len(sheet.points), len(sheet.group)
    track, home = np.full(count, DEAD), np.full(count, -1)
    track[sheet.triangles] = FREE
    track[sheet.creases] = patches + sheet.curve[:, None]
    track[sheet.corners], home[sheet.corners] = FIXED, sheet.corners
    walls = np.where(sheet.walls < 0, -1, sheet.walls + 2 * patches).reshape(-1, 3)
    size = guide.sizes_at_level(level)[:count] / frame.scale
    bubbles = {"xyz": frame.local(sheet.points), "size": size, "home": home, "track": track}
    return bubbles | {"cells": sheet.triangles, "walls": walls, "patch": sheet.patch}


class Skin:
    """`rows` always lists bubbles. Edits leave dead bubbles and triangles behind, until `compact`."""

    def __init__(self, backend: Backend, sheet: Sheet, guide: Guide, level: int, arrays: dict[str, Array]) -> None:
        self.backend, self.kernels, self.sheet, self.frame = backend, backend.kernels, sheet, Frame.of(sheet.points)
        self.fan = max(int(Joints.of(sheet.triangles).sharing.max()), 2)
        self.arrays = {name: backend.upload(arrays[name], kind) for name, kind in (OF_BUBBLES | OF_TRIANGLES).items()}
        self.bubbles, self.triangles = len(arrays["track"]), len(arrays["patch"])
        self.inserted = self.steps = self.salt = 0
        self.level, self.round, self._is_listed = level, 0, False
        self.follow(guide)
        self.compact()

    def follow(self, guide: Guide) -> None:
        """Bubbles take up the new sizes as they move."""
        self.guide, owners = guide, self.sheet.owners[guide.parent]
        self.tree = tree_of(self.backend, self.frame.local(guide.points), guide.items, owners)
        self.go_to_level(self.level)

    def go_to_level(self, level: int) -> None:
        self.level = level
        self.guide_size = self.backend.upload(self.guide.sizes_at_level(level) / self.frame.scale, np.float32)

    @property
    def bundles(self) -> tuple[SkinArrays, Links, Tree]:
        a = self.arrays
        skin = SkinArrays(a["xyz"], a["size"], a["home"], a["track"], a["age"], a["patch"], self.guide_size)
        return skin, Links(a["cells"], a["walls"], a["first_corner"], a["next_corner"]), self.tree

    def download(self) -> dict[str, Array]:
        """After `compact`."""
        return {name: self.backend.download(self.arrays[name]) for name in OF_BUBBLES | OF_TRIANGLES}

    def centres_and_sizes(self) -> tuple[Array, Array]:
        """After `compact`, in the user's lengths."""
        return self.frame.world(self.fetched("xyz")), self.fetched("size").astype(float) * self.frame.scale

    def fetched(self, name: str) -> Array:
        """One array, to be read before the next launch."""
        return self.backend.download(self.arrays[name], copy=False)

    def taken_apart(self) -> list[Array]:
        """As `download`, but with no copy, and the skin keeps nothing."""
        arrays, self.arrays = self.arrays, {}
        return [self.backend.download(arrays[name], copy=False) for name in OF_BUBBLES | OF_TRIANGLES]

    def _flags(self, count: int) -> DeviceArray:
        return self.backend.full(count, 0, np.uint8)

    def _rows_within(self, values: DeviceArray, count: int, least: int) -> DeviceArray:
        flags, words = self.backend.empty(count, np.uint8), values.size // values.shape[0]
        self.kernels.flag_rows(count, source=values, words=words, least=least, most=LARGEST, flags=flags)
        return self.backend.flagged(flags)

    def _keep(self, names: Iterable[str], rows: DeviceArray) -> None:
        for name in names:
            array = self.arrays[name]
            kept = self.arrays[name] = self.backend.empty((rows.size, *array.shape[1:]), array.dtype)
            words = array.nbytes // array.shape[0] // 4
            self.kernels.take_rows(
                rows.size, source=array.view(np.int32), rows=rows, words=words, out=kept.view(np.int32)
            )

    def compact(self) -> None:
        """Drop what is dead, and list each bubble's corners anew."""
        if self.round == 0 and self._is_listed:
            return
        backend, kernels, arrays, self._is_listed = self.backend, self.kernels, self.arrays, True
        living, numbers = self.everyone(), backend.empty(self.bubbles, np.int32)
        cells = self._rows_within(arrays["cells"], self.triangles, 0)
        self._keep(OF_BUBBLES, living)
        self._keep(OF_TRIANGLES, cells)
        self.bubbles, self.triangles = living.size, cells.size
        kernels.invert_order(living.size, rows=living, out=numbers)
        kernels.renumber(3 * cells.size, numbers=numbers, values=arrays["cells"])
        arrays["first_corner"] = backend.full(living.size, -1, np.int32)
        arrays["next_corner"] = backend.empty((cells.size, 3), np.int32)
        arrays["age"] = backend.full(living.size, 0, np.int32)
        arrays["claims"], self.round = backend.full(living.size, 0, np.uint64), 0
        kernels.link_corners(3 * cells.size, self.bundles[1], stirred=living, since=0)
        kernels.sort_corners(living.size, self.bundles[1], stirred=living, since=0)

    def _make_room(self, bubbles: int, triangles: int) -> None:
        of_bubbles = dict.fromkeys((*OF_BUBBLES, "first_corner", "claims", "age"), self.bubbles + bubbles)
        of_triangles = dict.fromkeys((*OF_TRIANGLES, "next_corner"), self.triangles + triangles)
        for name, needed in (of_bubbles | of_triangles).items():
            if needed > (old := self.arrays[name]).shape[0]:
                new = self.backend.full((needed + needed // 16, *old.shape[1:]), -(name == "cells"), old.dtype)
                new[: old.shape[0]] = old
                self.arrays[name] = new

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
        self.round, self.salt = self.round + 1, (self.salt + 2) % LARGEST
        turn = {"round": self.round, "salt": self.salt}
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
            counts = {"bubbles": self.bubbles, "triangles": self.triangles, "fan": self.fan}
            kernels.split_edges(
                added, *self.bundles, rows=rows, changes=changes, chosen=chosen, stirred=stirred, **counts
            )
            self.bubbles, self.triangles = self.bubbles + added, self.triangles + self.fan * added
            self.inserted += added
        return stirred

    def divide(self, longest: float) -> int:
        """Halve every edge that is stretched further, at once. Returns how many there were."""
        self.compact()
        backend, count = self.backend, self.triangles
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
        self._is_listed = False
        self.bubbles, self.triangles, self.inserted = self.bubbles + sides.size, 4 * count, self.inserted + sides.size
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
