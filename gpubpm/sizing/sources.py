"""Ways to say what size is wanted where. Each kind of size binds itself to a shape, in the plane or in space."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import shapely

from ..arrays import Array
from ..errors import InputError, listing, positive
from ..formula import ANGLES, as_function, require, values_at
from ..geometry import OUTSIDE, Domain
from ..geometry.legend import by_pattern
from ..geometry.space.body import Body
from ..geometry.space.extras import BODY
from ..hints import FunctionLike
from .metric import Metric
from .nearness import near_faces
from .target_size import TargetSize, least_of, least_turn, uniform

DEFAULT_GRADE = 0.25
GROWTH_IN_AIR = 0.8  # of the grade: the slope of the size away from a body in a far field
FEWEST_ACROSS_AIR = 8  # edges, along the far field's box
TURN = 0.35  # radians an edge on a curve: 18 edges to a circle


class Size(ABC):
    """A size field. `generate` takes one as `size`."""

    @abstractmethod
    def bound_to(self, domain: Domain) -> TargetSize:
        """In the plane."""

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        """On a surface or in a solid. `grade`: the slope at which a region's size spreads beyond it."""
        raise InputError(f"a {type(self).__name__} is a size in the plane, and does not apply to a solid or a surface")

    def region_caps(self, body: Body) -> Array:
        """(regions): the most that it allows inside each, where `bound_in_space` tells only of their faces."""
        return np.full(len(body.regions), np.inf)


# A dict is by region, a list gives its least, and a 2 x 2 array is a metric.
SizeLike: TypeAlias = FunctionLike | Size | Metric | Array | Mapping[str, "SizeLike"] | Sequence["SizeLike"]


def as_size(size: SizeLike) -> Size:
    if isinstance(size, Size):
        return size
    if isinstance(size, Mapping):
        return _ByRegion(size)
    return Minimum(*size) if isinstance(size, list | tuple) else _Plain(size)


def bind(size: SizeLike, domain: Domain) -> TargetSize:
    return as_size(size).bound_to(domain)


def bind_in_space(size: SizeLike, body: Body, grade: float, min_size: float) -> TargetSize:
    """Within the bounds that the body's regions have, and not under the least size."""
    bounds = [_near_region(body, name, value, grade) for name, value in body.region_sizes.items()]
    target = least_of([as_size(size).bound_in_space(body, grade), *bounds])
    if target.constant is not None and target.constant < min_size:
        raise InputError(f"the least size, {min_size:g}, is over the size, {target.constant:g}")
    if target.constant is not None or not min_size:
        return target
    return replace(target, at=lambda points: np.maximum(target.at(points), min_size), formulas=None)


def region_caps(size: SizeLike, body: Body) -> Array:
    """(regions): the most that a size which has been bound may be inside each."""
    return np.minimum(as_size(size).region_caps(body), [body.region_sizes.get(name, np.inf) for name in body.regions])


@dataclass(frozen=True)
class _Plain(Size):
    """A number, a formula or a function."""

    given: object

    def bound_to(self, domain: Domain) -> TargetSize:
        return plain(self.given, 2)

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        if isinstance(self.given, Metric):
            raise InputError("a metric stands alone, in place of a size; `intersect` joins two")
        target = plain(self.given, 3)
        if body.extras.far_field and target.constant is not None and BODY in body.tags:
            largest = max(body.surface.extent / FEWEST_ACROSS_AIR, target.constant)
            return near_faces(body, body.tags[BODY], target.constant, GROWTH_IN_AIR * grade, largest)
        return target


def plain(size: object, dimension: int) -> TargetSize:
    """Of a number, a formula or a function."""
    if isinstance(size, str):
        try:
            size = float(size)
        except ValueError:
            size = str(size)
    if isinstance(size, numbers.Real):
        return uniform(positive(size, "the size"))
    function = as_function(size, "the size", dimension)

    def checked(points: Array) -> Array:
        values = values_at(function, points, "the size")
        require(values > 0, values, points, "the size must be positive")
        return values

    is_for_kernels = isinstance(size, str) and not any(name in size for name in ANGLES)
    return TargetSize(checked, opaque=True, formulas=(str(size),) if is_for_kernels else None)


def within_region_bounds(target: TargetSize, domain: Domain) -> TargetSize:
    bounds = {name: size for name, size in domain.region_sizes.items() if name in domain.regions}
    return least_of([target, _by_region(bounds, domain)]) if bounds else target


