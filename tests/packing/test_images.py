"""Labelled images and formulas, against counts of voxels and exact shapes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from images import GYROID, grains, pinched_edges, radii, volume_errors, volumes
from solids import solid_flaws

import gpubpm
from gpubpm import Image, Implicit, InputError, MeshWarning, fem, generate, read_domain
from gpubpm.cli import main
from gpubpm.geometry.voxels.cleaning import make_well_composed
from gpubpm.geometry.voxels.grid import LabelGrid
from gpubpm.geometry.voxels.nets import Net

BLOCKS = np.zeros((8, 7, 6), np.uint8)
BLOCKS[:4] = 3
BLOCKS[4:, :, :3] = 7
OBLIQUE = np.array([[0, 1.6, -1.8, 10], [1, 0, 0, 20], [0, -1.2, -2.4, 30], [0, 0, 0, 1]]) * (-1, 1, 1, 1)


def area(points, triangles):
    return np.linalg.norm(np.cross(*np.diff(points[triangles], axis=1).swapaxes(0, 1)), axis=1).sum() / 2


def test_a_ball_has_no_stairs():
    mesh = generate(Image(radii(44) < 20).surface(), 2.5)
    assert area(mesh.points, mesh.cells) == pytest.approx(4 * np.pi * 400, rel=0.01)
    assert np.abs(np.linalg.norm(mesh.points - (21.63, 21.79, 21.55), axis=1) - 20).max() < 1


@pytest.mark.filterwarnings("ignore::gpubpm.MeshWarning")
def test_grains_keep_their_volumes_and_the_sides_stay_flat(tmp_path):
    labels = grains(8, 20)
    mesh = generate(Image(labels), 3, checkpoint=tmp_path / "run.h5")
    assert not solid_flaws(mesh.points, mesh.cells) and not pinched_edges(mesh)
    assert np.abs(volume_errors(mesh, labels, 100)).max() < 0.02
    assert volumes(mesh).sum() == pytest.approx(8000) and mesh.points[mesh.tags["top"], 2] == pytest.approx(19.5)
    touching = {pair for pair in zip(labels[1:].ravel(), labels[:-1].ravel(), strict=True) if pair[0] != pair[1]}
    assert sum(f"{one}-to-{other}" in mesh.tags for one, other in touching) >= 0.9 * len(touching)
    assert fem.solve(mesh, dirichlet={"left": 0, "right": 20}).errors("x + 0.5")["nodal_max"] < 1e-5
    assert gpubpm.read_mesh(tmp_path / "run.h5").origin.surface.body.extras.voxel == 1


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(0, 10**6), st.integers(2, 6))
def test_the_faces_of_any_labels_become_manifolds(seed, count):
    grid = LabelGrid.of(np.random.default_rng(seed).integers(count, size=(5, 4, 6)))
    make_well_composed(grid)
    net = Net.of(grid)
    for rank in np.unique(net.sides[:, 0]):
        quads = net.quads[(net.sides == rank).any(axis=1)]
        edges = np.sort(np.stack([quads, np.roll(quads, 1, axis=1)], axis=2).reshape(-1, 2))
        assert (np.unique(edges, axis=0, return_counts=True)[1] == 2).all()


def write_nifti(path):
    import nibabel

    image = nibabel.Nifti1Image(BLOCKS, OBLIQUE)
    image.header.extensions.append(
        nibabel.nifti1.Nifti1Extension(0, b'<Label Key="7" Red="1"><![CDATA[liver]]></Label>')
    )
    nibabel.save(image, path)


def write_nrrd(path):
    import nrrd

    header = {"space": "RAS", "space directions": OBLIQUE[:3, :3].T, "space origin": OBLIQUE[:3, 3]}
    nrrd.write(str(path), BLOCKS, header | {"Segment0_LabelValue": "7", "Segment0_Name": "liver"})


def write_meta_image(path):
    import SimpleITK

    image = SimpleITK.GetImageFromArray(BLOCKS.T)
    image.SetSpacing((1, 2, 3))
    image.SetDirection((OBLIQUE[:3, :3] / (1, 2, 3)).ravel())
    image.SetOrigin(OBLIQUE[:3, 3])
    SimpleITK.WriteImage(image, path)


@pytest.mark.parametrize(
    ("name", "write"), [("a.nii.gz", write_nifti), ("a.nrrd", write_nrrd), ("a.mha", write_meta_image)]
)
def test_mirrored_and_oblique_files(name, write, tmp_path):
    write(tmp_path / name)
    mesh = generate(read_domain(tmp_path / name), 2)
    own = "7" if name == "a.mha" else "liver"
    cells = mesh.regions[own]
    centre = np.average(mesh.points[mesh.cells[cells]].mean(axis=1), axis=0, weights=volumes(mesh)[cells])
    assert centre == pytest.approx((OBLIQUE @ (5.5, 3, 1, 1))[:3], abs=0.15)
    assert volumes(mesh)[cells].sum() == pytest.approx(6 * 84, rel=0.02)
    assert mesh.labels.legend.number("region", own) == 7
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:-30])
    with pytest.raises(InputError, match=name):
        read_domain(tmp_path / name)


def test_stacks_arrays_and_thresholds(tmp_path):
    import tifffile

    tifffile.imwrite(
        tmp_path / "a.tif", BLOCKS.T, imagej=True, resolution=(2, 1), metadata={"spacing": 3, "axes": "ZYX"}
    )
    assert np.ptp(np.reshape(read_domain(tmp_path / "a.tif").bounds, (2, 3)), axis=0) == pytest.approx([4, 7, 18])
    np.save(tmp_path / "grey.npy", (200 - 10 * radii(20)).astype(np.uint8))
    with pytest.warns(MeshWarning, match="no spacing"), pytest.raises(InputError, match="grey image"):
        read_domain(tmp_path / "grey.npy")
    flags = ["--threshold", "120", "--spacing", "2", "--size", "4", "-o", str(tmp_path / "a.vtu")]
    assert not main(["mesh", str(tmp_path / "grey.npy"), *flags])
    assert volumes(gpubpm.read_mesh(tmp_path / "a.vtu")).sum() == pytest.approx(4 / 3 * np.pi * 16**3, rel=0.02)


def test_a_flat_image_is_a_domain():
    labels = np.digitize(radii(40)[:, :, 20], [15, 8])
    labels[:3] = 5
    mesh = generate(Image(labels, spacing=(1, 2)), 2)
    areas = np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) / 2
    assert [areas[mesh.regions[name]].sum() for name in "125"] == pytest.approx(
        2 * np.bincount(labels.ravel())[[1, 2, 5]], rel=0.03
    )
    assert mesh.points[mesh.tags["left"], 0] == pytest.approx(-0.5) and "1-to-2" in mesh.tags


def test_specks_go_and_larger_labels_stay():
    labels = np.ones((12, 12, 12), int)
    labels[2, 2, 2:4] = 2
    labels[5:8, 5:8, 5:8] = 3
    with pytest.warns(MeshWarning, match=r"1 specks of under 20 voxels, as at \(2, 2, 2\).* labels 2"):
        assert Image(labels).regions == ("1", "3")


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Image(np.zeros((3, 3, 3))), "no label"),
        (lambda: Image(np.full((3, 3, 3), 0.5)), r"\(0, 0, 0\) holds 0.5"),
        (lambda: Image(np.ones((3, 3, 3)), spacing=(1, 0, 1)), "spacing must be positive"),
        (lambda: Image(np.broadcast_to(1, (2000,) * 3)), "the limit is"),
        (lambda: Implicit("1 + r", ((0, 0, 0), (1, 1, 1))), "no inside"),
        (lambda: Implicit("sqrt(x - 0.5)", ((0, 0, 0), (1, 1, 1))), "must be a number"),
    ],
)
def test_mistakes(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_booleans_of_formulas_have_sharp_edges():
    bounds = ((-2, -1.2, -1.2), (2, 1.2, 1.2))
    one, other = (Implicit(f"(x - {x}) ^ 2 + y * y + z * z - 1", bounds, resolution=40) for x in (-0.5, 0.5))
    mesh = generate((one & other) - gpubpm.Box((-1, -1, -1), (1, 1, 0)), 0.1)
    assert volumes(mesh).sum() == pytest.approx(5 * np.pi / 24, rel=0.015)
    is_on_rim = (np.abs(mesh.points[:, 0]) < 0.003) & (np.abs(np.hypot(*mesh.points[:, 1:].T) - 0.75**0.5) < 0.003)
    assert is_on_rim.sum() > 0.8 * np.pi * 0.75**0.5 / 0.1


def test_a_periodic_gyroid():
    mesh = generate(Implicit(GYROID, ((0, 0, 0), (6.2832,) * 3), resolution=40).periodic("left", "right"), 0.35)
    assert not solid_flaws(mesh.points, mesh.cells)
    source, copy = mesh.points[mesh.periodic["left", "right"].T]
    assert copy - source == pytest.approx(np.broadcast_to([6.2832, 0, 0], source.shape), abs=1e-4)
    x, y, z = mesh.points[np.unique(mesh.tags["surface"])].T
    assert (
        np.abs(np.abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) - 0.4).max()
        < 6.2832 / 40 / 5
    )
