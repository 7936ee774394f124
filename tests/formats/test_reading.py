"""Shapes from files: our own, with known areas, and the public samples."""

import json
import warnings
import zipfile
from pathlib import Path

import numpy as np
import pytest
import shapely
from checks import EXAMPLES, assert_same, assert_valid, region_areas, tag_length, unit_square
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import gpubpm
from gpubpm import InputError, MeshWarning, generate, read_domain

RING = [[0.0, 0.0], [2.5, 0.0], [2.5, 1.5], [0.0, 1.5], [0.0, 0.0]]
SVG = (
    '<svg xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink" '
    'viewBox="0 0 10 10" width="5cm">\n{}\n</svg>\n'
)
CLEAN = {
    ".json": json.dumps(
        {"type": "Feature", "properties": {"name": "Léman"}, "geometry": {"type": "Polygon", "coordinates": [RING]}},
        indent=1,
        ensure_ascii=False,
    ),
    ".wkt": "POLYGON ((0 0, 2.5 0,\n2.5 1.5, 0 1.5, 0 0))\n",
    ".poly": "4 2 0 0\n1 0.0 0.0\n2 2.5 0.0\n3 2.5 1.5\n4 0.0 1.5\n4 0\n1 1 2\n2 2 3\n3 3 4\n4 4 1\n0\n",
    ".txt": "0.0 0.0\n2.5 0.0\n2.5 1.5\n0.0 1.5\n",
    ".svg": SVG.format('<title>café</title><path d="M0 10h2.5v-1.5h-2.5z"/>'),
    ".mesh": (
        "MeshVersionFormatted 2\nDimension 2\nVertices\n4\n0 0 0\n2.5 0 0\n2.5 "
        "1.5 0\n0 1.5 0\nTriangles\n2\n1 2 3 1\n1 3 4 1\nEnd\n"
    ),
}


@pytest.fixture
def read(tmp_path):
    def written_and_read(name, content, **options):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_domain(tmp_path / name, **options)

    return written_and_read


def assert_is_the_box(domain):
    assert (domain.area, *domain.bounds) == pytest.approx((3.75, 0, 0, 2.5, 1.5), abs=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("suffix", CLEAN)
def test_encodings_line_ends_and_capitals(suffix, encoding, read):
    domain = read(f"SHAPE{suffix.upper()}", CLEAN[suffix].replace("\n", "\r\n\r\n").encode(encoding))
    assert_is_the_box(domain)
    assert suffix != ".json" or domain.regions == ("Léman",)


@pytest.mark.parametrize(
    "text",
    [
        "x;y\n0;0\n2,5;0\n2,5;1,5\n0;1,5",
        "My part\n\ny\tx\n0\t0\n0\t2,5\n1,5\t2,5 # corner\n1,5\t0",
        '"id","name","X","Y"\n1,"a b",0,0\n2,"c",2.5,0\n3,"d",2.5,1.5\n4,"e",0,1.5',
        "name,x,y\nunit,m,m\nNew York,0,0\n,2.5,0\n# a remark\nc,2.5,1.5\nd,0,1.5",
        "0, 0\n.25D+01, 0\n2.5d0, 15.E-1\n0, 1.5\n0, 0",
        "4\n1 0 0 7\n2 2.5 0 7\n3 2.5 1.5 7\n4 0 1.5 7",
    ],
)
def test_tables_as_people_save_them(text, read):
    assert_is_the_box(read("table.csv", text))


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "0,0,0,0\n2,5,0,0\n2,5,1,5\n0,0,1,5", "ambiguous"),
        ("a.csv", "x,y\n#N/A,0\n1,0\n1,1\n0,1", "line 2"),
        ("a.csv", "x,y\n0,0,0,0\n2,5,0,0\n2,5,1,5", "line 2"),
        ("a.csv", "0 0\n1 nan\n0 1", "line 2"),
        ("a.csv", "0 0\n1 0\n1 1\n0", "line 4.*cut off"),
        ("a.json", CLEAN[".json"][:150], r"line \d+, column \d+"),
        ("a.json", CLEAN[".json"].replace("2.5", "NaN"), "feature 1: point 2"),
        ("a.json", '{"type": "feature", "geometry": null}', "feature 1 has the unknown type 'feature'"),
        ("a.json", '{"type": "Polygon"}', "'coordinates' is missing"),
        ("a.json", "[" * 100_000, "nested"),
        ("a.wkt", "GEOMETRYCOLLECTION(" * 100_000, "nested"),
        ("a.wkt", "POLYGON ((0 0, 1 0, 1", "cut off"),
        ("a.wkt", "LINESTRING (0 0, 1 0, 1 1)", r"open at \(0, 0\)"),
        ("a.poly", CLEAN[".poly"][:56], "cut off"),
        ("a.poly", CLEAN[".poly"].replace("4 4 1", "4 4 9"), "line 10"),
        ("a.poly", CLEAN[".poly"].replace("4 4 1", "4 1 2"), "open at"),
        ("a.mesh", CLEAN[".mesh"][:-12], "cut off"),
        ("a.svg", CLEAN[".svg"][:-9], "cut off"),
        ("a.svg", '<!DOCTYPE svg [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]>' + SVG.format("&b;"), "entity bomb"),
        ("a.svg", SVG.format("<g>" * 5000 + "</g>" * 5000), "nested"),
        (
            "a.svg",
            SVG.format("".join(f'<g id="g{k}">' + f'<use href="#g{k + 1}"/>' * 9 + "</g>" for k in range(20))),
            "expands",
        ),
        ("a.dxf", "0\nSECTION\n2\nENTITIES\n0\nLINE\n10", "DXF"),
        ("a.shp", "<OGRVRTDataSource/>", "not a .shp"),
        ("a.poly", "", "empty"),
        ("a.xyz", "1", "unknown extension"),
    ],
    ids=lambda value: value[:20],
)
def test_bad_files(name, text, message, read):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(name, text)


