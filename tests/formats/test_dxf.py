"""DXF drawings, against known areas and against ezdxf's renderer."""

import numpy as np
import pytest
import shapely
from checks import region_areas

from gpubpm import InputError, MeshWarning, generate, read_domain

ezdxf = pytest.importorskip("ezdxf")


def box(left, bottom, right, top):
    return [(left, bottom), (right, bottom), (right, top), (left, top)]


@pytest.fixture
def drawing():
    return ezdxf.new(setup=["linetypes"], units=0)


@pytest.fixture
def read(drawing, tmp_path):
    def saved_and_read(**options):
        drawing.saveas(tmp_path / "a.dxf")
        return read_domain(tmp_path / "a.dxf", **options)

    return saved_and_read


def rendered_lines(drawing):
    from ezdxf.addons.drawing import Frontend, RenderContext, recorder

    recording = recorder.Recorder()
    Frontend(RenderContext(drawing), recording).draw_layout(drawing.modelspace())
    records = [record for record, _ in recording.player().recordings()]
    lines = [each.path.flattening(1e-4) if hasattr(each, "path") else each.points.vertices() for each in records]
    return shapely.MultiLineString([list(points) for points in lines])


@pytest.mark.filterwarnings("ignore:skipped")
def test_blocks_lie_where_the_renderer_draws_them_and_hide_as_it_does(drawing, read):
    space, pin, pair = drawing.modelspace(), drawing.blocks.new("pin", base_point=(1, 2)), drawing.blocks.new("pair")
    drawing.layers.add("frozen").freeze()
    drawing.layers.add("off").off()
    pin.add_lwpolyline([(1, 2, 0.4), (3, 2, 0), (1, 3, -0.2)], "xyb", close=True)
    pin.add_circle((2, 5), 0.5, {"layer": "frozen"})
    pair.add_blockref("pin", (0, 0), {"rotation": 20, "yscale": 1.5})
    pair.add_blockref("pin", (4, 0), {"xscale": -1})
    space.add_circle((0, 0), 60)
    space.add_blockref("pair", (0, 0), {"rotation": 50})
    space.add_blockref("pin", (10, 10), {"extrusion": (0, 0, -1), "rotation": 10}).grid((2, 2), (5, 5))
    space.add_blockref("pair", (20, 0), {"layer": "frozen"})
    space.add_blockref("pair", (20, 10), {"layer": "off"})
    space.add_blockref("pair", (20, 20), {"invisible": 1})
    ours = read().to_shapely()
    assert len(ours.interiors) == 6
    assert shapely.hausdorff_distance(ours.boundary, rendered_lines(drawing)) < 0.04  # the chords of the large circle


def test_line_types_by_block_by_layer_and_by_pattern(drawing, read):
    space = drawing.modelspace()
    drawing.linetypes.add("MITTE", pattern=[2, 1.25, -0.25, 0.25, -0.25])
    drawing.layers.add("axes", linetype="MITTE")
    drawing.blocks.new("by block").add_circle((0, 0), 1, {"linetype": "BYBLOCK"})
    drawing.blocks.new("by layer").add_circle((0, 0), 1)
    space.add_lwpolyline(box(0, 0, 20, 10), close=True)
    space.add_blockref("by block", (3, 5), {"linetype": "CENTER"})
    space.add_blockref("by layer", (7, 5), {"layer": "axes"})
    space.add_blockref("by layer", (11, 5), {"linetype": "CENTER"})
    with pytest.warns(MeshWarning, match="2 centre"):
        assert read().area == pytest.approx(200 - np.pi)


def test_a_hatch_alone_gives_its_exact_boundary(drawing, read):
    hatch = drawing.modelspace().add_hatch()
    hatch.paths.add_polyline_path([(0, 0, 0), (10, 0, 1), (10, 6, 0), (0, 6, 0)])
    island = hatch.paths.add_edge_path()
    island.add_arc((4, 3), 1, 0, 180)
    island.add_line((3, 3), (5, 3))
    assert read().area == pytest.approx(60 + 4.5 * np.pi - np.pi / 2, rel=1e-10)
    drawing.modelspace().add_circle((5, 3), 20)
    with pytest.warns(MeshWarning, match="HATCH"):
        assert read().area == pytest.approx(400 * np.pi)


