"""Do away with patches and curves that are smaller than a tolerance."""

import numpy as np

from ...arrays import Array, edge_keys, norm
from .input_surface import InputSurface, input_surface_of
from .repair import has_repeated_node, leaders
from .triangles import EdgeAdjacency, area_vectors

MOST_PASSES = 20  # slivers may lie side by side


def without_slivers(surface: InputSurface, tolerance: float, angle: float) -> tuple[InputSurface, Array]:
    """The new input surface, with the same points, and the old triangle that each of its triangles is."""
    points = surface.points
    triangles = surface.triangles
    adjacency = surface.adjacency
    patch = _with_slivers_merged(surface, adjacency, tolerance)
    one = adjacency.first // 3
    other = adjacency.last // 3
    gone = (surface.patch[one] != surface.patch[other]) & (patch[one] == patch[other]) & (adjacency.sharing == 2)
    kept = surface.creases[~np.isin(edge_keys(surface.creases), edge_keys(adjacency.nodes[gone]))]
    merged = input_surface_of(points, triangles, surface.group[patch], kept, np.zeros(len(kept), int), angle)

    lengths = np.bincount(merged.curve, norm(np.diff(points[merged.creases], axis=1)[:, 0]))
    leader = leaders(len(points), merged.creases[lengths[merged.curve] < tolerance])
    triangles = leader[triangles]
    sound = ~has_repeated_node(triangles)
    _, which, counts = np.unique(np.sort(triangles, axis=1), axis=0, return_inverse=True, return_counts=True)
    rows = np.flatnonzero(sound & (counts[which.reshape(-1)] == 1))
    group = merged.group[merged.patch[rows]]
    marks = np.zeros(len(merged.creases), int)
    return input_surface_of(points, triangles[rows], group, leader[merged.creases], marks, angle), rows


def _with_slivers_merged(surface: InputSurface, adjacency: EdgeAdjacency, tolerance: float) -> Array:
    """Each triangle's patch, once every narrow one has joined the wider neighbour with the longest common border."""
    patch = surface.patch
    count = len(surface.group)
    areas = norm(area_vectors(surface.points, surface.triangles))
    lengths = norm(np.diff(surface.points[adjacency.nodes], axis=1)[:, 0])
    for _ in range(MOST_PASSES):
        one = patch[adjacency.first // 3]
        other = patch[adjacency.last // 3]
        border = (one != other) | (adjacency.sharing != 2)
        rim = np.bincount(np.repeat(patch, 3), (lengths * border)[adjacency.edge], count)
        width = 2 * np.bincount(patch, areas, count) / np.maximum(rim, 1e-12 * surface.extent)
        rank = np.argsort(np.argsort(width, kind="stable"))
        narrow, wide = np.where(rank[one] < rank[other], (one, other), (other, one))
        joins = (one != other) & (adjacency.sharing == 2) & (width[narrow] < tolerance)
        if not joins.any():
            break
        pairs, which = np.unique(np.c_[narrow, wide][joins], axis=0, return_inverse=True)
        pairs = pairs[np.argsort(-np.bincount(which.reshape(-1), lengths[joins]), kind="stable")]
        pairs = pairs[np.unique(pairs[:, 0], return_index=True)[1]]
        pairs = pairs[~np.isin(pairs[:, 1], pairs[:, 0])]  # the others wait for their neighbour to be merged
        target = np.arange(count)
        target[pairs[:, 0]] = pairs[:, 1]
        patch = target[patch]
    return patch
