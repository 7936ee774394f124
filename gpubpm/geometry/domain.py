"""The domain: chains of exact curves with a region on either side, and what the user attaches to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from ..arrays import Array, as_points, cross, norm
from ..errors import InputError, listing, place, positive
from ..formula import as_function, values_at
from . import curves
from .arrangement import FACE_TURN, Arrangement
from .chains import Chains, containing
from .delaunay import OUTSIDE
from .sketch import Label, Mark, Sketch, tolerance_of
from .snapping import snapped

DEFAULT_REGION = "domain"
# A face's region in a boolean, from its regions in the two domains.
RULES: dict[str, Callable[[Array, Array], Array]] = {
    "add": lambda own, theirs: np.where(theirs == OUTSIDE, own, theirs),
    "cut": lambda own, theirs: np.where(theirs == OUTSIDE, own, OUTSIDE),
    "intersect": lambda own, theirs: np.where(theirs == OUTSIDE, OUTSIDE, own),
}


@dataclass(frozen=True, eq=False, repr=False)
class Domain:
    """A shape to mesh. Make one with `Rectangle`, `Disk`, `Polygon` or `read_domain`; each method returns a new one.

    `a - b`, `a | b` and `a & b` keep curves exact. In a union, regions of one name merge, and `b` covers `a`.
    """

    chains: Chains
    sides: Array  # (c, 2): the region left and right of each chain, or OUTSIDE
    regions: tuple[str, ...] = (DEFAULT_REGION,)
    tags: Mapping[str, Array] = field(default_factory=dict)  # name: chains
    kept: Array = field(default_factory=lambda: np.zeros(0, int))  # chains that get no further nodes
    fixed: Array = field(default_factory=lambda: np.zeros((0, 2)))  # points that the user asked for
    region_sizes: Mapping[str, float] = field(default_factory=dict)  # upper bounds on the size
    periods: tuple[tuple[str, str], ...] = ()  # tags that are translated copies
    default_size: Callable[[], Any] | None = None  # gives what the file suggests, for a user who asks for no size
    _crs: str | None = None  # of map data, so that a raster of sizes can be laid over it

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        left, bottom, right, top = shapely.total_bounds(self._faces[0]).tolist()
        return left, bottom, right, top

    @cached_property
    def area(self) -> float:
        """The exact area, by Green's theorem."""
        sign = (self.sides[:, 0] != OUTSIDE).astype(int) - (self.sides[:, 1] != OUTSIDE)
        starts, ends = self.chains.vertices[self.chains.ends.T] - self.chains.vertices[0]
        return float(sign @ (cross(starts, ends) / 2 + self.chains.swept_areas()))

    @cached_property
    def _faces(self) -> tuple[Array, Array]:
        outline = self.chains.flatten(FACE_TURN)
        polygons, beside = outline.faces()
        region = np.full(len(polygons) + 1, OUTSIDE)
        region[beside] = self.sides[outline.owner]
        return polygons[region[:-1] != OUTSIDE], region[:-1][region[:-1] != OUTSIDE]

    def _region_at(self, points: Array) -> Array:
        polygons, region = self._faces
        return np.r_[region, OUTSIDE][containing(polygons, points)]

    @cached_property
    def _solid(self) -> tuple[Any, Any]:
        """The faces, and triangles over the places where they stray beyond a curved boundary."""
        outline = self.chains.flatten(FACE_TURN)
        sides = self.sides[outline.owner]
        strays = np.where(outline.sags > 0, sides[:, 1], sides[:, 0]) == OUTSIDE
        a, b = outline.points[outline.segments[strays & (outline.sags != 0)].T]
        peaks = 3 * outline.middles[strays & (outline.sags != 0)] - (a + b)
        shapes = (
            shapely.MultiPolygon(list(self._faces[0])),
            shapely.MultiPolygon(list(shapely.polygons(np.stack([a, b, peaks], axis=1)))),
        )
        shapely.prepare(shapes)
        return shapes

    @property
    def _inner_point(self) -> Array:
        return shapely.get_coordinates(shapely.point_on_surface(self._faces[0][0]))[0]

    def _holds(self, points: Array) -> Array:
        inside, astray = (shapely.intersects_xy(shape, points[..., 0], points[..., 1]) for shape in self._solid)
        return inside & ~astray

    def _tagged(self, name: str) -> Array:
        if name not in self.tags:
            raise InputError(f"there is no tag {name!r}; the tags are {listing(self.tags)}")
        return self.tags[name]

    def to_shapely(self) -> Any:
        """The shape as a shapely geometry, with curves flattened."""
        return shapely.union_all(self._faces[0])

    def tag(self, name: str, where: Any = None) -> "Domain":
        """Tag the curves on which `where` holds throughout: a formula, a function, or a shapely geometry that covers
        them. With none, tag the whole boundary. Tags may overlap."""
        chosen = (self.sides == OUTSIDE).any(axis=1)
        if where is not None:
            chain = np.repeat(np.arange(len(self.chains)), 5)
            along = (
                self.chains.start[chain]
                + np.tile(np.linspace(0, 1, 5), len(self.chains)) * np.diff(self.chains.start)[chain]
            )
            points = self.chains.at(chain, along).reshape(-1, 5, 2)
            points[:, ::4] = self.chains.vertices[self.chains.ends]
            if isinstance(where, shapely.Geometry):
                chosen = shapely.dwithin(where, shapely.points(points), 10 * tolerance_of(points.reshape(-1, 2))).all(
                    axis=1
                )
            else:
                chosen = (np.abs(values_at(as_function(where, "where"), points, "where")) > 0).all(axis=1)
        if not chosen.any():
            raise InputError(
                f"the tag {name!r} matches no whole side; to tag part of one, first add its ends with `with_points`"
            )
        chains = np.union1d(self.tags.get(checked_name(name), np.zeros(0, int)), np.flatnonzero(chosen))
        return self._with(tags={**self.tags, name: chains})

    def named(self, name: str, size: float | None = None) -> "Domain":
        """The whole as one named region, with an upper bound on the size inside it if given."""
        sizes = {} if size is None else {name: positive(size, "a region's size")}
        return self._with(sides=np.minimum(self.sides, 0), regions=(checked_name(name),), region_sizes=sizes)

    def with_line(self, points: Any, tag: str = "line", *, tolerance: float | None = None) -> "Domain":
        """Embed a polyline, which becomes a chain of tagged mesh edges. What lies outside is dropped."""
        line = Sketch().add(curves.polyline(as_points(points, "a line")), [checked_name(tag), Mark.EMBEDDED])
        domain = self._redrawn(self._joined(line, tolerance))
        if tag not in domain.tags:
            raise InputError(f"the line {tag!r} has no length inside the domain")
        return domain._with_matching_periods()

    def with_points(self, points: Any, *, tolerance: float | None = None) -> "Domain":
        """Make these points nodes of the mesh. Those within `tolerance` of a side go onto it."""
        sketch = self._joined(Sketch(points=as_points(points, "fixed points")), tolerance)
        domain = self._redrawn(sketch)
        noise = 4 * tolerance_of(self.chains.pieces[..., :2].reshape(-1, 2))
        for point in sketch.points if len(domain.fixed) < len(sketch.points) else ():
            if norm(domain.chains.vertices - point).min() > noise:
                raise InputError(
                    f"the fixed point {place(point)} is outside the domain; --tolerance moves one that is near onto it"
                )
        return domain._with_matching_periods()

    def _snapped(self, tolerance: float) -> "Domain":
        """Sides that are kept or periodic stay where they are."""
        still = np.concatenate([self.kept, *(self.tags[tag] for pair in self.periods for tag in pair)])
        pinned = self.chains.vertices[self.chains.ends[still].ravel()]
        sketch = snapped(self._sketch(), positive(tolerance, "the tolerance"), pinned)
        return self._redrawn(sketch)._with_matching_periods()

    def _joined(self, other: Sketch, tolerance: float | None) -> Sketch:
        if tolerance is None:
            return self._sketch() + other
        return snapped(self._sketch() + other, positive(tolerance, "the tolerance"), self.chains.vertices)

    def keep_boundary(self, *tags: str) -> "Domain":
        """Add no node to the straight sides with these tags, or, with none, to any on the boundary."""
        chains = (
            np.concatenate([self._tagged(tag) for tag in tags])
            if tags
            else np.flatnonzero((self.sides == OUTSIDE).any(axis=1))
        )
        return self._with(kept=np.union1d(self.kept, chains[self.chains.straight[chains]]))

    def periodic(self, source: str, copy: str, *, tolerance: float | None = None) -> "Domain":
        """Make the nodes of the tag `copy` those of `source`, translated. Its corners may move by `tolerance`."""
        from .periodic import with_exact_copy

        domain = (
            self if tolerance is None else with_exact_copy(self, source, copy, positive(tolerance, "the tolerance"))
        )
        return domain._with(periods=(*self.periods, (source, copy)))._with_matching_periods()

    def _with_matching_periods(self) -> "Domain":
        from .periodic import with_matching_vertices

        return with_matching_vertices(self)

    def simplified(self, tolerance: float) -> "Domain":
        """Move the outline by at most `tolerance`, so that gaps and details finer than that go."""
        from .simplify import simplify

        simpler = simplify(self, positive(tolerance, "the tolerance"))
        return simpler._with(default_size=self.default_size, _crs=self._crs)

    def plot(self, path: Any = None) -> Any:
        """Draw the regions and tags. Returns the matplotlib figure, and saves it if given a path."""
        from ..plot import plot_domain

        return plot_domain(self, path)

    def __sub__(self, other: Any) -> "Domain":
        return self._combined(other, RULES["cut"])

    def __or__(self, other: Any) -> "Domain":
        return self._combined(other, RULES["add"])

    def __and__(self, other: Any) -> "Domain":
        return self._combined(other, RULES["intersect"])

    def __repr__(self) -> str:
        return f"<Domain: {len(self.chains)} curves, regions {listing(self.regions)}, tags {listing(self.tags)}>"

    def _repr_png_(self) -> bytes:
        from ..plot import png_bytes

        return png_bytes(self.plot())

    def _with(self, **changes: Any) -> "Domain":
        domain = Domain(**{name: getattr(self, name) for name in self.__dataclass_fields__} | changes)
        if "_faces" in self.__dict__ and not changes.keys() & {"chains", "sides"}:
            domain.__dict__["_faces"] = self._faces
        return domain

    def _labels(self) -> list[frozenset[Label]]:
        labels: list[frozenset[Label]] = [frozenset()] * len(self.chains)
        marked: list[tuple[Label, Array]] = [
            (Mark.KEPT, self.kept),
            (Mark.EMBEDDED, np.flatnonzero(np.diff(self.sides) == 0)),
        ]
        for label, chains in [*self.tags.items(), *marked]:
            for chain in chains.tolist():
                labels[chain] |= {label}
        return labels

    def _sketch(self) -> Sketch:
        labels = np.repeat(np.fromiter(self._labels(), object), np.diff(self.chains.start))
        return Sketch([self.chains.pieces], labels.tolist(), self.fixed)

    def _redrawn(self, sketch: Sketch) -> "Domain":
        plan = Arrangement(sketch)
        domain = fill(plan, self._region_at(plan.inner_points()), self.regions)
        return domain._with(region_sizes=self.region_sizes, periods=self.periods, _crs=self._crs)

    def _combined(self, other: Any, rule: Callable[[Array, Array], Array], tolerance: float | None = None) -> "Domain":
        from .shapes import as_domain

        other = as_domain(other)
        names = list(dict.fromkeys(self.regions + other.regions))
        plan = Arrangement(self._joined(other._sketch(), tolerance))
        points = plan.inner_points()
        theirs = np.array([*map(names.index, other.regions), OUTSIDE])[other._region_at(points)]
        domain = fill(plan, rule(self._region_at(points), theirs), names)
        sizes = {**self.region_sizes, **other.region_sizes}
        return domain._with(region_sizes=sizes, periods=self.periods, _crs=self._crs or other._crs)


def checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise InputError(f"the name of a tag or region must be text, not {name!r}")
    return name


def fill(plan: Arrangement, region: Array, names: Sequence[str] = (DEFAULT_REGION,)) -> Domain:
    """The domain in which each face of the arrangement has the given region, or is OUTSIDE."""
    used = np.unique(region[region != OUTSIDE])
    if not len(used):
        raise InputError("the domain is empty: its outline encloses zero area")
    region = np.r_[np.where(region == OUTSIDE, OUTSIDE, np.searchsorted(used, region)), OUTSIDE]
    sides = region[plan.beside]
    keep = sides[:, 0] != sides[:, 1]
    inner = np.flatnonzero(~keep & (sides[:, 0] != OUTSIDE))
    keep[inner] = [Mark.EMBEDDED in labels for labels in plan.labels[inner]]
    inside = region[containing(plan.polygons, plan.chains.vertices[plan.fixed])] != OUTSIDE
    points = plan.fixed[inside | np.isin(plan.fixed, plan.chains.ends[keep])]
    chains, sides, labels = plan.join(sides, keep, points)
    tagged: dict[Label, list[int]] = {}
    for chain, found in enumerate(labels):
        for label in found:
            tagged.setdefault(label, []).append(chain)
    tags = {name: np.array(tagged[name]) for name in sorted(label for label in tagged if isinstance(label, str))}
    kept = np.array(tagged.get(Mark.KEPT, []), int)
    domain = Domain(chains, sides, tuple(names[k] for k in used), tags, kept, plan.chains.vertices[points])
    domain.__dict__["_faces"] = plan.polygons[region[:-1] != OUTSIDE], region[:-1][region[:-1] != OUTSIDE]
    return domain
