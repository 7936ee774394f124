"""How many layers each ray holds: as many as are wider than high, and fit."""

import numpy as np
import shapely

from ....arrays import Array, cross, dot, norm
from ....errors import InputError, place
from ....geometry.plane.curves import angle_between
from ....geometry.plane.periodic import motion
from ....sizing.gradation import graded
from ....sizing.layers import MAX_LAYERS, levels_within
from .rays import NO_CARRIER, Rays
from .wall import NO_LAYERS

SLOPE = 0.4  # of the stacks' height along the wall: where a layer ends, its last cell has an angle of 112 degrees
WIDENING = 2.0  # round a tight bend, cells may never get as high as wide: they end at this many times the wall's width
ROOM = 0.6  # in widths: what each side of a gap leaves to the bubbles, or else half of what it has
BLUNTEST = np.radians(118)
LOWERING = 0.75
MOST_LOWERINGS = 200
MOST_SHRINKS = 30
INSET = 1e-3  # a strip is shrunk by this share, so that what only touches it does not count


def layer_counts(rays: Rays) -> Array:
    wall = rays.wall
    every = np.arange(len(rays.node))
    first = wall.first[rays.layers]
    growth = wall.growth[rays.layers]
    limit = _while_wider_than_high(rays)
    with np.errstate(over="ignore"):
        limit = np.minimum(limit, rays.height(every, wall.most[rays.layers]))
    limit = np.where(rays.blocked, 0, np.minimum(limit, _room(rays, limit) / norm(rays.reach)))
    twin = _periodic_twins(rays)
    obstacles = _Obstacles(rays)
    limit[twin < 0] = 0
    for _ in range(MOST_LOWERINGS):
        for _ in range(2):  # a slope can reach from one periodic side to its twin
            limit = graded(np.minimum(limit, limit[twin]), wall.points[rays.node], rays.strips, SLOPE)
        limit = np.minimum(limit, limit[twin])
        counts = _without_spikes(rays, levels_within(first, growth, limit), twin)
        if counts.max() > MAX_LAYERS:
            tag = wall.layers[rays.layers[counts.argmax()]].tag
            raise InputError(f"{tag!r} would get over {MAX_LAYERS:,} layers, which is the limit; raise their growth")
        tops = rays.at(every, counts)
        faulty = np.union1d(obstacles.in_the_way(tops, counts), _too_steep(rays, tops, counts))
        faulty = faulty[counts[faulty] > 0]
        if not len(faulty):
            return counts
        limit[faulty] = LOWERING * rays.height(faulty, counts[faulty])
    raise InputError(f"the layers do not fit near {place(tops[faulty[0]])}; give them a count")


def _while_wider_than_high(rays: Rays) -> Array:
    """The height up to which that holds. A layer that ends at height h is (first + (growth - 1) h) / growth thick."""
    wall = rays.wall
    strips = rays.strips[: len(rays.edge)]
    width = wall.lengths[rays.edge, None]
    start, end = wall.points[wall.edges[rays.edge].T]
    reach = np.where(rays.blocked[strips, None], rays.reach[strips[:, ::-1]], rays.reach[strips])
    spread = dot(reach[:, 1] - reach[:, 0], end - start)[:, None] / width
    first = wall.first[rays.layers[strips]]
    growth = wall.growth[rays.layers[strips]]
    square = (width - first / growth) / np.maximum(1 - 1 / growth + np.maximum(-spread, 0), 1e-9)
    limit = np.full(len(rays.node), np.inf)
    np.minimum.at(limit, strips, np.clip(square, 0, (WIDENING - 1) * width / np.maximum(spread, 1e-9)))
    by_wedge = np.full(len(wall.edges), np.inf)
    np.minimum.at(by_wedge, rays.wedge, limit)
    return by_wedge[rays.wedge]


def _room(rays: Rays, limit: Array) -> Array:
    """How long each ray may be: short of the middle between two walls, and of the middle of a side that carries it."""
    from scipy.spatial import cKDTree

    wall = rays.wall
    base = rays.wall.points[rays.node]
    ends = wall.points[wall.edges[rays.edge]]
    tree = cKDTree(np.r_[base, ends.mean(axis=1)])
    direction = rays.reach / norm(rays.reach)[:, None]
    radius = np.minimum(limit * norm(rays.reach) + 2 * ROOM * rays.width, np.ptp(wall.points, axis=0).sum())
    rows = np.arange(len(base))
    for _ in range(MOST_SHRINKS):  # the circle that touches the wall here shrinks until it holds no other point
        distance, nearest = tree.query(base[rows] + radius[rows, None] * direction[rows])
        inside = distance < 0.999 * radius[rows]
        offset = tree.data[nearest[inside]] - base[rows[inside]]
        rows = rows[inside]
        radius[rows] = dot(offset, offset) / (2 * dot(offset, direction[rows]))
    carried = np.flatnonzero(rays.carrier != NO_CARRIER)
    middles = wall.domain.chains.at(wall.chain[rays.carrier[carried]], rays.carrier_ends(carried)[1])
    radius[carried] = np.minimum(radius[carried], norm(middles - base[carried]))
    return np.maximum(radius - ROOM * rays.width, radius / 2)


