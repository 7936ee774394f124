"""Elasticity and vibration, against exact solutions and scikit-fem."""

import numpy as np
import pytest
from models import STEEL
from scipy.spatial import cKDTree
from solids import box

from gpubpm import Ball, Box, Disk, InputError, Rectangle, Solid, fem, generate

YOUNG = 100.0
POISSON = 0.25
SOFT = {"young": YOUNG, "poisson": POISSON}
SHEAR = YOUNG / (2 + 2 * POISSON)


def brick(*lengths):
    solid = Solid(*box(*lengths))
    for axis, length in zip("xyz", lengths, strict=True):
        solid = solid.tag(f"{axis}0", f"{axis} == 0").tag(f"{axis}1", f"{axis} == {length}")
    return solid


@pytest.fixture(scope="module")
def beam():
    return generate(brick(2, 1, 1), 0.25)


@pytest.fixture(scope="module")
def sheet():
    return generate(Rectangle((0, 0), (2, 1)), 0.12)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("solver", ["multigrid", "direct"])
@pytest.mark.parametrize("plane", [None, "stress", "strain"])
def test_equal_to_scikit_fem(degree, solver, plane, beam, sheet):
    skfem = pytest.importorskip("skfem")
    from skfem.models.elasticity import lame_parameters, linear_elasticity

    mesh, held, pulled = (sheet, "left", "right") if plane else (beam, "x0", "x1")
    dimension = mesh.dimension
    traction = (1.0, 0.5, -0.25)[:dimension]
    loads = {"traction": {pulled: traction}, "density": "1 + x", "gravity": (0, -2, 0)[:dimension]}
    options = {"plane": plane, "degree": degree, "solver": solver, "tolerance": 1e-12}
    ours = fem.solve_elasticity(mesh, **SOFT, fixed={held: 0}, **loads, **options)
    theirs = mesh.to_skfem()
    element = skfem.ElementVector(getattr(skfem, f"Element{'Tri' if plane else 'Tet'}P{degree}")())
    basis = skfem.Basis(theirs, element, intorder=4)
    first, shear = lame_parameters(YOUNG, POISSON)
    if plane == "stress":
        first = 2 * first * shear / (first + 2 * shear)
    load = skfem.LinearForm(lambda v, w: -2 * (1 + w.x[0]) * v[1]).assemble(basis)
    load += skfem.LinearForm(lambda v, w: np.tensordot(traction, v, 1)).assemble(basis.boundary(pulled))
    values = skfem.solve(*skfem.condense(linear_elasticity(first, shear).assemble(basis), load, D=basis.get_dofs(held)))
    values = values.reshape(-1, dimension)
    rows = cKDTree(basis.doflocs.T[::dimension]).query(ours.points)[1]
    assert ours.report["solver"] == solver
    assert ours.values == pytest.approx(values[rows], abs=1e-8 * np.abs(values).max())
    assert ours.reaction(held) == pytest.approx(-load.reshape(-1, dimension).sum(axis=0), abs=1e-8)


def test_each_backend_solves(beam, backend):
    supports = {"x0": {"x": 0}, "y0": {"y": 0}, "z0": {"z": 0}}
    solution = fem.solve_elasticity(beam, **SOFT, fixed=supports, force={"x1": (3, 0, 0)}, backend=backend)
    assert solution.values == pytest.approx(solution.points * (1, -POISSON, -POISSON) * 3 / YOUNG, abs=1e-9)
    assert solution.von_mises() == pytest.approx(3, abs=1e-6)
    assert solution.stress()[:, 0, 0] == pytest.approx(3, abs=1e-6)
    assert solution(1, 0.5, 0.5) == pytest.approx([0.03, -0.00375, -0.00375], abs=1e-9)


def slope(solutions, exact):
    """Of the root mean square error at the cells' centres, against the size."""
    errors = []
    sizes = []
    for solution in solutions:
        mesh = solution.mesh
        centres = mesh.points[mesh.cells].mean(axis=1)
        errors.append(np.sqrt(np.mean((solution(*centres.T) - exact(centres)) ** 2)))
        sizes.append(len(mesh.cells) ** (-1 / mesh.dimension))
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize(("degree", "sizes"), [(1, (0.16, 0.11, 0.075)), (2, (0.3, 0.2, 0.135))])
def test_lames_sphere_has_the_optimal_order(degree, sizes, occ):
    shell = (Ball((0, 0, 0), 2) - Ball((0, 0, 0), 1)) & Box((0, 0, 0), (3, 3, 3))
    shell = shell.tag("inner", near=[(0.577, 0.577, 0.577)])
    for axis in "xyz":
        shell = shell.tag(axis, f"{axis} == 0")

    def exact(points):
        radius = np.linalg.norm(points, axis=1, keepdims=True)
        return points * (1 - 2 * POISSON + (1 + POISSON) * 4 / radius**3) / (7 * YOUNG)

    problem = SOFT | {"fixed": {axis: {axis: 0} for axis in "xyz"}, "pressure": {"inner": 1}, "degree": degree}
    solutions = [fem.solve_elasticity(generate(shell, size), **problem) for size in sizes]
    assert slope(solutions, exact) > degree + 0.8


