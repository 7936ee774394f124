"""Solutions against scikit-fem and exact ones; recovery; the papers' figures."""

import numpy as np
import pytest
from cases import SOLUTIONS, Case
from checks import unit_square

import gpubpm
from gpubpm import Disk, InputError, Rectangle, fem, generate
from gpubpm.fem.space import Space

SIZES = (0.1, 0.05, 0.025, 0.0125)


@pytest.fixture(scope="module")
def mesh():
    return generate(
        unit_square().named("a") | Rectangle((0.25, 0.25), (0.6, 0.7), tag="seam").named("b"), "0.04 + 0.03 * x"
    )


PROBLEMS = {
    "dirichlet": {"dirichlet": "x * x - y"},
    "neumann": {"dirichlet": {"left": "y"}, "neumann": {"top": "x", "right": 2}, "diffusion": "1 + x * y"},
    "robin": {"robin": {"bottom": ("1 + x", "x * x")}, "diffusion": [[2, "x / 2"], ["x / 2", 1]]},
    "reaction": {"neumann": {"top": "x"}, "reaction": "1 + y", "diffusion": {"a": 1, "b": 50}},
}


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", PROBLEMS)
def test_solutions_agree_with_scikit_fem(kind, degree, mesh):
    skfem = pytest.importorskip("skfem")
    element, theirs = (skfem.ElementTriP1, skfem.ElementTriP2)[degree - 1](), mesh.to_skfem()
    basis = skfem.Basis(theirs, element, intorder=8)

    def on(tag):
        return skfem.FacetBasis(theirs, element, facets=tag, intorder=8)

    def weak(u, v, w):
        (x, y), (ux, uy), (vx, vy) = w.x, u.grad, v.grad
        inner, core = ux * vx + uy * vy, (x > 0.25) & (x < 0.6) & (y > 0.25) & (y < 0.7)
        tensor = inner + ux * vx + x / 2 * (ux * vy + uy * vx)
        return {
            "dirichlet": inner,
            "neumann": (1 + x * y) * inner,
            "robin": tensor,
            "reaction": (1 + 49 * core) * inner + (1 + y) * u * v,
        }[kind]

    def load(f, where):
        return skfem.LinearForm(lambda v, w: f(*w.x) * v).assemble(where)

    matrix, right, (x, y) = (
        skfem.BilinearForm(weak).assemble(basis),
        load(lambda x, y: np.sin(x + y), basis),
        basis.doflocs,
    )
    if kind in ("neumann", "reaction"):
        right += load(lambda x, y: x, on("top")) + load(lambda x, y: 2 * (kind == "neumann"), on("right"))
    if kind == "robin":
        matrix += skfem.BilinearForm(lambda u, v, w: (1 + w.x[0]) * u * v).assemble(on("bottom"))
        right += load(lambda x, y: x * x, on("bottom"))
    known, fixed = {"dirichlet": (x * x - y, basis.get_dofs()), "neumann": (y.copy(), basis.get_dofs("left"))}.get(
        kind, (0 * x, np.zeros(0, int))
    )
    expected = skfem.solve(*skfem.condense(matrix, right, known, D=fixed))
    assert fem.solve(mesh, source="sin(x + y)", degree=degree, **PROBLEMS[kind])(x, y) == pytest.approx(
        expected, abs=1e-8
    )


@pytest.mark.parametrize("degree", [1, 2])
def test_the_iteration_runs_on_every_backend(degree, backend, mesh):
    solution = fem.solve_poisson(mesh, 0, "x - 3 * y", degree, backend=backend)
    assert solution.values == pytest.approx(solution.points @ (1, -3), abs=1e-8)
    assert np.array_equal(solution.points[: len(mesh.points)], mesh.points)
    assert solution.report["backend"] == backend


@pytest.mark.parametrize(("degree", "most"), [(1, 30), (2, 45)])
def test_iterations_stay_few(degree, most):
    for size in (0.02, 0.006):
        assert fem.solve_poisson(generate(Disk(), size * degree), 1, degree=degree).report["iterations"] <= most


def test_pure_neumann_data_on_each_part():
    mesh = generate(unit_square() | Rectangle((2, 0), (3, 1)), 0.1)
    solution = fem.solve(mesh, neumann={"left": -1, "right": 1}, degree=2)
    assert solution.values == pytest.approx(solution.points[:, 0] % 2 - 0.5, abs=1e-8)
    with pytest.raises(InputError, match="incompatible"):
        fem.solve(mesh, source="sign(x - 1.5)", neumann=0)
    assert fem.solve(generate(Disk(), 0.2), source=-4, neumann=2).errors("r^2 - 0.5")["l2"] < 0.05


