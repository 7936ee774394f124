"""Contacts, embedded surfaces, cracks, fixed points, and kept and periodic faces, in tetrahedra."""

import itertools
import warnings

import numpy as np
import pytest
from checks import assert_resumes_in_space, assert_valid_solid, face_sets, tag_area
from hypothesis import given, settings
from hypothesis import strategies as st
from models import (
    cell_of_spheres,
    fault,
    layered_block,
    periodic_in_three_directions,
    quadrilateral,
    solid_of,
    terrain,
)
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial.transform import Rotation
from solids import volumes

import gpubpm
from gpubpm import Ball, Box, Cylinder, InputError, Solid, generate
from gpubpm.geometry.space.cad.model import occ

pytestmark = [pytest.mark.usefixtures("occ"), pytest.mark.filterwarnings("error::gpubpm.MeshWarning")]
SHEET = [(0.2, 0.2, 0.5), (0.8, 0.2, 0.6), (0.8, 0.8, 0.6), (0.2, 0.8, 0.5)]
SHEET_AREA = 0.6 * np.hypot(0.6, 0.1)


def cube():
    return Box((0, 0, 0), (1, 1, 1))


def of_triangles(solid):
    return Solid(solid.body.surface.points, solid.body.surface.triangles)


def cells_at(mesh):
    """For each face, as a set of nodes: its cells."""
    found = {}
    for row, cell in enumerate(mesh.cells.tolist()):
        for face in itertools.combinations(cell, 3):
            found.setdefault(frozenset(face), []).append(row)
    return found


def sharing(mesh, tag):
    faces = cells_at(mesh)
    return {len(faces[frozenset(face)]) for face in mesh.tags[tag].tolist()}


def normals(mesh, tag):
    a, b, c = mesh.points[mesh.tags[tag]].transpose(1, 0, 2)
    return np.cross(b - a, c - a) / 2


def pieces(mesh):
    links = coo_array(
        (np.ones(mesh.cells.size), (np.repeat(mesh.cells[:, 0], 4), mesh.cells.ravel())), [len(mesh.points)] * 2
    )
    return connected_components(links, directed=False)[0]


def region_volumes(mesh):
    return {name: volumes(mesh.points, mesh.cells[rows]).sum() for name, rows in mesh.regions.items()}


def assert_periodic(mesh, source, copy, motion):
    pairs = mesh.periodic[source, copy]
    twin = dict(pairs.tolist())
    assert mesh.points[pairs[:, 1]] == pytest.approx(motion(mesh.points[pairs[:, 0]]), abs=1e-9)
    images = {frozenset(map(twin.get, face)) for face in mesh.tags[source].tolist()}
    assert images == set(map(frozenset, mesh.tags[copy].tolist()))


@pytest.mark.parametrize("contact", ["bonded", "separate"])
def test_each_side_of_a_contact_is_named(contact):
    stack = cube().named("a") | Box((0.2, 0.2, 1), (0.7, 0.7, 1.5)).named("b")
    mesh = generate(stack.with_contact(contact), 0.2)
    is_separate = contact == "separate"
    assert pieces(mesh) == 1 + is_separate and sharing(mesh, "interface") == {2 - is_separate}
    assert normals(mesh, "a-to-b").sum(axis=0) == pytest.approx([0, 0, 0.25])
    assert normals(mesh, "b-to-a").sum(axis=0) == pytest.approx([0, 0, -0.25])
    assert face_sets(mesh)["tag", "a-to-b"] == face_sets(mesh)["tag", "b-to-a"]
    assert np.isin(mesh.tags["a-to-b"], mesh.cells[mesh.regions["a"]]).all()
    assert np.isin(mesh.tags["b-to-a"], mesh.cells[mesh.regions["b"]]).all()


def test_separate_parts_that_touch_at_a_point_share_no_node():
    assert (
        pieces(generate((cube().named("a") | Box((1, 1, 1), (2, 2, 2)).named("b")).with_contact("separate"), 0.4)) == 2
    )


@pytest.mark.slow
@pytest.mark.parametrize("contact", ["bonded", "separate"])
def test_every_pair_of_an_assembly_is_named(samples, contact):
    part = gpubpm.read_domain(next(samples.parent.rglob("*as1*.st*p")), contact=contact)
    with warnings.catch_warnings(action="ignore"):  # at this size, the bolts lose a little volume
        mesh = generate(part)
    pairs = {face.regions for face in part.faces if len(face.regions) == 2}
    assert len(part.regions) == 18 and pieces(mesh) == (18 if contact == "separate" else 1)
    for own, other in pairs | {pair[::-1] for pair in pairs}:
        area = sum(face.area for face in part.faces if set(face.regions) == {own, other})
        assert tag_area(mesh, f"{own}-to-{other}") == pytest.approx(area, 0.05)
        assert np.isin(mesh.tags[f"{own}-to-{other}"], mesh.cells[mesh.regions[own]]).all()


