"""OpenFOAM checks what we write, and solves on it."""

import re

import numpy as np
import pytest
from checks import files_in
from flows import PREFIX, checked, in_air, openfoam
from solids import box, volumes

from gpubpm import Ball, Box, Cylinder, Disk, InputError, Rectangle, Solid, generate
from gpubpm.sizing import Distance, Layers

pytestmark = pytest.mark.filterwarnings("ignore:OpenFOAM has one patch")
needs_openfoam = pytest.mark.skipif(not PREFIX, reason="GPUBPM_OPENFOAM names no environment")
SCHEMES = """ddtSchemes { default steadyState; } gradSchemes { default pointCellsLeastSquares; }
divSchemes { default Gauss linear; div(phi,U) bounded Gauss linearUpwind grad(U); }
laplacianSchemes { default Gauss linear corrected; } interpolationSchemes { default linear; }
snGradSchemes { default corrected; }"""
# Without the cache, conda-forge's v2412 gives a channel 36% more friction in the xz plane than in the xy plane.
SOLUTION = """solvers { p { solver GAMG; smoother GaussSeidel; tolerance 1e-9; relTol 0.1; }
U { solver smoothSolver; smoother symGaussSeidel; tolerance 1e-9; relTol 0.1; } }
SIMPLE { consistent yes; } relaxationFactors { equations { U 0.97; } } cache { grad(U); }"""


def volume_of(mesh):
    return volumes(mesh.points, mesh.to_tetrahedra().cells).sum()


def assert_passes(mesh, folder, **options):
    mesh.write(folder / "case.foam", **options)
    found = checked(folder)
    assert found["failures"] == []
    assert found["volume"] == pytest.approx(volume_of(mesh), rel=5e-3 if options.get("dual") else 1e-5)
    return found


def patch_types(folder):
    return dict(re.findall(r"(\S+)\n{\n +type (\w+);", (folder / "constant/polyMesh/boundary").read_text()))


@needs_openfoam
@pytest.mark.parametrize("options", [{}, {"binary": False}, {"dual": True}], ids=str)
def test_layers_on_a_sphere_pass(options, occ, tmp_path):
    mesh = generate(in_air(Ball(radius=0.5), 4), [0.12, Layers("body", 1e-5)])
    found = assert_passes(mesh, tmp_path / "case", patches={"bottom": "symmetryPlane"}, **options)
    assert found["worst"] < 70
    assert found["mean"] < 20
    assert (
        patch_types(tmp_path / "case").items() >= {"body": "wall", "left": "patch", "bottom": "symmetryPlane"}.items()
    )


@needs_openfoam
@pytest.mark.parametrize("dual", [False, True])
def test_regions_are_zones_and_periods_cyclic(dual, occ, tmp_path):
    cell = Box((0, 0, 0), (2, 1, 1)).named("air") | Ball((1, 0.5, 0.6), 0.25).named("porous")
    mesh = generate(cell.periodic("left", "right"), [0.12, Layers("bottom", 5e-3)])
    found = assert_passes(mesh, tmp_path, dual=dual)
    assert float(re.search(r"porous +\d+ +\d+ +(\S+)", found["printed"])[1]) == pytest.approx(0.0654, rel=0.1)
    assert patch_types(tmp_path)["left"] == "cyclic"
    assert "Coupled point location match" in openfoam(tmp_path, "checkMesh", "-allGeometry")


@needs_openfoam
def test_a_dual_keeps_sharp_edges_and_has_a_cell_for_each_node(tmp_path):
    mesh = generate(Solid(*box(2, 1, 1)), 0.15)
    found = assert_passes(mesh, tmp_path, dual=True)
    assert found["cells"] == len(mesh.points)
    assert found["volume"] == pytest.approx(2, rel=1e-5)
    assert found["worst"] < 45


@needs_openfoam
def test_a_sector_is_cyclic_by_rotation(occ, tmp_path):
    sector = (Cylinder((0, 0, 0), (0, 0, 1), 2) & Box((0, 0, -1), (3, 3, 2))).tag("a", "y == 0").tag("b", "x == 0")
    assert_passes(generate(sector.periodic("a", "b", centre=(0, 0, 0), axis=(0, 0, 1)), 0.3), tmp_path)


@needs_openfoam
def test_one_layer_of_prisms_is_a_case_in_two_dimensions(cli, tmp_path):
    generate(Rectangle((0, 0), (2, 1)) - Disk((1, 0.5), 0.2, tag="wall"), 0.1).write(tmp_path / "a.msh")
    status, _, said = cli("mesh", "a.msh", "--size", 0.1, "--extrude", 0.1, "--patch", "top=wall", "-o", "case/a.foam")
    assert status == 0, said
    found = checked(tmp_path / "case")
    assert found["failures"] == []
    assert "2 solution (non-empty) directions" in found["printed"]
    assert patch_types(tmp_path / "case").items() >= {"front": "empty", "top": "wall", "wall": "wall"}.items()


