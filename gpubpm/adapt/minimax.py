"""Lower the largest interpolation errors by moving nodes. A metric evens errors out only as far as it is followed."""

from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dot, nearest_on_segments, ragged
from ..formula import finite_values_at
from ..geometry.plane.chains import Outline
from ..geometry.plane.periodic import twin_chains
from ..hints import Function
from ..mesh import Mesh
from ..mesh.quality import in_unit_frame

ROUNDS = 36
WORST_SHARE = 0.05  # of the triangles, looked at in a round
POWER = 12  # a sum of errors to this power is nearly their maximum, but sees the others too
MOST_DISTORTION = 0.6
_SAMPLES = np.array([[3, 3, 0], [0, 3, 3], [3, 0, 3], [2, 2, 2]]) / 6
_CUBIC_SAMPLES = np.array([[3, 1, 0], [1, 3, 0], [0, 3, 1], [0, 1, 3], [1, 0, 3], [3, 0, 1]]) / 4


class _Stars(NamedTuple):
    """The triangles around some nodes, laid end to end."""

    node: Array
    start: Array  # of each node's triangles
    owner: Array  # of each triangle, as a place in `node`
    cell: Array
    others: Array  # (2, triangles): the nodes that follow the owner


def level_errors(mesh: Mesh, function: Function) -> None:
    leveller = _Leveller(mesh, function)
    if leveller.errors.max() > 1e-12 * np.abs(leveller.nodal).max():
        for turn in range(ROUNDS):
            if len(nodes := leveller.nodes_to_move()):
                stars = leveller.stars(nodes)
                leveller.take_best(stars, leveller.places_to_try(stars, turn))
    _place_on_chains(mesh)


class _Leveller:
    def __init__(self, mesh: Mesh, function: Function) -> None:
        assert mesh.origin.sizes is not None
        self.points, self.cells, self.sizes, self.function = mesh.points, mesh.cells, mesh.origin.sizes, function
        self.movable, self.rail = _freedom(mesh)
        self.by_node, self.degree = np.argsort(self.cells.ravel(), kind="stable"), np.bincount(self.cells.ravel())
        self.first = np.cumsum(self.degree) - self.degree
        self.random = np.random.default_rng(0)
        self.nodal = finite_values_at(function, self.points, "u")
        self.samples = np.r_[_SAMPLES, _CUBIC_SAMPLES]
        sampled = self._sampled(self.points[self.cells.T], self.nodal[self.cells.T])
        self.errors = sampled.max(axis=0)
        if sampled[: len(_SAMPLES)].max() > 0.97 * self.errors.max():
            self.samples = _SAMPLES

    def _sampled(self, corners: Array, nodal: Array) -> Array:
        """The error at each sample of triangles with (3, n, 2) corners."""
        points = np.tensordot(self.samples, corners, 1)
        return np.abs(finite_values_at(self.function, points, "u") - self.samples @ nodal)

    def stars(self, node: Array) -> _Stars:
        degree = self.degree[node]
        owner, k = ragged(degree)
        cell, corner = np.divmod(self.by_node[self.first[node][owner] + k], 3)
        others = self.cells[cell, (corner + np.array([[1], [2]])) % 3]
        return _Stars(node, np.cumsum(degree) - degree, owner, cell, others)

    def nodes_to_move(self) -> Array:
        """Nodes of the worst triangles. No two share a triangle, so all can move at once."""
        count = min(20 + int(WORST_SHARE * len(self.cells)), len(self.cells))
        worst = self.cells[self.errors >= np.partition(self.errors, -count)[-count]]
        rank = np.zeros(len(self.points))
        rank[worst] = self.movable[worst] * (1 + self.random.random(worst.shape))
        node, _, owner, _, others = self.stars(np.flatnonzero(rank))
        return np.delete(node, owner[rank[others].max(axis=0) > rank[node][owner]])

    def places_to_try(self, stars: _Stars, turn: int) -> Array:
        """(6, nodes, 2): a step towards and away from three neighbours. On a straight side, steps stay on it."""
        node, points = stars.node, self.points
        spoke = stars.start + (np.arange(3)[:, None] + turn) % self.degree[node]
        towards = np.where(self.rail[node] >= 0, self.rail[node], stars.others[0, spoke])
        share = 0.1 * 0.96**turn * self.random.uniform(0.4, 1.4, (3, len(node), 1))
        steps = (points[towards] - points[node]) * share
        return points[node] + np.r_[steps, -steps]

    def take_best(self, stars: _Stars, tried: Array) -> None:
        node, start, owner, cell, others = stars
        corners = np.stack(np.broadcast_arrays(tried[:, owner], *self.points[others]))
        u, v = in_unit_frame(corners[1:] - corners[0], self.sizes[node][owner])
        well_shaped = np.sqrt(3) * cross(u, v) * (1 + MOST_DISTORTION) > dot(u, u) + dot(v, v) - dot(u, v)
        allowed = np.logical_and.reduceat(well_shaped, start, axis=1)

        values, found = np.zeros(allowed.shape), np.full(well_shaped.shape, np.inf)
        values[allowed] = finite_values_at(self.function, tried[allowed], "u")
        trial, pair = np.nonzero(allowed[:, owner])
        nodal = np.r_[values[None, trial, owner[pair]], self.nodal[others[:, pair]]]
        found[trial, pair] = self._sampled(corners[:, trial, pair], nodal).max(axis=0)

        relative = np.minimum(np.r_[self.errors[None, cell], found] / self.errors.max(), 1e3)
        best = np.add.reduceat(relative**POWER, start, axis=1).argmin(axis=0) - 1
        moved, changed = np.flatnonzero(best >= 0), np.flatnonzero(best[owner] >= 0)
        self.points[node[moved]], self.nodal[node[moved]] = tried[best[moved], moved], values[best[moved], moved]
        self.errors[cell[changed]] = found[best[owner[changed]], changed]


def _freedom(mesh: Mesh) -> tuple[Array, Array]:
    """Which nodes may move, and for those on a straight side, a neighbour on it (else -1)."""
    assert mesh.origin.outline is not None and mesh.origin.domain is not None
    (chain, along, nodes), domain = mesh.origin.outline, mesh.origin.domain
    outline = Outline(domain.chains, chain, along)
    sliding = domain.chains.straight.copy()
    sliding[twin_chains(domain)[:, :2]] = False
    movable, rail = np.ones(len(mesh.points), bool), np.full(len(mesh.points), -1)
    movable[nodes] = np.r_[np.zeros(len(domain.chains.vertices), bool), sliding[chain]]
    rail[nodes[outline.segments[:, 0]]] = nodes[outline.segments[:, 1]]
    return movable, rail


def _place_on_chains(mesh: Mesh) -> None:
    """Bring the record of where the outline's nodes lie up to date."""
    assert mesh.origin.outline is not None and mesh.origin.domain is not None
    (chain, along, nodes), chains = mesh.origin.outline, mesh.origin.domain.chains
    a, b = chains.vertices[chains.ends[chain].T]
    fraction = nearest_on_segments(mesh.points[nodes[len(chains.vertices) :]], a, b)[0]
    mesh.origin.outline = chain, np.where(chains.straight[chain], chains.start[chain] + fraction, along), nodes
