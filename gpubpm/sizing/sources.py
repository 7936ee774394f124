"""Ways to say what size is target where."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..arrays import Array, as_points, nearest_on_segments, norm, ragged
from ..errors import InputError, held_by, listing, positive
from ..formula import as_function, require, values_at
from ..geometry import OUTSIDE, Domain
from ..geometry.plane.domain import mesh_tags
from ..geometry.plane.shapes import simple_parts
from ..hints import FunctionLike, ShapelyLike
from ..mesh import Mesh
from ..mesh.mesh import check_not_surface
from .metric import Metric

DEFAULT_GRADE = 0.25
TURN = 0.35  # radians an edge on a curve: 18 edges to a circle


@dataclass(frozen=True)
class TargetSize:
    """A size, bound to a domain."""

    at: Callable[[Array], Array]  # (n, 2) points: (n) sizes
    constant: float | None = None
    turn: float | None = None  # radians an edge, if a `Curvature` has set it
    hints: Array = field(default_factory=lambda: np.zeros((0, 2)))  # places that sampling must not miss
    opaque: bool = False  # a user's function, which may dip anywhere
    through_wall: float = 0.0  # cells, if `Walls` has set it
    formulas: tuple[str, ...] | None = None  # if it is the least of these, which kernels can then evaluate


def uniform(size: float, turn: float | None = None) -> TargetSize:
    formulas = (repr(float(size)),) if np.isfinite(size) else ()
    return TargetSize(lambda points: np.full(len(points), size), size, turn, formulas=formulas)


class Size(ABC):
    """A size field. `generate` takes one as `size`."""

    @abstractmethod
    def bound_to(self, domain: Domain) -> TargetSize: ...


# A dict is by region, a list gives its least, and a 2 x 2 array is a metric.
SizeLike: TypeAlias = FunctionLike | Size | Metric | Array | Mapping[str, "SizeLike"] | Sequence["SizeLike"]


def bind(size: SizeLike, domain: Domain) -> TargetSize:
    if isinstance(size, Size):
        return size.bound_to(domain)
    if isinstance(size, Mapping):
        return _by_region(size, domain, required=True)
    if isinstance(size, list | tuple):
        return Minimum(*size).bound_to(domain)
    return plain(size, 2)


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

    return TargetSize(checked, opaque=True, formulas=(size,) if isinstance(size, str) else None)


def within_region_bounds(target: TargetSize, domain: Domain) -> TargetSize:
    bounds = {name: size for name, size in domain.region_sizes.items() if name in domain.regions}
    return least_of([target, _by_region(bounds, domain, required=False)]) if bounds else target


def _by_region(sizes: Mapping[str, SizeLike], domain: Domain, required: bool) -> TargetSize:
    for name in sizes:
        if name not in domain.regions:
            raise InputError(f"there is no region {name!r}; the regions are {listing(domain.regions)}")
    if required and (
        missing := [name for name in domain.regions if name not in sizes and name not in domain.region_sizes]
    ):
        raise InputError(f"no size is given for the regions {listing(missing)}")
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
    return TargetSize(at, None, _least_turn(parts), hints, any(part.opaque for part in parts))


def _least_turn(parts: list[TargetSize]) -> float | None:
    return min((part.turn for part in parts if part.turn is not None), default=None)


def least_of(parts: list[TargetSize]) -> TargetSize:
    turn = _least_turn(parts)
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


class Minimum(Size):
    """The least of several sizes."""

    def __init__(self, *sizes: SizeLike) -> None:
        if not sizes:
            raise InputError("Minimum needs at least one size")
        self.parts = sizes

    def bound_to(self, domain: Domain) -> TargetSize:
        return least_of([bind(size, domain) for size in self.parts])


class Curvature(Size):
    """A full turn of a curve or a face takes `per_turn` edges, in place of the default: 18, or 12 in a solid."""

    def __init__(self, per_turn: float) -> None:
        if not 6 <= positive(per_turn, "per_turn") <= 100_000:
            raise InputError(f"per_turn must be between 6 and 100,000, not {per_turn}")
        self.turn = 2 * np.pi / per_turn

    def bound_to(self, domain: Domain) -> TargetSize:
        return uniform(np.inf, self.turn)


class Walls(Size):
    """In a solid, at least `cells` cells through the thickness of each wall."""

    def __init__(self, cells: float) -> None:
        if not 0.1 <= positive(cells, "the cells through a wall") <= 100:
            raise InputError(f"the cells through a wall must be between 0.1 and 100, not {cells}")
        self.cells = float(cells)

    def bound_to(self, domain: Domain) -> TargetSize:
        raise InputError("Walls applies only to solids; in the plane, narrow parts are refined by themselves")


def holds_only_rules(size: object) -> bool:
    """Whether it only says how features are refined, and so may go with a node count."""
    parts = size.parts if isinstance(size, Minimum) else size if isinstance(size, list | tuple) else [size]
    return all(isinstance(part, Curvature | Walls) for part in parts)


def least_with(size: float, rules: SizeLike | None) -> SizeLike:
    return size if rules is None else [size, rules]


class Distance(Size):
    """size + growth * distance, up to `largest`. `to` is a tag, a point, a polyline's points or a shapely geometry."""

    def __init__(
        self, to: str | ArrayLike | ShapelyLike, size: float, growth: float = 0.2, largest: float | None = None
    ) -> None:
        self.to = to
        self.size = positive(size, "size")
        self.growth = positive(growth, "growth")
        self.largest = np.inf if largest is None else positive(largest, "largest")

    def _segments(self, domain: Domain) -> Array:
        if isinstance(self.to, str) and self.to not in domain.tags and self.to in domain.extras.points:
            return np.repeat(domain.extras.points[self.to][:, None], 2, axis=1)
        if isinstance(self.to, str):
            outline = domain.chains.flatten(0.05)
            chains = held_by(mesh_tags(domain), self.to)
            for _ in range(12):  # the polyline must lie well within one size of its curve
                tagged = np.isin(outline.owner, chains)
                loose = np.flatnonzero(tagged & (np.abs(outline.deviations) > 0.05 * self.size))
                if not len(loose):
                    break
                outline = outline.split(loose)
            return outline.points[outline.segments[np.isin(outline.owner, chains)]]
        paths = [self.to]
        if isinstance(self.to, shapely.Geometry):
            parts = [
                shapely.get_rings(part) if isinstance(part, shapely.Polygon) else [part]
                for part in simple_parts(self.to)
            ]
            paths = [shapely.get_coordinates(path) for part in parts for path in part]
        if not paths:
            raise InputError("the distance is to an empty geometry")
        lines = [as_points(path, "the target of a distance") for path in paths]
        return np.concatenate(
            [np.stack([path[:-1], path[1:]] if len(path) > 1 else [path, path], axis=1) for path in lines]
        )

    def bound_to(self, domain: Domain) -> TargetSize:
        from scipy.spatial import cKDTree

        segments = self._segments(domain)
        # With samples this close, the nearest few belong to the nearest segment, or to one nearly as near.
        lengths = norm(segments[:, 1] - segments[:, 0])
        parts = np.ceil(lengths / max(4 * self.size, lengths.sum() / 20_000)).astype(int) + 1
        owner, k = ragged(parts)
        samples = segments[owner, 0] + (k / np.maximum(parts - 1, 1)[owner])[:, None] * (
            segments[owner, 1] - segments[owner, 0]
        )
        tree = cKDTree(samples, compact_nodes=False)
        solid = self.to if isinstance(self.to, shapely.Geometry) and self.to.area > 0 else None

        def at(points: Array) -> Array:
            near = owner[tree.query(points, k=[1, 2][: len(samples)], eps=0.005)[1]]
            distance = np.min([nearest_on_segments(points, segments[n, 0], segments[n, 1])[1] for n in near.T], axis=0)
            if solid is not None:
                distance[shapely.contains_xy(solid, *points.T)] = 0
            return np.minimum(self.size + self.growth * distance, self.largest)

        return TargetSize(at, hints=samples[: 0 if isinstance(self.to, str) else None])


class OnMesh(Size):
    """Sizes given at the nodes of an older mesh."""

    def __init__(self, mesh: Mesh, values: ArrayLike) -> None:
        check_not_surface(mesh, "a size at nodes")
        self.dimension = mesh.dimension
        self._mesh = mesh
        self._values = np.array(values, dtype=float)
        if self._values.shape != (len(mesh.points),):
            raise InputError(f"the mesh has {len(mesh.points)} nodes, but the sizes have shape {self._values.shape}")
        require(np.isfinite(self._values) & (self._values > 0), self._values, mesh.points, "the size must be positive")

    def bound_to(self, domain: Domain | None) -> TargetSize:
        if domain is not None and self.dimension == 3:
            raise InputError("sizes on a mesh of tetrahedra do not apply to a shape in the plane")
        values = self._values
        cells = self._mesh.cells

        def at(points: Array) -> Array:
            cell, weights = self._mesh.locator.nearest(points)
            return (values[cells[cell]] * weights).sum(axis=1)

        steep = cells[values[cells].min(axis=1) < 0.9 * values[cells].max(axis=1)]
        return TargetSize(
            at, hints=self._mesh.points[np.unique(steep[np.arange(len(steep)), values[steep].argmin(axis=1)])]
        )
