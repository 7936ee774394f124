"""Turn triangles into layers of prisms."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, dot, norm
from ..errors import InputError, listing, place
from ..geometry.space.triangles import angle_between, area_vectors, unit
from ..limits import check_node_count
from .cell_types import PRISM
from .hybrid import piece_volumes, triangles_of
from .mesh import Mesh, Origin, unchecked_mesh
from .periodic import ties

BACK, FRONT = "back", "front"
LEAST_COSINE = 0.3  # between a node's direction and its triangles' normals, when the step is lengthened for them


def extruded(mesh: Mesh, heights: ArrayLike) -> Mesh:
    if mesh.is_solid:
        raise InputError("only a mesh of triangles can be extruded, in the plane or on a surface")
    levels = _levels(heights)
    check_node_count(len(mesh.points) * len(levels), advice="ask for fewer layers")
    if not mesh.is_surface and mesh.tags.keys() & {BACK, FRONT}:
        raise InputError(
            f"the extruded mesh needs the tags {listing([BACK, FRONT])} for its ends; rename the mesh's own"
        )
    # Periodic copies come in the order of their sources, so that their quadrilaterals are cut alike.
    order = np.argsort(ties(mesh.points, mesh.periodic.values()).leader, kind="stable")
    bottom = len(levels) * np.argsort(order)
    feet = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.dimension)))
    steps = _steps(mesh) if mesh.is_surface else np.tile([0.0, 0.0, 1.0], (len(feet), 1))
    points = (feet[order, None] + levels[:, None] * steps[order, None]).reshape(-1, 3)
    layers = np.arange(len(levels) - 1)[:, None, None]
    lower = (bottom[mesh.cells] + layers).reshape(-1, 3)
    labels = replace(mesh.labels, region_of=np.tile(mesh.labels.region_of, len(layers)))
    solid = unchecked_mesh(points, np.zeros((0, 4), np.int64), labels, _origin(mesh, bottom, points, len(levels)))
    solid.prisms = np.c_[lower, lower + 1]
    _check_unfolded(solid)
    solid.tags = {BACK: bottom[mesh.cells[:, ::-1]], FRONT: bottom[mesh.cells] + len(layers)}
    solid.labels = replace(labels, legend=labels.legend.with_automatic({BACK, FRONT} - mesh.tags.keys()))
    for name, members in mesh.tags.items():
        if members.shape[1] == 2:
            sides = (bottom[members] + layers).reshape(-1, 2)
            solid.tags[name] = triangles_of(np.c_[sides, sides[:, ::-1] + 1])
        else:
            solid.tags[name] = bottom[members[:, ::-1]]
    rungs = np.arange(len(levels))[:, None, None]
    solid.point_tags = {name: (bottom[nodes] + rungs).ravel() for name, nodes in mesh.point_tags.items()}
    solid.periodic = {tags: (bottom[pairs] + rungs).reshape(-1, 2) for tags, pairs in mesh.periodic.items()}
    return solid


def _levels(heights: ArrayLike) -> Array:
    try:
        steps = np.array(heights, float, ndmin=1)
    except (TypeError, ValueError):
        steps = np.zeros(0)
    if steps.ndim != 1 or not len(steps) or not (np.isfinite(steps) & (steps > 0)).all():
        raise InputError(f"the heights of the layers must be positive numbers, as in [0.1, 0.2], not {heights!r}")
    return np.r_[0, np.cumsum(steps)]


def _steps(mesh: Mesh) -> Array:
    """(n, 3): along each node's normal, and so long that its triangles rise by 1 in the mean."""
    normals = unit(area_vectors(mesh.points, mesh.cells))[:, None]
    corners = mesh.points[mesh.cells]
    angles = angle_between(corners[:, [1, 2, 0]] - corners, corners[:, [2, 0, 1]] - corners)
    directions = np.zeros(mesh.points.shape)
    np.add.at(directions, mesh.cells, angles[..., None] * normals)
    cosines = norm(directions) / np.bincount(mesh.cells.ravel(), angles.ravel())
    return unit(directions) / np.maximum(cosines, LEAST_COSINE)[:, None]


def _origin(mesh: Mesh, bottom: Array, points: Array, levels: int) -> Origin:
    """Every edge over a curved one bulges alike, the diagonals of faces too."""
    ends = mesh.topology.nodes
    has_curves = len(mesh.origin.curved) > 0 or mesh.origin.surface is not None
    bulges = (mesh.midnodes if has_curves else mesh.points[ends].mean(axis=1)) - mesh.points[ends].mean(axis=1)
    is_bent = dot(bulges, bulges) > 0
    lowest = np.sort(bottom[ends[is_bent]])
    rungs = np.r_[np.c_[np.arange(levels), np.arange(levels)], np.c_[np.arange(levels - 1), np.arange(1, levels)]]
    curved = (lowest + rungs[:, None]).reshape(-1, 2)
    bulges = np.pad(bulges[is_bent], ((0, 0), (0, 3 - mesh.dimension)))
    return Origin(curved, points[curved].mean(axis=1) + np.tile(bulges, (len(rungs), 1)))


def _check_unfolded(solid: Mesh) -> None:
    is_folded = ~(piece_volumes(solid.points, PRISM, solid.prisms) > 0).all(axis=1)
    if is_folded.any():
        where = place(solid.points[solid.prisms[is_folded.argmax()]].mean(axis=0))
        raise InputError(f"the prisms fold at {where}, where the surface bends too tightly for layers so high")
