"""Map data, rasters and tables, as programs and people really save them."""

import json

import numpy as np
import pytest
import shapely
from checks import assert_valid, region_areas, tag_length, unit_square

import gpubpm
from gpubpm import InputError, MeshWarning, generate, read_domain


@pytest.fixture
def read(tmp_path):
    def written_and_read(name, text, **options):
        (tmp_path / name).write_text(text)
        return read_domain(tmp_path / name, **options)

    return written_and_read


def collection(*named, **members):
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": shapely.geometry.mapping(geometry)}
        for name, geometry in named
    ]
    return json.dumps({"type": "FeatureCollection", "features": features, **members})


def test_the_smaller_polygon_covers_the_larger_whatever_their_names(read):
    parts = ("rock", shapely.box(0, 0, 3, 3)), ("soil", shapely.box(1, 1, 2, 2)), ("soil", shapely.box(3, 0, 9, 3))
    assert region_areas(generate(read("a.json", collection(*parts)), 0.5)) == pytest.approx({"rock": 8, "soil": 19})
    with pytest.warns(MeshWarning, match=r"'a', 'b' overlap near \(2\.5, "):
        read("a.json", collection(("a", shapely.box(0, 0, 3, 3)), ("b", shapely.box(2, 0, 4, 1))))


def test_lines_alone_keep_their_names(read):
    lines = ("in", shapely.LineString([(0, 0), (0, 1)])), ("wall", shapely.LineString([(0, 1), (3, 1), (3, 0), (0, 0)]))
    mesh = generate(read("a.json", collection(*lines)), 0.5)
    assert {name: tag_length(mesh, name) for name in mesh.tags} == pytest.approx({"in": 1, "wall": 7})


def test_a_point_outside_is_said(read):
    with pytest.warns(MeshWarning, match=r"1 points outside the domain, such as \(2, 0\.5\)"):
        read(
            "a.json", collection(("a", shapely.box(0, 0, 1, 1)), ("wells", shapely.MultiPoint([(0.5, 0.5), (2, 0.5)])))
        )


def test_an_unknown_system_is_said(read):
    pytest.importorskip("pyproj")
    text = collection(("a", shapely.box(0, 0, 5, 2)), crs={"properties": {"name": "EPSG:0"}})
    with pytest.warns(MeshWarning, match="'EPSG:0' is not known"):
        assert read("a.json", text).area == pytest.approx(10)


def test_a_junction_stays_on_its_side_through_a_projection(read):
    pytest.importorskip("pyproj")
    boxes = [shapely.box(9, 50.1, 9.3, 50.2), shapely.box(9, 50, 9.1, 50.1), shapely.box(9.1, 50, 9.3, 50.1)]
    mesh = generate(read("a.json", collection(*zip("abc", boxes, strict=True)), crs="EPSG:32632"), 2000)
    assert assert_valid(mesh)["nodes"] < 250
    assert tag_length(mesh, "interface") == pytest.approx(21_460 + 11_120, rel=2e-3)


def test_a_raster_in_another_system_with_a_gap(read, tmp_path):
    rasterio = pytest.importorskip("rasterio")
    values = np.tile(np.repeat([300.0, 600.0], 10), (20, 1))
    values[8:12, 4:7] = -9999
    placed = {"transform": rasterio.Affine(0.01, 0, 9, 0, -0.01, 50.2), "crs": "EPSG:4326", "nodata": -9999}
    with rasterio.open(tmp_path / "h.tif", "w", "GTiff", 20, 20, 1, dtype="float64", **placed) as raster:
        raster.write(values, 1)
    domain = read("a.json", collection(("a", shapely.box(9, 50, 9.2, 50.2))), crs="EPSG:32632", tolerance=1)
    with pytest.warns(MeshWarning, match="no data near"):
        mesh = generate(domain, gpubpm.read_size(tmp_path / "h.tif"))
    assert len(mesh.points) == pytest.approx(domain.area / 2 / 0.866 * (300**-2 + 600**-2), rel=0.08)
    with pytest.raises(InputError, match="the domain lies elsewhere"):
        generate(unit_square(), gpubpm.read_size(tmp_path / "h.tif"))