def test_curved_cells_keep_the_full_order():
    meshes, exact = [generate(Disk(), size) for size in (0.2, 0.1, 0.05)], "cos(pi * r^2 / 2)"
    source = "2 * pi * sin(pi * r^2 / 2) + pi^2 * r^2 * cos(pi * r^2 / 2)"
    for curved, least, most in ((True, 2.8, 3.5), (False, 1.8, 2.3)):
        solutions = [fem.solve_poisson(mesh, source, 0, 2, curved=curved) for mesh in meshes]
        assert least < np.log2(solutions[0].errors(exact)["l2"] / solutions[2].errors(exact)["l2"]) / 2 < most
    curved = fem.solve_poisson(meshes[0], source, 0, 2, curved=True)
    assert curved(*curved.points.T) == pytest.approx(curved.values, abs=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"dirichlet": {"lid": 0}}, "no tag 'lid'.*'left'"),
        ({"diffusion": "x - 0.5"}, r"must be positive.* at \("),
        ({"diffusion": 0}, "must be positive"),
        ({"diffusion": [[1, 2], [2, 1]]}, "positive definite"),
        ({"diffusion": {"a": 1}}, "regions are 'a', 'b'"),
        ({"reaction": -1}, "negative"),
        ({"source": "log(x - 0.5)"}, "finite"),
        ({"neumann": 0}, "incompatible"),
        ({"dirichlet": {"left": 0}, "neumann": {"left": 1}}, "share edges"),
        ({"robin": {"left": 1}}, "pair"),
        ({"max_iterations": 2}, "did not converge"),
        ({"degree": 3}, "degree"),
    ],
)
def test_wrong_problems(options, message, mesh):
    with pytest.raises(InputError, match=message):
        fem.solve(mesh, **{"source": 1, **options})


def test_a_point_outside_is_an_error(mesh):
    with pytest.raises(InputError, match=r"\(1.01, 0.5\) is outside"):
        fem.solve_poisson(mesh, 1)(1.01, 0.5)


def test_error_norms_against_integrals(mesh):
    found = fem.Solution.interpolate(mesh, 0).errors("x * y")
    assert [found[name] for name in ("l2", "h1_semi", "h1", "nodal_max")] == pytest.approx(
        np.sqrt([1 / 9, 2 / 3, 7 / 9, 1])
    )


@pytest.mark.parametrize("stretched", [False, True])
@pytest.mark.parametrize(("method", "extra"), [("ppr", 1), ("zz", 0), ("average", 0)])
@pytest.mark.parametrize("degree", [1, 2])
def test_recovery_is_exact_for_polynomials(degree, method, extra, stretched, mesh):
    mesh, n = generate(unit_square(), metric=(25, 0, 25_000)) if stretched else mesh, degree + extra
    solution = fem.Solution.interpolate(mesh, lambda x, y: (x + 2 * y) ** n + (x - 1) ** n, degree)
    x, y = solution.points.T
    slope = n * (x + 2 * y) ** (n - 1)
    assert solution.recovered_gradient(method) == pytest.approx(
        np.c_[slope + n * (x - 1) ** (n - 1), 2 * slope], abs=1e-7
    )
    if n == 2:
        assert np.abs(solution.recovered_hessian(method) - [[4, 4], [4, 8]]).max() < 1e-5


def test_the_estimate_allows_for_a_kink_between_regions():
    mesh = generate(unit_square().named("a") | Rectangle((1, 0), (2, 1), tag="far").named("b"), 0.1)
    assert fem.solve(mesh, diffusion={"a": 1, "b": 9}, dirichlet="min(9 * x, x + 8)").estimate().max() < 1e-7


def test_the_edge_mean_interpolant_keeps_edge_means(mesh):
    solution, (a, b) = fem.Solution.interpolate(mesh, "exp(9 * x)", 2), mesh.points[mesh.topology.nodes.T, 0]
    exact = np.exp(4.5 * (a + b)) * np.sinc(4.5j * (b - a) / np.pi).real
    solution.values[len(mesh.points) :] = (6 * exact - np.exp(9 * a) - np.exp(9 * b)) / 4
    assert solution.supercloseness("exp(9 * x)", "edge_mean") < 1e-6 < solution.supercloseness("exp(9 * x)")


