"""Real solvers solve on what we write. Exact solutions are linear in each region, so any wrong tag or node shows."""

import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from checks import EXAMPLES
from solids import box

from gpubpm import Ball, Box, Cylinder, Disk, Polygon, Rectangle, Solid, generate, generate_parts
from gpubpm.sizing import Curvature, Layers

pytestmark = pytest.mark.filterwarnings("ignore:.*one tag on an edge")
NUMBERS = {"left": 30, "hot": 40, "soft": 5, "core": 6, "hard": 7, "probe": 9}


def program(name):
    return shutil.which(name) or pytest.skip(f"{name} is not installed")


def run(folder, *command):
    environment = os.environ | {"OMP_NUM_THREADS": "1", "FF_LOADPATH": "/usr/lib/freefem++"}
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=600, env=environment)
    assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
    return done.stdout


@pytest.fixture(scope="module")
def plate():
    """Conductivity 1, and 4 where it is hard. The user's `hot` lies over the automatic `right`."""
    soft = Rectangle((0, 0), (2, 1)).named("soft") | Disk((0.5, 0.5), 0.25).named("core")
    domain = (soft | Rectangle((1, 0), (2, 1)).named("hard")).tag("hot", "x == 2").with_points([(1.5, 0.4)], "probe")
    return generate(domain.numbered(NUMBERS), 0.15)


def plate_temperature(x):
    return np.minimum(0.8 * x, 0.6 + 0.2 * x)


@pytest.fixture(scope="module")
def slanted():
    """u = y sends heat through the slanted sides, so it is the solution only if those are tied."""
    domain = Polygon([(0, 0), (1, 0), (1.5, 1), (0.5, 1)]).tag("cold", "y == 0").tag("hot", "y == 1")
    domain = domain.tag("west", "x == y / 2").tag("east", "x == 1 + y / 2").periodic("west", "east")
    return generate(domain.numbered({"cold": 1, "hot": 2, "west": 3, "east": 4}), 0.1)


def calculix(folder, text):
    """The rows that it prints, by node."""
    (folder / "job.inp").write_text(f"*INCLUDE, INPUT=a.inp\n{text}")
    assert re.findall(r"\*(?:WARNING|ERROR).*\n.*\n.*", run(folder, program("ccx"), "job")) == []
    rows = [line.split() for line in (folder / "job.dat").read_text().splitlines()]
    return {int(row[0]) - 1: np.array(row[1:], float) for row in rows if row and row[0].isdecimal()}


def calculix_heat(folder, conductivities, cold, hot):
    materials = "".join(
        f"*MATERIAL, NAME=m{name}\n*CONDUCTIVITY\n{k}\n*SOLID SECTION, ELSET={name}, MATERIAL=m{name}\n1.\n"
        for name, k in conductivities.items()
    )
    count = len(re.findall(r"(?m)^\d+,", (folder / "a.inp").read_text().partition("*ELEMENT")[0]))
    step = f"*STEP\n*HEAT TRANSFER, STEADY STATE\n1., 1.\n*BOUNDARY\n{cold}, 11, 11, 0.\n{hot}, 11, 11, 1.\n"
    every = f"*NSET, NSET=every, GENERATE\n1, {count}\n*INITIAL CONDITIONS, TYPE=TEMPERATURE\nevery, 0.\n"
    found = calculix(folder, f"{every}{materials}{step}*NODE PRINT, NSET=every\nNT\n*END STEP\n")
    return np.array([found[node][0] for node in range(count)])


