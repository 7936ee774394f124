"""The lowest natural frequencies of an elastic body, and their shapes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from ...arrays import Array
from ...errors import InputError, whole
from ...files import Outputs
from ...hints import CoefficientLike, PathLike, SupportLike
from ...mesh import Mesh
from ...writing import add_solution
from ..coefficients import Coefficient
from ..forms import mass_matrices
from ..solver import ConvergenceError
from ..space import Block, Space, solvable
from .deformation import padded
from .loads import densities
from .material import Material
from .matrices import assembled, make_definite
from .rigid import free_motions
from .solving import Settings, Solver
from .supports import Supports

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_MODES = 1000
SPARE = 2  # modes beyond those asked for, as a pair of equal frequencies may straddle the last
SHIFT = 1e-3  # of the squared frequency of a shear wave across the body: it makes a free body's matrix definite
SOLVES_A_MODE = 5
DENSE = 400  # unknowns, up to which all modes are found at once
ACCURACY = 1e-8
MOST_RESTARTS = 300


@dataclass(frozen=True)
class Modes:
    """frequencies: (k), rising, in cycles per unit of time. A free body's rigid motions come first, at 0.

    shapes: (k, n, d), at `points`, each scaled to a modal mass of 1.
    """

    mesh: Mesh
    points: Array
    frequencies: Array
    shapes: Array

    def fields(self) -> dict[str, Array]:
        """What `write` stores: mode_1, mode_2 and so on."""
        return {f"mode_{k}": padded(shape) for k, shape in enumerate(self.shapes, 1)}

    def write(self, path: PathLike) -> None:
        """Write the mesh with every shape, or a page of them."""
        with Outputs() as outputs:
            add_solution(outputs, self.mesh, self.fields(), path)

    def plot(self, path: PathLike | None = None, *, mode: int = 1) -> "Figure":
        """Draw one shape, counted from 1. Returns the matplotlib figure, and saves it if given a path."""
        from ...plot import plot_fields

        index = whole(mode, "the mode", 1, len(self.shapes)) - 1
        return plot_fields(
            self.mesh, {f"mode {mode}, {self.frequencies[index]:.5g} Hz": padded(self.shapes[index])}, path
        )

    def __repr__(self) -> str:
        return f"<Modes: {', '.join(f'{each:.5g}' for each in self.frequencies)} Hz>"


def modes(
    mesh: Mesh,
    count: int = 6,
    *,
    young: CoefficientLike,
    poisson: CoefficientLike,
    density: CoefficientLike,
    fixed: Mapping[str, SupportLike] | None = None,
    plane: str | None = None,
    periodic: bool = False,
    degree: int = 2,
    curved: bool = True,
    solver: str = "auto",
    tolerance: float = 1e-10,
    max_iterations: int = 5000,
    backend: str = "auto",
    device: int | None = None,
) -> Modes:
    """The `count` lowest modes. The arguments are those of `solve_elasticity`; a support only says what is held."""
    mesh = solvable(mesh, degree)
    count = whole(count, "the count of modes", 1, MOST_MODES)
    settings = Settings(solver, tolerance, max_iterations, backend, device).checked()
    material = Material(mesh, young, poisson, plane)
    space = Space.on(mesh, degree, curved)
    supports = Supports(mesh, space, fixed, periodic)
    projector = supports.projector
    freedoms = round(projector.diagonal().sum())
    if count > freedoms:
        raise InputError(f"the mesh has only {freedoms} modes, not {count}")
    inertia = Coefficient(density, mesh, "the density")
    mass = assembled(space, supports, lambda block: _mass(block, inertia), 2 * degree)
    mass.eliminate_zeros()
    stiffness = assembled(space, supports, material.stiffness, material.quadrature(degree))
    rigid = [projector @ motion.displacements.ravel() for motion in free_motions(mesh, space, supports, count)]
    shapes = _orthonormal(np.reshape(rigid, (-1, mass.shape[0])).T, mass)
    squares = np.zeros(len(rigid))
    if count > len(rigid):
        make_definite(stiffness, projector)
        shift = SHIFT * _wave_square(mesh, material, inertia) * bool(rigid)
        shifted = stiffness + shift * mass if shift else stiffness
        wanted = min(count + SPARE, freedoms) - len(rigid)
        system = Solver(mesh, space, supports, shifted, settings, SOLVES_A_MODE * wanted)
        found, elastic = _lowest(system.solve, shifted, mass, shapes, wanted, freedoms)
        squares = np.r_[squares, found - shift][:count]
        shapes = np.c_[shapes, elastic][:, :count]
    shapes = (supports.spreading @ shapes).T
    shapes *= np.sign(shapes[np.arange(count), np.abs(shapes).argmax(axis=1)])[:, None]
    frequencies = np.sqrt(np.maximum(squares, 0)) / (2 * np.pi)
    return Modes(mesh, space.points, frequencies, shapes.reshape(count, *space.points.shape))


def _mass(block: Block, inertia: Coefficient) -> Array:
    scalar = mass_matrices(densities(inertia, block) * block.weights, block.basis)
    return scalar[:, :, None, :, None] * np.eye(block.points.shape[2])[:, None]


def _wave_square(mesh: Mesh, material: Material, inertia: Coefficient) -> float:
    centre = mesh.points[mesh.cells[:1]].mean(axis=1)
    region = mesh.labels.region_of[0]
    return float(
        (material.at(centre, region).shear / inertia.at(centre, region))[0] / np.ptp(mesh.points, axis=0).max() ** 2
    )


def _orthonormal(vectors: Array, mass: sparse.sparray) -> Array:
    return np.linalg.solve(np.linalg.cholesky(vectors.T @ (mass @ vectors)), vectors.T).T


def _lowest(
    solve: Callable[[Array], Array],
    stiffness: sparse.sparray,
    mass: sparse.sparray,
    rigid: Array,
    count: int,
    freedoms: int,
) -> tuple[Array, Array]:
    """The eigenvalues and the vectors, beside the `rigid` ones: by Lanczos's method on the inverse (ARPACK)."""
    from scipy.linalg import eigh
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    if freedoms <= max(DENSE, 3 * count):
        inverses, vectors = eigh(mass.toarray(), stiffness.toarray())
        rows = len(inverses) - 1 - rigid.shape[1] - np.arange(count)
        return 1 / inverses[rows], _orthonormal(vectors[:, rows], mass)
    momenta = mass @ rigid

    def inverse(load: Array) -> Array:
        solution = solve(load - momenta @ (rigid.T @ load))
        return solution - rigid @ (momenta.T @ solution)

    start = inverse(mass @ np.random.default_rng(0).standard_normal(mass.shape[0]))
    operator = LinearOperator(mass.shape, inverse, dtype=float)
    try:
        values, vectors = eigsh(
            stiffness, count, mass, 0.0, v0=start, tol=ACCURACY, maxiter=MOST_RESTARTS, OPinv=operator
        )
    except ArpackError as error:
        raise ConvergenceError(f"the search for modes did not converge ({error})") from error
    order = np.argsort(values)
    return values[order], vectors[:, order]
