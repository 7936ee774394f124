"""CalculiX solves what we state of a solid, and agrees with our own solvers on the same mesh."""

import shutil

import numpy as np
import pytest
from calculix import elastic, last_table, solved, stress_at
from models import BRACKET, LE10, STEEL, bracket, cell_of_spheres, le10, periodic_in_three_directions
from solids import volumes

from gpubpm import Box, Cylinder, fem, generate
from gpubpm.sizing import Distance

pytestmark = [pytest.mark.usefixtures("occ"), pytest.mark.skipif(not shutil.which("ccx"), reason="no CalculiX")]
DENSITY = 7.85e-9
PRINTED = "*NODE PRINT, NSET=every\nU\n*END STEP\n"


def steel(mesh):
    return "".join(elastic(region, **STEEL, density=DENSITY) for region in mesh.regions)


def assert_same_displacements(printed, solution, share):
    theirs = last_table(printed, "displacements")[:, 1:]
    assert theirs == pytest.approx(solution.values, abs=share * np.abs(theirs).max())


@pytest.mark.parametrize("degree", [1, 2])
def test_displacements_under_pressure_and_gravity(degree, tmp_path):
    mesh = generate(bracket().named("part"), 4)
    mesh.write(tmp_path / "a.inp", order=degree)
    loads = "*DSLOAD\ntop, P, 0.1\n*DLOAD\npart, GRAV, 1e5, 1., 0., 0.\n"
    printed = solved(tmp_path, f"{steel(mesh)}*STEP\n*STATIC\n*BOUNDARY\nbolts, 1, 3\n{loads}{PRINTED}")
    weight = {"density": DENSITY, "gravity": (1e5, 0, 0)}
    ours = fem.solve_elasticity(mesh, **STEEL, fixed={"bolts": 0}, pressure={"top": 0.1}, **weight, degree=degree)
    assert_same_displacements(printed, ours, 1e-4)


@pytest.mark.parametrize("fixed", [BRACKET["fixed"], None], ids=["held", "free"])
def test_frequencies(fixed, tmp_path):
    mesh = generate(bracket(), 5)
    mesh.write(tmp_path / "a.inp", order=2)
    held = "*BOUNDARY\nbolts, 1, 3\n" if fixed else ""
    printed = solved(tmp_path, f"{steel(mesh)}{held}*STEP\n*FREQUENCY\n10\n*END STEP\n")
    theirs = last_table(printed, "E I G E N V A L U E   O U T P U T")[:, 3]
    ours = fem.modes(mesh, 10, **STEEL, density=DENSITY, fixed=fixed).frequencies
    rigid = 0 if fixed else 6
    assert ours[:rigid].tolist() == [0] * rigid
    assert ours[rigid:] == pytest.approx(theirs[rigid:], rel=1e-3)


def test_le10_on_its_line_support(tmp_path):
    mesh = generate(le10(), [200, Distance("D", 30)])
    mesh.write(tmp_path / "a.inp", order=2)
    held = "*BOUNDARY\nab, 1, 1\ncd, 2, 2\nouter, 1, 2\nsupport, 3, 3\n"
    printed = solved(tmp_path, f"{steel(mesh)}*STEP\n*STATIC\n{held}*DSLOAD\nupper, P, 1.\n*EL FILE\nS\n{PRINTED}")
    assert stress_at(tmp_path, mesh.point_tags["D"][0])[1] == pytest.approx(-5.38, rel=0.01)
    assert_same_displacements(printed, fem.solve_elasticity(mesh, **LE10), 1e-4)


