"""What points in space can ask of a closed surface, in normalised coordinates."""

from functools import cached_property

import numpy as np

from ..arrays import Array
from ..backends import Backend, DeviceArray
from ..geometry.space.triangles import area_vectors, unit
from .bvh import bvh_of, closest_points

OUTSIDE = -1
# Near an axis, as such rays meet few boxes, but in no likely plane of a part.
ANY_DIRECTION = unit(np.array([[1.0, 0.01237, 0.00731]]))
SPHERE_REACH = 1.0  # sizes: how far off a triangle's circumsphere is heeded


class Probes:
    def __init__(self, backend: Backend, xyz: Array, triangles: Array, sides: Array) -> None:
        """`sides`: the regions behind and before each triangle."""
        self.backend = backend
        self.xyz = xyz
        self.triangles = triangles
        self.sides = sides
        self.bvh = bvh_of(backend, xyz, triangles, np.zeros(len(triangles)))

    @cached_property
    def normals(self) -> Array:
        return unit(area_vectors(self.xyz, self.triangles))

    def on(self, backend: Backend) -> "Probes":
        return self if backend is self.backend else Probes(backend, self.xyz, self.triangles, self.sides)

    def hits(self, points: Array, directions: Array, start: float, reach: float) -> tuple[Array, Array]:
        """(n) and (n): the first triangle along the ray from each (n, 3) point, or -1, and how far it is.

        directions: (n, 3), or (1, 3) for all; of length 1.
        """
        backend = self.backend
        items = backend.empty(len(points), np.int32)
        distances = backend.empty(len(points), np.float32)
        backend.kernels.cast_rays(
            len(points), self.bvh, points=backend.share(points, np.float64),
            directions=backend.share(directions, np.float64), stride=3 * (len(directions) > 1),
            start=start, reach=reach, items=items, distances=distances,
        )  # fmt: skip
        return backend.download(items, copy=False), backend.download(distances, copy=False)

    def regions(self, points: Array) -> Array:
        """(n): the region of each (n, 3) point, or -1."""
        backend = self.backend
        regions = backend.empty(len(points), np.int32)
        backend.kernels.find_solid_regions(
            len(points), self.bvh, **self.for_regions, points=backend.share(points, np.float64), regions=regions
        )
        return backend.download(regions, copy=False)

    @cached_property
    def for_regions(self) -> dict[str, DeviceArray]:
        """What kernels need beside the BVH to find a point's region."""
        return {
            "sides": self.backend.share(self.sides, np.int32),
            "direction": self.backend.share(ANY_DIRECTION, np.float64),
        }

    def is_within(self, points: Array, distance: Array | float) -> Array:
        return (
            closest_points(self.backend, self.bvh, points, np.zeros(len(points)), np.full(len(points), distance))[1]
            >= 0
        )

    def may_be_within(self, points: Array, distance: Array | float) -> Array:
        """Quicker, as it goes by the triangles' boxes."""
        backend = self.backend
        flags = self.backend.empty(len(points), np.uint8)
        backend.kernels.flag_near_faces(
            len(points), self.bvh, points=backend.share(points, np.float64),
            distances=backend.share(np.full(len(points), distance), np.float32), flags=flags,
        )  # fmt: skip
        return backend.download(flags, copy=False).view(bool)

    def crowd(self, points: Array, sizes: Array | float, clearance: float) -> Array:
        """Which lie within `clearance` sizes of a triangle, or would keep one near them from being Delaunay."""
        backend = self.backend
        flags = self.backend.empty(len(points), np.uint8)
        backend.kernels.flag_crowding(
            len(points), self.bvh, points=backend.share(points, np.float64),
            sizes=backend.share(np.full(len(points), sizes), np.float32), clearance=clearance,
            reach=SPHERE_REACH, flags=flags,
        )  # fmt: skip
        return backend.download(flags, copy=False).view(bool)
