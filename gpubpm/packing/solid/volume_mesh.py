"""Bubbles in a solid and their tetrahedra, on a backend, with the launches that change them."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend
from ...backends.bundles import Bvh, CornerTable, DeviceArray, Objective, VolumeMeshArrays
from ...backends.constants import LARGEST_CAVITY, LARGEST_RING, MOST_ADDED, PLAN_CELLS, UNLINKED
from ..editable_mesh import OF_BALLS, EditableMesh
from .boundary_mesh import ReferenceBoundary

TURNS = 3  # in which the plans of one round claim their bubbles
TURN_STRIDE = 1_000_003  # a prime, so that successive turns start far apart
MOST_RAISES = 4
LEAST_RAISE = 1.04
RAISING = (0.15, 0.3)  # for the plain and the sharp energy: the count over it falls about as its -1 / this power
FLIP_GROWTH = 2  # cells: five at an edge on a constraint become at most seven
SPARE_SHARE = 24  # one row in so many is kept spare, which is about what an outer iteration needs
GAIN = 0.78  # times Newton's step: neighbours move at once, so the whole would overshoot
MOMENTUM = 0.6  # times the last move


class Plans(NamedTuple):
    """Edits that kernels propose."""

    plans: DeviceArray  # (n, width), as kernels/solid/plans.cuh lays them out
    spots: DeviceArray  # (n, 3): where each one's apex goes
    flags: DeviceArray  # (n): which rows hold a plan


class VolumeMesh(EditableMesh):
    """The implicit nodes' rims come first, and keep their numbers."""

    OF_CELLS = ("cells", "constraints", "region")
    OF_CELLS_UNSTORED = ("next_corner", "energy")
    COUNTER = "dirty"

    def __init__(self, backend: Backend, reference: ReferenceBoundary, patches: int) -> None:
        """It is empty until it takes up some cells."""
        super().__init__(backend)
        self.reference = reference
        self.patches = patches
        self.bvh = reference.bvh(backend)
        self.tick = 0
        self.rated: tuple[int, int] | None = None  # the kind of all cells' energies, and the tick since which they hold

    @property
    def is_stretched(self) -> bool:
        """Whether the bubbles are ellipsoids."""
        return "frames" in self.of_bubbles

    def restore(self, arrays: Mapping[str, Array]) -> None:
        """With "frames" among the arrays, the bubbles are ellipsoids."""
        self.of_bubbles = (*OF_BALLS, "frames") if "frames" in arrays else OF_BALLS
        self._upload(arrays)
        self._link()

    def adopt(self, arrays: dict[str, DeviceArray], triangles: Array, patch: Array) -> None:
        """Take up arrays that are on the backend already. The (t, 3) triangles and their patches give `constraints`."""
        self.bubbles = arrays["classification"].size
        self.cells = arrays["region"].size
        self.arrays = arrays | {"constraints": self.backend.full((self.cells, 4), UNLINKED, np.int32)}
        self._link(triangles, patch)

    def _link(self, *constraints: Array) -> None:
        self._link_corners()
        self.rated = None
        self.arrays["energy"] = self.backend.full(self.cells, 0, np.float32)
        self._clear_counters()
        if constraints:
            triangles, patch = (self.backend.share(array, np.int32) for array in constraints)
            self.kernels.mark_constraints(patch.size, *self.bundles, triangles=triangles, patch=patch)
        self.kernels.link_faces(self.bubbles, *self.bundles)
        self.round = int(self.everyone().size < self.bubbles)  # a bubble that was pushed outside has no cell
        self.compact()

    def compact(self) -> None:
        """Drop what is dead. The rest keeps its order, so links need only new numbers."""
        if self.round:
            self._drop_the_dead()
            self.round = 0
        self._clear_counters()

    def _drop_the_dead(self) -> None:
        backend = self.backend
        kernels = self.kernels
        bubbles = self.everyone()
        cells = self._rows_within(self.arrays["cells"], self.cells, 0)
        bubble_numbers = backend.empty(self.bubbles, np.int32)
        cell_numbers = backend.empty(self.cells, np.int32)
        kernels.invert_order(bubbles.size, rows=bubbles, out=bubble_numbers)
        kernels.invert_order(cells.size, rows=cells, out=cell_numbers)
        self._keep((*self.of_bubbles, "first_corner"), bubbles, bubbles.size // SPARE_SHARE)
        self._keep(self.OF_CELLS + self.OF_CELLS_UNSTORED, cells, cells.size // SPARE_SHARE)
        self.bubbles = bubbles.size
        self.cells = cells.size
        kernels.renumber(4 * self.cells, numbers=bubble_numbers, values=self.arrays["cells"])
        kernels.renumber_links(4 * self.cells, self.corner_table, numbers=cell_numbers, bubbles=self.bubbles)

    def _on_host(self, name: str, array: DeviceArray, copy: bool) -> Array:
        """Without the spare rows; and the host knows constraints, not links."""
        used = array[: self.bubbles if name in self.of_bubbles else self.cells]
        if name != "constraints":
            return self.backend.download(used, copy)
        return np.maximum(self.backend.download(used, copy=False), UNLINKED)

    @property
    def bundles(self) -> tuple[VolumeMeshArrays, CornerTable, Bvh]:
        names = ("xyz", "size", "hint", "classification", "dirty", "region", "energy")
        arrays = {name: self.arrays[name] for name in names} | {
            "frames": self.arrays.get("frames", self.arrays["size"])
        }
        return (
            VolumeMeshArrays(**arrays, patches=self.patches, stretched=int(self.is_stretched)),
            self.corner_table,
            self.bvh,
        )

    def everyone(self) -> DeviceArray:
        """Those that have a cell."""
        return self._rows_within(self.arrays["first_corner"], self.bubbles, 0)

    def rate(self, objective: Objective, since: int = 0) -> None:
        """Update the energies of the cells that have changed since a tick. Edits do so too, but moves do not."""
        if since or self.rated != (objective.sharp, self.tick):
            self.kernels.rate_tetrahedra(self.cells, *self.bundles, sharp=objective.sharp, since=since)
        self.rated = None if since else (objective.sharp, self.tick)

    def place(self, xyz: Array) -> None:
        self.arrays["xyz"] = self.backend.upload(xyz, np.float64)
        self.rated = None

    def bad_cells(self, least: float, since: int = 0) -> DeviceArray:
        """After `rate`: those over an energy that have changed since a tick."""
        flags = self.backend.empty(self.cells, np.uint8)
        self.kernels.flag_bad_cells(self.cells, *self.bundles, least=least, since=since, of_bubbles=0, flags=flags)
        return self.backend.flagged(flags)

    def _next_tick(self) -> int:
        self.tick += 1
        return self.tick

    def move(self, objective: Objective, least: float, since: int, sweeps: int, blend: float) -> int:
        """The bubbles of the bad cells, all at once. Returns how many there are."""
        backend = self.backend
        kernels = self.kernels
        bundles = self.bundles
        flags = self._flags(self.bubbles)
        kernels.flag_bad_cells(self.cells, *bundles, least=least, since=since, of_bubbles=1, flags=flags)
        rows = backend.flagged(flags)
        velocity = backend.full((rows.size, 3), 0, np.float32)
        moved = backend.empty((rows.size, 3), np.float64)
        for _ in range(sweeps):
            kernels.move_balls(
                rows.size, *bundles, objective,
                rows=rows, gain=GAIN, momentum=MOMENTUM, blend=blend, velocity=velocity, moved=moved,
            )  # fmt: skip
            kernels.follow_moves(rows.size, bundles[0], rows=rows, moved=moved, tick=self._next_tick())
        self.steps += sweeps
        return rows.size

    def flip(self, objective: Objective, least: float, since: int) -> None:
        rows = self.bad_cells(least, since)
        blank = self._blank_plans(rows.size, LARGEST_RING)
        self.kernels.plan_flips(
            rows.size, *self.bundles, objective, rows=rows, width=blank.plans.shape[1], **blank._asdict()
        )
        self._carry_out(objective, blank, 0, FLIP_GROWTH)

    def try_bubbles(self, objective: Objective, least: float, most: int, tries: int) -> None:
        """Add and take away bubbles at the worst cells, about `most` of them, where that helps."""
        rows = self._worst(objective, least, most)
        blank = self._blank_plans(tries * rows.size, LARGEST_CAVITY)
        self.kernels.plan_operations(
            tries * rows.size, *self.bundles, objective,
            rows=rows, tries=tries, salt=self.next_salt(), width=blank.plans.shape[1], **blank._asdict(),
        )  # fmt: skip
        self._carry_out(objective, blank, 1, MOST_ADDED)

    def resize(self, objective: Objective, splits: bool) -> int:
        """Of ellipsoids: split long edges, or else collapse short ones. Returns how many bubbles offered to."""
        self.rate(objective)
        rows = self.everyone()
        blank = self._blank_plans(rows.size, MOST_ADDED if splits else LARGEST_CAVITY)
        self.kernels.plan_resizing(
            rows.size, *self.bundles, objective,
            rows=rows, splits=int(splits), salt=self.next_salt(), width=blank.plans.shape[1], **blank._asdict(),
        )  # fmt: skip
        return self._carry_out(objective, blank, int(splits), MOST_ADDED * splits)

    def set_ellipsoids(self, sizes: Array, frames: Array) -> None:
        """After `compact`."""
        for name, values in (("size", sizes), ("frames", frames)):
            self.arrays[name][: self.bubbles] = self.backend.share(values, np.float32)
        self.rated = None

    def _worst(self, objective: Objective, least: float, most: int) -> DeviceArray:
        """The cells over an energy, which is raised until about `most` are left."""
        rows = self.bad_cells(least)
        for _ in range(MOST_RAISES):
            if rows.size <= most:
                break
            least *= (rows.size / most) ** RAISING[objective.sharp] * LEAST_RAISE
            rows = self.bad_cells(least)
        # In a thin wall all cells are bad, and they take turns.
        start = self.next_salt() * TURN_STRIDE % max(rows.size - most + 1, 1)
        return rows[start : start + most] if rows.size > 2 * most else rows

    def _blank_plans(self, count: int, cells: int) -> Plans:
        empty = self.backend.empty
        return Plans(
            empty((count, PLAN_CELLS + cells), np.int32), empty((count, 3), np.float64), empty(count, np.uint8)
        )

    def _carry_out(self, objective: Objective, planned: Plans, bubbles: int, capacity: int) -> int:
        """Each plan gets room for so many bubbles and cells, even if it loses, so no turn waits for a count."""
        if not planned.flags.size:
            return 0
        kernels = self.kernels
        chosen = self.backend.flagged(planned.flags)
        count = chosen.size
        self._reserve(bubbles * count, capacity * count)
        plans = planned.plans
        width = planned.plans.shape[1]
        claims = self.arrays["claims"]
        wins = planned.flags
        tick = self._next_tick()
        for _ in range(min(count, TURNS)):
            self.round += 1
            kernels.claim_cavities(
                count, *self.bundles, chosen=chosen, width=width, plans=plans, tick=tick, turn=self.round, claims=claims
            )
            kernels.flag_winning_plans(
                count,
                self.corner_table,
                chosen=chosen,
                width=width,
                plans=plans,
                turn=self.round,
                claims=claims,
                flags=wins,
            )
            kernels.carry_out_plans(
                count, *self.bundles, chosen=chosen, flags=wins, width=width, plans=plans, spots=planned.spots,
                sharp=objective.sharp, bubbles=self.bubbles, count=self.cells, capacity=capacity, tick=tick,
            )  # fmt: skip
        self.bubbles += bubbles * count
        self.cells += capacity * count
        return count
