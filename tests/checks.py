"""Assertions that many tests share."""

import hashlib
from pathlib import Path

import numpy as np
import pytest
import shapely
from cases import figures, flaws
from solids import area, solid_figures, solid_flaws, surface_figures, surface_flaws, triangles_of, volumes

import gpubpm

ROOT = Path(__file__).parents[1]
EXAMPLES = ROOT / "examples"
DATA = Path(__file__).parent / "data"
SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]


def unit_square():
    return gpubpm.Rectangle((0, 0), (1, 1))


def assert_valid(mesh, polygon=None, size=None):
    """Returns the mesh's figures, measured without gpubpm."""
    assert flaws(mesh.points, mesh.cells, polygon) == []
    return figures(mesh.points, mesh.cells, size)


def assert_same(first, second):
    assert first.points.tobytes() == second.points.tobytes()
    assert first.cells.tobytes() == second.cells.tobytes()


def assert_nodes(mesh, points):
    assert {tuple(point) for point in np.asarray(points, float).tolist()} <= {
        tuple(point) for point in mesh.points.tolist()
    }


def tag_length(mesh, name):
    return shapely.length(shapely.linestrings(mesh.points[mesh.tags[name]])).sum()


def region_areas(mesh):
    return {
        name: shapely.area(shapely.polygons(mesh.points[mesh.cells[cells]])).sum()
        for name, cells in mesh.regions.items()
    }


def edge_sets(mesh):
    """Each tag's edges by their coordinates, whatever the numbering."""
    return {
        name: {frozenset(map(tuple, ends)) for ends in mesh.points[edges].round(12).tolist()}
        for name, edges in mesh.tags.items()
    }


def assert_valid_surface(mesh, solid=None):
    """Returns the mesh's figures, measured without gpubpm."""
    assert surface_flaws(mesh.points, mesh.cells, solid and triangles_of(solid)) == []
    return surface_figures(mesh.points, mesh.cells)


def tag_area(mesh, name):
    return area(mesh.points, mesh.tags[name])


def face_sets(mesh):
    """Each tag's triangles or edges, and each region's triangles, by their centres."""
    mesh = mesh.to_tetrahedra()
    groups = {("tag", name): nodes for name, nodes in mesh.tags.items()}
    groups |= {("region", name): mesh.cells[rows] for name, rows in mesh.regions.items()}
    return {key: sorted(mesh.points[np.sort(nodes)].mean(axis=1).round(9).tolist()) for key, nodes in groups.items()}


def assert_valid_solid(mesh, volume=None, rel=1e-6):
    """Returns the mesh's figures, measured without gpubpm."""
    assert solid_flaws(mesh.points, mesh.cells) == []
    assert volume is None or abs(volumes(mesh.points, mesh.cells).sum() / volume - 1) <= rel
    return solid_figures(mesh.points, mesh.cells)


def interrupted_in_space(path, shape, after, **options):
    """Stop a run as its next iteration, or what follows the last, begins."""
    stages = []

    def watch(stage):
        stages.append(stage)
        if stages.count("packing") > after or stage == "finishing":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        gpubpm.generate(shape, checkpoint=path, progress=watch, **options)
    return path


def assert_resumes_in_space(path, shape, after, **options):
    resumed, unbroken = (
        gpubpm.resume(interrupted_in_space(path, shape, after, **options)),
        gpubpm.generate(shape, **options),
    )
    assert_same(resumed, unbroken)
    assert_same(resumed, gpubpm.read_mesh(path))
    assert face_sets(gpubpm.read_mesh(path)) == face_sets(unbroken)


def files_in(folder):
    """A digest of each, by its path from there."""
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {str(path.relative_to(folder)): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
