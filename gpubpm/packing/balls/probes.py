"""What points in space can ask of a closed surface, in the kernels' frame."""

from functools import cached_property

import numpy as np

from ...arrays import Array
from ...backends import Backend, DeviceArray
from ...geometry.space.triangles import area_vectors, unit
from ..surface.trees import feet, tree_of

OUTSIDE = -1
ANY_WAY = unit(
    np.array([[1.0, 0.01237, 0.00731]])
)  # near an axis, as such rays meet few boxes, but in no plane of a part
SPHERE_REACH = 1.0  # sizes: how far off a triangle's circumsphere is heeded


class Probes:
    def __init__(self, backend: Backend, xyz: Array, triangles: Array, sides: Array) -> None:
        """`sides`: the regions behind and before each triangle."""
        self.backend = backend
        self.xyz = xyz
        self.triangles = triangles
        self.sides = sides
        self.tree = tree_of(backend, xyz, triangles, np.zeros(len(triangles)))

    @cached_property
    def normals(self) -> Array:
        return unit(area_vectors(self.xyz, self.triangles))

    def on(self, backend: Backend) -> "Probes":
        return self if backend is self.backend else Probes(backend, self.xyz, self.triangles, self.sides)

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
        backend = self.backend
        regions = backend.empty(len(points), np.int32)
        backend.kernels.find_solid_regions(
            len(points), self.tree, **self.for_regions, points=backend.share(points, np.float64), regions=regions
        )
        return backend.download(regions, copy=False)

    @cached_property
    def for_regions(self) -> dict[str, DeviceArray]:
        """What kernels need beside the tree to find a point's region."""
        return {"sides": self.backend.share(self.sides, np.int32), "way": self.backend.share(ANY_WAY, np.float64)}

    def is_within(self, points: Array, distance: Array | float) -> Array:
        return feet(self.backend, self.tree, points, np.zeros(len(points)), np.full(len(points), distance))[1] >= 0

    def may_be_within(self, points: Array, distance: Array | float) -> Array:
        """Quicker, as it goes by the triangles' boxes."""
        backend, flags = self.backend, self.backend.empty(len(points), np.uint8)
        backend.kernels.flag_near_faces(
            len(points), self.tree, points=backend.share(points, np.float64),
            distances=backend.share(np.full(len(points), distance), np.float32), flags=flags,
        )  # fmt: skip
        return backend.download(flags, copy=False).view(bool)

    def crowd(self, points: Array, sizes: Array | float, room: float) -> Array:
        """Which lie within `room` sizes of a triangle, or would keep one near them from being Delaunay."""
        backend, flags = self.backend, self.backend.empty(len(points), np.uint8)
        backend.kernels.flag_crowding(
            len(points), self.tree, points=backend.share(points, np.float64),
            sizes=backend.share(np.full(len(points), sizes), np.float32), room=room, reach=SPHERE_REACH, flags=flags,
        )  # fmt: skip
        return backend.download(flags, copy=False).view(bool)
