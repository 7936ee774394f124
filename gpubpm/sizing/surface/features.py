"""Places where a surface needs small triangles: tight bends, short curves, and narrow gaps between curves."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...arrays import Array, dot, nearest_on_segments, norm, pair_keys, ragged
from ...geometry.space.sheet import Sheet
from ...geometry.space.triangles import Joints, angle_between, area_vectors, points_along, side_lengths, unit
from ..sources import TURN

if TYPE_CHECKING:
    from scipy.spatial import cKDTree

FACETED_TURN = 0.9  # radians an edge on a file of triangles: such a chord lies within 0.15 of its length
NARROWINGS = 3
CUSP, EASING, EASED_REACH = np.radians(10), 2.0, 8  # at a sharper corner, bends allow this many times the size, so far
COARSE_TURN = 1.2  # radians an edge, up to which a coarse mesh still follows a bend
COARSE_GRADE, COARSE_WINDOW = 1.0, 2
COARSEST = 256  # times the size
GAP_SCALES = (1, 4, 16)  # sizes across which gaps are sought
GAP_SIZE = 1.2  # a size over the gap, or the short curve, that it spans
TALLEST_ROW = 1.3  # a gap that one row of triangles would span this stretched gets two that fit
FACE_FLOOR, GAP_FLOOR, CURVE_FLOOR = 0.1, 0.05, 0.002  # of the size: features shrink it no further


@dataclass(frozen=True)
class Cones:
    """Sizes at points, which grow with the distance d from them as hypot(size, grade d).

    That is the distance in four dimensions, so one search finds the least.
    """

    points: Array
    sizes: Array
    grade: float

    @cached_property
    def _tree(self) -> "cKDTree":
        from scipy.spatial import cKDTree

        return cKDTree(np.c_[self.grade * self.points, self.sizes], balanced_tree=False)

    def at(self, points: Array, most: Array) -> Array:
        """The least of the cones and `most`."""
        if not (len(self.points) and len(points)):
            return most
        lifted = np.c_[self.grade * points, np.zeros(len(points))]
        return np.minimum(most, self._tree.query(lifted, distance_upper_bound=most.max(), eps=0.03)[0])


class Found(NamedTuple):
    points: Array
    fine: Array  # the size that is needed there
    coarse: Array  # the most that a coarse level may have
    wanted: Array


def features_of(sheet: Sheet, wanted: Array, turn: float, is_exact: bool, grade: float) -> tuple[Cones, Cones]:
    """What the mesh needs, and what its coarse forerunners do.

    `wanted`: the size at each node. `turn`: how far an edge may turn.
    """
    on_faces = on_curves = Bending(turn, CURVE_FLOOR, NARROWINGS)
    if turn == TURN:  # not the user's own
        on_faces = Bending(turn, FACE_FLOOR, NARROWINGS) if is_exact else Bending(FACETED_TURN, FACE_FLOOR, 1)
        on_curves = on_curves._replace(passes=on_faces.passes)
    found = [_bent_faces(sheet, wanted, on_faces)]
    if len(sheet.creases):
        found.append(_bent_curves(sheet, wanted, on_curves))
        found = [_eased_at_cusps(sheet, bends) for bends in found] if turn == TURN else found
        found += [_short_curves(sheet, wanted), *(_gaps(sheet, wanted, scale) for scale in GAP_SCALES)]
    points, fine, coarse, size = (np.concatenate(column) for column in zip(*found, strict=True))
    needed, heeded = fine < size, coarse < COARSEST * size
    coarse = np.maximum(coarse, np.minimum(fine, size))
    return Cones(points[needed], fine[needed], grade), Cones(points[heeded], coarse[heeded], COARSE_GRADE)


class Bending(NamedTuple):
    """How the size follows bends. Curvature is a mean over a window, which each pass narrows to the size found."""

    turn: float
    floor: float
    passes: int

    def size(self, radius: Array, wanted: Array) -> Array:
        return np.maximum(self.turn * radius, self.floor * wanted)


def _eased_at_cusps(sheet: Sheet, bends: Found) -> Found:
    """Where two curves touch, the longer the edges, the wider the angle between them."""
    from scipy.spatial import cKDTree

    at, corners = sheet.points[sheet.triangles], np.c_[sheet.triangles.ravel(), np.repeat(sheet.patch, 3)]
    angles = angle_between(at[:, [1, 2, 0]] - at, at[:, [2, 0, 1]] - at).ravel()
    keys, which = np.unique(pair_keys(corners), return_inverse=True)
    cusps = sheet.points[keys[np.bincount(which, angles) < CUSP] >> 32]
    is_near = cKDTree(cusps).query(bends.points)[0] < EASED_REACH * bends.fine
    return bends._replace(fine=bends.fine * np.where(is_near, EASING, 1))


def _along(starts: Array, ends: Array, radius_in: Callable[[Array], Array], size: Array, bending: Bending) -> Found:
    """For segments on a bend. `radius_in` gives their radii of curvature, as means over windows."""
    fine = size
    for _ in range(bending.passes):
        fine = bending.size(radius_in(window := _narrowed(size, fine)), size)
    coarse = bending._replace(turn=COARSE_TURN).size(radius_in(COARSE_WINDOW * window), size)
    rows = np.flatnonzero((coarse < COARSEST * size) | (fine < size))
    spacing = np.where(fine < size, fine, np.maximum(coarse, size))[rows]
    points, segment = points_along(starts[rows], ends[rows], spacing)
    # One point will do for each cube of a side of its size, among those of about that size.
    step = 2.0 ** np.floor(np.log2(spacing[segment]))
    order = np.argsort(spacing[segment], kind="stable")
    kept = order[np.unique(_cubes(points, step, np.log2(step))[order], return_index=True)[1]]
    rows = rows[segment[kept]]
    return Found(points[kept], fine[rows], coarse[rows], size[rows])


def _cubes(points: Array, side: Array, label: Array) -> Array:
    """Number the points by the cube of a grid that each lies in, and by its label."""
    keys = np.c_[np.floor(points / side[:, None]), label]
    order = np.lexsort(keys.T)
    number = np.empty(len(keys), int)
    number[order] = np.cumsum(np.r_[False, np.diff(keys[order], axis=0).any(axis=1)])[: len(keys)]
    return number


def _bent_faces(sheet: Sheet, wanted: Array, bending: Bending) -> Found:
    """By the curvature tensor of Cohen-Steiner and Morvan, summed over a window, in which a scan's noise cancels."""
    points, triangles, joints = sheet.points, sheet.triangles, Joints.of(sheet.triangles)
    bends = joints.bends(points, triangles)
    bends[sheet.is_crease(joints.nodes)] = 0
    sides = np.diff(points[joints.ends], axis=1)[:, 0]
    size = wanted[triangles].min(axis=1)
    weight, direction = bends[joints.edge] * norm(sides) / 2, unit(sides)
    centres, areas = points[triangles].mean(axis=1), norm(area_vectors(points, triangles))

    def radius_in(window: Array) -> Array:
        cube = _cubes(centres, window, sheet.patch)
        tensor = np.array([[np.bincount(np.repeat(cube, 3), weight * a * b) for a in direction.T] for b in direction.T])
        bend = np.abs(np.linalg.eigvalsh(tensor.T)).max(axis=1)[cube]
        return np.maximum(np.bincount(cube, areas)[cube], window**2 / 2) / np.maximum(bend, 1e-12 * size)

    longest = joints.ends[3 * np.arange(len(triangles)) + side_lengths(points, triangles).argmax(axis=1)]
    starts, ends = points[longest.T]
    return _along(starts, ends, radius_in, size, bending)


