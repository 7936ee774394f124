"""What the public functions accept, beside `DomainLike` and `SizeLike`."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

from numpy.typing import ArrayLike

from .arrays import Array


class ShapelyLike(Protocol):
    """A shapely geometry. Shapely has no types of its own, and a name from it would let anything through."""

    @property
    def geom_type(self) -> str: ...
    @property
    def wkb(self) -> bytes: ...


PathLike = str | os.PathLike[str]
Function = Callable[..., ArrayLike]  # of one array for each coordinate
FunctionLike = float | str | Function  # a string is a formula
TensorLike = Function | Sequence[FunctionLike | Sequence[FunctionLike]] | Array  # a matrix, or its xx, xy and yy
CoefficientLike = FunctionLike | Mapping[str, FunctionLike]  # by region or by tag
DiffusionLike = FunctionLike | TensorLike | Mapping[str, FunctionLike | TensorLike]
RobinLike = Sequence[FunctionLike] | Mapping[str, Sequence[FunctionLike]]  # pairs of alpha and g
VectorLike = Sequence[FunctionLike] | Array
SupportLike = float | Sequence[FunctionLike | None] | Array | Mapping[str, FunctionLike]  # 0, or some components
Progress = Callable[[str], None]  # gets the name of each stage as it begins
Json = dict[str, Any]  # as json and tomllib give it, and as the commands print it