def test_a_case_is_written_whole_or_not_at_all(tmp_path):
    mesh = generate(Solid(*box(1, 1, 1)).tag("lid", "z == 1"), 0.4)
    for options, words in [({"patches": {"lid": "lid"}}, "type of the patch"), ({"patches": {"x": "wall"}}, "no tag")]:
        with pytest.raises(InputError, match=words):
            mesh.write(tmp_path / "case" / "a.foam", **options)
    with pytest.raises(InputError, match="needs a solid"):
        generate(Disk(), 0.5).write(tmp_path / "case" / "a.foam")
    assert not files_in(tmp_path)
    mesh.write(tmp_path / "case" / "a.foam")
    (tmp_path / "case/system/controlDict").write_text("mine")
    (tmp_path / "case/constant/polyMesh/points.gz").write_text("stale")
    mesh.write(tmp_path / "case" / "a.foam")
    assert (tmp_path / "case/system/controlDict").read_text() == "mine"
    assert not (tmp_path / "case/constant/polyMesh/points.gz").exists()


def simple_foam(mesh, folder, viscosity, steps, velocities, pressures, function, **options):
    """What it prints."""
    mesh.write(folder / "case.foam", **options)
    (folder / "0").mkdir()
    control = (folder / "system/controlDict").read_text().partition("}")[2]
    files = {
        "system/fvSchemes": SCHEMES,
        "system/fvSolution": SOLUTION,
        "system/controlDict": f"{control} endTime {steps}; writeInterval {steps}; functions {{ f {{ {function} }} }}",
        "constant/transportProperties": f"transportModel Newtonian; nu {viscosity};",
        "constant/turbulenceProperties": "simulationType laminar;",
        "0/U": f"dimensions [0 1 -1 0 0 0 0]; internalField uniform (1 0 0); boundaryField {{ {velocities} }}",
        "0/p": f"dimensions [0 2 -2 0 0 0 0]; internalField uniform 0; boundaryField {{ {pressures} }}",
    }
    for name, text in files.items():
        kind = {"0/U": "volVectorField", "0/p": "volScalarField"}.get(name, "dictionary")
        (folder / name).write_text(f"FoamFile {{ version 2.0; format ascii; class {kind}; object a; }}\n{text}\n")
    return openfoam(folder, "simpleFoam")


STILL = "{ type noSlip; }"
STREAM = "{ type fixedValue; value uniform (1 0 0); }"
FREE = "{ type zeroGradient; }"
ZERO = "{ type fixedValue; value uniform 0; }"


@needs_openfoam
@pytest.mark.slow
def test_the_drag_of_a_sphere_at_a_reynolds_number_of_100(occ, tmp_path):
    """On a quarter, between two planes of symmetry."""
    air = Box((-10, 0, 0), (20, 10, 10)) - Ball(radius=0.5, tag="body")
    sizes = [2.5, Distance("body", 0.05, 0.2), Distance([(0.5, 0, 0), (2.5, 0, 0)], 0.1), Layers("body", 0.006)]
    mirrors = '"(front|bottom)" { type symmetryPlane; }'
    printed = simple_foam(
        generate(air, sizes),
        tmp_path,
        0.01,
        200,
        f'"(left|top|back)" {STREAM} right {FREE} body {STILL} {mirrors}',
        f'"(left|top|back|body)" {FREE} right {ZERO} {mirrors}',
        "type forces; libs (forces); patches (body); rho rhoInf; rhoInf 1; CofR (0 0 0);",
        patches={"front": "symmetryPlane", "bottom": "symmetryPlane"},
    )
    force = float(re.findall(r"Sum of forces\s+Total +: \((\S+)", printed)[-1])
    assert 4 * force / (0.5 * np.pi / 4) == pytest.approx(1.09, rel=0.03)


@needs_openfoam
@pytest.mark.slow
def test_poiseuilles_pressure_drop(occ, tmp_path):
    """On a quarter, at a Reynolds number of 10."""
    pipe = (
        (Cylinder((0, 0, 0), (4, 0, 0), 0.5) & Box((0, 0, 0), (4, 1, 1))).tag("inlet", "x == 0").tag("outlet", "x == 4")
    )
    mesh = generate(pipe.tag("wall", near=[(2, 0.4, 0.4)]), [0.06, Layers("wall", 0.012)])
    places = "probeLocations ((1.5 0.2 0.2) (3.5 0.2 0.2));"
    mirrors = '"(front|bottom)" { type symmetryPlane; }'
    simple_foam(
        mesh,
        tmp_path,
        0.1,
        150,
        f"inlet {STREAM} outlet {FREE} wall {STILL} {mirrors}",
        f'"(inlet|wall)" {FREE} outlet {ZERO} {mirrors}',
        f"type probes; libs (sampling); fields (p); interpolationScheme cellPoint; {places}",
        patches={"front": "symmetryPlane", "bottom": "symmetryPlane"},
    )
    _, upstream, downstream = np.loadtxt(tmp_path / "postProcessing/f/0/p")[-1]
    assert (upstream - downstream) / 2 == pytest.approx(32 * 0.1, rel=0.02)
