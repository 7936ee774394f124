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
LEAST_SETTLED_VOLUME = 0.5  # in each round of many
SETTLED = 1e-6  # in normalised coordinates: closest points are found in float32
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
    displacements[rows] = normalisation.unit(body.on_true_faces(normalisation.world(snapped), item)) - xyz[rows]
    share = safe_shares(xyz, displacements, cells, 1e-6 * SNAPPED * size)
    volume_mesh.place(xyz + share[:, None] * displacements)
    is_short = (1 - share) * norm(displacements) > SNAPPED * size
    is_short[rows[item < 0]] = True
    return normalisation.world(xyz[is_short])


def settle(volume_mesh: VolumeMesh) -> None:
    """After `compact`: bring the bubbles that were made on a chord nearer to the reference surface."""
    xyz, classification, hint = (volume_mesh.fetched(name) for name in ("xyz", "classification", "hint"))
    rows = np.flatnonzero((classification >= 0) & (hint >= 0))
    displacements = np.zeros_like(xyz)
    closest = closest_points(
        volume_mesh.backend, volume_mesh.bvh, xyz[rows], classification[rows], np.ones(len(rows)), hint[rows]
    )[0]
    displacements[rows] = closest - xyz[rows]
    displacements[norm(displacements) < SETTLED] = 0
    if displacements.any():
        shares = safe_shares(xyz, displacements, volume_mesh.fetched("cells"), least_volume=LEAST_SETTLED_VOLUME)
        volume_mesh.place(xyz + shares[:, None] * displacements)


def safe_shares(
    xyz: Array, displacements: Array, cells: Array, negligible: Array | float = 0.0, least_volume: float = LEAST_VOLUME
) -> Array:
    """(n): how much of its way each bubble may go, so that no cell turns over."""
    goes_far = norm(displacements) > negligible
    cells = cells[goes_far[cells].view(np.int32)[:, 0] != 0]  # four flags make a word
    least = least_volume * signed_volumes(xyz, cells)
    share = np.ones(len(xyz))
    for attempt in range(HALVINGS + len(xyz)):  # each later pass stops another bubble
        spoilt = cells[signed_volumes(xyz + share[:, None] * displacements, cells) < least]
        if not share[spoilt].any():
            break
        share[spoilt] *= 0.5 * (attempt < HALVINGS)
    return share
