"""XDMF from a mesh in parts, one at a time. Parallel HDF5 reads no virtual dataset, so DOLFINx needs whole arrays."""

from pathlib import Path
from typing import cast

import h5py
import numpy as np

from ..arrays import Array
from ..files import Outputs
from ..formats.meshes import xdmf
from ..formats.meshes.export import Choices, Export
from ..storage.hdf5 import CHUNK_BYTES, new_file
from ..storage.parts.reading import StoredParts

XDMF = (".xdmf", ".xmf")


class _GrowingStore(xdmf.Store):
    """Each part gives the same arrays in the same order, and its rows go at their ends."""

    grows = True

    def begin_part(self, numbers: Array, is_own: Array) -> None:
        self._numbers = numbers
        self._is_own = is_own
        self._next = 0

    def stored(self, array: Array) -> h5py.Dataset:
        key = f"data{self._next}"
        row = array.shape[1:]
        self._next += 1
        if key not in self.file:
            chunks = (CHUNK_BYTES // 32, *row)
            compression = "gzip" if array.itemsize == 1 else None
            self.file.create_dataset(
                key,
                (0, *row),
                array.dtype,
                maxshape=(None, *row),
                chunks=chunks,
                compression=compression,
                track_times=False,
            )
        dataset = self.file[key]
        dataset.resize(len(dataset) + len(array), axis=0)
        dataset[len(dataset) - len(array) :] = array
        return dataset

    def grid(self, name: str, points: Array, shape: str, cells: Array, parts: list[str]) -> str:
        return super().grid(name, points[self._is_own], shape, self._numbers[cells], parts)

    def attribute(self, name: str, values: Array, centre: str = "Cell") -> str:
        return super().attribute(name, values[self._is_own] if centre == "Node" else values, centre)


def write_xdmf(parts: StoredParts, path: Path, outputs: Outputs) -> None:
    for light, heavy, grids in xdmf.file_pairs(parts.part(0), path, outputs):
        with new_file(heavy, outputs) as (file, check):
            file.attrs[xdmf.OWNER] = ascii(light.name)
            store = _GrowingStore(file, heavy.name)
            for first, mesh in zip(parts.firsts[:-1, 0], parts, strict=True):
                numbers = cast(Array, mesh.global_nodes)
                mesh.point_tags = {name: nodes[numbers[nodes] >= first] for name, nodes in mesh.point_tags.items()}
                store.begin_part(numbers, np.asarray(numbers >= first))
                made = grids(Export(mesh, Choices(), ".xdmf"), store)
                check()
        xdmf.write_light(made, light, outputs)
