"""How bubbles are to be packed, and the record of each outer iteration."""

from dataclasses import dataclass
from typing import NamedTuple

from ..errors import one_of, whole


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
