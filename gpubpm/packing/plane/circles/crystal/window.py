"""What a part of a large mesh seeds beyond its own box, in sizes."""

from typing import NamedTuple

import numpy as np

from .....backends.bundles import Window
from .....sizing.field import SizeField
from .grains import Grains

GROWN, WRITTEN = 6.0, 9.0  # bubbles grow this far, and the grains' go further, so that growth cannot get behind them
EXPOSED, SCANNED = 14.0, 16.0  # a grain's edge activates sites from this far; beyond it, sites lack neighbours anyway


class Share(NamedTuple):
    window: Window
    of_nodes: float  # 1 / parts


def grains_near(field: SizeField, grains: Grains, window: Window) -> Grains:
    cells = field.cells[grains.cell].T
    corners = field.xy[cells]
    reach = 2 * SCANNED * field.size[cells].max(axis=0)
    gaps = np.maximum(
        (window.left, window.bottom) - corners.max(axis=0), corners.min(axis=0) - (window.right, window.top)
    )
    near = gaps.max(axis=1) < reach
    return grains._replace(cell=grains.cell[near], grain=grains.grain[near], corners=grains.corners[near])
