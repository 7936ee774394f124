"""Triangles as they come: what is repaired, what the user is told, and what is refused."""

import numpy as np
import pytest
from checks import assert_valid_solid, assert_valid_surface, tag_area
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation
from solids import box, edge_uses, outer_faces, side_by_side, torus, volume, volumes

from gpubpm import InputError, MeshWarning, Solid, generate, read_domain
from gpubpm.backends import choose_backend
from gpubpm.geometry.space.repair import Soup
from gpubpm.packing.healing.winding import wrapped

pytestmark = pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")


def cube(corner=(0, 0, 0), side=1.0):
    points, triangles = box(side, side, side)
    return points + np.array(corner), triangles


def filled(triangles, said, size=0.2, **options):
    with pytest.warns(MeshWarning, match=said):
        return generate(Solid(*triangles), size, **options)


def write_obj(path, shells):
    """`shells`: triangles by the name of their object."""
    lines, first = [], 1
    for name, (points, triangles) in shells.items():
        lines += [f"o {name}", *(f"v {x} {y} {z}" for x, y, z in points)]
        lines += [f"f {a} {b} {c}" for a, b, c in triangles + first]
        first += len(points)
    path.write_text("\n".join(lines) + "\n")
    return path


def test_a_t_junction():
    points, triangles = cube()
    a, b, c = triangles[0]
    split = np.r_[points, [(points[a] + points[b]) / 2]], np.r_[triangles[1:], [[a, 8, c], [8, b, c]]]
    assert_valid_solid(filled(split, r"1 T-junctions, as at \(0, 0, 0.5\)"), 1)


def test_a_crack():
    points, triangles = cube()
    lid = (points[triangles, 2] == 1).all(axis=1)
    cracked = np.r_[points, points + np.array([0, 0, 2e-4])], triangles + 8 * lid[:, None]
    assert_valid_solid(filled(cracked, "sewed cracks"), 1, 1e-3)


@settings(max_examples=6)
@given(st.sets(st.integers(0, 2303), min_size=1, max_size=20))
def test_small_holes_anywhere(lost):
    points, triangles = torus()
    mesh = filled((points, np.delete(triangles, list(lost), axis=0)), r"closed \d+ holes", 0.16)
    assert_valid_solid(mesh, volume(points, triangles), 0.02)


def test_a_fin():
    points, triangles = cube()
    assert_valid_solid(filled((np.r_[points, [(-0.2, -0.2, 0.5)]], np.r_[triangles, [[0, 1, 8]]]), "left out 1 "), 1)


def test_a_box_with_no_lid_needs_repair():
    points, triangles = cube()
    open_box = points, triangles[(points[triangles, 2] < 1).any(axis=1)]
    with pytest.raises(InputError, match=r"not closed.* at \(0.5, 0.5, 1\).*--repair"):
        generate(Solid(*open_box), 0.2)
    assert_valid_solid(filled(open_box, "closed 1 holes", repair=True), 1)


@settings(max_examples=6)
@given(st.tuples(*[st.sampled_from([0.0, 0.25, 0.5])] * 2), st.sampled_from([0.3, 0.5, 1.0]))
def test_shells_that_overlap_or_touch_are_united(across, along):
    mesh = generate(Solid(*side_by_side(cube(), cube((along, *across)))), 0.2)
    assert_valid_solid(mesh, 2 - (1 - along) * np.prod(1 - np.array(across)))


def test_the_surface_of_shells_that_overlap_is_that_of_their_union():
    with pytest.warns(MeshWarning, match=r"united shells .* at \("):
        mesh = generate(Solid(*side_by_side(cube(), cube((0.5, 0.4, 0.3)))).surface(), 0.2)
    assert_valid_surface(mesh)
    assert volume(mesh.points, mesh.cells) == pytest.approx(2 - 0.5 * 0.6 * 0.7)


def test_shells_that_share_an_edge_leave_no_hinge():
    mesh = generate(Solid(*side_by_side(cube(), cube((1, 1, 0)))), 0.25)
    assert volumes(mesh.points, mesh.cells).sum() == pytest.approx(2, rel=1e-3)
    assert set(edge_uses(outer_faces(mesh.cells))[1]) == {2}


def test_a_surface_that_passes_through_itself():
    points, triangles = torus()
    points = points.copy()
    points[np.linalg.norm(points - (1, 0, 0.4), axis=1) < 0.15, 2] -= 1  # a dent that comes out at the other side
    mesh = generate(Solid(points, triangles), 0.12)
    assert_valid_solid(mesh, volume(*torus()), 0.06)


def test_a_nested_shell_is_a_region_if_it_is_named_and_a_void_if_it_faces_inwards(tmp_path):
    inner = cube((0.3, 0.3, 0.3), 0.4)
    mesh = generate(read_domain(write_obj(tmp_path / "a.obj", {"flesh": cube(), "stone": inner})), 0.15)
    assert_valid_solid(mesh, 1)
    found = {name: volumes(mesh.points, mesh.cells[rows]).sum() for name, rows in mesh.regions.items()}
    assert found == pytest.approx({"flesh": 0.936, "stone": 0.064})

    hollow = {"flesh": cube(), "pore": (inner[0], inner[1][:, ::-1])}
    mesh = generate(read_domain(write_obj(tmp_path / "b.obj", hollow)), 0.15)
    assert_valid_solid(mesh, 0.936)
    assert tag_area(mesh, "pore") == pytest.approx(0.96)


def test_the_last_resort_closes_loose_triangles(backend):
    """Each is shaken, so that no two share an edge."""
    points, triangles = cube()
    corners = Rotation.from_rotvec((0.3, 0.2, 0.1)).apply(points)[triangles.ravel()]
    corners += np.random.default_rng(0).uniform(-0.01, 0.01, corners.shape)
    loose = Soup(corners, np.arange(36).reshape(-1, 3), np.zeros(12, int))
    closed = wrapped(choose_backend(backend), loose, 0.1)
    _, uses, net = edge_uses(closed.triangles)
    assert set(uses) == {2} and not net.any()
    assert volume(closed.points, closed.triangles) == pytest.approx(1, rel=0.05)