def test_a_pin_bears_on_a_plate_through_a_contact_pair(tmp_path):
    """Only the contact holds the pin along x, so the plate's support must take the whole load."""
    plate = Box((-20, -15, 0), (20, 15, 4)).named("plate").tag("held", "x == -20")
    pin = Cylinder((0, 0, -2), (0, 0, 6), 5).named("pin").tag("ends", "(z == -2) + (z == 6)")
    mesh = generate((plate | pin).with_contact("separate"), 2)
    mesh.write(tmp_path / "a.inp", order=2)
    contact = (
        "*SURFACE INTERACTION, NAME=hard\n*SURFACE BEHAVIOR, PRESSURE-OVERCLOSURE=LINEAR\n1e6\n"
        "*CONTACT PAIR, INTERACTION=hard, TYPE=SURFACE TO SURFACE, ADJUST=0.01\npin-to-plate, plate-to-pin\n"
    )
    step = "*STEP\n*STATIC\n*BOUNDARY\nheld, 1, 3\nends, 2, 3\n*DLOAD\npin, GRAV, 2e8, 1., 0., 0.\n"
    outputs = "*NODE PRINT, NSET=held, TOTALS=ONLY\nRF\n*END STEP\n"
    reaction = last_table(solved(tmp_path, steel(mesh) + contact + step + outputs), "total force")[0]
    load = 2e8 * DENSITY * np.pi * 5**2 * 8
    assert reaction[0] == pytest.approx(-load, rel=2e-3)


def test_a_periodic_cell_of_spheres_conducts_within_the_bounds(tmp_path):
    """Heat flows along z. The other sides are tied."""
    cell = cell_of_spheres()
    assert len(generate(periodic_in_three_directions(cell), 0.1).periodic) == 3
    mesh = generate(cell.periodic("left", "right").periodic("front", "back"), 0.06)
    conductivity = {"matrix": 1.0, "spheres": 10.0}
    mesh.write(tmp_path / "a.inp", equations="temperature")
    materials = "".join(
        f"*MATERIAL, NAME=m{name}\n*CONDUCTIVITY\n{k}\n*SOLID SECTION, ELSET={name}, MATERIAL=m{name}\n"
        for name, k in conductivity.items()
    )
    step = "*STEP\n*HEAT TRANSFER, STEADY STATE\n1., 1.\n*BOUNDARY\nbottom, 11, 11, 0.\ntop, 11, 11, 1.\n"
    outputs = "*NODE PRINT, NSET=every\nRFL\n*END STEP\n"
    printed = solved(tmp_path, f"*INITIAL CONDITIONS, TYPE=TEMPERATURE\nevery, 0.\n{materials}{step}{outputs}")
    theirs = last_table(printed, "heat generation")[np.unique(mesh.tags["top"]), 1].sum()
    ours = fem.solve(mesh, diffusion=conductivity, dirichlet={"bottom": 0, "top": 1}, periodic=True)
    assert ours.flux("bottom") == pytest.approx(theirs, rel=1e-5)
    share = volumes(mesh.points, mesh.cells[mesh.regions["spheres"]]).sum()
    lower = 1 + share / (1 / 9 + (1 - share) / 3)
    upper = 10 + (1 - share) / (-1 / 9 + share / 30)
    assert lower < theirs < upper


def test_a_sector_is_tied_by_rotation(tmp_path):
    """The load twists it, so the cut faces do not stay flat."""
    ring = Cylinder((0, 0, 0), (0, 0, 1), 3) - Cylinder((0, 0, -1), (0, 0, 2), 1)
    sector = (ring & Box((0, 0, -1), (4, 4, 2))).named("ring").tag("a", "y == 0").tag("b", "x == 0")
    sector = sector.tag("bore", near=[(0.7, 0.7, 0.5)]).tag("lid", "(z == 1)").with_points([(2, 1, 1)], "pushed")
    mesh = generate(sector.periodic("a", "b", centre=(0, 0, 0), axis=(0, 0, 1)), 0.4)
    mesh.write(tmp_path / "a.inp", order=2, equations="displacement")
    step = "*STEP\n*STATIC\n*BOUNDARY\nbore, 1, 3\n*CLOAD\npushed, 2, 10.\n"
    ours = fem.solve_elasticity(mesh, **STEEL, fixed={"bore": 0}, force={"pushed": (0, 10, 0)}, periodic=True)
    assert_same_displacements(solved(tmp_path, steel(mesh) + step + PRINTED), ours, 1e-3)