def test_paper_space(drawing, read):
    drawing.paperspace().add_circle((0, 0), 2)
    with pytest.warns(MeshWarning, match="layout 'Layout1'"):
        assert read().area == pytest.approx(4 * np.pi)


def test_tiles_fill_their_ground_but_a_hole_drawn_twice_stays_one(drawing, read):
    for x, y in np.ndindex(5, 5):
        drawing.modelspace().add_lwpolyline(box(x, y, x + 1, y + 1), close=True)
    for _ in range(2):
        drawing.modelspace().add_circle((2.5, 2.5), 0.25)
    assert read().area == pytest.approx(25 - np.pi / 16)


def test_regions_by_layer(drawing, read):
    for layer, corners in [
        ("iron", (0, 0, 8, 4)),
        ("magnet", (1, 1, 3, 3)),
        ("iron", (4, 1, 5, 2)),
        ("slot", (6, 0, 7, 3)),
    ]:
        drawing.modelspace().add_lwpolyline(box(*corners), close=True, dxfattribs={"layer": layer})
    assert region_areas(generate(read(regions="layer"), 0.5)) == pytest.approx({"iron": 24, "magnet": 4, "slot": 3})
    with pytest.raises(InputError, match="'layer' only"):
        read(regions="colour")


def test_the_frame_of_a_fitted_spline_is_not_part_of_it(drawing, read):
    line = drawing.modelspace().add_polyline2d([(9, 9), *box(0, 0, 2, 1)], close=True)
    line.vertices[0].dxf.flags = 16
    assert read().area == pytest.approx(2)


def test_a_missing_external_reference_is_named(drawing, read):
    drawing.add_xref_def("holes.dwg", "holes")
    drawing.modelspace().add_blockref("holes", (0, 0))
    drawing.modelspace().add_circle((0, 0), 1)
    with pytest.warns(MeshWarning, match=r"external reference \(xref\), 'holes\.dwg'"):
        read()


def test_real_lengths(drawing, read):
    drawing.units = ezdxf.units.IN
    drawing.modelspace().add_lwpolyline(box(0, 0, 2, 1), close=True)
    assert read(units="mm").bounds == pytest.approx((0, 0, 50.8, 25.4))
    with pytest.warns(MeshWarning, match=r"25\.4 mm each; --units"):
        assert read().area == pytest.approx(2)


def test_a_file_that_a_script_wrote_with_no_subclasses(tmp_path):
    tags = "0 SECTION 2 ENTITIES 0 LWPOLYLINE 8 a 90 3 70 1 10 0 20 0 10 4 20 0 10 0 20 3 0 ENDSEC 0 EOF"
    (tmp_path / "a.dxf").write_text("\n".join(tags.split()) + "\n")
    assert read_domain(tmp_path / "a.dxf").area == pytest.approx(6)


@pytest.mark.parametrize("shift", [0, 3e-5, 1e-3])
def test_an_outline_and_a_hole_drawn_twice_with_a_rounding_between(shift, drawing, read):
    for more in (0, 1e-4):
        drawing.modelspace().add_circle((shift * bool(more), 0), 80 + more)
        drawing.modelspace().add_lwpolyline(box(-more, -more, 10 + more, 10 + more), close=True)
    with pytest.warns(MeshWarning, match="merged within .*--tolerance"):
        assert read().area == pytest.approx(6400 * np.pi - 100, rel=1e-4)


def test_a_grid_of_loose_lines_has_no_hole(drawing, read):
    for x, y in np.ndindex(3, 4):
        drawing.modelspace().add_line((x, y), (x + 1, y))
        drawing.modelspace().add_line((y, x), (y, x + 1))
    assert read().area == pytest.approx(9)


@pytest.mark.parametrize("key", ["layer", "Layer"])
def test_a_layer_is_selected_however_the_key_is_spelt(key, drawing, read):
    drawing.modelspace().add_circle((0, 0), 2)
    drawing.modelspace().add_circle((0, 0), 1, {"layer": "pin"})
    assert read(select={key: "pin"}).area == pytest.approx(np.pi)
