"""Put the bubbles on a solid's faces onto its true ones, as far as no cell turns over."""

import numpy as np

from ...arrays import Array, norm
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import signed_volumes
from ..bvh import bvh_of, closest_points
from .volume_mesh import VolumeMesh

SNAPPED = 1e-6  # sizes
LEAST_VOLUME = 0.1  # of what a cell had
HALVINGS = 8  # of the way, before a bubble stays where it is


def snap(volume_mesh: VolumeMesh, body: Body) -> Array:
    """After `compact`. Returns the (k, 3) places that are still short of their faces, in the user's lengths."""
    backend = volume_mesh.backend
    surface = body.surface
    normalisation = Normalisation.of(body.surface.points)
    xyz, size, classification, cells = (
        volume_mesh.fetched(name) for name in ("xyz", "size", "classification", "cells")
    )
    rows = np.flatnonzero(classification >= 0)
    bvh = bvh_of(backend, normalisation.unit(surface.points), surface.items, surface.owners)
    snapped, item = closest_points(backend, bvh, xyz[rows], classification[rows], size[rows] / 2)
    displacements = np.zeros_like(xyz)
    share = np.ones(len(xyz))
    displacements[rows] = normalisation.unit(body.on_true_faces(normalisation.world(snapped), item)) - xyz[rows]
    goes_far = norm(displacements) > 1e-6 * SNAPPED * size
    cells = cells[goes_far[cells].view(np.int32)[:, 0] != 0]  # four flags make a word
    least = LEAST_VOLUME * signed_volumes(xyz, cells)
    for attempt in range(HALVINGS + len(rows)):  # each later pass stops another bubble
        spoilt = cells[signed_volumes(xyz + share[:, None] * displacements, cells) < least]
        if not len(spoilt):
            break
        share[spoilt] *= 0.5 * (attempt < HALVINGS)
    volume_mesh.place(xyz + share[:, None] * displacements)
    is_short = (1 - share) * norm(displacements) > SNAPPED * size
    is_short[rows[item < 0]] = True
    return normalisation.world(xyz[is_short])
