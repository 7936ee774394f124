"""The geometry of a globe, and the triangles from which its meshing starts."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Array, norm
from ...errors import InputError
from ..plane.delaunay import OUTSIDE, triangulate
from ..space.geometry import Tessellation
from ..space.input_surface import CREASE_ANGLE, InputSurface, input_surface_of
from ..space.repair import Soup, compacted
from ..space.triangles import cone_volumes, points_along
from .coast import Coast
from .spherical import spiral

COAST = "coast"  # the tag of a globe's boundary
CULLED = "culled"  # the named nodes that have no Voronoi cell
NODES = 6000  # 2.8 degrees apart: projecting onto the sphere then changes lengths by under 0.1%
CAP_SIDES = 6
CLEARANCE = 0.025  # radians between those and the coast, whose sides are at most 0.018


@dataclass(frozen=True)
class Sphere:
    """Centred on the origin, with its north pole on the z axis and longitude 0 on the x axis."""

    radius: float
    coast: Coast | None = None
    is_land: bool = False  # whether the land is meshed, and not the ocean
    culls: bool = False  # whether the whole sphere is meshed, and then the rest is taken away
    has_true_faces = True

    def project(self, surface: InputSurface, points: Array, item: Array) -> Array:
        return points * (self.radius / norm(points))[:, None]

    def region_at(self, surface: InputSurface, sides: Array, points: Array) -> Array:
        return np.where(norm(points) < self.radius, 0, -1)

    def features(self, surface: InputSurface, sizes: Array) -> InputSurface:
        return surface

    def tessellate(self, surface: InputSurface, size: float) -> Tessellation | None:
        return None

    def for_triangles(self, rows: Array) -> "Sphere":
        return self

    def with_side_split(self, ends: Array, node: int) -> "Sphere":
        return self

    def scaled(self, factor: float) -> "Sphere":
        return replace(self, radius=self.radius * factor)

    def holds(self, points: Array) -> Array:
        return np.ones(len(points), bool) if self.coast is None else self.coast.is_land(points) == self.is_land

    def points_on_coast(self, spacing: float, most: int) -> Array:
        if self.coast is None or not len(self.coast.segments):
            raise InputError("this globe has no coast; give it land")
        starts, ends = (self.radius * self.coast.on_sphere(self.coast.segments[:, k]) for k in range(2))
        return points_along(starts, ends, max(spacing, float(norm(ends - starts).sum()) / most))[0]

    def input_surface(self) -> InputSurface:
        if self.coast is None or self.culls or not len(self.coast.segments):
            points, triangles = _whole()
            is_held = np.full(len(triangles), self.culls or self.holds(points[:1])[0])
        else:
            points, triangles, is_land = _along(self.coast)
            is_held = is_land == self.is_land
        if not is_held.any():
            raise InputError(f"the map leaves no {'land' if self.is_land else 'ocean'} on the globe")
        soup = compacted(Soup(self.radius * points, triangles[is_held], np.zeros(is_held.sum(), int)))
        return input_surface_of(*soup, np.zeros((0, 2), int), np.zeros(0, int), CREASE_ANGLE)


def _whole() -> tuple[Array, Array]:
    from scipy.spatial import ConvexHull

    points = spiral(NODES)
    triangles = ConvexHull(points).simplices.astype(np.int64)
    is_inward = cone_volumes(points, triangles, np.zeros(3)) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    return points, triangles


def _along(coast: Coast) -> tuple[Array, Array, Array]:
    """Points and triangles of the whole sphere, and flags of those on land.

    The projection keeps circles, so Delaunay's triangles in the plane are those on the sphere, but for a small cap.
    """
    from scipy.spatial import cKDTree

    on_coast, ends = np.unique(coast.segments.reshape(-1, 2), axis=0, return_inverse=True)
    ends = ends.reshape(-1, 2)
    turns = np.linspace(0, 2 * np.pi, CAP_SIDES, endpoint=False)
    held = np.r_[on_coast, np.c_[np.cos(turns), np.sin(turns)] / np.tan(CLEARANCE / 2)]
    rim = len(on_coast) + np.c_[np.arange(CAP_SIDES), np.roll(np.arange(CAP_SIDES), -1)]
    far_point = -coast.axes[2:]
    is_cap_land = int(coast.is_land(far_point)[0])

    shore = coast.on_sphere(held)
    taken = np.r_[points_along(shore[ends[:, 0]], shore[ends[:, 1]], CLEARANCE / 2)[0], shore, far_point]
    others = spiral(NODES)
    others = others[cKDTree(taken).query(others)[0] > CLEARANCE]
    sides = np.r_[np.tile([1, 0], (len(ends), 1)), np.tile([is_cap_land, OUTSIDE], (CAP_SIDES, 1))]
    cells, labels, _ = triangulate(np.r_[held, coast.in_plane(others)], np.r_[ends, rim], sides)

    points = np.r_[shore, others, far_point]
    cap = np.c_[rim[:, ::-1], np.full(CAP_SIDES, len(points) - 1)]
    return points, np.r_[cells, cap].astype(np.int64), np.r_[labels, np.full(CAP_SIDES, is_cap_land)] == 1
