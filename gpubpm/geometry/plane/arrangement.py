"""From loose pieces to a planar map: pieces that meet only at their ends, and the faces between them."""

import numpy as np
import shapely

from ...arrays import Array, as_points, components, edge_keys, norm
from ...errors import InputError, place, warn
from . import curves
from .chains import Chains
from .crossings import find_cuts
from .sketch import Sketch, merge_points, tolerance_of
from .snapping import snapped

FACE_TURN = 0.05  # radians a segment, in the polygons that say what is inside
SMOOTH = 0.02  # curves that meet at less than this angle, in radians, form one chain
SNAPS = (1e-6, 3e-5, 2e-4, 1e-3)  # of the extent; four cubics miss their circle by 1.4e-4 of its width
WEAVING = 0.01  # the sine under which two curves that cross may be one curve drawn twice


class Arrangement:
    """A sketch cut at its crossings, with each piece a chain of its own.

    Curves that weave through each other leave faces too thin to tell apart, so those are merged, with a warning.
    """

    def __init__(self, sketch: Sketch) -> None:
        pieces = sketch.pieces
        if not len(pieces):
            raise InputError("there is no outline")
        as_points(pieces[:, ::3, :2].reshape(-1, 2), "the outline")
        as_points(pieces[:, 1:3, :2].reshape(-1, 2), "the outline's control points")
        self.tolerance = tolerance_of(pieces[..., :2].reshape(-1, 2))
        if (where := self._arrange(sketch)) is None:
            return
        for share in SNAPS:
            distance = share * float(np.ptp(pieces[:, :, :2], axis=(0, 1)).max())
            if self._arrange(_with_curves_snapped(sketch, distance)) is None:
                warn(
                    f"curves nearly coincide near {place(where)}, and were merged within {distance:.2g}; "
                    "--tolerance sets that distance"
                )
                return
        if self._arrange(sketch, weaving=0) is not None:
            raise InputError(f"curves nearly coincide near {place(where)}; --tolerance merges them")

    def _arrange(self, sketch: Sketch, weaving: float = WEAVING) -> Array | None:
        """Returns a place where curves cannot be told apart, if there is one."""
        pieces, labels = sketch.pieces, np.fromiter(sketch.labels, object, len(sketch.labels))
        self._connect(pieces, curves.is_straight(pieces), labels, sketch.points)
        self.crossings = np.zeros((0, 2))
        for _ in range(4):  # merging ends moves pieces a little, which can make them touch anew
            cuts = find_cuts(self.chains.pieces, self.chains.straight, self.chains.vertices[self.fixed], self.tolerance)
            if not len(cuts.piece):
                break
            if len(grazing := cuts.crossings[cuts.curved_sines < weaving]) > 2:  # a mere overlap has two
                return grazing[0]
            self.crossings = np.r_[self.crossings, cuts.crossings]
            self._cut(cuts.piece, cuts.u)
        outline = self.chains.flatten(FACE_TURN)
        if len(crossed := outline.crossed()):
            return outline.middles[crossed[0]]
        self.polygons, beside = outline.faces()
        self.beside = beside[np.searchsorted(outline.owner, np.arange(len(self.chains)))]  # the faces left and right
        return None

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
        """The fewest lines that one crosses to reach each face from outside. A side between tiles does not count."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import shortest_path

        count = len(self.polygons) + 1
        sides = self.beside % count
        shared = sides[self._between_tiles()]
        part = components(count, shared[:, 0], shared[:, 1])
        graph = coo_array((np.ones(len(sides), bool), tuple(part[sides].T)), (count, count))
        return shortest_path(graph.tocsr(), directed=False, unweighted=True, indices=part[-1])[part[:-1]].astype(int)

    def _between_tiles(self) -> Array:
        """The pieces between two faces that are part of two distinct loops, or of a grid of loose lines."""
        members: dict[int, list[int]] = {}
        for piece, labels in enumerate(self.labels):
            for label in labels:
                if isinstance(label, int):
                    members.setdefault(label, []).append(piece)
        counts = np.zeros(len(self.labels), int)
        for loop in set(map(tuple, members.values())):
            counts[list(loop)] += 1
        ends = self.chains.ends
        in_grid = (counts == 0) & self.chains.straight & (np.bincount(ends.ravel())[ends] > 2).all(axis=1)
        is_cell = ~np.isin(np.arange(len(self.polygons) + 1), self.beside[~in_grid])
        return ((counts > 1) | is_cell[self.beside].any(axis=1)) & (self.beside >= 0).all(axis=1)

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


def _with_curves_snapped(sketch: Sketch, distance: float) -> Sketch:
    """Straight pieces cross exactly, so they stay as they are."""
    pieces, labels = sketch.pieces, np.fromiter(sketch.labels, object, len(sketch.labels))
    straight = curves.is_straight(pieces)
    if straight.all():
        return sketch
    pinned = np.r_[pieces[straight, ::3, :2].reshape(-1, 2), sketch.points]
    bent = snapped(Sketch([pieces[~straight]], labels[~straight].tolist()), distance, pinned)
    return Sketch([pieces[straight]], labels[straight].tolist(), sketch.points) + bent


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
