"""Mirror images, and the Jacobian ratio of second-order cells."""

import json

import numpy as np
import pytest
from checks import assert_valid, assert_valid_solid, tag_area, tag_length
from models import solid_of

from gpubpm import Ball, Box, Disk, InputError, MeshWarning, Rectangle, fem, generate
from gpubpm.geometry.space.cad.model import occ


def test_a_quarter_becomes_a_disk_with_its_curve():
    whole = generate(Disk((0, 0), 1, tag="rim") & Rectangle((0, 0), (2, 2)), 0.2).mirror("x").mirror("y")
    assert_valid(whole)
    assert list(whole.tags) == ["rim"] and tag_length(whole, "rim") == pytest.approx(2 * np.pi, 0.01)
    u = fem.solve(whole, source=4, degree=2, curved=True)
    assert u(0, 0) == pytest.approx(1, abs=1e-4)


def test_half_a_ball_becomes_a_ball(occ):
    half = generate(
        (Ball((0, 0, 2), 1, tag="skin") & Box((-2, -2, 2), (2, 2, 4))).with_points([(0, 0, 3)], "pole"), 0.3
    )
    whole = half.mirror("z", 2)
    assert_valid_solid(whole, 4 * np.pi / 3, 0.05)
    assert len(whole.topology.boundary) == len(whole.tags["skin"]) and tag_area(whole, "skin") > 12
    assert whole.points[whole.point_tags["pole"], 2].tolist() == [3, 1]
    on_skin = whole.topology.index(whole.tags["skin"][:, :2])
    assert np.linalg.norm(whole.midnodes[on_skin] - (0, 0, 2), axis=1) == pytest.approx(1)


def test_a_mirror_must_not_cut_the_mesh():
    mesh = generate(Rectangle((0, 0), (1, 1)), 0.5)
    with pytest.raises(InputError, match="would overlap"):
        mesh.mirror("x", 0.5)
    with pytest.raises(InputError, match="axis"):
        mesh.mirror("z")
    with pytest.warns(MeshWarning, match="does not touch"):
        mesh.mirror("x", -1)


@pytest.mark.filterwarnings("ignore:.*midnodes were moved")
@pytest.mark.usefixtures("occ")
@pytest.mark.parametrize("size", [0.15, 0.6])
@pytest.mark.parametrize("height", [0.5, 4])
def test_a_cones_tip_has_a_sound_jacobian_by_gmshs_measure(gmsh, cli, size, height):
    mesh = generate(solid_of(occ("BRepPrimAPI").BRepPrimAPI_MakeCone(1, 0, height).Solid()), size)
    mesh.write("a.msh", order=2)
    gmsh.open("a.msh")
    cells = gmsh.model.mesh.getElements(3)[1][0]
    least, most = (gmsh.model.mesh.getElementQualities(cells, name) for name in ("minDetJac", "maxDetJac"))
    assert (least / most).min() >= 0.2
    assert mesh.quality(order=2).jacobian_ratio_min == pytest.approx((least / most).min(), abs=0.02)
    for name in ("a.msh", "a.vtu", "a.inp", "a.h5"):
        mesh.write(name, order=2)
        found = json.loads(cli("quality", name, "--json")[1])
        assert found["jacobian_ratio_min"] == pytest.approx(mesh.quality(order=2).jacobian_ratio_min)
