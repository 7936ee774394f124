"""The wall layers of an unfinished solid in HDF5."""

import numpy as np

from ..geometry.space.body import Body
from ..packing.solid.layers.stacks import Stacks, WallLayers
from ..sizing.layers import MAX_LAYERS
from .hdf5 import Datasets, Reader


def stacks_tree(layers: WallLayers | None) -> Datasets:
    if layers is None:
        return {}
    arrays = layers._asdict() | layers.stacks._asdict()
    return {f"stacks/{name}": value for name, value in arrays.items() if name != "stacks"}


def load_stacks(reader: Reader, body: Body) -> WallLayers | None:
    if "stacks" not in reader:
        return None
    counts = reader.array("stacks/counts", "i", within=(0, MAX_LAYERS + 1))
    rows = len(counts)
    vectors = [reader.array(f"stacks/{name}", "f", (rows, 3)) for name in Stacks._fields[:3]]
    numbers = [reader.array(f"stacks/{name}", "f", (rows,), (0, np.inf)) for name in Stacks._fields[3:-1]]
    return WallLayers(
        Stacks(*[*vectors, *numbers, counts]),
        reader.array("stacks/triangles", "i", (None, 3), (0, rows)),
        reader.array("stacks/patches", "i", within=(0, len(body.surface.group))),
        reader.array("stacks/classification", "i", (rows, 2)),
        reader.json("stacks/report"),
    )
