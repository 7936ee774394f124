"""Seed a part and its halo, and let them settle. The outline holds still, so that all parts agree on it."""

import numpy as np

from ....arrays import Array
from ....backends.bundles import Bubbles, Window
from ....backends.constants import ASLEEP, DEEP, FIXED, FREE
from ....geometry.plane.chains import Outline
from ....mesh.locate import Locator
from ...circles.crystal.grains import plan_grains
from ...circles.crystal.growth import Crystal
from ...circles.crystal.lattice import write_grains
from ...circles.crystal.window import GROWN, SCANNED, WRITTEN, Share, grains_near
from ...circles.crystal.zones import find_zones
from ...circles.seeding import grown, pair_at, roomy
from ...method import settle
from ...sleepers import Sleepers
from ...state import Options, Packing
from ...timing import Clock
from ...workspace import Workspace
from ..cuts import Box
from ..maker import Sown
from .bubbles import downloaded, uploaded

MOVING = GROWN - 1.5  # sizes beyond the box; the bubbles further out keep the rest in
OURS, THEIRS = 1.0, 2.0  # in the `along` of a free bubble: where it was sown, as both parts see that alike


class Sower:
    def __init__(self, work: Workspace, outline: Outline, anchors: Array, options: Options, parts: int) -> None:
        self.work, self.anchors, self.options, self.parts = work, anchors, options, parts
        self.zones = find_zones(work.field)
        self.grains = plan_grains(work.field, outline, self.zones)

    def sow(self, box: Box) -> Sown:
        work = self.work
        bubbles, sleepers = self._seeded(box)
        nodes = downloaded(work, bubbles)
        free = np.flatnonzero(nodes["track"] == FREE)
        xy = nodes["xy"][free]
        nodes["along"][free] = np.where(box.holds(xy), OURS, THEIRS)
        nodes["track"][free[box.beyond(xy) > MOVING * nodes["size"][free]]] = ASLEEP
        if len(free):
            bubbles = work.regrouped(uploaded(work, nodes))
            settle(state := Packing(work, self.options, bubbles, sleepers, bubbles), Clock())
            nodes = downloaded(work, work.sized(state.best))

        track, along = nodes["track"], nodes["along"]
        is_own = np.where((track == FREE) & (along > 0), along == OURS, box.holds(nodes["xy"]))
        along[track != DEEP] = 0
        return Sown(nodes[is_own & np.isin(track, (DEEP, ASLEEP, FREE))], sleepers.arrays(work))

    def _seeded(self, box: Box) -> tuple[Bubbles, Sleepers]:
        work, window = self.work, Window(*box.low.tolist(), *box.high.tolist())
        beyond = box.beyond(self.anchors["xy"]) / self.anchors["size"]
        near = self.anchors[beyond < SCANNED + 1]
        grains = grains_near(work.field, self.grains, window)
        edge, within, sleepers = write_grains(work, grains, uploaded(work, near), Share(window, 1 / self.parts))

        near = self.anchors[beyond < WRITTEN + 1]
        on_outline = near["track"] != FREE
        near["track"][on_outline] = FIXED
        starts = roomy(work, work.joined(uploaded(work, near), edge if edge.count or within.count else self._pair(box)))
        crystal = Crystal(work, work.joined(starts, within), 0, window)
        return grown(crystal, starts, int(on_outline.sum()), self.zones), sleepers

    def _pair(self, box: Box) -> Bubbles:
        """Where no grain reaches: at the finest of the field's inner nodes in the box, or else in its middle."""
        field, first = self.work.field, len(self.work.field.outline.points)
        if len(inner := first + np.flatnonzero(box.holds(field.xy[first:]))):
            node = inner[field.size[inner].argmin()]
            return pair_at(self.work, field.xy[node], field.size[node], field.home_of_node[node])
        middle = np.clip(box, -1, 1).mean(axis=0, keepdims=True)
        home, weights = Locator(field.xy, field.cells, field.across).locate(middle)
        size = field.size[field.cells[home[0]]] @ np.clip(weights[0], 0, 1)
        return pair_at(self.work, middle[0], size, home[0]) if weights.min() > 0 else self.work.new_bubbles(0)
