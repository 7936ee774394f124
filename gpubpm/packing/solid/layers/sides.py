"""The boundary of the core: the stacks' tops in place of the wall, and new triangles on the faces that they slid on."""

from dataclasses import replace

import numpy as np
import shapely

from ....arrays import Array, edge_keys, nearest_on_segments, norm, pair_keys, sides_of
from ....geometry.plane.delaunay import OUTSIDE, TangledError, triangulate
from ....geometry.space.triangles import unit
from ..boundary_mesh import BoundaryMesh
from .wall import Wall

CLEARANCE = 0.55  # sizes, between the layers' top and a node that stays on a face beside them


def core_boundary(wall: Wall, tops: Array) -> tuple[BoundaryMesh, Array]:
    """tops: (n, 3), of all the boundary's nodes. Also gives the nodes whose stacks tangle a face, if any.

    Nodes that the layers have overrun stay in the arrays, unused.
    """
    boundary = wall.boundary
    has_slid = (wall.guide >= 0) & (tops != boundary.xyz).any(axis=1)
    merged = _overrun_on_curves(wall, tops, has_slid)
    creases = merged[boundary.creases]
    has_length = creases[:, 0] != creases[:, 1]
    patches = np.unique(boundary.patch[~wall.is_layered & has_slid[boundary.triangles].any(axis=1)])
    stays = ~np.isin(boundary.patch, patches)
    triangles = [boundary.triangles[stays]]
    of_triangles = [boundary.patch[stays]]
    tangled = [np.zeros(0, int)]
    for patch in patches:
        made, faulty = _retriangulated(wall, patch, tops, merged, has_slid)
        triangles.append(made)
        of_triangles.append(np.full(len(made), patch))
        tangled.append(faulty)
    core = replace(
        boundary,
        xyz=tops,
        triangles=np.concatenate(triangles),
        patch=np.concatenate(of_triangles),
        creases=creases[has_length],
        curve=boundary.curve[has_length],
    )
    return core, np.concatenate(tangled)


def _overrun_on_curves(wall: Wall, tops: Array, has_slid: Array) -> Array:
    """(n): each node, or the one whose stack has run over it along a curve."""
    boundary = wall.boundary
    merged = np.arange(len(tops))
    for node in np.flatnonzero(has_slid & wall.along.any(axis=1)):
        creases = boundary.creases[boundary.curve == wall.guide[node]]
        reach = norm(tops[node] - boundary.xyz[node])
        for _ in range(len(creases)):
            ends = merged[creases]
            ahead = ends[(ends == node).sum(axis=1) == 1].ravel()
            ahead = ahead[~wall.is_on[ahead] & ~wall.is_corner[ahead]]
            ahead = ahead[norm(boundary.xyz[ahead] - boundary.xyz[node]) < reach + CLEARANCE * boundary.size[ahead]]
            if not len(ahead):
                break
            merged[ahead] = node
    return merged


def _retriangulated(wall: Wall, patch: int, tops: Array, merged: Array, has_slid: Array) -> tuple[Array, Array]:
    """A face's triangles, by a constrained Delaunay in its chart; and the nodes at which that fails."""
    from scipy.spatial import cKDTree

    boundary = wall.boundary
    old = boundary.triangles[boundary.patch == patch]
    sides = sides_of(old)
    is_inner = np.isin(pair_keys(sides[:, ::-1]), pair_keys(sides))
    is_fixed = np.isin(edge_keys(sides), edge_keys(boundary.creases)) & (sides[:, 0] < sides[:, 1])
    segments = merged[sides[~is_inner | is_fixed]]
    labels = np.c_[np.zeros(len(sides), int), np.where(is_inner, 0, OUTSIDE)][~is_inner | is_fixed]
    has_length = segments[:, 0] != segments[:, 1]
    segments = segments[has_length]
    moved = segments[has_slid[segments].any(axis=1)]
    free = np.setdiff1d(merged[old], segments)
    nearest = cKDTree(tops[moved].mean(axis=1)).query(tops[free], k=[1, 2, 3][: len(moved)])[1]
    gaps = nearest_on_segments(tops[free, None], *tops[moved[nearest]].transpose(2, 0, 1, 3))[1].min(axis=1)
    corners = free[wall.is_corner[free]]
    nodes = np.union1d(segments, np.r_[free[gaps > CLEARANCE * boundary.size[free]], corners])
    normal = wall.chart_normal(patch)
    assert normal is not None
    first = unit(np.cross(normal, np.eye(3)[np.abs(normal).argmin()]))
    flat = tops[nodes] @ np.c_[first, np.cross(normal, first)]
    local = np.searchsorted(nodes, segments)
    lines = shapely.linestrings(flat[local])
    crossed = segments[np.unique(shapely.STRtree(lines).query(lines, "crosses"))]
    if len(crossed):
        return old, crossed.ravel()
    try:
        cells, label, _ = triangulate(flat, local, labels[has_length])
    except TangledError:
        return old, moved.ravel()
    made = nodes[cells[label == 0]]
    return made, moved.ravel() if len(np.setdiff1d(corners, made)) else moved[:0, 0]
