"""The search for the size that gives a number of nodes. Each method proposes its own sizes."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from ..errors import warn
from .method import TrialMesh

COUNT_TOLERANCE = 0.015  # of the count: a little under what is promised
PROMISED = 0.02  # by the docs; a wider miss gets a warning
COUNT_TRIALS = 8  # most searches end after two or three
WHOLE_TRIALS_UP_TO = 50_000  # nodes; in a larger mesh, packing changes the seeded count by far less than the tolerance
SHAPE_NEEDS_MORE = "the shape may need that many; a tolerance would lower it"

Plan = TypeVar("Plan")


@dataclass(frozen=True)
class Candidate(Generic[Plan]):
    plan: Plan
    trial: TrialMesh
    tolerance: float = COUNT_TOLERANCE  # the search ends if the best so far is this near


def nearest_in_count(candidates: Iterable[Candidate[Plan]], nodes: int) -> Candidate[Plan]:
    """`candidates` makes each trial only when it is asked for, gives at least one, and ends when it is stuck."""
    best = None
    for candidate in candidates:
        if best is None or abs(candidate.trial.nodes - nodes) < abs(best.trial.nodes - nodes):
            best = candidate
        if abs(best.trial.nodes - nodes) <= candidate.tolerance * nodes:
            break
    assert best is not None
    return best


def warn_of_missed_count(count: float, nodes: int, why_more: str = SHAPE_NEEDS_MORE) -> None:
    if abs(count - nodes) > PROMISED * nodes:
        reason = why_more if count > nodes else "none nearer was found"
        warn(f"the mesh has about {count:,.0f} nodes, not {nodes:,}: {reason}")
