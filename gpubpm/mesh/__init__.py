"""The mesh and its measures."""

from .mesh import Mesh
from .quality import Quality

__all__ = ["Mesh", "Quality"]