@dataclass(frozen=True)
class _ByRegion(Size):
    sizes: Mapping[str, SizeLike]

    def _for(self, shape: Domain | Body) -> Mapping[str, SizeLike]:
        """By the names of the shape's regions. One that has a bound of its own may be left out."""
        sizes, unused = by_pattern(self.sizes, shape.regions)
        if unused:
            raise InputError(f"there is no region {unused[0]!r}; the regions are {listing(shape.regions)}")
        missing = [name for name in shape.regions if name not in sizes and name not in shape.region_sizes]
        if missing:
            raise InputError(f"no size is given for the regions {listing(missing)}")
        return sizes

    def bound_to(self, domain: Domain) -> TargetSize:
        return _by_region(self._for(domain), domain)

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        sizes = self._for(body)
        if len(body.regions) == 1 and sizes:
            return as_size(sizes[body.regions[0]]).bound_in_space(body, grade)
        if not all(isinstance(size, numbers.Real) for size in sizes.values()):
            raise InputError("in a solid of several regions, the size of each must be a number")
        parts = [_near_region(body, name, positive(size, "the size"), grade) for name, size in sizes.items()]
        return least_of([uniform(np.inf), *parts])

    def region_caps(self, body: Body) -> Array:
        if len(body.regions) == 1:
            return super().region_caps(body)
        sizes = self._for(body)
        return np.array([sizes.get(name, np.inf) for name in body.regions], float)


def _near_region(body: Body, name: str, size: float, grade: float) -> TargetSize:
    if len(body.regions) == 1:
        return uniform(size)
    is_own = (body.sides == body.regions.index(name)).any(axis=1)
    return near_faces(body, body.surface.group[is_own], size, grade, np.inf)


def _by_region(sizes: Mapping[str, SizeLike], domain: Domain) -> TargetSize:
    parts = [bind(sizes[name], domain) if name in sizes else uniform(np.inf) for name in domain.regions]
    if len(parts) == 1:
        return parts[0]
    polygons = domain.faces.polygons
    owner = domain.faces.regions

    def at(points: Array) -> Array:
        region = domain.faces.region_at(points)
        lost = np.flatnonzero(region == OUTSIDE)  # on the outline, to round-off
        point, polygon = shapely.STRtree(polygons).query_nearest(shapely.points(points[lost]), all_matches=False)
        region[lost[point]] = owner[polygon]
        values = np.empty(len(points))
        for k in np.unique(region):
            values[region == k] = parts[k].at(points[region == k])
        return values

    hints = np.concatenate(
        [shapely.get_coordinates(shapely.point_on_surface(polygons)), *(part.hints for part in parts)]
    )
    return TargetSize(at, None, least_turn(parts), hints, any(part.opaque for part in parts))


class Minimum(Size):
    """The least of several sizes."""

    def __init__(self, *sizes: SizeLike) -> None:
        if not sizes:
            raise InputError("Minimum needs at least one size")
        self.parts = sizes

    def bound_to(self, domain: Domain) -> TargetSize:
        return least_of([bind(size, domain) for size in self.parts])

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        return least_of([as_size(size).bound_in_space(body, grade) for size in self.parts])

    def region_caps(self, body: Body) -> Array:
        return np.min([as_size(size).region_caps(body) for size in self.parts], axis=0)


class Curvature(Size):
    """A full turn of a curve or a face takes `per_turn` edges, in place of the default: 18, or 12 in a solid."""

    def __init__(self, per_turn: float) -> None:
        if not 6 <= positive(per_turn, "per_turn") <= 100_000:
            raise InputError(f"per_turn must be between 6 and 100,000, not {per_turn}")
        self.turn = 2 * np.pi / per_turn

    def bound_to(self, domain: Domain) -> TargetSize:
        return uniform(np.inf, self.turn)

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        return uniform(np.inf, self.turn)


class Walls(Size):
    """In a solid, at least `cells` cells through the thickness of each wall."""

    def __init__(self, cells: float) -> None:
        if not 0.1 <= positive(cells, "the cells through a wall") <= 100:
            raise InputError(f"the cells through a wall must be between 0.1 and 100, not {cells}")
        self.cells = float(cells)

    def bound_to(self, domain: Domain) -> TargetSize:
        raise InputError("Walls applies only to solids; in the plane, narrow parts are refined by themselves")

    def bound_in_space(self, body: Body, grade: float) -> TargetSize:
        return replace(uniform(np.inf), through_wall=self.cells)


def holds_only_rules(size: object) -> bool:
    """Whether it only says how features are refined, and so may go with a node count."""
    parts = size.parts if isinstance(size, Minimum) else size if isinstance(size, list | tuple) else [size]
    return all(isinstance(part, Curvature | Walls) for part in parts)


def least_with(size: float, rules: SizeLike | None) -> SizeLike:
    return size if rules is None else [size, rules]
