"""Airfoil tables in the Selig and Lednicer layouts. A row "999 999" separates the elements of a wing."""

from functools import partial

import numpy as np
import shapely

from ...arrays import Array, norm
from ...errors import InputError, place
from ...geometry import OUTSIDE, Domain
from ...geometry.plane import curves
from ...geometry.plane.arrangement import Arrangement
from ...geometry.plane.domain import changed, fill
from ...geometry.plane.shapes import crossing_error
from ...geometry.plane.sketch import Sketch
from ...sizing import Distance

FAR_FIELD = 20.0  # chords
SURFACE_SIZE = 0.01  # chords, if the user asks for no size
CLOSED = 1e-6  # chords: a narrower trailing edge is a point


def elements(points: Array, certain: bool) -> list[Array] | None:
    """Each element from its trailing edge round to it again, or None if the table is no airfoil."""
    upper, lower = points[0]
    if (
        min(upper, lower) >= 2
        and upper.is_integer()
        and lower.is_integer()
        and np.abs(points[1:, 1]).max() < min(upper, lower)
        and points[1, 0] - points[1:, 0].min() <= 0.02 * np.ptp(points[1:, 0])  # each side starts at the nose
        and np.ptp(points[1:, 1]) < np.ptp(points[1:, 0])
    ):
        if upper + lower != len(points) - 1:
            raise InputError(
                f"the count line promises {upper + lower:.0f} points, but "
                f"{len(points) - 1} follow; the file may be cut off"
            )
        points = np.r_[points[int(upper) : 0 : -1], points[int(upper) + 1 :]]
    breaks = np.flatnonzero((points == 999).all(axis=1))
    parts = [part[int(k > 0) :] for k, part in enumerate(np.split(points, breaks))]
    parts = [part[np.r_[True, norm(np.diff(part, axis=0)) > 0]] for part in parts if len(part)]
    for part in parts:
        reach = norm(part - part[0])
        # An airfoil is slender, and its table runs from the tail to the nose and back.
        rising = np.diff(reach) > 0
        there_and_back = len(part) >= 9 and np.count_nonzero(np.diff(rising)) <= 3 and part[0, 0] > part[:, 0].mean()
        slender = len(part) > 2 and shapely.MultiPoint(part).convex_hull.area < 0.35 * reach.max() ** 2
        if len(part) < 5 or not (certain or len(breaks) or (there_and_back and slender)):
            return None
        if reach[-1] > 0.2 * reach.max():
            raise InputError(
                f"the airfoil ends at {place(part[-1])}, far from its trailing edge; the file may be cut off"
            )
    return parts


def in_far_field(parts: list[Array], far_field: float | None, repair: bool) -> Domain:
    every = np.concatenate(parts)
    chord, centre = float(np.ptp(every, axis=0).max()), (every.min(axis=0) + every.max(axis=0)) / 2
    if (far_field or FAR_FIELD) < 0.8:
        raise InputError(f"a far field of {far_field} chords does not hold the airfoil")
    across, up = np.eye(2) * chord * (far_field or FAR_FIELD)
    sketch = Sketch().add(curves.arc(centre, across, up, 0, 2 * np.pi), ["farfield"])
    for index, part in enumerate(parts):
        tags = ["airfoil", *([f"element-{index + 1}"] if len(parts) > 1 else [])]
        if norm(part[-1] - part[0]) < CLOSED * chord:
            part[-1] = part[0]
        else:
            sketch.add(curves.polyline(part[[-1, 0]]), tags)
        sketch.add(curves.spline_through(part), tags)
    plan = Arrangement(sketch)
    # At a cusped tail, the two sides of a spline can cross by less than the table's rounding.
    tails = np.array([part[0] for part in parts])
    for crossing in () if repair else plan.crossings:
        if norm(tails - crossing).min() > 0.02 * chord:
            raise crossing_error(crossing)
    domain = fill(plan, np.where(plan.depths() == 1, 0, OUTSIDE), ["fluid"])
    return changed(
        domain, default_size=partial(Distance, "airfoil", SURFACE_SIZE * chord, growth=0.15, largest=across[0] / 8)
    )
