"""Triangles and tetrahedra for finite elements, made by packing bubbles.

Names are imported when first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING

from .errors import InputError, MeshWarning

if TYPE_CHECKING:
    from . import adapt, fem, sizing
    from .geometry import Ball, Box, Cylinder, Disk, Domain, DomainLike, Polygon, Rectangle, Solid
    from .globe import Globe
    from .images import Image
    from .implicit import Implicit
    from .mesh import Mesh
    from .reading import read_domain, read_mesh, read_size
    from .run import generate, resume
    from .run.parts import generate_parts, resume_parts
    from .sizing.sources import SizeLike

__version__ = "0.1.0"
__all__ = [
    "Ball", "Box", "Cylinder", "Disk", "Domain", "DomainLike", "Globe", "Image", "Implicit", "InputError", "Mesh",
    "MeshWarning", "Polygon", "Rectangle", "SizeLike", "Solid", "adapt", "fem", "generate", "generate_parts",
    "read_domain", "read_mesh", "read_size", "resume", "resume_parts", "sizing",
]  # fmt: skip

_HOMES = {
    **dict.fromkeys(("Disk", "Domain", "DomainLike", "Polygon", "Rectangle"), "geometry"),
    **dict.fromkeys(("Ball", "Box", "Cylinder", "Solid"), "geometry"),
    **dict.fromkeys(("read_domain", "read_mesh", "read_size"), "reading"),
    **dict.fromkeys(("generate", "resume"), "run"),
    **dict.fromkeys(("generate_parts", "resume_parts"), "run.parts"),
    "Globe": "globe",
    "Image": "images",
    "Implicit": "implicit",
    "Mesh": "mesh",
    "SizeLike": "sizing.sources",
}

if not TYPE_CHECKING:  # or a checker would accept any name

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'gpubpm' has no attribute {name!r}")
        module = importlib.import_module(f".{_HOMES.get(name, name)}", __name__)
        return getattr(module, name) if name in _HOMES else module


def __dir__() -> list[str]:
    return __all__
