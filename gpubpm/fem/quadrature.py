"""Quadrature on the unit interval, the triangle and the tetrahedron. Weights sum to 1."""

import itertools

import numpy as np

from ..arrays import Array

# Symmetric rules (Dunavant, 1985), by the degree that each integrates exactly: (weight, two barycentric coordinates).
_ORBITS = {
    2: [(1 / 3, 1 / 6, 1 / 6)],
    4: [
        (0.223381589678011, 0.445948490915965, 0.445948490915965),
        (0.109951743655322, 0.091576213509771, 0.091576213509771),
    ],
    6: [
        (0.116786275726379, 0.249286745170910, 0.249286745170910),
        (0.050844906370207, 0.063089014491502, 0.063089014491502),
        (0.082851075618374, 0.310352451033785, 0.053145049844816),
    ],
}


def line_rule(order: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(order // 2 + 1)
    return (nodes + 1) / 2, weights / 2


def triangle_rule(order: int) -> tuple[Array, Array]:
    """(q, 3) barycentric points, and their weights. Order 1 is the centroid rule."""
    if order <= 1:
        return np.full((1, 3), 1 / 3), np.ones(1)
    if order <= 6:
        orbits = _ORBITS[order + order % 2]
        rows = np.array(
            [(w, *point) for w, a, b in orbits for point in sorted(set(itertools.permutations((a, b, 1 - a - b))))]
        )
        return rows[:, 1:], rows[:, 0] / rows[:, 0].sum()
    nodes, weights = line_rule(order + 1)  # a square, collapsed
    s = np.repeat(nodes, len(nodes))
    t = np.outer(1 - nodes, nodes).ravel()
    return np.c_[1 - s - t, s, t], 2 * np.outer(weights * (1 - nodes), weights).ravel()


def tetrahedron_rule(order: int) -> tuple[Array, Array]:
    """(q, 4) barycentric points, and their weights."""
    from scipy.special import roots_jacobi

    if order == 2:
        return (5 - 5**0.5) / 20 + np.eye(4) / 5**0.5, np.full(4, 0.25)
    rules = [roots_jacobi(max(order, 0) // 2 + 1, power, 0) for power in (2, 1, 0)]  # a cube, collapsed
    u, v, w = (axis.ravel() for axis in np.meshgrid(*((nodes + 1) / 2 for nodes, _ in rules), indexing="ij"))
    weights = np.einsum("i,j,k->ijk", *(weights for _, weights in rules)).ravel()
    return np.c_[(1 - u) * (1 - v) * (1 - w), u, (1 - u) * v, (1 - u) * (1 - v) * w], weights / weights.sum()


def simplex_rule(dimension: int, order: int) -> tuple[Array, Array]:
    if dimension == 1:
        along, weights = line_rule(order)
        return np.c_[1 - along, along], weights
    return triangle_rule(order) if dimension == 2 else tetrahedron_rule(order)
