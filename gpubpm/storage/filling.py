"""An unfinished run in a solid in HDF5. Kernels trust how its cells join, so that is checked here."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.constants import ASLEEP, BLOCK_CELLS, DEAD, FIXED
from ..geometry.space.body import Body
from ..geometry.space.tetrahedra import face_nodes, signed_volumes
from ..mesh.solid_topology import Faces
from ..packing.balls.bulk import Bulk
from ..packing.balls.crystals import DEEP, RIM, Crystals, crystal_arrays, crystals_of
from ..packing.balls.hull import Rails
from ..packing.balls.lattices import Lattice, lattice_named
from ..packing.balls.method import Filling
from ..sizing.surface.guide import SMALLEST
from .body import body_tree, load_body
from .domain import UNIT_BOX
from .hdf5 import Reader, Tree, corrupt
from .settings import Settings

SIZES = (SMALLEST / 100, np.inf)


def crystals_tree(state: Filling) -> Tree:
    """What does not change."""
    return body_tree(state.body) | rails_tree(state.bulk.rails) | crystal_arrays(state.crystals, state.deep_sizes)


def rails_tree(rails: Rails) -> Tree:
    return {f"rails/{name}": array for name, array in rails._asdict().items()}


def bulk_tree(state: Filling) -> Tree:
    return {f"bulk/{name}": array for name, array in state.bulk.download().items()}


@dataclass
class StoredFilling(Settings):
    body: Body
    rails: Rails
    arrays: dict[str, Array]
    crystals: Crystals
    deep_sizes: Array

    def restore(self, backend: Backend) -> Filling:
        bulk = Bulk(backend, self.rails, len(self.body.sheet.group))
        bulk.restore(self.arrays)
        return Filling(self.body, bulk, self.crystals, self.deep_sizes, self.options, self.history)


def load_filling(reader: Reader, settings: Settings) -> StoredFilling:
    body = load_body(reader)
    rails = load_rails(reader, body)
    crystals, deep_sizes = load_crystals(reader, settings.options.crystal, body)
    arrays = _load_bulk(reader, body, len(rails.items), int((crystals.depths == RIM).sum()))
    return StoredFilling(
        **vars(settings), body=body, rails=rails, arrays=arrays, crystals=crystals, deep_sizes=deep_sizes
    )


def load_rails(reader: Reader, body: Body) -> Rails:
    xyz = reader.array("rails/xyz", "f", (None, 3), UNIT_BOX)
    items = reader.array("rails/items", "i", (None, 3), (0, len(xyz)))
    return Rails(xyz, items, reader.array("rails/owners", "i", (len(items),), (0, body.sheet.owners.max() + 1)))


def load_crystals(reader: Reader, crystal: str, body: Body) -> tuple[Crystals, Array]:
    """And the sizes at their deep sites."""
    lattice, arrays = lattice_named(crystal), dict[str, Array]()
    for k in range(len(reader.file["shells"]) if "shells" in reader else 0):
        arrays |= _load_grain(reader, f"shells/{k}", lattice, body)
    deep = sum(int((values == DEEP).sum()) for name, values in arrays.items() if name.endswith("/depths"))
    return crystals_of(arrays | {"bulk/deep_sizes": reader.array("bulk/deep_sizes", "f", (deep,), SIZES)}, lattice)


def _load_grain(reader: Reader, group: str, lattice: Lattice, body: Body) -> dict[str, Array]:
    blocks = reader.array(f"{group}/blocks", "i", (None, 3), (-(2**20), 2**20))
    sites = (len(blocks) * BLOCK_CELLS * len(lattice.basis),)
    arrays = {
        "blocks": blocks,
        "depths": reader.array(f"{group}/depths", "i", sites, (0, DEEP + 1)),
        "regions": reader.array(f"{group}/regions", "i", sites, (-1, len(body.regions))),
        "frame": reader.array(f"{group}/frame", "f", (3 + len(lattice.basis), 3)),
    }
    if (arrays["regions"][arrays["depths"] > 0] < 0).any():
        raise corrupt(f"{group}/regions puts a site outside")
    if f"{group}/map" in reader:  # version 2 has none
        arrays["map"] = reader.array(f"{group}/map", "f", (2, 3))
    return {f"{group}/{name}": values for name, values in arrays.items()}


def _load_bulk(reader: Reader, body: Body, items: int, rim: int) -> dict[str, Array]:
    xyz, sheet = reader.array("bulk/xyz", "f", (None, 3), UNIT_BOX), body.sheet
    cells, count = reader.array("bulk/cells", "i", (None, 4), (0, len(xyz))), (len(xyz),)
    track = reader.array("bulk/track", "i", count, (ASLEEP, sheet.owners.max() + 1))
    walls = reader.array("bulk/walls", "i", cells.shape, (-1, len(sheet.group)))
    if not np.array_equal(np.flatnonzero(track == ASLEEP), np.arange(rim)) or (track == DEAD).any():
        raise corrupt("bulk/track does not match the shells")
    if not items:
        raise corrupt("bulk/track does not match the body")
    if not len(cells) or len(np.unique(cells)) < len(xyz) or not (signed_volumes(xyz, cells) > 0).all():
        raise corrupt("bulk/cells is not a triangulation")
    opposite = Faces(cells).opposite
    is_bare = (opposite < 0) & (walls.ravel() < 0)
    if (face_nodes(cells, np.flatnonzero(is_bare)) >= rim).any() or (walls.ravel() != walls.ravel()[opposite])[
        opposite >= 0
    ].any():
        raise corrupt("bulk/walls does not match the cells")
    arrays = {"xyz": xyz, "track": track, "cells": cells, "walls": walls}
    arrays |= {
        "size": reader.array("bulk/size", "f", count, SIZES),
        "home": reader.array("bulk/home", "i", count, (-1, 2**31)),
    }
    if (arrays["home"][track != FIXED] >= items).any():  # a fixed bubble's is its column
        raise corrupt("bulk/home does not match the rails")
    return arrays | {"region": reader.array("bulk/region", "i", (len(cells),), (0, len(body.regions)))}
