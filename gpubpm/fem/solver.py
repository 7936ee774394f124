"""Conjugate gradients with a V-cycle. PyAMG builds the hierarchy; the iteration runs on the backend."""

from typing import Any

import numpy as np
from scipy import sparse

from ..arrays import Array
from ..backends import Backend, DeviceArray
from ..errors import InputError

SMOOTHING_STEPS = 2
COARSEST = 200  # unknowns that are solved for directly
LANES = 1024


class ConvergenceError(InputError):
    """The linear solver did not reach its tolerance."""


def _compact(matrix: Any) -> Any:
    matrix = sparse.csr_array(matrix)
    if matrix.nnz >= 2**31:
        raise InputError(f"the matrix has {matrix.nnz:,} entries, and the limit is {2**31 - 1:,}")
    matrix.indices, matrix.indptr = (
        matrix.indices.astype(np.int32, copy=False),
        matrix.indptr.astype(np.int32, copy=False),
    )
    return matrix


def hierarchy(matrix: Any, from_linear: Any | None) -> list[tuple[Any, Any]]:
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


class Multigrid:
    def __init__(self, backend: Backend, levels: list[tuple[Any, Any]]) -> None:
        self.backend, self.levels = backend, []
        for matrix, prolongation in levels:
            count = matrix.shape[0]
            # Scaled by its absolute row sums, a matrix has no eigenvalue above 1.
            level = {
                "count": count,
                "A": self._upload(matrix),
                "scaling": backend.upload(1 / np.maximum(abs(matrix) @ np.ones(count), 1e-300), float),
            }
            level |= {name: backend.full(count, 0, np.float64) for name in ("b", "x", "spare", "step")}
            if prolongation is not None:
                level |= {"P": self._upload(prolongation), "R": self._upload(prolongation.T)}
            elif count <= 10 * COARSEST:
                scale = 1 / np.sqrt(np.maximum(matrix.diagonal(), 1e-300))
                level["inverse"] = self._upload(
                    np.outer(scale, scale) * np.linalg.pinv(matrix.toarray() * np.outer(scale, scale), hermitian=True)
                )
            self.levels.append(level)

    def _upload(self, matrix: Any) -> dict[str, DeviceArray]:
        matrix, upload = _compact(matrix), self.backend.share
        return {
            "row_start": upload(matrix.indptr, np.int32),
            "columns": upload(matrix.indices, np.int32),
            "entries": upload(matrix.data, float),
        }

    def multiply(
        self,
        matrix: dict[str, Any],
        x: DeviceArray,
        out: DeviceArray,
        scale: float = 1,
        plus: DeviceArray | None = None,
    ) -> None:
        y, keep = (out, 0) if plus is None else (plus, 1)
        self.backend.run("multiply_add", out.shape[0], matrix, x=x, scale=scale, y=y, keep=keep, out=out)

    def _smooth(self, level: dict[str, Any], fresh: bool) -> None:
        """Chebyshev's iteration of the fourth kind, which needs only an upper bound on the spectrum."""
        for k in range(SMOOTHING_STEPS):
            weights = {"carry": (2 * k - 1) / (2 * k + 3) if k else 0, "gain": (8 * k + 4) / (2 * k + 3)}
            self.backend.run(
                "smooth", level["count"], level["A"], level, weights, fresh=int(fresh and not k), out=level["spare"]
            )
            level["x"], level["spare"] = level["spare"], level["x"]

    def cycle(self, depth: int = 0) -> DeviceArray:
        """Approximately solve this level's A x = b."""
        level = self.levels[depth]
        if "inverse" in level:
            self.multiply(level["inverse"], level["b"], level["x"])
            return level["x"]
        self._smooth(level, fresh=True)
        if "P" in level:
            self.multiply(level["A"], level["x"], level["spare"], -1, level["b"])
            self.multiply(level["R"], level["spare"], self.levels[depth + 1]["b"])
            self.multiply(level["P"], self.cycle(depth + 1), level["x"], 1, level["x"])
        self._smooth(level, fresh=False)
        return level["x"]


def conjugate_gradients(
    backend: Backend, levels: list[tuple[Any, Any]], load: Array, tolerance: float, most: int
) -> tuple[Array, int, float]:
    """Returns the solution, the iterations taken, and the relative residual."""
    grid, count, unit = Multigrid(backend, levels), len(load), float(np.abs(load).max())
    partial = backend.empty(LANES, np.float64)

    def dot(x: DeviceArray, y: DeviceArray) -> float:
        backend.run("dot_product", LANES, x=x, y=y, count=count, lanes=LANES, partial=partial)
        return float(backend.download(partial).sum())

    residual = grid.levels[0]["b"] = backend.upload(load / unit, np.float64)
    solution, direction, image = (backend.full(count, 0, np.float64) for _ in range(3))
    first, previous, relative = dot(residual, residual), np.inf, 1.0
    for iteration in range(1, most + 1):
        preconditioned = grid.cycle()
        energy = dot(residual, preconditioned)
        backend.run("combine", count, x=direction, scale=energy / previous, y=preconditioned, out=direction)
        grid.multiply(grid.levels[0]["A"], direction, image)
        curvature, previous = dot(direction, image), energy
        if not (curvature > 0 and energy > 0):
            break
        backend.run("combine", count, x=direction, scale=energy / curvature, y=solution, out=solution)
        backend.run("combine", count, x=image, scale=-energy / curvature, y=residual, out=residual)
        if (relative := float(np.sqrt(dot(residual, residual) / first))) <= tolerance:
            return backend.download(solution) * unit, iteration, relative
    raise ConvergenceError(
        f"the solver did not converge: the relative residual is {relative:.1e} "
        f"after {iteration} iterations, not {tolerance:.1e}"
    )
