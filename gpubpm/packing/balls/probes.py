"""What points in space can ask of a closed surface, in the kernels' frame."""

import numpy as np

from ...arrays import Array, dot
from ...backends import Backend
from ...geometry.space.triangles import area_vectors, unit
from ..surface.trees import feet, tree_of

OUTSIDE = -1
ANY_WAY = unit(
    np.array([[1.0, 0.01237, 0.00731]])
)  # near an axis, as such rays meet few boxes, but in no plane of a part
SPHERE_REACH = 1.0  # sizes: how far off a triangle's circumsphere is heeded
_ACROSS = 4.0  # the frame


class Probes:
    def __init__(self, backend: Backend, xyz: Array, triangles: Array, sides: Array) -> None:
        """`sides`: the regions behind and before each triangle."""
        self.backend, self.sides, self.normals = backend, sides, unit(area_vectors(xyz, triangles))
        self.tree = tree_of(backend, xyz, triangles, np.zeros(len(triangles)))

    def hits(self, points: Array, ways: Array, start: float, reach: float) -> tuple[Array, Array]:
        """The first triangle along each ray, or -1, and how far it is."""
        backend = self.backend
        items, distances = backend.empty(len(points), np.int32), backend.empty(len(points), np.float32)
        backend.kernels.cast_rays(
            len(points), self.tree, points=backend.share(points, np.float64), ways=backend.share(ways, np.float64),
            stride=3 * (len(ways) > 1), start=start, reach=reach, items=items, distances=distances,
        )  # fmt: skip
        return backend.download(items, copy=False), backend.download(distances, copy=False)

    def regions(self, points: Array) -> Array:
        hit = self.hits(points, ANY_WAY, 0.0, _ACROSS + np.abs(points).max(initial=0))[0]
        return np.where(hit < 0, OUTSIDE, self.sides[hit, (dot(self.normals[hit], ANY_WAY) < 0).astype(int)])

    def is_within(self, points: Array, distance: Array | float) -> Array:
        return feet(self.backend, self.tree, points, np.zeros(len(points)), np.full(len(points), distance))[1] >= 0

    def crowd(self, points: Array, sizes: Array | float, room: float) -> Array:
        """Which lie within `room` sizes of a triangle, or would keep one near them from being Delaunay."""
        backend, flags = self.backend, self.backend.empty(len(points), np.uint8)
        backend.kernels.flag_crowding(
            len(points), self.tree, points=backend.share(points, np.float64),
            sizes=backend.share(np.full(len(points), sizes), np.float32), room=room, reach=SPHERE_REACH, flags=flags,
        )  # fmt: skip
        return backend.download(flags, copy=False).view(bool)
