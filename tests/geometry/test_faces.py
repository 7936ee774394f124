"""Listing faces, and choosing faces and edges."""

import json
import pickle

import numpy as np
import pytest
from checks import EXAMPLES, tag_area
from models import quadrilateral, solid_of

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, Solid, generate
from gpubpm.geometry.space.cad.model import listed, occ

pytestmark = pytest.mark.usefixtures("occ")


@pytest.fixture(scope="module")
def block():
    return Box((0, 0, 0), (4, 2, 1)) - Cylinder((1, 1, -1), (1, 1, 2), 0.5)


def test_true_faces_are_measured_exactly(block):
    (bore,) = (face for face in block.faces if face.kind == "cylinder")
    assert (bore.radius, bore.area) == pytest.approx((0.5, np.pi))
    assert bore.centre == pytest.approx((1, 1, 0.5)) and bore.axis == (0, 0, 1) and bore.normal is None
    (top,) = (face for face in block.faces if "top" in face.tags)
    assert top.normal == pytest.approx((0, 0, 1)) and top.area == pytest.approx(8 - np.pi / 4)
    assert [top.number] == block.tags["top"].tolist() and top.regions == ("domain",)


def test_cones_and_tori_have_their_radii():
    shapes = occ("BRepPrimAPI")
    cone = solid_of(shapes.BRepPrimAPI_MakeCone(3, 0, 4).Solid()).faces[0]
    torus = solid_of(shapes.BRepPrimAPI_MakeTorus(3, 0.5).Solid()).faces[0]
    assert (cone.kind, cone.radius, cone.area) == ("cone", pytest.approx(2), pytest.approx(15 * np.pi))
    assert (torus.kind, torus.radius) == ("torus", 0.5)


def test_faces_of_triangles_are_recognised(block):
    mesh = generate((block | Ball((6, 1, 0.5), 0.4)).surface(), 0.2)
    faces = Solid(mesh.points.astype(np.float32), mesh.cells).faces
    radii = {face.kind: face.radius for face in faces}
    assert radii == {"plane": None, "cylinder": pytest.approx(0.5, 1e-4), "sphere": pytest.approx(0.4, 1e-4)}
    assert len(faces) == 8


def test_a_number_a_point_and_a_rule_choose_the_same_face(block):
    (number,) = (face.number for face in block.faces if face.kind == "cylinder")
    tagged = block.tag("a", faces=[number]).tag("b", near=(1.3, 1, 0.5)).tag("c", "(x - 1)**2 + (y - 1)**2 < 0.26")
    assert [tagged.tags[name].tolist() for name in "abc"] == [[number]] * 3
    assert tag_area(generate(tagged, 0.25), "a") == pytest.approx(np.pi, 0.03)


@pytest.mark.parametrize(
    ("choose", "message"),
    [
        (lambda solid: solid.tag("a", faces=[99]), "no face 99"),
        (lambda solid: solid.tag("a", faces=[-1]), "no face -1"),
        (lambda solid: solid.tag("a", faces=[1.5]), "whole numbers"),
        (lambda solid: solid.tag("a", faces=[]), "one or more"),
        (lambda solid: solid.tag("a", "z == 0", faces=[1]), "only one of"),
        (lambda solid: solid.tag("a", near=(1, np.nan, 0)), "finite"),
        (lambda solid: solid.tag_edges("a", "z == 7"), "matches no whole edge"),
        (lambda solid: solid.tag_edges("top", "z == 1"), "holds faces"),
        (lambda solid: solid.tag_edges("a", "z == 1").tag("a"), "holds edges"),
        (lambda solid: solid.with_points([(1, 1, 0.5)]), r"\(1, 1, 0.5\) is outside"),
        (lambda solid: solid.periodic("left", "top"), "must be translated or rotated copies"),
        (lambda solid: solid.periodic("left", "lid"), "no tag 'lid'"),
        (lambda solid: solid.periodic("left", "left"), "share a face"),
        (lambda solid: solid.periodic("left", "right").periodic("right", "left"), "one periodic pair"),
        (lambda solid: solid.keep_boundary("left"), "a CAD model has none"),
        (lambda solid: solid.with_contact("glued"), "contact"),
        (lambda solid: solid.with_surface(Ball((9, 9, 9)).surface(), "far"), "no part of the surface 'far'"),
        (lambda solid: solid.with_surface(Ball(), "ball"), "not a Ball"),
        (lambda solid: solid.with_surface(Ball((3, 1, 0.5), 0.3).surface()) | Ball(), "booleans must come before"),
        (lambda solid: solid.with_crack(quadrilateral((2, 0, 0), (3, 0, 0), (3, 1, 0), (2, 1, 0))), "no part"),
    ],
)
def test_bad_choices_are_refused(block, choose, message):
    with pytest.raises(InputError, match=message):
        choose(block)


def test_a_boolean_that_spoils_periodic_faces_is_refused(block):
    with pytest.raises(InputError, match="'right' differs from 'left'"):
        generate(block.periodic("left", "right") - Ball((4, 1, 0.5), 0.3), 0.3)


