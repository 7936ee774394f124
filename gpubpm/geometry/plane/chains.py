"""Chains of pieces between fixed vertices, and the polylines that stand in for them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from ...arrays import Array, cross, dot, edge_keys, find, norm, pair_keys, ragged
from . import curves
from .crossings import boxes
from .sketch import tolerance_of

GAUSS_POINTS = 12
HALVINGS = 3
BISECTIONS = 30
STUB = 1e-6  # of a piece: a cut leaves none shorter, and stretches the next piece instead
CLEARANCE = 0.05  # of a point behind a chord, over its bulge: chords of tangent circles can lie on one line


@dataclass(frozen=True, eq=False)
class Chains:
    """A place on a chain is given as `along`: the number of a piece plus the parameter on it."""

    vertices: Array  # (v, 2): chain ends and fixed points; each becomes a node
    pieces: Array  # (p, 4, 3)
    start: Array  # (c + 1): each chain's first piece
    ends: Array  # (c, 2): its first and last vertex
    straight: Array  # (c): it is one straight piece

    def __len__(self) -> int:
        return len(self.ends)

    def at(self, chain: Array, along: Array) -> Array:
        piece = np.clip(along.astype(int), self.start[chain], self.start[chain + 1] - 1)
        a = self.vertices[self.ends[chain, 0]]
        b = self.vertices[self.ends[chain, 1]]
        points = a + (along - piece)[:, None] * (b - a)
        bent = ~self.straight[chain]
        if bent.any():
            points[bent] = curves.evaluate(self.pieces[piece[bent]], (along - piece)[bent])[0]
        return points

    def spread(self, chosen: Array, count: int) -> Array:
        """(c, count, 2): points evenly spread over each chosen chain's parameter."""
        along = self.start[chosen, None] + np.linspace(0, 1, count) * np.diff(self.start)[chosen, None]
        return self.at(np.repeat(chosen, count), along.ravel()).reshape(-1, count, 2)

    @property
    def noise(self) -> float:
        """How far apart two points may be that an arrangement takes for one."""
        return 4 * tolerance_of(self.pieces[..., :2].reshape(-1, 2))

    def flatten(self, angle: float) -> "Outline":
        """An untangled polyline whose segments each stand for a turn of about `angle` at most."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.start))
        piece, u, _ = curves.divide(self.pieces, self.straight[owner], angle)
        inner = piece + u > self.start[owner[piece]]
        return Outline(self, owner[piece[inner]], (piece + u)[inner]).untangled()

    def swept_areas(self) -> Array:
        """The exact area that a ray from each chain's start sweeps as it follows the chain, by Green's theorem."""
        owner = np.repeat(np.arange(len(self)), np.diff(self.start))
        pieces = self.pieces[~self.straight[owner]]
        owner = owner[~self.straight[owner]]
        pieces[..., :2] -= self.vertices[self.ends[owner, :1]]
        nodes, weights = np.polynomial.legendre.leggauss(GAUSS_POINTS)
        points = curves.evaluate(np.repeat(pieces, GAUSS_POINTS, axis=0), np.tile((nodes + 1) / 2, len(pieces)))
        return np.bincount(owner, cross(*points).reshape(-1, GAUSS_POINTS) @ weights / 4, len(self))

    def pieces_within(self, spans: Array) -> tuple[Array, Array]:
        """The pieces between each two places `along`, end to end, and how many each span has."""
        first = np.floor(spans[:, 0] + STUB).astype(int)
        counts = np.ceil(spans[:, 1] - STUB).astype(int) - first
        row, k = ragged(counts)
        piece = first[row] + k
        start = np.where(k == 0, spans[row, 0] - piece, 0)
        stop = np.where(k == counts[row] - 1, spans[row, 1] - piece, 1)
        pieces = self.pieces[piece]
        cut = (start != 0) | (stop != 1)
        pieces[cut] = curves.portions(pieces[cut], start[cut], stop[cut])
        return pieces, counts

    def rescaled(self, centre: Array, scale: float) -> "Chains":
        pieces = self.pieces.copy()
        pieces[..., :2] = (pieces[..., :2] - centre) / scale
        vertices = (self.vertices - centre) / scale
        # Far from the origin the inner control points carry round-off, which would bend a line.
        pieces[self.start[:-1][self.straight]] = curves.lines(*vertices[self.ends[self.straight].T])
        return Chains(vertices, pieces, self.start, self.ends, self.straight)


class ChainEdges(NamedTuple):
    """A mesh's edges that lie on chains, each in its chain's direction."""

    edges: Array  # (e, 2)
    owner: Array
    middles: Array  # on the true curve


class Outline:
    """Chains with samples on them. Its points are the chains' vertices, then the samples in the order given."""

    def __init__(self, chains: Chains, chain: Array, along: Array) -> None:
        self.chains = chains
        self.chain = chain
        self.along = along
        every = np.arange(len(chains))
        node = np.r_[chains.ends[:, 0], len(chains.vertices) + np.arange(len(chain)), chains.ends[:, 1]]
        owner = np.r_[every, chain, every]
        where = np.r_[chains.start[:-1], along, chains.start[1:]].astype(float)
        order = np.lexsort((where, owner))
        pairs = np.c_[order[:-1], order[1:]][owner[order[:-1]] == owner[order[1:]]]
        self.segments: Array = node[pairs]  # (s, 2), chain by chain and in order
        self.owner: Array = owner[pairs[:, 0]]  # (s): each segment's chain
        self.span: Array = where[pairs]  # (s, 2): `along` at its ends

    @cached_property
    def points(self) -> Array:
        return np.r_[self.chains.vertices, self.chains.at(self.chain, self.along)]

    @cached_property
    def lengths(self) -> Array:
        return norm(self.points[self.segments[:, 1]] - self.points[self.segments[:, 0]])

    @cached_property
    def middles(self) -> Array:
        """The point of the true curve at the middle of each segment's span."""
        return self.chains.at(self.owner, self.span.mean(axis=1))

    def halfway(self, segment: Array) -> Array:
        """The point of the curve that is as far from each end. Where a spline changes speed, `middles` is not."""
        (low, high), (a, b) = self.span[segment].T, self.points[self.segments[segment].T]
        for _ in range(BISECTIONS):
            along = (low + high) / 2
            points = self.chains.at(self.owner[segment], along)
            ahead = norm(points - a) - norm(points - b)
            off = np.abs(ahead) > 0.01 * self.lengths[segment]
            if not off.any():
                break
            low = np.where(off & (ahead < 0), along, low)
            high = np.where(off & (ahead > 0), along, high)
        return points

    @cached_property
    def deviations(self) -> Array:
        """How far the curve lies to the left of each segment's middle."""
        a, b = self.points[self.segments.T]
        return np.where(
            self.chains.straight[self.owner], 0, cross(b - a, self.middles - a) / np.maximum(self.lengths, 1e-300)
        )

    def split(self, segment: Array, fraction: Array | float = 0.5) -> "Outline":
        along = self.span[segment, 0] + fraction * (self.span[segment, 1] - self.span[segment, 0])
        return Outline(self.chains, np.r_[self.chain, self.owner[segment]], np.r_[self.along, along])

    def untangled(self) -> "Outline":
        """Add samples until the polyline has the topology of the curves."""
        outline = self
        for turn in range(0 if self.chains.straight.all() else 16):
            tangled, feet = outline._tangled()
            if not len(tangled) or len(outline.along) > 50 * len(self.segments) + 10_000:
                break
            # Halving keeps the samples even, but never parts curves that are tangent or very close: facing samples do.
            outline = outline.split(tangled, 0.5 if turn < HALVINGS else feet)
        return outline

    def in_bulges(self, points: Array, among: Array | bool = True) -> Array:
        """Whether each point lies between a segment and its curve."""
        bent = np.flatnonzero((self.deviations != 0) & among)
        if not len(bent):
            return np.zeros(len(points), bool)
        a, b = self.points[self.segments[bent].T]
        point, k = shapely.STRtree(boxes(a, b, 1.2 * np.abs(self.deviations[bent]))).query(shapely.points(points))
        span = (b - a)[k]
        offset = points[point] - a[k]
        length = self.lengths[bent[k]]
        t = dot(offset, span) / length**2
        height = cross(span, offset) / length / self.deviations[bent[k]]
        return np.isin(np.arange(len(points)), point[(height >= 0) & (height < 4 * t * (1 - t))])

    def crossed(self) -> Array:
        """The curved segments that cross another, though untangling should have parted them."""
        return np.zeros(0, int) if self.chains.straight.all() else self._tangled(bulges=False)[0]

    def _tangled(self, bulges: bool = True) -> tuple[Array, Array]:
        """The segments, and how far along each lies the point that is in its way."""
        a, b = self.points[self.segments.T]
        spans = boxes(a, b, 1.2 * np.abs(self.deviations))
        bent = np.flatnonzero(~self.chains.straight[self.owner])
        i, j = shapely.STRtree(spans).query(spans[bent])
        i, j = bent[i][bent[i] != j], j[bent[i] != j]
        left = [cross(b[i] - a[i], p[j] - a[i]) for p in (a, b)]
        crossing = (left[0] * left[1] < 0) & (cross(b[j] - a[j], a[i] - a[j]) * cross(b[j] - a[j], b[i] - a[j]) < 0)
        tangled = crossing | (edge_keys(self.segments[i]) == edge_keys(self.segments[j]))
        feet = np.full(len(a), 0.5)
        for p, height in zip((a, b), left, strict=True) if bulges else ():  # a point between a chord and its curve
            t = dot(p[j] - a[i], b[i] - a[i]) / np.maximum(self.lengths[i] ** 2, 1e-300)
            bulge = 4.8 * t * (1 - t) * self.deviations[i] * self.lengths[i]
            under = (t > 1e-9) & (t < 1 - 1e-9) & (height * bulge >= -CLEARANCE * bulge**2)
            under &= np.abs(height) < np.abs(bulge)
            tangled = tangled | under
            feet[i[under]] = np.clip(t[under], 1e-3, 1 - 1e-3)
        segments = np.union1d(i[tangled], bent[self.segments[bent, 0] == self.segments[bent, 1]])
        return segments, feet[segments]

    def faces(self) -> tuple[Array, Array]:
        """The polygons that the segments enclose, and (s, 2) the one left and right of each segment, or -1."""
        # The third coordinate carries each point's number through GEOS.
        numbered = np.c_[self.points, np.arange(len(self.points))]
        polygons = shapely.orient_polygons(
            shapely.get_parts(shapely.polygonize(shapely.linestrings(numbered[self.segments])))
        )
        rings, polygon = shapely.get_rings(polygons, return_index=True)
        coordinates, ring = shapely.get_coordinates(rings, include_z=True, return_index=True)
        node = coordinates[:, 2].astype(int)
        within = ring[:-1] == ring[1:]
        known = pair_keys(np.c_[node[:-1], node[1:]][within])
        found = find(known, pair_keys(np.stack([self.segments, self.segments[:, ::-1]], axis=1)))
        beside = np.r_[polygon[ring[:-1][within]], -1][found]
        polygons = shapely.force_2d(polygons)
        loose = np.flatnonzero((beside < 0).all(axis=1))
        beside[loose] = containing(polygons, self.points[self.segments[loose]].mean(axis=1))[:, None]
        return polygons, beside


def containing(polygons: Array, points: Array) -> Array:
    """The last polygon that holds each point, or -1."""
    found = np.full(len(points), -1)
    if not len(points) or not len(polygons):
        return found
    shapely.prepare(polygons)
    if len(polygons) <= 8:
        for k, polygon in enumerate(polygons):
            found[shapely.intersects_xy(polygon, *points.T)] = k
        return found
    point, candidate = shapely.STRtree(polygons).query(shapely.points(points))
    holds = shapely.intersects_xy(polygons[candidate], *points[point].T)
    np.maximum.at(found, point[holds], candidate[holds])
    return found
