"""The method in solids."""

from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

from ..backends import GPU_PAYS_FROM, Backend
from ..errors import InputError, MeshingError
from ..geometry.space.periodic import check_copies
from ..mesh import Mesh, Quality
from ..mesh.mesh import Report
from ..packing.healing import healed, rebuilt
from ..packing.solid import counting, method, planning
from ..packing.solid.layers.wall import check_layers
from ..packing.solid.method import SolidState
from ..packing.solid.planning import SolidPlan
from ..packing.surface.planning import typical_size
from ..sizing.surface.refinement import IN_IMAGES, IN_PARTS, IN_SOLIDS, Refinement
from .driver import attempt
from .method import Planned, Resources
from .request import Request

if TYPE_CHECKING:
    from ..parallel.running import PartsRun
    from ..storage.hdf5 import Datasets, Reader
    from ..storage.settings import Settings, Stored


class SolidMethod:
    dimension = 3
    seed = staticmethod(method.seed)
    has_converged = staticmethod(method.has_converged)
    iterate = staticmethod(method.iterate)
    finish = staticmethod(method.finish)

    def default_size(self, request: Request) -> float:
        return planning.size_for(request.body, request.count or planning.DEFAULT_NODES)

    def prepare(self, request: Request, resources: Resources) -> Request:
        check_layers(request.body, request.wall_layers)
        backend = _planning_backend(request, resources)
        with backend.active():
            body = healed(backend, request.body, self._typical_size(request), must_close=True)
        if not body.volume > 0:
            raise InputError("the solid has no volume")
        check_copies(body)
        return request.with_body(body)

    def _typical_size(self, request: Request) -> float:
        return typical_size(request.body, request.size, self.default_size(request), _rules(request))

    def plan(self, request: Request, resources: Resources) -> Planned[SolidPlan]:
        backend = _planning_backend(request, resources)
        rules = _rules(request)
        with backend.active():
            if request.count is None:
                budgeted = counting.plan_for_size(backend, request.body, request.size, rules, request.options)
            else:
                search = counting.plan_by_estimates if request.in_parts else counting.plan_for_count
                budgeted = search(backend, request.body, request.count, request.size, rules, request.options)
        field = budgeted.plan.field
        report: Report = {"given_up": budgeted.given_up} if budgeted.given_up else {}
        return Planned(budgeted.plan, field.node_estimate, field.load(), budgeted.trial, report)

    def recover(self, request: Request, resources: Resources) -> Mesh | None:
        """True faces get a second try with another seed. The last resort is a new surface."""
        body = request.body
        if body.geometry.has_true_faces or not body.may_be_rebuilt or body.extras.periods or request.layers:
            with suppress(MeshingError):
                return attempt(self, replace(request, seed=request.seed + 1), resources)
        if body.may_be_rebuilt and not body.extras.periods:
            with suppress(MeshingError):
                backend = _planning_backend(request, resources)
                with backend.active(), resources.clock.stage("sizing", announced=False):
                    body = rebuilt(backend, body, self._typical_size(request))
                return attempt(self, request.with_body(body), resources)
        return None

    def save_plan(self, state: SolidState) -> "Datasets":
        from ..storage.solid_state import plan_datasets

        return plan_datasets(state)

    def save(self, state: SolidState) -> "Datasets":
        from ..storage.solid_state import state_datasets

        return state_datasets(state)

    def load(self, reader: "Reader", settings: "Settings") -> "Stored[SolidState] | None":
        from ..storage.solid_state import load_state

        return load_state(reader, settings)

    def mesh_in_parts(
        self, run: "PartsRun", backend: Backend, plan: SolidPlan, parts: int, request: Request
    ) -> Quality:
        return run.in_solid(backend, plan, parts, request.options)


def _rules(request: Request) -> Refinement:
    rules = IN_PARTS if request.in_parts else IN_IMAGES if request.body.extras.voxel else IN_SOLIDS
    return replace(rules.with_options(request.grade, request.min_size), layers=tuple(request.wall_layers))


def _planning_backend(request: Request, resources: Resources) -> Backend:
    """A count takes trial meshes. A size covers only the faces at first, and its plan tells what memory it needs."""
    if request.count is not None and not request.in_parts:
        return resources.choose(request.count)
    nodes = request.count or planning.rough_count(request.body, request.size, _rules(request))
    return resources.choose(min(nodes, GPU_PAYS_FROM))
