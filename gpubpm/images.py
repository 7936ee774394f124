"""Solids from labelled images."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array
from .backends import host_backend
from .errors import InputError, listing, place, warn
from .formats.images import MOST_VOXELS
from .geometry import Domain, Solid
from .geometry.legend import LARGEST_NUMBER
from .geometry.plane.domain import checked_name
from .geometry.space.extras import Extras
from .geometry.space.pressure import swelling
from .geometry.voxels.bodies import body_of_net, domain_of_net
from .geometry.voxels.cleaning import make_well_composed, remove_specks
from .geometry.voxels.grid import LabelGrid
from .geometry.voxels.nets import Net
from .packing.bvh import crossing_triangles

LEAST_PIECE = 20  # voxels
LEAST_FLAT_PIECE = 6  # pixels
MOST_MADE_UP = 0.05  # of a label's voxels: its faces make up for so many that specks took or gave
SWELLINGS = 4
MOST_RETREATS = 6
FLAT_TOLERANCE = 0.2  # pixels, by which an outline is simplified
# A grey image has many values, and they change at many of the steps between neighbours.
FEW_LABELS = 16
NOISY = 0.4
SHADED = 0.1  # the same, if nine in ten of the changes are by one or two


class Image(Solid):
    """A solid of labels[x, y, z], each a region with that number; 0 is outside. A flat image gives a `Domain`.

    spacing, origin: a voxel's lengths, and the centre of the first. axes: the directions of x, y and z, as columns.
    names: of the regions, by label. threshold: one or more grey values, each the least of the next label.
    """

    def __new__(cls, labels: ArrayLike | None = None, *arguments: Any, **options: Any) -> Any:
        is_flat = labels is not None and (np.ndim(labels) == 2 or np.shape(labels)[2:] == (1,))
        return shape_of_image(labels, *arguments, **options) if is_flat else super().__new__(cls)

    def __init__(
        self,
        labels: ArrayLike,
        spacing: ArrayLike = 1.0,
        origin: ArrayLike = 0.0,
        *,
        axes: ArrayLike | None = None,
        names: Mapping[int, str] | None = None,
        threshold: float | Sequence[float] | None = None,
    ) -> None:
        solid = shape_of_image(labels, spacing, origin, axes=axes, names=names, threshold=threshold)
        assert isinstance(solid, Solid)
        self.body = solid.body


def shape_of_image(
    labels: ArrayLike | None,
    spacing: ArrayLike = 1.0,
    origin: ArrayLike = 0.0,
    *,
    axes: ArrayLike | None = None,
    names: Mapping[int, str] | None = None,
    threshold: float | Sequence[float] | None = None,
) -> Solid | Domain:
    values = _checked_values(np.asarray(labels))
    is_flat = values.shape[2] == 1
    affine = _affine(spacing, origin, axes, is_flat)
    grid = LabelGrid.of(_checked_labels(values) if threshold is None else _thresholded(values, threshold))
    counts = _cleaned(grid, affine, LEAST_FLAT_PIECE if is_flat else LEAST_PIECE)
    present = np.flatnonzero(counts[1:]) + 1
    present = present[np.argsort(grid.labels[present])]
    region_of_rank = np.full(len(counts), -1)
    region_of_rank[present] = np.arange(len(present))
    numbers = _numbers(grid.labels[present].tolist(), names or {})
    net = Net.of(grid)
    del grid
    points = _smoothed(net, region_of_rank, counts[present])
    if is_flat:
        pixel = float(np.linalg.norm(affine[:2, :2], axis=0).min())
        return domain_of_net(net, points, affine, region_of_rank, numbers).simplified(FLAT_TOLERANCE * pixel)
    body = body_of_net(net, points, affine, region_of_rank, numbers)
    return Solid.of(replace(body, extras=Extras(voxel=float(np.linalg.norm(affine[:3, :3], axis=0).min()))))


def _checked_values(values: Array) -> Array:
    if values.dtype.kind not in "buif" or values.ndim not in (2, 3) or not values.size:
        raise InputError(
            f"an image must be numbers in two or three dimensions, not {values.dtype} of shape {values.shape}"
        )
    if values.size > MOST_VOXELS:
        raise InputError(f"the image has {values.size:,} voxels, and the limit is {MOST_VOXELS:,}")
    return np.atleast_3d(values)


def _affine(spacing: ArrayLike, origin: ArrayLike, axes: ArrayLike | None, is_flat: bool) -> Array:
    affine = np.eye(4)
    try:
        given = [np.asarray(each, float) for each in (spacing, origin)]
        count = 2 if is_flat and all(each.size < 3 for each in given) and np.shape(np.asarray(axes)) != (3, 3) else 3
        affine[:count, :count] = (np.eye(count) if axes is None else np.asarray(axes, float)) * np.broadcast_to(
            given[0], count
        )
        affine[:count, 3] = given[1]
    except (TypeError, ValueError):
        raise InputError("an image needs a spacing and an origin for each axis, and a square matrix of axes") from None
    if is_flat and np.abs(affine[2, :2]).max() > 0:  # a slice that stands in space is meshed in its own plane
        affine[:3] = np.c_[np.diag(np.linalg.norm(affine[:3, :3], axis=0)), np.zeros(3)]
    if not (np.isfinite(affine).all() and (given[0] > 0).all() and np.linalg.cond(affine[:3, :3]) < 1e12):
        raise InputError(f"an image's spacing must be positive, and its axes span space; the spacing is {spacing!r}")
    return affine


def _thresholded(values: Array, threshold: float | Sequence[float]) -> Array:
    levels = np.unique(np.asarray(threshold, float))
    labels = np.zeros(values.shape, np.min_scalar_type(len(levels)))
    for level in levels:
        labels += values >= level
    return labels


def _checked_labels(values: Array) -> Array:
    advice = "--threshold labels a grey image"
    for x, plane in enumerate(values if values.dtype.kind != "b" else ()):
        is_label = (plane >= 0) & (plane <= LARGEST_NUMBER) & (plane == np.round(plane))
        if not is_label.all():
            y, z = np.argwhere(~is_label)[0]
            raise InputError(f"the voxel {place((x, y, z))} holds {plane[y, z]:g}, which is no label; {advice}")
    sample = values[:: 1 + len(values) // 32].astype(np.int32)
    steps = np.abs(np.diff(sample, axis=1))[(sample[:, 1:] > 0) & (sample[:, :-1] > 0)]
    changes = steps[steps > 0]
    count = len(np.unique(sample))
    if count > FEW_LABELS and len(changes) > (SHADED if (changes <= 2).sum() > 0.9 * len(changes) else NOISY) * len(
        steps
    ):
        raise InputError(
            f"it looks like a grey image, not labels: {count:,} values change from voxel to voxel; {advice}"
        )
    return values


def _cleaned(grid: LabelGrid, affine: Array, least: int) -> Array:
    """Returns the count of each rank that its region's volume should have."""
    if len(grid.labels) == 1:
        raise InputError("the image holds no label: every voxel is 0, or under the threshold")
    given = grid.counts()
    specks = remove_specks(grid, least)
    counts = grid.counts()
    counts = np.where(np.abs(counts - given) < MOST_MADE_UP * given, given, counts)
    if not counts[1:].any():
        raise InputError(f"the image holds only specks of under {least} voxels")
    make_well_composed(grid)
    remove_specks(grid, least // 4)  # what that has cut off
    make_well_composed(grid)
    counts[grid.counts() == 0] = 0
    if len(specks):
        where = place(affine[:3, :3] @ grid.places(specks[:1])[0] + affine[:3, 3])
        gone = grid.labels[1:][counts[1:] == 0].tolist()
        labels = f", and with them the labels {listing(sorted(gone))}" if gone else ""
        warn(f"removed {len(specks):,} specks of under {least} voxels, as at {where}{labels}")
    return counts


def _numbers(labels: list[int], names: Mapping[int, str]) -> dict[str, int]:
    """By name. Labels that share a name get their numbers after it."""
    given = [checked_name(names.get(label) or str(label)) for label in labels]
    return {
        name if given.count(name) == 1 else f"{name}-{label}": label for name, label in zip(given, labels, strict=True)
    }


def _smoothed(net: Net, region_of_rank: Array, volumes: Array) -> Array:
    """The net's corners, with the regions' volumes restored."""
    points = net.relaxed()
    triangles = net.triangles(points)
    sides = region_of_rank[net.sides].repeat(2, axis=0)
    for _ in range(SWELLINGS):
        points += swelling(points, triangles, sides, volumes, net.is_free)
        points = np.clip(points, net.corners - net.reaches, net.corners + net.reaches)
    return uncrossed(net, points)


def uncrossed(net: Net, points: Array) -> Array:
    """Where faces cross, their corners go back towards the voxels' own."""
    for _ in range(MOST_RETREATS):
        triangles = net.triangles(points)
        nodes = np.unique(triangles[crossing_triangles(host_backend(), points, triangles)])
        if not len(nodes):
            break
        points[nodes] = np.where(net.is_free[nodes], (points[nodes] + net.corners[nodes]) / 2, points[nodes])
    return points
