"""Lower the largest interpolation errors by moving nodes. A metric evens errors out only as far as it is followed."""

import numpy as np

from ..arrays import Array, cross, dot, nearest_on_segments, ragged
from ..formula import Function, finite_values_at
from ..geometry.chains import Outline
from ..geometry.periodic import twin_chains
from ..mesh import Mesh
from ..mesh.quality import in_unit_frame

ROUNDS = 36
WORST_SHARE = 0.05  # of the triangles, looked at in a round
POWER = 12  # a sum of errors to this power is nearly their maximum, but sees the others too
MOST_DISTORTION = 0.6
_SAMPLES = np.array([[3, 3, 0], [0, 3, 3], [3, 0, 3], [2, 2, 2]]) / 6
_CUBIC_SAMPLES = np.array([[3, 1, 0], [1, 3, 0], [0, 3, 1], [0, 1, 3], [1, 0, 3], [3, 0, 1]]) / 4


def _errors(function: Function, corners: Array, nodal: Array, samples: Array) -> Array:
    """For (3, n, 2) corners."""
    points = np.tensordot(samples, corners, 1)
    return np.abs(finite_values_at(function, points, "u") - samples @ nodal).max(axis=0)


def level_errors(mesh: Mesh, function: Function) -> None:
    points, cells = mesh.points, mesh.cells
    assert mesh._sizes is not None
    nodal = finite_values_at(function, points, "u")
    samples = np.r_[_SAMPLES, _CUBIC_SAMPLES]
    errors = _errors(function, points[cells.T], nodal[cells.T], samples)
    if _errors(function, points[cells.T], nodal[cells.T], _SAMPLES).max() > 0.97 * errors.max():
        samples = _SAMPLES
    by_node, degree = np.argsort(cells.ravel(), kind="stable"), np.bincount(cells.ravel())
    first, (movable, rail) = np.cumsum(degree) - degree, _freedom(mesh)
    random = np.random.default_rng(0)
    for turn in range(ROUNDS if errors.max() > 1e-12 * np.abs(nodal).max() else 0):
        worst = np.argsort(-errors, kind="stable")[: 20 + int(WORST_SHARE * len(cells))]
        rank = np.zeros(len(points))
        rank[cells[worst]] = movable[cells[worst]] * (1 + random.random((len(worst), 3)))
        # Nodes that share no triangle can move at once.
        node = np.flatnonzero(rank)
        owner, k = ragged(degree[node])
        corner = by_node[first[node][owner] + k]
        node = np.delete(node, owner[rank[cells[corner // 3]].max(axis=1) > rank[node][owner]])
        if not len(node):
            continue
        owner, k = ragged(degree[node])
        corner = by_node[first[node][owner] + k]
        others = cells[corner // 3, (corner + np.array([[1], [2]])) % 3]

        # Try a step towards and away from three neighbours. On a straight side, stay on it.
        spoke = (np.cumsum(degree[node]) - degree[node]) + (np.arange(3)[:, None] + turn) % degree[node]
        towards = np.where(rail[node] >= 0, rail[node], others[0, spoke])
        steps = (points[towards] - points[node]) * (0.1 * 0.96**turn * random.uniform(0.4, 1.4, (3, len(node), 1)))
        tried = points[node] + np.r_[steps, -steps]
        corners = np.stack(np.broadcast_arrays(tried[:, owner], points[others[0]], points[others[1]]))
        u, v = in_unit_frame(corners[1:] - corners[0], mesh._sizes[node][owner])
        well_shaped = np.sqrt(3) * cross(u, v) * (1 + MOST_DISTORTION) > dot(u, u) + dot(v, v) - dot(u, v)
        trial, which = np.nonzero(np.logical_and.reduceat(well_shaped, np.flatnonzero(k == 0), axis=1))
        values, found = np.zeros(tried.shape[:2]), np.full(well_shaped.shape, np.inf)
        values[trial, which] = finite_values_at(function, tried[trial, which], "u")
        trial, pair = np.nonzero(np.logical_and.reduceat(well_shaped, np.flatnonzero(k == 0), axis=1)[:, owner])
        found[trial, pair] = _errors(
            function, corners[:, trial, pair], np.r_[values[None, trial, owner[pair]], nodal[others[:, pair]]], samples
        )
        scores = np.add.reduceat(
            np.minimum(np.r_[errors[None, corner // 3], found] / errors.max(), 1e3) ** POWER,
            np.flatnonzero(k == 0),
            axis=1,
        )
        best = scores.argmin(axis=0) - 1
        moved, changed = np.flatnonzero(best >= 0), np.flatnonzero(best[owner] >= 0)
        points[node[moved]], nodal[node[moved]] = tried[best[moved], moved], values[best[moved], moved]
        errors[corner[changed] // 3] = found[best[owner[changed]], changed]
    _place_on_chains(mesh)


def _freedom(mesh: Mesh) -> tuple[Array, Array]:
    """Which nodes may move, and for those on a straight side, a neighbour on it (else -1)."""
    assert mesh._outline is not None and mesh._domain is not None
    (chain, along, nodes), domain = mesh._outline, mesh._domain
    outline = Outline(domain.chains, chain, along)
    sliding = domain.chains.straight.copy()
    sliding[twin_chains(domain)[:, :2]] = False
    movable, rail = np.ones(len(mesh.points), bool), np.full(len(mesh.points), -1)
    movable[nodes] = np.r_[np.zeros(len(domain.chains.vertices), bool), sliding[chain]]
    rail[nodes[outline.segments[:, 0]]] = nodes[outline.segments[:, 1]]
    return movable, rail


def _place_on_chains(mesh: Mesh) -> None:
    """Bring the record of where the outline's nodes lie up to date."""
    assert mesh._outline is not None and mesh._domain is not None
    (chain, along, nodes), chains = mesh._outline, mesh._domain.chains
    a, b = chains.vertices[chains.ends[chain].T]
    fraction = nearest_on_segments(mesh.points[nodes[len(chains.vertices) :]], a, b)[0]
    mesh._outline = chain, np.where(chains.straight[chain], chains.start[chain] + fraction, along), nodes
