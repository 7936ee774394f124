"""Find an earlier mesh's ridges, references of edges and required entities in the mesh that was edited from it."""

import numpy as np

from ....arrays import Array, norm
from ....backends import host_backend
from ....backends.constants import FIXED, ON_CREASE
from ....errors import place, warn
from ....geometry.normalisation import Normalisation
from ....geometry.space.tetrahedra import FACES
from ....geometry.space.triangles import EdgeAdjacency
from ....mesh import Mesh
from ....mesh.marks import Marks, is_among
from ...bvh import bvh_of, closest_points
from ...surface.true_surface import TrueFaces

ON_EDGE = 4e-6  # in normalised coordinates: closest points are found in float32


def carried_marks(old: Mesh, new: Mesh) -> Marks | None:
    """The required nodes also get back the last bit, which normalising cost them."""
    from scipy.spatial import cKDTree

    marks = old.origin.marks
    if marks is None:
        return None
    normalisation = Normalisation.of(old.points)
    kept = np.r_[marks.required_nodes, marks.corners]
    gaps, nearest = cKDTree(new.points).query(old.points[kept])
    is_there = gaps < 1e-3 * ON_EDGE * normalisation.scale
    number = np.full(len(old.points), len(new.points))
    number[kept[is_there]] = nearest[is_there]
    new.points[nearest[is_there]] = old.points[kept[is_there]]

    near = new.cells[np.isin(new.cells, number).sum(axis=1) >= 2]
    present = (new.topology.nodes, near[:, FACES].reshape(-1, 3), near)
    found = []
    for name, given, elements in zip(("edges", "triangles", "tetrahedra"), marks.required, present, strict=True):
        is_kept = is_among(number[given], elements[np.isin(elements, number).all(axis=1)])
        found.append(number[given[is_kept]])
        if not is_kept.all():
            where = place(old.points[given[is_kept.argmin()]].mean(axis=0))
            warn(f"{(~is_kept).sum():,} required {name} inside the solid kept only their nodes, as at {where}")
    edges, source = _edges_along(old, new, marks.edges, normalisation)
    corners = number[marks.corners]
    required = (found[0], found[1], found[2])
    return Marks(edges, marks.references[source], marks.is_ridge[source], corners[corners < len(new.points)], required)


def _edges_along(old: Mesh, new: Mesh, marked: Array, normalisation: Normalisation) -> tuple[Array, Array]:
    """The new edges that run along the marked ones, and the nearest of those to each."""
    faces = new.origin.surface
    assert isinstance(faces, TrueFaces)
    ends = EdgeAdjacency.of(faces.triangles).nodes
    low, high = np.sort(faces.classification[np.searchsorted(np.unique(faces.triangles), ends)], axis=1).T
    ends = ends[((high == FIXED) | (high >= len(faces.body.surface.group))) & ((low == high) | (low == FIXED))]
    if not len(marked) or not len(ends):
        return ends[:0], np.zeros(0, int)
    backend = host_backend()
    bvh = bvh_of(backend, normalisation.unit(old.points), marked[:, [0, 1, 1]], np.zeros(len(marked)))

    def nearest(points: Array, reach: Array | float) -> Array:
        return closest_points(backend, bvh, points, np.zeros(len(points)), np.full(len(points), reach))[1]

    first, second = normalisation.unit(new.points[ends.T])
    source = nearest((first + second) / 2, ON_CREASE * norm(second - first))
    is_along = (source >= 0) & (nearest(first, ON_EDGE) >= 0) & (nearest(second, ON_EDGE) >= 0)
    return ends[is_along], source[is_along]
