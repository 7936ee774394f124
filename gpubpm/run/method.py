"""What the driver asks of a method. plane.py, surface.py and solid.py each have one."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Generic, Protocol, TypeVar

from ..backends import Backend, Choose
from ..mesh import Mesh, Quality
from ..mesh.mesh import Report
from ..packing.method import AnyState, Packer, TrialMesh
from ..packing.timing import Clock
from ..sizing.sources import SizeLike
from .request import Request

if TYPE_CHECKING:
    from ..parallel.running import PartsRun
    from ..storage.checkpoint import Checkpointer
    from ..storage.hdf5 import Datasets, Reader
    from ..storage.settings import Settings, Stored

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Resources:
    """What a run works with."""

    choose: Choose  # the user's backend
    clock: Clock
    checkpointer: "Checkpointer | None" = None


@dataclass(frozen=True)
class Planned(Generic[Plan]):
    plan: Plan
    nodes: float  # an estimate
    load: float  # the number of nodes in the plane that would take as much memory
    trial: TrialMesh | None = None  # the plan's own mesh, if the search for a count has made it
    report: Report = field(default_factory=Report)


class Method(Packer[Plan, AnyState], Protocol[Plan, AnyState]):
    """A `Packer`, which seeds, iterates and finishes, and all that surrounds it."""

    dimension: int  # of a point

    def default_size(self, request: Request) -> SizeLike:
        """The one that is taken if none is given."""

    def prepare(self, request: Request, resources: Resources) -> Request:
        """Repair the shape, once for all attempts."""

    def plan(self, request: Request, resources: Resources) -> Planned[Plan]:
        """Find the size everywhere. In parts, a count is met by estimates alone."""

    def recover(self, request: Request, resources: Resources) -> Mesh | None:
        """Try other ways after a `MeshingError`."""

    def save_plan(self, state: AnyState) -> "Datasets":
        """What is the same in every checkpoint of a run."""

    def save(self, state: AnyState) -> "Datasets":
        """What an outer iteration changes."""

    def load(self, reader: "Reader", settings: "Settings") -> "Stored[AnyState] | None":
        """None if the checkpoint is another method's."""

    def mesh_in_parts(self, run: "PartsRun", backend: Backend, plan: Plan, parts: int, request: Request) -> Quality:
        """Write the parts to disk."""
