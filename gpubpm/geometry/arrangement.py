"""From loose pieces to a planar map: pieces that meet only at their ends, and the faces between them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

import numpy as np
import shapely

from ..arrays import Array, as_points, components, edge_keys, norm
from ..errors import InputError
from . import curves
from .chains import Chains
from .crossings import find_cuts

RESOLUTION = 2e-10  # points closer than this share of the extent are one point
FACE_TURN = 0.05  # radians a segment, in the polygons that say what is inside
SMOOTH = 0.02  # curves that meet at less than this angle, in radians, form one chain
MAX_PIECES = 20_000_000


class Mark(Enum):
    """What a piece carries beside its tags."""

    EMBEDDED = 1  # stays even with the same region on both sides
    KEPT = 2  # gets no further nodes


@dataclass
class Sketch:
    """Loose pieces, each with a frozenset of tags and marks, and fixed points."""

    parts: list[Array] = field(default_factory=list)
    labels: list[frozenset[str | Mark]] = field(default_factory=list)
    points: Array = field(default_factory=lambda: np.zeros((0, 2)))

    def add(self, pieces: Array, labels: Iterable[str | Mark] = ()) -> "Sketch":
        self.parts.append(pieces)
        self.labels += [frozenset(labels)] * len(pieces)
        if len(self.labels) > MAX_PIECES:
            raise InputError(f"the outline has more than {MAX_PIECES:,} pieces, which is the limit")
        return self

    def __add__(self, other: "Sketch") -> "Sketch":
        return Sketch(self.parts + other.parts, self.labels + other.labels, np.r_[self.points, other.points])

    @property
    def pieces(self) -> Array:
        return np.concatenate([curves.NO_PIECES, *self.parts])


def tolerance_of(points: Array) -> float:
    return max(RESOLUTION * float(np.ptp(points, axis=0).max()), 4 * float(np.spacing(np.abs(points).max())))


def merge_points(points: Array, tolerance: float) -> tuple[Array, Array]:
    """The distinct points in order of first appearance, and which of them each given point is."""
    from scipy.spatial import cKDTree

    _, first, same = np.unique((points + 0.0).view(complex).ravel(), return_index=True, return_inverse=True)
    close = cKDTree(points[first], balanced_tree=False).query_pairs(tolerance, output_type="ndarray")
    group = components(len(first), *close.T)
    earliest = np.full(group.max() + 1, len(points))
    np.minimum.at(earliest, group, first)
    kept, which = np.unique(earliest[group[same]], return_inverse=True)
    return points[kept], which


class Arrangement:
    """A sketch cut at its crossings, with each piece a chain of its own."""

    def __init__(self, sketch: Sketch) -> None:
        pieces, labels = sketch.pieces, np.fromiter(sketch.labels, object, len(sketch.labels))
        if not len(pieces):
            raise InputError("there is no outline")
        as_points(pieces[:, ::3, :2].reshape(-1, 2), "the outline")
        as_points(pieces[:, 1:3, :2].reshape(-1, 2), "the outline's control points")
        self.tolerance = tolerance_of(pieces[..., :2].reshape(-1, 2))
        straight = curves.is_straight(pieces)
        self._connect(pieces, straight, labels, sketch.points)
        self.crossings = np.zeros((0, 2))
        for _ in range(4):  # merging ends moves pieces a little, which can make them touch anew
            cuts = find_cuts(self.chains.pieces, self.chains.straight, self.chains.vertices[self.fixed], self.tolerance)
            if not len(cuts.piece):
                break
            self.crossings = np.r_[self.crossings, cuts.crossings]
            self._cut(cuts.piece, cuts.u)
        outline = self.chains.flatten(FACE_TURN)
        self.polygons, beside = outline.faces()
        self.beside = beside[
            np.searchsorted(outline.owner, np.arange(len(self.chains)))
        ]  # (p, 2): faces left and right

    def _connect(
        self, pieces: Array, straight: Array, labels: Array, points: Array, first: Array | None = None
    ) -> None:
        """Merge the ends, and drop the pieces that vanish or repeat. Points in `first` keep their coordinates."""
        first = np.zeros((0, 2)) if first is None else first
        vertices, which = merge_points(np.r_[first, pieces[:, ::3, :2].reshape(-1, 2), points], 2 * self.tolerance)
        ends, self.fixed = which[len(first) :][: 2 * len(pieces)].reshape(-1, 2), which[len(which) - len(points) :]
        pieces[:, ::3, :2] = vertices[ends]
        pieces[straight] = curves.lines(*vertices[ends[straight].T])
        alive = (ends[:, 0] != ends[:, 1]) | (
            ~straight & (np.ptp(pieces[..., :2], axis=1).max(axis=1) > 1e3 * self.tolerance)
        )
        order = np.flatnonzero(alive)[np.argsort(edge_keys(ends[alive]), kind="stable")]
        keys = edge_keys(ends[order])
        group_start = np.searchsorted(keys, keys)
        for k in np.flatnonzero(group_start < np.arange(len(order))):
            for earlier in order[group_start[k] : k]:
                if alive[earlier] and (
                    straight[[earlier, order[k]]].all() or self._same_curve(pieces[earlier], pieces[order[k]])
                ):
                    labels[earlier] |= labels[order[k]]
                    alive[order[k]] = False
                    break
        if not alive.any():
            raise InputError("the outline has zero area: all its points coincide")
        self.labels = labels[alive]
        self.chains = Chains(vertices, pieces[alive], np.arange(alive.sum() + 1), ends[alive], straight[alive])

    def _same_curve(self, a: Array, b: Array) -> bool:
        u = np.array([0.3, 0.5, 0.7])
        return bool(
            curves.project(np.stack([b] * 3), u, curves.evaluate(np.stack([a] * 3), u)[0])[1].max()
            < 100 * self.tolerance
        )

    def _cut(self, piece: Array, u: Array) -> None:
        chains, every = self.chains, np.arange(len(self.chains))
        piece, u = np.r_[every, piece, every], np.r_[np.zeros(len(every)), u, np.ones(len(every))]
        order = np.lexsort((u, piece))
        piece, u = piece[order], u[order]
        spans = np.flatnonzero(piece[:-1] == piece[1:])
        source = piece[spans]
        pieces = curves.portions(chains.pieces[source], u[spans], u[spans + 1])
        self._connect(
            pieces, chains.straight[source], self.labels[source], chains.vertices[self.fixed], chains.vertices
        )

    def inner_points(self) -> Array:
        """A point well inside each face."""
        if self.chains.straight.all():
            return shapely.get_coordinates(shapely.point_on_surface(self.polygons))
        # Other flattenings of the same curves must agree on which side the point is.
        slack = shapely.area(self.polygons) / shapely.length(self.polygons) / 2
        return shapely.get_coordinates(shapely.maximum_inscribed_circle(self.polygons, slack))[::2]

    def depths(self) -> Array:
        """The fewest lines that one crosses to reach each face from outside."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        count = len(self.polygons) + 1
        graph = coo_array((np.ones(len(self.beside), bool), tuple((self.beside % count).T)), (count, count))
        return shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=count - 1)[:-1].astype(int)

    def join(self, sides: Array, keep: Array, points: Array) -> tuple[Chains, Array, Array]:
        """Join the kept pieces into chains where curves run smoothly on. Returns the chains, their sides and labels."""
        pieces, ends, straight = self.chains.pieces[keep], self.chains.ends[keep], self.chains.straight[keep]
        sides, labels = sides[keep], self.labels[keep]
        degree = np.bincount(np.r_[ends.ravel(), points], minlength=len(self.chains.vertices))
        # A tip is 2 * piece + end. Pair the two tips at each smooth joint.
        tips = np.flatnonzero((degree[ends] == 2).ravel() & np.repeat(~straight, 2))
        tips = tips[np.argsort(ends.ravel()[tips], kind="stable")]
        meet = np.flatnonzero(np.diff(ends.ravel()[tips]) == 0)
        a, b = tips[meet], tips[meet + 1]
        leaving = [curves.end_directions(pieces[tip // 2])[np.arange(len(tip)), tip % 2] for tip in (a, b)]
        smooth = (norm(leaving[0] + leaving[1]) < SMOOTH) & (labels[a // 2] == labels[b // 2])
        partner = dict(zip(np.r_[a[smooth], b[smooth]].tolist(), np.r_[b[smooth], a[smooth]].tolist(), strict=True))

        entries, start = _walk(len(pieces), partner)
        source, backwards = entries // 2, entries % 2 == 1
        pieces = np.where(backwards[:, None, None], pieces[source, ::-1], pieces[source])
        first, last = entries[start[:-1]], entries[start[1:] - 1]
        used, numbered = np.unique(
            np.r_[np.c_[ends.ravel()[first], ends.ravel()[last ^ 1]].ravel(), points], return_inverse=True
        )
        chains = Chains(
            self.chains.vertices[used], pieces, start, numbered[: 2 * len(first)].reshape(-1, 2), straight[first // 2]
        )
        return chains, np.c_[sides.ravel()[first], sides.ravel()[first ^ 1]], labels[first // 2]


def _walk(count: int, partner: dict[int, int]) -> tuple[Array, Array]:
    """Order pieces into chains. Returns the tip by which each piece is entered, and where each chain starts."""
    joined = {tip // 2 for tip in partner}
    entries = (2 * np.setdiff1d(np.arange(count), list(joined))).tolist()
    start = list(range(len(entries) + 1))
    loose = [tip ^ 1 for tip in sorted(partner) if tip ^ 1 not in partner]
    for tip in loose + sorted(partner):  # open chains first, then loops
        if tip // 2 in joined:
            while tip // 2 in joined:
                joined.remove(tip // 2)
                entries.append(tip)
                tip = partner.get(tip ^ 1, tip)
            start.append(len(entries))
    return np.array(entries, int), np.array(start)
