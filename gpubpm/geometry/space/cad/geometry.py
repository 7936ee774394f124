"""The geometry of a CAD model."""

from dataclasses import dataclass, replace

import numpy as np

from ....arrays import Array, edge_keys, find
from ..geometry import Tessellation, region_by_winding
from ..input_surface import InputSurface, input_surface_of
from .model import Model
from .projection import projected
from .tessellation import FACE_DEVIATION, tessellated

MOST_DEVIATION = 0.06  # of the size: projecting over more would turn cells over
STRAIGHT = 180.0  # a model's curves end at its vertices, whatever their angle


@dataclass(frozen=True)
class CadGeometry:
    """A model, and where an input surface's triangles and creases lie on it."""

    model: Model
    face: Array  # (m): of each triangle
    uv: Array  # (m, 2): the parameters of each triangle's centre
    segments: Array  # (k, 2) nodes
    edge: Array  # (k): of each segment
    deviation: float  # the most that a segment lies from its edge, in the model's lengths
    has_true_faces = True

    def project(self, surface: InputSurface, points: Array, item: Array) -> Array:
        edge_of_crease = np.r_[self.edge, -1][find(edge_keys(self.segments), edge_keys(surface.creases))]
        face_of_item = np.r_[self.face, np.full(len(edge_of_crease), -1), -1]
        edge_of_item = np.r_[np.full(len(self.face), -1), edge_of_crease, -1]
        guesses = np.take(self.uv, item, axis=0, mode="clip")
        return projected(self.model, points, face_of_item[item], guesses, edge_of_item[item])

    def region_at(self, surface: InputSurface, sides: Array, points: Array) -> Array:
        return region_by_winding(surface, sides, points)

    def features(self, surface: InputSurface, sizes: Array) -> InputSurface:
        """The model's edges are all there are."""
        return surface

    def tessellate(self, surface: InputSurface, size: float) -> Tessellation | None:
        deviation = MOST_DEVIATION * size / self.model.scale
        if self.deviation <= deviation * (1 if len(surface.creases) else FACE_DEVIATION):
            return None
        return tessellation_of(self.model, deviation / 2)

    def for_triangles(self, rows: Array) -> "CadGeometry":
        return replace(self, face=self.face[rows], uv=self.uv[rows])

    def with_side_split(self, ends: Array, node: int) -> "CadGeometry":
        edge = self.edge[edge_keys(self.segments) == edge_keys(ends[None])][:1]
        halves = np.c_[ends, [node, node]][: 2 * len(edge)]
        return replace(self, segments=np.r_[self.segments, halves], edge=np.r_[self.edge, edge, edge])

    def scaled(self, factor: float) -> "CadGeometry":
        model = replace(self.model, origin=self.model.origin * factor, scale=self.model.scale * factor)
        return replace(self, model=model)


def tessellation_of(model: Model, deviation: float = np.inf) -> Tessellation:
    made = tessellated(model, deviation)
    surface = input_surface_of(made.points, made.triangles, made.face, made.segments, made.edge, STRAIGHT)
    geometry = CadGeometry(model, made.face, made.uv, made.segments, made.edge, made.deviation)
    return Tessellation(surface, geometry, made.sides)
