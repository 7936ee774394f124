"""Recover a continuous gradient, more accurate than the solution's own."""

import functools
import itertools

import numpy as np
from scipy import sparse

from .. import tensors
from ..arrays import Array
from ..errors import one_of
from ..geometry.space.tetrahedra import EDGES
from ..mesh.facets import topology_of
from .quadrature import simplex_rule
from .space import Space, reference_nodes

METHODS = ("ppr", "zz", "average")
WELL_POSED = 1e-5  # the least ratio of a fit's smallest eigenvalue to its largest
MAX_RINGS = 5
BLOCK = 150_000  # samples at a time


def recover(space: Space, values: Array, method: str) -> Array:
    """(n, c, d): the gradient at each degree of freedom, of each of the c columns of `values`."""
    one_of(method, "the recovery method", METHODS)
    if method == "ppr":  # polynomial preservation: fit the values one degree higher, and differentiate
        return _fitted(space, space.points, values, space.dofs, space.degree + 1, differentiate=True)
    d = space.dimension
    nodes = reference_nodes(space.dimension, space.degree)
    at, weights = (nodes, np.ones(len(nodes))) if method == "average" else simplex_rule(d, space.degree)
    blocks = list(space.blocks_at(at, weights))
    gradients = np.concatenate(
        [np.stack([np.broadcast_to(b.gradients(v), b.points.shape) for v in values.T], axis=2) for b in blocks]
    )
    if method == "zz":  # Zienkiewicz and Zhu: fit the gradient at its most accurate points
        points = np.concatenate([block.points for block in blocks]).reshape(-1, d)
        samples = np.arange(len(points)).reshape(len(space.dofs), -1)
        return _fitted(
            space, points, gradients.reshape(len(points), -1), samples, space.degree, differentiate=False
        ).reshape(-1, values.shape[1], d)
    areas = np.concatenate([block.weights for block in blocks])
    total = np.zeros((len(space.points), values.shape[1], d))
    np.add.at(total, space.dofs, areas[..., None, None] * gradients)
    return total / np.maximum(np.bincount(space.dofs.ravel(), areas.ravel(), len(total)), 1e-300)[:, None, None]


def _incidence(items: Array, count: int) -> sparse.sparray:
    return sparse.csr_array(
        (np.ones(items.size, bool), items.ravel(), np.arange(0, items.size + 1, items.shape[1])), (len(items), count)
    )


def _exponents(dimension: int, degree: int) -> list[tuple[int, ...]]:
    return sorted(
        (row for row in itertools.product(range(degree + 1), repeat=dimension) if sum(row) <= degree), key=sum
    )


def _powers(local: Array, degree: int, axis: int | None = None) -> Array:
    """The monomials, or their derivatives along an axis."""
    tables = [[np.ones(local.shape[:-1]), v, v * v, v * v * v] for v in np.moveaxis(local, -1, 0)]
    if axis is not None:
        tables[axis] = [k * tables[axis][k - 1] for k in range(4)]
    rows = _exponents(len(tables), degree)
    return np.stack([functools.reduce(np.multiply, map(list.__getitem__, tables, row)) for row in rows], axis=-1)


def _fitted(space: Space, points: Array, values: Array, samples: Array, degree: int, differentiate: bool) -> Array:
    """Fit a polynomial around each vertex, to the samples of as many rings of cells as it needs, and evaluate it."""
    d = space.dimension
    cells = space.dofs[:, : space.dimension + 1]
    count = int(cells.max()) + 1
    on_boundary = np.bincount(topology_of(cells).boundary.ravel(), minlength=count) > 0
    around = _incidence(cells, count).T.tocsr()
    neighbours = around @ around.T
    patches = around @ _incidence(samples, len(points))
    frames = np.zeros((count, d, d))
    fits = np.zeros((count, len(_exponents(d, degree)), values.shape[1]))
    waiting = np.arange(count)
    reach = sparse.eye_array(count, dtype=bool, format="csr")
    for ring in range(MAX_RINGS):
        patch = reach @ patches
        failed = on_boundary[waiting] & (ring == 0)
        sizes = np.where(failed, 0, np.diff(patch.indptr))
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            for rows in np.array_split(alike, 1 + len(alike) * size // BLOCK):
                members = patch.indices[patch.indptr[rows, None] + np.arange(size)]
                offsets = points[members] - space.points[waiting[rows], None]
                frames[waiting[rows]], fits[waiting[rows]], failed[rows] = _fit(offsets, values[members], degree)
        waiting = waiting[failed]
        reach = reach[failed] @ neighbours
        if not len(waiting):
            break

    # A midnode takes the mean of its two vertices' polynomials.
    vertex = dof = np.arange(count)
    if space.degree == 2:
        middles, first = np.unique(space.dofs[:, d + 1 :], return_index=True)
        cell, edge = np.divmod(first, space.dofs.shape[1] - d - 1)
        vertex = np.r_[vertex, cells[cell[:, None], EDGES[edge]].ravel()]
        dof = np.r_[dof, np.repeat(middles, 2)]
    local = (frames[vertex] @ (space.points[dof] - space.points[vertex])[..., None])[..., 0]
    if differentiate:
        found = (
            np.stack(
                [np.einsum("nk,nkc->nc", _powers(local, degree, axis), fits[vertex]) for axis in range(d)], axis=-1
            )
            @ frames[vertex]
        )
    else:
        found = np.einsum("nk,nkc->nc", _powers(local, degree), fits[vertex])
    total = np.zeros((len(space.points), *found.shape[1:]))
    np.add.at(total, dof, found)
    total[count:] /= 2
    return total


def _rounding(spreads: Array) -> Array:
    """The matrices to the power -1/2."""
    if spreads.shape[1] == 3:
        values, axes = np.linalg.eigh(spreads)
        return axes / np.sqrt(values + 1e-14 * values[:, -1:])[:, None] @ axes.swapaxes(1, 2)
    spread = tensors.from_matrices(spreads)
    return tensors.as_matrices(tensors.power(spread + 1e-14 * (spread[:, :1] + spread[:, 2:]) * tensors.IDENTITY, -0.5))


def _fit(offsets: Array, values: Array, degree: int) -> tuple[Array, Array, Array]:
    """Least squares in a frame that makes each patch round, so that stretched cells do no harm."""
    frames = _rounding(offsets.swapaxes(1, 2) @ offsets / offsets.shape[1])
    design = _powers(offsets @ frames, degree)
    normal = design.swapaxes(1, 2) @ design
    mean = values.mean(axis=1, keepdims=True)
    spectrum = np.linalg.eigvalsh(normal)
    failed = spectrum[:, 0] < WELL_POSED * spectrum[:, -1]
    fits = np.zeros((len(design), design.shape[2], values.shape[2]))
    fits[~failed] = np.linalg.solve(normal[~failed], design[~failed].swapaxes(1, 2) @ (values - mean)[~failed])
    fits[failed] = np.linalg.pinv(design[failed], rcond=1e-8) @ (values - mean)[failed]
    fits[:, :1] += mean
    return frames, fits, failed
