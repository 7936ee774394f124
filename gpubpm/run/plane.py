"""The method in the plane."""

from typing import TYPE_CHECKING, cast

from ..backends import Backend
from ..errors import whole
from ..mesh import Mesh, Quality
from ..packing.plane import method, planning
from ..packing.plane.completing import completed
from ..packing.plane.method import PlanePlan
from ..packing.plane.metric_planning import MetricPlanner
from ..packing.plane.state import PlaneState
from ..sizing import Metric
from ..sizing.sources import SizeLike
from .method import Planned, Resources
from .request import Request

if TYPE_CHECKING:
    from ..parallel.running import PartsRun
    from ..storage.hdf5 import Datasets, Reader
    from ..storage.settings import Settings, Stored


class PlaneMethod:
    dimension = 2
    seed = staticmethod(method.seed)
    has_converged = staticmethod(method.has_converged)
    iterate = staticmethod(method.iterate)
    finish = staticmethod(method.finish)

    def default_size(self, request: Request) -> SizeLike:
        if request.domain.default_size:
            return cast(SizeLike, request.domain.default_size())
        return planning.size_for(request.domain, planning.DEFAULT_NODES)

    def prepare(self, request: Request, resources: Resources) -> Request:
        """A domain is sound from the start."""
        return request

    def plan(self, request: Request, resources: Resources) -> Planned[PlanePlan]:
        trial = None
        if isinstance(request.metric, Metric):
            plan = _for_metric(request, request.metric, resources)
        elif request.layers:
            plan = _with_layers(request, resources)
        elif request.count is None:
            field = planning.field_for_size(request.domain, request.size, request.slope)
            plan = PlanePlan(field, previous=request.previous)
        elif request.in_parts:
            sampling = planning.sampling_for_count(request.domain, request.count, request.slope)
            plan = PlanePlan(sampling.at_size(sampling.size_for(request.count)))
        else:
            best = planning.field_for_count(
                request.domain, request.count, request.slope, request.options, resources.choose
            )
            plan = PlanePlan(best.plan)
            if best.trial.mesh is not None and resources.checkpointer is None:
                trial = best.trial._replace(mesh=completed(best.trial.mesh))
        nodes = plan.field.node_estimate()
        return Planned(plan, nodes, nodes, trial)

    def recover(self, request: Request, resources: Resources) -> Mesh | None:
        return None

    def save_plan(self, state: PlaneState) -> "Datasets":
        from ..storage.plane_state import plan_datasets

        return plan_datasets(state)

    def save(self, state: PlaneState) -> "Datasets":
        from ..storage.plane_state import state_datasets

        return state_datasets(state)

    def load(self, reader: "Reader", settings: "Settings") -> "Stored[PlaneState] | None":
        from ..storage.plane_state import load_state

        return load_state(reader, settings)

    def mesh_in_parts(
        self, run: "PartsRun", backend: Backend, plan: PlanePlan, parts: int, request: Request
    ) -> Quality:
        return run.in_plane(backend, plan.field, parts, request.options)


def _for_metric(request: Request, metric: Metric, resources: Resources) -> PlanePlan:
    triangles = None if request.triangles is None else whole(request.triangles, "triangles", 2)
    planner = MetricPlanner(request.domain, request.grade, request.options, resources.choose)
    return PlanePlan(planner.field(metric, triangles, request.previous), previous=request.previous)


def _with_layers(request: Request, resources: Resources) -> PlanePlan:
    size = request.size
    previous = request.previous
    if request.count is not None:
        previous = None
        size = planning.layered_size_for_count(
            request.domain, request.count, request.slope, request.wall_layers, request.options, resources.choose
        )
    field, stacks = planning.field_with_layers(request.domain, size, request.slope, request.wall_layers)
    return PlanePlan(field, stacks, previous)
