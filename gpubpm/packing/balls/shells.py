"""One crystal for each band of sizes. Its deep sites sleep: they are never triangulated, and their cells are known."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...arrays import Array, find
from ...backends import Backend
from ...backends.bundles import Crystal, DeviceArray
from ...backends.constants import BLOCK_CELLS, BLOCK_SIDE
from .lattices import Lattice

# A site's depth is one more than the least of its neighbours'. From RIM on, its cells are the lattice's own.
PRESENT, RIM, DEEP = 1, 3, 4
_AROUND = np.argwhere(np.ones((3, 3, 3))) - 1
_ARRAYS = ("frame", "blocks", "depths", "regions")
_KEY = (1 << 42, 1 << 21, 1)


@dataclass
class Shell:
    lattice: Lattice
    frame: Array  # the lattice's axes, and then the basis of the unit cell at its origin
    blocks: Array  # (b, 3), in blocks
    depths: Array  # (b * sites of a block)
    regions: Array  # likewise

    @cached_property
    def _beside(self) -> Array:
        return find(self.blocks @ _KEY, (self.blocks[:, None] + _AROUND) @ _KEY)

    def bundle(self, backend: Backend) -> Crystal:
        return Crystal(
            backend.share(self.blocks, np.int32), backend.share(self._beside, np.int32), len(self.lattice.basis)
        )

    def places(
        self, backend: Backend, sites: Array, frame: Array | None = None, out: DeviceArray | None = None
    ) -> DeviceArray:
        points = backend.empty((len(sites), 3), np.float64) if out is None else out
        frame_there, rows = (
            backend.share(self.frame if frame is None else frame, np.float64),
            backend.share(sites, np.int32),
        )
        backend.kernels.place_crystal_sites(
            len(sites), self.bundle(backend), frame=frame_there, rows=rows, points=points
        )
        return points

    def deep_places(self, backend: Backend) -> Array:
        return backend.download(self.places(backend, np.flatnonzero(self.depths == DEEP)), copy=False)

    def deepen(self, backend: Backend, known: int = PRESENT) -> None:
        """Depths up to `known` are set."""
        bundle, steps = self.bundle(backend), backend.share(self.lattice.neighbours, np.int32)
        depths, deeper = backend.upload(self.depths, np.int32), backend.empty(len(self.depths), np.int32)
        for depth in range(known, DEEP):
            backend.kernels.deepen_sites(
                depths.size, bundle, steps=steps, count=steps.shape[1], depths=depths, depth=depth, deeper=deeper
            )
            depths, deeper = deeper, depths
        self.depths = backend.download(depths, copy=False).astype(np.int8)

    def sleeping_cells(self, backend: Backend) -> DeviceArray:
        """The numbers of the lattice's cells whose nodes all sleep."""
        steps = backend.share(self.lattice.cells, np.int32)
        flags = backend.empty(len(self.blocks) * BLOCK_CELLS * steps.shape[0], np.uint8)
        backend.kernels.flag_crystal_cells(
            flags.size, self.bundle(backend), steps=steps, count=steps.shape[0],
            depths=backend.share(self.depths, np.int32), depth=RIM, flags=flags,
        )  # fmt: skip
        return backend.flagged(flags)

    def write_cells(
        self, backend: Backend, rows: DeviceArray, firsts: tuple[int, int], cells: DeviceArray, regions: DeviceArray
    ) -> None:
        """`firsts`: the numbers of the first site on the rim, and of the first deep one."""
        numbers, steps = backend.empty(len(self.depths), np.int32), backend.share(self.lattice.cells, np.int32)
        for depth, first in zip((RIM, DEEP), firsts, strict=True):
            sites = backend.share(np.flatnonzero(self.depths == depth), np.int32)
            backend.kernels.number_sites(sites.size, rows=sites, first=first, numbers=numbers)
        backend.kernels.write_crystal_cells(
            rows.size, self.bundle(backend), steps=steps, count=steps.shape[0], rows=rows, numbers=numbers,
            site_regions=backend.share(self.regions, np.int32), mesh_cells=cells, regions=regions,
        )  # fmt: skip


def shell_arrays(shells: list[Shell], deep_sizes: Array) -> dict[str, Array]:
    """Under the names that they have in a checkpoint."""
    arrays = {f"shells/{k}/{name}": getattr(shell, name) for k, shell in enumerate(shells) for name in _ARRAYS}
    return arrays | {"bulk/deep_sizes": deep_sizes}


def shells_of(arrays: dict[str, Array], lattice: Lattice) -> tuple[list[Shell], Array]:
    """From what `shell_arrays` gave."""
    count = len(arrays) // len(_ARRAYS)
    shells = [Shell(lattice, *(arrays[f"shells/{k}/{name}"] for name in _ARRAYS)) for k in range(count)]
    return shells, arrays["bulk/deep_sizes"]


def block_centres(frame: Array, corners: Array, width: int) -> tuple[Array, float]:
    """Of cubes of `width` blocks that start at these: their centres, and a radius that holds all their sites."""
    axes, basis = frame[:3], frame[3:]
    reach = ((BLOCK_SIDE * width - 1) * np.argwhere(np.ones((2, 2, 2))) @ axes)[:, None] + basis
    middle = (reach.min(axis=(0, 1)) + reach.max(axis=(0, 1))) / 2
    return BLOCK_SIDE * corners @ axes + middle, float(np.linalg.norm(reach - middle, axis=2).max())
