"""Take up an earlier mesh of a solid, to edit it."""

from dataclasses import replace

import numpy as np

from ....arrays import Array, norm
from ....backends import Backend
from ....backends.constants import FIXED, FREE
from ....errors import InputError, place, warn
from ....geometry.normalisation import Normalisation
from ....geometry.space.body import Body
from ....geometry.space.corners import ON_FACE
from ....geometry.space.tetrahedra import FACES, signed_volumes
from ....geometry.space.triangles import area_vectors
from ....mesh import Mesh
from ....mesh.outline import body_of
from ...bvh import closest_points
from ...surface.true_surface import TrueFaces
from ..boundary_mesh import ReferenceBoundary
from ..conforming import faces_behind
from ..volume_mesh import VolumeMesh

MOST_MISFIT = 0.03  # of the volume and of the extent, between a solid and a mesh of it
REGULAR_HEIGHT = (2 / 3) ** 0.5  # of a tetrahedron, in edges
IDENTITY_FRAME = (1, 0, 0, 1, 0, 1)


def faces_of_start(body: Body, start: Mesh) -> TrueFaces:
    """What the mesh knows of its faces. One that gpubpm did not make has only its own triangles for those."""
    if not start.is_solid:
        raise InputError("a solid can start only from a mesh of tetrahedra")
    known = start.origin.surface
    own = known.body if isinstance(known, TrueFaces) else body
    if not isinstance(known, TrueFaces) and (_nodes_at(start, body.surface.points, body) < 0).any():
        own = body_of(start, body.crease_angle)
        warn("the mesh to start from does not know this solid's faces, so its own triangles and tags stand for them")
    bounds = [np.r_[each.surface.points.min(axis=0), each.surface.points.max(axis=0)] for each in (body, own)]
    is_apart = np.abs(bounds[0] - bounds[1]).max() > MOST_MISFIT * body.surface.extent
    if is_apart or abs(own.volume / body.volume - 1) > MOST_MISFIT:
        raise InputError(
            f"the mesh to start from is of another solid: its volume is {own.volume:.4g}, not {body.volume:.4g}"
        )
    if isinstance(known, TrueFaces):
        if body.tags.keys() - own.tags.keys():
            raise InputError("the solid has tags that the mesh to start from has not; leave out start")
        return known
    surface = own.surface
    node = _nodes_at(start, surface.points, own)
    classification = np.full(len(start.points), FREE)
    classification[node[surface.triangles]] = surface.patch[:, None]
    classification[node[surface.creases]] = len(surface.group) + surface.curve[:, None]
    classification[node[surface.corners]] = FIXED
    triangles = node[surface.triangles]
    return TrueFaces(own, surface.patch, triangles, classification[np.unique(triangles)])


def _nodes_at(mesh: Mesh, points: Array, body: Body) -> Array:
    """The node at each point, or -1."""
    from scipy.spatial import cKDTree

    distances, nodes = cKDTree(mesh.points).query(points)
    return np.where(distances <= 1e-3 * ON_FACE * body.surface.extent, nodes, -1)


def volume_mesh_of(backend: Backend, mesh: Mesh, faces: TrueFaces) -> VolumeMesh:
    """Until they get their ellipsoids, its bubbles are balls as thin as their thinnest cells."""
    body = faces.body
    surface = body.surface
    normalisation = Normalisation.of(surface.points)
    xyz = normalisation.unit(mesh.points)
    cells = mesh.cells
    is_flat = ~(signed_volumes(xyz, cells) > 0)
    if is_flat.any():
        raise InputError(f"the mesh to start from has a flat cell at {place(mesh.points[cells[is_flat.argmax(), 0]])}")
    constraints = np.full(cells.shape, -1, np.int32)
    for triangles in (faces.triangles, faces.triangles[:, ::-1]):
        behind = faces_behind(np.where(np.isin(cells, triangles, kind="table"), cells, -1), triangles)
        constraints.ravel()[behind[behind >= 0]] = faces.patch[behind >= 0]
    classification = np.full(len(xyz), FREE)
    classification[np.unique(faces.triangles)] = faces.classification
    fixed = _nodes_at(mesh, body.extras.fixed, body) if len(body.extras.fixed) else np.zeros(0, int)
    classification[fixed[fixed >= 0]] = FIXED
    held = np.unique(faces.triangles[np.isin(faces.patch, body.patches_of(*body.extras.held_tags))])
    if mesh.origin.marks is not None:
        held = np.union1d(held, mesh.origin.marks.required_nodes)
    classification[held] = FIXED

    reference = ReferenceBoundary(normalisation.unit(surface.points), surface.items, surface.owners)
    volume_mesh = VolumeMesh(backend, reference, len(surface.group))
    hint = np.full(len(xyz), -1)
    sliding = np.flatnonzero(classification >= 0)
    hint[sliding] = closest_points(
        backend, volume_mesh.bvh, xyz[sliding], classification[sliding], np.ones(len(sliding))
    )[1]
    hint[held] = np.arange(len(held))  # a column of its own marks a bubble as held
    sizes = np.full(len(xyz), np.inf)
    largest_faces = np.max([norm(area_vectors(xyz, cells[:, face])) for face in FACES], axis=0)
    np.minimum.at(sizes, cells, (3 * signed_volumes(xyz, cells) / largest_faces / REGULAR_HEIGHT)[:, None])
    bubbles = {"xyz": xyz, "size": sizes, "frames": np.tile(IDENTITY_FRAME, (len(xyz), 1))}
    bubbles |= {"hint": hint, "classification": classification}
    volume_mesh.restore(bubbles | {"cells": cells, "constraints": constraints, "region": mesh.labels.region_of})
    return volume_mesh


def joined_again(body: Body) -> Body:
    """Without what doubles nodes, which comes last."""
    return replace(body, extras=replace(body.extras, cracks={}, is_separate=False))