def test_a_pattern_must_match_a_region():
    with pytest.raises(InputError, match=r"no region 'nut\*'"):
        generate(cube().named("bolt"), {"*": 0.3, "nut*": 0.1})


@pytest.mark.slow
@pytest.mark.parametrize("form", [lambda solid: solid, of_triangles], ids=["true faces", "triangles"])
def test_a_surface_may_end_inside(form, backend):
    mesh = generate(form(cube()).with_surface(quadrilateral(*SHEET), "sheet"), 0.4, backend=backend)
    assert_valid_solid(mesh, 1)
    assert tag_area(mesh, "sheet") == pytest.approx(SHEET_AREA) and sharing(mesh, "sheet") == {2}
    assert "interface" not in mesh.tags


def test_a_curved_sheet_keeps_its_true_face_and_is_cut_at_the_boundary():
    mesh = generate(cube().with_surface(Ball((1, 1, 0.5), 0.4).surface(), "dome"), 0.1)
    assert np.linalg.norm(mesh.points[mesh.tags["dome"]] - (1, 1, 0.5), axis=2) == pytest.approx(0.4)
    assert tag_area(mesh, "dome") == pytest.approx(np.pi * 0.16, 0.02)


@pytest.mark.parametrize("form", [lambda solid: solid, of_triangles], ids=["true faces", "triangles"])
@pytest.mark.parametrize("way", [1, -1])
def test_a_crack_has_doubled_nodes_but_at_its_front(form, way):
    mesh = generate(form(cube()).with_crack(quadrilateral(*SHEET[::way])), 0.15)
    left, right = mesh.tags["crack-left"], mesh.tags["crack-right"]
    assert sharing(mesh, "crack-left") == sharing(mesh, "crack-right") == {1} and pieces(mesh) == 1
    assert (way * normals(mesh, "crack-left")[:, 2] < 0).all() and (way * normals(mesh, "crack-right")[:, 2] > 0).all()
    is_on_front = np.isclose(np.abs(mesh.points[:, :2] - 0.5).max(axis=1), 0.3)
    assert set(np.intersect1d(left, right)) == set(left[is_on_front[left]])
    assert volumes(mesh.points, mesh.cells).min() > 0 and tag_area(mesh, "crack-left") == pytest.approx(SHEET_AREA)


def test_a_crack_right_through_parts_the_solid():
    sheet = quadrilateral((-1, -1, 0.4), (2, -1, 0.4), (2, 2, 0.6), (-1, 2, 0.6))
    assert pieces(generate(cube().with_crack(sheet), 0.25)) == 2


def test_a_layered_block_takes_a_terrain_and_a_fault():
    mesh = generate(layered_block().with_surface(fault(), "fault"), 0.08)
    assert assert_valid_solid(mesh)["angle_min"] > 25
    soil = terrain().body.volume - 0.5
    assert region_volumes(mesh) == pytest.approx({"soil": soil, "sand": 0.25, "rock": 0.25}, 2e-3)
    corners = mesh.points[mesh.tags["fault"]].reshape(-1, 3)
    assert (corners[:, 0] - 0.3) / 0.4 == pytest.approx((corners[:, 2] - 0.15) / 0.95)
    assert corners.min(axis=0) == pytest.approx([0.3, 0, 0.15]) and corners[:, 1].max() == pytest.approx(0.7)


@settings(max_examples=12)
@given(st.lists(st.integers(-1, 3), min_size=3, max_size=3), st.sampled_from([0.0, 0.3, 1.1]))
def test_booleans_of_triangles_keep_regions_with_the_volumes_that_manifold_gives(corner, turn):
    first = of_triangles(Box((0, 0, 0), (4, 4, 4)))
    surface = Box(corner, np.add(corner, 2)).body.surface
    second = Solid(Rotation.from_rotvec([0, 0, turn]).apply(surface.points - 2) + 2, surface.triangles)
    union = (first.named("a") | second.named("b")).body
    signs = (union.sides[union.surface.patch] == union.regions.index("a")) @ (1, -1)
    assert not len(union.open_edges())
    assert union.volume == pytest.approx((first | second).body.volume)
    assert signs @ np.linalg.det(union.surface.points[union.surface.triangles]) / 6 == pytest.approx(
        (first - second).body.volume
    )


