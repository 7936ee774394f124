"""CAD files as exporters write them."""

import gzip
import re
import zipfile

import numpy as np
import pytest
from checks import assert_valid_solid
from solids import triangles_of, volume, volumes

from gpubpm import InputError, MeshWarning, generate, read_domain

BLOCK = (0, 0, 0, 4, 3, 2)


@pytest.fixture
def step(gmsh, occ, tmp_path):
    """Save named boxes, each by its corner and its sides, as Gmsh does."""

    def save(surface=False, **boxes):
        gmsh.clear()
        for numbers in boxes.values():
            gmsh.model.occ.addBox(*numbers)
        if surface:
            gmsh.model.occ.addRectangle(0, 0, 5, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path := tmp_path / "part.step"))
        names = iter(boxes)
        path.write_text(re.sub(r"(?<=MANIFOLD_SOLID_BREP\(')", lambda _: next(names), path.read_text()))
        return path

    return save


def region_volumes(mesh):
    return {name: volumes(mesh.points, mesh.cells[rows]).sum() for name, rows in mesh.regions.items()}


def with_entity(path, entity):
    head, _, tail = path.read_text().rpartition("ENDSEC;")
    path.write_text(f"{head}#90001 = {entity};\nENDSEC;{tail}")
    return path


@pytest.mark.parametrize(
    "entity", ["STYLED_ITEM('color',(#90002),#90003)", "DATUM_OF_ANOTHER_SCHEMA('a',1.)", "COLOUR_RGB('',1.)"]
)
def test_a_flaw_outside_the_geometry_is_passed_over(entity, step):
    assert volume(*triangles_of(read_domain(with_entity(step(block=BLOCK), entity)))) == pytest.approx(24)


@pytest.mark.parametrize("lost", ["VERTEX_POINT", "PLANE", "EDGE_LOOP", "ADVANCED_FACE", "MANIFOLD_SOLID_BREP"])
def test_a_flaw_in_one_solid_of_two_is_refused(lost, step):
    path = step(block=BLOCK, other=(5, 0, 0, 1, 1, 1))
    text = path.read_text()
    entity = re.search(rf"(#\d+) = {lost}\([^;]*;", text)
    user = re.search(rf"(#\d+) = [^;]*{entity[1]}\b", text)[1]
    path.write_text(text.replace(entity[0], ""))
    with pytest.raises(InputError, match=rf"part\.step: .*entity {user}:"):
        read_domain(path)


@pytest.mark.filterwarnings("ignore:.*not UTF-8")
@pytest.mark.parametrize(
    "written", [b"Geh\\X2\\00E4\\X0\\use", b"Geh\\X\\E4use", "Gehäuse".encode(), "Gehäuse".encode("cp1252")]
)
def test_names_keep_their_letters(written, step):
    path = step(NAME=BLOCK, other=(5, 0, 0, 1, 1, 1))
    path.write_bytes(path.read_bytes().replace(b"'NAME'", b"'" + written + b"'"))
    assert list(read_domain(path).regions) == ["Gehäuse", "other"]


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
@pytest.mark.parametrize("flaw", ["inside out", "mirrored"])
def test_a_solid_is_turned_the_right_way(flaw, occ, tmp_path):
    from OCP.BRepBuilderAPI import BRepBuilderAPI_Transform
    from OCP.BRepPrimAPI import BRepPrimAPI_MakeBox
    from OCP.BRepTools import BRepTools
    from OCP.gp import gp_Pnt, gp_Trsf

    block, mirror = BRepPrimAPI_MakeBox(4, 3, 2).Shape(), gp_Trsf()
    mirror.SetMirror(gp_Pnt(0, 0, 0))
    shape = block.Reversed() if flaw == "inside out" else BRepBuilderAPI_Transform(block, mirror).Shape()
    BRepTools.Write_s(shape, str(tmp_path / "a.brep"))
    assert_valid_solid(generate(read_domain(tmp_path / "a.brep"), 0.8), 24)


def test_a_loose_sheet_is_left_out(step):
    with pytest.warns(MeshWarning, match=r"left out 1 loose faces.*, 5\)"):
        assert_valid_solid(generate(read_domain(step(surface=True, block=BLOCK)), 0.8), 24)


@pytest.mark.parametrize("order", [1, -1])
def test_an_enclosed_solid_keeps_its_cells(order, step):
    boxes = {"block": BLOCK, "insert": (1, 1, 0.5, 1, 1, 1)}
    with pytest.warns(MeshWarning, match=r"'block' loses 4.17% of its volume to .*insert"):
        solid = read_domain(step(**dict(list(boxes.items())[::order])))
    assert region_volumes(generate(solid, 0.6)) == pytest.approx({"block": 23, "insert": 1})


@pytest.mark.filterwarnings("error")
def test_select_comes_before_overlaps(step):
    path = step(block=BLOCK, peg=(3, 1, 1, 2, 1, 2))
    assert volume(*triangles_of(read_domain(path, {"region": "block"}))) == pytest.approx(24)


@pytest.mark.parametrize("packing", ["gzip", "zip"])
def test_compressed_step(packing, step, tmp_path):
    data = step(block=BLOCK).read_bytes()
    if packing == "gzip":
        (tmp_path / "a.stpZ").write_bytes(gzip.compress(data))
    else:
        with zipfile.ZipFile(tmp_path / "a.stpZ", "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("a.stp", data)
    assert np.array(read_domain(tmp_path / "a.stpZ").bounds) == pytest.approx(BLOCK)
