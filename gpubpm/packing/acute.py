"""Rid a finished mesh of its few obtuse triangles, so that each holds its circumcentre, as Voronoi cells want.

Each is tried in turn: with moves of the nodes round it, and then with a flip or a split before those.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Array, cross, dot, norm
from ..geometry.globe.spherical import axes_round
from ..geometry.space.triangles import unit
from ..mesh import Mesh

RIGHT = 1e-9  # a cosine under minus this is obtuse
BLUNT = np.radians(84)  # angles are pressed from here on,
SHARP = np.radians(36)  # and under this
SHARPEST = np.radians(33)  # no mending may make an angle smaller
EVENNESS = 0.01  # the pull of every angle towards 60 degrees, beside those
STRAIGHT = np.radians(12)  # a node slides off its outline by at most a tenth of its step
STEPS = 25
RINGS = 4  # of triangles round an obtuse one, beyond which nothing changes
MOST_TRIED = 3000  # triangles; a mesh with more is rough for a reason that this cannot mend
PASSES = 2
BLOCK = 1 << 15


class Acute(NamedTuple):
    points: Array  # the old nodes keep their numbers
    cells: Array
    parents: Array  # for each new cell, which comes last: an old one of its region
    ends: Array  # (k, 2): for each new node, those of the edge that it split


def is_obtuse(points: Array, cells: Array) -> Array:
    flags = np.empty(len(cells), bool)
    for start in range(0, len(cells), BLOCK):
        a, b, c = points[cells[start : start + BLOCK].T]
        squares = [dot(side, side) for side in (b - a, c - b, a - c)]
        longest = np.maximum(np.maximum(squares[0], squares[1]), squares[2])
        flags[start : start + BLOCK] = 2 * longest > (1 + RIGHT) * sum(squares)
    return flags


def made_acute(
    points: Array, cells: Array, suspects: Array, kept: Array, fixed: Array, may_slide: bool
) -> Acute | None:
    """In the plane, or on a sphere round the origin. The (k, 2) `kept` edges stay, and so do the `fixed` nodes.

    With `may_slide`, a node between two kept edges that run nearly straight may move along those.
    Only the `suspects` among the cells are looked at. None if they need nothing.
    """
    bad = suspects[is_obtuse(points, cells[suspects])]
    if not 0 < len(bad) <= MOST_TRIED:
        return None
    is_fixed = np.zeros(len(points), bool)
    is_fixed[kept] = True
    is_fixed[fixed] = True
    near = bad
    for _ in range(RINGS):
        is_near = np.zeros(len(points), bool)
        is_near[cells[near]] = True
        near = np.flatnonzero(is_near[cells[:, 0]] | is_near[cells[:, 1]] | is_near[cells[:, 2]])
    mender = _Mender(
        points.copy(), cells[near], is_fixed | ~is_near, set(map(frozenset, kept[is_near[kept].any(axis=1)].tolist()))
    )
    mender.rails = _rails(points, kept, np.r_[fixed, np.flatnonzero(~is_near)]) if may_slide else {}
    for _ in range(PASSES):
        for cell in np.flatnonzero(is_obtuse(mender.points, mender.cells)):
            mender.mend(int(cell))
    cells = np.r_[cells, mender.cells[len(near) :]].astype(cells.dtype)
    cells[near] = mender.cells[: len(near)]
    return Acute(mender.points, cells, near[mender.parents], np.array(mender.ends, int).reshape(-1, 2))


def _rails(points: Array, kept: Array, fixed: Array) -> dict[int, Array]:
    ends = kept.ravel()
    order = np.argsort(ends, kind="stable")
    one, other = order[np.bincount(ends)[ends[order]] == 2].reshape(-1, 2).T
    nodes = ends[one]
    arriving = unit(points[nodes] - points[ends[one ^ 1]])
    leaving = unit(points[ends[other ^ 1]] - points[nodes])
    slides = (dot(arriving, leaving) > np.cos(STRAIGHT)) & ~np.isin(nodes, fixed)
    return dict(zip(nodes[slides].tolist(), unit(arriving + leaving)[slides], strict=True))


class _Edit(NamedTuple):
    rows: list[int]  # the cells that go
    cells: list[list[int]]  # those that take their places; any more come last
    split: tuple[int, int] | None = None


class _Mender:
    def __init__(self, points: Array, cells: Array, is_fixed: Array, kept: set[frozenset[int]]) -> None:
        self.points = points
        self.cells = cells
        self.is_fixed = is_fixed
        self.kept = kept
        self.rails = dict[int, Array]()  # the directions in which fixed nodes may slide
        self.first_count = len(cells)
        self.parents = list[int]()
        self.ends = list[tuple[int, int]]()

    def _round(self, nodes: Array) -> Array:
        return np.flatnonzero(np.isin(self.cells, nodes, kind="table").any(axis=1))

    def mend(self, cell: int) -> None:
        if not is_obtuse(self.points, self.cells[cell : cell + 1])[0]:
            return
        inner = np.unique(self.cells[self._round(self.cells[cell])])
        rows = self._round(inner)
        nodes = np.unique(self.cells[rows])
        is_free = np.r_[np.isin(nodes, inner) & ~self.is_fixed[nodes], True]
        chart = _Chart(self.points[nodes], self.points[self.cells[cell]])
        freedom = is_free[:, None, None] * np.eye(2)
        for k, node in enumerate(nodes.tolist()):
            if node in self.rails and node in inner:
                along = unit(chart.axes @ self.rails[node])
                freedom[k] = np.outer(along, along)
                is_free[k] = True
        before = _angles(chart.xy, np.searchsorted(nodes, self.cells[rows]))[0]
        numbers = np.r_[nodes, len(self.points)]
        for edit in self._edits(cell, rows):
            cells: Array = np.r_[self.cells[np.setdiff1d(rows, edit.rows)], np.array(edit.cells, int).reshape(-1, 3)]
            middle = chart.xy[np.searchsorted(nodes, edit.split or nodes[:2])].mean(axis=0)
            xy, after = _relaxed(np.r_[chart.xy, [middle]], numbers.searchsorted(cells), freedom)
            is_sound = _keeps_sharp_angles(before, after)
            if is_sound and (after > np.pi / 2 + RIGHT).sum() < (before > np.pi / 2 + RIGHT).sum():
                self._apply(edit, numbers[is_free], chart.places(xy[is_free]))
                return

    def _edits(self, cell: int, rows: Array) -> Iterator[_Edit]:
        """The mildest first. The longest side comes before the others."""
        yield _Edit([], [])
        nodes = self.cells[cell]
        lengths = norm(self.points[np.roll(nodes, -1)] - self.points[nodes])
        sides = [(cell, int(k)) for k in np.argsort(-lengths)]
        sides += [
            (int(row), k)
            for row in rows
            for k in range(3)
            if row != cell and self.cells[row, k - 1] == nodes[lengths.argmax() - 1]
        ]
        for row, k in sides:
            a, b, c = np.roll(self.cells[row], -k).tolist()
            others = rows[np.isin(self.cells[rows], (a, b)).sum(axis=1) == 2]
            if len(others) != 2 or frozenset((a, b)) in self.kept:
                continue
            other = int(others.sum()) - row
            d = int(self.cells[other].sum()) - a - b
            new = len(self.points)
            if not (np.isin(self.cells[rows], (c, d)).sum(axis=1) == 2).any():
                yield _Edit([row, other], [[c, a, d], [d, b, c]])
            yield _Edit([row, other], [[c, a, new], [a, d, new], [d, b, new], [b, c, new]], (a, b))

    def _apply(self, edit: _Edit, nodes: Array, places: Array) -> None:
        if edit.split:
            self.points = np.r_[self.points, places[-1:]]
            self.is_fixed = np.r_[self.is_fixed, False]
            self.ends.append(edit.split)
            row = edit.rows[0]
            self.parents += 2 * [row if row < self.first_count else self.parents[row - self.first_count]]
            self.cells = np.r_[self.cells, edit.cells[2:]]
        self.points[nodes[:-1]] = places[:-1]
        if edit.rows:
            self.cells[edit.rows] = edit.cells[:2]


class _Chart:
    """Coordinates in the plane of a triangle, in units of its size."""

    def __init__(self, points: Array, corners: Array) -> None:
        self.centre = corners.mean(axis=0)
        self.radius = float(norm(corners[0]))
        axes = np.eye(2) if len(self.centre) == 2 else axes_round(self.centre / norm(self.centre))[:2]
        self.scale = float(norm(corners - self.centre).mean())
        self.axes = axes
        self.xy = (points - self.centre) @ axes.T / self.scale

    def places(self, xy: Array) -> Array:
        offsets = self.scale * xy @ self.axes
        if len(self.centre) == 2:
            return self.centre + offsets
        return offsets + np.sqrt(self.radius**2 - dot(offsets, offsets))[:, None] * self.centre / norm(self.centre)


def _angles(xy: Array, cells: Array) -> tuple[Array, Array, Array]:
    """(m, 3) at each corner, negative if the triangle is turned over; and the two sides that leave it."""
    corners = xy[cells]
    ahead = corners[:, [1, 2, 0]] - corners
    behind = corners[:, [2, 0, 1]] - corners
    return np.arctan2(cross(ahead, behind), dot(ahead, behind)), ahead, behind


def _keeps_sharp_angles(before: Array, after: Array) -> bool:
    """Rank by rank, so that a cusp's own angle excuses no other."""
    old, new = (np.sort(angles[angles < SHARPEST]) for angles in (before, after))
    return len(new) <= len(old) and bool((new >= old[: len(new)] - 1e-9).all())


