"""Sample a wanted size, once, into a field that also respects the outline's features and the grade."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, norm, sides_of
from ..errors import InputError, place
from ..geometry import OUTSIDE, Domain
from ..geometry.chains import Outline
from ..geometry.delaunay import triangulate
from ..geometry.tips import blunt
from ..limits import check_node_count
from .features import Sampled, refined, sample_outline
from .field import CELL_AREA, Frame, SizeField
from .gradation import graded
from .quadtree import PROBES, ROOT_WIDTH, Quadtree, probe
from .sources import Wanted, within_region_bounds

SMALLEST = 1e-10  # in unit coordinates, which float64 resolves to a millionth of this
LARGEST = 2.0
COARSEST_CURVE = 2.0  # over what its bend allows: a kept side must not raise the size until a hole closes
KEPT_SIDE = 0.9  # the size beside a side that may not be split, over its length


@dataclass(frozen=True)
class Sampling:
    """A field, with the bounds that let a uniform size be changed without sampling again."""

    field: SizeField
    ceiling: Array
    floor: Array
    asked_nodes: float = 0.0  # how many the wanted size alone would give

    def sizes(self, size: float) -> Array:
        return np.maximum(np.minimum(self.ceiling, size), self.floor)

    def at_size(self, size: float) -> SizeField:
        return replace(self.field, size=self.sizes(size).astype(np.float32))

    def size_for(self, nodes: float) -> float:
        """The uniform size, in unit coordinates, whose estimate is this many nodes."""
        low, high = np.sqrt(self.field.areas.sum() / (2 * CELL_AREA * nodes)) / 2, LARGEST
        for _ in range(18):
            middle = np.sqrt(low * high)
            low, high = (middle, high) if self.field.node_estimate(self.sizes(middle)) > nodes else (low, middle)
        return float(high)


def sample(domain: Domain, wanted: Wanted, grade: float, cut_tips: bool = True) -> Sampling:
    bounded = within_region_bounds(wanted, domain)
    sampling = _sample(domain, bounded, grade, wanted.constant, cut_tips, None)
    # A size that one periodic pair hands over can reach round a corner to another.
    for _ in range(min(2 * len(domain.periods), 6)):
        sampling = _sample(domain, bounded, grade, wanted.constant, cut_tips, sampling.field)
    return sampling


def _sample(
    domain: Domain, wanted: Wanted, grade: float, uniform: float | None, cut_tips: bool, earlier: SizeField | None
) -> Sampling:
    frame = Frame.around(domain)

    def wanted_at(points: Array) -> Array:
        sizes = np.minimum(wanted.at(frame.world(points)) / frame.scale, LARGEST)
        if len(sizes) and sizes.min() < SMALLEST:
            where = place(frame.world(points[sizes.argmin()]))
            raise InputError(
                f"the size must be positive, and over {SMALLEST * frame.scale:.2g} "
                f"on this domain, but it falls to zero near {where}"
            )
        return sizes

    def holds(points: Array) -> Array:
        return domain._holds(frame.world(points))

    hints = frame.unit(wanted.hints)
    if wanted.constant is not None:
        check_node_count(domain.area / (2 * CELL_AREA) / wanted.constant / wanted.constant)
    else:
        coarse = domain.chains.rescaled(frame.centre, frame.scale).flatten(0.05)
        probed, dips = probe(
            coarse, (domain.sides[coarse.owner] == OUTSIDE).any(axis=1), wanted_at, holds, PROBES[wanted.opaque]
        )
        probed = probed if len(probed) else wanted_at(coarse.points)
        area = min(len(probed) * (ROOT_WIDTH / PROBES[wanted.opaque]) ** 2, domain.area / frame.scale**2)
        check_node_count(area * float(np.mean(probed**-2)) / (2 * CELL_AREA))
        hints = np.r_[hints, dips]

    shape = blunt(domain, wanted.at if cut_tips else None)
    sampled = sample_outline(
        shape.chains.rescaled(frame.centre, frame.scale),
        shape.sides,
        wanted_at,
        grade,
        wanted.turn,
        frame.world,
        _lone_cracks(domain),
    )
    if earlier is not None:
        sampled = refined(_with_twin_sizes(sampled, earlier), wanted_at, grade, frame.world)
    tree = Quadtree(sampled, wanted_at, holds, grade)
    steep, steep_sizes = np.zeros((0, 2)), np.zeros(0)
    if wanted.constant is None:
        steep, steep_sizes = tree.resolve(hints)
        if len(steep):
            tree.surround(steep, steep_sizes)
    else:
        tree.refine()
    near_steep = _cones(steep, steep_sizes, grade)
    if len(steep):  # a thin band can cross the outline between two of its samples
        lowered = replace(sampled, wanted=np.minimum(sampled.wanted, near_steep(sampled.outline.points)))
        sampled = refined(lowered, lambda points: np.minimum(wanted_at(points), near_steep(points)), grade, frame.world)
    outline, floor = sampled.outline, _kept_floor(sampled, domain.kept)
    if (raised := floor > sampled.wanted).any():
        tree.surround(outline.points[raised], floor[raised], raised=True)

    xy = np.r_[outline.points, tree.centres[tree.clear]]
    sizes = np.minimum(np.r_[sampled.wanted, tree.wanted[tree.clear]], near_steep(xy))
    cells, labels, _ = triangulate(xy, outline.segments, shape.sides[outline.owner])
    cells = cells[labels != OUTSIDE]
    used = np.bincount(cells.ravel(), minlength=len(xy)) > 0
    if not used[: len(outline.points)].all():
        raise InputError(f"the fixed point {place(frame.world(xy[used.argmin()]))} lies too close to a curve")
    xy, sizes, cells = xy[used], sizes[used], (np.cumsum(used, dtype=np.int32) - 1)[cells]
    interior = len(xy) - len(outline.points)

    asked = sizes.copy()
    if uniform is not None:  # a uniform size is applied last, so that it can be changed
        sizes[sizes >= min(uniform / frame.scale, LARGEST) * (1 - 1e-9)] = np.inf
    edges = sides_of(cells)
    edges = np.r_[edges[edges[:, 0] < edges[:, 1]], outline.segments]
    ceiling = graded(np.minimum(sizes, np.r_[sampled.limit, np.full(interior, np.inf)]), xy, edges, grade)
    floor = np.r_[floor, np.zeros(interior)]
    if floor.any():
        floor = 2 * LARGEST - graded(2 * LARGEST - floor, xy, edges, grade)
        on_curves = np.unique(outline.segments[~outline.chains.straight[outline.owner]])
        coarsest = np.full(len(xy), np.inf)
        coarsest[on_curves] = COARSEST_CURVE * sampled.limit[on_curves]
        floor = np.minimum(floor, graded(coarsest, xy, edges, 1))
    field = SizeField(domain, shape, frame, outline, xy, cells, np.zeros(0, np.float32))
    field = Sampling(field, ceiling, floor).at_size(min((uniform or np.inf) / frame.scale, LARGEST))
    check_node_count(field.node_estimate(), f", with sizes down to {field.size.min() * frame.scale:.2g}")
    return Sampling(field, ceiling, floor, field.node_estimate(asked))


def _lone_cracks(domain: Domain) -> Array:
    """The cracks of one side, which open only at a node between its ends."""
    ends = domain.chains.ends[domain._cracks]
    return domain._cracks[(np.bincount(ends.ravel())[ends] == 1).all(axis=1)]


def _cones(sources: Array, sizes: Array, grade: float) -> Callable[[Array], Array]:
    """The size that the nearest source allows."""
    from scipy.spatial import cKDTree

    tree = cKDTree(sources)

    def at(points: Array) -> Array:
        distance, near = tree.query(points)
        return np.r_[sizes, np.inf][near] + grade * distance

    return at


def _kept_floor(sampled: Sampled, kept: Array) -> Array:
    """At each point of the outline, the least size that suits the sides that may not be split."""
    outline, chains = sampled.outline, sampled.outline.chains
    ends = chains.vertices[chains.ends]
    lengths = norm(ends[:, 1] - ends[:, 0])
    is_kept = np.isin(np.arange(len(chains)), kept)
    at_vertices = np.full(len(chains.vertices), np.inf)
    np.minimum.at(at_vertices, chains.ends, np.where(is_kept, lengths, 0)[:, None])
    at_vertices[np.isinf(at_vertices)] = 0
    u = outline.along - chains.start[outline.chain]
    reached = at_vertices[chains.ends[outline.chain]] + 2 * np.c_[u, 1 - u] * lengths[outline.chain, None]
    return (
        KEPT_SIDE * np.r_[at_vertices, np.minimum(lengths[outline.chain], reached.min(axis=1)) * is_kept[outline.chain]]
    )


def _with_twin_sizes(sampled: Sampled, earlier: SizeField) -> Sampled:
    """Give each periodic side its twin's samples, and the sizes that an earlier field had there."""
    outline, start = sampled.outline, sampled.outline.chains.start
    old, limit = earlier.outline, sampled.limit.copy()
    rows = [(outline.chain, outline.along, sampled.wanted)]
    twins = earlier.shape.twins
    profiles = {}
    for own, other, backwards in np.r_[twins[:, :3], twins[:, [1, 0, 2]]]:
        mine, theirs = outline.owner == own, old.owner == other
        along = old.span[theirs].ravel() - start[other]
        order = slice(None, None, -1 if backwards else 1)
        along = start[own] + (start[other + 1] - start[other] - along if backwards else along)[order]
        profiles[own] = along, earlier.size[old.segments[theirs].ravel()][order]
        known = outline.span[mine].ravel()
        new = np.unique(
            along[np.abs(along - known[np.minimum(np.searchsorted(known, along - 1e-9), len(known) - 1)]) > 1e-9]
        )
        new = new[np.diff(new, prepend=-1) > 1e-9]
        rows.append(
            (np.full(len(new), own), new, np.interp(new, known, sampled.wanted[outline.segments[mine].ravel()]))
        )
    chain, along, wanted = (np.concatenate(column) for column in zip(*rows, strict=True))
    outline = Outline(outline.chains, chain, along)
    limit = np.r_[limit, np.full(len(wanted) - len(limit), np.inf)]
    for own, profile in profiles.items():
        nodes = outline.segments[outline.owner == own]
        twin = np.interp(outline.span[outline.owner == own], *profile)
        np.minimum.at(limit, nodes, np.where(twin < 0.999 * wanted[nodes], twin, np.inf))
    return Sampled(outline, wanted, limit)
