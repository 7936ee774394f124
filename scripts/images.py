"""Scans and formulas. Writes the named tables of docs/images.md: python scripts/images.py [cases] [speed] [memory]

The peer is CGAL, through Debian's python3-pygalmesh, which the system's Python runs.
"""

import resource
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from cases import SAMPLES
from pages import publish, table, timed
from peers import within
from scipy.spatial import cKDTree
from solids import solid_flaws

import gpubpm
from gpubpm.mesh.solid_quality import least_dihedral_angles

ABDOMEN = SAMPLES / "images" / "abdomen.nii.gz"
GYROID = "abs(sin(x)*cos(y) + sin(y)*cos(z) + sin(z)*cos(x)) - 0.4"
CGAL = """
import sys, time, numpy, pygalmesh
labels, size = numpy.load(sys.argv[1]), float(sys.argv[2])
start = time.perf_counter()
mesh = pygalmesh.generate_from_array(
    labels, (1.0, 1.0, 1.0), max_cell_circumradius=0.75 * size, max_radius_surface_delaunay_ball=0.7 * size,
    max_facet_distance=0.5, min_facet_angle=25, max_circumradius_edge_ratio=3, verbose=False)
print(len(mesh.cells_dict["tetra"]) / (time.perf_counter() - start))
"""


def abdomen() -> Any:
    import nibabel

    return np.asanyarray(nibabel.load(ABDOMEN).dataobj)  # type: ignore[attr-defined]


def grains(count: int = 200, side: int = 80, seed: int = 0) -> Any:
    seeds = np.random.default_rng(seed).uniform(0, side, (count, 3))
    return 1 + cKDTree(seeds).query(np.indices((side,) * 3).reshape(3, -1).T)[1].reshape((side,) * 3)


def radii(side: int) -> Any:
    x, y, z = np.ogrid[:side, :side, :side]
    return np.sqrt((x + 0.37 - side / 2) ** 2 + (y + 0.21 - side / 2) ** 2 + (z + 0.45 - side / 2) ** 2)


def shells(side: int = 44) -> Any:
    """Each is two voxels thick, round a core."""
    distances = radii(side)
    return np.where(distances < side / 2 - 2, np.maximum(distances // 2 - 3, 1), 0).astype(np.uint8)


def gyroid() -> gpubpm.Solid:
    sheet = gpubpm.Implicit(GYROID, ((0, 0, 0), (6.2832,) * 3))
    return sheet.periodic("left", "right").periodic("front", "back").periodic("bottom", "top")


def volumes(mesh: gpubpm.Mesh) -> Any:
    return np.linalg.det(mesh.points[mesh.cells[:, 1:]] - mesh.points[mesh.cells[:, :1]]) / 6


def volume_errors(mesh: gpubpm.Mesh, labels: Any, least: int = 1000) -> Any:
    """Of each label with so many voxels, which are 1 long."""
    counts = np.bincount(labels.ravel())
    of_cells = volumes(mesh)
    found = {int(name): of_cells[cells].sum() for name, cells in mesh.regions.items()}
    return np.array(
        [found.get(label, 0) / counts[label] - 1 for label in np.flatnonzero(counts > least).tolist() if label]
    )


def pinched_edges(mesh: gpubpm.Mesh) -> int:
    """Those at which over two of one region's outer faces meet."""
    faces = np.sort(mesh.cells[:, [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)]].reshape(-1, 3))
    rows, counts = np.unique(np.c_[mesh.labels.region_of.repeat(4), faces], axis=0, return_counts=True)
    edges = rows[counts == 1][:, [(0, 1, 2), (0, 1, 3), (0, 2, 3)]].reshape(-1, 3)
    return int((np.unique(edges, axis=0, return_counts=True)[1] != 2).sum())


def _figures(mesh: gpubpm.Mesh, error: float) -> list[Any]:
    angles = least_dihedral_angles(mesh.points, mesh.cells)
    faults = solid_flaws(mesh.points, mesh.cells) + ["not a manifold"] * bool(pinched_edges(mesh))
    shapes = [f"{mesh.quality()['q_mean']:.3f}", f"{angles.min():.1f}", f"{(angles > 20).mean():.2%}"]
    return [f"{len(mesh.cells):,}", "; ".join(faults) or "none", f"{error:.1%}", *shapes]


IMAGES: dict[str, tuple[Callable[[], Any], float]] = {
    "abdomen": (abdomen, 2),
    "200 grains": (grains, 3),
    "shells": (shells, 2),
}


def cases() -> str:
    rows = []
    for name, (make, size) in IMAGES.items():
        labels = make()
        mesh = gpubpm.generate(gpubpm.Image(labels), size)
        rows.append([f"{name}, at {size} voxels", *_figures(mesh, np.abs(volume_errors(mesh, labels)).max())])
    mesh = gpubpm.generate(gyroid(), 0.2)
    x, y, z = 2 * np.pi * np.random.default_rng(0).random((3, 10**7))
    exact = 6.2832**3 * (np.abs(np.sin(x) * np.cos(y) + np.sin(y) * np.cos(z) + np.sin(z) * np.cos(x)) < 0.4).mean()
    rows.append(["a periodic gyroid sheet, at 0.2", *_figures(mesh, abs(volumes(mesh).sum() / exact - 1))])
    return table(["Case", "Cells", "Faults", "Worst volume", "Mean q", "Least angle", "Over 20 degrees"], rows)


def speed() -> str:
    rows = []
    for name, (make, size) in IMAGES.items():
        labels = make().astype(np.uint8)
        mesh, seconds = timed(_meshed, labels, size)
        with tempfile.NamedTemporaryFile(suffix=".npy") as file:
            np.save(file.name, labels)
            printed = subprocess.run(
                ["/usr/bin/python3", "-c", CGAL, file.name, str(size)], capture_output=True, check=True
            )
        rows.append([name, f"{len(mesh.cells) / seconds / float(printed.stdout.split()[-1]):.1f}"])
    return table(["Case", "Cells a second, over CGAL's"], rows)


def _meshed(labels: Any, size: float) -> gpubpm.Mesh:
    return gpubpm.generate(gpubpm.Image(labels), size, threads=1)


def _bytes_a_voxel(side: int) -> float:
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    x, y = np.ogrid[:side, :side]
    labels = np.empty((side,) * 3, np.uint8)
    for z in range(side):
        labels[:, :, z] = (x - side / 2) ** 2 + (y - side / 2) ** 2 + (z - side / 2) ** 2 < (0.3 * side) ** 2
    gpubpm.Image(labels)
    return 1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / labels.size


def memory() -> str:
    found = within(600, _bytes_a_voxel, 512)
    return (
        f"Making the solid of a ball in an image of 512 voxels a side takes {found:.1f} bytes a voxel, with the image."
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", gpubpm.MeshWarning)
    TABLES = {"cases": cases, "speed": speed, "memory": memory}
    for chosen in sys.argv[1:] or TABLES:
        publish("images.md", chosen, TABLES[chosen]())
