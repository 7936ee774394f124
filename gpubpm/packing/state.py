"""What a run is asked to do, and all that it needs to go on."""

from dataclasses import dataclass, field
from typing import NamedTuple

from ..backends import DeviceArray
from ..backends.bundles import Bubbles
from ..errors import one_of, whole
from .plane.implicit_nodes import ImplicitNodes
from .plane.workspace import Workspace


@dataclass(frozen=True)
class Options:
    seed: int = 0
    start: str = "crystal"
    finish: bool = True
    max_iterations: int = 50
    crystal: str = "bcc"  # in solids

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole(self.seed, "the seed", 0))
        object.__setattr__(self, "max_iterations", whole(self.max_iterations, "max_iterations", 1, 100_000))
        one_of(self.start, "start", ("crystal", "random"))
        one_of(self.crystal, "crystal", ("bcc", "z"))
        one_of(self.finish, "finish", (True, False))

    def salt(self, iteration: int) -> int:
        """Every random choice after seeding is a hash of this, so there is no generator's state to keep."""
        return (self.seed * 1_000_003 + iteration * 10_007) % 2**31


class Iteration(NamedTuple):
    epsilon: float
    bubbles: int
    inserted: int
    deleted: int
    steps: int
    energy: float
    seconds: float  # since the start of the run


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

    @property
    def population(self) -> int:
        return self.bubbles.count + self.implicit_nodes.hidden
