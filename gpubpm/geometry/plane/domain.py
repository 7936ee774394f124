"""The domain: chains of exact curves with a region on either side, and what the user attaches to them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ...arrays import Array, as_points, cross, norm
from ...errors import InputError, held_by, listing, place, positive
from ...hints import FunctionLike, PathLike, ShapelyLike
from . import curves
from .arrangement import Arrangement
from .chains import Chains, containing
from .delaunay import OUTSIDE
from .extras import Extras
from .faces import Faces
from .sketch import Label, Mark, Sketch
from .snapping import snapped
from .tagging import FACING, UNTAGGED, Tags, chains_where, set_aside, taken_back, with_untagged

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
    periods: tuple[tuple[str, str], ...] = ()  # tags that are translated or rotated copies
    default_size: Callable[[], object] | None = None  # gives what the file suggests, for a user who asks for no size
    cracks: Array = field(default_factory=lambda: np.zeros(0, int))  # chains whose nodes are doubled
    extras: Extras = field(default_factory=Extras)

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """Left, bottom, right and top."""
        left, bottom, right, top = shapely.total_bounds(self.faces.polygons).tolist()
        return left, bottom, right, top

    @cached_property
    def area(self) -> float:
        """The exact area, by Green's theorem."""
        sign = (self.sides[:, 0] != OUTSIDE).astype(int) - (self.sides[:, 1] != OUTSIDE)
        starts, ends = self.chains.vertices[self.chains.ends.T] - self.chains.vertices[0]
        return float(sign @ (cross(starts, ends) / 2 + self.chains.swept_areas()))

    @cached_property
    def faces(self) -> Faces:
        return Faces.of(self.chains, self.sides)

    def to_shapely(self) -> shapely.Geometry:
        """The shape as a shapely geometry, with curves flattened."""
        return shapely.union_all(self.faces.polygons)

    def tag(self, name: str, where: FunctionLike | ShapelyLike | None = None) -> "Domain":
        """Tag the curves on which `where` holds throughout: a formula, a function, or a shapely geometry that covers
        them. With none, tag the whole boundary. Tags may overlap."""
        chosen = (self.sides == OUTSIDE).any(axis=1) if where is None else chains_where(self.chains, where)
        if not chosen.any():
            raise InputError(
                f"the tag {name!r} matches no whole side; to tag part of one, first add its ends with `with_points`"
            )
        chains = np.union1d(self.tags.get(checked_name(name), np.zeros(0, int)), np.flatnonzero(chosen))
        return with_latest(changed(self, tags={**self.tags, name: chains}), name)

    def numbered(self, numbers: Mapping[str, int]) -> "Domain":
        """Give tags, regions and named points the numbers that they have in every output."""
        tags = dict.fromkeys([*self.tags, *UNTAGGED])
        legend = self.extras.legend.numbered(
            numbers, {"tag": tags, "region": self.regions, "point": self.extras.points}
        )
        return with_extras(self, legend=legend)

    def named(self, name: str, size: float | None = None) -> "Domain":
        """The whole as one named region, with an upper bound on the size inside it if given."""
        sizes = {} if size is None else {name: positive(size, "a region's size")}
        return changed(self, sides=np.minimum(self.sides, 0), regions=(checked_name(name),), region_sizes=sizes)

    def with_line(self, points: ArrayLike, tag: str = "line", *, tolerance: float | None = None) -> "Domain":
        """Embed a polyline, which becomes a chain of tagged mesh edges. What lies outside is dropped."""
        return _with_embedded(self, as_points(points, "a line"), [checked_name(tag)], Mark.EMBEDDED, tolerance)

    def with_crack(self, points: ArrayLike, tag: str = "crack", *, tolerance: float | None = None) -> "Domain":
        """Embed a polyline whose nodes are doubled. Its faces, seen from its start, are TAG-left and TAG-right."""
        points = as_points(points, "a crack")
        segments = np.stack([points[:-1], points[1:]], axis=1)
        faces = {f"{checked_name(tag)}-left": segments, f"{tag}-right": segments[:, ::-1]}
        domain = _with_embedded(self, points, list(faces), Mark.CRACK, tolerance)
        if not np.isin(domain.tags[f"{tag}-left"], domain.cracks).all():
            raise InputError(f"the crack {tag!r} runs along the boundary, where it has one face only")
        return changed(domain, extras=domain.extras.followed_by(Extras(faces=faces)))

    def with_points(self, points: ArrayLike, tag: str | None = None, *, tolerance: float | None = None) -> "Domain":
        """Make these points nodes of the mesh, named `tag` in exports. Those within `tolerance` go onto a side."""
        points = as_points(points, "fixed points")
        sketch = _joined(self, Sketch(points=points), tolerance)
        named = Extras(points={} if tag is None else {checked_name(tag): points})
        domain = redrawn(changed(self, extras=self.extras.followed_by(named)), sketch, tolerance)
        noise = self.chains.noise
        for point in sketch.points if len(domain.fixed) < len(sketch.points) else ():
            if norm(domain.chains.vertices - point).min() > noise:
                raise InputError(
                    f"the fixed point {place(point)} is outside the domain; --tolerance moves one that is near onto it"
                )
        return with_matching_periods(domain)

    def keep_boundary(self, *tags: str) -> "Domain":
        """Add no node to the straight sides with these tags, or, with none, to any on the boundary."""
        chains = (
            np.concatenate([held_by(self.tags, tag) for tag in tags])
            if tags
            else np.flatnonzero((self.sides == OUTSIDE).any(axis=1))
        )
        return changed(self, kept=np.union1d(self.kept, chains[self.chains.straight[chains]]))

    def periodic(
        self, source: str, copy: str, *, centre: ArrayLike | None = None, tolerance: float | None = None
    ) -> "Domain":
        """Make the nodes of the tag `copy` those of `source`, translated, or rotated about `centre` if it is given.

        The copy's corners may move by `tolerance`.
        """
        from .periodic import with_exact_copy

        domain = self
        if centre is not None:
            centres = {**self.extras.centres, (source, copy): as_points([centre], "the centre of a rotation")[0]}
            domain = with_extras(self, centres=centres)
        if tolerance is not None:
            domain = with_exact_copy(domain, source, copy, positive(tolerance, "the tolerance"))
        return with_matching_periods(changed(domain, periods=(*self.periods, (source, copy))))

    def simplified(self, tolerance: float) -> "Domain":
        """Move the outline by at most `tolerance`, so that gaps and details finer than that go."""
        from .simplify import simplify

        simpler = simplify(self, positive(tolerance, "the tolerance"))
        return changed(simpler, default_size=self.default_size)

    def surface(self) -> "Domain":
        """Itself, as it is flat: so a script can treat every file that it reads alike."""
        return self

    def plot(self, path: PathLike | None = None) -> "Figure":
        """Draw the regions and tags. Returns the matplotlib figure, and saves it if given a path."""
        from ...plot import plot_domain

        return plot_domain(self, path)

    def __sub__(self, other: "DomainLike") -> "Domain":
        return combined(self, other, RULES["cut"])

    def __or__(self, other: "DomainLike") -> "Domain":
        return combined(self, other, RULES["add"])

    def __and__(self, other: "DomainLike") -> "Domain":
        return combined(self, other, RULES["intersect"])

    def __repr__(self) -> str:
        return f"<Domain: {len(self.chains)} curves, regions {listing(self.regions)}, tags {listing(self.tags)}>"

    def _repr_png_(self) -> bytes:
        from ...plot import png_bytes

        return png_bytes(self.plot())


