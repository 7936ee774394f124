"""What the last checks of all meshes share."""

from typing import NoReturn

from ..arrays import Array
from ..errors import MeshingError, place

CELLS_PER_LANE = 64  # that one thread sums over: enough to hide its start
MOST_LANES = 1 << 15  # the host adds up the lanes' sums
ROUNDING = 1e-9  # of a sum of lengths, areas or volumes


def lanes_for(cells: int) -> int:
    return min(1 + cells // CELLS_PER_LANE, MOST_LANES)


def refuse(fault: str, where: Array) -> NoReturn:
    raise MeshingError(
        f"the mesh failed its last check: {fault} near {place(where)}. "
        "--tolerance may remove a detail there that is too fine; if there is none, please report this"
    )
