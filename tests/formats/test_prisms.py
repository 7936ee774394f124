"""Prisms and pyramids in files, extrusion, and mirrors."""

import shutil

import numpy as np
import pytest
from calculix import elastic, last_table, solved
from checks import assert_valid_solid, tag_area
from solids import box, volumes

from gpubpm import Ball, Disk, InputError, Rectangle, Solid, generate, read_mesh
from gpubpm.sizing import Layers


@pytest.fixture(scope="module")
def layered():
    solid = Solid(*box(2, 1, 1)).tag("floor", "z == 0").tag("side", "y == 0").tag("inlet", "x == 0")
    mesh = generate(solid, [0.3, Layers("floor", 0.002), Layers("side", 0.02)])
    assert len(mesh.pyramids)
    return mesh


@pytest.fixture(scope="module")
def slab():
    plate = Rectangle((0, 0), (2, 1)).named("plate") | Disk((1, 0.5), 0.3).named("pin")
    return generate(plate, 0.2).extrude([0.1, 0.1, 0.2])


def region_volumes(mesh):
    cut = mesh.to_tetrahedra()
    return {name: volumes(cut.points, cut.cells[rows]).sum() for name, rows in cut.regions.items()}


FILES = [(".msh", {}), (".msh", {"format": "msh22"}), (".msh", {"binary": False}), (".vtu", {}), (".h5", {})]
FILES = [(suffix, options | {"order": order}) for suffix, options in FILES for order in (1, 2)] + [(".mesh", {})]


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@pytest.mark.parametrize(("suffix", "options"), [*FILES, (".su2", {})], ids=str)
def test_files_give_back_the_mesh(suffix, options, layered, slab, tmp_path):
    for mesh in (layered, slab):
        mesh.write(tmp_path / f"a{suffix}", **options)
        found = read_mesh(tmp_path / f"a{suffix}")
        assert repr(found).partition("tags")[0] == repr(mesh).partition("tags")[0]
        assert_valid_solid(found.to_tetrahedra(), sum(region_volumes(mesh).values()))
        tags = mesh.tags.keys() - ({"interface"} if suffix == ".su2" else set())
        assert {name: tag_area(found, name) for name in tags} == pytest.approx(
            {name: tag_area(mesh, name) for name in tags}
        )
        if suffix != ".su2":
            assert region_volumes(found) == pytest.approx(region_volumes(mesh))


@pytest.mark.parametrize("suffix", [".xdmf", ".inp"])
def test_other_formats_get_tetrahedra(suffix, layered, tmp_path):
    layered.write(tmp_path / f"a{suffix}")
    found = read_mesh(tmp_path / f"a{suffix}")
    assert len(found.cells) == len(layered.cells) + 3 * len(layered.prisms) + 2 * len(layered.pyramids)
    assert_valid_solid(found, 2)


@pytest.mark.parametrize("order", [1, 2])
def test_gmsh_finds_the_volume_and_the_areas(order, layered, gmsh, tmp_path):
    layered.write(tmp_path / "a.msh", order=order)
    gmsh.open(str(tmp_path / "a.msh"))
    found = gmsh.model.mesh
    solids, faces = (np.concatenate(found.getElements(dimension)[1]) for dimension in (3, 2))
    assert len(found.getElementTypes(3)) == 3
    assert found.getElementQualities(solids, "minDetJac").min() > 0
    assert found.getElementQualities(solids, "volume").sum() == pytest.approx(2, rel=1e-3)
    assert found.getElementQualities(faces, "volume").sum() == pytest.approx(10)


@pytest.mark.parametrize("order", [1, 2])
def test_vtk_finds_midnodes_on_their_edges_and_cells_positive(order, layered, tmp_path):
    vtk = pytest.importorskip("vtk")
    layered.write(tmp_path / "a.vtu", order=order)
    reader = vtk.vtkXMLUnstructuredGridReader()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    sizes = vtk.vtkCellSizeFilter()
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    grid = sizes.GetOutput()
    found = np.array([grid.GetCellData().GetArray("Volume").GetTuple1(k) for k in range(len(layered.labels.region_of))])
    assert found.min() > 0
    assert found.sum() == pytest.approx(2, rel=0.01)
    for number in range(0, grid.GetNumberOfCells() if order == 2 else 0, 7):
        cell = grid.GetCell(number)
        for k in range(cell.GetNumberOfEdges()):
            start, end, middle = (np.array(cell.GetEdge(k).GetPoints().GetPoint(j)) for j in range(3))
            assert middle == pytest.approx((start + end) / 2)


@pytest.mark.skipif(not shutil.which("ccx"), reason="no CalculiX")
@pytest.mark.parametrize("order", [1, 2])
def test_calculix_presses_on_prisms(order, slab, tmp_path):
    slab.write(tmp_path / "a.inp", order=order)
    materials = elastic("plate", 100, 0) + elastic("pin", 100, 0)
    step = "*STEP\n*STATIC\n*BOUNDARY\nleft, 1, 3\n*DSLOAD\nright, P, 1.\n*NODE PRINT, NSET=right\nU\n*END STEP\n"
    assert last_table(solved(tmp_path, materials + step), "displacements")[:, 1] == pytest.approx(-0.02, rel=1e-3)


def test_an_extruded_plate(slab):
    assert (len(slab.cells), len(slab.pyramids)) == (0, 0)
    assert np.unique(slab.points[:, 2]) == pytest.approx([0, 0.1, 0.2, 0.4])
    assert [tag_area(slab, name) for name in ("back", "front", "left", "top")] == pytest.approx([2, 2, 0.4, 0.8])
    assert slab.quality().scaled_jacobian_mean > 0.85
    assert "prisms" in str(slab.quality())


def test_a_surface_is_extruded_along_its_normals(occ):
    skin = generate(Ball().surface(), 0.15)
    shell = skin.extrude([0.05, 0.05])
    assert np.linalg.norm(shell.points[shell.tags["front"]], axis=2) == pytest.approx(1.1, abs=1e-3)
    assert_valid_solid(shell.to_tetrahedra(), 4 / 3 * np.pi * (1.1**3 - 1), 0.02)
    skin.cells = skin.cells[:, ::-1]
    with pytest.raises(InputError, match="prisms fold at"):
        skin.extrude([1.5])


@pytest.mark.parametrize("heights", [[], [0.1, -1], "high", [[1, 2]], [np.inf]])
def test_bad_heights_are_refused(heights):
    with pytest.raises(InputError, match="heights of the layers"):
        generate(Disk(), 0.5).extrude(heights)


def test_layers_are_mirrored_and_drawn(layered, tmp_path):
    whole = layered.mirror("x")
    assert len(whole.prisms) == 2 * len(layered.prisms)
    assert_valid_solid(whole.to_tetrahedra(), 4)
    assert tag_area(whole, "boundary") == pytest.approx(10)
    assert "cells" in whole.plot(tmp_path / "a.png").axes[0].get_title()
    assert [block.type for block in whole.to_meshio().cells] == ["tetra", "wedge", "pyramid", "triangle", "quad"]
