"""How many layers each stack has. Where one has fewer than its neighbour, pyramids and tetrahedra close the other."""

import numpy as np

from ....arrays import Array, norm
from ....sizing.layers import MAX_LAYERS, heights, levels_within
from .wall import Wall

THINNEST_LAST = 0.33  # of the edge to a shorter stack: a thinner pyramid is far from orthogonal
MOST_SQUEEZE = 0.92  # of the layers' own height, before one is dropped


def counts_for(wall: Wall, tops: Array) -> Array:
    """For stacks of these heights. A low one keeps its thin layers, and squeezes them."""
    reach = np.maximum(tops / MOST_SQUEEZE, wall.height_at_last(THINNEST_LAST * wall.widths))
    counts = np.clip(levels_within(wall.firsts, wall.growths, reach), 1, wall.most)
    counts = np.where(wall.has_count, wall.most, counts) * (tops > 0)
    edges = wall.edges.nodes
    edges = edges[(counts[edges] > 0).all(axis=1) & (np.ptp(wall.firsts[edges], axis=1) == 0)]
    edges = edges[~wall.has_count[edges].any(axis=1)]
    node, other = np.r_[edges, edges[:, ::-1]].T
    least = THINNEST_LAST * norm(wall.boundary.xyz[node] - wall.boundary.xyz[other])
    for _ in range(MAX_LAYERS):
        last = tops - rises(wall, tops, counts, counts - 1)
        is_thin = (counts[node] > counts[other]) & (last[node] < least)
        if not is_thin.any():
            break
        counts[node[is_thin]] -= 1
    return counts


def rises(wall: Wall, tops: Array, counts: Array, levels: Array | int) -> Array:
    """How high a level of each stack lies, as the kernels place it. Not a number for a stack of no height."""
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = heights(wall.firsts, wall.growths, np.asarray(levels))
        return reached / (1 + reached * (1 / tops - 1 / heights(wall.firsts, wall.growths, counts)))
