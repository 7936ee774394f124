"""The crystals of all grains. Their core sites stay implicit: they are not triangulated, as their cells are known."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...arrays import Array, find
from ...backends import Backend
from ...backends.bundles import Crystal, DeviceArray
from ...backends.constants import BLOCK_CELLS, GRAIN_AXES, GRAIN_BASIS, GRAIN_BEND, GRAIN_CENTRE, GRAIN_SIZES
from ...geometry.normalisation import Normalisation
from .lattices import Lattice

# A site's depth is one more than the least of its neighbours'. From RIM on, its cells are the lattice's own.
PRESENT = 1
RIM = 3
CORE = 4
_AROUND = np.argwhere(np.ones((3, 3, 3))) - 1
_KEY = (1 << 42, 1 << 21, 1)


@dataclass
class Crystals:
    """Sites are numbered by block, and blocks lie in the order of their grains."""

    lattice: Lattice
    grains: Array  # (g, 6 + sites of the basis, 3), as kernels/solid/crystal.cuh lays them out
    blocks: Array  # (b, 4): where each lies in its lattice, in blocks; and its grain
    depths: Array  # (b * sites of a block)
    regions: Array  # likewise
    _bundles: dict[Backend, Crystal] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def none(cls, lattice: Lattice) -> "Crystals":
        grains = np.zeros((0, GRAIN_BASIS + len(lattice.basis), 3))
        return cls(lattice, grains, np.zeros((0, 4), int), np.zeros(0, np.uint8), np.zeros(0, np.int32))

    @property
    def per_block(self) -> int:
        return BLOCK_CELLS * len(self.lattice.basis)

    def _beside(self) -> Array:
        """(b, 27): the blocks of the same grain around each, or -1."""
        keys = np.split(self.blocks[:, :3] @ _KEY, np.flatnonzero(np.diff(self.blocks[:, 3])) + 1)
        found = []
        first = 0
        for own in keys:
            rows = find(own, own[:, None] + _AROUND @ _KEY)
            found.append(np.where(rows < 0, -1, rows + first))
            first += len(own)
        return np.concatenate(found)

    def bundle(self, backend: Backend) -> Crystal:
        """Blocks that are only offered have no depths, and need no neighbours."""
        if backend not in self._bundles:
            beside = backend.share(self._beside() if len(self.depths) else np.zeros((1, 27)), np.int32)
            blocks = backend.share(self.blocks, np.int32)
            self._bundles[backend] = Crystal(
                blocks, beside, backend.share(self.grains, np.float64), len(self.lattice.basis)
            )
        return self._bundles[backend]

    def with_sites_from(self, depth: int) -> tuple["Crystals", Array]:
        """Without the blocks that have no site so deep; and which blocks stay."""
        depths, regions = (values.reshape(-1, self.per_block) for values in (self.depths, self.regions))
        stays = depths.max(axis=1) >= depth
        return replace(
            self, blocks=self.blocks[stays], depths=depths[stays].ravel(), regions=regions[stays].ravel()
        ), stays

    def in_world(self, normalisation: Normalisation) -> "Crystals":
        grains = normalisation.scale * self.grains
        grains[:, GRAIN_CENTRE] = normalisation.world(self.grains[:, GRAIN_CENTRE])
        grains[:, GRAIN_BEND] = self.grains[:, GRAIN_BEND] / normalisation.scale
        return replace(self, grains=grains)

    def places(self, backend: Backend, sites: Array, out: DeviceArray | None = None) -> DeviceArray:
        points = backend.empty((len(sites), 3), np.float64) if out is None else out
        backend.kernels.place_crystal_sites(
            len(sites), self.bundle(backend), rows=backend.share(sites, np.int32), points=points
        )
        return points

    def deep_places(self, backend: Backend) -> Array:
        return backend.download(self.places(backend, np.flatnonzero(self.depths == CORE)), copy=False)

    def deepen(self, backend: Backend, known: int = PRESENT, deepest: int = CORE) -> None:
        """Depths up to `known` are set."""
        bundle = self.bundle(backend)
        steps = backend.share(self.lattice.neighbours, np.int32)
        depths = backend.upload(self.depths, np.uint8)
        deeper = backend.empty(len(self.depths), np.uint8)
        for depth in range(known, deepest):
            backend.kernels.deepen_sites(
                depths.size, bundle, steps=steps, count=steps.shape[1], depths=depths, depth=depth, deeper=deeper
            )
            depths, deeper = deeper, depths
        self.depths = backend.download(depths, copy=False)

    def implicit_cells(self, backend: Backend) -> DeviceArray:
        """The numbers of the lattice's cells whose nodes all stay implicit."""
        steps = backend.share(self.lattice.cells, np.int32)
        unit_cells = len(self.blocks) * BLOCK_CELLS
        flags = backend.empty(unit_cells * steps.shape[0], np.uint8)
        backend.kernels.flag_crystal_cells(
            unit_cells, self.bundle(backend), steps=steps, count=steps.shape[0],
            depths=backend.share(self.depths, np.uint8), depth=RIM, flags=flags,
        )  # fmt: skip
        return backend.flagged(flags)

    def write_cells(
        self, backend: Backend, rows: DeviceArray, first_deep: int, cells: DeviceArray, regions: DeviceArray
    ) -> None:
        """The sites on the rims are the mesh's first nodes, and the deep ones are numbered from `first_deep`."""
        numbers = backend.empty(len(self.depths), np.int32)
        steps = backend.share(self.lattice.cells, np.int32)
        for depth, first in ((RIM, 0), (CORE, first_deep)):
            sites = backend.share(np.flatnonzero(self.depths == depth), np.int32)
            backend.kernels.number_sites(sites.size, rows=sites, first=first, numbers=numbers)
        backend.kernels.write_crystal_cells(
            rows.size, self.bundle(backend), steps=steps, count=steps.shape[0], rows=rows, numbers=numbers,
            site_regions=backend.share(self.regions, np.int32), mesh_cells=cells, regions=regions,
        )  # fmt: skip