def test_table_1():
    (u, f), meshes = SOLUTIONS["triangle"], [generate(Case("triangle", h).domain, h) for h in (0.2, *SIZES)]

    def row(interpolant="lagrange", **options):
        return [
            fem.solve_poisson(mesh, f, u, tolerance=1e-13, **options).supercloseness(u, interpolant) for mesh in meshes
        ]

    assert row(quadrature=1) == pytest.approx([1.81e-1, 4.30e-2, 1.05e-2, 2.63e-3, 6.55e-4], rel=0.02)
    assert row(quadrature=8) == pytest.approx([4.354e-3, 2.756e-4, 1.732e-5, 1.084e-6, 6.777e-8], rel=0.01)
    lagrange = row(degree=2)
    assert lagrange == pytest.approx([2.989e-2, 4.274e-3, 5.631e-4, 7.198e-5, 9.091e-6], rel=0.01)
    assert row("edge_mean", degree=2)[1:] == pytest.approx(lagrange[1:], rel=0.04)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "degree", "published"),
    [
        ("disk", 1, [3.93e-2, 1.36e-2, 4.82e-3, 1.69e-3]),
        ("disk", 2, [3.53e-3, 6.16e-4, 1.09e-4, 1.96e-5]),
        ("pentagon", 1, [3.34e-2, 1.09e-2, 3.74e-3, 1.25e-3]),
        ("pentagon", 2, [1.70e-3, 2.77e-4, 4.86e-5, 8.31e-6]),
    ],
)
def test_superconvergence(name, degree, published, tmp_path):
    u, f = SOLUTIONS[name]
    study = fem.convergence_study(Case(name, 0).domain, u, SIZES, source=f, degree=degree, tolerance=1e-12)
    assert study.order("supercloseness") >= degree + 0.4
    assert (np.array(study.column("supercloseness")) < published).all()
    assert min(study.column("q_mean")) > 0.9753
    assert study.order("edge_error_mean") >= 1.75
    assert study.order("recovered") >= degree + 0.4
    assert study.rows[-1]["estimate"] == pytest.approx(study.rows[-1]["h1_semi"], rel=0.02)
    assert study.alpha > 0 < study.sigma
    assert "supercloseness" in str(study)


@pytest.mark.parametrize(("name", "gmsh"), [("disk", 2.64e-4), ("pentagon", 1.38e-3)])
def test_supercloseness_is_well_below_gmshs(name, gmsh):
    u, f = SOLUTIONS[name]
    assert fem.solve_poisson(generate(Case(name, 0).domain, 0.025), f, u).supercloseness(u) < 0.8 * gmsh


def test_mesh_parameters_by_their_formulas():
    perfect = generate(Case("triangle", 0.1).domain, 0.1).quality()
    assert max(perfect.G_e, perfect.G_v) < 1e-8
    # Two right triangles that form a parallelogram, and then a kite.
    square = gpubpm.Mesh([(0, 0), (1, 0), (1, 1), (0, 1)], [(0, 1, 2), (0, 2, 3)]).quality()
    assert (square.G_e, square.G_v) == pytest.approx((0, 4 * np.sqrt(1 - np.sqrt(0.75))))
    kite = gpubpm.Mesh([(0, 0), (1, 0), (0, 1), (0, -1)], [(0, 1, 2), (1, 0, 3)]).quality()
    assert kite.G_e**2 == pytest.approx((2 * (np.pi / 4) ** 2 + 2 * (np.sqrt(2) - 1) ** 2) * (1 - np.sqrt(0.75)))


def test_the_elements_take_their_dimension_from_the_points():
    corners = np.array([[0.0, 0, 0], [2, 0, 0], [0.5, 3, 0], [1, 1, 4]])
    points = np.r_[corners, corners[[(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],].mean(axis=1)]
    (block,) = Space(2, points, np.arange(10)[None]).blocks_at(np.array([[0.1, 0.2, 0.3, 0.4]]), np.ones(1))
    x, y, z = block.points[0, 0]
    assert block.weights.sum() == pytest.approx(4)
    assert block.gradients(points[:, 0] * points[:, 2] + points[:, 1] ** 2)[0, 0] == pytest.approx([z, 2 * y, x])
