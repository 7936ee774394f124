"""Put the bubbles on a solid's faces onto its true ones, as far as no cell turns over."""

import numpy as np

from ...arrays import Array, norm
from ...geometry.frame import Frame
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import signed_volumes
from ..surface.trees import feet, tree_of
from .bulk import Bulk

LANDED = 1e-6  # sizes
LEAST_VOLUME = 0.1  # of what a cell had
HALVINGS = 8  # of the way, before a bubble stays where it is


def land(bulk: Bulk, body: Body) -> Array:
    """After `compact`. Returns the places that are still short of their faces."""
    backend, sheet, frame = bulk.backend, body.sheet, Frame.of(body.sheet.points)
    xyz, size, track, cells = (bulk.fetched(name) for name in ("xyz", "size", "track", "cells"))
    rows, tree = np.flatnonzero(track >= 0), tree_of(backend, frame.unit(sheet.points), sheet.items, sheet.owners)
    landed, item = feet(backend, tree, xyz[rows], track[rows], size[rows] / 2)
    ways, share = np.zeros_like(xyz), np.ones(len(xyz))
    ways[rows] = frame.unit(body.on_true_faces(frame.world(landed), item)) - xyz[rows]
    goes_far = norm(ways) > 1e-6 * LANDED * size
    cells = cells[goes_far[cells].view(np.int32)[:, 0] != 0]  # four flags make a word
    least = LEAST_VOLUME * signed_volumes(xyz, cells)
    for attempt in range(HALVINGS + len(rows)):  # each later pass stops another bubble
        if not len(spoilt := cells[signed_volumes(xyz + share[:, None] * ways, cells) < least]):
            break
        share[spoilt] *= 0.5 * (attempt < HALVINGS)
    bulk.place(xyz + share[:, None] * ways)
    is_short = (1 - share) * norm(ways) > LANDED * size
    is_short[rows[item < 0]] = True
    return frame.world(xyz[is_short])
