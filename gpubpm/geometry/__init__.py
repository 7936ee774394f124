"""Domains: curves, regions and tags; shapes, booleans and repair."""

from .delaunay import OUTSIDE
from .domain import Domain
from .shapes import Disk, Polygon, Rectangle, as_domain

__all__ = ["OUTSIDE", "Disk", "Domain", "Polygon", "Rectangle", "as_domain"]
