"""The method for each kind of shape."""

from typing import Any

from ..capabilities import Setting
from ..geometry import Domain, Solid, Surface
from ..sizing.sources import SizeLike
from .method import Method
from .plane import PlaneMethod
from .request import Request
from .solid import SolidMethod
from .surface import SurfaceMethod

METHODS: dict[Setting, Method[Any, Any]] = {
    Setting.SOLID: SolidMethod(),
    Setting.SURFACE: SurfaceMethod(),
    Setting.PLANE: PlaneMethod(),  # last, as it takes every checkpoint that the others leave
}


def default_size(shape: Domain | Solid | Surface) -> SizeLike:
    """The one that `generate` takes if it is given none."""
    request = Request(shape)
    return METHODS[request.setting].default_size(request)
