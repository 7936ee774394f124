"""Set up and solve -div(a grad u) + c u = f."""

from collections.abc import Iterator, Mapping
from typing import TypedDict, Unpack

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Array, norm
from ..backends import choose_backend
from ..errors import InputError, held_by, place, positive, whole
from ..formula import as_function, finite_values_at
from ..hints import CoefficientLike, DiffusionLike, RobinLike
from ..mesh import Mesh
from ..mesh.facets import facet_keys
from ..mesh.mesh import edge_tags
from .assembly import System
from .coefficients import Coefficient
from .flows import flows_of
from .forms import ReactionDiffusion, robin_matrices
from .solution import Solution
from .solver import ConvergenceError, conjugate_gradients, hierarchy
from .space import FacetBlock, Space, dofs_on, from_linear, periodic_ties, solvable

__all__ = ["ConvergenceError", "solve", "solve_poisson"]

IMBALANCE = 1e-3  # pure Neumann data may miss balance by this share, which quadrature can cause


class _Shared(TypedDict, total=False):
    """The arguments of `solve` that functions built on it pass on."""

    diffusion: DiffusionLike
    reaction: CoefficientLike
    neumann: CoefficientLike | None
    robin: RobinLike | None
    periodic: bool
    curved: bool
    quadrature: int | None
    max_iterations: int
    device: int | None


class SolverOptions(_Shared, total=False):
    tolerance: float
    backend: str


class Problem(_Shared, total=False):
    source: CoefficientLike
    dirichlet: CoefficientLike | None
    degree: int


def solve_poisson(
    mesh: Mesh,
    source: CoefficientLike = 0.0,
    dirichlet: CoefficientLike | None = None,
    degree: int = 1,
    **options: Unpack[SolverOptions],
) -> Solution:
    """-laplace(u) = source. It takes every option of `solve`."""
    return solve(mesh, source=source, dirichlet=dirichlet, degree=degree, **options)


def solve(
    mesh: Mesh,
    *,
    source: CoefficientLike = 0.0,
    diffusion: DiffusionLike = 1.0,
    reaction: CoefficientLike = 0.0,
    dirichlet: CoefficientLike | None = None,
    neumann: CoefficientLike | None = None,
    robin: RobinLike | None = None,
    periodic: bool = False,
    degree: int = 1,
    curved: bool = False,
    quadrature: int | None = None,
    tolerance: float = 1e-10,
    max_iterations: int = 2000,
    backend: str = "auto",
    device: int | None = None,
) -> Solution:
    """-div(diffusion grad u) + reaction u = source.

    Each is a number, a formula, a function of the coordinates, or a dict of those by region; diffusion may be a tensor.
    dirichlet gives u; neumann gives g in a du/dn = g; robin gives (alpha, g) in a du/dn + alpha u = g. Each is a dict
    by tag, or one value for the rest of the boundary. What is left is insulated; with no condition at all, u = 0 there.
    periodic: tie the mesh's periodic sides, which then are no part of the boundary.
    curved: let P2 cells follow curved boundaries. quadrature: the degree of the load's rule; 1 is the centroid rule.
    """
    mesh = solvable(mesh, degree)
    tolerance = positive(tolerance, "the tolerance")
    most = whole(max_iterations, "max_iterations", 1)
    order = 2 * degree + 2
    load_order = order if quadrature is None else whole(quadrature, "the quadrature order", 1, 30)
    given = {
        "dirichlet": 0.0 if dirichlet is None and neumann is None and robin is None else dirichlet,
        "neumann": neumann,
        "robin": robin,
    }
    conditions = list(_conditions(mesh, given, periodic))
    space = Space.on(mesh, degree, curved)
    chosen = choose_backend(backend, len(space.points), None, device)
    leader = periodic_ties(mesh, space).leader if periodic else None
    system = System(space, leader)
    a = Coefficient(diffusion, mesh, "the diffusion coefficient", may_be_tensor=True)

    values = np.zeros(len(space.points))
    free = np.zeros(len(space.points), bool)
    free[system.unknowns(space.dofs)] = True
    for kind, lines, value in conditions:
        dofs = dofs_on(mesh, lines, degree)
        if kind == "dirichlet":
            values[system.unknowns(dofs)] = finite_values_at(
                as_function(value, kind, mesh.dimension), space.points[dofs], "the Dirichlet value"
            )
            free[system.unknowns(dofs)] = False
        else:
            _add_flux(system, system.space.facet_block(dofs, order), kind, value)
    form = ReactionDiffusion(a, Coefficient(reaction, mesh, "the reaction coefficient"))
    f = Coefficient(source, mesh, "the source")
    system.add_form(form, 2 * degree - 2 if form.has_constant_stiffness and not space.curved else order)
    for block in space.blocks(load_order) if f.constant != 0 else ():
        system.add_load(block, f(block))
    floating = _Floating(mesh, system, free)

    matrix = system.matrix()
    load = (system.load - matrix @ values)[free]
    held_rows = matrix[~free]
    inflows = -system.load * ~free
    matrix = matrix[free][:, free]
    del system
    iterations = 0
    residual = 0.0
    if load.any():
        linear = from_linear(mesh, leader)[free][:, free[: len(mesh.points)]] if degree == 2 else None
        levels = hierarchy(matrix, linear)
        with chosen.active():
            values[free], iterations, residual = conjugate_gradients(chosen, levels, load, tolerance, most)
    floating.centre(values)
    inflows[~free] += held_rows @ values
    values = values if leader is None else values[leader]
    report = {"backend": chosen.name, "iterations": iterations, "residual": residual}
    flows = flows_of(mesh, space, values, a, conditions, inflows, leader)
    return Solution(mesh, space, values, report, a.by_region, flows)


