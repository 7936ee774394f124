"""What the steps of a run in parts leave for later ones. That goes to kernels, so every index is checked."""

import numpy as np

from ...arrays import Array
from ...backends.constants import DEAD, DEEP, FIXED
from ...mesh.facets import signed_measures
from ...packing.balls.crystals import RIM, crystal_arrays
from ...packing.parts.maker import Sown
from ...packing.parts.pieces import Piece, node_type
from ...packing.parts.plane import PlaneMaker
from ..bubbles import load_sleepers
from ..domain import SIZE_RANGE, UNIT_BOX
from ..filling import SIZES, load_crystals
from ..hdf5 import Reader, Tree, checked, corrupt
from .plan import AnyMaker


def sown_tree(sown: Sown, border: Array) -> Tree:
    return {"bubbles": sown.bubbles, "border": sown.bubbles[border], **sown.sleepers}


def piece_tree(name: str, piece: Piece) -> Tree:
    rows = np.concatenate([piece.cells, piece.walls, piece.regions[:, None]], axis=1, dtype=np.int32)
    return {f"{name}_nodes": piece.nodes, f"{name}_cells": rows}


def load_nodes(reader: Reader, key: str, maker: AnyMaker) -> Array:
    nodes = reader.array(key, "V")
    if nodes.dtype != node_type(maker.cuts.dimension) or (nodes["track"] == DEAD).any():
        raise corrupt(f"{key} has the wrong type")
    ranges: dict[str, tuple[float, float]]
    if isinstance(maker, PlaneMaker):
        chains = maker.field.outline.chains
        ranges = {"size": SIZE_RANGE, "home": (0, len(maker.field.cells)), "track": (DEEP, len(chains))}
        on_outline = (nodes["track"] >= 0) | (nodes["track"] == FIXED)
        checked(nodes["along"][on_outline], key, (-len(chains.vertices), len(chains.pieces) + 1e-9))
    else:
        ranges = {"size": SIZES, "home": (-1, len(maker.rails.items)), "track": (DEEP, maker.rails.owners.max() + 1)}
    for column, within in {"xy": UNIT_BOX, **ranges}.items():
        checked(nodes[column], key, within)
    return nodes


def load_sown(reader: Reader, maker: AnyMaker) -> Sown:
    bubbles = load_nodes(reader, "bubbles", maker)
    deep = bubbles[bubbles["track"] == DEEP]
    if isinstance(maker, PlaneMaker):
        sleepers = load_sleepers(reader, maker.field)
        checked(deep["along"], "bubbles", (0, sleepers["sleepers/run_ends"][-1] if sleepers else 0))
        return Sown(bubbles, sleepers)
    crystals, deep_sizes = load_crystals(reader, maker.options.crystal, maker.body)
    if len(deep) != (crystals.depths == RIM).sum():
        raise corrupt("bubbles does not match the shells")
    return Sown(bubbles, crystal_arrays(crystals, deep_sizes))


def load_piece(reader: Reader, name: str, maker: AnyMaker) -> Piece:
    nodes, key, width = load_nodes(reader, f"{name}_nodes", maker), f"{name}_cells", maker.cuts.dimension + 1
    rows, regions = reader.array(key, "i", (None, 2 * width + 1)).astype(np.int32), maker.region_count
    columns = {(0, len(nodes)): rows[:, :width], (-1, len(maker.is_outer) - 1): rows[:, width:-1]}
    cells, walls = (checked(np.ascontiguousarray(values), key, within) for within, values in columns.items())
    return Piece(nodes, cells, walls, checked(np.ascontiguousarray(rows[:, -1]), key, (0, regions)))


def load_rind(reader: Reader, maker: AnyMaker) -> Piece:
    """Kernels edit this one."""
    rind = load_piece(reader, "rind", maker)
    if not (signed_measures(rind.nodes["xy"], rind.cells) > 0).all():
        raise corrupt("rind_cells is not a triangulation")
    return rind