@pytest.mark.parametrize("suffix", CLEAN)
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=60)
@given(st.integers(0, 400), st.integers(0, 6), st.text('0123456789 \n-.,e[]()"<>/x', max_size=4))
def test_a_damaged_file_gives_a_domain_or_a_clear_error(suffix, read, at, length, patch):
    at %= len(CLEAN[suffix])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", MeshWarning)
            assert read(f"a{suffix}", CLEAN[suffix][:at] + patch + CLEAN[suffix][at + length :]).area > 0
    except InputError as error:
        assert f"a{suffix}: " in str(error)


def test_a_zip_bomb(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.shp", bytes(30 << 20))
    with pytest.raises(InputError, match="zip bomb"):
        read_domain(tmp_path / "a.zip")


def test_poly_markers_holes_and_regions(read):
    vertices = "10 2 0 0\n0 0 0\n1 1 0\n2 2 0\n3 2 1\n4 1 1\n5 0 1\n6 .2 .2\n7 .6 .2\n8 .2 .6\n9 1.5 .5\n"
    segments = "10 1\n0 0 1 5\n1 1 2 5\n2 2 3 0\n3 3 4 0\n4 4 5 0\n5 5 0 0\n6 1 4 0\n7 6 7 9\n8 7 8 9\n9 8 6 9\n"
    mesh = generate(read("a.poly", vertices + segments + "1\n0 .3 .3\n2\n0 .9 .9 1 -1\n1 1.9 .9 2 0.001\n"), 0.2)
    assert region_areas(mesh) == pytest.approx({"1": 0.92, "2": 1})
    assert tag_length(mesh, "5") == pytest.approx(2)
    assert [1.5, 0.5] in mesh.points.tolist()
    assert shapely.area(shapely.polygons(mesh.points[mesh.cells[mesh.regions["2"]]])).max() < 0.001


@pytest.mark.parametrize(
    ("body", "area"),
    [
        ('<circle cx="5" cy="5" r="2"/><circle cx="5" cy="5" r="1" fill="#fff"/>', 3 * np.pi),
        ('<g transform="skewX(30) scale(2 1)"><ellipse rx="2" ry="1" transform="rotate(20)"/></g>', 4 * np.pi),
        ('<rect width="4" height="2" rx="0.5"/>', 7 + np.pi / 4),
        ('<path d="M0 0H4V4H0Z M1 1H2V2H1Z"/>', 16),
        ('<g style="fill-rule:evenodd"><path d="M0 0H4V4H0Z M1 1H2V2H1Z"/></g>', 15),
        ('<path d="M0 0H4V4H0Z M1 1V2H2V1Z"/><rect width="9" height="9" display="none"/>', 15),
        ('<path d="M0 0Q1 3 2 0Z"/>', 2),
        ('<path d="M0 0A2 1 0 0 0 4 0Z" transform="scale(-1 1)"/>', np.pi),
        ('<g fill="none" stroke="red"><line x2="3"/><polyline points="0,2 3,2 3.00001,0"/><path d="M0 0V2"/></g>', 6),
        ('<defs><polygon id="t" points="0,0 1,0 0,1"/></defs><use xlink:href="#t"/><use href="#t" x="3"/>', 1),
    ],
)
def test_svg_areas(body, area, read):
    domain = read("a.svg", SVG.format(body))
    assert domain.area == pytest.approx(area, rel=1e-5)
    assert_valid(generate(domain, 0.3))


def test_svg_is_upright_and_says_what_it_skipped(read):
    with pytest.warns(MeshWarning, match="skipped 1 text"):
        domain = read("a.svg", SVG.format('<polygon id="roof" points="5,1 9,4 1,4"/><text>hi</text>'))
    assert [5, 9] in domain.chains.vertices.tolist()
    assert list(domain.tags) == ["roof"]


def test_dxf_entities_blocks_and_layers(tmp_path):
    ezdxf = pytest.importorskip("ezdxf")
    drawing = ezdxf.new(setup=True)
    space, outer = drawing.modelspace(), {"layer": "Außen"}
    space.add_line((0, 0), (10, 0), outer)
    space.add_line((10, 6), (1e-5, 6), outer)
    space.add_arc((10, 3), 3, -90, 90, dxfattribs=outer)
    space.add_lwpolyline([(0, 6, 1), (0, 0, 0)], "xyb", dxfattribs=outer)
    space.add_ellipse((2, 3), (1, 1), 0.5)
    space.add_circle((-8, 1), 0.5, {"extrusion": (0, 0, -1)})
    space.add_rational_spline([(5, 4), (6, 4), (6, 5)], [1, np.sqrt(0.5), 1], degree=2)
    space.add_polyline2d([(6, 5), (5, 5), (5, 4)])
    drawing.blocks.new("pin").add_circle((0, 0), 0.25)
    space.add_blockref("pin", (10, 3), {"xscale": 2, "rotation": 30, "layer": "pins"})
    space.add_text("PART 7")
    space.add_line((-5, 3), (15, 3), {"linetype": "CENTER"})
    drawing.saveas(tmp_path / "a.dxf")
    with pytest.warns(MeshWarning, match="1 TEXT, 1 centre"):
        domain = read_domain(tmp_path / "a.dxf")
        assert read_domain(tmp_path / "a.dxf", {"layer": "pins"}).area == pytest.approx(np.pi / 8, rel=1e-10)
    assert domain.area == pytest.approx(60 + np.pi * (9 - 1 - 1 / 4 - 1 / 4 - 1 / 8), rel=1e-5)
    assert set(domain.tags) == {"0", "Außen", "pins"}
    assert_valid(generate(domain, 0.3))


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.shp.zip"])
def test_map_files_select_and_project(name, tmp_path):
    pyogrio, pyproj = pytest.importorskip("pyogrio"), pytest.importorskip("pyproj")
    boxes = [shapely.box(8, 47, 8.1, 47.1), shapely.box(8.1, 47, 8.3, 47.1)]
    pyogrio.raw.write(
        tmp_path / name.removesuffix(".zip"),
        shapely.to_wkb(boxes),
        [np.array(["Zürich", "Uster"], object)],
        ["name"],
        geometry_type="Polygon",
        crs="EPSG:4326",
        encoding="UTF-8",
    )
    if name.endswith(".zip"):
        parts = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            for part in parts:
                archive.write(part, part.name)
    with pytest.warns(MeshWarning, match="longitude and latitude"):
        assert region_areas(generate(read_domain(tmp_path / name), 0.02)) == pytest.approx(
            {"Zürich": 0.01, "Uster": 0.02}
        )
    metres = read_domain(tmp_path / name, {"name": "Zürich"}, crs="EPSG:32632")
    assert metres.area == pytest.approx(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(boxes[0])[0], rel=2e-3)
    with pytest.raises(InputError, match=r"nothing has name = 'Bern'.*'Uster', 'Zürich'"):
        read_domain(tmp_path / name, {"name": "Bern"})


def test_sizes_from_a_geotiff(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    rows = np.tile(0.02 + 0.05 * np.linspace(1.05, -0.05, 12)[:, None], 12)
    placing = rasterio.Affine(0.1, 0, -0.1, 0, -0.1, 1.1)
    with rasterio.open(
        tmp_path / "h.tif", "w", driver="GTiff", width=12, height=12, count=1, dtype="float64", transform=placing
    ) as raster:
        raster.write(rows, 1)
    mesh = generate(unit_square(), gpubpm.read_size(tmp_path / "h.tif"))
    assert assert_valid(mesh, size=lambda x, y: 0.02 + 0.05 * y)["size_error_max"] < 0.25


@pytest.mark.parametrize("last", [-0.1036, -0.1015], ids=["closed", "open"])
def test_airfoil_layouts_give_one_smooth_curve(last, read):
    def thickness(x):
        return 0.6 * (0.2969 * np.sqrt(x) - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 + last * x**4)

    def listed(x, sign):
        return "".join(f"{a:.7f} {sign * b:.7f}\n" for a, b in zip(x, thickness(x), strict=True))

    x = (1 - np.cos(np.linspace(0, np.pi, 31))) / 2
    selig = generate(read("s.dat", "NACA 0012\n" + listed(x[::-1], 1) + listed(x[1:], -1), far_field=3))
    assert_same(
        selig, generate(read("l.dat", "NACA 0012\n31. 31.\n\n" + listed(x, 1) + "\n" + listed(x, -1), far_field=3))
    )
    x, y = selig.points[np.unique(selig.tags["airfoil"])].T
    assert np.abs(np.abs(y) - thickness(np.abs(x)))[(x > 0.02) & (x < 1)].max() < 2e-5
    assert tag_length(selig, "farfield") == pytest.approx(6 * np.pi, rel=0.01)


def test_three_elements_with_sizes_that_span_10000(cli):
    job = (EXAMPLES / "wing.toml").read_text().partition("[[layers]]")[0]
    Path("wing.toml").write_text(job.replace("wing.dat", str(EXAMPLES / "wing.dat")))
    assert cli("mesh", "wing.toml", "-o", "wing.msh")[0] == 0
    mesh = gpubpm.read_mesh("wing.msh")
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.topology.nodes], axis=1), axis=2)
    assert assert_valid(mesh)["q_mean"] >= 0.975
    assert lengths.max() > 10_000 * lengths.min()
    assert set(mesh.tags) == {"airfoil", "element-1", "element-2", "element-3", "farfield"}


