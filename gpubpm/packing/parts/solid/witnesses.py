"""Mend the hull until its triangles are faces of the Delaunay of all the parts' bubbles, with no process holding those.

A triangle is such a face if some sphere through it is empty. The hull is mended among a few bubbles, the witnesses.
Each part then names its bubbles in the spheres that this leaves, and they become witnesses too.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array, dot, norm
from ....backends.delaunay import FAR_POINTS
from ....backends.hashing import place_keys
from ....errors import InputError, place
from ....geometry.frame import Frame
from ....geometry.space.triangles import unit
from ...balls.conforming import Conformed, conformed, twins_of
from ...balls.hull import Hull
from ..cuts import Box

# A hull's Delaunay alone can be slow, so some bubbles are witnesses from the start: one in so many, but at most this
# share of the hull's count, which then bounds what a process holds.
LEAST_STRIDE, SCAFFOLD_SHARE = 8, 0.25
MOST_ROUNDS = 40
NEAREST = 4  # of the bubbles in a sphere, from each part
MOST_SHIFT, SLACK = 1e6, 1e-9  # in radii: of a sphere's centre from its triangle; and of the test for lying in it
AROUND = 2.5  # radii: near a triangle that has no empty smallest sphere, all bubbles are asked for at once
ALL_AROUND = 32


class Spheres(NamedTuple):
    centres: Array
    radii: Array
    most: int  # bubbles to name in each

    def bubbles_within(self, xyz: Array) -> Array:
        from scipy.spatial import cKDTree

        rows = np.flatnonzero(
            Box(xyz.min(axis=0, initial=2), xyz.max(axis=0, initial=-2)).beyond(self.centres) < self.radii
        )
        if not len(rows) or not len(xyz):
            return xyz[:0]
        tree, centres, radii = cKDTree(xyz, balanced_tree=False), self.centres[rows], (1 + SLACK) * self.radii[rows]
        rows = np.flatnonzero(tree.query_ball_point(centres, radii, return_length=True))
        distance, nearest = tree.query(centres[rows], range(1, self.most + 1))
        return xyz[np.unique(nearest[distance <= radii[rows, None]])]


def scaffold_stride(bubbles: int, hull: Hull) -> int:
    return max(LEAST_STRIDE, int(np.ceil(bubbles / (SCAFFOLD_SHARE * len(hull.xyz)))))


def witnessed(hull: Hull, frame: Frame, scaffold: Array, ask: Callable[[list[Spheres]], Array]) -> Hull:
    """`ask` gives the bubbles that all the parts name."""
    witnesses, asked = scaffold, np.zeros(0, np.uint64)
    for _ in range(MOST_ROUNDS):
        joined = conformed(witnesses, hull, frame)
        hull, (middles, radii, shifts) = joined.hull, _empty_spheres(joined, witnesses)
        keys = place_keys(middles + shifts)
        is_new = ~np.isin(keys, asked)
        unsure = is_new & shifts.any(axis=1)
        empty = Spheres((middles + shifts)[is_new], np.hypot(radii, norm(shifts))[is_new], NEAREST)
        found = ask([empty, Spheres(middles[unsure], AROUND * radii[unsure], ALL_AROUND)])
        found = found[np.unique(place_keys(found), return_index=True)[1]]
        found = found[~np.isin(place_keys(found), place_keys(witnesses))]
        if not len(empty.bubbles_within(found)):
            return hull
        witnesses, asked = np.r_[witnesses, found], keys
    where = place(frame.world(found[0]))
    raise InputError(
        f"the faces near {where} could not be filled in parts; --tolerance, or a smaller size there, may help"
    )


def _empty_spheres(joined: Conformed, witnesses: Array) -> tuple[Array, Array, Array]:
    """Each triangle's circumcentre and radius, and the way from there to the centre of its least empty sphere."""
    hull = joined.hull
    a, b, c = hull.xyz[hull.triangles.T]
    u, v = b - a, c - a
    doubled = np.cross(u, v)
    arm = np.cross(dot(u, u)[:, None] * v - dot(v, v)[:, None] * u, doubled) / (2 * dot(doubled, doubled))[:, None]
    middles, radii, normals = a + arm, norm(arm), unit(doubled)

    points, rooms = np.r_[witnesses, hull.xyz, FAR_POINTS], []
    for faces in (joined.behind, twins_of(joined.behind, joined.beyond)):
        to_apex = points[joined.cells.ravel()[faces]] - middles
        height = np.maximum(np.abs(dot(to_apex, normals)), radii / MOST_SHIFT)
        rooms.append((dot(to_apex, to_apex) - radii**2) / (2 * height))  # how far the centre may go its way
    return middles, radii, np.clip(0, -rooms[0], rooms[1])[:, None] * normals
