"""What we write, read back by Gmsh, VTK, meshio, scikit-fem and ourselves."""

import re
import warnings

import meshio
import numpy as np
import pytest
from checks import DATA, EXAMPLES, SQUARE, assert_valid, edge_sets, region_areas, unit_square

import gpubpm
from gpubpm import Disk, InputError, MeshWarning, generate, read_mesh

FORMATS = ["a.msh", "a.vtu", "a.xdmf", "a.mesh", "a.inp", "a.su2", "a.node", "a.h5"]
pytestmark = pytest.mark.filterwarnings("ignore:.*one tag on an edge")


@pytest.fixture(scope="module")
def mesh():
    domain = (unit_square().named("air") | Disk((0.5, 0.5), 0.2, tag="rim").named("core")).tag("all")
    return generate(domain.periodic("left", "right"), 0.1)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *((name, {}) for name in FORMATS),
        *(("a.msh", {"format": f, "binary": b}) for f in ("msh", "msh22") for b in (True, False)),
        ("a.vtu", {"binary": False}),
    ],
    ids=str,
)
def test_round_trip(name, options, order, mesh, tmp_path):
    if name == "a.su2" and order == 2:
        with pytest.raises(InputError, match="second-order"):
            mesh.write(tmp_path / name, order=2)
        return
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "SU2's format holds no regions")
        mesh.write(tmp_path / name, order=order, **options)
    back = read_mesh(tmp_path / name)
    assert back.points == pytest.approx(mesh.points, abs=1e-14 * (name == "a.inp"), rel=0)
    assert edge_sets(back) == edge_sets(mesh)
    assert name == "a.su2" or region_areas(back) == pytest.approx(region_areas(mesh))
    if name in ("a.msh", "a.vtu", "a.h5"):
        assert np.array_equal(back.periodic["left", "right"], mesh.periodic["left", "right"])


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("version", ["msh", "msh22"])
def test_gmsh_reads_groups_and_periodic_pairs(version, binary, order, mesh, gmsh, tmp_path):
    mesh.write(tmp_path / "a.msh", format=version, binary=binary, order=order)
    gmsh.option.setNumber("Mesh.IgnorePeriodicity", 0)  # by default, it skips that section of a 2.2 file
    gmsh.open(str(tmp_path / "a.msh"))
    model, found = gmsh.model, {}
    for dimension, group in model.getPhysicalGroups():
        entities = model.getEntitiesForPhysicalGroup(dimension, group)
        nodes = np.concatenate([model.mesh.getElements(dimension, entity)[2][0] for entity in entities])
        found[model.getPhysicalName(dimension, group)] = len(
            np.unique(nodes.reshape(-1, 3 * order if dimension == 2 else order + 1), axis=0)
        )
    held = mesh.tags if version == "msh" else {name: mesh.tags[name] for name in ("all", "rim")}
    assert found == {name: len(members) for name, members in (held | mesh.regions).items()}
    numbers, places, _ = model.mesh.getNodes()
    assert places.reshape(-1, 3)[np.argsort(numbers), :2] == pytest.approx(mesh.to_meshio(order).points, abs=1e-14)
    links = [model.mesh.getPeriodicNodes(1, entity, True) for _, entity in model.getEntities(1)]
    ((_, copies, sources, _),) = [link for link in links if len(link[1])]
    assert len(copies) == order * len(mesh.tags["left"]) + 1
    assert all(
        model.mesh.getNode(a)[0] - model.mesh.getNode(b)[0] == pytest.approx((1, 0, 0))
        for a, b in zip(copies, sources, strict=True)
    )


@pytest.mark.parametrize(("version", "binary"), [(4.1, 0), (4.1, 1), (2.2, 0), (2.2, 1)])
def test_we_read_what_gmsh_writes(version, binary, gmsh, tmp_path, cli):
    gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
    gmsh.model.occ.synchronize()
    gmsh.model.addPhysicalGroup(1, [1, 2], name="two sides")
    gmsh.model.addPhysicalGroup(2, [1], name="plate")
    for option, value in {"MshFileVersion": version, "Binary": binary, "SaveAll": version > 4}.items():
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write("g.msh")
    mesh = read_mesh("g.msh")
    assert region_areas(mesh) == pytest.approx({"plate": 2})
    assert list(mesh.tags) == ["two sides"]
    assert f"mean {assert_valid(mesh)['q_mean']:.4f}" in cli("quality", "g.msh")[1]


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("name", "reader"), [("a.vtu", "vtkIOXML.vtkXMLUnstructuredGridReader"), ("a.vtkhdf", "vtkIOHDF.vtkHDFReader")]
)
def test_vtk_reads(name, reader, order, mesh, tmp_path):
    module, kind = reader.split(".")
    reader = getattr(pytest.importorskip(f"vtkmodules.{module}"), kind)()
    mesh.write(tmp_path / name, order=order)
    reader.SetFileName(str(tmp_path / name))
    reader.Update()
    grid = reader.GetOutput()
    tags, regions = (np.array(memoryview(grid.GetCellData().GetArray(array))) for array in ("tag", "region"))
    assert np.bincount(tags)[1:].tolist() == [len(edges) for edges in mesh.tags.values()]
    assert np.bincount(regions)[1:].tolist() == [len(cells) for cells in mesh.regions.values()]
    assert grid.GetCellType(0) == (5 if order == 1 else 22)
    assert grid.GetPoint(grid.GetCell(7).GetPointId(2))[:2] == tuple(mesh.points[mesh.cells[7, 2]])
    assert grid.GetFieldData().GetArray("tag:rim").GetValue(0) == 1 + list(mesh.tags).index("rim")


