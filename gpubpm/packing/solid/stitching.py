"""Give some curves of a boundary mesh other nodes, and some patches other triangles, without opening it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array, edge_keys, find, nearest_on_segments, norm, sides_of
from ...backends.constants import FIXED
from ...geometry.normalisation import Normalisation
from ...geometry.space.triangles import EdgeAdjacency
from ..checking import refuse
from .boundary_edits import (
    MOST_ROUNDS,
    Normals,
    flipped_while,
    independent,
    lawson_gain,
    with_edges_split,
    with_nodes_collapsed,
)
from .boundary_mesh import BoundaryMesh

SHIFT = 0.3  # of its shortest edge: a node moves so far to a place, and else is replaced


class Sheet(NamedTuple):
    """Triangles that are to replace those of their patches. Normalised, and with nodes that none of them uses."""

    xyz: Array
    size: Array
    triangles: Array
    patch: Array
    creases: Array


def with_curve_nodes(boundary: BoundaryMesh, places: dict[int, Array], normals: Normals) -> BoundaryMesh:
    """`places`: for some curves, all their (k, 3) nodes, their ends too. Nodes that go stay in the arrays, unused."""
    from scipy.spatial import cKDTree

    sides = sides_of(boundary.triangles)
    shortest = np.full(len(boundary.xyz), np.inf)
    np.minimum.at(shortest, sides, norm(np.diff(boundary.xyz[sides], axis=1)))
    xyz = boundary.xyz.copy()
    doomed = np.zeros(len(xyz), bool)
    missing = []
    for curve, wanted in places.items():
        nodes = np.unique(boundary.creases[boundary.curve == curve])
        distances, nearest = cKDTree(wanted).query(boundary.xyz[nodes])
        is_mutual = cKDTree(boundary.xyz[nodes]).query(wanted)[1][nearest] == np.arange(len(nodes))
        stays = is_mutual & (distances < SHIFT * shortest[nodes])
        xyz[nodes[stays]] = wanted[nearest[stays]]
        doomed[nodes[~stays]] = True
        missing += [(curve, point) for point in np.delete(wanted, nearest[stays], axis=0)]
    boundary = _with_nodes_inserted(replace(boundary, xyz=xyz), missing)
    changed = np.r_[doomed, np.ones(len(missing), bool)]
    doomed = np.r_[doomed, np.zeros(len(missing), bool)]
    is_slack = np.zeros(boundary.patch.max() + 1, bool)
    for _ in range(MOST_ROUNDS if changed.any() else 0):
        boundary = flipped_while(boundary, changed, normals, lawson_gain)
        if not doomed.any():
            break
        boundary, gone = with_nodes_collapsed(boundary, doomed, normals, is_slack)
        if not len(gone):
            boundary, gone = _with_neighbours_collapsed(boundary, doomed, normals, is_slack)
        if not len(gone):
            break
        doomed[gone] = False
    return boundary


def _with_neighbours_collapsed(
    boundary: BoundaryMesh, doomed: Array, normals: Normals, is_slack: Array
) -> tuple[BoundaryMesh, Array]:
    """Make room for nodes that cannot go yet, as where a curve's new edges are much longer than its old."""
    beside = np.unique(boundary.triangles[doomed[boundary.triangles].any(axis=1)])
    beside = np.setdiff1d(beside[boundary.classification[beside] != FIXED], boundary.creases)
    if not len(beside):
        return boundary, beside
    return with_nodes_collapsed(boundary, np.isin(np.arange(len(doomed)), beside), normals, is_slack)


def _with_nodes_inserted(boundary: BoundaryMesh, missing: list[tuple[int, Array]]) -> BoundaryMesh:
    """Each is a curve and a place on it. Every round inserts at least one."""
    for _ in range(len(missing)):
        if not missing:
            break
        creases = np.array([_nearest_crease(boundary, curve, point) for curve, point in missing])
        adjacency = EdgeAdjacency.of(boundary.triangles)
        edges = find(edge_keys(adjacency.nodes), edge_keys(boundary.creases[creases]))
        order = np.random.default_rng(0).permutation(len(edges))  # in their own order, one would wait for the next
        taken = order[independent(adjacency, edges[order])]
        count = len(boundary.xyz)
        boundary = with_edges_split(boundary, adjacency, edges[taken], creases[taken], np.full(len(taken), 0.5))
        boundary.xyz[count:] = [missing[k][1] for k in taken]
        missing = [missing[k] for k in np.setdiff1d(order, taken)]
    return boundary


def _nearest_crease(boundary: BoundaryMesh, curve: int, point: Array) -> int:
    rows = np.flatnonzero(boundary.curve == curve)
    start, end = boundary.xyz[boundary.creases[rows].T]
    return int(rows[nearest_on_segments(point, start, end)[1].argmin()])


def creases_of(boundary: BoundaryMesh, patches: Array) -> Array:
    """Flags of those that are sides of the patches' triangles."""
    sides = sides_of(boundary.triangles[np.isin(boundary.patch, patches)])
    return np.isin(edge_keys(boundary.creases), edge_keys(sides))


def with_sheet(boundary: BoundaryMesh, sheet: Sheet, normalisation: Normalisation) -> BoundaryMesh:
    """The patches' curves must have the sheet's nodes already."""
    from scipy.spatial import cKDTree

    own_creases = boundary.creases[creases_of(boundary, sheet.patch)]
    rim = np.unique(own_creases)
    given_rim = np.unique(sheet.creases)
    inner = np.setdiff1d(sheet.triangles, given_rim)
    number = np.zeros(len(sheet.xyz), int)
    number[inner] = len(boundary.xyz) + np.arange(len(inner))
    if len(rim):
        number[given_rim] = rim[cKDTree(boundary.xyz[rim]).query(sheet.xyz[given_rim])[1]]
    xyz = np.r_[boundary.xyz, sheet.xyz[inner]]
    unmatched = np.setxor1d(edge_keys(own_creases), edge_keys(number[sheet.creases]))
    if len(unmatched):
        refuse("a periodic or kept face does not fit its neighbours", normalisation.world(xyz[unmatched[0] >> 32]))
    xyz[number[given_rim]] = sheet.xyz[given_rim]
    stays = ~np.isin(boundary.patch, sheet.patch)
    return replace(
        boundary,
        xyz=xyz,
        size=np.r_[boundary.size, sheet.size[inner]],
        classification=np.r_[boundary.classification, np.full(len(inner), FIXED)],
        triangles=np.r_[boundary.triangles[stays], number[sheet.triangles]],
        patch=np.r_[boundary.patch[stays], sheet.patch],
    )
