"""Lower the largest interpolation errors by moving nodes. A metric evens errors out only as far as it is followed."""

from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from .. import tensors
from ..arrays import Array, cross, cross_product, dot, nearest_on_segments, norm, ragged
from ..backends.constants import FIXED
from ..formula import finite_values_at
from ..geometry.plane.chains import Outline
from ..geometry.plane.periodic import twin_chains
from ..geometry.space.tetrahedra import EDGES, FACES
from ..geometry.space.triangles import area_vectors, unit
from ..hints import Function
from ..mesh import Mesh
from ..mesh.quality import in_unit_frame
from ..packing.surface.true_surface import TrueFaces

ROUNDS = 36
ROUNDS_IN_SPACE = 60
POWER = 12  # a sum of errors to this power is nearly their maximum, but sees the others too
MOST_DISTORTION = 0.6
LEAST_MEAN_RATIO = 0.35  # of a tetrahedron in the metric, unless it was poorer before
_SAMPLES = np.array([[3, 3, 0], [0, 3, 3], [3, 0, 3], [2, 2, 2]]) / 6
_CUBIC_SAMPLES = np.array([[3, 1, 0], [1, 3, 0], [0, 3, 1], [0, 1, 3], [1, 0, 3], [3, 0, 1]]) / 4


def _on_edges(share: float) -> Array:
    """(6, 4): barycentric coordinates in a tetrahedron."""
    return share * np.eye(4)[EDGES[:, 0]] + (1 - share) * np.eye(4)[EDGES[:, 1]]


class _Stars(NamedTuple):
    """The cells around some nodes, laid end to end."""

    node: Array
    start: Array  # of each node's cells
    owner: Array  # of each cell, as a place in `node`
    cell: Array
    others: Array  # (corners - 1, cells): the nodes that follow the owner


def level_errors(mesh: Mesh, function: Function) -> None:
    leveller = _SolidLeveller(mesh, function) if mesh.is_solid else _PlaneLeveller(mesh, function)
    if leveller.errors.max() > 1e-12 * np.abs(leveller.nodal).max():
        for turn in range(ROUNDS_IN_SPACE if mesh.is_solid else ROUNDS):
            if len(nodes := leveller.nodes_to_move()):
                stars = leveller.stars(nodes)
                leveller.take_best(stars, leveller.places_to_try(stars, turn))
    if not mesh.is_solid:
        _place_on_chains(mesh)


class _Leveller(ABC):
    movable: Array  # flags of the nodes
    OTHERS: ClassVar[Array]  # for each corner of a cell: the others, in an order that keeps its sense
    SAMPLES: ClassVar[tuple[Array, Array]]  # where a quadratic's error peaks, and where a cubic's does
    WORST_SHARE: ClassVar[float]  # of the cells, looked at in a round

    def __init__(self, mesh: Mesh, function: Function) -> None:
        assert mesh.origin.sizes is not None
        self.points = mesh.points
        self.cells = mesh.cells
        self.sizes = mesh.origin.sizes
        self.function = function
        self.by_node = np.argsort(self.cells.ravel(), kind="stable")
        self.degree = np.bincount(self.cells.ravel())
        self.first = np.cumsum(self.degree) - self.degree
        self.random = np.random.default_rng(0)
        self.nodal = finite_values_at(function, self.points, "u")
        self.samples = np.concatenate(self.SAMPLES)
        sampled = self._sampled(self.points[self.cells.T], self.nodal[self.cells.T])
        self.errors = sampled.max(axis=0)
        if sampled[: len(self.SAMPLES[0])].max() > 0.97 * self.errors.max() and not mesh.is_solid:
            self.samples = self.SAMPLES[0]

    @abstractmethod
    def places_to_try(self, stars: _Stars, turn: int) -> Array:
        """(6, nodes, d): a step towards and away from three neighbours."""

    @abstractmethod
    def is_well_shaped(self, stars: _Stars, corners: Array) -> Array:
        """(6, cells), for (corners, 6, cells, d) places."""

    def _sampled(self, corners: Array, nodal: Array) -> Array:
        """The error at each sample of cells with (corners, n, d) places."""
        points = np.tensordot(self.samples, corners, 1)
        return np.abs(finite_values_at(self.function, points, "u") - self.samples @ nodal)

    def stars(self, node: Array) -> _Stars:
        degree = self.degree[node]
        owner, k = ragged(degree)
        cell, corner = np.divmod(self.by_node[self.first[node][owner] + k], len(self.OTHERS))
        others = self.cells[cell, self.OTHERS[corner].T]
        return _Stars(node, np.cumsum(degree) - degree, owner, cell, others)

    def nodes_to_move(self) -> Array:
        """Nodes of the worst cells. No two share a cell, so all can move at once."""
        count = min(20 + int(self.WORST_SHARE * len(self.cells)), len(self.cells))
        worst = self.cells[self.errors >= np.partition(self.errors, -count)[-count]]
        rank = np.zeros(len(self.points))
        rank[worst] = self.movable[worst] * (1 + self.random.random(worst.shape))
        node, _, owner, _, others = self.stars(np.flatnonzero(rank))
        return np.delete(node, owner[rank[others].max(axis=0) > rank[node][owner]])

    def take_best(self, stars: _Stars, tried: Array) -> None:
        node, start, owner, cell, others = stars
        corners = np.stack(np.broadcast_arrays(tried[:, owner], *self.points[others]))
        well_shaped = self.is_well_shaped(stars, corners)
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


