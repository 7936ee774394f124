"""Conjugate gradients with a V-cycle. PyAMG builds the hierarchy; the iteration runs on the backend."""

import itertools
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..backends import Backend, DeviceArray
from ..backends.bundles import Matrix
from ..errors import InputError

SMOOTHING_STEPS = 2
COARSEST = 200  # unknowns that are solved for directly
LARGEST_DENSE = 10 * COARSEST  # where coarsening stalls above this, the last level is only smoothed
ROWS_AT_ONCE = 1 << 15
LANES = (1 << 14, 1 << 7, 1)  # of the launches that add up a dot product, each from the sums of the last


Levels = list[tuple[sparse.sparray, sparse.sparray | None]]  # each matrix, and the prolongation to it


class ConvergenceError(InputError):
    """The linear solver did not reach its tolerance."""


def compact(matrix: sparse.sparray) -> sparse.sparray:
    matrix = sparse.csr_array(matrix)
    if matrix.nnz >= 2**31:
        raise InputError(f"the matrix has {matrix.nnz:,} entries, and the limit is {2**31 - 1:,}")
    matrix.indices, matrix.indptr = (
        matrix.indices.astype(np.int32, copy=False),
        matrix.indptr.astype(np.int32, copy=False),
    )
    return matrix


def hierarchy(matrix: sparse.sparray, from_linear: sparse.sparray | None) -> Levels:
    """Of a scalar problem.

    For P2 the second level is P1, on which classical AMG does well.
    """
    import pyamg

    levels = []
    if from_linear is not None and from_linear.shape[1]:
        levels.append((matrix, from_linear))
        matrix = from_linear.T @ matrix @ from_linear
    strength = ("classical", {"theta": 0.25, "norm": "min"})  # positive entries, from obtuse angles, are not strong
    solver = pyamg.ruge_stuben_solver(
        compact(matrix), strength=strength, max_coarse=COARSEST, presmoother=None, postsmoother=None
    )
    return levels + [(level.A, getattr(level, "P", None)) for level in solver.levels]


def _uploaded(backend: Backend, matrix: sparse.sparray | Array) -> Matrix:
    rows = compact(matrix)
    upload = backend.share
    return Matrix(upload(rows.indptr, np.int32), upload(rows.indices, np.int32), upload(rows.data, float))


def _absolute_row_sums(matrix: sparse.sparray) -> Array:
    """In slices, as a copy of a large matrix would double the memory."""
    starts = range(0, matrix.shape[0], ROWS_AT_ONCE)
    return np.concatenate([abs(matrix[start : start + ROWS_AT_ONCE]).sum(axis=1) for start in starts])


class Level:
    """One level's A x = b, with the way to the next."""

    def __init__(self, backend: Backend, matrix: sparse.sparray, prolongation: sparse.sparray | None) -> None:
        self.kernels = backend.kernels
        self.count = matrix.shape[0]
        self.matrix = _uploaded(backend, matrix)
        # Scaled by its absolute row sums, a matrix has no eigenvalue above 1.
        self.scaling = backend.upload(1 / np.maximum(_absolute_row_sums(compact(matrix)), 1e-300), float)
        self.b, self.x, self.spare, self.step = (backend.full(self.count, 0, np.float64) for _ in range(4))
        self.transfers = [] if prolongation is None else [_uploaded(backend, m) for m in (prolongation.T, prolongation)]
        self.visits = 1  # to the next level, in each cycle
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
        for _ in range(self.visits if coarser else 0):
            self.multiply(self.matrix, self.x, self.spare, -1, self.b)
            self.multiply(self.transfers[0], self.spare, coarser[0].b)
            self.multiply(self.transfers[1], coarser[0].cycle(coarser[1:]), self.x, 1, self.x)
        self._smooth(fresh=False)
        return self.x


class ConjugateGradients:
    """The scalars of a step stay on the backend, and the host reads them once, at its end."""

    def __init__(self, backend: Backend, levels: Levels, doubled: Sequence[int] = ()) -> None:
        """`doubled`: the levels that visit the next twice, as in a W-cycle."""
        self.backend = backend
        self.top, *self.coarser = made = [Level(backend, *level) for level in levels]
        for number in doubled:
            made[number].visits = 2
        self._sums = [backend.empty(lanes, np.float64) for lanes in LANES[:-1]]
        self._ones = backend.full(LANES[0], 1, np.float64)

    def _dot(self, x: DeviceArray, y: DeviceArray, out: DeviceArray) -> None:
        for lanes, sums in zip(LANES, [*self._sums, out], strict=True):
            self.top.kernels.dot_product(lanes, x=x, y=y, count=x.size, lanes=lanes, partial=sums)
            x = sums
            y = self._ones

    def steps(self, load: Array) -> Iterator[float]:
        """The relative residual after each. They end only if the iteration breaks down."""
        backend = self.backend
        top = self.top
        count = len(load)
        combine = partial(top.kernels.combine, count)
        self._unit = float(np.abs(load).max())
        residual = top.b = backend.upload(load / self._unit, np.float64)
        self._solution, direction, image = (backend.full(count, 0, np.float64) for _ in range(3))
        first = float(np.sum((load / self._unit) ** 2))
        scalars = backend.full(4, 0, np.float64)
        energy, previous, curvature, square = (scalars[k : k + 1] for k in range(4))
        for step in itertools.count():
            preconditioned = top.cycle(self.coarser)
            self._dot(residual, preconditioned, energy)
            combine(x=direction, sign=1, dividend=energy, divisor=previous, y=preconditioned, out=direction)
            top.multiply(top.matrix, direction, image)
            self._dot(direction, image, curvature)
            combine(x=direction, sign=1, dividend=energy, divisor=curvature, y=self._solution, out=self._solution)
            combine(x=image, sign=-1, dividend=energy, divisor=curvature, y=residual, out=residual)
            self._dot(residual, residual, square)
            found = backend.download(scalars)
            if not (found[step % 2] > 0 and found[2] > 0):
                return
            yield float(np.sqrt(found[3] / first))
            energy, previous = previous, energy

    @property
    def solution(self) -> Array:
        """After the last step that was taken."""
        return self.backend.download(self._solution) * self._unit


def not_converged(residuals: Sequence[float], tolerance: float, advice: str = "") -> ConvergenceError:
    return ConvergenceError(
        f"the solver did not converge: the relative residual is {[1.0, *residuals][-1]:.1e} "
        f"after {len(residuals)} iterations, not {tolerance:.1e}{advice}"
    )


def conjugate_gradients(
    backend: Backend, levels: Levels, load: Array, tolerance: float, most: int
) -> tuple[Array, int, float]:
    """Returns the solution, the iterations taken, and the relative residual."""
    solver = ConjugateGradients(backend, levels)
    residuals = []
    for residual in itertools.islice(solver.steps(load), most):
        residuals.append(residual)
        if residual <= tolerance:
            return solver.solution, len(residuals), residual
    raise not_converged(residuals, tolerance)
