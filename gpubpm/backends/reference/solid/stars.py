"""Delaunay's tetrahedra, a star for each bubble, by gift wrapping. All stars take one step at a time."""

import numpy as np

from ....arrays import Array, dot, find, norm, ragged
from ....geometry.space.tetrahedra import FACES
from ...constants import FIRST_STAR_REACH, LARGEST_STAR, MOST_OWNED, SURE_MARGIN, UNSURE, WIDEST_SPHERE
from ...hashing import face_marks
from ..rows import Arguments

STARS_AT_ONCE = 512
# The kernel searches each wide sphere for more candidates. Here a star that has one starts again with a longer reach.
REACHES = (FIRST_STAR_REACH, 2.1, 3.0, WIDEST_SPHERE)


class _Stars:
    """Of some bubbles, each among its candidates. A face is a row: a star, two candidates, a region."""

    def __init__(self, a: Arguments, bubbles: Array, reach: float, nearest: Array) -> None:
        """`nearest`: (n, k), the other bubbles by their distance from each."""
        self.a = a
        self.bubbles = bubbles
        self.reach = reach
        offsets = (a.cloud_xyz[nearest] - a.cloud_xyz[bubbles, None]) / a.cloud_size[bubbles, None, None]
        is_near = norm(offsets) < reach
        width = max(int(is_near.sum(axis=1).max()), min(nearest.shape[1], 2))
        self.nodes = np.where(is_near, nearest, -1)[:, :width]
        self.is_near = is_near[:, :width]
        self.offsets = offsets[:, :width] * self.is_near[..., None]
        self.squared = np.where(self.is_near, dot(self.offsets, self.offsets), 1)
        self.needs_more = np.zeros(len(bubbles), bool)  # candidates
        self.has_failed = np.zeros(len(bubbles), bool)

    def _fail(self, stars: Array, for_reach: bool) -> None:
        self.needs_more[stars] |= for_reach & ~self.has_failed[stars]
        self.has_failed[stars] = True

    def first_faces(self) -> Array:
        a = self.a
        starts = self.a.fan_start[self.bubbles]
        counts = a.fan_start[self.bubbles + 1] - starts
        star, k = ragged(counts)
        fans = a.fan_faces[starts[star] + k]
        is_node = self.nodes[star, None] == fans[:, :2, None]
        lacking = np.r_[
            star[~is_node.any(axis=2).all(axis=1)], np.flatnonzero(self.is_near.sum(axis=1) < 3 * (counts == 0))
        ]
        self._fail(lacking, for_reach=True)
        self._fail(np.flatnonzero(counts > LARGEST_STAR), for_reach=False)

        # The nearest candidate, and the one that sees the edge to it at the widest angle.
        free = np.flatnonzero(counts == 0)
        offsets = self.offsets[free]
        to_nearest = offsets - offsets[:, :1]
        cosines = dot(offsets, to_nearest) / (norm(offsets) * norm(to_nearest))
        widest = 1 + np.where(self.is_near[free], cosines, np.inf)[:, 1:].argmin(axis=1)
        faces = np.c_[free, 0 * free, widest, a.regions[self.bubbles[free]]]
        return np.r_[np.c_[star, is_node.argmax(axis=2), fans[:, 2]], faces, faces[:, [0, 2, 1, 3]]]

    def apexes(self, faces: Array) -> Array:
        """Of the cells before these faces: the candidates whose spheres swell least beyond them."""
        star = faces[:, 0]
        rows = np.arange(len(faces))
        offsets = self.offsets[star]
        squared = self.squared[star]
        one = offsets[rows, faces[:, 1]]
        other = offsets[rows, faces[:, 2]]
        normal = np.cross(one, other)
        middle = np.cross(other * dot(one, one)[:, None] - one * dot(other, other)[:, None], normal)
        middle /= dot(normal, normal)[:, None]
        heights = dot(offsets, normal[:, None])
        swells = np.where(heights > SURE_MARGIN, (squared - dot(offsets, middle[:, None])) / heights, np.inf)
        diameters = middle + normal * swells.min(axis=1, keepdims=True)

        self._fail(star[~(norm(diameters) < self.reach)], for_reach=True)
        self._fail(star[(squared - dot(offsets, diameters[:, None]) < SURE_MARGIN).sum(axis=1) != 3], for_reach=False)
        return swells.argmin(axis=1)

    def cells(self) -> Array:
        """Rows of a bubble, three more nodes and a region; of the stars that have not failed."""
        waiting = self.first_faces()
        made = [np.zeros((0, 5), int)]
        for _ in range(2 * LARGEST_STAR):
            waiting = waiting[~self.has_failed[waiting[:, 0]]]
            if not len(waiting):
                break
            first = np.unique(waiting[:, 0], return_index=True)[1]
            faces = waiting[first]
            waiting = np.delete(waiting, first, axis=0)
            star, one, other, region = faces.T
            apex = self.apexes(faces)
            made.append(np.c_[star, one, other, apex, region])
            new = np.r_[np.c_[star, one, apex, region], np.c_[star, apex, other, region]]
            closed = find(_keys(waiting[:, :3]), _keys(new[:, [0, 2, 1]]))
            waiting = np.r_[np.delete(waiting, closed[closed >= 0], axis=0), new[closed < 0]]
        self._fail(waiting[:, 0], for_reach=False)
        cells = np.concatenate(made)
        cells = cells[~self.has_failed[cells[:, 0]]]
        return np.c_[self.bubbles[cells[:, 0]], self.nodes[cells[:, :1], cells[:, 1:4]], cells[:, 4]]


