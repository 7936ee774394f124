"""The Jacobian ratio of second-order cells: the least determinant in a cell over the greatest. It is 1 if the cell is
straight, and negative if it folds."""

from functools import cache
from itertools import product

import numpy as np

from ..arrays import Array, components, cross, cross_product, dot, norm
from ..errors import place, warn
from ..geometry.space.tetrahedra import EDGES
from .solid_topology import FaceAdjacency
from .topology import Edges

LEAST_RATIO = 0.2
MARGIN = 1.05  # as the determinant is only sampled
DIVISIONS = 6  # of each edge, by the samples
BLOCK = 1 << 11  # cells at a time
SOUND = (0.45, 1.7)  # of a straight cell's determinant: bending inner edges aims to keep it between these
BENDING_STEPS = 60
STIFFNESS = 0.02  # keeps inner edges straight where bending them gains nothing
PULL = 0.85  # of its bulge, that a curved edge keeps in each round
MOST_PULLS = 60
_TRIANGLE_EDGES = np.array([(0, 1), (1, 2), (2, 0)])


@cache
def _gradients(width: int) -> Array:
    """(samples, width, d): of the shape functions of a cell with 6 or 10 nodes."""
    corners, edges = (4, EDGES) if width == 10 else (3, _TRIANGLE_EDGES)
    lattice = np.array([each for each in product(range(DIVISIONS + 1), repeat=corners) if sum(each) == DIVISIONS])
    weights = lattice[..., None] / DIVISIONS
    slopes = np.r_[-np.ones((1, corners - 1)), np.eye(corners - 1)]
    first, second = edges.T
    of_midnodes = 4 * (weights[:, first] * slopes[second] + weights[:, second] * slopes[first])
    return np.concatenate([(4 * weights - 1) * slopes, of_midnodes], axis=1)


def _tangents(nodes: Array) -> Array:
    """(d, m, samples, dimension), for (m, width, dimension) nodes."""
    return _gradients(nodes.shape[1]).transpose(2, 0, 1)[:, None] @ (nodes - nodes[:, :1])


def ratios(nodes: Array) -> Array:
    """(m), for (m, 6 or 10, dimension) nodes."""
    found = [np.zeros(0)]
    for start in range(0, len(nodes), BLOCK):
        block = nodes[start : start + BLOCK]
        tangents = _tangents(block)
        if block.shape[2] == 2:
            determinants = cross(*tangents)
        else:
            normals = cross_product(block[:, 1] - block[:, 0], block[:, 2] - block[:, 0])[:, None]
            determinants = dot(cross_product(*tangents[:2]), tangents[2] if len(tangents) == 3 else normals)
        determinants *= np.sign(determinants.sum(axis=1, keepdims=True))
        found.append(determinants.min(axis=1) / np.maximum(determinants.max(axis=1), 1e-300))
    return np.concatenate(found)


def least_ratio(points: Array, cells: Array) -> float:
    """cells: (m, 6 or 10), in VTK's order."""
    corners, edges = (4, EDGES) if cells.shape[1] == 10 else (3, _TRIANGLE_EDGES)
    least = 1.0
    for start in range(0, len(cells), 16 * BLOCK):
        nodes = points[cells[start : start + 16 * BLOCK]]
        ends = nodes[:, edges]
        is_bent = norm(nodes[:, corners:] - ends.mean(axis=2)) > 1e-9 * norm(ends[:, :, 0] - ends[:, :, 1])
        least = min(least, ratios(nodes[is_bent.any(axis=1)]).min(initial=1.0))
    return float(least)


def with_ratios_raised(
    points: Array, cells: Array, edges: Edges | FaceAdjacency, midnodes: Array, on_faces: Array, twins: list[Array]
) -> Array:
    """The midnodes, moved until no ratio is under the least. Inner edges bend first, and then curved ones straighten.

    on_faces: the (k, 2) edges whose midnodes lie on the true faces. twins: (k, 2) edges that must stay copies.
    """
    straight = points[edges.nodes].mean(axis=1)
    is_bent = norm(midnodes - straight) > 1e-9 * norm(straight - points[edges.nodes[:, 0]])

    def poor_among(rows: Array) -> Array:
        nodes = np.concatenate([points[cells[rows]], midnodes[edges.of_cell[rows]]], axis=1)
        return rows[ratios(nodes) < MARGIN * LEAST_RATIO]

    def cells_at(flags: Array) -> Array:
        return np.flatnonzero(flags[edges.of_cell].any(axis=1))

    poor = poor_among(cells_at(is_bent))
    if not len(poor):
        return midnodes
    is_on_faces = np.zeros(len(midnodes), bool)
    is_on_faces[edges.index(on_faces)] = True
    is_free = np.isin(np.arange(len(midnodes)), edges.of_cell[poor]) & ~is_on_faces
    if is_free.any():
        near = cells_at(is_free)
        midnodes = _with_inner_edges_bent(points[cells[near]], edges.of_cell[near], midnodes, is_free)
        poor = poor_among(np.union1d(poor, near))
    family = components(len(midnodes), *np.concatenate([np.zeros((0, 2), int), *twins]).T)
    has_left = np.zeros(len(midnodes), bool)
    for _ in range(MOST_PULLS):
        if not len(poor):
            break
        is_pulled = np.isin(family, family[edges.of_cell[poor]])
        midnodes = np.where(is_pulled[:, None], straight + PULL * (midnodes - straight), midnodes)
        has_left |= is_pulled & is_on_faces & is_bent
        poor = poor_among(cells_at(is_pulled))
    if has_left.any():
        where = place(midnodes[has_left.argmax()])
        warn(
            f"{has_left.sum():,} midnodes were moved off their curve or face, as at {where}, "
            f"so that no cell has a Jacobian ratio under {LEAST_RATIO}"
        )
    return midnodes


def _with_inner_edges_bent(corners: Array, of_cell: Array, midnodes: Array, is_free: Array) -> Array:
    """Minimise how far the determinants leave their sound range, in the (m, 4, 3) cells round the free midnodes."""
    from scipy.optimize import minimize

    free = np.flatnonzero(is_free)
    row, side = np.nonzero(is_free[of_cell])
    unknown = np.searchsorted(free, of_cell[row, side])
    volumes = np.linalg.det(corners[:, 1:] - corners[:, :1])
    scale = np.full(len(free), np.inf)
    np.minimum.at(scale, unknown, np.cbrt(volumes)[row])
    given = np.concatenate([corners, midnodes[of_cell]], axis=1)

    def energy(moves: Array) -> tuple[float, Array]:
        nodes = given.copy()
        nodes[row, 4 + side] += (moves.reshape(-1, 3) * scale[:, None])[unknown]
        tangents = _tangents(nodes)
        cofactors = cross_product(tangents[[1, 2, 0]], tangents[[2, 0, 1]]) / volumes[:, None, None]
        shares = dot(tangents[0], cofactors[0])
        excess = shares - np.clip(shares, *SOUND)
        forces = (_gradients(10).transpose(2, 1, 0)[:, None] @ (2 * excess[..., None] * cofactors)).sum(axis=0)
        slopes = np.zeros((len(free), 3))
        np.add.at(slopes, unknown, forces[row, 4 + side] * scale[unknown, None])
        return float((excess**2).sum() + STIFFNESS * moves @ moves), slopes.ravel() + 2 * STIFFNESS * moves

    best = minimize(energy, np.zeros(3 * len(free)), jac=True, method="L-BFGS-B", options={"maxiter": BENDING_STEPS}).x
    bent = midnodes.copy()
    bent[free] += best.reshape(-1, 3) * scale[:, None]
    return bent
