"""The sizes that follow an input surface's bends, on its faces and along its curves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...geometry.space.input_surface import InputSurface
from ...geometry.space.triangles import (
    angle_between,
    area_vectors,
    cubes_of,
    points_along,
    side_lengths,
    thinned,
    unit,
)

COARSE_TURN = 1.2  # radians an edge, up to which a coarse mesh still follows a bend
COARSE_WINDOW = 2
COARSEST = 256  # times the size
ROUND = 2.0  # radians across a patch, from which it is a rod, a bore or a ball; a fillet turns by 1.6
ROUND_TURN = 1.7  # times the turn that is asked for: all that is kept of it on a round patch below the floor
ROUND_FLOOR = 0.002  # of the size
HAIR = 0.01  # sizes: a thinner radius is not followed
LONG = 300.0  # over an area of more squared radii than this
CHORD_LOSS = 1 / 16  # regular triangles of side h lie this times h² (k1 + k2) under a face, on average


class Needs(NamedTuple):
    """Places, with the sizes there."""

    points: Array  # (k, 3)
    fine: Array  # the size that is needed
    coarse: Array  # the most that a coarse level may have
    target: Array  # the user's


class Bending(NamedTuple):
    """How the size follows bends. Curvature is a mean over a window, which each pass narrows to the size found."""

    turn: float
    floor: float
    passes: int

    def size(self, radius: Array, target: Array) -> Array:
        return np.maximum(self.turn * radius, self.floor * target)

    def sizes(self, radius_in: Callable[[Array], Array], target: Array) -> tuple[Array, Array]:
        """The fine and the coarse ones. `radius_in` gives radii of curvature, as means over windows."""
        fine = window = target
        for _ in range(self.passes):
            window = target / 2 ** np.maximum(np.floor(np.log2(target / fine)), 0)  # so that neighbours share a grid
            fine = self.size(radius_in(window), target)
        return fine, self._replace(turn=COARSE_TURN).size(radius_in(COARSE_WINDOW * window), target)


def _along(starts: Array, ends: Array, fine: Array, coarse: Array, target: Array) -> Needs:
    """Points on the segments that lie on bends, about as far apart as their sizes."""
    rows = np.flatnonzero((coarse < COARSEST * target) | (fine < target))
    spacing = np.where(fine < target, fine, np.maximum(coarse, target))[rows]
    points, segment = points_along(starts[rows], ends[rows], spacing)
    # One point will do for each cube of a side of its size, among those of about that size.
    order = np.argsort(spacing[segment], kind="stable")
    step = 2.0 ** np.floor(np.log2(spacing[segment[order]]))
    kept = order[thinned(points[order], step, np.log2(step))]
    rows = rows[segment[kept]]
    return Needs(points[kept], fine[rows], coarse[rows], target[rows])


class BentFaces:
    """By the curvature tensor of Cohen-Steiner and Morvan, summed over a window, in which a scan's noise cancels."""

    def __init__(self, surface: InputSurface, target: Array) -> None:
        """`target`: the size at each node."""
        points = surface.points
        triangles = surface.triangles
        adjacency = surface.adjacency
        is_crease = surface.is_crease(adjacency.nodes)
        sides = np.diff(points[adjacency.ends], axis=1)[:, 0]
        self.patch = surface.patch
        self.target = target[triangles].min(axis=1)
        self.centres = points[triangles].mean(axis=1)
        self.areas = norm(area_vectors(points, triangles))
        self.bends = np.where(is_crease, 0, adjacency.bends(points, triangles))[adjacency.edge] * norm(sides) / 2
        self.directions = unit(sides)
        longest = 3 * np.arange(len(triangles)) + side_lengths(points, triangles).argmax(axis=1)
        self.spines = points[adjacency.ends[longest].T]

        patch_of_side = np.repeat(self.patch, 3)
        total_bends = np.abs(np.bincount(patch_of_side, self.bends))
        perimeters = np.bincount(patch_of_side, norm(sides) * is_crease[adjacency.edge])
        is_round = 2 * total_bends > ROUND * perimeters
        radii = np.bincount(self.patch, self.areas) / np.maximum(total_bends, 1e-12 * surface.extent)
        is_hair = (radii[self.patch] < HAIR * self.target) & (total_bends > LONG * radii)[self.patch]
        self.round_radius = np.where(is_round[self.patch] & ~is_hair, radii[self.patch], np.inf)

    def radius_in(self, window: Array) -> Array:
        cube = cubes_of(self.centres, window, self.patch)
        of_side = np.repeat(cube, 3)
        tensor = [[np.bincount(of_side, self.bends * a * b) for a in self.directions.T] for b in self.directions.T]
        bend = np.abs(np.linalg.eigvalsh(np.array(tensor).T)).max(axis=1)[cube]
        area = np.maximum(np.bincount(cube, self.areas)[cube], window**2 / 2)
        return area / np.maximum(bend, 1e-12 * self.target)

    def sizes(self, bending: Bending) -> tuple[Array, Array]:
        """The fine and the coarse size on each triangle. A thin rod or a pore stays round, whatever the floor."""
        fine, coarse = bending.sizes(self.radius_in, self.target)
        least = ROUND_FLOOR * self.target
        fine = np.minimum(fine, np.maximum(min(ROUND_TURN * bending.turn, COARSE_TURN) * self.round_radius, least))
        return fine, np.minimum(coarse, np.maximum(COARSE_TURN * self.round_radius, least))

    def lost_volume(self, sizes: Array) -> Array:
        """For each triangle: what the chords of a mesh of these sizes cut off behind it, or add if negative."""
        return CHORD_LOSS * self.bends.reshape(-1, 3).sum(axis=1) * sizes**2

    def needs(self, fine: Array, coarse: Array) -> Needs:
        return _along(self.spines[0], self.spines[1], fine, coarse, self.target)


def _turns(surface: InputSurface) -> Array:
    """For each crease, half the angles that its curve turns by at its ends."""
    start, end = surface.creases.T
    direction = surface.points[end] - surface.points[start]
    leaving = np.zeros(len(surface.points), int)
    leaving[start] = np.arange(len(start))
    turn = np.where(np.isin(end, surface.corners), 0, angle_between(direction, direction[leaving[end]]))
    return (turn + np.bincount(leaving[end], turn, len(turn))) / 2


def bent_curves(surface: InputSurface, target: Array, bending: Bending, corner_floor: float) -> Needs:
    """`corner_floor` holds on a curve that turns less than a round patch does, as at the end of a fillet."""
    starts, ends = surface.points[surface.creases.T]
    size = target[surface.creases].min(axis=1)
    lengths = norm(ends - starts)
    turns = _turns(surface)
    curve_lengths = np.bincount(surface.curve, lengths)[surface.curve]

    def radius_in(window: Array) -> Array:
        cube = cubes_of((starts + ends) / 2, window, surface.curve)
        # A piece that a cube cuts off a curve counts for half the window, unless that is more than the whole curve.
        length = np.maximum(np.bincount(cube, lengths)[cube], np.minimum(window / 2, curve_lengths))
        return length / np.maximum(np.bincount(cube, turns), 1e-12)[cube]

    fine, coarse = bending.sizes(radius_in, size)
    is_corner = np.bincount(surface.curve, turns)[surface.curve] < ROUND
    return _along(starts, ends, np.maximum(fine, is_corner * corner_floor * size), coarse, size)