def _periodic_twins(rays: Rays) -> Array:
    """For a ray on a periodic side, the one whose nodes are its copies, or -1. Any other is its own."""
    wall = rays.wall
    twin = np.arange(len(rays.node))
    side = np.where(rays.carrier == NO_CARRIER, -1, wall.chain[rays.carrier])
    for source, copy, _, period in wall.twins:
        ours = np.flatnonzero(side == source)
        theirs = np.flatnonzero(side == copy)
        twin[ours] = twin[theirs] = -1
        moved = motion(wall.domain, *wall.domain.periods[period])
        for a, b in ((a, b) for a in ours for b in theirs):
            lengths = norm(rays.reach[[a, b]])
            layers = [(wall.first[k], wall.growth[k]) for k in rays.layers[[a, b]]]
            gap = norm(moved(wall.points[rays.node[a]]) - wall.points[rays.node[b]])
            if gap < INSET * rays.width[a] and layers[0] == layers[1] and np.ptp(lengths) < 0.01:
                twin[a] = b
                twin[b] = a
                rays.reach[b] *= lengths[0] / lengths[1]
    return twin


def _without_spikes(rays: Rays, counts: Array, twin: Array) -> Array:
    """A ray that is one layer higher than both its neighbours loses that layer."""
    highest = np.full(len(counts), -1)
    np.maximum.at(highest, rays.strips, counts[rays.strips[:, ::-1]])
    spike = (counts == highest + 1) & (highest > 0) & (twin == np.arange(len(twin)))
    return counts - spike


def _too_steep(rays: Rays, tops: Array, counts: Array) -> Array:
    """The rays whose last cell is too blunt where it reaches over to a lower neighbour, or is turned over."""
    high, low = np.r_[rays.strips, rays.strips[:, ::-1]].T
    below = rays.at(high, np.maximum(counts[high] - 1, 0))
    up = tops[high] - below
    across = tops[low] - below
    steps = rays.height(high, counts[high]) > rays.height(low, counts[low])
    turned = cross(across, up) * np.repeat([1, -1], len(rays.strips)) <= 0
    return high[steps & ((angle_between(up, across) > BLUNTEST) | turned)]


class _Obstacles:
    """The sides with no layers, and the fixed points."""

    def __init__(self, rays: Rays) -> None:
        wall = rays.wall
        self.rays = rays
        outline = wall.outline
        bare = wall.of_chain[wall.outline.owner] == NO_LAYERS
        lines = shapely.linestrings(wall.points[outline.segments])
        loose = np.setdiff1d(np.arange(len(wall.points)), outline.segments)
        self.tree = shapely.STRtree(np.r_[lines[bare], shapely.points(wall.points[loose])])
        self.chain = np.r_[outline.owner[bare], np.full(len(loose), -2)]
        self.walls = lines[~bare]
        carrier = np.full(len(wall.edges), -1)
        np.maximum.at(carrier, rays.wedge, np.where(rays.carrier == NO_CARRIER, -1, wall.chain[rays.carrier]))
        self.own = carrier[rays.wedge]  # the side that each ray's fan ends on

    def in_the_way(self, tops: Array, counts: Array) -> Array:
        rays = self.rays
        base = rays.wall.points[rays.node]
        strips = rays.strips[counts[rays.strips].max(axis=1) > 0]
        clearance = np.minimum(ROOM * rays.width, norm(tops - base))
        ray, found = self.tree.query(shapely.points(tops), "dwithin", clearance)
        close = ray[self.chain[found] != self.own[ray]]

        corners = np.concatenate([base[strips], tops[strips[:, ::-1]]], axis=1)
        corners += INSET * (corners.mean(axis=1, keepdims=True) - corners)
        strip, found = self.tree.query(shapely.polygons(corners), "intersects")
        covering = strip[(self.chain[found, None] != self.own[strips[strip]]).all(axis=1)]

        front = shapely.linestrings(tops[strips])
        crossing = shapely.STRtree(np.r_[front, self.walls]).query(front, "crosses")[0]
        return np.r_[close, strips[covering].ravel(), strips[crossing].ravel()]
