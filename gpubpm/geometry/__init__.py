"""Domains: curves, regions and tags; shapes, booleans and repair."""

from .plane.delaunay import OUTSIDE
from .plane.domain import Domain, DomainLike
from .plane.shapes import Disk, Polygon, Rectangle, as_domain

__all__ = ["OUTSIDE", "Disk", "Domain", "DomainLike", "Polygon", "Rectangle", "as_domain"]