@pytest.mark.parametrize("size", [0.06, 0.3])
def test_fixed_points_are_nodes_wherever_they_lie(size):
    points = [(0.01, 0.02, 0.5), (0.1, 0.2, 1), (0.3, 0.4, 0), (0.3, -0.4, 0.37), (0.5, 0, 1)]
    mesh = generate(Cylinder((0, 0, 0), (0, 0, 1), 0.5).with_points(points, "p").tag_edges("rim", "z == 0"), size)
    assert assert_valid_solid(mesh)["angle_min"] > 25
    assert mesh.points[mesh.point_tags["p"]] == pytest.approx(np.array(points), abs=1e-12)
    assert (np.unique(mesh.tags["rim"], return_counts=True)[1] == 2).all()
    assert np.linalg.norm(np.diff(mesh.points[mesh.tags["rim"]], axis=1), axis=2).sum() == pytest.approx(np.pi, 0.02)


@pytest.mark.parametrize("size", [0.08, 0.4])
@pytest.mark.parametrize("tags", [("inlet",), ()])
def test_kept_triangles_stay(size, tags):
    given = generate(Cylinder((0, 0, 0), (0, 0, 1), 0.5).tag("inlet", "z == 0").surface(), 0.15, seed=3)
    mesh = generate(Solid(given.points, given.cells).tag("inlet", "z == 0").keep_boundary(*tags), size)
    assert_valid_solid(mesh)
    wanted, found = (given.tags["inlet"], mesh.tags["inlet"]) if tags else (given.cells, mesh.topology.boundary)
    sets = [
        {frozenset(map(tuple, face)) for face in each.tolist()} for each in (given.points[wanted], mesh.points[found])
    ]
    assert sets[0] == sets[1]


@pytest.mark.parametrize("size", [0.12, "0.06 + 0.2 * x * y"])
def test_three_directions_are_periodic_at_once(size):
    mesh = generate(periodic_in_three_directions(cube()), size)
    assert assert_valid_solid(mesh, 1)["angle_min"] > 25
    for (source, copy), shift in zip(mesh.periodic, np.eye(3), strict=True):
        assert_periodic(mesh, source, copy, shift.__add__)


@pytest.mark.parametrize("degrees", [30, 100, 180, 270])
def test_a_sector_is_periodic_by_rotation(degrees):
    sector = solid_of(occ("BRepPrimAPI").BRepPrimAPI_MakeCylinder(1, 0.5, np.radians(degrees)).Solid())
    turn = Rotation.from_euler("z", degrees, degrees=True)
    sector = sector.tag("a", near=(0.5, 0, 0.25)).tag("b", near=turn.apply((0.5, 0, 0.25)))
    mesh = generate(
        sector.periodic("a", "b", **({"centre": (0, 0, 0), "axis": (0, 0, 1)} if degrees == 180 else {})), 0.15
    )
    assert_valid_solid(mesh)
    assert_periodic(mesh, "a", "b", turn.apply)


def test_a_hexagonal_cell_of_triangles_is_periodic():
    from scipy.spatial import ConvexHull

    ring = np.c_[np.cos(np.arange(6) * np.pi / 3), np.sin(np.arange(6) * np.pi / 3)]
    points = np.r_[np.c_[ring, np.zeros(6)], np.c_[ring, np.ones(6)]]
    with pytest.warns(gpubpm.MeshWarning, match="turned|faced"):
        cell = Solid(points, ConvexHull(points).simplices)
    middles = np.c_[(ring + np.roll(ring, -1, axis=0)) / 2, np.zeros(6)]
    for k in range(6):
        cell = cell.tag(f"s{k}", near=np.add(middles[k], (0, 0, 0.5)))
    mesh = generate(cell.periodic("s0", "s3").periodic("s2", "s5").periodic("s4", "s1"), "0.2 + 0.1 * x")
    for k in (0, 2, 4):
        assert_periodic(mesh, f"s{k}", f"s{(k + 3) % 6}", (-2 * middles[k]).__add__)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "contact"), [(1, "bonded"), (2, "separate")])
