"""Interior points for the size field: the centres of a quadtree's leaves, fine where the size varies."""

from collections.abc import Callable

import numpy as np

from ...arrays import Array, find, pair_keys
from ...errors import InputError
from ...nearest import NearestPoints
from .refining import ACCURACY, COARSE_CELL, FINE_CELL, WIDEST_CELL
from .target import Sampled, TargetSampler

ROOT_CENTRE = np.array([0.00137, 0.00211])  # off the axes, where outlines like to lie
ROOT_WIDTH = 2.01
MOST_LEVELS = 40  # from the extent down to the smallest size
NEAR, CLEAR = 1.5, 0.4  # widths from the outline: a leaf borders it, and its centre would make slivers
JUMP = 1.5  # across a leaf, of the size or of the grade: its samples may have stepped over something
SEEN = 0.98  # a leaf has found a hinted dip that is over this share of its own least size
MAX_LEAVES = 20_000_000
_CORNERS = np.array([(-1, -1), (1, 1), (1, -1), (-1, 1)]) / 2

TooWide = Callable[[Array, Array, Array], Array]  # of leaves' centres, widths and target sizes


def _least_within(centres: Array, widths: Array, points: Array, values: Array) -> Array:
    """For leaves of one level, the least value at the points in each, or infinity."""
    least = np.full(len(centres) + 1, np.inf)
    if len(points) and len(centres):
        keys = [pair_keys(np.floor((where - ROOT_CENTRE + ROOT_WIDTH) / widths[0])) for where in (centres, points)]
        np.minimum.at(least, find(*keys), values)
    return least[:-1]


class Quadtree:
    """The leaves that touch the domain: their centres, widths, and the target size (NaN if the centre is outside)."""

    def __init__(self, sampled: Sampled, sampler: TargetSampler) -> None:
        self.sampled = sampled
        self.sampler = sampler
        self.grade = sampler.grade
        self.outline_tree = NearestPoints(sampled.outline.points)
        self.centres = ROOT_CENTRE + _CORNERS * ROOT_WIDTH / 2
        self.widths = np.full(4, ROOT_WIDTH / 2)
        self.limits = np.minimum(sampled.limit, sampled.target)
        self.refined = False
        self.target = np.full(4, np.nan)
        self.clear = np.zeros(4, bool)  # the centre is inside, and not close to a point of the outline

    def _inside_sizes(self, points: Array) -> Array:
        sizes = np.full(points.shape[:-1], np.nan)
        inside = self.sampler.holds(points)
        sizes[inside] = self.sampler.size_at(points[inside])
        return sizes

    def _features_ask(self, centres: Array, widths: Array, target: Array, distance: Array, near: Array) -> Array:
        """Which leaves of one level are too wide for the outline's nearest point, or for any point within them."""
        local = np.where(np.isnan(target), self.sampled.target[near], target)
        limit = self.limits[near] + self.grade * np.maximum(distance - 0.5 * widths, 0)
        finer = np.flatnonzero(FINE_CELL * self.limits < widths[:1].sum())
        limit = np.minimum(
            limit, _least_within(centres, widths, self.sampled.outline.points[finer], self.limits[finer])
        )
        # Far from the outline nothing but the size's own bends asks for cells, however many nodes there will be.
        coarse = (widths > COARSE_CELL * local) & ((widths > WIDEST_CELL) | (distance < NEAR * widths))
        return coarse | ((limit < 0.999 * local) & (widths > FINE_CELL * limit))

    def refine(self, too_wide: TooWide | None = None) -> None:
        """Split leaves while they are too wide; the first time, for the outline's features too."""
        centres = self.centres
        widths = self.widths
        leaves = []
        count = 0
        for _ in range(MOST_LEVELS):
            distance, near = self.outline_tree.to(centres, slack=0.1)
            target = self._inside_sizes(centres)
            touching = np.isfinite(target) | (distance < widths)
            centres, widths, target, distance, near = (
                values[touching] for values in (centres, widths, target, distance, near)
            )
            split = too_wide(centres, widths, target) if too_wide else np.zeros(len(centres), bool)
            if not self.refined:
                split |= self._features_ask(centres, widths, target, distance, near)
            leaves.append(
                [
                    values[~split]
                    for values in (centres, widths, target, np.isfinite(target) & (distance > CLEAR * widths))
                ]
            )
            count += len(leaves[-1][0])
            if count + 4 * split.sum() > MAX_LEAVES:
                raise InputError(f"the size varies too finely to sample in {MAX_LEAVES:,} cells, which is the limit")
            centres = (centres[split, None] + _CORNERS * widths[split, None, None] / 2).reshape(-1, 2)
            widths = np.repeat(widths[split] / 2, 4)
            if not len(centres):
                break
        self.centres, self.widths, self.target, self.clear = (
            np.concatenate(column) for column in zip(*leaves, strict=True)
        )
        self.refined = True

    def resolve(self, hints: Array) -> tuple[Array, Array]:
        """Refine until the target size is linear in each leaf.

        Returns where it is too steep for that, and its value there.
        """
        hint_sizes = self._inside_sizes(hints)
        hints = hints[np.isfinite(hint_sizes)]
        hint_sizes = hint_sizes[np.isfinite(hint_sizes)]
        steep: list[Array] = [np.zeros((0, 3))]

        def too_wide(centres: Array, widths: Array, target: Array) -> Array:
            corners = self._inside_sizes(centres[:, None] + _CORNERS * widths[:, None, None])
            least, most = (pick.reduce(np.c_[corners, target], axis=1) for pick in (np.fmin, np.fmax))
            # Values are interpolated from centre to centre, so a crease between two leaves counts too.
            beyond = self._inside_sizes(centres[:, None] + 2 * _CORNERS * widths[:, None, None])
            bends = [
                np.abs(ends.reshape(-1, 2, 2).mean(axis=2) - target[:, None]) / span
                for ends, span in ((corners, 1), (beyond, 4))
            ]
            bend = np.fmax.reduce(np.hstack(bends), axis=1)
            # A leaf cut by the outline may show no diagonal; there, any large change counts.
            rough = np.where(np.isnan(bend), most > JUMP * least, bend > 2 * ACCURACY * least) | (widths > WIDEST_CELL)
            dip = _least_within(centres, widths, hints, hint_sizes)
            rough |= ~(dip > SEEN * least) & np.isfinite(dip)
            least = np.fmin(least, np.where(np.isfinite(dip), dip, np.nan))
            split = rough & (widths > least)
            sharp = ~split & (most - least > JUMP * self.grade * widths)
            steep.append(np.c_[centres[sharp], np.where(rough, least, np.fmin(target, most))[sharp]])
            return split

        self.refine(too_wide)
        found = np.concatenate(steep)
        return found[:, :2], found[:, 2]

    def surround(self, sources: Array, sizes: Array, raised: bool = False) -> None:
        """Refine where the size slopes up from these sources, or, if `raised`, down."""
        tree = NearestPoints(sources)

        def too_wide(centres: Array, widths: Array, target: Array) -> Array:
            distance, near = tree.to(centres, slack=0.1)
            change = self.grade * np.maximum(distance - 0.5 * widths, 0)
            size = sizes[near] + (-change if raised else change)
            return (widths > FINE_CELL * size) & (size > target if raised else ~(size > target))

        self.refine(too_wide)