@pytest.mark.parametrize("order", [1, 2])
def test_calculix_conducts_through_regions(order, plate, tmp_path):
    plate.write(tmp_path / "a.inp", order=order)
    found = calculix_heat(tmp_path, {"soft": 1, "core": 1, "hard": 4}, "left", "hot")
    assert found == pytest.approx(plate_temperature(plate.to_meshio(order).points[:, 0]), abs=2e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_calculix_ties_temperatures(order, slanted, tmp_path):
    slanted.write(tmp_path / "a.inp", order=order, equations="temperature")
    found = calculix_heat(tmp_path, {"domain": 1}, "cold", "hot")
    assert found == pytest.approx(slanted.to_meshio(order).points[:, 1], abs=2e-6)


@pytest.mark.parametrize("order", [1, 2])
def test_calculix_ties_displacements_round_a_sector(order, tmp_path):
    """Pressure on a disk's rim shrinks it evenly. In plane strain, by (1 + nu) (1 - 2 nu) p / E."""
    sector = (Disk(tag="rim") & Polygon([(0, 0), (3, 0), (3, 3)])).tag("a", "y == 0").tag("b", "x == y")
    mesh = generate(sector.periodic("a", "b", centre=(0, 0)).with_points([(0.5, 0)], "held"), 0.15)
    mesh.write(tmp_path / "a.inp", order=order, element="CPE", equations="displacement")
    found = calculix(
        tmp_path,
        f"*NSET, NSET=every, GENERATE\n1, {len(mesh.points)}\n*MATERIAL, NAME=m\n*ELASTIC\n100., 0.25\n"
        "*SOLID SECTION, ELSET=domain, MATERIAL=m\n1.\n*STEP\n*STATIC\n*BOUNDARY\nheld, 2, 2\n*DSLOAD\nrim, P, 1.\n"
        "*NODE PRINT, NSET=every\nU\n*END STEP\n",
    )
    moved = np.array([found[node][:2] for node in range(len(mesh.points))])
    assert moved == pytest.approx(-0.00625 * mesh.points, abs=2e-8)


FREEFEM_FILES = [("a.mesh", {}, 'mesh Th = readmesh("a.mesh");')]
FREEFEM_FILES += [("a.msh", {"format": "msh22", "binary": False}, 'load "gmsh"\nmesh Th = gmshload("a.msh");')]


def freefem_error(folder, loading, space, conductivity, conditions, exact):
    (folder / "a.edp").write_text(
        f"{loading}\nfespace V(Th, {space});\nV u, v;\n"
        f"solve heat(u, v) = int2d(Th)({conductivity} * (dx(u) * dx(v) + dy(u) * dy(v))) + {conditions};\n"
        f'cout << "error " << sqrt(int2d(Th)((u - {exact})^2)) << endl;\n'
    )
    return float(re.search(r"(?m)^error (\S+)", run(folder, program("FreeFem++-nw"), "-v", "0", "a.edp"))[1])


@pytest.mark.parametrize(("name", "options", "loading"), FREEFEM_FILES, ids=["medit", "gmsh"])
def test_freefem_goes_by_numbers_and_ties_sides(name, options, loading, plate, slanted, tmp_path):
    plate.write(tmp_path / name, **options)
    conditions, exact = "on(30, u = 0) + on(40, u = 1)", "min(0.8 * x, 0.6 + 0.2 * x)"
    assert freefem_error(tmp_path, loading, "P2", "(1 + 3 * (region == 7))", conditions, exact) < 1e-10
    slanted.write(tmp_path / name, **options)
    tied, conditions = "P1, periodic = [[3, y], [4, y]]", "on(1, u = 0) + on(2, u = 1)"
    assert freefem_error(tmp_path, loading, tied, "1", conditions, "y") < 1e-10


DOLFINX = """
import json, sys
import numpy as np, ufl
from dolfinx import fem, io
from mpi4py import MPI


def load(name):
    if name.endswith(".msh"):
        return io.gmsh.read_from_msh(name, MPI.COMM_WORLD, gdim=2)[:3]
    with io.XDMFFile(MPI.COMM_WORLD, name, "r") as file:
        mesh = file.read_mesh()
        cells = file.read_meshtags(mesh, "mesh")
    mesh.topology.create_connectivity(1, 2)
    with io.XDMFFile(MPI.COMM_WORLD, name.replace(".", "_facets."), "r") as file:
        return mesh, cells, file.read_meshtags(mesh, "facet_tags")


results = {}
for name in sys.argv[1:]:
    mesh, cells, facets = load(name)
    space = fem.functionspace(mesh, ("Lagrange", int(name.split("-")[1])))
    u, v, dx = ufl.TrialFunction(space), ufl.TestFunction(space), ufl.Measure("dx", mesh, subdomain_data=cells)
    energy = ufl.inner(ufl.grad(u), ufl.grad(v))
    matrix = fem.assemble_matrix(fem.form(energy * dx + 3 * energy * dx(7))).to_dense()
    xy, on = space.tabulate_dof_coordinates()[:, :2], lambda n: fem.locate_dofs_topological(space, 1, facets.find(n))
    (cold, hot), leader = map(on, (1, 2) if "slanted" in name else (30, 40)), np.arange(len(xy))
    if "slanted" in name:
        leader[on(4)[np.argsort(xy[on(4), 1])]] = on(3)[np.argsort(xy[on(3), 1])]
        tie = np.eye(len(xy))[leader]
        matrix = tie.T @ matrix @ tie
    values = np.isin(np.arange(len(xy)), hot) * 1.0
    free = np.setdiff1d(leader, np.r_[cold, hot])
    values[free] = np.linalg.solve(matrix[free][:, free], -(matrix @ values)[free])
    core = fem.assemble_scalar(fem.form(1 * dx(6)))
    results[name] = {"xy": xy.tolist(), "u": values[leader].tolist(), "core": core}
json.dump(results, open("results.json", "w"))
"""


@pytest.mark.slow
def test_dolfinx_reads_msh_and_xdmf(plate, slanted, tmp_path):
    python = os.environ.get("GPUBPM_DOLFINX_PYTHON") or pytest.skip(
        "GPUBPM_DOLFINX_PYTHON names no Python with DOLFINx"
    )
    names = []
    for label, mesh in (("plate", plate), ("slanted", slanted)):
        for order, suffix, format in [
            (o, *f) for o in (1, 2) for f in (("msh", None), ("msh", "msh22"), ("xdmf", None))
        ]:
            names.append(f"{label}-{order}-{format}.{suffix}")
            mesh.write(tmp_path / names[-1], order=order, format=format)
    (tmp_path / "solve.py").write_text(DOLFINX)
    run(tmp_path, "env", f"PATH={os.path.dirname(python)}:{os.environ['PATH']}", python, "solve.py", *names)
    results = json.loads((tmp_path / "results.json").read_text())
    assert list(results) == names
    for name, found in results.items():
        x, y = np.transpose(found["xy"])
        assert found["u"] == pytest.approx(y if "slanted" in name else plate_temperature(x), abs=1e-10), name
        if "plate-2" in name:
            assert found["core"] == pytest.approx(np.pi / 16, rel=1e-4)


def su2(folder, **settings):
    """Its history and its last state, as columns by name."""
    settings |= {"MESH_FILENAME": "a.su2", "OUTPUT_FILES": "(RESTART_ASCII)", "RESTART_FILENAME": "state"}
    (folder / "a.cfg").write_text("".join(f"{key}= {value}\n" for key, value in settings.items()))
    said = run(folder, program("SU2_CFD"), "a.cfg")
    assert "re-orient" not in said.lower()
    tables = [(folder / name).read_text().replace('"', "").splitlines() for name in ("history.csv", "state.csv")]
    return [
        dict(zip(head.replace(" ", "").split(","), np.loadtxt(rows, delimiter=",", ndmin=2).T, strict=True))
        for head, *rows in tables
    ]


SU2_HEAT = {
    "SOLVER": "HEAT_EQUATION",
    "INC_NONDIM": "DIMENSIONAL",
    "FREESTREAM_TEMPERATURE": 300,
    "MATERIAL_DENSITY": 1,
    "SPECIFIC_HEAT_CP": 1,
    "THERMAL_CONDUCTIVITY_CONSTANT": 1,
    "NUM_METHOD_GRAD": "WEIGHTED_LEAST_SQUARES",
    "TIME_DISCRE_HEAT": "EULER_IMPLICIT",
    "CFL_NUMBER": 1000,
    "LINEAR_SOLVER_ITER": 50,
    "CONV_RESIDUAL_MINVAL": -12,
    "ITER": 300,
}


@pytest.mark.filterwarnings("ignore:SU2's format holds no")
def test_su2_needs_no_word_on_interfaces(plate, tmp_path):
    plate.write(tmp_path / "a.su2")
    markers = {"MARKER_ISOTHERMAL": "(left, 300, hot, 301)", "MARKER_HEATFLUX": "(top, 0, bottom, 0)"}
    state = su2(tmp_path, **SU2_HEAT, **markers)[1]
    assert state["Temperature"] == pytest.approx(300 + state["x"] / 2, abs=2e-2)


def test_su2_ties_periodic_sides(slanted, tmp_path):
    slanted.write(tmp_path / "a.su2")
    markers = {"MARKER_ISOTHERMAL": "(cold, 300, hot, 301)", "MARKER_PERIODIC": "(west, east, 0,0,0, 0,0,0, 1,0,0)"}
    state = su2(tmp_path, **SU2_HEAT, **markers)[1]
    assert state["Temperature"] == pytest.approx(300 + state["y"], abs=2e-2)


@pytest.mark.slow
def test_su2_runs_a_viscous_case_on_the_wing(cli, tmp_path):
    program("SU2_CFD")
    assert cli("mesh", EXAMPLES / "wing.toml", "-o", "a.su2")[0] == 0
    history, state = su2(
        tmp_path,
        SOLVER="RANS",
        KIND_TURB_MODEL="SA",
        MACH_NUMBER=0.2,
        AOA=4,
        REYNOLDS_NUMBER=5e6,
        MARKER_HEATFLUX="(airfoil, 0)",
        MARKER_FAR="(farfield)",
        MARKER_MONITORING="(airfoil)",
        CONV_NUM_METHOD_FLOW="ROE",
        MUSCL_FLOW="NO",
        CONV_NUM_METHOD_TURB="SCALAR_UPWIND",
        CFL_NUMBER=10,
        LINEAR_SOLVER_ITER=5,
        HISTORY_OUTPUT="(ITER, RMS_RES, AERO_COEFF)",
        ITER=12,
    )
    assert history["rms[Rho]"][-1] < history["rms[Rho]"].max() - 0.1
    thin_plate = 2 * np.pi * np.radians(4)  # the flap adds to this lift; twelve steps reach only a part of either
    assert 0.25 * thin_plate < history["CL"][-1] < 10 * thin_plate
    assert np.isfinite(state["Energy"]).all()
    assert state["Density"].min() > 0


@pytest.mark.parametrize("order", [1, 2])
def test_calculix_inflates_a_shell(order, occ, tmp_path):
    """A sphere of radius R and thickness t swells by p R^2 (1 - nu) / (2 E t)."""
    mesh = generate(Ball(tag="skin").surface(), 0.12 * order)
    mesh.write(tmp_path / "a.inp", order=order)
    material = "*MATERIAL, NAME=m\n*ELASTIC\n1000., 0.3\n*SHELL SECTION, ELSET=skin, MATERIAL=m\n0.01\n"
    held = "*BOUNDARY\n1, 1, 3\n2, 1, 2\n3, 1, 1\n"
    step = "*STEP\n*STATIC\n*DLOAD\nskin, P, 0.001\n*NODE PRINT, NSET=skin\nU\n*END STEP\n"
    found = calculix(tmp_path, material + held + step)
    moves = np.array([found[node] for node in range(len(mesh.points))])
    fit = np.linalg.lstsq(np.c_[mesh.points, np.ones(len(moves))], moves, rcond=None)[0]
    assert np.trace(fit[:3]) / 3 == pytest.approx(0.001 * 0.7 / 20, rel=0.02)


DOLFINX_AREAS = """
import json, sys, ufl
from dolfinx import fem, io
from mpi4py import MPI

areas = []
for name in sys.argv[1:]:
    if name.endswith(".msh"):
        mesh, cells = io.gmsh.read_from_msh(name, MPI.COMM_WORLD, gdim=3)[:2]
    else:
        with io.XDMFFile(MPI.COMM_WORLD, name, "r") as file:
            cells = file.read_meshtags(mesh := file.read_mesh(), "mesh")
    dx = ufl.Measure("dx", mesh, subdomain_data=cells)
    areas.append([fem.assemble_scalar(fem.form(1 * part)) for part in (dx, dx(7))])
json.dump(areas, open("areas.json", "w"))
"""


def test_dolfinx_integrates_over_a_surfaces_tags(occ, tmp_path):
    python = os.environ.get("GPUBPM_DOLFINX_PYTHON") or pytest.skip("GPUBPM_DOLFINX_PYTHON is not set")
    mesh = generate(Cylinder((0, 0, 0), (0, 0, 2), 1).tag("lid", "z == 2").numbered({"lid": 7}).surface(), 0.25)
    for name in ("a.msh", "a.xdmf"):
        mesh.write(tmp_path / name, order=2)
    (tmp_path / "areas.py").write_text(DOLFINX_AREAS)
    run(tmp_path, "env", f"PATH={os.path.dirname(python)}:{os.environ['PATH']}", python, "areas.py", "a.msh", "a.xdmf")
    for found in json.loads((tmp_path / "areas.json").read_text()):
        assert found == pytest.approx([6 * np.pi, np.pi], rel=1e-4)


@pytest.fixture(scope="module")
def bar(occ):
    """The plate's problem in a solid, with a curved face between two regions that conduct alike."""
    soft = Box((0, 0, 0), (2, 1, 1)).named("soft") | Ball((0.5, 0.5, 0.5), 0.3).named("core")
    solid = (soft | Box((1, 0, 0), (2, 1, 1), tag="sides").named("hard")).tag("hot", "x == 2")
    numbered = solid.numbered({name: number for name, number in NUMBERS.items() if name != "probe"})
    return generate(numbered, [0.4, Curvature(18)])  # few nodes, as the script for DOLFINx has a dense matrix


@pytest.mark.parametrize("order", [1, 2])
def test_calculix_conducts_through_tetrahedra(order, bar, tmp_path):
    bar.write(tmp_path / "a.inp", order=order)
    found = calculix_heat(tmp_path, {"soft": 1, "core": 1, "hard": 4}, "left", "hot")
    slack = 2e-6 if order == 1 else 1e-5  # its rule of four points is not exact on a curved cell
    assert found == pytest.approx(plate_temperature(bar.to_meshio(order).points[:, 0]), abs=slack)


def test_calculix_presses_on_a_tag_of_faces(occ, tmp_path):
    mesh = generate(Box((0, 0, 0), (1, 1, 1)), 0.4)
    mesh.write(tmp_path / "a.inp", order=2)
    material = (
        "*MATERIAL, NAME=m\n*ELASTIC\n100., 0.\n*SOLID SECTION, ELSET=domain, MATERIAL=m\n*BOUNDARY\nbottom, 1, 3\n"
    )
    found = calculix(tmp_path, material + "*STEP\n*STATIC\n*DSLOAD\ntop, P, 1.\n*NODE PRINT, NSET=top\nU\n*END STEP\n")
    assert [move[2] for move in found.values()] == pytest.approx([-0.01] * len(found))


@pytest.mark.filterwarnings("ignore:.*one tag on a face")
def test_freefem_and_su2_conduct_through_tetrahedra(bar, tmp_path):
    bar.write(tmp_path / "a.mesh")
    (tmp_path / "a.edp").write_text(
        'mesh3 Th = readmesh3("a.mesh");\nfespace V(Th, P1);\nV u, v;\n'
        "solve heat(u, v) = int3d(Th)((1 + 3 * (region == 7)) * (dx(u) * dx(v) + dy(u) * dy(v) + dz(u) * dz(v)))"
        " + on(30, u = 0) + on(40, u = 1);\n"
        'cout << "error " << sqrt(int3d(Th)((u - min(0.8 * x, 0.6 + 0.2 * x))^2)) << endl;\n'
    )
    assert float(re.search(r"(?m)^error (\S+)", run(tmp_path, program("FreeFem++-nw"), "-v", "0", "a.edp"))[1]) < 1e-10
    generate(Box((0, 0, 0), (2, 1, 1), tag="wall").tag("cold", "x == 0").tag("hot", "x == 2"), 0.2).write(
        tmp_path / "a.su2"
    )
    state = su2(tmp_path, **SU2_HEAT, MARKER_ISOTHERMAL="(cold, 300, hot, 301)", MARKER_HEATFLUX="(wall, 0)")[1]
    assert state["Temperature"] == pytest.approx(300 + state["x"] / 2, abs=3e-2)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*one tag on a face")
def test_dolfinx_conducts_through_tetrahedra(bar, tmp_path):
    python = os.environ.get("GPUBPM_DOLFINX_PYTHON") or pytest.skip("GPUBPM_DOLFINX_PYTHON is not set")
    names = [f"bar-{order}-a.{suffix}" for order in (1, 2) for suffix in ("msh", "xdmf")]
    for name in names:
        bar.write(tmp_path / name, order=int(name[4]))
    in_space = DOLFINX.replace("gdim=2", "gdim=3").replace("(1, 2)\n", "(2, 3)\n").replace("(space, 1, ", "(space, 2, ")
    (tmp_path / "solve.py").write_text(in_space)
    run(tmp_path, "env", f"PATH={os.path.dirname(python)}:{os.environ['PATH']}", python, "solve.py", *names)
    for name, found in json.loads((tmp_path / "results.json").read_text()).items():
        assert found["u"] == pytest.approx(plate_temperature(np.array(found["xy"])[:, 0]), abs=1e-9), name
        assert found["core"] == pytest.approx(0.036 * np.pi, rel=1e-3 if "-2-" in name else 0.06)


DOLFINX_IN_PARALLEL = """
import json, sys
import numpy as np
from dolfinx import io, mesh as meshes
from mpi4py import MPI

world, results = MPI.COMM_WORLD, []
for name in sys.argv[1:]:
    with io.XDMFFile(world, f"{name}.xdmf", "r") as file:
        cells = file.read_meshtags(mesh := file.read_mesh(), "mesh")
    top = mesh.topology.dim
    mesh.topology.create_connectivity(top - 1, top)
    with io.XDMFFile(world, f"{name}_facets.xdmf", "r") as file:
        facets = file.read_meshtags(mesh, "facet_tags")

    def measure(dimension, entities):
        own = entities[entities < mesh.topology.index_map(dimension).size_local]
        corners = mesh.geometry.x[meshes.entities_to_geometry(mesh, dimension, own)]
        arms = corners[:, 1:] - corners[:, :1]
        return world.allreduce(np.sqrt(np.linalg.det(arms @ arms.swapaxes(1, 2))).sum()) / [1, 1, 2, 6][dimension]

    outer = meshes.exterior_facet_indices(mesh.topology)
    counts = [mesh.topology.index_map(0).size_global, world.size]
    results.append([*counts, measure(top, cells.find(7)), measure(top - 1, facets.find(40)), measure(top - 1, outer)])
if world.rank == 0:
    json.dump(results, open("results.json", "w"))
"""


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*one tag on a")
def test_dolfinx_reads_a_mesh_in_parts_on_two_ranks(tmp_path):
    python = os.environ.get("GPUBPM_DOLFINX_PYTHON") or pytest.skip("GPUBPM_DOLFINX_PYTHON is not set")
    plate = Rectangle((0, 0), (2, 1)).named("soft") | Rectangle((1.5, 0), (2, 1)).named("hard")
    plate, bar = (shape.tag("hot", "y == 1") for shape in (plate, Solid(*box(2, 1, 1)).named("hard")))
    nodes = [
        generate_parts(shape.numbered({"hard": 7, "hot": 40}), size, tmp_path / f"{name}.xdmf", parts=5).nodes
        for name, shape, size in (("plate", plate, 0.03), ("bar", bar, 0.15))
    ]
    (tmp_path / "read.py").write_text(DOLFINX_IN_PARALLEL)
    settings = [f"PATH={os.path.dirname(python)}:{os.environ['PATH']}", "OMPI_ALLOW_RUN_AS_ROOT=1"]
    settings += ["OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1", "PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe"]
    run(tmp_path, "env", *settings, "mpiexec", "-n", "2", python, "read.py", "plate", "bar")
    in_plane, in_space = json.loads((tmp_path / "results.json").read_text())
    assert in_plane == pytest.approx([nodes[0], 2, 0.5, 2, 6])
    assert in_space == pytest.approx([nodes[1], 2, 2, 2, 10])


def test_su2_converges_on_prisms_and_pyramids(occ, tmp_path):
    duct = Box((0, 0, 0), (2, 1, 1), tag="wall").tag("cold", "x == 0").tag("hot", "x == 2")
    mesh = generate(duct, ["0.12 + 0.1 * y", Layers("cold", 0.01), Layers("hot", 0.02)])
    mesh.write(tmp_path / "a.su2")
    history, state = su2(tmp_path, **SU2_HEAT, MARKER_ISOTHERMAL="(cold, 300, hot, 301)", MARKER_HEATFLUX="(wall, 0)")
    assert len(mesh.prisms) and len(mesh.pyramids)
    assert history["rms[T]"][-1] < -10
    assert state["Temperature"] == pytest.approx(300 + state["x"] / 2, abs=0.01)
