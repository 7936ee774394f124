"""Recover a continuous gradient, more accurate than the solution's own."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..errors import one_of
from ..mesh.topology import Edges
from ..sizing import tensors
from .quadrature import triangle_rule
from .space import NODES, Space

METHODS = ("ppr", "zz", "average")
WELL_POSED = 1e-5  # the least ratio of a fit's smallest eigenvalue to its largest
MAX_RINGS = 5
BLOCK = 20_000


def recover(space: Space, values: Array, method: str) -> Array:
    """(d, c, 2): the gradient at each degree of freedom, of each of the c columns of `values`."""
    one_of(method, "the recovery method", METHODS)
    if method == "ppr":  # polynomial preservation: fit the values one degree higher, and differentiate
        return _fitted(space, space.points, values, space.dofs, space.degree + 1, differentiate=True)
    at, weights = (
        (NODES[: 3 * space.degree], np.ones(3 * space.degree)) if method == "average" else triangle_rule(space.degree)
    )
    blocks = list(space.blocks_at(at, weights))
    gradients = np.concatenate(
        [np.stack([np.broadcast_to(b.gradients(v), b.points.shape) for v in values.T], axis=2) for b in blocks]
    )
    if method == "zz":  # Zienkiewicz and Zhu: fit the gradient at its most accurate points
        points = np.concatenate([block.points for block in blocks]).reshape(-1, 2)
        samples = np.arange(len(points)).reshape(len(space.dofs), -1)
        return _fitted(
            space, points, gradients.reshape(len(points), -1), samples, space.degree, differentiate=False
        ).reshape(-1, values.shape[1], 2)
    areas, total = (
        np.concatenate([block.weights for block in blocks]),
        np.zeros((len(space.points), values.shape[1], 2)),
    )
    np.add.at(total, space.dofs, areas[..., None, None] * gradients)
    return total / np.maximum(np.bincount(space.dofs.ravel(), areas.ravel(), len(total)), 1e-300)[:, None, None]


def _incidence(items: Array, count: int) -> sparse.sparray:
    return sparse.csr_array(
        (np.ones(items.size, bool), items.ravel(), np.arange(0, items.size + 1, items.shape[1])), (len(items), count)
    )


def _powers(local: Array, degree: int, axis: int | None = None) -> Array:
    """The monomials, or their derivatives along an axis."""
    x, y = ([np.ones(local.shape[:-1]), v, v * v, v * v * v] for v in np.moveaxis(local, -1, 0))
    pairs = [(total - j, j) for total in range(degree + 1) for j in range(total + 1)]
    return np.stack(
        [x[i] * y[j] if axis is None else i * x[i - 1] * y[j] if axis == 0 else j * x[i] * y[j - 1] for i, j in pairs],
        axis=-1,
    )


def _fitted(space: Space, points: Array, values: Array, samples: Array, degree: int, differentiate: bool) -> Array:
    """Fit a polynomial around each vertex, to the samples of as many rings of cells as it needs, and evaluate it."""
    cells, count = space.dofs[:, :3], int(space.dofs[:, :3].max()) + 1
    edges = Edges.of(cells)
    on_boundary = np.bincount(edges.nodes[edges.sides[:, 1] < 0].ravel(), minlength=count) > 0
    around = _incidence(cells, count).T.tocsr()
    neighbours, patches = around @ around.T, around @ _incidence(samples, len(points))
    frames, fits = np.zeros((count, 2, 2)), np.zeros((count, (degree + 1) * (degree + 2) // 2, values.shape[1]))
    waiting, reach = np.arange(count), sparse.eye_array(count, dtype=bool, format="csr")
    for ring in range(MAX_RINGS):
        patch, failed = reach @ patches, on_boundary[waiting] & (ring == 0)
        sizes = np.where(failed, 0, np.diff(patch.indptr))
        for size in np.unique(sizes[sizes > 0]):
            alike = np.flatnonzero(sizes == size)
            for rows in np.split(alike, range(BLOCK, len(alike), BLOCK)):
                members = patch.indices[patch.indptr[rows, None] + np.arange(size)]
                offsets = points[members] - space.points[waiting[rows], None]
                frames[waiting[rows]], fits[waiting[rows]], failed[rows] = _fit(offsets, values[members], degree)
        waiting, reach = waiting[failed], reach[failed] @ neighbours
        if not len(waiting):
            break

    # A midnode takes the mean of its two vertices' polynomials.
    vertex = dof = np.arange(count)
    if space.degree == 2:
        middles = space.dofs[:, 3:].ravel()[edges.sides[:, 0]]
        vertex, dof = np.r_[vertex, edges.nodes.ravel()], np.r_[dof, np.repeat(middles, 2)]
    local = (frames[vertex] @ (space.points[dof] - space.points[vertex])[..., None])[..., 0]
    if differentiate:
        found = (
            np.stack([np.einsum("nk,nkc->nc", _powers(local, degree, axis), fits[vertex]) for axis in (0, 1)], axis=-1)
            @ frames[vertex]
        )
    else:
        found = np.einsum("nk,nkc->nc", _powers(local, degree), fits[vertex])
    total = np.zeros((len(space.points), *found.shape[1:]))
    np.add.at(total, dof, found)
    total[count:] /= 2
    return total


def _fit(offsets: Array, values: Array, degree: int) -> tuple[Array, Array, Array]:
    """Least squares in a frame that makes each patch round, so that stretched cells do no harm."""
    spread = tensors.from_matrices(offsets.swapaxes(1, 2) @ offsets) / offsets.shape[1]
    frames = tensors.as_matrices(
        tensors.power(spread + 1e-14 * (spread[:, :1] + spread[:, 2:]) * tensors.IDENTITY, -0.5)
    )
    design = _powers(offsets @ frames, degree)
    normal, mean = design.swapaxes(1, 2) @ design, values.mean(axis=1, keepdims=True)
    spectrum = np.linalg.eigvalsh(normal)
    failed = spectrum[:, 0] < WELL_POSED * spectrum[:, -1]
    fits = np.zeros((len(design), design.shape[2], values.shape[2]))
    fits[~failed] = np.linalg.solve(normal[~failed], design[~failed].swapaxes(1, 2) @ (values - mean)[~failed])
    fits[failed] = np.linalg.pinv(design[failed], rcond=1e-8) @ (values - mean)[failed]
    fits[:, :1] += mean
    return frames, fits, failed