def test_masked_values_take_their_neighbours():
    values = np.ma.masked_less(np.where(np.eye(9), -9999, 0.1), 0)
    with pytest.warns(MeshWarning, match="no data"):
        mesh = generate(unit_square(), gpubpm.sizing.Grid(values, (0, 0, 1, 1)))
    assert assert_valid(mesh, size=0.1)["size_error_max"] < 0.2


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("0 0\n9 0\n9 9\n0 9\n\n3 3\n3 5\n5 5\n5 3", 77),
        ("0 0\n\n9 0\n\n9 9\n\n0 9\n\n\n\n3 3\n\n3 5\n\n5 5\n\n5 3", 77),
        ("x,y\n0,0\n9,0\n9,9\n0,9\n\n3,3\n3,5\n5,5\n5,3", 77),
        ("4\n0 0\n9 0\n9 9\n0 9\n4\n3 3\n3 5\n5 5\n5 3", 77),
        ("0 0\n2 0\n2 2\n0 2\n\n5 0\n7 0\n7 2\n5 2", 8),
        ("0 0\n3 0\n3 2\n0 2\n\nDrawn on 3 May\nby the survey", 6),
        ("x;y\n0;0\n3;0\n3;2\n0;2\nTotal;4", 6),
        ("0 0\n3 0\n3 2\n0 2\n4", 6),
        ("0 0\n3 0\n0 0\n3 0\n3 2\n0 2", 6),
        ('x,y\n0,0\n"1,000.5",0\n"1,000.5","2,000"\n0,"2,000"', 2_001_000),
        ("0;0\n1.000,5;0\n1.000,5;2.000\n0;2.000", 2_001_000),
        ("0\t0\n1'000.5\t0\n1'000.5\t2'000\n0\t2'000", 2_001_000),
        ("0;0\n1 000,5;0\n1 000,5;2 000\n0;2 000", 2_001_000),
        ("0;0\n1,500;0\n1,500;2,000\n0;2,000", 3),
        ("0,0\n1,100.5\n1.5,200\n0,200", 174.625),
    ],
)
def test_tables(text, area, read):
    assert read("a.csv", text).area == pytest.approx(area)


@pytest.mark.parametrize(
    ("text", "line"), [("O.5,0\n3,0\n3,2\n0,2", 1), ("0 0\n3 0\n3 2\nO.5 2", 4), ("0 0\n3 0\nsee below\n3 2\n0 2", 3)]
)
def test_a_garbled_row_is_no_note(text, line, read):
    with pytest.raises(InputError, match=f"line {line}"):
        read("a.csv", text)


def test_a_first_point_is_not_taken_for_an_airfoils_counts(read):
    with pytest.warns(MeshWarning, match="read as a polygon"):
        assert read("a.dat", "30 40\n50 10\n10 10").area == pytest.approx(600)


def test_abaqus_sections_and_surfaces_of_sets(read):
    text = """*Part, name=P
*Node
1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n5, 3, 0
*Element, type=CPE3
11, 1, 2, 3\n12, 1, 3, 4\n14, 2, 5, 3
*Elset, elset=Steel, generate
11, 12, 1
*Elset, elset=_Picked, internal
14,
*Solid Section, elset=steel, material=S235
*Solid Section, elset=_Picked, material=Rubber
*End Part
*Assembly, name=A
*Instance, name=P-1, part=P
*End Instance
*Elset, elset=_Base_S1, internal, instance=P-1
11, 14
*Surface, type=ELEMENT, name=Base
_Base_S1, S1
P-1.12, S3
*End Assembly
"""
    mesh = generate(read("a.inp", text), 0.3)
    assert region_areas(mesh) == pytest.approx({"steel": 2, "Rubber": 0.5})
    assert tag_length(mesh, "Base") == pytest.approx(4)
