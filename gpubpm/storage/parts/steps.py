"""What the steps of a run in parts leave for later ones. That goes to kernels, so every index is checked."""

import numpy as np

from ...arrays import Array
from ...backends.constants import DEAD, FIXED, IMPLICIT
from ...mesh.facets import signed_measures
from ...packing.parts.part_method import SeededPart
from ...packing.parts.pieces import Piece, node_type
from ...packing.parts.plane import PlaneParts
from ...packing.solid.crystals import RIM, crystal_arrays
from ..domain import SIZE_RANGE, UNIT_BOX
from ..hdf5 import Datasets, Reader, checked, corrupt
from ..names import with_stored_fields
from ..plane_state import load_implicit_nodes
from ..solid_state import SIZES, load_crystals
from .plan import AnyPartMethod


def seeded_tree(seeded: SeededPart, border: Array) -> Datasets:
    bubbles = with_stored_fields(seeded.bubbles)
    return {"bubbles": bubbles, "border": bubbles[border], **seeded.implicit_nodes}


def piece_tree(name: str, piece: Piece) -> Datasets:
    rows = np.concatenate([piece.cells, piece.constraints, piece.regions[:, None]], axis=1, dtype=np.int32)
    return {f"{name}_nodes": with_stored_fields(piece.nodes), f"{name}_cells": rows}


def load_nodes(reader: Reader, key: str, method: AnyPartMethod) -> Array:
    stored = reader.array(key, "V")
    dtype = node_type(method.cuts.dimension)
    if stored.dtype != with_stored_fields(np.zeros(0, dtype)).dtype or (stored["track"] == DEAD).any():
        raise corrupt(f"{key} has the wrong type")
    nodes = stored.view(dtype)
    ranges: dict[str, tuple[float, float]]
    if isinstance(method, PlaneParts):
        chains = method.field.outline.chains
        ranges = {"size": SIZE_RANGE, "hint": (0, len(method.field.cells)), "classification": (IMPLICIT, len(chains))}
        on_outline = (nodes["classification"] >= 0) | (nodes["classification"] == FIXED)
        checked(nodes["along"][on_outline], key, (-len(chains.vertices), len(chains.pieces) + 1e-9))
    else:
        ranges = {
            "size": SIZES,
            "hint": (-1, len(method.reference.items)),
            "classification": (IMPLICIT, method.reference.owners.max() + 1),
        }
    for column, within in {"xy": UNIT_BOX, **ranges}.items():
        checked(nodes[column], key, within)
    return nodes


def load_seeded(reader: Reader, method: AnyPartMethod) -> SeededPart:
    bubbles = load_nodes(reader, "bubbles", method)
    deep = bubbles[bubbles["classification"] == IMPLICIT]
    if isinstance(method, PlaneParts):
        implicit_nodes = load_implicit_nodes(reader, method.field)
        checked(deep["along"], "bubbles", (0, implicit_nodes["sleepers/run_ends"][-1] if implicit_nodes else 0))
        return SeededPart(bubbles, implicit_nodes)
    crystals, deep_sizes = load_crystals(reader, method.options.crystal, method.body)
    if len(deep) != (crystals.depths == RIM).sum():
        raise corrupt("bubbles does not match the shells")
    return SeededPart(bubbles, crystal_arrays(crystals, deep_sizes))


def load_piece(reader: Reader, name: str, method: AnyPartMethod) -> Piece:
    nodes = load_nodes(reader, f"{name}_nodes", method)
    key = f"{name}_cells"
    width = method.cuts.dimension + 1
    rows = reader.array(key, "i", (None, 2 * width + 1)).astype(np.int32)
    regions = method.region_count
    columns = {(0, len(nodes)): rows[:, :width], (-1, len(method.is_outer) - 1): rows[:, width:-1]}
    cells, constraints = (checked(np.ascontiguousarray(values), key, within) for within, values in columns.items())
    return Piece(nodes, cells, constraints, checked(np.ascontiguousarray(rows[:, -1]), key, (0, regions)))


def load_interface_band(reader: Reader, method: AnyPartMethod) -> Piece:
    """Kernels edit this one."""
    interface_band = load_piece(reader, "rind", method)
    if not (signed_measures(interface_band.nodes["xy"], interface_band.cells) > 0).all():
        raise corrupt("rind_cells is not a triangulation")
    return interface_band
