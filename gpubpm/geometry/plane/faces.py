"""A domain's faces as polygons, which say what lies where."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from ...arrays import Array
from .arrangement import FACE_TURN
from .chains import Chains, containing
from .delaunay import OUTSIDE


@dataclass(frozen=True, eq=False)
class Faces:
    chains: Chains
    sides: Array
    polygons: Array  # with curves flattened
    regions: Array  # of each

    @classmethod
    def of(cls, chains: Chains, sides: Array) -> "Faces":
        outline = chains.flatten(FACE_TURN)
        polygons, beside = outline.faces()
        region = np.full(len(polygons) + 1, OUTSIDE)
        region[beside] = sides[outline.owner]
        return cls(chains, sides, polygons[region[:-1] != OUTSIDE], region[:-1][region[:-1] != OUTSIDE])

    def region_at(self, points: Array) -> Array:
        return np.r_[self.regions, OUTSIDE][containing(self.polygons, points)]

    def inner_point(self) -> Array:
        return shapely.get_coordinates(shapely.point_on_surface(self.polygons[0]))[0]

    def hold(self, points: Array) -> Array:
        """Whether each point is inside the true curves."""
        inside, astray = (shapely.intersects_xy(shape, points[..., 0], points[..., 1]) for shape in self._solid)
        return inside & ~astray

    @cached_property
    def _solid(self) -> tuple[shapely.MultiPolygon, shapely.MultiPolygon]:
        """The polygons, and triangles over the places where they stray beyond a curved boundary."""
        outline = self.chains.flatten(FACE_TURN)
        sides = self.sides[outline.owner]
        strays = (np.where(outline.deviations > 0, sides[:, 1], sides[:, 0]) == OUTSIDE) & (outline.deviations != 0)
        a, b = outline.points[outline.segments[strays].T]
        covers = shapely.polygons(np.stack([a, b, 3 * outline.middles[strays] - (a + b)], axis=1))
        shapes = shapely.MultiPolygon(list(self.polygons)), shapely.MultiPolygon(list(covers))
        shapely.prepare(shapes)
        return shapes