def test_spheres_that_a_cell_cuts_are_periodic(seed, contact):
    mesh = generate(periodic_in_three_directions(cell_of_spheres(6, seed)).with_contact(contact), 0.1)
    for (source, copy), shift in zip(mesh.periodic, np.eye(3), strict=True):
        assert_periodic(mesh, source, copy, shift.__add__)


def everything():
    stack = (cube().named("a") | Box((0, 0, 1), (1, 1, 1.4)).named("b")).with_crack(quadrilateral(*SHEET))
    stated = stack.periodic("left", "right").tag_edges("foot", "z == 0").with_points([(0.5, 0.5, 0.25)], "probe")
    return stated.with_contact("separate")


def test_all_of_it_survives_a_checkpoint(tmp_path):
    assert_resumes_in_space(tmp_path / "run.h5", everything(), 2, size=0.2)
    stored = gpubpm.read_mesh(tmp_path / "run.h5")
    again = generate(gpubpm.read_domain(tmp_path / "run.h5"), 0.3)
    assert list(stored.periodic) == list(again.periodic) == [("left", "right")]
    assert stored.tags.keys() == again.tags.keys() and again.point_tags.keys() == {"probe"}


@pytest.mark.filterwarnings("ignore:.*one tag on")
@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("name", ["a.msh", "a.vtu", "a.h5", "a.mesh"])
def test_exports_carry_edges_and_periods(tmp_path, name, order):
    mesh = generate(everything(), 0.3)
    mesh.write(tmp_path / name, order=order)
    read = gpubpm.read_mesh(tmp_path / name)
    assert face_sets(read) == face_sets(mesh)
    assert name == "a.mesh" or np.array_equal(read.periodic["left", "right"], mesh.periodic["left", "right"])


@pytest.mark.filterwarnings("ignore:.*one tag on")
@pytest.mark.parametrize("format", ["msh", "msh22"])
def test_gmsh_finds_the_edges_and_the_period(tmp_path, gmsh, format):
    mesh = generate(periodic_in_three_directions(cube()).tag_edges("foot", "z == 0"), 0.3)
    mesh.write(tmp_path / "a.msh", format=format)
    gmsh.open(str(tmp_path / "a.msh"))
    groups = {gmsh.model.getPhysicalName(*group): group for group in gmsh.model.getPhysicalGroups()}
    (curve,) = gmsh.model.getEntitiesForPhysicalGroup(*groups["foot"])
    assert groups["foot"][0] == 1 and len(gmsh.model.mesh.getElements(1, curve)[1][0]) == len(mesh.tags["foot"])
    if format == "msh22":  # Gmsh reads no periodic nodes from this version
        return
    (face,) = gmsh.model.getEntitiesForPhysicalGroup(*groups["top"])
    _, copies, _, affine = gmsh.model.mesh.getPeriodicNodes(2, face)
    assert len(copies) == len(mesh.periodic["bottom", "top"]) and list(affine[3::4]) == [0, 0, 1, 1]


def test_parts_and_surfaces_refuse_what_they_cannot_do(tmp_path):
    with pytest.raises(InputError, match="periodic sides cannot be made in parts"):
        gpubpm.generate_parts(cube().periodic("left", "right"), 0.3, path=tmp_path / "a.h5", parts=2)
    with pytest.raises(InputError, match="surfaces cannot be meshed with cracks"):
        generate(cube().with_crack(quadrilateral(*SHEET)).surface(), 0.3)


def test_small_faces_that_are_picked_keep_their_areas():
    part = Box((0, 0, 0), (10, 10, 2)) | Cylinder((5, 5, 0), (5, 5, 3), 0.3) | Ball((2, 2, 2), 0.4)
    faces = part.faces
    for face in faces:
        part = part.tag(f"face {face.number}", faces=[face.number])
    mesh = generate(part, 2)
    areas = [tag_area(mesh, f"face {face.number}") for face in faces]
    assert areas == pytest.approx([face.area for face in faces], rel=0.03)


@pytest.mark.parametrize("name", ["corner", "rim"])
def test_a_size_grows_from_a_named_point_or_a_tagged_edge(name):
    part = cube().with_points([(1, 1, 1)], "corner").tag_edges("rim", "(y == 1) * (z == 1)")
    mesh = generate(part, [0.3, gpubpm.sizing.Distance(name, 0.03)])
    ends = mesh.points[mesh.topology.nodes]
    near = ends[np.linalg.norm(ends.mean(axis=1) - 1, axis=1) < 0.08]
    assert np.linalg.norm(near[:, 0] - near[:, 1], axis=1).mean() == pytest.approx(0.04, rel=0.2)