def test_an_imprinted_edge_can_be_tagged():
    gp = occ("gp")
    line = occ("BRepBuilderAPI").BRepBuilderAPI_MakeEdge(gp.gp_Pnt(0.2, 0.3, 1), gp.gp_Pnt(0.8, 0.6, 1)).Edge()
    builder = occ("BOPAlgo").BOPAlgo_Builder()
    for shape in (occ("BRepPrimAPI").BRepPrimAPI_MakeBox(1, 1, 1).Solid(), line):
        builder.AddArgument(shape)
    builder.Perform()
    mesh = generate(solid_of(listed(builder.Shape(), "SOLID")[0]).tag_edges("weld", near=(0.5, 0.45, 1)), 0.15)
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.tags["weld"]], axis=1), axis=2)
    assert len(lengths) > 2 and lengths.sum() == pytest.approx(np.hypot(0.6, 0.3))


def test_what_was_stated_survives_pickling(block):
    stated = pickle.loads(pickle.dumps(block.periodic("left", "right").tag_edges("rim", near=(1.5, 1, 1))))
    assert {"rim"} < set(generate(stated, 0.5).tags)


def test_inspect_lists_faces_and_flags_tag_them(cli):
    status, out, _ = cli("inspect", EXAMPLES / "flange.step", "--json")
    found = json.loads(out)
    assert status == 0 and found == json.loads(cli("inspect", EXAMPLES / "flange.step", "--json")[1])
    bore = next(face for face in found["faces"] if face["radius"] == pytest.approx(14))
    text = cli("inspect", EXAMPLES / "flange.step", "--tag", f"mine={bore['number']}")[1]
    assert any(line.split()[:2] == [str(bore["number"]), "cylinder"] and "mine" in line for line in text.splitlines())
    flags = [
        "--tag",
        f"mine={bore['number']}",
        "--tag",
        "base=z == 0",
        "--tag-edges",
        "lip=@14,0,0",
        "--point",
        "p=20,0,0",
    ]
    assert cli("mesh", EXAMPLES / "flange.step", "--size", 8, *flags, "-o", "a.h5")[0] == 0
    mesh = gpubpm.read_mesh("a.h5")
    assert tag_area(mesh, "mine") == pytest.approx(bore["area"], 0.03)
    assert np.hypot(*mesh.points[mesh.tags["lip"]][..., :2].T) == pytest.approx(14)
    assert mesh.points[mesh.point_tags["p"]].tolist() == [[20, 0, 0]]


@pytest.mark.parametrize(
    "flag", ["--tag=bolts", "--tag=a=999", "--tag=a=@1,b,2", "--periodic=a", "--embed=x", "--mirror=w"]
)
def test_bad_flags_are_refused(cli, flag):
    status, _, message = cli("mesh", EXAMPLES / "flange.step", flag)
    assert status == 2 and len(message.splitlines()) == 1


def test_a_job_states_everything(cli, tmp_path):
    (tmp_path / "job.toml").write_text("""
        [geometry]
        shapes = [{ box = [[0, 0, 0], [1, 1, 1]], region = "bolt-1" }, { box = [[0, 0, 1], [1, 1, 2]], region = "nut" }]
        contact = "separate"
        tags = { lid = { near = [0.5, 0.5, 3] } }
        edge_tags = { foot = "z == 0" }
        cracks = [{ points = [[0.2, 0.2, 0.5], [0.8, 0.2, 0.5], [0.8, 0.8, 0.5]], tag = "flaw" }]
        periodic = [["front", "back"]]
        [mesh]
        size = { "bolt-*" = 0.15, "*" = 0.4 }
        mirror = "x"
        output = "a.h5"
    """)
    assert cli("mesh", "job.toml")[0] == 0
    mesh = gpubpm.read_mesh("a.h5")
    areas = [tag_area(mesh, name) for name in ("lid", "flaw-left", "nut-to-bolt-1")]
    assert areas == pytest.approx([2, 0.36, 2]) and list(mesh.periodic) == [("front", "back")]
    assert len(mesh.regions["bolt-1"]) > 2 * len(mesh.regions["nut"])


def test_colours_become_tags(tmp_path):
    document = occ("TDocStd").TDocStd_Document(occ("TCollection").TCollection_ExtendedString("XmlXCAF"))
    tools = occ("XCAFDoc")
    box = occ("BRepPrimAPI").BRepPrimAPI_MakeBox(1, 2, 3).Solid()
    label = tools.XCAFDoc_DocumentTool.ShapeTool_s(document.Main()).AddShape(box, False)
    colours = tools.XCAFDoc_DocumentTool.ColorTool_s(document.Main())
    quantity = occ("Quantity")
    colours.SetColor(label, quantity.Quantity_Color(0, 0, 1, quantity.Quantity_TOC_sRGB), tools.XCAFDoc_ColorSurf)
    red = quantity.Quantity_Color(1, 0.2, 0, quantity.Quantity_TOC_sRGB)
    colours.SetColor(listed(box, "FACE")[5], red, tools.XCAFDoc_ColorSurf)
    writer = occ("STEPCAFControl").STEPCAFControl_Writer()
    writer.Transfer(document)
    writer.Write(str(tmp_path / "a.step"))
    assert not gpubpm.read_domain(tmp_path / "a.step").tags
    faces = gpubpm.read_domain(tmp_path / "a.step", colours=True).faces
    assert {face.centre[2] == pytest.approx(3): face.tags for face in faces} == {
        True: ("colour-ff3300",),
        False: ("colour-0000ff",),
    }
