"""The steps under a metric: fit a coarse mesh to it, cut each cell into eight, and fit again.

Splits and collapses alone leave the disorder of a liquid. A cell that is cut up becomes a grain of a crystal, whose
axes the metric has chosen. The metric is approached slowly, as a sudden one makes more bubbles than can go again.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....backends import Backend
from ....errors import warn
from ....mesh import Mesh
from ...options import Options
from ...surface.true_surface import TrueFaces
from ...timing import Clock
from ..crystals import Crystals
from ..finishing import FITTING
from ..lattices import lattice_named
from ..method import SolidState, apply_change
from ..snapping import settle
from ..volume_mesh import VolumeMesh
from . import rounds
from .field import Ellipsoids, MetricField
from .start import volume_mesh_of
from .subdividing import stretches, subdivide

COARSENINGS = (4.0, 2.0)  # of the sizes, for the meshes that come first
WORTH_COARSENING = 5.0  # times fewer cells: where the shape sets the sizes, a coarser mesh saves nothing
FITS_ALREADY = 0.7  # of the edges: with so many of unit length, a start is only mended
LENIENT = replace(FITTING, shortest=0.62, longest=1.55)  # for such a start
THINNING = 1.25  # how much thinner an ellipsoid may get in a round of fitting,
LATE_THINNING = 2.0  # and in any other
# The metric mostly waits while so many of the bubbles offer a change, or so many of the cells are poor.
BUSY = 0.35
MOST_POOR = 0.12
POOR = 4.0  # the plain energy at a mean ratio of 0.63
LONGEST_WAIT = 6  # rounds
PATIENCE = 4  # rounds, over which a count has stalled
SETTLED = 0.04  # of the bubbles: with fewer offers, the edges fit
STALLED = 0.01  # the share of the cells, or of the bubbles, that counts as none
MOST_ROUNDS = 400  # of fitting; a thinning of a million takes 62
STEERING = 0.7  # the power of the surplus of cells, by which the band of unit lengths narrows
MOST_STEERING = (0.85, 1.2)
COARSE_POLISHES = 4  # they are cheap, and each cell that they improve becomes eight
FINE_POLISHES = 2


class StretchedPlan(NamedTuple):
    start: Mesh
    faces: TrueFaces
    field: MetricField
    is_users: bool  # whether the start is a mesh that the user would keep


def seed(backend: Backend, plan: StretchedPlan, options: Options, clock: Clock) -> SolidState:
    """All that needs the metric itself is done here, as a checkpoint cannot hold a function."""
    volume_mesh = volume_mesh_of(backend, plan.start, plan.faces)
    no_crystals = Crystals.none(lattice_named("bcc"))
    state = SolidState(plan.faces.body, volume_mesh, no_crystals, np.zeros(0, np.float32), options)
    with clock.stage("adapting"):
        marks = plan.start.origin.marks
        has_held_faces = state.body.extras.held_tags or (marks is not None and len(marks.required_nodes))
        _Adapter(state, plan.field).adapt(may_keep=plan.is_users, may_subdivide=not has_held_faces)
    return replace(state)  # without what it has cached, as a resumed run's is


class _Adapter:
    def __init__(self, state: SolidState, field: MetricField) -> None:
        self.state = state
        self.volume_mesh = state.volume_mesh
        self.field = field
        self.objective = FITTING
        self.done = 0  # rounds
        self.offers = 0  # of splits and collapses, in the last round

    def adapt(self, may_keep: bool, may_subdivide: bool) -> None:
        if may_keep and self._fits_already():
            self.objective = LENIENT
            self._fit(rounds.mend)
        else:
            for coarsening in self._coarsenings() if may_subdivide else ():
                self.field.coarsening = coarsening
                self._fit(rounds.resize)
                self._polish(rounds.polish_widely, COARSE_POLISHES)
                self._halve_sizes()
            self._fit(rounds.resize)
            self._polish(rounds.polish, FINE_POLISHES)
            self._polish(rounds.trim, FINE_POLISHES)
        self.field.apply_to(self.volume_mesh)

    def _wanted(self, coarsening: float) -> Ellipsoids:
        return replace(self.field, coarsening=coarsening).ellipsoids(self.volume_mesh)

    def _fits_already(self) -> bool:
        wanted = self._wanted(1.0)
        lengths = stretches(self.volume_mesh, wanted.sizes, wanted.frames)
        is_unit = (lengths > FITTING.shortest) & (lengths < FITTING.longest)
        return bool(is_unit.mean() > FITS_ALREADY)

    def _coarsenings(self) -> list[float]:
        counts = {each: self._wanted(each).cells for each in (*COARSENINGS, 1.0)}
        gains = [counts[each / 2] / counts[each] for each in COARSENINGS]
        return [each for k, each in enumerate(COARSENINGS) if min(gains[k:]) > WORTH_COARSENING]

    def _halve_sizes(self) -> None:
        coarsening = self.field.coarsening / 2
        if self._wanted(coarsening).cells > WORTH_COARSENING * self.volume_mesh.cells:
            self.field.apply_to(self.volume_mesh, LATE_THINNING)
            subdivide(self.volume_mesh)
            self.field.coarsening = coarsening
            self._round(rounds.smooth)
        self.field.coarsening = coarsening

    def _fit(self, change: rounds.Change) -> None:
        volume_mesh = self.volume_mesh
        counts = list[int]()
        for number in range(MOST_ROUNDS):
            waits = self._lags() and number % LONGEST_WAIT
            held_back = self._round(change, 1.0 if waits else THINNING).held_back
            counts.append(volume_mesh.cells)
            if waits and held_back:
                continue
            has_stalled = number >= PATIENCE and abs(counts[-1] / counts[-1 - PATIENCE] - 1) < STALLED
            has_settled = self.offers < SETTLED * volume_mesh.bubbles and self.objective is FITTING
            if held_back < STALLED * volume_mesh.bubbles and (has_stalled or has_settled or not self.offers):
                return
        if self.field.coarsening == 1:
            warn(f"the mesh still did not fit the metric after {MOST_ROUNDS} rounds; a grade would smooth the metric")

    def _lags(self) -> bool:
        """Whether the mesh is still far from the ellipsoids that it has."""
        volume_mesh = self.volume_mesh
        volume_mesh.rate(FITTING)
        is_poor = volume_mesh.bad_cells(POOR).size > MOST_POOR * volume_mesh.cells
        return is_poor or self.offers > BUSY * volume_mesh.bubbles

    def _polish(self, change: rounds.Change, count: int) -> None:
        for _ in range(count if self.state.options.finish else 0):
            self._round(change)

    def _round(self, change: rounds.Change, thinning: float = LATE_THINNING) -> Ellipsoids:
        self.done += 1
        wanted = self.field.apply_to(self.volume_mesh, thinning)
        # Edges within the band would allow a third more cells, or fewer.
        shift = float(np.clip((self.volume_mesh.cells / wanted.cells) ** STEERING, *MOST_STEERING))
        objective = self.objective
        shift = 1 if objective is LENIENT and self.field.cells is None else shift
        steered = replace(
            objective, shortest=objective.shortest * max(shift, 1), longest=objective.longest * min(shift, 1)
        )

        def counted(volume_mesh: VolumeMesh) -> None:
            settle(volume_mesh)
            self.offers = change(volume_mesh, steered)

        apply_change(self.state, counted, self.state.options.salt(-10 - self.done))
        return wanted
