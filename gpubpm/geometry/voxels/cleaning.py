"""Change a few voxels, so that there are no specks, and no label touches itself at just an edge or a corner."""

import numpy as np

from ...arrays import Array, components
from .grid import LabelGrid

MOST_ROUNDS = 200
# Of a cube's eight voxels, numbered by their bits: two that lie across from each other, and those between them.
_ACROSS_EDGES = [((0, a + b), (a, b)) for a, b in ((1, 2), (2, 4), (4, 1))]
_ACROSS_EDGES += [(between, pair) for pair, between in _ACROSS_EDGES]
_ACROSS_CORNERS = [((k, 7 - k), tuple(j for j in range(8) if j not in (k, 7 - k))) for k in range(4)]


def remove_specks(grid: LabelGrid, least: int) -> Array:
    """A piece of fewer voxels takes the label that it touches most. Returns a voxel of each."""
    flat = grid.flat
    faces = grid.faces()
    voxels = np.unique(
        np.concatenate([*faces, *(each + stride for each, stride in zip(faces, grid.strides, strict=True))])
    )
    places = grid.places(voxels)
    is_rim = ((places < 0) | (places >= np.subtract(grid.ranks.shape, 2))).any(axis=1)
    beside = np.clip(voxels[:, None] + np.r_[grid.strides, -grid.strides], 0, len(flat) - 1)
    is_same = flat[beside] == flat[voxels, None]
    rows = np.minimum(np.searchsorted(voxels, beside), len(voxels) - 1)
    is_listed = voxels[rows] == beside
    own, k = np.nonzero(is_same & is_listed)
    piece = components(len(voxels), own, rows[own, k])
    # A voxel that lies at no face has six of its own kind round it, and counts for the least ball that holds it.
    sizes = np.bincount(piece, 1 + least * (is_rim | (is_same & ~is_listed).any(axis=1)))
    is_speck = sizes[piece] < least

    own, k = np.nonzero(is_speck[:, None] & ~is_same & ~(is_listed & is_speck[rows]))
    pairs, counts = np.unique(np.c_[piece[own], flat[beside[own, k]]], axis=0, return_counts=True)
    taken = np.zeros(len(sizes), flat.dtype)
    by_count = pairs[np.argsort(counts, kind="stable")]
    taken[by_count[:, 0]] = by_count[:, 1]
    flat[voxels[is_speck]] = taken[piece[is_speck]]
    return voxels[is_speck][np.unique(piece[is_speck], return_index=True)[1]]


def make_well_composed(grid: LabelGrid) -> None:
    """In Latecki's (1997) sense, so that each label's faces are a manifold. A voxel's rank only rises, so this ends."""
    flat = grid.flat
    offsets = (np.arange(8)[:, None] >> np.arange(3) & 1) @ grid.strides
    cubes = np.unique(grid.corners_of(grid.faces()))
    for _ in range(MOST_ROUNDS):
        changed = []
        for pair, between in _ACROSS_EDGES + _ACROSS_CORNERS:
            ends = cubes[:, None] + offsets[list(pair)]
            others = cubes[:, None] + offsets[list(between)]
            changed.append(_joined_or_parted(flat, ends, others))
            if len(between) > 2:
                changed.append(_joined_or_parted(flat, others, ends))
        near = np.concatenate(changed)[:, None] - offsets
        if not near.size:
            return
        cubes = np.unique(near)


def _joined_or_parted(flat: Array, own: Array, others: Array) -> Array:
    """Where the own voxels have one label, and none of the others has it. Returns the voxels that change."""
    rank = flat[own[:, 0]]
    rows = np.flatnonzero((flat[own] == rank[:, None]).all(axis=1) & (flat[others] != rank[:, None]).all(axis=1))
    lowest = others[rows, flat[others[rows]].argmin(axis=1)]
    voxels = np.where(flat[lowest] < rank[rows], lowest, own[rows, 0])
    np.maximum.at(flat, voxels, np.maximum(flat[lowest], rank[rows]))
    return voxels
