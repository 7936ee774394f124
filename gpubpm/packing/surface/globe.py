"""The last steps on a globe: no obtuse triangle, and for whole cells, the culling of the land."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ...geometry.globe.sphere import CULLED, Sphere
from ...mesh import Mesh
from ...mesh.mesh import unchecked_mesh
from ..acute import with_acute_cells
from .true_surface import TrueSurface


def completed_globe(mesh: Mesh, sphere: Sphere, finish: bool) -> Mesh:
    surface = mesh.origin.surface
    assert isinstance(surface, TrueSurface)
    if finish and not surface.body.tags:  # those would hold the old triangles
        given = surface.body.surface
        corners = np.flatnonzero(np.isin(mesh.points[:, 0], given.points[given.corners, 0]))
        fixed = np.concatenate([corners, *mesh.point_tags.values()])
        stems = with_acute_cells(mesh, np.arange(len(mesh.cells)), surface.creases, fixed)
        surface = mesh.origin.surface = replace(surface, patch=surface.patch[stems])
    return _culled(mesh, surface, sphere) if sphere.culls else mesh


def _culled(mesh: Mesh, surface: TrueSurface, sphere: Sphere) -> Mesh:
    """The triangles stay that have a node with a cell, so that each cell is whole."""
    assert mesh.origin.sizes is not None
    has_cell = sphere.holds(mesh.points)
    if not has_cell.any():
        raise InputError(f"no cell has its centre in the {mesh.labels.region_names[0]}; ask for a smaller size")
    stays = has_cell[mesh.cells].any(axis=1)
    is_used = np.bincount(mesh.cells[stays].ravel(), minlength=len(mesh.points)) > 0
    number = np.cumsum(is_used) - 1
    origin = replace(
        mesh.origin, sizes=mesh.origin.sizes[is_used], surface=replace(surface, patch=surface.patch[stays])
    )
    labels = replace(mesh.labels, region_of=mesh.labels.region_of[stays])
    culled = unchecked_mesh(mesh.points[is_used], number[mesh.cells[stays]], labels, origin)
    culled.tags = {name: number[nodes[has_cell[nodes].any(axis=1)]] for name, nodes in mesh.tags.items()}
    culled.point_tags = {name: number[nodes[has_cell[nodes]]] for name, nodes in mesh.point_tags.items()}
    if not has_cell.all():
        culled.point_tags[CULLED] = np.flatnonzero(~has_cell[is_used])
    return culled