@pytest.mark.parametrize("suffix", [".msh", ".mesh", ".vtu", ".h5"])
def test_remeshing_keeps_tags_and_regions_and_can_coarsen(suffix, tmp_path):
    fine = generate((unit_square().named("a") | gpubpm.Rectangle((1, 0), (2, 1)).named("b")).tag("all"), 0.05)
    fine.write(tmp_path / f"fine{suffix}")
    coarse = generate(read_domain(tmp_path / f"fine{suffix}"), 0.25)
    assert assert_valid(coarse)["nodes"] < 70
    assert region_areas(coarse) == pytest.approx({"a": 1, "b": 1})
    assert {name: tag_length(coarse, name) for name in coarse.tags} == pytest.approx(
        {name: tag_length(fine, name) for name in fine.tags}
    )
    assert read_domain(tmp_path / f"fine{suffix}", {"region": "b"}).area == pytest.approx(1)


@pytest.mark.parametrize(
    ("name", "regions", "holes"),
    [
        ("A.poly", 1, 1),
        ("la.poly", 6, 0),
        ("lake_superior.poly", 1, 6),
        ("clarky_lednicer.dat", 1, 1),
        ("clarky_selig.dat", 1, 1),
        ("apu-mount.DXF", 1, None),
        ("gear-wide-connected.svg", 1, 3),
        ("hole.mesh", 2, 1),
        ("acdcBdy.mesh", 7, None),
    ],
)
def test_samples(name, regions, holes, samples):
    domain = read_domain(samples / name)
    mesh = generate(domain)
    assert assert_valid(mesh, domain.to_shapely() if domain.chains.straight.all() else None)["q_mean"] > 0.975
    assert len(mesh.regions) == regions
    assert holes is None or len(mesh.points) - len(mesh.topology.keys) + len(mesh.cells) == 1 - holes


def test_a_borough_within_a_tolerance(samples):
    exact, loose = (
        read_domain(samples / "nybb_16a.zip", {"BoroName": "Manhattan"}, tolerance=feet) for feet in (None, 50)
    )
    mesh, outline = generate(loose, 500), exact.to_shapely().boundary
    shapely.prepare(outline)
    assert_valid(mesh)
    assert shapely.dwithin(outline, shapely.points(mesh.points[mesh.topology.boundary].mean(axis=1)), 50).all()
    assert len(loose.chains) < len(exact.chains) / 3