def _add_flux(system: System, facets: FacetBlock, kind: str, value: object) -> None:
    """A Neumann or a Robin condition."""
    dimension = system.space.dimension
    if kind == "robin":
        if not (isinstance(value, list | tuple) and len(value) == 2):
            raise InputError(f"a Robin condition is a pair (alpha, g), for a du/dn + alpha u = g, not {value!r}")
        transfer, value = value
        system.add_matrices(facets, robin_matrices(facets, as_function(transfer, kind, dimension)))
    system.add_load(facets, finite_values_at(as_function(value, kind, dimension), facets.points, "the boundary flux"))


def _conditions(mesh: Mesh, given: Mapping[str, object], periodic: bool) -> Iterator[tuple[str, Array, object]]:
    tagged = [
        (kind, tag, value)
        for kind, values in given.items()
        if isinstance(values, Mapping)
        for tag, value in values.items()
    ]
    thin = (mesh.point_tags.keys() - mesh.tags.keys()) | edge_tags(mesh).keys()  # of points, and of a solid's edges
    at_points = [row for row in tagged if row[1] in thin]
    for kind, name, _ in at_points:
        if kind != "dirichlet":
            raise InputError(
                f"{name!r} holds no {'faces' if mesh.is_solid else 'edges'}, so it takes no {kind} condition"
            )
    tagged = [row for row in tagged if not any(row is other for other in at_points)]
    for index, (kind, tag, value) in enumerate(tagged):
        lines = held_by(mesh.tags, tag)
        for other_kind, other, _ in tagged[:index] if kind != "dirichlet" else ():
            if np.isin(facet_keys(lines), facet_keys(mesh.tags[other])).any():
                raise InputError(
                    f"the tags {other!r} ({other_kind}) and {tag!r} ({kind}) "
                    f"share {'faces' if mesh.is_solid else 'edges'}, which can have one condition only"
                )
        yield kind, lines, value
    untagged = [kind for kind, value in given.items() if value is not None and not isinstance(value, Mapping)]
    if len(untagged) > 1:
        raise InputError(f"{untagged[0]} and {untagged[1]} both claim the whole boundary; give one of them by tag")
    for kind in untagged:
        names = [tag for _, tag, _ in tagged] + [tag for pair in mesh.periodic for tag in pair if periodic]
        taken = np.concatenate([np.zeros(0, int), *(facet_keys(mesh.tags[tag]) for tag in names)])
        rest = mesh.topology.boundary[~np.isin(facet_keys(mesh.topology.boundary), taken)]
        if len(rest):
            yield kind, rest, given[kind]
    for kind, name, value in at_points:
        yield kind, mesh.tags[name] if name in mesh.tags else mesh.point_tags[name], value


class _Floating:
    """The parts of the mesh where nothing fixes the level of u. Their data must balance; their mean is set to zero."""

    def __init__(self, mesh: Mesh, system: System, free: Array) -> None:
        space = system.space
        count, self.part = connected_components(system.matrix(), directed=False)
        self.floats = np.bincount(self.part, ~free | system.anchor, count) == 0
        if not self.floats.any():
            return
        self.mass = np.zeros(len(free))
        for block in space.blocks(4):
            np.add.at(self.mass, system.unknowns(block.dofs), block.weights @ block.basis)
        self.mass /= np.maximum(np.bincount(self.part, self.mass), 1e-300)[self.part]
        # Chords fall short of a curve, which upsets the balance by about the square of their turn.
        origin = mesh.origin
        curved, middles = (
            origin.surface.curved(mesh.points, mesh.topology) if origin.surface else (origin.curved, origin.middles)
        )
        ends = mesh.points[curved]
        turn = (8 * norm(middles - ends.mean(axis=1)) / norm(ends[:, 1] - ends[:, 0])).max(initial=0)
        net = np.bincount(self.part, system.load) * self.floats
        gross = np.bincount(self.part, system.turnover)
        first = np.unique(self.part, return_index=True)[1]
        for part in np.flatnonzero(np.abs(net) > (IMBALANCE + 0.2 * turn**2) * gross):
            raise InputError(
                f"the pure Neumann data are incompatible: on the part that holds {place(space.points[first[part]])}, "
                f"source and boundary flux add up to {net[part]:.3g}, not 0; "
                "balance them, or add a Dirichlet or Robin condition"
            )
        system.load -= net[self.part] * self.mass
        free[first[self.floats]] = False

    def centre(self, values: Array) -> None:
        if self.floats.any():
            values -= (np.bincount(self.part, self.mass * values) * self.floats)[self.part]
