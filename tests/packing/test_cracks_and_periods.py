"""Cracks, and periodic sides that are rotated or tied."""

import numpy as np
import pytest
from checks import assert_valid, tag_length, unit_square

import gpubpm
from gpubpm import Disk, InputError, MeshWarning, Polygon, Rectangle, adapt, fem, generate, read_domain


def boundary_length(mesh):
    edges, uses = np.unique(np.sort(mesh.cells[:, [0, 1, 1, 2, 2, 0]].reshape(-1, 2)), axis=0, return_counts=True)
    return np.linalg.norm(np.diff(mesh.points[edges[uses == 1]], axis=1), axis=2).sum()


def height_beside(mesh, tag):
    return mesh.points[mesh.cells[np.isin(mesh.cells, mesh.tags[tag]).sum(axis=1) == 2], 1].mean()


@pytest.mark.parametrize("options", [{"size": 0.1}, {"size": 5}, {"nodes": 300}, {"metric": (50, 0, 900)}], ids=str)
@pytest.mark.parametrize(
    "lines",
    [
        [[(0, 0.5), (0.5, 0.5)]],
        [[(0.6, 0.5), (0.62, 0.5)]],
        [[(0, 0.5), (1, 0.5)]],
        [[(0.2, 0.5), (0.8, 0.5)], [(0.5, 0.2), (0.5, 0.8)]],
    ],
    ids=["edge", "short", "through", "cross"],
)
def test_cracks_open(lines, options):
    domain = unit_square()
    for k, line in enumerate(lines):
        domain = domain.with_crack(line, f"c{k}")
    mesh = generate(domain, **options)
    assert_valid(mesh)
    lengths = [np.linalg.norm(np.subtract(*line)) for line in lines]
    assert boundary_length(mesh) == pytest.approx(4 + 2 * sum(lengths))
    assert tag_length(mesh, "c0-left") == pytest.approx(lengths[0]) == tag_length(mesh, "c0-right")
    assert height_beside(mesh, "c0-right") < 0.5 < height_beside(mesh, "c0-left")
    assert set(mesh.points[mesh.tags["left"], 0].ravel()) == {0}


@pytest.mark.parametrize("name", ["a.msh", "a.mesh", "a.inp", "a.su2", "a.h5"])
def test_remeshing_keeps_a_crack_and_its_faces(name, tmp_path):
    generate(unit_square().with_crack([(0.8, 0.6), (0.5, 0.5), (0, 0.5)]), 0.1).write(tmp_path / name)
    mesh = generate(read_domain(tmp_path / name), 0.04)
    assert boundary_length(mesh) == pytest.approx(5 + 2 * np.hypot(0.3, 0.1))
    assert tag_length(mesh, "crack-left") == pytest.approx(0.5 + np.hypot(0.3, 0.1))
    assert height_beside(mesh, "crack-left") < height_beside(mesh, "crack-right") - 0.01


def test_a_slit_with_no_tags_and_faces_that_do_not_match(tmp_path):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (0, 0.5), (0, 0.5), (0.5, 0.5), (0.2, 0.5)]
    gpubpm.Mesh(points, [(0, 1, 6), (1, 2, 6), (2, 3, 6), (3, 5, 6), (4, 0, 7), (7, 0, 6)]).write(tmp_path / "a.vtu")
    with pytest.warns(MeshWarning, match="coincide"):
        mesh = generate(read_domain(tmp_path / "a.vtu"), 0.1)
    assert list(mesh.tags) == ["boundary"]
    assert tag_length(mesh, "boundary") == pytest.approx(5) == boundary_length(mesh)


@pytest.mark.parametrize("anisotropic", [False, True])
def test_the_solution_jumps_across_a_crack(anisotropic):
    exact, domain = (
        "sqrt(r) * sin(atan2(y, x) / 2)",
        Rectangle((-1, -1), (1, 1), tag="rim").with_crack([(-1, 0), (0, 0)]),
    )
    given = {"rim": exact, "crack-left": "sqrt(r)", "crack-right": "-sqrt(r)"}
    u = adapt.solve(domain, nodes=1500, anisotropic=anisotropic, dirichlet=given).solution
    assert u([-0.25, -0.25], [1e-4, -1e-4]) == pytest.approx([0.5, -0.5], abs=0.01)


