"""The lines on which the layers' nodes lie: one from each node of a wall, and a fan from each outer corner."""

from dataclasses import dataclass

import numpy as np

from ....arrays import Array, norm, ragged
from ....sizing.layers import heights
from .wall import NO_LAYERS, Wall

MOST_LEAN = np.radians(25)  # of a ray from the normal: its cells then have angles of 115 degrees
FAN_FROM = np.radians(28)  # a corner that turns less gets one ray; a smooth curve's nodes turn by up to 24 degrees
WIDEST_SECTOR = np.radians(45)
NARROWEST_TOP = 0.3  # of a sector, in wall edges: a lower fan would hand the bubbles tiny sides
NO_CARRIER = -1
HALVINGS = 60


@dataclass(frozen=True)
class Rays:
    """In order along the wall, wedge by wedge. A strip lies between two rays, with the second ahead of the first."""

    wall: Wall
    wedge: Array
    node: Array  # of the outline
    layers: Array  # an index into the wall's
    reach: Array  # (r, 2): the step for a unit of height over the wall
    width: Array  # of the wall's edges beside it
    blocked: Array  # it leans too far to hold any layer
    carrier: Array  # the directed edge by which it runs along a side that the wall ends on, or NO_CARRIER
    strips: Array  # (s, 2): those on the wall's edges, then the fans' sectors
    edge: Array  # the wall's edge under each of the former

    def height(self, ray: Array, level: Array) -> Array:
        return heights(self.wall.first[self.layers[ray]], self.wall.growth[self.layers[ray]], level)

    def at(self, ray: Array, level: Array) -> Array:
        points = self.wall.points[self.node[ray]] + self.height(ray, level)[:, None] * self.reach[ray]
        carried = (self.carrier[ray] != NO_CARRIER) & (level > 0)
        if carried.any():
            ray = ray[carried]
            level = level[carried]
            points[carried] = self.wall.domain.chains.at(self.wall.chain[self.carrier[ray]], self.along(ray, level))
        return points

    def carrier_ends(self, ray: Array) -> tuple[Array, Array]:
        """`along` at the end of its side that each carried ray leaves, and at that side's middle."""
        wall = self.wall
        edge = self.carrier[ray]
        first, last = wall.domain.chains.start[wall.chain[edge] + np.arange(2)[:, None]].astype(float)
        return np.where(edge < len(wall.edges) // 2, first, last), (first + last) / 2

    def along(self, ray: Array, level: Array) -> Array:
        """Where the nodes of carried rays lie on their sides."""
        chain = self.wall.chain[self.carrier[ray]]
        base = self.wall.points[self.node[ray]]
        (near, far), distance = self.carrier_ends(ray), self.height(ray, level) * norm(self.reach[ray])
        for _ in range(HALVINGS):
            middle = (near + far) / 2
            short = norm(self.wall.domain.chains.at(chain, middle) - base) < distance
            near = np.where(short, middle, near)
            far = np.where(short, far, middle)
        return near


def cast_rays(wall: Wall, expected: Array | None = None) -> Rays:
    """`expected`: how high the stack at each wedge will be, which sets how many rays a fan needs."""
    wedge = np.flatnonzero((wall.of_edge != NO_LAYERS) | (wall.of_edge[wall.following] != NO_LAYERS))
    edges = np.c_[wedge, wall.following[wedge]]
    opening = wall.openings[wedge]
    is_wall = wall.of_edge[edges] != NO_LAYERS  # of the edge that arrives, and of the one that leaves
    width = np.where(is_wall, wall.lengths[edges], 0).sum(axis=1) / is_wall.sum(axis=1)
    firsts = np.where(is_wall, wall.first[wall.of_edge[edges]], np.inf)
    layers = wall.of_edge[edges[np.arange(len(wedge)), firsts.argmin(axis=1)]]

    # Angles count anticlockwise from the leaving edge. A fan runs from normal to normal, or to a side that carries it.
    begin = opening - np.pi / 2 * is_wall[:, 0]
    end = np.pi / 2 * is_wall[:, 1]
    sweep = begin - end
    goes_on = is_wall.all(axis=1)
    lean = np.abs(sweep) / np.where(goes_on, 2, 1)
    arc = sweep * (width if expected is None else expected[wedge]) / width
    sectors = np.maximum(np.round(arc), np.ceil(sweep / WIDEST_SECTOR - 1e-9)).astype(int)
    can_end = goes_on | wall.may_carry[wall.chain[np.where(is_wall[:, 0], edges[:, 1], edges[:, 0])]]
    fans = (sweep > np.where(goes_on, FAN_FROM, MOST_LEAN)) & (arc >= NARROWEST_TOP * sectors) & can_end
    sectors[~fans] = 0
    blocked = ~fans & ((lean > MOST_LEAN) | ~can_end)
    at_corner = wall.edges[wedge, 1] < len(wall.domain.chains.vertices)
    stretch = np.where(at_corner & ~fans & ~blocked, 1 / np.cos(np.minimum(lean, MOST_LEAN)), 1)
    lone = np.where(goes_on, opening / 2, np.where(is_wall[:, 0], 0, opening))

    row, k = ragged(sectors + 1)
    turn = np.where(fans[row], (begin[row] - k * sweep[row] / np.maximum(sectors[row], 1)), lone[row])
    angle = wall.angles[edges[row, 1]] + turn
    last = np.cumsum(sectors + 1) - 1
    first = last - sectors
    carrier = np.full(len(row), NO_CARRIER)
    backwards = (wedge + len(wall.edges) // 2) % len(wall.edges)
    for ray, edge, carried in ((first, backwards, ~is_wall[:, 0]), (last, edges[:, 1], ~is_wall[:, 1])):
        carrier[ray[carried & ~blocked]] = edge[carried & ~blocked]

    edge = edges[is_wall[:, 1], 1]
    inner = np.flatnonzero(k < sectors[row])
    strips = np.r_[np.c_[last[is_wall[:, 1]], first[np.searchsorted(wedge, edge)]], np.c_[inner, inner + 1]]
    reach = stretch[row, None] * np.c_[np.cos(angle), np.sin(angle)]
    node = wall.edges[wedge[row], 1]
    return Rays(wall, wedge[row], node, layers[row], reach, width[row], blocked[row], carrier, strips, edge)
