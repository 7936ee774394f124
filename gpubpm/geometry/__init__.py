"""Domains: curves, regions and tags; shapes, booleans and repair."""

from .plane.delaunay import OUTSIDE
from .plane.domain import Domain, DomainLike
from .plane.shapes import Disk, Polygon, Rectangle, as_domain
from .space.shapes import Ball, Box, Cylinder
from .space.solid import Solid, Surface

__all__ = [
    "OUTSIDE", "Ball", "Box", "Cylinder", "Disk", "Domain", "DomainLike", "Polygon", "Rectangle", "Solid", "Surface",
    "as_domain",
]  # fmt: skip
