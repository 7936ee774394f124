"""Reading PLY with any polygons, 3MF, glTF, VTK's polygon data, and compressed files."""

import gzip
import struct
import zipfile

import numpy as np
import pytest
from solids import area, box, torus, triangles_of, volume

from gpubpm import InputError, read_domain

# A prism over a house-shaped pentagon, with an area of 1.25.
HOUSE = [(x, y, z) for z in (0, 2) for x, y in [(0, 0), (1, 0), (1, 1), (0.5, 1.5), (0, 1)]]
HOUSE_FACES = [[4, 3, 2, 1, 0], [5, 6, 7, 8, 9], *([k, (k + 1) % 5, (k + 1) % 5 + 5, k + 5] for k in range(5))]


def volume_in(path, **options):
    return volume(*triangles_of(read_domain(path, **options)))


def assert_refused_if_cut_short(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(InputError, match=path.name):
        read_domain(path)


@pytest.mark.parametrize("form", ["ascii", "binary_little_endian", "binary_big_endian"])
def test_ply_with_mixed_polygons_and_other_properties(form, tmp_path):
    head = [
        f"ply\nformat {form} 1.0\ncomment a house\nelement vertex 10",
        "property float x\nproperty float y\nproperty float z\nproperty uchar red",
        "element face 7\nproperty list uchar int vertex_index\nproperty uchar flags\nend_header\n",
    ]
    rows = [("fffB", (*point, 9)) for point in HOUSE]
    rows += [(f"B{len(face)}iB", (len(face), *face, 1)) for face in HOUSE_FACES]
    if form == "ascii":
        body = "".join(" ".join(map(str, values)) + "\n" for _, values in rows).encode()
    else:
        body = b"".join(struct.pack(("<" if "little" in form else ">") + kinds, *values) for kinds, values in rows)
    path = tmp_path / "house.ply"
    path.write_bytes("\n".join(head).encode() + body)
    assert volume_in(path) == pytest.approx(2.5)
    assert_refused_if_cut_short(path)


def write_3mf(path, components, unit="centimeter"):
    """Object 1 is a unit cube, and object 2, which is built, has these components."""
    points, triangles = box(1, 1, 1)
    vertices = "".join(f'<vertex x="{x}" y="{y}" z="{z}"/>' for x, y, z in points)
    faces = "".join(f'<triangle v1="{a}" v2="{b}" v3="{c}"/>' for a, b, c in triangles)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "3D/3dmodel.model",
            f'<model unit="{unit}" xmlns="http://schemas.microsoft.com/3dmanufacturing/core/2015/02"><resources>'
            f'<object id="1"><mesh><vertices>{vertices}</vertices><triangles>{faces}</triangles></mesh></object>'
            f'<object id="2"><components>{components}</components></object>'
            '</resources><build><item objectid="2" transform="1 0 0 0 1 0 0 0 1 0 0 7"/></build></model>',
        )
    return path


def test_3mf_places_its_components_and_has_units(tmp_path):
    mirrored = '<component objectid="1" transform="-2 0 0 0 1 0 0 0 1 -3 0 0"/>'
    path = write_3mf(tmp_path / "a.3mf", '<component objectid="1"/>' + mirrored)
    assert read_domain(path).bounds == pytest.approx((-5, 0, 7, 1, 1, 8))
    assert volume_in(path) == pytest.approx(3)
    assert volume_in(path, units="mm") == pytest.approx(3000)
    assert_refused_if_cut_short(path)


def test_a_3mf_object_that_holds_itself_is_refused(tmp_path):
    with pytest.raises(InputError, match="nested 50 deep"):
        read_domain(write_3mf(tmp_path / "a.3mf", '<component objectid="2"/>'))


@pytest.mark.parametrize("suffix", ["glb", "gltf"])
def test_gltf_places_its_nodes(suffix, tmp_path):
    trimesh = pytest.importorskip("trimesh")
    scene = trimesh.Scene()
    for name, shift in (("near", 0), ("far", 5)):
        motion = trimesh.transformations.translation_matrix((shift, 0, 0))
        scene.add_geometry(trimesh.Trimesh(*box(1, 2, 3)), node_name=name, geom_name=name, transform=motion)
    scene.export(path := tmp_path / f"a.{suffix}")
    solid = read_domain(path)
    assert solid.bounds == pytest.approx((0, 0, 0, 6, 2, 3))
    assert volume(*triangles_of(solid)) == pytest.approx(12)
    assert {"near", "far"} <= {*solid.tags, *solid.regions}
    assert_refused_if_cut_short(path)


@pytest.mark.parametrize("strips", [False, True])
@pytest.mark.parametrize("form", ["ascii.vtk", "binary.vtk", "old.vtk", "ascii.vtp", "binary.vtp", "appended.vtp"])
def test_polygon_data_as_vtk_writes_it(form, strips, tmp_path):
    vtk = pytest.importorskip("vtk")
    source = vtk.vtkCylinderSource()  # quadrilaterals, and two hexagons
    triangles, stripper = vtk.vtkTriangleFilter(), vtk.vtkStripper()
    triangles.SetInputConnection(source.GetOutputPort())
    stripper.SetInputConnection(triangles.GetOutputPort())
    if form.endswith("vtp"):
        writer = vtk.vtkXMLPolyDataWriter()
        writer.SetDataMode(["ascii.vtp", "binary.vtp", "appended.vtp"].index(form))
    else:
        writer = vtk.vtkPolyDataWriter()
        writer.SetFileType(2 if form == "binary.vtk" else 1)
        writer.SetFileVersion(42 if form == "old.vtk" else 51)
    writer.SetInputConnection((stripper if strips else source).GetOutputPort())
    writer.SetFileName(str(path := tmp_path / form))
    writer.Write()
    assert volume_in(path) == pytest.approx(3 * np.sqrt(3) / 8, rel=1e-5)
    assert area(*triangles_of(read_domain(path))) == pytest.approx(3 + 3 * np.sqrt(3) / 4, rel=1e-5)


def test_a_compressed_stl(tmp_path):
    points, triangles = torus()
    facets = b"".join(struct.pack("<12fH", 0, 0, 0, *corners.ravel(), 0) for corners in points[triangles])
    path = tmp_path / "a.stl.gz"
    path.write_bytes(gzip.compress(bytes(80) + struct.pack("<I", len(triangles)) + facets))
    assert volume_in(path) == pytest.approx(volume(points, triangles), rel=1e-6)
    assert_refused_if_cut_short(path)


@pytest.mark.parametrize("name", ["a.stl.gz", "a.3mf"])
def test_an_archive_that_unpacks_to_far_more_than_any_shape_is_refused(name, tmp_path):
    blanks = b" " * (80 << 20)
    if name.endswith("gz"):
        (tmp_path / name).write_bytes(gzip.compress(blanks))
    else:
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("3D/3dmodel.model", blanks)
    with pytest.raises(InputError, match="unpacks to over"):
        read_domain(tmp_path / name)
