"""Set up and solve a problem of linear elasticity."""

from collections.abc import Mapping, Sequence
from inspect import signature
from typing import TypedDict

from ...arrays import norm
from ...errors import InputError, listing
from ...hints import CoefficientLike, FunctionLike, SupportLike, VectorLike
from ...mesh import Mesh
from ..space import Space, solvable
from .deformation import Deformation
from .loads import loads_on
from .material import Material
from .matrices import assembled, forces_of, make_definite
from .rigid import free_motions
from .solving import Settings, Solver
from .supports import Supports


class ElasticProblem(TypedDict, total=False):
    """The arguments of `solve_elasticity` that `solve` lacks."""

    young: CoefficientLike
    poisson: CoefficientLike
    fixed: Mapping[str, SupportLike] | None
    pressure: Mapping[str, FunctionLike] | None
    traction: Mapping[str, VectorLike] | None
    force: Mapping[str, Sequence[float]] | None
    density: CoefficientLike | None
    gravity: VectorLike | None
    plane: str | None
    solver: str


def solve_elasticity(
    mesh: Mesh,
    *,
    young: CoefficientLike,
    poisson: CoefficientLike,
    fixed: Mapping[str, SupportLike] | None = None,
    pressure: Mapping[str, FunctionLike] | None = None,
    traction: Mapping[str, VectorLike] | None = None,
    force: Mapping[str, Sequence[float]] | None = None,
    density: CoefficientLike | None = None,
    gravity: VectorLike | None = None,
    plane: str | None = None,
    periodic: bool = False,
    degree: int = 2,
    curved: bool = True,
    solver: str = "auto",
    tolerance: float = 1e-10,
    max_iterations: int = 5000,
    backend: str = "auto",
    device: int | None = None,
) -> Deformation:
    """The small displacements of an isotropic, linear elastic body.

    young, poisson, density: each a number, a formula, a function, or a dict of those by region.
    fixed: for each tag or named point, 0, a vector of displacements, or some components, as in {"x": 0}.
    pressure, traction, force: dicts by tag. A pressure pushes inwards, and a force is the total on its tag.
    gravity: the vector of an acceleration, which needs a density.
    plane: "stress", the default in the plane, or "strain"; for a thickness of 1.
    periodic: tie the mesh's periodic sides. curved: let P2 cells follow curved boundaries.
    solver: "multigrid", "direct", or "auto", which turns from the first to the second where that is quicker.
    """
    mesh = solvable(mesh, degree)
    settings = Settings(solver, tolerance, max_iterations, backend, device).checked()
    material = Material(mesh, young, poisson, plane)
    space = Space.on(mesh, degree, curved)
    supports = Supports(mesh, space, fixed, periodic)
    loads = loads_on(mesh, space, {"pressure": pressure, "traction": traction, "force": force}, density, gravity)
    for motion in free_motions(mesh, space, supports, 1):
        raise InputError(f"{motion.words}; hold it with `fixed`")
    order = material.quadrature(degree)
    matrix = assembled(space, supports, material.stiffness, order)
    make_definite(matrix, supports.projector)
    spreading = supports.spreading
    lifted = loads - forces_of(space, material.stiffness, order, supports.given, norm(supports.given) > 0)
    system = Solver(mesh, space, supports, matrix, settings)
    values = (spreading @ system.solve(spreading.T @ lifted.ravel())).reshape(loads.shape) + supports.given
    is_held = supports.frame > 0
    residuals = (forces_of(space, material.stiffness, order, values, is_held) - loads) * is_held[:, None]
    return Deformation(mesh, space, material, values, supports.reactions(residuals), system.report)


def is_elastic(problem: Mapping[str, object]) -> bool:
    """Whether these are arguments of `solve_elasticity`. A mixture with those of `solve` is refused."""
    elastic = problem.keys() & ElasticProblem.__annotations__.keys()
    if not elastic:
        return False
    others = problem.keys() - signature(solve_elasticity).parameters.keys()
    if others:
        raise InputError(
            f"{listing(sorted(others))} and {listing(sorted(elastic))} do not belong to one kind of problem"
        )
    if not {"young", "poisson"} <= elastic:
        raise InputError("a problem of elasticity needs young and poisson")
    return True
