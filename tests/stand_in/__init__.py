"""A strict stand-in for CuPy. Device memory lives in a second process, which runs the real __global__ entries."""

from .cupy import StandIn
from .device import DeviceFault

__all__ = ["DeviceFault", "StandIn"]