def crystal_arrays(crystals: Crystals, deep_sizes: Array) -> dict[str, Array]:
    """Under the names that they have in a checkpoint, with a group for each grain that has a block."""
    arrays = {"bulk/deep_sizes": deep_sizes}
    for k, grain in enumerate(np.unique(crystals.blocks[:, 3])):
        is_own = crystals.blocks[:, 3] == grain
        sites = np.repeat(is_own, crystals.per_block)
        arrays |= {
            f"shells/{k}/map": crystals.grains[grain, :GRAIN_SIZES],
            f"shells/{k}/frame": crystals.grains[grain, GRAIN_AXES:],
            f"shells/{k}/blocks": crystals.blocks[is_own, :3],
            f"shells/{k}/depths": crystals.depths[sites].astype(np.int8),
            f"shells/{k}/regions": crystals.regions[sites],
        }
    return arrays


def crystals_of(arrays: Mapping[str, Array], lattice: Lattice) -> tuple[Crystals, Array]:
    """From what `crystal_arrays` gave. A grain with no map is straight."""
    groups = [f"shells/{k}" for k in range(sum(name.endswith("/frame") for name in arrays))]
    if not groups:
        return Crystals.none(lattice), arrays["bulk/deep_sizes"]
    grains = np.zeros((len(groups), GRAIN_BASIS + len(lattice.basis), 3))
    for grain, group in zip(grains, groups, strict=True):
        grain[:GRAIN_SIZES] = arrays.get(f"{group}/map", 0)
        grain[GRAIN_AXES:] = arrays[f"{group}/frame"]
    blocks = np.concatenate([np.insert(arrays[f"{group}/blocks"], 3, k, axis=1) for k, group in enumerate(groups)])
    depths, regions = (
        np.concatenate([arrays[f"{group}/{name}"] for group in groups]) for name in ("depths", "regions")
    )
    return Crystals(lattice, grains, blocks, depths.astype(np.uint8), regions), arrays["bulk/deep_sizes"]
