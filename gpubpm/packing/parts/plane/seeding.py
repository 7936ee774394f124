"""Seed a part and its halo, and let them settle. The outline holds still, so that all parts agree on it."""

import numpy as np

from ....arrays import Array
from ....backends.bundles import Bubbles, Window
from ....backends.constants import FIXED, FREE, FROZEN, IMPLICIT
from ....geometry.plane.chains import Outline
from ....mesh.locate import Locator
from ...method import settle
from ...options import Options
from ...plane import method
from ...plane.circles.crystal.grains import plan_grains
from ...plane.circles.crystal.growth import GrowingCrystal
from ...plane.circles.crystal.lattice import write_grains
from ...plane.circles.crystal.window import GROWN, SCANNED, WRITTEN, Share, grains_near
from ...plane.circles.crystal.zones import find_zones
from ...plane.circles.seeding import grown, pair_at, roomy
from ...plane.implicit_nodes import ImplicitNodes
from ...plane.state import PlaneState
from ...plane.workspace import Workspace
from ...timing import Clock
from ..cuts import PartBox
from ..part_method import SeededPart
from .bubbles import downloaded, uploaded

MOVING = GROWN - 1.5  # sizes beyond the box; the bubbles further out keep the rest in
OURS = 1.0  # in the `along` of a free bubble: where it was seeded, as both parts see that alike
THEIRS = 2.0


class Seeder:
    def __init__(self, work: Workspace, outline: Outline, anchors: Array, options: Options, parts: int) -> None:
        self.work = work
        self.anchors = anchors
        self.options = options
        self.parts = parts
        self.zones = find_zones(work.field)
        self.grains = plan_grains(work.field, outline, self.zones)

    def seed_sites(self, box: PartBox) -> SeededPart:
        work = self.work
        bubbles, implicit_nodes = self._seeded(box)
        nodes = downloaded(work, bubbles)
        free = np.flatnonzero(nodes["classification"] == FREE)
        xy = nodes["xy"][free]
        nodes["along"][free] = np.where(box.holds(xy), OURS, THEIRS)
        nodes["classification"][free[box.beyond(xy) > MOVING * nodes["size"][free]]] = FROZEN
        if len(free):
            bubbles = work.regrouped(uploaded(work, nodes))
            state = PlaneState(work, self.options, bubbles, implicit_nodes, bubbles)
            settle(method, state, Clock())
            nodes = downloaded(work, work.sized(state.best))

        classification = nodes["classification"]
        along = nodes["along"]
        is_own = np.where((classification == FREE) & (along > 0), along == OURS, box.holds(nodes["xy"]))
        along[classification != IMPLICIT] = 0
        return SeededPart(
            nodes[is_own & np.isin(classification, (IMPLICIT, FROZEN, FREE))], implicit_nodes.arrays(work)
        )

    def _seeded(self, box: PartBox) -> tuple[Bubbles, ImplicitNodes]:
        work = self.work
        window = Window(*box.low.tolist(), *box.high.tolist())
        beyond = box.beyond(self.anchors["xy"]) / self.anchors["size"]
        near = self.anchors[beyond < SCANNED + 1]
        grains = grains_near(work.field, self.grains, window)
        edge, within, implicit_nodes = write_grains(work, grains, uploaded(work, near), Share(window, 1 / self.parts))

        near = self.anchors[beyond < WRITTEN + 1]
        on_outline = near["classification"] != FREE
        near["classification"][on_outline] = FIXED
        starts = roomy(work, work.joined(uploaded(work, near), edge if edge.count or within.count else self._pair(box)))
        crystal = GrowingCrystal(work, work.joined(starts, within), 0, window)
        return grown(crystal, starts, int(on_outline.sum()), self.zones), implicit_nodes

    def _pair(self, box: PartBox) -> Bubbles:
        """Where no grain reaches: at the finest of the field's inner nodes in the box, or else in its middle."""
        field = self.work.field
        first = len(self.work.field.outline.points)
        inner = first + np.flatnonzero(box.holds(field.xy[first:]))
        if len(inner):
            node = inner[field.size[inner].argmin()]
            return pair_at(self.work, field.xy[node], field.size[node], field.hint_of_node[node])
        middle = np.clip(box, -1, 1).mean(axis=0, keepdims=True)
        hint, weights = Locator(field.xy, field.cells, field.across).locate(middle)
        size = field.size[field.cells[hint[0]]] @ np.clip(weights[0], 0, 1)
        return pair_at(self.work, middle[0], size, hint[0]) if weights.min() > 0 else self.work.new_bubbles(0)