def kirsch(points):
    """Round a unit hole, under a unit tension along x, in plane stress."""
    r = np.hypot(*points.T)
    angle = np.arctan2(points[:, 1], points[:, 0])
    kappa = (3 - POISSON) / (1 + POISSON)
    x = (r + 2 / r) * (kappa + 1) * np.cos(angle) + (2 / r - 2 / r**3) * np.cos(3 * angle)
    y = (r * (kappa - 3) + 2 / r * (1 - kappa)) * np.sin(angle) + (2 / r - 2 / r**3) * np.sin(3 * angle)
    return np.c_[x, y] / (8 * SHEAR)


@pytest.mark.parametrize("degree", [1, 2])
def test_kirschs_plate_has_the_optimal_order(degree):
    plate = Rectangle((0, 0), (3, 3)) - Disk((0, 0), 1)
    far = [lambda x, y, k=k: kirsch(np.c_[np.ravel(x), np.ravel(y)])[:, k].reshape(np.shape(x)) for k in (0, 1)]
    supports = {"left": {"x": 0}, "bottom": {"y": 0}, "right": far, "top": far}
    meshes = [generate(plate, size) for size in (0.16, 0.08, 0.04)]
    solutions = [fem.solve_elasticity(mesh, **SOFT, fixed=supports, degree=degree) for mesh in meshes]
    assert slope(solutions, kirsch) > degree + 0.8
    assert solutions[-1].stress()[:, 0, 0].max() == pytest.approx(3, rel=0.02)


def test_materials_in_series_keep_their_own_stresses():
    bar = Rectangle((0, 0), (2, 1)).named("soft") | Rectangle((1, 0), (2, 1)).named("hard")
    supports = {"left": {"x": 0}, "bottom": {"y": 0}, "top": {"y": 0.01}}
    solution = fem.solve_elasticity(generate(bar, 0.2), young={"soft": 1, "hard": 50}, poisson=0, fixed=supports)
    assert solution.stress()[:, 1, 1] == pytest.approx(np.where(solution.points[:, 0] < 1 - 1e-9, 0.01, 0.5), abs=1e-7)
    assert solution.reaction("top") == pytest.approx([0, 0.51], abs=1e-8)


def test_plane_strain_counts_the_stress_across_the_plane(sheet):
    supports = {"left": {"x": 0}, "bottom": {"y": 0}}
    solution = fem.solve_elasticity(sheet, **SOFT, fixed=supports, pressure={"right": 1, "top": 1}, plane="strain")
    assert solution.von_mises() == pytest.approx(1 - 2 * POISSON, abs=1e-7)


def test_a_periodic_cell_shears_evenly():
    mesh = generate(brick(1, 1, 1).periodic("x0", "x1").periodic("y0", "y1"), 0.25)
    solution = fem.solve_elasticity(mesh, **SOFT, fixed={"z0": 0}, traction={"z1": (2, 0, 0)}, periodic=True)
    assert solution.values == pytest.approx(solution.points[:, 2:] * (2 / SHEAR, 0, 0), abs=1e-9)
    assert solution.reaction("z0") == pytest.approx([-2, 0, 0], abs=1e-8)


@pytest.mark.filterwarnings("ignore:.*dihedral angle under")
def test_a_thin_plate_bends_as_a_beam():
    mesh = generate(brick(100, 20, 0.2), 4)
    solution = fem.solve_elasticity(mesh, young=210e3, poisson=0, fixed={"x0": 0}, force={"x1": (0, 0, 0.01)})
    assert solution.values[:, 2].max() == pytest.approx(0.01 * 100**3 / (3 * 210e3 * 20 * 0.2**3 / 12), rel=0.01)
    assert solution.reaction("x0")[2] == pytest.approx(-0.01, rel=1e-4)


