"""Conjugate gradients with a V-cycle. PyAMG builds the hierarchy; the iteration runs on the backend."""

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..backends import Backend, DeviceArray
from ..backends.bundles import Matrix
from ..errors import InputError

SMOOTHING_STEPS = 2
COARSEST = 200  # unknowns that are solved for directly
LARGEST_DENSE = 10 * COARSEST  # where coarsening stalls above this, the last level is only smoothed
LANES = 1024


class ConvergenceError(InputError):
    """The linear solver did not reach its tolerance."""


def _compact(matrix: sparse.sparray) -> sparse.sparray:
    matrix = sparse.csr_array(matrix)
    if matrix.nnz >= 2**31:
        raise InputError(f"the matrix has {matrix.nnz:,} entries, and the limit is {2**31 - 1:,}")
    matrix.indices, matrix.indptr = (
        matrix.indices.astype(np.int32, copy=False),
        matrix.indptr.astype(np.int32, copy=False),
    )
    return matrix


def hierarchy(
    matrix: sparse.sparray, from_linear: sparse.sparray | None
) -> list[tuple[sparse.sparray, sparse.sparray | None]]:
    """Each level's matrix, and the prolongation to it.

    For P2 the second level is P1, on which classical AMG does well.
    """
    import pyamg

    levels = []
    if from_linear is not None and from_linear.shape[1]:
        levels.append((matrix, from_linear))
        matrix = from_linear.T @ matrix @ from_linear
    strength = ("classical", {"theta": 0.25, "norm": "min"})  # positive entries, from obtuse angles, are not strong
    solver = pyamg.ruge_stuben_solver(
        _compact(matrix), strength=strength, max_coarse=COARSEST, presmoother=None, postsmoother=None
    )
    return levels + [(level.A, getattr(level, "P", None)) for level in solver.levels]


def _uploaded(backend: Backend, matrix: sparse.sparray | Array) -> Matrix:
    rows = _compact(matrix)
    upload = backend.share
    return Matrix(upload(rows.indptr, np.int32), upload(rows.indices, np.int32), upload(rows.data, float))


class Level:
    """One level's A x = b, with the way to the next."""

    def __init__(self, backend: Backend, matrix: sparse.sparray, prolongation: sparse.sparray | None) -> None:
        self.kernels = backend.kernels
        self.count = matrix.shape[0]
        self.matrix = _uploaded(backend, matrix)
        # Scaled by its absolute row sums, a matrix has no eigenvalue above 1.
        self.scaling = backend.upload(1 / np.maximum(abs(matrix) @ np.ones(self.count), 1e-300), float)
        self.b, self.x, self.spare, self.step = (backend.full(self.count, 0, np.float64) for _ in range(4))
        self.transfers = [] if prolongation is None else [_uploaded(backend, m) for m in (prolongation.T, prolongation)]
        self.inverse = None
        if prolongation is None and self.count <= LARGEST_DENSE:
            scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
            scales = np.outer(scale, scale)
            self.inverse = _uploaded(backend, scales * np.linalg.pinv(matrix.toarray() * scales, hermitian=True))

    def multiply(
        self, matrix: Matrix, x: DeviceArray, out: DeviceArray, scale: float = 1, plus: DeviceArray | None = None
    ) -> None:
        y, keep = (out, 0) if plus is None else (plus, 1)
        self.kernels.multiply_add(out.shape[0], matrix, x=x, scale=scale, y=y, keep=keep, out=out)

    def _smooth(self, fresh: bool) -> None:
        """Chebyshev's iteration of the fourth kind, which needs only an upper bound on the spectrum."""
        for k in range(SMOOTHING_STEPS):
            self.kernels.smooth(
                self.count, self.matrix, scaling=self.scaling, b=self.b, x=self.x, fresh=fresh and not k,
                carry=(2 * k - 1) / (2 * k + 3) if k else 0, gain=(8 * k + 4) / (2 * k + 3),
                step=self.step, out=self.spare,
            )  # fmt: skip
            self.x, self.spare = self.spare, self.x

    def cycle(self, coarser: list["Level"]) -> DeviceArray:
        """An approximate x."""
        if self.inverse is not None:
            self.multiply(self.inverse, self.b, self.x)
            return self.x
        self._smooth(fresh=True)
        if coarser:
            self.multiply(self.matrix, self.x, self.spare, -1, self.b)
            self.multiply(self.transfers[0], self.spare, coarser[0].b)
            self.multiply(self.transfers[1], coarser[0].cycle(coarser[1:]), self.x, 1, self.x)
        self._smooth(fresh=False)
        return self.x


def conjugate_gradients(
    backend: Backend,
    levels: list[tuple[sparse.sparray, sparse.sparray | None]],
    load: Array,
    tolerance: float,
    most: int,
) -> tuple[Array, int, float]:
    """Returns the solution, the iterations taken, and the relative residual."""
    top, *coarser = (Level(backend, *level) for level in levels)
    kernels = top.kernels
    count = len(load)
    unit = float(np.abs(load).max())
    partial = backend.empty(LANES, np.float64)

    def dot(x: DeviceArray, y: DeviceArray) -> float:
        kernels.dot_product(LANES, x=x, y=y, count=count, lanes=LANES, partial=partial)
        return float(backend.download(partial).sum())

    residual = top.b = backend.upload(load / unit, np.float64)
    solution, direction, image = (backend.full(count, 0, np.float64) for _ in range(3))
    first = dot(residual, residual)
    previous = np.inf
    relative = 1.0
    for iteration in range(1, most + 1):
        preconditioned = top.cycle(coarser)
        energy = dot(residual, preconditioned)
        kernels.combine(count, x=direction, scale=energy / previous, y=preconditioned, out=direction)
        top.multiply(top.matrix, direction, image)
        curvature = dot(direction, image)
        previous = energy
        if not (curvature > 0 and energy > 0):
            break
        kernels.combine(count, x=direction, scale=energy / curvature, y=solution, out=solution)
        kernels.combine(count, x=image, scale=-energy / curvature, y=residual, out=residual)
        relative = float(np.sqrt(dot(residual, residual) / first))
        if relative <= tolerance:
            return backend.download(solution) * unit, iteration, relative
    raise ConvergenceError(
        f"the solver did not converge: the relative residual is {relative:.1e} "
        f"after {iteration} iterations, not {tolerance:.1e}"
    )
