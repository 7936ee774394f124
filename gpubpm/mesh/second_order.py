"""Midnodes for six-node triangles and ten-node tetrahedra."""

from itertools import product

import numpy as np

from ..arrays import Array, cross, dot, edge_keys, find, norm
from ..errors import warn
from ..geometry.space.tetrahedra import EDGES
from .cell_types import TETRAHEDRON, simplex_of
from .solid_topology import FaceAdjacency
from .topology import Edges

HALVINGS = 5  # of a bulge, before its edge is made straight
LEAST_JACOBIAN = 0.01  # of a straight tetrahedron's: where curves touch, it would be zero but for rounding
ROUNDING = 2e-7  # of the extent
SLIGHT = 1e-5  # of an edge: a greater bulge always counts
MOST_ATTEMPTS = 5000  # in wall layers, straightening one edge folds the next cell of its stack


def midnodes(points: Array, cells: Array, edges: Edges | FaceAdjacency, curved: Array, middles: Array) -> Array:
    """(e, 2): the middle of each edge, on the true curve for the `curved` ones unless that would fold a cell."""
    straight = points[edges.nodes].mean(axis=1)
    nodes = straight.copy()
    bent = edges.index(curved)
    nodes[bent] = middles
    touched = candidates = np.flatnonzero(np.isin(edges.of_cell, bent, kind="table").any(axis=1))
    moved = np.zeros(len(nodes), bool)
    for attempt in range(MOST_ATTEMPTS):
        folded = edges.of_cell[touched[_least_jacobian(points[cells[touched]], nodes[edges.of_cell[touched]]) <= 0]]
        folded = folded[(nodes[folded] != straight[folded]).any(axis=2)]
        if not len(folded):
            break
        moved[folded] = True
        nodes[folded] = straight[folded] + (nodes[folded] - straight[folded]) * (0.5 if attempt < HALVINGS else 0)
        touched = candidates[np.isin(edges.of_cell[candidates], folded, kind="table").any(axis=1)]
    if moved[bent].any():
        warn(f"{moved[bent].sum()} midnodes were moved off their curve, as at a cusp, so that no cell folds")
    return nodes


def without_rounding(points: Array, curved: Array, middles: Array) -> Array:
    """The middles, but straight where they bulge only by the rounding of a projection in single precision."""
    ends = points[curved]
    straight = ends.mean(axis=1)
    noise = np.minimum(ROUNDING * np.ptp(points, axis=0).max(), SLIGHT * norm(ends[:, 1] - ends[:, 0]))
    return np.where((norm(middles - straight) < noise)[:, None], straight, middles)


def bent_with_walls(points: Array, edges: Array, feet: Array, curved: Array, middles: Array) -> tuple[Array, Array]:
    """Also the edges of wall layers, which must bulge as the wall under them does, and less as they lie further off."""
    ends = points[curved]
    bulges = middles - ends.mean(axis=1)
    rises = norm(points - points[feet])
    tops = np.zeros(len(points))
    np.maximum.at(tops, feet, rises)
    raised = edges[(feet[edges] != edges).any(axis=1)]
    under = find(edge_keys(curved), edge_keys(feet[raised]))
    raised = raised[under >= 0]
    under = under[under >= 0]
    reach = np.maximum(tops[curved[under]].mean(axis=1), norm(ends[under, 1] - ends[under, 0]))
    shares = 1 - rises[raised].mean(axis=1) / reach
    stays = (feet[curved] == curved).all(axis=1)
    bent = points[raised].mean(axis=1) + shares[:, None] * bulges[under]
    return np.r_[curved[stays], raised], np.r_[middles[stays], bent]


def _least_jacobian(corners: Array, middles: Array) -> Array:
    """A lower bound on each cell's Jacobian: its least Bernstein coefficient."""
    if simplex_of(corners) is TETRAHEDRON:
        return _least_solid_jacobian(corners, middles)
    a, b, c = corners.transpose(1, 0, 2)
    ab, bc, ca = (2 * middles - (corners + corners[:, [1, 2, 0]]) / 2).transpose(1, 0, 2)
    du = (ab - a, b - ab, bc - ca)
    dv = (ca - a, bc - ab, c - ca)
    normal = np.cross(b - a, c - a) if a.shape[1] == 3 else None

    def area(u: Array, v: Array) -> Array:
        return cross(u, v) if normal is None else dot(np.cross(u, v), normal)

    return np.min([area(du[i], dv[j]) + area(du[j], dv[i]) for i in range(3) for j in range(i + 1)], axis=0)


def _least_solid_jacobian(corners: Array, middles: Array) -> Array:
    control = np.empty((4, 4, len(corners), 3))
    control[range(4), range(4)] = corners.transpose(1, 0, 2)
    control[*EDGES.T] = control[*EDGES.T[::-1]] = (2 * middles - corners[:, EDGES].mean(axis=2)).transpose(1, 0, 2)
    du, dv, dw = control[1:] - control[0]
    coefficients: dict[tuple[int, ...], Array] = {}
    for i, j in product(range(4), repeat=2):
        for k, term in enumerate(dot(np.cross(du[i], dv[j]), dw)):
            key = tuple(sorted((i, j, k)))
            coefficients[key] = coefficients.get(key, 0) + term
    straight = np.linalg.det(corners[:, 1:] - corners[:, :1])
    return np.min(list(coefficients.values()), axis=0) - LEAST_JACOBIAN * straight