class _PlaneLeveller(_Leveller):
    OTHERS = np.array([(1, 2), (2, 0), (0, 1)])
    SAMPLES = (_SAMPLES, _CUBIC_SAMPLES)
    WORST_SHARE = 0.05

    def __init__(self, mesh: Mesh, function: Function) -> None:
        super().__init__(mesh, function)
        self.movable, self.rail = _freedom(mesh)

    def places_to_try(self, stars: _Stars, turn: int) -> Array:
        """On a straight side, steps stay on it."""
        node, points = stars.node, self.points
        spoke = stars.start + (np.arange(3)[:, None] + turn) % self.degree[node]
        towards = np.where(self.rail[node] >= 0, self.rail[node], stars.others[0, spoke])
        share = 0.1 * 0.96**turn * self.random.uniform(0.4, 1.4, (3, len(node), 1))
        steps = (points[towards] - points[node]) * share
        return points[node] + np.r_[steps, -steps]

    def is_well_shaped(self, stars: _Stars, corners: Array) -> Array:
        u, v = in_unit_frame(corners[1:] - corners[0], self.sizes[stars.node][stars.owner])
        return np.sqrt(3) * cross(u, v) * (1 + MOST_DISTORTION) > dot(u, u) + dot(v, v) - dot(u, v)


class _SolidLeveller(_Leveller):
    OTHERS = FACES
    SAMPLES = (
        np.r_[_on_edges(0.5), (1 - np.eye(4)) / 3, np.full((1, 4), 0.25)],
        np.r_[_on_edges(0.25), _on_edges(0.75)],
    )
    WORST_SHARE = 0.004

    def __init__(self, mesh: Mesh, function: Function) -> None:
        super().__init__(mesh, function)
        self.freedom = _freedom_in_space(mesh)
        self.movable = np.trace(self.freedom, axis1=1, axis2=2) > 0
        self.frames = np.linalg.inv(tensors.as_matrices(self.sizes))

    def places_to_try(self, stars: _Stars, turn: int) -> Array:
        """On a flat face or a straight edge, steps stay on it."""
        node = stars.node
        spoke = stars.start + self.random.integers(self.degree[node], size=(3, len(node)))
        towards = self.points[stars.others[turn % 3, spoke]] - self.points[node]
        share = 0.15 * 0.985**turn * self.random.uniform(0.4, 1.4, (3, len(node), 1))
        steps = (self.freedom[node] @ towards[..., None])[..., 0] * share
        return self.points[node] + np.r_[steps, -steps]

    def is_well_shaped(self, stars: _Stars, corners: Array) -> Array:
        owners = stars.node[stars.owner]
        before = self._mean_ratios(owners, self.points[stars.others] - self.points[owners])
        return self._mean_ratios(owners, corners[1:] - corners[0]) >= np.minimum(before, LEAST_MEAN_RATIO)

    def _mean_ratios(self, owners: Array, arms: Array) -> Array:
        """With the sign of the volume."""
        a, b, c = np.einsum("nij,...nj->...ni", self.frames[owners], arms)
        volumes = dot(a, cross_product(b, c))
        squares = 4 * (dot(a, a) + dot(b, b) + dot(c, c)) - dot(a + b + c, a + b + c)
        return 6 * np.cbrt(2 * volumes * np.abs(volumes)) / squares


def _freedom_in_space(mesh: Mesh) -> Array:
    """(n, 3, 3): projections on the directions in which each node may move, and keep the faces and their borders."""
    faces = mesh.origin.surface
    assert isinstance(faces, TrueFaces)
    normals = unit(area_vectors(mesh.points, faces.triangles))
    bonds = np.zeros((len(mesh.points), 3, 3))
    np.add.at(bonds, faces.triangles, (normals[:, None] * normals[..., None])[:, None])
    nodes = np.unique(faces.triangles)
    values, axes = np.linalg.eigh(bonds[nodes])
    is_free = values < 1e-14 * values[:, 2:]
    dimensions = np.select(
        [faces.classification == FIXED, faces.classification >= len(faces.body.surface.group)], [0, 1], 2
    )
    is_free &= (is_free.sum(axis=1) == dimensions)[:, None]
    freedom = np.tile(np.eye(3), (len(mesh.points), 1, 1))
    freedom[nodes] = axes * is_free[:, None] @ axes.swapaxes(1, 2)
    freedom[np.concatenate([nodes[:0], *mesh.point_tags.values()])] = 0
    for point in faces.body.extras.fixed:
        freedom[norm(mesh.points - point).argmin()] = 0
    return freedom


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
