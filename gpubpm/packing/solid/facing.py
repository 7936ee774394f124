"""Find the sheets of a boundary mesh that face each other across a thin layer or gap, and each node's twin there."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, dot, nearest_on_segments, norm, pair_keys
from ...backends import Backend
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.triangles import area_vectors, barycentric, unit
from ..bvh import bvh_of, closest_points
from .boundary_mesh import BoundaryMesh

THIN = 0.3  # sizes: a thinner layer is filled with prisms
PINNED = 0.12  # sizes: finishing may improve on the prisms of a thicker one
PINNED_NEAR_FEATURES = 0.25  # sizes, where those shrink on a pinned layer: finishing would leave wide angles there
DEVIATION = 0.1  # sizes: about the most that a triangle lies from its face
CLEARANCE = 3.0  # chordal deviations: across a narrower gap of air, triangles that do not match could cross
PARALLEL = 0.995  # the least cosine between the two faces
NEIGHBOURS = 12  # triangles, among which those across a few layers are sought
SNAP = 1.5  # thicknesses: a place that lies nearer to a curve or a corner goes onto it


class Twins(NamedTuple):
    """Places across a layer from some nodes."""

    node: Array
    patch: Array  # on the other side
    classification: Array  # that patch, or one of its curves
    xyz: Array  # (k, 3)
    corner: Array  # the node that is there already, or -1
    is_pinned: Array  # whether the two must stay across from each other


class TrueBody:
    """The body's own surface, in normalised coordinates."""

    def __init__(self, backend: Backend, body: Body) -> None:
        surface = body.surface
        self.backend = backend
        self.body = body
        self.normalisation = Normalisation.of(surface.points)
        self.xyz = self.normalisation.unit(surface.points)
        self.bvh = bvh_of(backend, self.xyz, surface.triangles, surface.patch)
        self.facing = unit(area_vectors(self.xyz, surface.triangles))

    def triangles_under(self, points: Array, patches: Array) -> Array:
        reach = np.full(len(points), 0.02)
        found = closest_points(self.backend, self.bvh, points, patches, reach)[1]
        far = np.flatnonzero(found < 0)  # a long reach makes a search slow
        found[far] = closest_points(self.backend, self.bvh, points[far], patches[far], 200 * reach[far])[1]
        return found

    def normals(self, points: Array, patches: Array) -> Array:
        return self.facing[self.triangles_under(points, patches)] if len(points) else points

    def on_faces(self, points: Array, patches: Array) -> Array:
        """Straight across, even where that is beyond the patch's border."""
        under = self.triangles_under(points, patches)
        if self.body.geometry.has_true_faces:
            return self.normalisation.unit(self.body.on_true_faces(self.normalisation.world(points), under))
        heights = dot(points - self.xyz[self.body.surface.triangles[under, 0]], self.facing[under])
        return points - heights[:, None] * self.facing[under]

    def on_borders(self, points: Array, patches: Array, reach: Array) -> tuple[Array, Array]:
        """The nearest places on the patches' curves, and those curves as classifications; or -1 beyond the reach."""
        surface = self.body.surface
        sides = np.flatnonzero(surface.constraints >= 0)
        if not len(sides):
            return points, np.full(len(points), -1)
        crease = surface.crease_of_sides(sides)
        bvh = bvh_of(self.backend, self.xyz, surface.creases[crease][:, [0, 1, 1]], surface.patch[sides // 3])
        item = closest_points(self.backend, bvh, points, patches, reach)[1]
        crease = crease[item]
        start, end = self.xyz[surface.creases[crease].T]
        places = start + nearest_on_segments(points, start, end)[0][:, None] * (end - start)
        places = self.normalisation.unit(
            self.body.on_true_curves(self.normalisation.world(points), self.normalisation.world(places), crease)
        )
        return places, np.where(item < 0, -1, len(surface.group) + surface.curve[crease])


def twins_in(boundary: BoundaryMesh, true_body: TrueBody, is_rim: Array) -> Twins:
    """For every node at a thin layer, or at a gap that is narrow for its curvature. Rims are passed over."""
    triangle, other = _facing_triangles(boundary, np.flatnonzero(~is_rim[boundary.patch]))
    deviations = np.maximum(_deviations(boundary, true_body, triangle), _deviations(boundary, true_body, other))
    triangle, source = _with_neighbours(boundary, triangle)  # a small triangle may have no large one among its nearest
    other = other[source]
    deviations = deviations[source]
    keys, first, which = np.unique(
        pair_keys(np.c_[boundary.triangles[triangle].ravel(), np.repeat(boundary.patch[other], 3)]), True, True
    )
    node = keys >> 32
    patch = keys & 0xFFFFFFFF
    own_patch = boundary.patch[triangle[first // 3]]
    deviation = np.zeros(len(keys))
    np.maximum.at(deviation, which, np.repeat(deviations, 3))
    if not len(node):
        return Twins(node, patch, patch, boundary.xyz[:0], node, node < 0)

    points = boundary.xyz[node]
    places = true_body.on_faces(points, patch)
    thickness = norm(places - points)
    normals = true_body.normals(points, own_patch)
    between = true_body.body.sides[own_patch, (dot(places - points, normals) > 0).astype(int)]
    size = boundary.size[node]
    is_thin = (thickness > 1e-12) & (thickness < THIN * size)
    needs_matching = (between >= 0) | (thickness < CLEARANCE * deviation)
    is_parallel = np.abs(dot(normals, true_body.normals(places, patch))) > PARALLEL * (1 - 2 * deviation / size)
    is_thin &= needs_matching & is_parallel
    pinned_under = np.minimum(PINNED * _largest_sizes(boundary)[node], PINNED_NEAR_FEATURES * boundary.size[node])
    is_pinned = (between < 0) | (thickness < pinned_under)
    twins = Twins(node, patch, patch, places, np.full(len(node), -1), is_pinned)
    return _snapped(boundary, true_body, Twins(*(each[is_thin] for each in twins)), thickness[is_thin])


def _facing_triangles(boundary: BoundaryMesh, rows: Array) -> tuple[Array, Array]:
    """Pairs among these triangles, of two patches, of which one has its centre close over the other."""
    from scipy.spatial import cKDTree

    if not len(rows):
        return rows, rows
    triangles = boundary.triangles[rows]
    patch = boundary.patch[rows]
    centres = boundary.xyz[triangles].mean(axis=1)
    normals = unit(area_vectors(boundary.xyz, triangles))
    near = cKDTree(centres).query(centres, list(range(1, min(NEIGHBOURS, len(centres)) + 1)))[1]
    one, k = np.nonzero(patch[near] != patch[:, None])
    other = near[one, k]
    heights = dot(centres[one] - centres[other], normals[other])
    may_face = np.abs(heights) < (THIN + DEVIATION) * boundary.size[triangles[one]].mean(axis=1)
    may_face &= np.abs(dot(normals[one], normals[other])) > 0.85
    one = one[may_face]
    other = other[may_face]
    is_over = barycentric(boundary.xyz[triangles[other]], centres[one]).min(axis=1) > -1e-3
    one = rows[one[is_over]]
    other = rows[other[is_over]]
    return np.r_[one, other], np.r_[other, one]


def _with_neighbours(boundary: BoundaryMesh, rows: Array) -> tuple[Array, Array]:
    """The triangles of the same patch that share a node with each of these, and which of these that is."""
    from scipy.sparse import csr_array

    corner = np.unique(boundary.nodes_with_patches(), return_inverse=True)[1]
    has = csr_array((np.ones(len(corner), bool), (np.arange(len(corner)) // 3, corner)))
    source, neighbour = (has[rows] @ has.T).nonzero()
    return neighbour, source


def _deviations(boundary: BoundaryMesh, true_body: TrueBody, triangles: Array) -> Array:
    centres = boundary.xyz[boundary.triangles[triangles]].mean(axis=1)
    reach = boundary.size[boundary.triangles[triangles, 0]]
    return norm(
        closest_points(true_body.backend, true_body.bvh, centres, boundary.patch[triangles], reach)[0] - centres
    )


def _snapped(boundary: BoundaryMesh, true_body: TrueBody, twins: Twins, thickness: Array) -> Twins:
    """Onto curves and corners. Those that lie beyond their patch go."""
    from scipy.spatial import cKDTree

    node, patch, _, places, corner, is_pinned = twins
    if not len(node):
        return twins
    points = boundary.xyz[node]
    size = boundary.size[node]
    reach = np.minimum(SNAP * thickness, np.hypot(thickness, 0.1 * size))
    on_border, curve = true_body.on_borders(points, patch, size)
    is_on_border = (curve >= 0) & (norm(on_border - points) < reach)
    places = np.where(is_on_border[:, None], on_border, places)

    corners = np.intersect1d(np.flatnonzero(boundary.classification < 0), boundary.triangles)
    if len(corners):
        nearest = corners[cKDTree(boundary.xyz[corners]).query(places)[1]]
        is_on_patch = np.isin(pair_keys(np.c_[nearest, patch]), boundary.nodes_with_patches())
        corner = np.where(is_on_patch & (norm(boundary.xyz[nearest] - points) < reach) & (nearest != node), nearest, -1)

    bvh = bvh_of(true_body.backend, boundary.xyz, boundary.triangles, boundary.patch)
    under = closest_points(true_body.backend, bvh, places, patch, size)[1]
    weights = barycentric(boundary.xyz[boundary.triangles[under]], places)
    is_inside = (under >= 0) & ((weights.min(axis=1) > 0) | (curve < 0) | (norm(on_border - places) > size / 2))
    is_inside &= weights.min(axis=1) > -DEVIATION
    kept = is_on_border | is_inside | (corner >= 0)
    return Twins(
        *(each[kept] for each in (node, patch, np.where(is_on_border, curve, patch), places, corner, is_pinned))
    )


def _largest_sizes(boundary: BoundaryMesh) -> Array:
    """For each node, on any of its patches."""
    on_patch = np.zeros(boundary.patch.max() + 1)
    np.maximum.at(on_patch, boundary.patch, boundary.size[boundary.triangles].max(axis=1))
    largest = np.zeros(len(boundary.xyz))
    np.maximum.at(largest, boundary.triangles, on_patch[boundary.patch, None])
    return largest
