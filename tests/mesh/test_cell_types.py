"""The table of cell types, against Gmsh's and VTK's own."""

import numpy as np
import pytest

from gpubpm.mesh.cell_types import SIMPLICES


@pytest.mark.parametrize("cell_type", SIMPLICES.values(), ids=lambda cell_type: cell_type.name)
def test_gmsh_has_its_midnodes_where_the_table_says(cell_type, gmsh):
    _, dimension, order, count, places, corners = gmsh.model.mesh.getElementProperties(cell_type.gmsh[1])
    assert (dimension, order, count, corners) == (cell_type.dimension, 2, cell_type.width(2), cell_type.nodes)
    places = np.reshape(places, (count, -1))
    ours = np.r_[places[:corners], places[cell_type.edges].mean(axis=1)]
    assert ours[list(cell_type.gmsh_order or range(count))] == pytest.approx(places)


@pytest.mark.parametrize("cell_type", SIMPLICES.values(), ids=lambda cell_type: cell_type.name)
def test_vtk_has_its_midnodes_where_the_table_says(cell_type):
    cell = pytest.importorskip("vtkmodules.vtkCommonDataModel").vtkGenericCell()
    cell.SetCellType(cell_type.vtk[1])
    places = np.reshape(cell.GetParametricCoords(), (-1, 3))
    assert places[cell_type.nodes :] == pytest.approx(places[cell_type.edges].mean(axis=1))
