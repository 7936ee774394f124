"""An unfinished run on a surface in HDF5. Kernels trust how its triangles join, so that is checked here."""

import numpy as np

from ..arrays import Array
from ..backends import Backend
from ..backends.constants import FIXED, FREE
from ..geometry.space.input_surface import InputSurface
from ..geometry.space.repair import has_repeated_node
from ..geometry.space.triangles import EdgeAdjacency
from ..limits import check_node_count
from ..packing.surface.method import MOST_LEVELS, SurfaceState
from ..packing.surface.surface_mesh import SurfaceMesh
from ..sizing.surface.reference_surface import SMALLEST, ReferenceSurface
from .body import body_tree, load_body
from .domain import UNIT_BOX
from .hdf5 import Datasets, Reader, corrupt
from .names import datasets_in
from .settings import Settings, Stored


def plan_datasets(state: SurfaceState) -> Datasets:
    return body_tree(state.body) | datasets_in("guide", vars(state.surface_mesh.reference))


def state_datasets(state: SurfaceState) -> Datasets:
    arrays = state.surface_mesh.download() | {"levels": np.array([state.first_level, state.surface_mesh.level])}
    return datasets_in("skin", arrays)


def load_state(reader: Reader, settings: Settings) -> Stored[SurfaceState] | None:
    if "skin" not in reader:
        return None
    body = load_body(reader)
    reference = _load_reference(reader, body.surface)
    first_level, level = reader.array("skin/levels", "i", (2,), (0, MOST_LEVELS + 1)).tolist()
    arrays = _load_surface_mesh(reader, body.surface, reference)

    def restore(backend: Backend) -> SurfaceState:
        surface_mesh = SurfaceMesh(backend, body.surface, reference, level, arrays)
        return SurfaceState(body, surface_mesh, settings.options, first_level, settings.history)

    return Stored(reference.node_estimate(), restore)


def _load_reference(reader: Reader, surface: InputSurface) -> ReferenceSurface:
    points = reader.array("guide/points", "f", (None, 3))
    sound = (SMALLEST * surface.extent / 10, np.inf)
    items = reader.array("guide/items", "i", (None, 3), (0, len(points)))
    if len(items) < len(surface.items) or not np.array_equal(points[: len(surface.points)], surface.points):
        raise corrupt("guide/points does not match the body")
    parent = reader.array("guide/parent", "i", (len(items),), (0, len(surface.items)))
    sizes = reader.array("guide/sizes", "f", (len(points), 2), sound)
    reference = ReferenceSurface(
        points, items, parent, sizes, reader.array("guide/wanted", "f", (len(surface.points),), sound)
    )
    check_node_count(reference.node_estimate())
    return reference


def _load_surface_mesh(reader: Reader, surface: InputSurface, reference: ReferenceSurface) -> dict[str, Array]:
    xyz = reader.array("skin/xyz", "f", (None, 3), UNIT_BOX)
    owners = int(surface.owners.max()) + 1
    cells = reader.array("skin/cells", "i", (None, 3), (0, len(xyz)))
    count = (len(xyz),)
    classification = reader.array("skin/track", "i", count, (FIXED, owners))
    hint = reader.array("skin/home", "i", count, (-1, 2**31))
    if (
        not np.array_equal(hint[classification == FIXED], surface.corners)
        or (hint[classification != FIXED] >= len(reference.items)).any()
    ):
        raise corrupt("skin/home does not match the guide")
    constraints = reader.array("skin/walls", "i", cells.shape, (-1, 2 * owners))
    _check_joined(cells, constraints.ravel(), classification, int(surface.adjacency.sharing.max()))
    size = reader.array("skin/size", "f", count, (SMALLEST / 10, np.inf))
    patch = reader.array("skin/patch", "i", (len(cells),), (0, len(surface.group)))
    return {
        "xyz": xyz,
        "size": size,
        "hint": hint,
        "classification": classification,
        "cells": cells,
        "constraints": constraints,
        "patch": patch,
    }


def _check_joined(cells: Array, constraints: Array, classification: Array, fan: int) -> None:
    if not len(cells) or has_repeated_node(cells).any() or len(np.unique(cells)) < len(classification):
        raise corrupt("skin/cells is not a triangulation")
    adjacency = EdgeAdjacency.of(cells)
    is_constrained = constraints[adjacency.first] >= 0
    paired = (adjacency.sharing == 2) & (adjacency.ends[adjacency.first, 0] == adjacency.ends[adjacency.last, 1])
    agreed = (constraints // 2 == (constraints[adjacency.first] // 2)[adjacency.edge]).all()
    if not (agreed and (is_constrained | paired).all() and adjacency.sharing.max() <= max(fan, 2)):
        raise corrupt("skin/cells is not a triangulation")
    on_constraint = np.isin(np.arange(len(classification)), adjacency.nodes[is_constrained])
    if (np.where(on_constraint, classification == FREE, classification >= 0)).any():
        raise corrupt("skin/track does not match the walls")
