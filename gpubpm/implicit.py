"""Solids from formulas."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, as_points, dot
from .errors import InputError, place, whole
from .formula import as_function, require, values_at
from .geometry import Solid
from .geometry.legend import Legend
from .geometry.plane.domain import checked_name
from .geometry.space.extras import Extras
from .geometry.space.geometry import Faceted
from .geometry.space.shells import DEFAULT_REGION
from .geometry.voxels.bodies import body_of_net
from .geometry.voxels.cleaning import make_well_composed
from .geometry.voxels.grid import LabelGrid
from .geometry.voxels.nets import Net
from .hints import Function, FunctionLike
from .images import uncrossed

RESOLUTION = 80
MOST_RESOLUTION = 1000
FEWEST_STEPS = 8  # along any axis
RELAXINGS = 6  # each is followed by a projection
NEWTON_STEPS = 2
MOST_STEP = 0.4  # of the grid's spacing
REACH = 0.9  # the same, in all
DIFFERENCE = 1e-4
PERIODIC_SLACK = 0.05  # of that spacing


class Implicit(Solid):
    """Where a formula or a function of x, y and z is negative, within `bounds`: two opposite corners of a box.

    Its sides on the box are tagged as a `Box`'s are, and the rest as `tag`. It is sampled in `resolution` steps along
    the side of a cube of the box's volume; thinner parts and gaps may be lost.
    """

    def __init__(
        self, function: FunctionLike, bounds: ArrayLike, *, resolution: int = RESOLUTION, tag: str = "surface"
    ) -> None:
        if np.size(bounds) != 6:
            raise InputError(f"the bounds must be two opposite corners of a box, not {bounds!r}")
        low, high = np.sort(as_points(np.reshape(bounds, (2, 3)), "the bounds", 3), axis=0)
        lengths = high - low
        if not lengths.min() > lengths.max() / MOST_RESOLUTION:
            raise InputError(
                f"the bounds at {place(low)} have no volume, or are over {MOST_RESOLUTION} times as long as thick"
            )
        count = whole(resolution, "the resolution", FEWEST_STEPS, MOST_RESOLUTION)
        steps = np.maximum(np.round(count * lengths / np.cbrt(lengths.prod())), FEWEST_STEPS).astype(int)
        affine = np.r_[np.c_[np.diag(lengths / steps), low], [[0, 0, 0, 1]]]
        at = partial(_values, as_function(function, "the formula", 3), affine)

        grid = LabelGrid.of(_inside(at, steps))
        if len(grid.labels) == 1:
            raise InputError(
                f"the formula has no inside: it is not negative at any of {np.prod(steps + 1):,} points between "
                f"{place(low)} and {place(high)}; a higher resolution finds thinner parts"
            )
        make_well_composed(grid)
        net = Net.of(grid)
        body = body_of_net(
            net, uncrossed(net, _on_level_set(net, at, steps)), affine, np.array([-1, 0]), {DEFAULT_REGION: 1}
        )
        faces = np.setdiff1d(body.surface.group, np.concatenate([body.surface.group[:0], *body.tags.values()]))
        tags = {**body.tags, checked_name(tag): faces} if len(faces) else body.tags
        legend = Legend().with_automatic(tags)
        slack = PERIODIC_SLACK * float((lengths / steps).max())
        self.body = replace(body, tags=tags, legend=legend, beyond=None, geometry=Faceted(), extras=Extras(slack=slack))


def _values(function: Function, affine: Array, indices: Array) -> Array:
    points = indices * affine.diagonal()[:3] + affine[:3, 3]
    values = values_at(function, points, "the formula")
    require(~np.isnan(values), values, points, "the formula must be a number")
    return np.clip(values, -1e150, 1e150)


def _inside(at: Callable[[Array], Array], steps: Array) -> Array:
    """At the grid's points, the first and last of which lie on the bounds."""
    plane = np.indices((steps[1:] + 1).tolist()).reshape(2, -1).T
    return np.array([at(np.c_[np.full(len(plane), x), plane]) < 0 for x in range(steps[0] + 1)]).reshape(steps + 1)


def _on_level_set(net: Net, at: Callable[[Array], Array], steps: Array) -> Array:
    """The net's corners, by Newton's method. One on the bounds stays on them."""
    points = np.clip(net.corners, 0, steps)
    low = np.maximum(points - REACH * net.is_free, 0.01 * net.is_free * (points > 0))
    high = np.minimum(points + REACH * net.is_free, steps - 0.01 * net.is_free)
    rows = np.unique(net.quads[net.wall < 0])
    for relaxing in range(RELAXINGS):
        points += 0.6 * (net.means @ points - points) * net.is_free
        for _ in range(NEWTON_STEPS if relaxing in (0, RELAXINGS - 1) else 1):
            own = points[rows]
            values = at(own)
            inwards = np.where(own < steps / 2, DIFFERENCE, -DIFFERENCE)
            slopes = (
                np.stack([at(own + inwards * axis) - values for axis in np.eye(3)], axis=1)
                / inwards
                * net.is_free[rows]
            )
            lengths = np.maximum(np.sqrt(dot(slopes, slopes)), 1e-140)
            points[rows] -= (np.clip(values / lengths, -MOST_STEP, MOST_STEP) / lengths)[:, None] * slopes
            points = np.clip(points, low, high)
    return points