def _relaxed(xy: Array, cells: Array, freedom: Array) -> tuple[Array, Array]:
    """The places that press the angles best, by Levenberg and Marquardt; and those angles.

    freedom: (n, 2, 2), the projection on the directions in which each node may move.
    """
    is_free = freedom.any(axis=(1, 2))

    def misfits(angles: Array) -> tuple[Array, Array]:
        excess = angles - np.clip(angles, SHARP, BLUNT)
        residuals = np.r_[excess.ravel(), EVENNESS * (angles.ravel() - np.pi / 3)]
        weights = np.r_[excess.ravel() != 0, np.full(angles.size, EVENNESS)]
        return residuals, weights

    damping = 1e-2
    angles, ahead, behind = _angles(xy, cells)
    for _ in range(STEPS):
        residuals, weights = misfits(angles)
        of_ahead, of_behind = (
            side[..., ::-1] * (-1, 1) / (dot(side, side)[..., None] + 1e-30) for side in (ahead, behind)
        )
        slopes = np.zeros((*cells.shape, len(xy), 2))
        row, corner = np.indices(cells.shape)
        slopes[row, corner, cells] = of_ahead - of_behind
        slopes[row, corner, cells[:, [1, 2, 0]]] = -of_ahead
        slopes[row, corner, cells[:, [2, 0, 1]]] = of_behind
        allowed_slopes = np.einsum("mkni,nij->mknj", slopes[:, :, is_free], freedom[is_free]).reshape(cells.size, -1)
        jacobian = np.tile(allowed_slopes, (2, 1)) * weights[:, None]
        step = np.linalg.solve(jacobian.T @ jacobian + damping * np.eye(jacobian.shape[1]), -jacobian.T @ residuals)
        moved = xy.copy()
        moved[is_free] += step.reshape(-1, 2)
        tried = _angles(moved, cells)
        gain = 1 - np.sum(misfits(tried[0])[0] ** 2) / np.sum(residuals**2)
        damping *= 0.4 if gain > 0 else 5
        if gain > 0:
            xy = moved
            angles, ahead, behind = tried
        if 0 <= gain < 0.01:
            break
    return xy, angles


def with_acute_cells(mesh: Mesh, suspects: Array, kept: Array, fixed: Array) -> Array:
    """Changes a mesh that has just been assembled. Returns the old cell that each cell stems from."""
    stems = np.arange(len(mesh.cells))
    found = made_acute(mesh.points, mesh.cells, suspects, kept, fixed, may_slide=mesh.is_surface)
    if found is None:
        return stems
    stems = np.r_[stems, found.parents]
    sizes = mesh.origin.sizes
    assert sizes is not None
    for ends in found.ends:  # an end may be a new node itself
        sizes = np.r_[sizes, sizes[ends].mean()]
    mesh.points = found.points
    mesh.cells = found.cells
    mesh.origin.sizes = sizes
    mesh.labels = replace(mesh.labels, region_of=mesh.labels.region_of[stems])
    vars(mesh).pop("topology", None)
    vars(mesh).pop("_simplices", None)
    return stems