def _narrowed(wanted: Array, found: Array) -> Array:
    """In steps of two, so that neighbours mostly share a grid."""
    return wanted / 2 ** np.maximum(np.floor(np.log2(wanted / found)), 0)


def _turns(sheet: Sheet) -> Array:
    """For each crease, half the angles that its curve turns by at its ends."""
    start, end = sheet.creases.T
    direction, leaving = sheet.points[end] - sheet.points[start], np.zeros(len(sheet.points), int)
    leaving[start] = np.arange(len(start))
    turn = np.where(np.isin(end, sheet.corners), 0, angle_between(direction, direction[leaving[end]]))
    return (turn + np.bincount(leaving[end], turn, len(turn))) / 2


def _bent_curves(sheet: Sheet, wanted: Array, bending: Bending) -> Found:
    starts, ends = sheet.points[sheet.creases.T]
    size = wanted[sheet.creases].min(axis=1)
    lengths, turns = norm(ends - starts), _turns(sheet)

    def radius_in(window: Array) -> Array:
        cube = _cubes((starts + ends) / 2, window, sheet.curve)
        # A piece that a cube cuts off a curve counts for half the window, unless that is more than the whole curve.
        least = np.minimum(window / 2, np.bincount(sheet.curve, lengths)[sheet.curve])
        return np.maximum(np.bincount(cube, lengths)[cube], least) / np.maximum(np.bincount(cube, turns), 1e-12)[cube]

    return _along(starts, ends, radius_in, size, bending)


def _short_curves(sheet: Sheet, wanted: Array) -> Found:
    lengths = np.bincount(sheet.curve, norm(np.diff(sheet.points[sheet.creases], axis=1)[:, 0]))
    crease, end = np.nonzero(np.isin(sheet.creases, sheet.corners))
    node, length = sheet.creases[crease, end], lengths[sheet.curve[crease]]
    return Found(sheet.points[node], np.maximum(GAP_SIZE * length, CURVE_FLOOR * wanted[node]), length, wanted[node])


def _gaps(sheet: Sheet, wanted: Array, scale: float) -> Found:
    """Between curves that border one patch and share no corner, as far as `scale` sizes apart."""
    from scipy.spatial import cKDTree

    starts, ends = sheet.points[sheet.creases.T]
    size = wanted[sheet.creases].min(axis=1)
    points, crease = points_along(starts, ends, scale * size / 2)
    kept = np.unique(_cubes(points, scale * size[crease] / 4, sheet.curve[crease]), return_index=True)[1]
    points, crease = points[kept], crease[kept]
    sample, k = ragged(np.full(len(points), neighbours := min(24, len(points))))
    other = crease[cKDTree(points).query(points, list(range(1, neighbours + 1)))[1][sample, k]]
    apart = sheet.curves_face_each_other(sheet.curve[crease[sample]], sheet.curve[other])
    sample, other = sample[apart], other[apart]
    gap = np.full(len(points), np.inf)
    np.minimum.at(gap, sample, nearest_on_segments(points[sample], starts[other], ends[other])[1])
    size = size[crease]
    rows = np.where(GAP_SIZE * gap > TALLEST_ROW * size, 2, 1)
    fine = np.maximum(GAP_SIZE * gap / rows, GAP_FLOOR * size)
    if scale == 1:  # along a gap, the points must be as close as the sizes
        direction, steps = unit(ends - starts)[crease], np.where(fine < size, np.ceil(size / 2 / fine), 1).astype(int)
        row, k = ragged(steps)
        offset = ((k + 0.5) / steps[row] - 0.5) * size[row] / 2
        back, ahead = dot(starts[crease] - points, direction)[row], dot(ends[crease] - points, direction)[row]
        return Found(
            points[row] + np.clip(offset, back, ahead)[:, None] * direction[row], fine[row], gap[row], size[row]
        )
    return Found(points, np.maximum(fine, size), gap, size)
