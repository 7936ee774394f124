"""Finite elements on tetrahedra, against scikit-fem and exact solutions."""

import itertools
import math

import numpy as np
import pytest
from solids import box, wedge

from gpubpm import Ball, Box, InputError, Solid, adapt, fem, generate, read_mesh
from gpubpm.fem.quadrature import tetrahedron_rule

WAVE = "sin(2 * x) * cos(y) * exp(z)"  # minus its Laplacian is four times itself


@pytest.fixture(scope="module")
def cube():
    return generate(Solid(*box(1, 1, 1)).tag("lid", "z == 1").tag("floor", "z == 0"), 0.15)


@pytest.mark.parametrize("order", range(9))
def test_rules_are_exact(order):
    at, weights = tetrahedron_rule(order)
    for powers in (row for row in itertools.product(range(order + 1), repeat=4) if sum(row) == order):
        exact = 6 * math.prod(map(math.factorial, powers)) / math.factorial(order + 3)
        assert (at**powers).prod(axis=1) @ weights == pytest.approx(exact)


@pytest.mark.parametrize("degree", [1, 2])
def test_equal_to_scikit_fem(degree, cube):
    skfem = pytest.importorskip("skfem")
    from skfem.helpers import dot, grad

    conditions = {"dirichlet": {"floor": "x"}, "robin": {"lid": (2, "x * y")}, "neumann": 0.5}
    ours = fem.solve(cube, source="x + z", diffusion="1 + y", reaction=3, degree=degree, tolerance=1e-13, **conditions)
    mesh, element = cube.to_skfem(), (skfem.ElementTetP1, skfem.ElementTetP2)[degree - 1]()
    basis = skfem.Basis(mesh, element, intorder=5)
    lid, sides = (skfem.FacetBasis(mesh, element, facets=name, intorder=5) for name in ("lid", "boundary"))
    matrix = skfem.BilinearForm(lambda u, v, w: (1 + w.x[1]) * dot(grad(u), grad(v)) + 3 * u * v).assemble(basis)
    matrix += skfem.BilinearForm(lambda u, v, w: 2 * u * v).assemble(lid)
    load = skfem.LinearForm(lambda v, w: (w.x[0] + w.x[2]) * v).assemble(basis)
    load += skfem.LinearForm(lambda v, w: w.x[0] * w.x[1] * v).assemble(lid) + skfem.LinearForm(
        lambda v, w: v / 2
    ).assemble(sides)
    theirs = skfem.solve(*skfem.condense(matrix, load, x=basis.doflocs[0].copy(), D=basis.get_dofs("floor")))
    assert ours(*basis.doflocs) == pytest.approx(theirs, abs=1e-9)


def test_each_backend_solves(cube, backend):
    assert fem.solve(cube, dirichlet={"floor": 0, "lid": 1}, backend=backend).values == pytest.approx(
        cube.points[:, 2], abs=1e-8
    )


def test_a_tensor_and_recovery_are_exact_for_a_quadratic(cube):
    u, tensor = "x * y + z^2", [[2, 0.5, 0], [0.5, 1, 0], [0, 0, "3"]]
    solution = fem.solve(cube, source=-7, diffusion=tensor, dirichlet=u, degree=2, tolerance=1e-13)
    assert solution.errors(u)["h1"] < 1e-6
    for method in ("ppr", "zz", "average"):
        assert solution.recovered_gradient(method) == pytest.approx(solution.points[:, [1, 0, 2]] * (1, 1, 2), abs=1e-6)
    hessians = fem.Solution.interpolate(cube, u).recovered_hessian()
    assert np.abs(hessians - [[0, 1, 0], [1, 0, 0], [0, 0, 2]]).max() < 1e-7
    with pytest.raises(InputError, match="positive definite"):
        fem.solve(cube, diffusion=np.diag([1, -1, 1]))
    with pytest.raises(InputError, match="outside"):
        solution(0.5, 0.5, 1.1)


@pytest.mark.slow
def test_rates_estimates_and_iterations_on_a_ball(occ):
    solutions = [fem.solve_poisson(generate(Ball(), size), f"4 * {WAVE}", WAVE) for size in (0.14, 0.07)]
    errors, closeness = [each.errors(WAVE) for each in solutions], [each.supercloseness(WAVE) for each in solutions]
    assert np.log2([errors[0][name] / errors[1][name] for name in ("l2", "h1_semi")]) == pytest.approx([2, 1], abs=0.15)
    assert np.log2(closeness[0] / closeness[1]) > 1.25
    assert np.linalg.norm(solutions[1].estimate()) == pytest.approx(errors[1]["h1_semi"], rel=0.05)
    assert solutions[1].report["iterations"] <= solutions[0].report["iterations"] + 3


def test_curved_cells_follow_a_sphere(occ):
    mesh, u = generate(Ball(), 0.25), "1 - r^2"
    straight, curved = (fem.solve_poisson(mesh, 6, 0, 2, curved=flag).errors(u)["l2"] for flag in (False, True))
    assert curved < straight / 30
    assert fem.solve(mesh, source=3, neumann=-1).values.max() > 0.2  # the chords' imbalance is allowed for


def test_regions_conduct_in_series(occ):
    mesh = generate(
        Box((0, 0, 0), (1, 1, 1), tag="a").tag("cold", "x == 0").named("soft")
        | Box((1, 0, 0), (2, 1, 1)).named("hard"),
        0.25,
    )
    solution, x = (
        fem.solve(mesh, diffusion={"soft": 1, "hard": 4}, dirichlet={"cold": 0, "right": 1}),
        mesh.points[:, 0],
    )
    assert solution.values == pytest.approx(np.minimum(0.8 * x, 0.6 + 0.2 * x), abs=1e-8)
    assert solution.estimate().max() < 1e-7


@pytest.mark.slow
def test_adapting_to_a_peak_beats_an_even_mesh(tmp_path):
    solid, squared = Solid(*wedge()), "(x - 0.5)^2 + (y - 0.5)^2 + (z - 0.4)^2"
    u = f"exp(-80 * ({squared}))"
    problem = {"source": f"(480 - 25600 * ({squared})) * {u}", "dirichlet": u}
    adapt.solve(solid, nodes=1200, checkpoint=tmp_path / "run.h5", **problem)
    done = adapt.solve(solid, nodes=3000, exact=u, checkpoint=tmp_path / "run.h5", resume=True, **problem)
    assert 2400 < len(done.mesh.points) <= 3000 and len(read_mesh(tmp_path / "run.h5").points) == len(done.mesh.points)
    even = fem.solve(generate(solid, 0.097), **problem)
    assert len(even.values) > 2400 and done.history[-1]["h1_semi"] < even.errors(u)["h1_semi"] / 2