@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.xdmf", "a.mesh", "a.inp"])
def test_meshio_reads(name, mesh, tmp_path):
    mesh.write(tmp_path / name)
    read = meshio.read(tmp_path / name, "gmsh" if name == "a.msh" else None)
    assert read.points[:, :2] == pytest.approx(mesh.points)
    assert set(map(tuple, read.cells_dict["triangle"].tolist())) == set(map(tuple, mesh.cells.tolist()))
    if name == "a.msh":
        for tag, edges in mesh.tags.items():
            assert set(map(frozenset, read.cells_dict["line"][read.cell_sets_dict[tag]["line"]].tolist())) == set(
                map(frozenset, edges.tolist())
            )
    assert len(mesh.to_meshio().cell_sets_dict["rim"]["line"]) == len(mesh.tags["rim"])


@pytest.mark.parametrize("through_file", [True, False])
def test_scikit_fem_solves_with_a_named_boundary(through_file, mesh, tmp_path):
    skfem = pytest.importorskip("skfem")
    from skfem.io.meshio import from_meshio
    from skfem.models import laplace

    mesh.write(tmp_path / "a.msh")
    basis = skfem.Basis(
        from_meshio(meshio.read(tmp_path / "a.msh", "gmsh")) if through_file else mesh.to_skfem(), skfem.ElementTriP1()
    )
    known = basis.zeros()
    known[basis.get_dofs("right")] = 1
    found = skfem.solve(
        *skfem.condense(laplace.assemble(basis), basis.zeros(), known, D=basis.get_dofs({"left", "right"}))
    )
    assert found == pytest.approx(basis.doflocs[0], abs=1e-10)
    assert len(basis.mesh.subdomains["core"]) == len(mesh.regions["core"])


def test_second_order_midnodes_lie_on_the_circle():
    skfem = pytest.importorskip("skfem")
    mesh = generate(Disk(), 0.7)
    second = mesh.to_meshio(order=2)
    assert np.hypot(*second.points[second.cells_dict["line3"]].T) == pytest.approx(1, abs=1e-15)
    basis = skfem.Basis(mesh.to_skfem(order=2), skfem.ElementTriP2())
    jacobians = basis.mapping.detDF(basis.X)  # scikit-fem sorts each cell's nodes, so the sign is its own
    assert (jacobians * jacobians[:, :1] > 0).all()
    assert basis.dx.sum() == pytest.approx(np.pi, rel=1e-4)


@pytest.mark.parametrize("name", FORMATS)
def test_awkward_names_stay_one_name_or_change_with_a_warning(name, tmp_path):
    names = ['say "hi"', "a b", "a,b", "a\nb", "a_b", "A_B", "entrée", "<&>$x^$", "7", "é" * 200, "$EndPhysicalNames"]
    domain = gpubpm.Polygon(SQUARE)
    for tag in names:
        domain = domain.tag(tag)
    mesh = generate(domain, 0.5)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", MeshWarning)
        mesh.write(tmp_path / name)
    back = read_mesh(tmp_path / name)
    assert [len(edges) for edges in back.tags.values()] == [8] * len(names)
    assert all(tag in back.tags or any(repr(tag) in str(warning.message) for warning in caught) for tag in names)


@pytest.mark.parametrize(("name", "start"), [("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.pdf", b"%PDF")])
def test_pictures(name, start, mesh, tmp_path):
    mesh.write(tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)


def test_jupyter_pictures(mesh):
    for shown in (mesh, unit_square().tag("$\\bad{$"), gpubpm.fem.solve_poisson(mesh, 1)):
        assert shown._repr_png_().startswith(b"\x89PNG")


def test_a_failed_write_leaves_the_old_file(mesh, tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "a.msh").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(InputError, match="No space left"):
        mesh.write(tmp_path / "a.msh")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a.msh", "old")]


