"""A size that is bound to a shape, and can be asked for at any point of it."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ..arrays import Array


@dataclass(frozen=True)
class TargetSize:
    at: Callable[[Array], Array]  # (n, d) points: (n) sizes
    constant: float | None = None
    turn: float | None = None  # radians an edge, if a `Curvature` has set it
    hints: Array = field(default_factory=lambda: np.zeros((0, 2)))  # places that sampling must not miss
    opaque: bool = False  # a user's function, which may dip anywhere
    through_wall: float = 0.0  # cells, if `Walls` has set it
    formulas: tuple[str, ...] | None = None  # if it is the least of these, which kernels can then evaluate


def uniform(size: float, turn: float | None = None) -> TargetSize:
    formulas = (repr(float(size)),) if np.isfinite(size) else ()
    return TargetSize(lambda points: np.full(len(points), size), size, turn, formulas=formulas)


def least_turn(parts: list[TargetSize]) -> float | None:
    return min((part.turn for part in parts if part.turn is not None), default=None)


def least_of(parts: list[TargetSize]) -> TargetSize:
    turn = least_turn(parts)
    through_wall = max(part.through_wall for part in parts)
    constants = [part.constant for part in parts if part.constant is not None]
    if len(constants) == len(parts):
        return replace(uniform(min(constants), turn), through_wall=through_wall)
    hints = np.concatenate([part.hints for part in parts if len(part.hints)] or [parts[0].hints])
    return TargetSize(
        lambda points: np.min([part.at(points) for part in parts], axis=0),
        None,
        turn,
        hints,
        any(part.opaque for part in parts),
        through_wall,
        None if any(part.formulas is None for part in parts) else sum((part.formulas or () for part in parts), ()),
    )
