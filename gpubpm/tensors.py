"""Symmetric tensors, held as (..., 3): xx, xy and yy; or in space as (..., 6): xx, xy, xz, yy, yz and zz."""

from collections.abc import Callable

import numpy as np

from .arrays import Array, norm

IDENTITY = np.array([1.0, 0.0, 1.0])


def is_in_space(tensors: Array) -> bool:
    return bool(tensors.shape[-1] == 6)


def as_matrices(tensors: Array) -> Array:
    return tensors[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]] if is_in_space(tensors) else [[0, 1], [1, 2]]]


def from_matrices(matrices: Array) -> Array:
    rows, columns = np.triu_indices(matrices.shape[-1])
    return (matrices[..., rows, columns] + matrices[..., columns, rows]) / 2


def identity(dimension: int) -> Array:
    return from_matrices(np.eye(dimension))


def determinant(tensors: Array) -> Array:
    if is_in_space(tensors):
        xx, xy, xz, yy, yz, zz = np.moveaxis(tensors, -1, 0)
        return xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    return tensors[..., 0] * tensors[..., 2] - tensors[..., 1] ** 2


def largest_eigenvalue(tensors: Array) -> Array:
    """In space by Smith's (1961) closed form, in which the largest keeps its digits."""
    if not is_in_space(tensors):
        return eigen(tensors)[0]
    mean = tensors[..., [0, 3, 5]].mean(axis=-1)
    deviator = tensors - mean[..., None] * identity(3)
    radius = np.sqrt(deviator**2 @ (1, 2, 2, 1, 2, 1) / 6)
    half = determinant(deviator / np.maximum(radius, 1e-300)[..., None]) / 2
    return mean + 2 * radius * np.cos(np.arccos(np.clip(half, -1, 1)) / 3)


def cholesky(tensors: Array) -> Array:
    """In space: the entries of the upper triangle R with R'R = M. Not all are numbers unless M is positive definite."""
    xx, xy, xz, yy, yz, zz = np.moveaxis(tensors, -1, 0)
    with np.errstate(invalid="ignore", divide="ignore"):
        a = np.sqrt(xx)
        b = xy / a
        c = xz / a
        d = np.sqrt(yy - b * b)
        e = (yz - b * c) / d
        return np.stack([a, b, c, d, e, np.sqrt(zz - c * c - e * e)], axis=-1)


def squared(factors: Array) -> Array:
    """The tensors of which these are the `cholesky`."""
    a, b, c, d, e, f = np.moveaxis(factors, -1, 0)
    return np.stack([a * a, a * b, a * c, b * b + d * d, b * c + d * e, c * c + e * e + f * f], axis=-1)


def is_definite(tensors: Array) -> Array:
    if is_in_space(tensors):
        return cholesky(tensors)[..., 5] > 0
    return (tensors[..., 0] > 0) & (determinant(tensors) > 0)


def _with_eigenvalues(change: Callable[[Array], Array], tensors: Array) -> Array:
    """In space. The change gets them as (..., 3), rising."""
    values, axes = np.linalg.eigh(as_matrices(tensors))
    return from_matrices(axes * change(values)[..., None, :] @ axes.swapaxes(-1, -2))


def eigen(tensors: Array) -> tuple[Array, Array, Array]:
    """In the plane: the greater and the lesser eigenvalue, and the angle of the greater one's direction."""
    mean, half = (tensors[..., 0] + tensors[..., 2]) / 2, (tensors[..., 0] - tensors[..., 2]) / 2
    radius = np.hypot(half, tensors[..., 1])
    return mean + radius, mean - radius, np.arctan2(tensors[..., 1], half) / 2


def compose(first: Array, second: Array, angle: Array) -> Array:
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack(
        [first * cos**2 + second * sin**2, (first - second) * cos * sin, first * sin**2 + second * cos**2], axis=-1
    )


def apply(function: Callable[[Array], Array], tensors: Array) -> Array:
    if is_in_space(tensors):
        return _with_eigenvalues(function, tensors)
    first, second, angle = eigen(tensors)
    return compose(function(first), function(second), angle)


def exp(tensors: Array) -> Array:
    return apply(np.exp, tensors)


def log(tensors: Array) -> Array:
    return apply(np.log, tensors)


def power(tensors: Array, exponent: float) -> Array:
    return apply(lambda values: values**exponent, tensors)


def sandwich(outer: Array, inner: Array) -> Array:
    """outer inner outer."""
    if is_in_space(outer):
        return from_matrices(as_matrices(outer) @ as_matrices(inner) @ as_matrices(outer))
    (a, b, c), (p, q, r) = np.moveaxis(outer, -1, 0), np.moveaxis(inner, -1, 0)
    return np.stack(
        [
            a * a * p + 2 * a * b * q + b * b * r,
            a * b * p + (a * c + b * b) * q + b * c * r,
            b * b * p + 2 * b * c * q + c * c * r,
        ],
        -1,
    )


def intersect(first: Array, second: Array) -> Array:
    """The metric of the largest ellipse that fits inside both."""
    return sandwich(
        power(first, 0.5), apply(lambda values: np.maximum(values, 1), sandwich(power(first, -0.5), second))
    )


def bounded(metrics: Array, smallest: float | Array, largest: float | Array, aspect: float) -> Array:
    """Hold all sizes between two bounds, and shorten the longer ones until their ratio is at most `aspect`."""
    with np.errstate(divide="ignore"):
        low, high = np.float64(1) / largest**2, np.float64(1) / smallest**2

    def held(values: Array) -> Array:
        values = np.clip(values, np.reshape(low, (-1, 1)), np.reshape(high, (-1, 1)))
        return np.maximum(values, values[..., -1:] / aspect**2)

    if is_in_space(metrics):
        return _with_eigenvalues(held, metrics)
    first, second, angle = eigen(metrics)
    first = np.clip(first, low, high)
    return compose(first, np.maximum(np.clip(second, low, high), first / aspect**2), angle)


def graded(metrics: Array, points: Array, edges: Array, grade: float) -> Array:
    """Shrink ellipses until none sticks out of another, grown by `grade` times the distance between them.

    A path along stretched edges is far longer than that distance, so a node also hands on the one that shrank it.
    """
    metrics, edges = metrics.copy(), np.r_[edges, edges[:, ::-1]]
    sizes, origin, active = power(metrics, -0.5), np.arange(len(metrics)), edges
    for _ in range(500):
        source, target = np.r_[
            active, np.c_[origin[active[:, 0]], active[:, 1]][origin[active[:, 0]] != active[:, 0]]
        ].T
        grown = power(
            sizes[source] + grade * norm(points[source] - points[target])[:, None] * identity(points.shape[1]), -2
        )
        excess = largest_eigenvalue(sandwich(sizes[target], grown))
        order = np.flatnonzero(excess > 1.02)
        if not len(order):
            break
        order = order[np.argsort(-excess[order], kind="stable")]
        changed, worst = np.unique(target[order], return_index=True)
        metrics[changed], origin[changed] = intersect(metrics[changed], grown[order[worst]]), source[order[worst]]
        sizes[changed] = power(metrics[changed], -0.5)
        active = edges[np.isin(edges, changed).any(axis=1)]
    return metrics


def scalar_sizes(sizes: Array) -> Array:
    """(n), of (n) sizes or of ellipses or ellipsoids. For those, the size of the circle or ball of equal measure."""
    if sizes.ndim == 2 and is_in_space(sizes):
        return np.cbrt(determinant(sizes))
    return sizes if sizes.ndim == 1 else np.sqrt(sizes[:, 0] * sizes[:, 2] - sizes[:, 1] ** 2)
