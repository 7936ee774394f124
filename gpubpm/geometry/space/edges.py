"""Tagged edges. They are held as segments in space, and found again among the curves of any input surface."""

import numpy as np

from ...arrays import Array, nearest_on_segments, norm
from .body import Body
from .extras import Segments
from .input_surface import InputSurface
from .triangles import angle_between

ROUNDING = 1e-7  # of the extent
PAIRS_AT_ONCE = 1 << 20


def segments_of(body: Body, curves: Array) -> Segments:
    surface = body.surface
    rows = np.isin(surface.curve, curves)
    return Segments(surface.points[surface.creases[rows]], _slack(body)[rows])


def _slack(body: Body) -> Array:
    """For each crease: a bound on its distance from the true edge, by how much its curve turns."""
    surface = body.surface
    slack = np.full(len(surface.creases), ROUNDING * surface.extent + body.tolerance)
    if not body.geometry.has_true_faces:
        return slack
    vectors = np.diff(surface.points[surface.creases], axis=1)[:, 0]
    leaving = np.zeros(len(surface.points), int)
    leaving[surface.creases[:, 0]] = np.arange(len(vectors))
    rows = np.flatnonzero(~np.isin(surface.creases[:, 1], surface.corners))
    following = leaving[surface.creases[rows, 1]]
    turns = np.zeros(len(vectors))
    turns[rows] = angle_between(vectors[rows], vectors[following])
    turns[following] = np.maximum(turns[following], turns[rows])
    return slack + norm(vectors) * turns / 3


def curves_on(body: Body, segments: Segments) -> Array:
    """Those that run along the segments for most of their length."""
    surface = body.surface
    ends = surface.points[surface.creases]
    slack = _slack(body)
    middles = ends.mean(axis=1)
    reach = (slack + segments.slack.max())[:, None]
    low = segments.ends.min(axis=(0, 1))
    high = segments.ends.max(axis=(0, 1))
    near = np.flatnonzero(((middles >= low - reach) & (middles <= high + reach)).all(axis=1))
    is_on = np.zeros(len(middles), bool)
    for rows in np.array_split(near, 1 + len(near) * len(segments.slack) // PAIRS_AT_ONCE):
        distances = nearest_on_segments(middles[rows, None], segments.ends[:, 0], segments.ends[:, 1])[1]
        is_on[rows] = (distances <= slack[rows, None] + segments.slack).any(axis=1)
    lengths = norm(ends[:, 1] - ends[:, 0])
    return np.flatnonzero(np.bincount(surface.curve, lengths * is_on) > 0.9 * surface.curve_lengths())


def held_creases(body: Body) -> Array:
    """Those that must stay: the tagged ones, and those round faces that are periodic, kept or picked."""
    surface = body.surface
    curves = [curves_on(body, segments) for segments in body.extras.edges.values()]
    tagged = np.flatnonzero(np.isin(surface.curve, np.concatenate([surface.curve[:0], *curves])))
    names = [*body.extras.held_tags, *body.picked_tags]
    return np.union1d(tagged, surface.creases_round(body.patches_of(*names))) if names else tagged


def path_of(surface: InputSurface, curve: int) -> Array:
    """Its nodes in order. A closed one ends with its first."""
    creases = surface.creases[surface.curve == curve]
    starts = np.intersect1d(creases[:, 0], surface.corners)
    following = dict(creases.tolist())
    path = [int(starts[0] if len(starts) else creases[0, 0])]
    for _ in creases:
        path.append(following[path[-1]])
    return np.array(path)
