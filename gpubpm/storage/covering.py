"""An unfinished run on a surface in HDF5. Kernels trust how its triangles join, so that is checked here."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.constants import FIXED, FREE
from ..geometry.space.mending import has_repeated_node
from ..geometry.space.sheet import Sheet
from ..geometry.space.triangles import Joints
from ..limits import check_node_count
from ..packing.surface.method import MOST_LEVELS, Covering
from ..packing.surface.planning import Plan
from ..packing.surface.skin import Skin
from ..sizing.surface.guide import SMALLEST, Guide
from .body import body_tree, load_body
from .domain import UNIT_BOX
from .hdf5 import Reader, Tree, corrupt
from .settings import Settings


def plan_tree(state: Covering) -> Tree:
    return body_tree(state.body) | {f"guide/{name}": array for name, array in vars(state.skin.guide).items()}


def skin_tree(state: Covering) -> Tree:
    arrays = state.skin.download() | {"levels": np.array([state.first_level, state.skin.level])}
    return {f"skin/{name}": array for name, array in arrays.items()}


@dataclass
class StoredCovering(Settings):
    plan: Plan
    arrays: dict[str, Array]
    levels: Array

    def restore(self, backend: Backend) -> Covering:
        (body, guide), (first_level, level) = self.plan, self.levels.tolist()
        skin = Skin(backend, body.sheet, guide, level, self.arrays)
        return Covering(body, skin, self.options, first_level, self.history)


def load_covering(reader: Reader, settings: Settings) -> StoredCovering:
    body = load_body(reader)
    guide, levels = _load_guide(reader, body.sheet), reader.array("skin/levels", "i", (2,), (0, MOST_LEVELS + 1))
    return StoredCovering(
        **vars(settings), plan=Plan(body, guide), arrays=_load_skin(reader, body.sheet, guide), levels=levels
    )


def _load_guide(reader: Reader, sheet: Sheet) -> Guide:
    points, sound = reader.array("guide/points", "f", (None, 3)), (SMALLEST * sheet.extent / 10, np.inf)
    items = reader.array("guide/items", "i", (None, 3), (0, len(points)))
    if len(items) < len(sheet.items) or not np.array_equal(points[: len(sheet.points)], sheet.points):
        raise corrupt("guide/points does not match the body")
    parent = reader.array("guide/parent", "i", (len(items),), (0, len(sheet.items)))
    sizes = reader.array("guide/sizes", "f", (len(points), 2), sound)
    guide = Guide(points, items, parent, sizes, reader.array("guide/wanted", "f", (len(sheet.points),), sound))
    check_node_count(guide.node_estimate())
    return guide


def _load_skin(reader: Reader, sheet: Sheet, guide: Guide) -> dict[str, Array]:
    xyz, owners = reader.array("skin/xyz", "f", (None, 3), UNIT_BOX), int(sheet.owners.max()) + 1
    cells, count = reader.array("skin/cells", "i", (None, 3), (0, len(xyz))), (len(xyz),)
    track = reader.array("skin/track", "i", count, (FIXED, owners))
    home = reader.array("skin/home", "i", count, (-1, 2**31))
    if not np.array_equal(home[track == FIXED], sheet.corners) or (home[track != FIXED] >= len(guide.items)).any():
        raise corrupt("skin/home does not match the guide")
    walls = reader.array("skin/walls", "i", cells.shape, (-1, 2 * owners))
    _check_joined(cells, walls.ravel(), track, int(sheet.joints.sharing.max()))
    size = reader.array("skin/size", "f", count, (SMALLEST / 10, np.inf))
    patch = reader.array("skin/patch", "i", (len(cells),), (0, len(sheet.group)))
    return {"xyz": xyz, "size": size, "home": home, "track": track, "cells": cells, "walls": walls, "patch": patch}


def _check_joined(cells: Array, walls: Array, track: Array, fan: int) -> None:
    if not len(cells) or has_repeated_node(cells).any() or len(np.unique(cells)) < len(track):
        raise corrupt("skin/cells is not a triangulation")
    joints = Joints.of(cells)
    is_wall = walls[joints.first] >= 0
    paired = (joints.sharing == 2) & (joints.ends[joints.first, 0] == joints.ends[joints.last, 1])
    agreed = (walls // 2 == (walls[joints.first] // 2)[joints.edge]).all()
    if not (agreed and (is_wall | paired).all() and joints.sharing.max() <= max(fan, 2)):
        raise corrupt("skin/cells is not a triangulation")
    on_wall = np.isin(np.arange(len(track)), joints.nodes[is_wall])
    if (np.where(on_wall, track == FREE, track >= 0)).any():
        raise corrupt("skin/track does not match the walls")
