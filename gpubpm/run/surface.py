"""The method on surfaces."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ..backends import Backend
from ..errors import InputError, warn
from ..geometry import Solid
from ..mesh import Mesh, Quality
from ..packing.healing import healed
from ..packing.surface import method, planning
from ..packing.surface.assemble import faces_of
from ..packing.surface.method import SurfacePlan, SurfaceState
from ..sizing.sources import SizeLike
from ..sizing.surface.refinement import ON_GLOBES, ON_SURFACES, Refinement
from .driver import mesh_whole
from .method import Planned, Resources
from .request import Request
from .solid import SolidMethod

if TYPE_CHECKING:
    from ..parallel.running import PartsRun
    from ..storage.hdf5 import Datasets, Reader
    from ..storage.settings import Settings, Stored

# On a globe of over so many times this radius, a size under this is a mistake: it would make 10^10 cells.
MOST_DEGREES = 200.0
EARTH_LIKE = 1e4


class SurfaceMethod:
    dimension = 3
    seed = staticmethod(method.seed)
    has_converged = staticmethod(method.has_converged)
    iterate = staticmethod(method.iterate)
    finish = staticmethod(method.finish)

    def default_size(self, request: Request) -> float:
        return planning.size_for(request.body, request.count or planning.DEFAULT_NODES)

    def prepare(self, request: Request, resources: Resources) -> Request:
        typical = planning.typical_size(request.body, request.size, self.default_size(request), _rules(request))
        sphere = request.body.sphere
        if sphere is not None and typical < MOST_DEGREES < sphere.radius / EARTH_LIKE:
            raise InputError(
                f"the size, about {typical:g}, looks like degrees or kilometres; on a globe it is in metres, "
                f"and a degree is {np.radians(sphere.radius):,.0f} m"
            )
        backend = resources.choose(0)
        with backend.active():
            return request.with_body(healed(backend, request.body, typical, must_close=False))

    def plan(self, request: Request, resources: Resources) -> Planned[SurfacePlan]:
        trial = None
        backend = resources.choose(0)
        with backend.active():
            if request.count is None:
                plan = planning.plan_for_size(backend, request.body, request.size, _rules(request))
            else:
                best = planning.plan_for_count(
                    backend,
                    request.body,
                    request.count,
                    request.size,
                    _rules(request),
                    request.options,
                    resources.choose,
                )
                plan = best.plan
                trial = best.trial
        nodes = plan.reference.node_estimate()
        return Planned(plan, nodes, nodes, trial)

    def recover(self, request: Request, resources: Resources) -> Mesh | None:
        """If a surface's triangles cannot be kept from crossing, those of its solid are taken, which never do."""
        if request.count is not None or request.body.sphere:
            return None
        size: SizeLike = self.default_size(request) if request.size is None else request.size
        of_solid = replace(request, shape=Solid.of(request.body), size=size)
        try:
            mesh = faces_of(mesh_whole(SolidMethod(), of_solid, replace(resources, checkpointer=None)))
        except InputError:
            return None
        warn("two sheets of the surface nearly touch, so its triangles are those of a mesh of the solid")
        if resources.checkpointer is not None:
            resources.checkpointer.finish(mesh, resources.choose(len(mesh.points)))
        return mesh

    def save_plan(self, state: SurfaceState) -> "Datasets":
        from ..storage.surface_state import plan_datasets

        return plan_datasets(state)

    def save(self, state: SurfaceState) -> "Datasets":
        from ..storage.surface_state import state_datasets

        return state_datasets(state)

    def load(self, reader: "Reader", settings: "Settings") -> "Stored[SurfaceState] | None":
        from ..storage.surface_state import load_state

        return load_state(reader, settings)

    def mesh_in_parts(
        self, run: "PartsRun", backend: Backend, plan: SurfacePlan, parts: int, request: Request
    ) -> Quality:
        raise AssertionError("a checked request for a surface is never in parts")


def _rules(request: Request) -> Refinement:
    return (ON_GLOBES if request.body.sphere else ON_SURFACES).with_options(request.grade, request.min_size)
