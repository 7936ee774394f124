"""Periodic faces: find the translation or rotation that takes one tag to another, and check that it does."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...errors import InputError, place
from ..motion import Motion
from .body import Body
from .corners import ON_FACE, chord_slack, corners_on
from .extras import Period
from .faces import faces_of
from .triangles import area_vectors, nearest_triangles, unit

PARALLEL = 1e-6  # radians
MOST_SAMPLES = 200  # of each side; meshing checks every node
NEAR = 1e-3  # of the extent: corners that the first guess takes so near each other are twins


class Side(NamedTuple):
    centre: Array
    normal: Array  # the mean, pointing out


def period_of(
    body: Body, source: str, copy: str, centre: Array | None, axis: Array | None, tolerance: float | None
) -> Period:
    _check_tags(body, source, copy)
    reach = max(tolerance or body.extras.slack, ON_FACE * body.surface.extent)
    first = _side(body, source)
    second = _side(body, copy)
    guesses = _rotations(first, second, centre, axis)
    if centre is None and axis is None:
        guesses.insert(0, Motion.translation(second.centre - first.centre))
    if not guesses:
        raise InputError(f"{source!r} and {copy!r} do not show the angle of a rotation; give its centre and its axis")
    periods = [Period(source, copy, _refined(body, source, copy, guess, reach), reach) for guess in guesses]
    misfits = [_misfit(body, period) for period in periods]
    best = min(range(len(periods)), key=lambda k: misfits[k][0])
    if misfits[best][0] > 0:
        raise not_copies(periods[best], misfits[best][1])
    return periods[best]


def check_copies(body: Body) -> None:
    """Again, as booleans may have changed the faces."""
    for period in body.extras.periods:
        _check_outer(body, period.source, period.copy)
        excess, where = _misfit(body, period)
        if excess > 0:
            raise not_copies(period, where)


def not_copies(period: Period, where: Array) -> InputError:
    return InputError(
        f"periodic faces must be translated or rotated copies, but {period.copy!r} differs from {period.source!r} "
        f"near {place(where)}; a tolerance mends a small difference, and a centre and an axis fix a rotation"
    )


def _check_tags(body: Body, source: str, copy: str) -> None:
    taken = body.patches_of(*body.extras.held_tags)
    if len(np.intersect1d(body.patches_of(source), body.patches_of(copy))):
        raise InputError(f"the periodic tags {source!r} and {copy!r} share a face")
    if np.isin(body.patches_of(source, copy), taken).any():
        raise InputError("a face may belong to one periodic pair only, and then cannot be kept")
    _check_outer(body, source, copy)


def _check_outer(body: Body, *tags: str) -> None:
    for tag in tags:
        if (body.sides[body.patches_of(tag), 1] >= 0).any():
            raise InputError(f"the periodic tag {tag!r} holds a face inside the solid")


def _side(body: Body, tag: str) -> Side:
    faces = faces_of(body, body.tags[tag])
    centre = np.average([face.centre for face in faces], axis=0, weights=[face.area for face in faces])
    return Side(centre, unit(area_vectors(body.surface.points, body.triangles_of(body.tags[tag])).sum(axis=0)))


def _rotations(first: Side, second: Side, centre: Array | None, axis: Array | None) -> list[Motion]:
    """The likely one, if the sides show any. It turns the source's outward normal into the copy's inward one."""
    from scipy.spatial.transform import Rotation

    start, end = (first.normal, -second.normal) if centre is None else (first.centre - centre, second.centre - centre)
    if axis is None:
        axis = np.cross(first.normal, second.normal)
    if norm(axis) < PARALLEL:
        return []
    axis = unit(axis)
    start, end = (unit(arm - (arm @ axis) * axis) for arm in (start, end))
    angle = np.arctan2(np.cross(start, end) @ axis, start @ end)
    if abs(angle) < PARALLEL:
        return []
    rotation = Rotation.from_rotvec(angle * axis).as_matrix()
    if centre is None:
        return [Motion.turning(rotation, first.centre, second.centre)]
    return [Motion(np.zeros(3), rotation, centre)]


def _refined(body: Body, source: str, copy: str, guess: Motion, reach: float) -> Motion:
    """A centroid is an integral, and less exact than the corners are."""
    from scipy.spatial import cKDTree

    sources = corners_on(body, source)
    copies = corners_on(body, copy)
    if not guess.is_translation or not len(sources) or not len(copies):
        return guess
    distances, twin = cKDTree(copies).query(guess(sources))
    offsets = (copies[twin] - sources)[distances <= max(reach, NEAR * body.surface.extent)]
    return Motion.translation(np.median(offsets, axis=0)) if len(offsets) else guess


def _misfit(body: Body, period: Period) -> tuple[float, Array]:
    """By how much the worst of some samples of each side's image misses the other, beyond the tolerance; and where."""
    surface = body.surface
    worst = (0.0, np.zeros(3))
    for one, other, motion in ((*period[:2], period.motion), (period.copy, period.source, period.motion.inverse())):
        nodes = np.unique(body.triangles_of(body.tags[one]))
        images = motion(np.r_[_some(surface.points[nodes]), _some(corners_on(body, one))])
        triangles = np.flatnonzero(np.isin(surface.patch, body.patches_of(other)))
        rows, feet = nearest_triangles(surface.points[surface.triangles[triangles]], images)
        off_true_faces = norm(body.on_true_faces(images, triangles[rows]) - images)
        excess = np.maximum(norm(feet - images) - chord_slack(body), off_true_faces) - period.tolerance
        if excess.max() > worst[0]:
            worst = (float(excess.max()), images[excess.argmax()])
    return worst


def _some(points: Array) -> Array:
    return points[:: 1 + len(points) // MOST_SAMPLES]
