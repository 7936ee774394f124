"""The fixed points inside a solid. Those on its faces are corners of the input surface."""

import numpy as np

from ...arrays import Array
from ...backends.constants import FIXED
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.corners import placed
from .boundary_mesh import BoundaryMesh
from .seeding import Inner
from .volume_mesh import VolumeMesh

CLEARANCE = 0.5  # sizes


def inner_fixed_points(body: Body) -> Array:
    """(k, 3), normalised."""
    if not len(body.extras.fixed):
        return body.extras.fixed
    points, is_on_faces = placed(body, body.extras.fixed)
    return Normalisation.of(body.surface.points).unit(np.unique(points[~is_on_faces], axis=0))


def with_fixed_points(inner: Inner, boundary: BoundaryMesh, fixed: Array) -> Inner:
    """They come last, and free bubbles near them go."""
    from scipy.spatial import cKDTree

    if not len(fixed):
        return inner
    stays = cKDTree(fixed).query(inner.xyz)[0] > CLEARANCE * inner.size
    stays[: inner.frozen + inner.hem] = True
    others = np.r_[inner.xyz, boundary.xyz]
    sizes = np.r_[inner.size, boundary.size][cKDTree(others).query(fixed)[1]]
    return inner._replace(
        xyz=np.r_[inner.xyz[stays], fixed], size=np.r_[inner.size[stays], sizes].astype(inner.size.dtype)
    )


def pin_fixed_points(volume_mesh: VolumeMesh, fixed: Array) -> None:
    """Each gets a column of its own, which finishing spares."""
    from scipy.spatial import cKDTree

    if not len(fixed):
        return
    arrays = volume_mesh.download()
    rows = cKDTree(arrays["xyz"]).query(fixed)[1]
    arrays["classification"][rows] = FIXED
    arrays["hint"][rows] = arrays["hint"].max() + 1 + np.arange(len(rows))
    volume_mesh.restore(arrays)
