"""Cut each tetrahedron into eight, by Bey's (1995) red refinement. Each becomes a grain of a crystal."""

import numpy as np

from .... import tensors
from ....arrays import Array, norm
from ....backends.constants import FIXED, FREE, ON_CREASE, UNLINKED
from ....geometry.space.tetrahedra import EDGES, FACES
from ....mesh.solid_topology import FaceAdjacency
from ...bvh import bvh_of, closest_points
from ..volume_mesh import VolumeMesh

# A cell's ten nodes are its corners, and then the middles of its `EDGES`.
_AT_CORNERS = [(0, 4, 6, 7), (4, 1, 5, 8), (6, 5, 2, 9), (7, 8, 9, 3)]
_DIAGONALS = np.array([(4, 9), (5, 7), (6, 8)])
_ROUND_DIAGONALS = [(5, 6, 7, 8), (4, 8, 9, 6), (4, 5, 9, 7)]
CHILDREN = np.array([  # (3, 8, 4): for each diagonal of the inner octahedron
    [*_AT_CORNERS, *((*ends, ring[k - 1], ring[k]) for k in range(4))]
    for ends, ring in zip(_DIAGONALS.tolist(), _ROUND_DIAGONALS, strict=True)
])  # fmt: skip
_ON_FACE = np.r_[np.eye(4) == 0, (EDGES[:, :, None] != np.arange(4)).all(axis=1)]  # (10, 4)
_WITHIN = _ON_FACE[CHILDREN[..., FACES]].all(axis=-2)
PARENT_FACES = np.where(_WITHIN.any(axis=-1), _WITHIN.argmax(axis=-1), -1)  # (3, 8, 4): -1 inside the parent


def subdivide(volume_mesh: VolumeMesh) -> None:
    """Of a compact mesh of ellipsoids. The new bubbles get the means of their edges' ends."""
    old = volume_mesh.download()
    cells = old["cells"]
    adjacency = FaceAdjacency(cells)
    ends = adjacency.nodes
    nodes = np.c_[cells, len(old["xyz"]) + adjacency.of_cell]
    new = {name: old[name][ends].mean(axis=1) for name in ("size", "frames")}
    middles = _middles(old, ends)
    xyz = np.r_[old["xyz"], middles]
    diagonal = _shortest_diagonals(xyz, nodes, old)
    rows = np.arange(len(cells))[:, None, None]
    children = nodes[rows, CHILDREN[diagonal]].reshape(-1, 4)
    constraints = np.c_[old["constraints"], np.full(len(cells), UNLINKED)][rows, PARENT_FACES[diagonal]]

    new["classification"] = _classification(volume_mesh, old, adjacency, middles)
    sliding = np.flatnonzero(new["classification"] >= 0)
    reach = norm(np.diff(xyz[ends[sliding]], axis=1)[:, 0]) / 2
    new["hint"] = np.full(len(ends), -1)
    new["hint"][sliding] = closest_points(
        volume_mesh.backend, volume_mesh.bvh, middles[sliding], new["classification"][sliding], reach
    )[1]
    bubbles = {name: np.r_[old[name], values] for name, values in new.items()}
    bubbles["size"] /= 2
    volume_mesh.restore(
        bubbles
        | {"xyz": xyz, "cells": children, "constraints": constraints.reshape(-1, 4), "region": old["region"].repeat(8)}
    )


def stretches(volume_mesh: VolumeMesh, sizes: Array, frames: Array) -> Array:
    """The edges' lengths, in these ellipsoids of a compact mesh."""
    ends = FaceAdjacency(volume_mesh.fetched("cells")).nodes
    offsets = np.diff(volume_mesh.fetched("xyz")[ends], axis=1)
    return np.sqrt(_lengths({"size": sizes, "frames": frames}, ends, offsets).prod(axis=1))


def _lengths(old: dict[str, Array], bubbles: Array, offsets: Array) -> Array:
    """In those bubbles' metrics."""
    factors = np.triu(tensors.as_matrices(old["frames"] / old["size"][:, None]))
    return norm(np.einsum("...ij,...j->...i", factors[bubbles], offsets))


def _middles(old: dict[str, Array], ends: Array) -> Array:
    """In the metric."""
    offsets = np.diff(old["xyz"][ends], axis=1)
    one, other = _lengths(old, ends, offsets).T
    shares = np.clip(1 / (1 + np.sqrt(one / other)), 0.35, 0.65)
    return old["xyz"][ends[:, 0]] + shares[:, None] * offsets[:, 0]


def _shortest_diagonals(xyz: Array, nodes: Array, old: dict[str, Array]) -> Array:
    finest = nodes[np.arange(len(nodes)), old["size"][nodes[:, :4]].argmin(axis=1)]
    return _lengths(old, finest[:, None], xyz[nodes[:, _DIAGONALS[:, 0]]] - xyz[nodes[:, _DIAGONALS[:, 1]]]).argmin(
        axis=1
    )


def _classification(volume_mesh: VolumeMesh, old: dict[str, Array], adjacency: FaceAdjacency, middles: Array) -> Array:
    """Of the edges: free, a patch, a curve, or fixed if that cannot be told."""
    ends = adjacency.nodes
    cell, face = np.nonzero(old["constraints"] >= 0)
    edges = adjacency.of_cell[cell][_ON_FACE[4:].T[face]]
    patches = old["constraints"][cell, face].repeat(3)
    found = np.full(len(ends), FREE)
    found[edges] = patches
    is_border = np.bincount(edges, found[edges] != patches, len(ends)) > 0

    low, high = np.sort(old["classification"][ends], axis=1).T
    may_be_crease = ((low == FIXED) & (high == FIXED)) | (
        (high >= volume_mesh.patches) & ((low == high) | (low == FIXED))
    )
    rows = np.flatnonzero(is_border | (may_be_crease & (found != FREE)))
    reach = norm(np.diff(old["xyz"][ends[rows]], axis=1)[:, 0]) * np.where(is_border[rows], ON_CREASE, ON_CREASE**3)
    curves = _curves_near(volume_mesh, middles[rows], reach)
    is_plain = is_border[rows] & may_be_crease[rows] & (high[rows] >= 0)
    found[rows] = np.select([is_plain, curves >= 0, is_border[rows]], [high[rows], curves, FIXED], found[rows])
    return found


def _curves_near(volume_mesh: VolumeMesh, places: Array, reach: Array) -> Array:
    """The nearest to each within its reach, or -1."""
    xyz, items, owners = volume_mesh.reference
    is_curve = owners >= volume_mesh.patches
    if not is_curve.any():
        return np.full(len(places), -1)
    backend = volume_mesh.backend
    bvh = bvh_of(backend, xyz, items[is_curve], 0 * owners[is_curve])
    return np.r_[owners[is_curve], -1][closest_points(backend, bvh, places, np.zeros(len(places)), reach)[1]]
