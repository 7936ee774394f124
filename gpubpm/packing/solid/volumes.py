"""Give an image's regions their volumes back. Chords can cut off a tenth of a small organ."""

import numpy as np

from ...arrays import norm
from ...backends.constants import FIXED
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.pressure import region_volumes, swelling
from ...geometry.space.shapes import BOX_FACES
from .assemble import constrained_triangles
from .snapping import safe_shares
from .volume_mesh import VolumeMesh

MOST_SWELLING = 0.2  # voxels, in one step
LEAST_VOLUME = 0.75  # of what a cell had


def swell(volume_mesh: VolumeMesh, body: Body) -> None:
    """After `compact`. Nodes on the image's sides stay, and so do those that were fixed or held."""
    normalisation = Normalisation.of(body.surface.points)
    surface = body.surface
    wanted = region_volumes(
        normalisation.unit(surface.points), surface.triangles, body.sides[surface.patch], len(body.regions)
    )
    xyz, cells, constraints, region = (volume_mesh.fetched(name) for name in ("xyz", "cells", "constraints", "region"))
    triangles, patch = constrained_triangles(body, cells, constraints, region)
    is_free = volume_mesh.fetched("classification") != FIXED
    is_free[triangles[np.isin(patch, body.patches_of(*(name for name in BOX_FACES if name in body.tags)))]] = False
    displacements = swelling(xyz, triangles, body.sides[patch], wanted, np.tile(is_free[:, None], 3))
    most = MOST_SWELLING * body.extras.voxel / normalisation.scale
    displacements *= (most / np.maximum(norm(displacements), most))[:, None]
    volume_mesh.place(xyz + safe_shares(xyz, displacements, cells, least_volume=LEAST_VOLUME)[:, None] * displacements)
