"""An unfinished run in a solid in HDF5. Kernels trust how its cells join, so that is checked here."""

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.constants import BLOCK_CELLS, DEAD, FIXED, FROZEN
from ..geometry.space.body import Body
from ..geometry.space.tetrahedra import face_nodes, signed_volumes
from ..mesh.solid_topology import FaceAdjacency
from ..packing.solid.boundary_mesh import ReferenceBoundary
from ..packing.solid.crystals import CORE, RIM, Crystals, crystal_arrays, crystals_of
from ..packing.solid.field import HEAVIEST
from ..packing.solid.lattices import Lattice, lattice_named
from ..packing.solid.method import SolidState
from ..packing.solid.volume_mesh import VolumeMesh
from ..sizing.surface.reference_surface import SMALLEST
from .body import body_tree, load_body
from .domain import UNIT_BOX
from .hdf5 import Datasets, Reader, corrupt
from .names import datasets_in
from .settings import Settings, Stored
from .stacks import load_stacks, stacks_tree

SIZES = (SMALLEST / 100, np.inf)


def plan_datasets(state: SolidState) -> Datasets:
    return (
        body_tree(state.body)
        | reference_tree(state.volume_mesh.reference)
        | crystal_arrays(state.crystals, state.deep_sizes)
        | stacks_tree(state.layers)
    )


def reference_tree(reference: ReferenceBoundary) -> Datasets:
    return {f"rails/{name}": array for name, array in reference._asdict().items()}


def state_datasets(state: SolidState) -> Datasets:
    return datasets_in("bulk", state.volume_mesh.download())


def load_state(reader: Reader, settings: Settings) -> Stored[SolidState] | None:
    if "bulk" not in reader:
        return None
    body = load_body(reader)
    reference = load_reference(reader, body)
    crystals, deep_sizes = load_crystals(reader, settings.options.crystal, body)
    arrays = _load_volume_mesh(reader, body, len(reference.items), int((crystals.depths == RIM).sum()))
    layers = load_stacks(reader, body)

    def restore(backend: Backend) -> SolidState:
        volume_mesh = VolumeMesh(backend, reference, len(body.surface.group))
        volume_mesh.restore(arrays)
        return SolidState(body, volume_mesh, crystals, deep_sizes, settings.options, settings.history, layers)

    return Stored(HEAVIEST * len(arrays["xyz"]) + len(deep_sizes), restore)


def load_reference(reader: Reader, body: Body) -> ReferenceBoundary:
    xyz = reader.array("rails/xyz", "f", (None, 3), UNIT_BOX)
    items = reader.array("rails/items", "i", (None, 3), (0, len(xyz)))
    return ReferenceBoundary(
        xyz, items, reader.array("rails/owners", "i", (len(items),), (0, body.surface.owners.max() + 1))
    )


def load_crystals(reader: Reader, crystal: str, body: Body) -> tuple[Crystals, Array]:
    """And the sizes at their deep sites."""
    lattice = lattice_named(crystal)
    arrays = dict[str, Array]()
    for k in range(len(reader.file["shells"]) if "shells" in reader else 0):
        arrays |= _load_grain(reader, f"shells/{k}", lattice, body)
    deep = sum(int((values == CORE).sum()) for name, values in arrays.items() if name.endswith("/depths"))
    return crystals_of(arrays | {"bulk/deep_sizes": reader.array("bulk/deep_sizes", "f", (deep,), SIZES)}, lattice)


def _load_grain(reader: Reader, group: str, lattice: Lattice, body: Body) -> dict[str, Array]:
    blocks = reader.array(f"{group}/blocks", "i", (None, 3), (-(2**20), 2**20))
    sites = (len(blocks) * BLOCK_CELLS * len(lattice.basis),)
    arrays = {
        "blocks": blocks,
        "depths": reader.array(f"{group}/depths", "i", sites, (0, CORE + 1)),
        "regions": reader.array(f"{group}/regions", "i", sites, (-1, len(body.regions))),
        "frame": reader.array(f"{group}/frame", "f", (3 + len(lattice.basis), 3)),
    }
    if (arrays["regions"][arrays["depths"] > 0] < 0).any():
        raise corrupt(f"{group}/regions puts a site outside")
    if f"{group}/map" in reader:  # version 2 has none
        arrays["map"] = reader.array(f"{group}/map", "f", (2, 3))
    return {f"{group}/{name}": values for name, values in arrays.items()}


def _load_volume_mesh(reader: Reader, body: Body, items: int, rim: int) -> dict[str, Array]:
    xyz = reader.array("bulk/xyz", "f", (None, 3), UNIT_BOX)
    surface = body.surface
    cells = reader.array("bulk/cells", "i", (None, 4), (0, len(xyz)))
    count = (len(xyz),)
    classification = reader.array("bulk/track", "i", count, (FROZEN, surface.owners.max() + 1))
    constraints = reader.array("bulk/walls", "i", cells.shape, (-1, len(surface.group)))
    if not np.array_equal(np.flatnonzero(classification == FROZEN), np.arange(rim)) or (classification == DEAD).any():
        raise corrupt("bulk/track does not match the shells")
    if not items:
        raise corrupt("bulk/track does not match the body")
    if not len(cells) or len(np.unique(cells)) < len(xyz) or not (signed_volumes(xyz, cells) > 0).all():
        raise corrupt("bulk/cells is not a triangulation")
    opposite = FaceAdjacency(cells).opposite
    is_bare = (opposite < 0) & (constraints.ravel() < 0)
    if (face_nodes(cells, np.flatnonzero(is_bare)) >= rim).any() or (
        constraints.ravel() != constraints.ravel()[opposite]
    )[opposite >= 0].any():
        raise corrupt("bulk/walls does not match the cells")
    arrays = {"xyz": xyz, "classification": classification, "cells": cells, "constraints": constraints}
    arrays |= {
        "size": reader.array("bulk/size", "f", count, SIZES),
        "hint": reader.array("bulk/home", "i", count, (-1, 2**31)),
    }
    if "bulk/frames" in reader:
        arrays["frames"] = reader.array("bulk/frames", "f", (*count, 6))
        if not (arrays["frames"][:, [0, 3, 5]] > 0).all():
            raise corrupt("bulk/frames holds no ellipsoids")
    if (arrays["hint"][classification != FIXED] >= items).any():  # a fixed bubble's is its column
        raise corrupt("bulk/home does not match the rails")
    return arrays | {"region": reader.array("bulk/region", "i", (len(cells),), (0, len(body.regions)))}
