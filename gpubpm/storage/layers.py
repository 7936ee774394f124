"""The wall layers of an unfinished run, whose `domain/` is only the core."""

from ..geometry.plane.chains import ChainEdges
from ..packing.plane.layers.stacks import FRONT, Stacks
from ..sizing.field import SizeField
from .domain import domain_tree, load_domain
from .hdf5 import Datasets, Reader


def stacks_tree(stacks: Stacks | None) -> Datasets:
    if stacks is None:
        return {}
    own = {name: getattr(stacks, name) for name in ("points", "cells", "regions", "curved", "middles", "sources")}
    own |= {f"outline/{name}": array for name, array in stacks.outline._asdict().items()} | {"report": stacks.report}
    return domain_tree(stacks.domain, "layers/domain") | {f"layers/{name}": value for name, value in own.items()}


def load_stacks(reader: Reader, field: SizeField) -> Stacks | None:
    if "layers" not in reader:
        return None
    domain = load_domain(reader, "layers/domain")
    points = reader.array("layers/points", "f", (None, 2))
    cells, curved, edges = (
        reader.array(f"layers/{name}", "i", (None, width), (0, len(points)))
        for name, width in (("cells", 3), ("curved", 2), ("outline/edges", 2))
    )
    outline = ChainEdges(
        edges,
        reader.array("layers/outline/owner", "i", (len(edges),), (0, len(domain.chains))),
        reader.array("layers/outline/middles", "f", edges.shape),
    )
    return Stacks(
        domain,
        points,
        cells,
        reader.array("layers/regions", "i", (len(cells),), (0, len(domain.regions))),
        outline,
        curved,
        reader.array("layers/middles", "f", curved.shape),
        reader.array("layers/sources", "i", (len(field.domain.chains),), (FRONT, len(domain.chains))),
        dict(reader.json("layers/report")),
    )