@pytest.mark.parametrize("solver", ["auto", "multigrid"])
def test_rubber_converges(solver, beam):
    problem = {"young": 1, "poisson": 0.49, "fixed": {"x0": 0}, "force": {"x1": (0, 0, 1)}}
    direct = fem.solve_elasticity(beam, **problem, solver="direct").values
    assert fem.solve_elasticity(beam, **problem, solver=solver).values == pytest.approx(direct, abs=1e-6)


@pytest.mark.parametrize(
    ("fixed", "words"),
    [
        (None, "free to move along x"),
        ({"x0": {"x": 0}, "y0": {"y": 0}}, "free to move along z"),
        ({"hinge": 0}, r"free to turn about the axis along y through \(0, [.\d]+, 0\)"),
    ],
)
def test_a_free_motion_is_named(fixed, words):
    mesh = generate(brick(2, 1, 1).tag_edges("hinge", "(x == 0) * (z == 0)"), 0.5)
    with pytest.raises(InputError, match=words):
        fem.solve_elasticity(mesh, **SOFT, fixed=fixed)


def test_a_loose_part_is_named():
    parts = Rectangle((0, 0), (1, 1)).named("frame").tag("wall", "x == 0") | Disk((3, 0), 1).named("wheel")
    with pytest.raises(InputError, match=r"wheel.* is free to move along x"):
        fem.solve_elasticity(generate(parts, 0.3), **SOFT, fixed={"wall": 0})


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"poisson": 0.5}, "oisson"),
        ({"young": -1}, "oung"),
        ({"young": "x - 1"}, "oung"),
        ({"fixed": {"nothing": 0}}, "nothing"),
        ({"fixed": {"x0": 1}}, "must be 0, a vector"),
        ({"fixed": {"x0": 0, "y0": {"x": 1}}}, "different displacements"),
        ({"force": {"x1": (1, 0)}}, "3 components"),
        ({"gravity": (0, 0, -1)}, "needs a density"),
        ({"plane": "strain"}, "plane"),
        ({"solver": "best"}, "solver"),
    ],
)
def test_a_bad_problem_is_refused(change, words, beam):
    with pytest.raises(InputError, match=words):
        fem.solve_elasticity(beam, **SOFT | {"fixed": {"x0": 0}} | change)


@pytest.mark.parametrize("solver", ["multigrid", "direct"])
def test_a_cantilever_rings_as_beam_theory_says(solver):
    mesh = generate(brick(100, 3, 2), 1.5)
    found = fem.modes(mesh, 2, **STEEL, density=7.85e-9, fixed={"x0": 0}, solver=solver)
    exact = 1.8751**2 / (2 * np.pi * 100**2) * np.sqrt(210e3 / 7.85e-9 / 12) * np.array([2, 3])
    assert found.frequencies == pytest.approx(exact, rel=0.005)
    assert np.abs(found.shapes[0]).max(axis=0)[2] == pytest.approx(2 / np.sqrt(7.85e-9 * 600), rel=0.005)


def test_a_free_bar_has_rigid_modes_and_then_its_own():
    found = fem.modes(generate(Rectangle((0, 0), (50, 1)), 0.5), 4, young=1, poisson=0, density=1)
    assert found.frequencies == pytest.approx([0, 0, 0, 4.730**2 / (2 * np.pi * 50**2 * 12**0.5)], rel=0.003)


@pytest.mark.parametrize("degree", [1, 2])
def test_heat_that_is_made_leaves_by_the_tags(degree, beam):
    heat = fem.solve(beam, source=3, dirichlet={"x0": 0}, neumann={"y1": 0.5}, robin={"x1": (2, 0)}, degree=degree)
    assert heat.flux("y1") == pytest.approx(-1)
    assert heat.flux("z0") == 0
    assert heat.flux("x0") + heat.flux("x1") == pytest.approx(3 * 2 + 1)


def test_the_flux_of_a_pipe_and_through_an_interface():
    ring = (Disk((0, 0), 3, tag="skin").named("outer") | Disk((0, 0), 2).named("inner")) - Disk((0, 0), 1, tag="pipe")
    heat = fem.solve(generate(ring, 0.1), dirichlet={"pipe": 1, "skin": 0}, degree=2, curved=True)
    exact = 2 * np.pi / np.log(3)
    assert (heat.flux("skin"), heat.flux("pipe")) == pytest.approx((exact, -exact), rel=1e-5)
    assert abs(heat.flux("interface")) == pytest.approx(exact, rel=2e-3)