@pytest.mark.parametrize("name", ["appended.vtu", "one-grid.xdmf"])
def test_files_of_the_first_release_open(name):
    mesh = read_mesh(DATA / name)
    assert {name: len(edges) for name, edges in mesh.tags.items()} == {"low": 1, "rim": 2}
    assert region_areas(mesh) == {"a": 0.5, "b": 0.5}


@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZMA"])
@pytest.mark.parametrize("header", ["UInt32", "UInt64"])
@pytest.mark.parametrize(("mode", "encoded"), [("Ascii", 0), ("Binary", 0), ("Appended", 0), ("Appended", 1)])
def test_we_read_what_vtk_writes(mode, encoded, header, compressor, mesh, tmp_path):
    xml = pytest.importorskip("vtkmodules.vtkIOXML")
    mesh.write(tmp_path / "a.vtu", order=2)
    reader, writer = xml.vtkXMLUnstructuredGridReader(), xml.vtkXMLUnstructuredGridWriter()
    reader.SetFileName(str(tmp_path / "a.vtu"))
    writer.SetInputConnection(reader.GetOutputPort())
    for setting in (f"SetDataModeTo{mode}", f"SetHeaderTypeTo{header}", f"SetCompressorTypeTo{compressor}"):
        getattr(writer, setting)()
    writer.SetEncodeAppendedData(encoded)
    writer.SetBlockSize(1024)
    writer.SetFileName(str(tmp_path / "b.vtu"))
    writer.Write()
    back = read_mesh(tmp_path / "b.vtu")
    assert np.array_equal(back.points, mesh.points)
    assert edge_sets(back) == edge_sets(mesh)


@pytest.mark.parametrize("other", ["checkpoint", "output", "foreign"])
def test_xdmf_leaves_another_h5_alone(other, cli, tmp_path):
    if other == "foreign":
        (tmp_path / "a.h5").write_text("mine")
    flags = {"checkpoint": ["--checkpoint", "a.h5"], "output": ["-o", "a.h5"], "foreign": []}[other]
    status, _, said = cli("mesh", EXAMPLES / "heat.toml", "-o", "a.xdmf", *flags)
    assert (status, "a.h5 is another file" in said) == (0, True)
    assert "a.xdmf.h5:" in (tmp_path / "a.xdmf").read_text()
    assert (tmp_path / "a.h5").read_bytes() == b"mine" or len(read_mesh("a.h5").cells) == len(read_mesh("a.xdmf").cells)


def test_xdmf_replaces_its_own_files_but_no_one_else_s(mesh, tmp_path):
    (tmp_path / "b_facets.xdmf").write_text("mine")
    for name in ("a", "a", "b"):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            mesh.write(tmp_path / f"{name}.xdmf")
        assert any("another file" in str(warning.message) for warning in caught) == (name == "b")
    assert (tmp_path / "b_facets.xdmf").read_text() == "mine"
    assert len(list(tmp_path.glob("a*"))) == 4


def test_abaqus_elements(mesh, tmp_path):
    for element, order, written in [("cax", 1, "CAX3"), ("CPE6M", 2, "CPE6M"), ("DC2D", 2, "DC2D6")]:
        mesh.write(tmp_path / "a.inp", element=element, order=order)
        assert f"TYPE={written}\n" in (tmp_path / "a.inp").read_text()
        assert edge_sets(read_mesh(tmp_path / "a.inp")) == edge_sets(mesh)
    for name, element, said in [("a.inp", "CPE6", "order 2"), ("a.inp", "C3D4", "plane"), ("a.msh", "CPE", "only to")]:
        with pytest.raises(InputError, match=said):
            mesh.write(tmp_path / name, element=element)


@pytest.mark.parametrize("order", [1, 2])
def test_periodic_node_sets_match_once_sorted(order, tmp_path):
    mesh = generate(unit_square().periodic("left", "right").periodic("top", "bottom"), "0.05 + 0.1 * x * y")
    mesh.write(tmp_path / "a.inp", order=order)
    text, points = (tmp_path / "a.inp").read_text(), mesh.to_meshio(order).points
    for k, offset in [(1, (1, 0)), (2, (0, -1))]:
        source, copy = (
            np.sort(np.array(re.findall(r"\d+", re.search(rf"periodic-{k}-{role}\n([^*]*)", text)[1]), int)) - 1
            for role in ("source", "copy")
        )
        assert np.abs(points[copy] - points[source] - offset).max() < 1e-13


def test_an_inner_line_has_one_normal_in_scikit_fem():
    skfem = pytest.importorskip("skfem")
    mesh = generate(unit_square().with_line([(0, 0.5), (1, 0.5)], "gate"), 0.1).to_skfem()
    basis = skfem.FacetBasis(mesh, skfem.ElementTriP1(), facets=mesh.boundaries["gate"])
    assert skfem.Functional(lambda w: w.n[1]).assemble(basis) == pytest.approx(-1)