def checked_name(name: object) -> str:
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
    cracks = np.array(tagged.get(Mark.CRACK, []), int)
    cracks, fixed, filled = (
        cracks[(sides[cracks] != OUTSIDE).all(axis=1)],
        plan.chains.vertices[points],
        region[:-1] != OUTSIDE,
    )
    domain = Domain(chains, sides, tuple(names[k] for k in used), tags, kept, fixed, cracks=cracks)
    domain.__dict__["faces"] = Faces(chains, sides, plan.polygons[filled], region[:-1][filled])
    return domain


def _with_embedded(domain: Domain, points: Array, tags: list[str], mark: Mark, tolerance: float | None) -> Domain:
    line = Sketch().add(curves.polyline(points), [*tags, Mark.EMBEDDED, mark])
    result = redrawn(domain, _joined(domain, line, tolerance), tolerance)
    if tags[0] not in result.tags:
        raise InputError(f"the line {tags[0]!r} has no length inside the domain")
    return with_matching_periods(with_latest(result, *tags))


def snapped_domain(domain: Domain, tolerance: float) -> Domain:
    """Sides that are kept or periodic stay where they are."""
    still = np.concatenate([domain.kept, *(domain.tags[tag] for pair in domain.periods for tag in pair)])
    pinned = domain.chains.vertices[domain.chains.ends[still].ravel()]
    sketch = snapped(sketch_of(domain), positive(tolerance, "the tolerance"), pinned)
    return with_matching_periods(redrawn(domain, sketch, tolerance))


