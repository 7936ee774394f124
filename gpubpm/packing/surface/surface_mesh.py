"""Bubbles on a surface and their triangles, on a backend, with the launches that change them."""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import Bvh, CornerTable, DeviceArray, Rules, SurfaceMeshArrays, Weights
from ...backends.constants import DEAD, FIXED, FREE
from ...geometry.normalisation import Normalisation
from ...geometry.space.input_surface import InputSurface
from ...sizing.surface.reference_surface import ReferenceSurface
from ..bvh import bvh_of
from ..editable_mesh import EditableMesh

GAIN = 0.7
MOMENTUM = 0.6


def first_arrays(surface: InputSurface, reference: ReferenceSurface, level: int) -> dict[str, Array]:
    """The input surface itself, with a bubble at each node."""
    normalisation = Normalisation.of(surface.points)
    count = len(surface.points)
    patches = len(surface.group)
    classification = np.full(count, DEAD)
    hint = np.full(count, -1)
    classification[surface.triangles] = FREE
    classification[surface.creases] = patches + surface.curve[:, None]
    classification[surface.corners] = FIXED
    hint[surface.corners] = surface.corners
    constraints = np.where(surface.constraints < 0, -1, surface.constraints + 2 * patches).reshape(-1, 3)
    size = reference.sizes_at_level(level)[:count] / normalisation.scale
    bubbles = {"xyz": normalisation.unit(surface.points), "size": size, "hint": hint, "classification": classification}
    return bubbles | {"cells": surface.triangles, "constraints": constraints, "patch": surface.patch}


class SurfaceMesh(EditableMesh):
    """`rows` always lists bubbles."""

    OF_CELLS = ("cells", "constraints", "patch")
    COUNTER = "age"

    def __init__(
        self, backend: Backend, surface: InputSurface, reference: ReferenceSurface, level: int, arrays: dict[str, Array]
    ) -> None:
        super().__init__(backend)
        self.restore(arrays)
        self.surface = surface
        self.normalisation = Normalisation.of(surface.points)
        self.level = level
        self.fan = max(int(surface.adjacency.sharing.max()), 2)
        self.follow(reference)

    def follow(self, reference: ReferenceSurface) -> None:
        """Bubbles take up the new sizes as they move."""
        owners = self.surface.owners[reference.parent]
        self.reference = reference
        self.bvh = bvh_of(self.backend, self.normalisation.unit(reference.points), reference.items, owners)
        self.go_to_level(self.level)

    def go_to_level(self, level: int) -> None:
        self.level = level
        self.reference_size = self.backend.upload(
            self.reference.sizes_at_level(level) / self.normalisation.scale, np.float32
        )

    @property
    def bundles(self) -> tuple[SurfaceMeshArrays, CornerTable, Bvh]:
        a = self.arrays
        surface_mesh = SurfaceMeshArrays(
            a["xyz"], a["size"], a["hint"], a["classification"], a["age"], a["patch"], self.reference_size
        )
        return surface_mesh, self.corner_table, self.bvh

    def everyone(self) -> DeviceArray:
        return self._rows_within(self.arrays["classification"], self.bubbles, FIXED)

    def around(self, rows: DeviceArray, rings: int) -> DeviceArray:
        for _ in range(rings):
            flags = self._flags(self.bubbles)
            self.kernels.flag_rings(rows.size, self.bundles[1], rows=rows, flags=flags)
            rows = self.backend.flagged(flags)
        return rows

    def move(self, rows: DeviceArray, steps: int, weights: Weights) -> None:
        self._step(rows, steps, weights, GAIN, MOMENTUM, self.backend.full((rows.size, 3), 0, np.float32))

    def push(self, rows: DeviceArray, displacements: DeviceArray) -> None:
        """One step along the ways, as far as the triangles allow."""
        self._step(rows, 1, Weights(), 0.0, 1.0, displacements)

    def look_up_sizes(self) -> None:
        rows = self.everyone()
        self.push(rows, self.backend.full((rows.size, 3), 0, np.float32))

    def _step(
        self, rows: DeviceArray, steps: int, weights: Weights, gain: float, momentum: float, velocity: DeviceArray
    ) -> None:
        count = rows.size
        bundles = self.bundles
        moved = self.backend.empty((count, 3), np.float64)
        sizes = self.backend.empty(count, np.float32)
        for _ in range(steps):
            self.kernels.step_on_surface_mesh(
                count, *bundles, weights,
                rows=rows, gain=gain, momentum=momentum, velocity=velocity, moved=moved, moved_size=sizes,
            )  # fmt: skip
            self.kernels.follow_steps(count, bundles[0], rows=rows, moved=moved, moved_size=sizes)
        self.steps += steps

    def edit(self, rows: DeviceArray, rules: Rules, rounds: int) -> DeviceArray:
        """Rounds of edits, each among the bubbles that the last one changed. Returns all that were."""
        flagged = self.backend.flagged
        dirty = []
        for _ in range(rounds):
            if not rows.size:
                break
            rows = flagged(self._edit_once(rows, rules))
            rules = replace(rules, heat=0.0)
            dirty.append(rows)
        flags = self._flags(self.bubbles)
        for rows in dirty:
            self.kernels.flag_rings(rows.size, self.bundles[1], rows=rows, flags=flags)
        return flagged(flags)

    def _edit_once(self, rows: DeviceArray, rules: Rules) -> DeviceArray:
        backend = self.backend
        kernels = self.kernels
        count = rows.size
        claims = self.arrays["claims"]
        self.round += 1
        turn = {"round": self.round, "salt": self.next_salt()}
        changes = backend.empty((count, 2), np.int32)
        splitting = backend.empty(count, np.uint8)
        dirty = self._flags(self.bubbles + count)
        kernels.propose_changes(count, *self.bundles, rules, rows=rows, changes=changes, claims=claims, **turn)
        kernels.settle_claims(
            count,
            *self.bundles,
            rows=rows,
            changes=changes,
            claims=claims,
            splitting=splitting,
            dirty=dirty,
            **turn,
        )
        kernels.flip_and_collapse(count, *self.bundles, rows=rows, changes=changes)
        chosen = backend.flagged(splitting)
        added = chosen.size
        if added:
            self._reserve(added, self.fan * added)
            counts = {"bubbles": self.bubbles, "triangles": self.cells, "fan": self.fan}
            kernels.split_edges(added, *self.bundles, rows=rows, changes=changes, chosen=chosen, dirty=dirty, **counts)
            self.bubbles, self.cells = self.bubbles + added, self.cells + self.fan * added
            self.edits += added
        return dirty

    def divide(self, longest: float) -> int:
        """Halve every edge that is stretched further, at once. Returns how many there were."""
        self.compact()
        backend = self.backend
        count = self.cells
        flags = backend.empty(3 * count, np.uint8)
        self.kernels.flag_long_sides(3 * count, *self.bundles, longest=longest, flags=flags)
        sides = backend.flagged(flags)
        if not sides.size:
            return 0
        self._reserve(sides.size, 0)
        middles = backend.full(3 * count, -1, np.int32)
        self.kernels.add_middles(sides.size, *self.bundles, sides=sides, bubbles=self.bubbles, middles=middles)
        cells, constraints, patch = (backend.empty((4 * count, *width), np.int32) for width in ((3,), (3,), ()))
        self.kernels.divide_cells(
            count, *self.bundles, middles=middles, new_cells=cells, new_constraints=constraints, new_patch=patch
        )
        self.arrays |= {"cells": cells, "constraints": constraints, "patch": patch}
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