def _keys(faces: Array) -> Array:
    return faces @ (1 << 40, 1 << 20, 1)


def wrap_stars(leaf: Array, a: Arguments) -> None:
    from scipy.spatial import cKDTree

    tree = cKDTree(a.cloud_xyz)
    count = len(leaf)
    is_unsure = np.zeros(count, bool)
    found = [np.zeros((0, 5), int)]
    for first in range(a.frozen, count, STARS_AT_ONCE):
        bubbles = np.arange(first, min(first + STARS_AT_ONCE, count))
        for reach in REACHES:
            places = a.cloud_xyz[bubbles]
            most = tree.query_ball_point(places, reach * a.cloud_size[bubbles], return_length=True).max()
            stars = _Stars(a, bubbles, reach, tree.query(places, np.arange(2, min(max(most, 4), count) + 1))[1])
            found.append(stars.cells())
            is_unsure[bubbles] = stars.has_failed
            bubbles = bubbles[stars.needs_more]
            if not len(bubbles):
                break

    cells = np.concatenate(found)
    cells = cells[~((cells[:, 1:4] < cells[:, :1]) & (cells[:, 1:4] >= a.frozen)).any(axis=1)]
    is_unsure |= np.bincount(cells[:, 0], minlength=count) > MOST_OWNED
    cells = cells[~is_unsure[cells[:, 0]]]
    counts = np.bincount(cells[:, 0], minlength=count)
    a.shares[:] = np.c_[np.cumsum(counts) - counts, np.where(is_unsure, UNSURE, counts)]
    a.used[0] = len(cells)
    a.pool[: len(cells)] = cells[np.argsort(cells[:, 0], kind="stable"), 1:][: a.capacity]


def _sure_cells(a: Arguments) -> tuple[Array, Array]:
    """The leaf and the row in the pool of each cell that has no node which is left to the host."""
    leaf, k = ragged(np.maximum(a.shares[a.order, 1], 0))
    rows = a.pool[a.shares[a.order[leaf], 0] + k]
    is_sure = ~a.is_left[np.c_[a.order[leaf], rows[:, :3]]].any(axis=1)
    return leaf[is_sure], rows[is_sure]


def sift_stars(leaf: Array, a: Arguments) -> None:
    a.counts[:] = np.bincount(_sure_cells(a)[0], minlength=len(leaf))


def write_star_cells(leaf: Array, a: Arguments) -> None:
    owner, rows = _sure_cells(a)
    a.cells[: len(rows)] = np.c_[a.order[owner], rows[:, :3]]
    a.regions[: len(rows)] = rows[:, 3]


def sum_face_marks(i: Array, a: Arguments) -> None:
    faces = a.cells[:, FACES].reshape(-1, 3)
    a.sums[:] = 0
    a.sums.view(np.uint32)[0] = face_marks(faces, np.repeat(2 * a.regions + 1, 4) * (faces.max(axis=1) >= a.frozen))
