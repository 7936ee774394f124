"""Points that have sizes. SciPy's k-d tree stands for the hierarchy of boxes."""

import numpy as np

from ....arrays import Array, norm, ragged
from ...constants import LARGEST_NEIGHBOUR
from ..boxes import Boxes
from ..rows import Arguments, hilbert_keys


def point_keys(i: Array, a: Arguments) -> None:
    a.keys[i] = hilbert_keys(a.points[i])


def fit_cloud_boxes(k: Array, a: Arguments) -> None:
    boxes = Boxes(a.cloud_boxes, a.cloud_level_start)
    boxes.fit(a.level, lambda: np.c_[a.cloud_xyz, a.cloud_size][a.cloud_order, None])


def within(targets: Array, points: Array, radii: Array) -> tuple[Array, Array]:
    """Pairs of a point and a target that lies within its radius."""
    from scipy.spatial import cKDTree

    found = cKDTree(targets).query_ball_point(points, radii)
    return ragged(np.array([len(each) for each in found], int))[0], np.concatenate([[], *found]).astype(int)


def lower_to_cones(i: Array, a: Arguments) -> None:
    """A cone's size is a distance in four dimensions."""
    from scipy.spatial import cKDTree

    tree = cKDTree(np.c_[a.grade * a.cloud_xyz, a.cloud_size], balanced_tree=False)
    allowed, cone = tree.query(np.c_[a.grade * a.points[i], np.zeros(len(i))], distance_upper_bound=a.sizes[i].max())
    a.lowest[i] = np.where(allowed < a.sizes[i], cone, -1)
    a.sizes[i] = np.minimum(allowed, a.sizes[i])


def flag_touching(i: Array, a: Arguments) -> None:
    other, row = within(a.points, a.cloud_xyz, a.reach * (a.cloud_size + a.sizes.max()) / 2)
    touches = norm(a.points[row] - a.cloud_xyz[other]) < a.reach * (a.sizes[row] + a.cloud_size[other]) / 2
    a.flags[i] = np.isin(i, row[touches])


def thin_out_seams(leaf: Array, a: Arguments) -> None:
    v, u = within(a.cloud_xyz, a.cloud_xyz, a.clearance * a.cloud_size)
    a.still_stays[:] = ~np.isin(leaf, v[(a.grain_of[u] < a.grain_of[v]) & (a.stays[u] > 0)])


def list_touching_balls(i: Array, a: Arguments) -> None:
    size = a.cloud_size
    row, u = within(
        a.cloud_xyz, a.cloud_xyz[i], a.reach * (size[i] + np.minimum(size.max(), LARGEST_NEIGHBOUR * size[i])) / 2
    )
    v = i[row]
    w = 2 * norm(a.cloud_xyz[u] - a.cloud_xyz[v]) / (size[v] + np.minimum(size[u], LARGEST_NEIGHBOUR * size[v]))
    pairs = np.flatnonzero((u != v) & (w < a.reach))
    pairs = pairs[np.lexsort((w[pairs], row[pairs]))]
    place = ragged(np.bincount(row[pairs]))[1]
    a.neighbours[:, i - a.first_active] = i
    pairs = pairs[place < a.width]
    place = place[place < a.width]
    a.neighbours[place, v[pairs] - a.first_active] = u[pairs]
