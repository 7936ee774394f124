"""All that a run in the plane needs to go on."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ...arrays import Array
from ...backends import Backend, DeviceArray
from ...backends.bundles import Bubbles
from ...backends.constants import DEAD
from ...tensors import scalar_sizes
from ..options import Iteration, Options
from .implicit_nodes import ImplicitNodes
from .layers.stacks import Stacks
from .workspace import Workspace


class Connected(NamedTuple):
    """Bubbles with their cells."""

    bubbles: Bubbles
    cells: DeviceArray
    constraints: DeviceArray  # for the cells' sides: -1, or 2 * chain + (1 if the side runs against it)
    first_active: int = 0


@dataclass
class PlaneState:
    """The state after an outer iteration."""

    work: Workspace
    options: Options
    bubbles: Bubbles
    implicit_nodes: ImplicitNodes
    best: Bubbles  # `bubbles` as they were when epsilon was least
    plane_mesh: tuple[DeviceArray, DeviceArray] | None = (
        None  # cells and constraints: ellipses stay joined from the start
    )
    history: list[Iteration] = field(default_factory=list)
    stacks: Stacks | None = None
    completes: bool = True

    @property
    def backend(self) -> Backend:
        return self.work.backend

    @property
    def population(self) -> int:
        return self.bubbles.count + self.implicit_nodes.hidden

    def centres_and_sizes(self) -> tuple[Array, Array]:
        normalisation = self.work.field.normalisation
        found = self.work.download(self.implicit_nodes.activated(self.work, self.bubbles))
        is_alive = found["classification"] != DEAD
        sizes = scalar_sizes(found["size"][is_alive].astype(float))
        return normalisation.world(found["xy"][is_alive]), sizes * normalisation.scale