def _joined(domain: Domain, other: Sketch, tolerance: float | None) -> Sketch:
    if tolerance is None:
        return sketch_of(domain) + other
    return snapped(sketch_of(domain) + other, positive(tolerance, "the tolerance"), domain.chains.vertices)


def with_matching_periods(domain: Domain) -> Domain:
    from .periodic import with_matching_vertices

    return with_matching_vertices(domain)


def changed(domain: Domain, **changes: Any) -> Domain:
    result = Domain(**{name: getattr(domain, name) for name in domain.__dataclass_fields__} | changes)
    if "faces" in domain.__dict__ and not changes.keys() & {"chains", "sides"}:
        result.__dict__["faces"] = domain.faces
    return result


def with_extras(domain: Domain, **changes: Any) -> Domain:
    return changed(domain, extras=replace(domain.extras, **changes))


def with_latest(domain: Domain, *tags: str) -> Domain:
    return with_extras(domain, legend=domain.extras.legend.with_latest(*tags))


def in_place_of(domain: Domain, old: Domain, moved: float | None = None) -> Domain:
    """With all that the old domain carried beside its curves. Its fixed points have moved by `moved` at most."""
    reach = (moved or 0) + old.chains.noise
    extras = old.extras.with_points_on(domain.fixed, reach)
    return changed(domain, region_sizes=old.region_sizes, periods=old.periods, extras=extras)


def labels_of(domain: Domain) -> list[frozenset[Label]]:
    labels: list[frozenset[Label]] = [frozenset()] * len(domain.chains)
    marked: list[tuple[Label, Array]] = [
        (Mark.KEPT, domain.kept),
        (Mark.CRACK, domain.cracks),
        (Mark.EMBEDDED, np.flatnonzero(np.diff(domain.sides) == 0)),
    ]
    for label, chains in [*domain.tags.items(), *marked]:
        for chain in chains.tolist():
            labels[chain] |= {label}
    return labels


def sketch_of(domain: Domain) -> Sketch:
    labels = np.repeat(np.fromiter(labels_of(domain), object), np.diff(domain.chains.start))
    return Sketch([domain.chains.pieces], labels.tolist(), domain.fixed)


def redrawn(domain: Domain, sketch: Sketch, moved: float | None = None) -> Domain:
    plan = Arrangement(sketch)
    return in_place_of(fill(plan, domain.faces.region_at(plan.inner_points()), domain.regions), domain, moved)


def combined(
    domain: Domain, other: "DomainLike", rule: Callable[[Array, Array], Array], tolerance: float | None = None
) -> Domain:
    from .shapes import as_domain

    other = as_domain(other)
    names = list(dict.fromkeys(domain.regions + other.regions))
    shared = [name for name in FACING if name in domain.tags and name in other.tags]
    first, second = (changed(each, tags=set_aside(each.tags, each.extras.legend, shared)) for each in (domain, other))
    plan = Arrangement(_joined(first, sketch_of(second), tolerance))
    points = plan.inner_points()
    theirs = np.array([*map(names.index, other.regions), OUTSIDE])[other.faces.region_at(points)]
    result = fill(plan, rule(domain.faces.region_at(points), theirs), names)
    result = changed(result, tags=taken_back(result.tags, result.chains, result.sides, shared))
    sizes = {**domain.region_sizes, **other.region_sizes}
    both = changed(domain, region_sizes=sizes, extras=domain.extras.followed_by(other.extras))
    return in_place_of(result, both, tolerance)


def mesh_tags(domain: Domain) -> Tags:
    return with_untagged(domain.tags, domain.sides, domain.cracks)


DomainLike = Domain | ShapelyLike
