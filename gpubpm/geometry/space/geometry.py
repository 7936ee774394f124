"""What meshing asks of a shape in space, beside the triangles of its input surface.

A file of triangles is its own geometry. cad/geometry.py has that of a CAD model, whose true faces are curved.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Array
from .input_surface import CREASE_ANGLE, InputSurface, with_ridges
from .shells import winding_number


class Tessellation(NamedTuple):
    surface: InputSurface
    geometry: "Geometry"  # which knows where those triangles lie on it
    sides: Array  # (groups, 2): the regions behind each face and before it, or -1


class Geometry(Protocol):
    """`surface` is always the input surface that it was made with."""

    @property
    def has_true_faces(self) -> bool:
        """Whether `project` moves points off the triangles."""

    def project(self, surface: InputSurface, points: Array, item: Array) -> Array:
        """(n, 3) points that lie on items of the surface, put onto the true faces and edges. At item -1 one stays."""

    def region_at(self, surface: InputSurface, sides: Array, points: Array) -> Array:
        """(n): for a few (n, 3) points, their regions or -1. `sides`: (patches, 2)."""

    def features(self, surface: InputSurface, sizes: Array) -> InputSurface:
        """With all the creases that a mesh of these sizes, at its nodes, must keep."""

    def tessellate(self, surface: InputSurface, size: float) -> Tessellation | None:
        """Triangles so near the true faces that projecting leaves cells of this size sound; None if these are."""

    def for_triangles(self, rows: Array) -> "Geometry":
        """For a surface that was edited, and whose triangles stem from these."""

    def with_side_split(self, ends: Array, node: int) -> "Geometry":
        """For a surface that has got a node between two others."""

    def scaled(self, factor: float) -> "Geometry": ...


def region_by_winding(surface: InputSurface, sides: Array, points: Array) -> Array:
    """The generalised winding number of Jacobson, Kavan and Sorkine-Hornung (2013), region by region."""
    regions = np.full(len(points), -1)
    behind, before = sides[surface.patch].T
    for region in np.unique(sides[sides >= 0]):
        outwards = np.r_[surface.triangles[behind == region], surface.triangles[before == region, ::-1]]
        corners = surface.points[outwards]
        is_in_box = ((points >= corners.min(axis=(0, 1))) & (points <= corners.max(axis=(0, 1)))).all(axis=1)
        for row in np.flatnonzero(is_in_box):
            if winding_number(corners - points[row]) > 0.5:
                regions[row] = region
    return regions


@dataclass(frozen=True)
class Faceted:
    """Triangles that are the shape itself."""

    crease_angle: float = CREASE_ANGLE
    has_true_faces = False

    def project(self, surface: InputSurface, points: Array, item: Array) -> Array:
        return points

    def region_at(self, surface: InputSurface, sides: Array, points: Array) -> Array:
        return region_by_winding(surface, sides, points)

    def features(self, surface: InputSurface, sizes: Array) -> InputSurface:
        """A user who has raised the crease angle wants no further creases."""
        return with_ridges(surface, sizes) if self.crease_angle <= CREASE_ANGLE else surface

    def tessellate(self, surface: InputSurface, size: float) -> Tessellation | None:
        return None

    def for_triangles(self, rows: Array) -> "Faceted":
        return self

    def with_side_split(self, ends: Array, node: int) -> "Faceted":
        return self

    def scaled(self, factor: float) -> "Faceted":
        return self