def test_cracks_that_cannot_be():
    with pytest.raises(InputError, match="along the boundary"):
        unit_square().with_crack([(0, 0), (1, 0)])
    with pytest.raises(InputError, match="go on from its twin"):
        generate(unit_square().with_crack([(0, 0.5), (0.5, 0.5)]).periodic("left", "right"), 0.1)


def sector(degrees, inner):
    angle = np.radians(degrees)
    wedge = Polygon([(0, 0), *(4 * np.c_[np.cos(np.linspace(0, angle, 5)), np.sin(np.linspace(0, angle, 5))])])
    ring = Disk(tag="rim") - Disk(radius=inner, tag="rim") if inner else Disk(tag="rim")
    domain = (ring & wedge).tag("a", "y == 0 and x >= 0")
    domain = domain.tag("b", f"abs(x - r * {np.cos(angle)}) + abs(y - r * {np.sin(angle)}) < 1e-9")
    return domain.periodic("a", "b", centre=(0, 0))


@pytest.mark.parametrize(("degrees", "inner"), [(60, 0), (20, 0), (180, 0.4), (120, 0.4)])
def test_rotated_sides_match_and_stay_so_through_gmsh_s_format(degrees, inner, tmp_path):
    first = generate(sector(degrees, inner), "0.04 + 0.1 * abs(y)")
    first.write(tmp_path / "a.msh")
    for mesh in (first, generate(read_domain(tmp_path / "a.msh"), 0.06)):
        assert_valid(mesh)
        source, copy = mesh.points[mesh.periodic["a", "b"].T] @ (1, 1j)
        assert len(copy) == len(mesh.tags["b"]) + 1
        assert copy == pytest.approx(source * np.exp(1j * np.radians(degrees)), abs=1e-14)


def test_gmsh_reads_the_rotation(gmsh, tmp_path):
    generate(sector(60, 0.4), 0.1).write(tmp_path / "a.msh")
    gmsh.open(str(tmp_path / "a.msh"))
    corner_table = [gmsh.model.mesh.getPeriodicNodes(1, entity) for _, entity in gmsh.model.getEntities(1)]
    ((_, copies, sources, affine),) = [link for link in corner_table if len(link[1])]
    for copy, source in zip(copies, sources, strict=True):
        moved = affine.reshape(4, 4) @ [*gmsh.model.mesh.getNode(source)[0], 1]
        assert moved[:3] == pytest.approx(gmsh.model.mesh.getNode(copy)[0])


WAVE, PETAL = "sin(2 * pi * x + 1) * cos(2 * pi * y + 2)", "r^3 * sin(3 * atan2(y, x) + 1)"


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    ("domain", "exact", "problem"),
    [
        (unit_square().periodic("left", "right").periodic("bottom", "top"), WAVE, {"source": f"8 * pi^2 * {WAVE}"}),
        (unit_square().periodic("left", "right"), WAVE, {"source": f"8 * pi^2 * {WAVE}", "dirichlet": WAVE}),
        (sector(120, 0), PETAL, {"dirichlet": {"rim": PETAL}}),
    ],
    ids=["torus", "strip", "sector"],
)
def test_tied_sides_converge(domain, exact, problem, degree):
    solutions = [fem.solve(generate(domain, h), periodic=True, degree=degree, **problem) for h in (0.06, 0.03)]
    coarse, fine = (u.errors(exact)["l2"] for u in solutions)
    assert np.log2(coarse / fine) > degree + 0.7
    assert solutions[1].report["iterations"] < 20


def test_tying_needs_periodic_sides():
    with pytest.raises(InputError, match="no periodic sides"):
        fem.solve(generate(unit_square(), 0.5), periodic=True)
