"""Solids, and the surfaces that are meshed with triangles."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, checked_indices
from ...errors import InputError, listing, positive
from ...formula import as_function, equal_within, values_at
from ...hints import FunctionLike, PathLike
from ..plane.domain import checked_name
from .body import Body, body_of_soup
from .combining import combined
from .input_surface import CREASE_ANGLE
from .manifolds import Operation
from .repair import Soup

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RULE_SLACK = 1e-10  # of the extent: CAD kernels leave a face this far from where it was drawn


class Named:
    """What solids and surfaces share: tags on their faces, and regions."""

    body: Body

    @classmethod
    def of(cls, body: Body) -> Self:
        made = cls.__new__(cls)
        made.body = body
        return made

    @property
    def tags(self) -> Mapping[str, Array]:
        """The numbers of each tag's faces."""
        return self.body.tags

    @property
    def regions(self) -> tuple[str, ...]:
        """Their names."""
        return self.body.regions

    @property
    def bounds(self) -> tuple[float, ...]:
        """The least x, y and z, and the greatest."""
        return (*self.body.surface.points.min(axis=0).tolist(), *self.body.surface.points.max(axis=0).tolist())

    def tag(self, name: str, where: FunctionLike | None = None) -> Self:
        """Tag the faces on which `where` holds throughout, or with none, all. Tags may overlap."""
        body = self.body
        surface = self.body.surface
        chosen = surface.group
        if isinstance(where, numbers.Real) and not isinstance(where, bool):
            raise InputError(
                f'the rule for the tag {name!r} must be a formula such as "z == 0", not the number {where}'
            )
        if where is not None:
            with equal_within(RULE_SLACK * surface.extent):
                holds = values_at(as_function(where, "a tag's rule", 3), surface.points, "a tag's rule") != 0
            chosen = np.setdiff1d(chosen, surface.group[surface.patch[~holds[surface.triangles].all(axis=1)]])
        if not len(chosen):
            raise InputError(f"the tag {name!r} matches no whole face")
        groups = np.union1d(body.tags.get(checked_name(name), chosen), chosen)
        return self.of(replace(body, tags={**body.tags, name: groups}, legend=body.legend.with_latest(name)))

    def numbered(self, numbers: Mapping[str, int]) -> Self:
        """Give tags and regions the numbers that they have in every output."""
        legend = self.body.legend.numbered(numbers, {"tag": self.tags, "region": self.regions, "point": ()})
        return self.of(replace(self.body, legend=legend))

    def named(self, name: str, size: float | None = None) -> Self:
        """The whole as one named region, with an upper bound on the size on it if given."""
        return self.of(self.body.as_one_region(checked_name(name), None if size is None else positive(size, "a size")))

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw it shaded, with a colour for each tag. Returns the matplotlib figure, and saves it if given a path."""
        from ...plot import plot_body

        return plot_body(self.body, path)

    def _repr_png_(self) -> bytes:
        from ...plot import png_bytes

        return png_bytes(self.plot())

    def __repr__(self) -> str:
        kind = "Surface" if isinstance(self, Surface) else "Solid"
        faces = len(self.body.surface.group)
        return f"<{kind}: {faces} faces, regions {listing(self.regions)}, tags {listing(self.tags)}>"


class Surface(Named):
    """What `Solid.surface` gives, and `generate` covers with triangles."""


class Solid(Named):
    """A solid bounded by triangles: (n, 3) points, and (m, 3) node numbers. An open surface will do for `surface`.

    Edges that bend by over `crease_angle` degrees are kept. Faults that can be repaired are, with a warning.
    """

    def __init__(
        self, points: ArrayLike, triangles: ArrayLike, *, tag: str | None = None, crease_angle: float = CREASE_ANGLE
    ) -> None:
        points = as_points(points, "the solid's points", 3)
        triangles = checked_indices(triangles, 3, len(points), "the solid's triangles")
        if not len(triangles):
            raise InputError("the solid has no triangles")
        soup = Soup(points, triangles, np.zeros(len(triangles), int))
        self.body = body_of_soup(soup, {}, checked_crease_angle(crease_angle))
        if tag is not None:
            self.body = self.tag(tag).body

    def surface(self) -> Surface:
        """Its faces, those between regions too."""
        return Surface.of(self.body)

    def _combined(self, other: "Solid", operation: Operation) -> "Solid":
        if not isinstance(other, Solid):
            raise InputError(f"a solid can be combined only with another, not with a {type(other).__name__}")
        return Solid.of(combined(self.body, other.body, operation))

    def __or__(self, other: "Solid") -> "Solid":
        return self._combined(other, "add")

    def __and__(self, other: "Solid") -> "Solid":
        return self._combined(other, "intersect")

    def __sub__(self, other: "Solid") -> "Solid":
        return self._combined(other, "subtract")


def checked_crease_angle(angle: float) -> float:
    if positive(angle, "the crease angle") > 180:
        raise InputError(f"the crease angle must be at most 180 degrees, not {angle}")
    return float(angle)
