"""The domain: chains of exact curves with a region on either side, and what the user attaches to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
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
from .extras import Extras
from .legend import AUTOMATIC, Legend
from .sketch import Label, Mark, Sketch, tolerance_of
from .snapping import snapped

DEFAULT_REGION = "domain"
UNTAGGED = ("boundary", "interface")  # the tags of the outer and the inner sides that have no other
FACING = {"bottom": (0, -1), "right": (1, 0), "top": (0, 1), "left": (-1, 0)}  # a rectangle's outward normals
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
    periods: tuple[tuple[str, str], ...] = ()  # tags that are translated or rotated copies
    default_size: Callable[[], Any] | None = None  # gives what the file suggests, for a user who asks for no size
    _cracks: Array = field(default_factory=lambda: np.zeros(0, int))  # chains whose nodes are doubled
    _extras: Extras = field(default_factory=Extras)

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

    def _automatic_tags(self) -> dict[str, Array]:
        """The outer and the inner chains that have no tag, under the names that a mesh gives them."""
        untagged, outer = np.ones(len(self.chains), bool), (self.sides == OUTSIDE).any(axis=1)
        for chains in self.tags.values():
            untagged[chains] = False
        outer[self._cracks] = True
        found = zip(UNTAGGED, (untagged & outer, untagged & ~outer), strict=True)
        return {name: np.flatnonzero(chosen) for name, chosen in found if chosen.any()}

    def _mesh_tags(self) -> dict[str, Array]:
        automatic = self._automatic_tags().items()
        return {**self.tags, **{name: np.r_[self.tags.get(name, rest[:0]), rest] for name, rest in automatic}}

    def _chains_of(self, name: str) -> Array:
        """Of a tag that the mesh will have."""
        return self._with(tags=self._mesh_tags())._tagged(name)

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
        return self._with(tags={**self.tags, name: chains})._with_latest(name)

    def numbered(self, numbers: Mapping[str, int]) -> "Domain":
        """Give tags, regions and named points the numbers that they have in every output."""
        tags = dict.fromkeys([*self.tags, *UNTAGGED])
        legend = self._legend.numbered(numbers, {"tag": tags, "region": self.regions, "point": self._extras.points})
        return self._with_extras(legend=legend)

    def named(self, name: str, size: float | None = None) -> "Domain":
        """The whole as one named region, with an upper bound on the size inside it if given."""
        sizes = {} if size is None else {name: positive(size, "a region's size")}
        return self._with(sides=np.minimum(self.sides, 0), regions=(checked_name(name),), region_sizes=sizes)

    def with_line(self, points: Any, tag: str = "line", *, tolerance: float | None = None) -> "Domain":
        """Embed a polyline, which becomes a chain of tagged mesh edges. What lies outside is dropped."""
        return self._with_embedded(as_points(points, "a line"), [checked_name(tag)], Mark.EMBEDDED, tolerance)

    def with_crack(self, points: Any, tag: str = "crack", *, tolerance: float | None = None) -> "Domain":
        """Embed a polyline whose nodes are doubled. Its faces, seen from its start, are TAG-left and TAG-right."""
        points = as_points(points, "a crack")
        segments = np.stack([points[:-1], points[1:]], axis=1)
        faces = {f"{checked_name(tag)}-left": segments, f"{tag}-right": segments[:, ::-1]}
        domain = self._with_embedded(points, list(faces), Mark.CRACK, tolerance)
        if not np.isin(domain.tags[f"{tag}-left"], domain._cracks).all():
            raise InputError(f"the crack {tag!r} runs along the boundary, where it has one face only")
        return domain._with(_extras=domain._extras.followed_by(Extras(faces=faces)))

    def _with_embedded(self, points: Array, tags: list[str], mark: Mark, tolerance: float | None) -> "Domain":
        line = Sketch().add(curves.polyline(points), [*tags, Mark.EMBEDDED, mark])
        domain = self._redrawn(self._joined(line, tolerance), tolerance)
        if tags[0] not in domain.tags:
            raise InputError(f"the line {tags[0]!r} has no length inside the domain")
        return domain._with_latest(*tags)._with_matching_periods()

    def with_points(self, points: Any, tag: str | None = None, *, tolerance: float | None = None) -> "Domain":
        """Make these points nodes of the mesh, named `tag` in exports. Those within `tolerance` go onto a side."""
        points = as_points(points, "fixed points")
        sketch = self._joined(Sketch(points=points), tolerance)
        named = Extras(points={} if tag is None else {checked_name(tag): points})
        domain = self._with(_extras=self._extras.followed_by(named))._redrawn(sketch, tolerance)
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
        return self._redrawn(sketch, tolerance)._with_matching_periods()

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

    def periodic(self, source: str, copy: str, *, centre: Any = None, tolerance: float | None = None) -> "Domain":
        """Make the nodes of the tag `copy` those of `source`, translated, or rotated about `centre` if it is given.

        The copy's corners may move by `tolerance`.
        """
        from .periodic import with_exact_copy

        domain = self
        if centre is not None:
            centres = {**self._extras.centres, (source, copy): as_points([centre], "the centre of a rotation")[0]}
            domain = self._with_extras(centres=centres)
        if tolerance is not None:
            domain = with_exact_copy(domain, source, copy, positive(tolerance, "the tolerance"))
        return domain._with(periods=(*self.periods, (source, copy)))._with_matching_periods()

    def _with_matching_periods(self) -> "Domain":
        from .periodic import with_matching_vertices

        return with_matching_vertices(self)

    def simplified(self, tolerance: float) -> "Domain":
        """Move the outline by at most `tolerance`, so that gaps and details finer than that go."""
        from .simplify import simplify

        simpler = simplify(self, positive(tolerance, "the tolerance"))
        return simpler._with(default_size=self.default_size)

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

    @property
    def _legend(self) -> Legend:
        return self._extras.legend

    def _with_extras(self, **changes: Any) -> "Domain":
        return self._with(_extras=replace(self._extras, **changes))

    def _with_latest(self, *tags: str) -> "Domain":
        return self._with_extras(legend=self._legend.with_latest(*tags))

    def _in_place_of(self, old: "Domain", moved: float | None = None) -> "Domain":
        """With all that the old domain carried beside its curves. Its fixed points have moved by `moved` at most."""
        reach = (moved or 0) + 4 * tolerance_of(old.chains.pieces[..., :2].reshape(-1, 2))
        extras = old._extras.with_points_on(self.fixed, reach)
        return self._with(region_sizes=old.region_sizes, periods=old.periods, _extras=extras)

    def _labels(self) -> list[frozenset[Label]]:
        labels: list[frozenset[Label]] = [frozenset()] * len(self.chains)
        marked: list[tuple[Label, Array]] = [
            (Mark.KEPT, self.kept),
            (Mark.CRACK, self._cracks),
            (Mark.EMBEDDED, np.flatnonzero(np.diff(self.sides) == 0)),
        ]
        for label, chains in [*self.tags.items(), *marked]:
            for chain in chains.tolist():
                labels[chain] |= {label}
        return labels

    def _sketch(self) -> Sketch:
        labels = np.repeat(np.fromiter(self._labels(), object), np.diff(self.chains.start))
        return Sketch([self.chains.pieces], labels.tolist(), self.fixed)

    def _redrawn(self, sketch: Sketch, moved: float | None = None) -> "Domain":
        plan = Arrangement(sketch)
        return fill(plan, self._region_at(plan.inner_points()), self.regions)._in_place_of(self, moved)

    def _combined(self, other: Any, rule: Callable[[Array, Array], Array], tolerance: float | None = None) -> "Domain":
        from .shapes import as_domain

        other = as_domain(other)
        names = list(dict.fromkeys(self.regions + other.regions))
        shared = [name for name in FACING if name in self.tags and name in other.tags]
        plan = Arrangement(_set_aside(self, shared)._joined(_set_aside(other, shared)._sketch(), tolerance))
        points = plan.inner_points()
        theirs = np.array([*map(names.index, other.regions), OUTSIDE])[other._region_at(points)]
        domain = _taken_back(fill(plan, rule(self._region_at(points), theirs), names), shared)
        sizes = {**self.region_sizes, **other.region_sizes}
        both = self._with(region_sizes=sizes, _extras=self._extras.followed_by(other._extras))
        return domain._in_place_of(both, tolerance)


def _set_aside(domain: Domain, names: list[str]) -> Domain:
    """Hide the automatic ones among a rectangle's tags under names that no user's can be."""
    hidden = {name: f"\0{name}" for name in names if domain._legend.rank(name) == AUTOMATIC}
    return domain._with(tags={hidden.get(name, name): chains for name, chains in domain.tags.items()})


def _taken_back(domain: Domain, names: list[str]) -> Domain:
    """Where two shapes both have a `left`, only their sides that still face the outside on the left keep it."""
    tags = dict(domain.tags)
    for name in names:
        chains = tags.pop(f"\0{name}", np.zeros(0, int))
        start, end = domain.chains.vertices[domain.chains.ends[chains].T]
        outside = (domain.sides[chains] == OUTSIDE) @ np.array([1, -1])  # 1 on the left, -1 on the right
        chains = chains[outside * cross(end - start, np.array(FACING[name])) > 0]
        if len(chains):
            tags[name] = np.union1d(tags.get(name, chains), chains)
    return domain._with(tags=dict(sorted(tags.items())))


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
    cracks = np.array(tagged.get(Mark.CRACK, []), int)
    domain = domain._with(_cracks=cracks[(sides[cracks] != OUTSIDE).all(axis=1)])
    domain.__dict__["_faces"] = plan.polygons[region[:-1] != OUTSIDE], region[:-1][region[:-1] != OUTSIDE]
    return domain
