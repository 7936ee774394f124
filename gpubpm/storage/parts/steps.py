"""What the steps of a run in parts leave for later ones. That goes to kernels, so every index is checked."""

import numpy as np

from ...arrays import Array
from ...backends.constants import DEAD, IMPLICIT
from ...mesh.facets import signed_measures
from ...packing.parts.part_method import PartMethod, SeededPart
from ...packing.parts.pieces import Piece, node_type
from ..domain import UNIT_BOX
from ..hdf5 import Datasets, Reader, checked, corrupt
from ..names import with_stored_fields
from .kinds import files_of


def seeded_tree(seeded: SeededPart, border: Array) -> Datasets:
    bubbles = with_stored_fields(seeded.bubbles)
    return {"bubbles": bubbles, "border": bubbles[border], **seeded.implicit_nodes}


def piece_tree(name: str, piece: Piece) -> Datasets:
    rows = np.concatenate([piece.cells, piece.constraints, piece.regions[:, None]], axis=1, dtype=np.int32)
    return {f"{name}_nodes": with_stored_fields(piece.nodes), f"{name}_cells": rows}


def load_nodes(reader: Reader, key: str, method: PartMethod) -> Array:
    stored = reader.array(key, "V")
    dtype = node_type(method.cuts.dimension)
    if stored.dtype != with_stored_fields(np.zeros(0, dtype)).dtype or (stored["track"] == DEAD).any():
        raise corrupt(f"{key} has the wrong type")
    nodes = stored.view(dtype)
    checked(nodes["xy"], key, UNIT_BOX)
    files_of(method).check_nodes(method, nodes, key)
    return nodes


def load_seeded(reader: Reader, method: PartMethod) -> SeededPart:
    bubbles = load_nodes(reader, "bubbles", method)
    on_rim = bubbles[bubbles["classification"] == IMPLICIT]
    return SeededPart(bubbles, files_of(method).load_implicit_nodes(method, reader, on_rim))


def load_piece(reader: Reader, name: str, method: PartMethod) -> Piece:
    nodes = load_nodes(reader, f"{name}_nodes", method)
    key = f"{name}_cells"
    width = method.cuts.dimension + 1
    rows = reader.array(key, "i", (None, 2 * width + 1)).astype(np.int32)
    regions = method.region_count
    columns = {(0, len(nodes)): rows[:, :width], (-1, len(method.is_outer) - 1): rows[:, width:-1]}
    cells, constraints = (checked(np.ascontiguousarray(values), key, within) for within, values in columns.items())
    return Piece(nodes, cells, constraints, checked(np.ascontiguousarray(rows[:, -1]), key, (0, regions)))


def load_interface_band(reader: Reader, method: PartMethod) -> Piece:
    """Kernels edit this one."""
    interface_band = load_piece(reader, "rind", method)
    if not (signed_measures(interface_band.nodes["xy"], interface_band.cells) > 0).all():
        raise corrupt("rind_cells is not a triangulation")
    return interface_band
