"""Refine the boundary mesh until its triangles are faces of the Delaunay of all bubbles, which no process holds.

A triangle is such a face if some sphere through it is empty. So only the bubbles that encroach on those spheres count.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....backends.delaunay import FAR_POINTS
from ....backends.hashing import place_keys
from ....errors import InputError, place
from ....geometry.normalisation import Normalisation
from ....geometry.space.triangles import unit
from ...solid.boundary_mesh import BoundaryMesh
from ...solid.conforming import Conformed, conformed, twins_of
from ..cuts import PartBox

# The boundary's Delaunay alone can be slow, so some bubbles count from the start: one in so many, but at most this
# share of the boundary mesh's count, which then bounds what a process holds.
LEAST_STRIDE = 8
SCAFFOLD_SHARE = 0.25
MOST_ROUNDS = 40
NEAREST = 4  # of the bubbles in a sphere, from each part
MOST_SHIFT = 1e6  # radii, of a sphere's centre from its triangle: beyond, the sphere is a half space
SLACK = 1e-9  # radii: the rounding of the test for lying in it
AROUND = 2.5  # radii: near a triangle that has no empty smallest sphere, all bubbles are asked for at once
ALL_AROUND = 32


class Spheres(NamedTuple):
    centres: Array
    radii: Array
    most: int  # bubbles to name in each

    def bubbles_within(self, xyz: Array) -> Array:
        from scipy.spatial import cKDTree

        rows = np.flatnonzero(
            PartBox(xyz.min(axis=0, initial=2), xyz.max(axis=0, initial=-2)).beyond(self.centres) < self.radii
        )
        if not len(rows) or not len(xyz):
            return xyz[:0]
        tree = cKDTree(xyz, balanced_tree=False)
        centres = self.centres[rows]
        radii = (1 + SLACK) * self.radii[rows]
        rows = np.flatnonzero(tree.query_ball_point(centres, radii, return_length=True))
        distance, nearest = tree.query(centres[rows], range(1, self.most + 1))
        return xyz[np.unique(nearest[distance <= radii[rows, None]])]


def scaffold_stride(bubbles: int, boundary: BoundaryMesh) -> int:
    return max(LEAST_STRIDE, int(np.ceil(bubbles / (SCAFFOLD_SHARE * len(boundary.xyz)))))


def encroached(
    boundary: BoundaryMesh, normalisation: Normalisation, scaffold: Array, ask: Callable[[list[Spheres]], Array]
) -> BoundaryMesh:
    """`ask` gives the bubbles that all the parts name."""
    encroaching_points = scaffold
    asked = np.zeros(0, np.uint64)
    for _ in range(MOST_ROUNDS):
        joined = conformed(encroaching_points, boundary, normalisation)
        boundary = joined.boundary
        middles, radii, shifts = _empty_spheres(joined, encroaching_points)
        keys = place_keys(middles + shifts)
        is_new = ~np.isin(keys, asked)
        unsure = is_new & shifts.any(axis=1)
        empty = Spheres((middles + shifts)[is_new], np.hypot(radii, norm(shifts))[is_new], NEAREST)
        found = ask([empty, Spheres(middles[unsure], AROUND * radii[unsure], ALL_AROUND)])
        found = found[np.unique(place_keys(found), return_index=True)[1]]
        found = found[~np.isin(place_keys(found), place_keys(encroaching_points))]
        if not len(empty.bubbles_within(found)):
            return boundary
        encroaching_points = np.r_[encroaching_points, found]
        asked = keys
    where = place(normalisation.world(found[0]))
    raise InputError(
        f"the faces near {where} could not be filled in parts; --tolerance, or a smaller size there, may help"
    )


def _empty_spheres(joined: Conformed, encroaching_points: Array) -> tuple[Array, Array, Array]:
    """Each triangle's circumcentre and radius, and the way from there to the centre of its least empty sphere."""
    boundary = joined.boundary
    a, b, c = boundary.xyz[boundary.triangles.T]
    u = b - a
    v = c - a
    doubled = np.cross(u, v)
    arm = np.cross(dot(u, u)[:, None] * v - dot(v, v)[:, None] * u, doubled) / (2 * dot(doubled, doubled))[:, None]
    middles = a + arm
    radii = norm(arm)
    normals = unit(doubled)

    points = np.r_[encroaching_points, boundary.xyz, FAR_POINTS]
    rooms = []
    for faces in (joined.behind, twins_of(joined.behind, joined.beyond)):
        to_apex = points[joined.cells.ravel()[faces]] - middles
        height = np.maximum(np.abs(dot(to_apex, normals)), radii / MOST_SHIFT)
        rooms.append((dot(to_apex, to_apex) - radii**2) / (2 * height))  # how far the centre may go its way
    return middles, radii, np.clip(0, -rooms[0], rooms[1])[:, None] * normals
