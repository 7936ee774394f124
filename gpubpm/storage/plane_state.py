"""The bubbles of an unfinished run in HDF5. What is read goes to kernels, so every index is checked."""

import numpy as np

from ..arrays import Array, find, pair_keys, sides_of, signed_areas
from ..backends import Backend
from ..backends.constants import FIXED, FROZEN, IMPLICIT, LONGEST_RUN
from ..packing.plane.circles.crystal.conformal import MAP_TERMS
from ..packing.plane.circles.crystal.lattice import site_places
from ..packing.plane.implicit_nodes import ImplicitNodes
from ..packing.plane.state import PlaneState
from ..packing.plane.workspace import Workspace
from ..sizing.field import MetricField, SizeField
from .domain import SIZE_RANGE, UNIT_BOX, field_tree, load_field
from .hdf5 import Datasets, Reader, corrupt
from .layers import load_stacks, stacks_tree
from .names import datasets_in
from .settings import Settings, Stored

Columns = dict[str, Array]


def plan_datasets(state: PlaneState) -> Datasets:
    return field_tree(state.work.field) | state.implicit_nodes.arrays(state.work) | stacks_tree(state.stacks)


def state_datasets(state: PlaneState) -> Datasets:
    work = state.work
    datasets = datasets_in("bubbles", work.download(state.bubbles)) | datasets_in("best", work.download(state.best))
    if state.plane_mesh is not None:
        cells, constraints = map(work.backend.download, state.plane_mesh)
        datasets |= datasets_in("web", {"cells": cells, "constraints": constraints})
    return datasets


def load_state(reader: Reader, settings: Settings) -> Stored[PlaneState]:
    field = load_field(reader)
    bubbles, best, implicit = _load_bubbles(reader, field)
    triangles = _load_plane_mesh(reader, bubbles, field) if isinstance(field, MetricField) else None
    stacks = load_stacks(reader, field)

    def restore(backend: Backend) -> PlaneState:
        work = Workspace(backend, field)
        plane_mesh = triangles and (backend.upload(triangles[0], np.int32), backend.upload(triangles[1], np.int32))
        implicit_nodes = ImplicitNodes.of(work, implicit, len(_hem(bubbles)))
        return PlaneState(
            work,
            settings.options,
            work.upload(bubbles),
            implicit_nodes,
            work.upload(best),
            plane_mesh,
            settings.history,
            stacks,
        )

    return Stored(field.node_estimate(), restore)


def _load_bubbles(reader: Reader, field: SizeField) -> tuple[Columns, Columns, Columns]:
    """The latest bubbles, the best ones, and the implicit nodes."""
    if reader.attribute("format_version") == 1:
        implicit_nodes = Columns()
        groups = [_with_deep(reader, group, field) for group in ("bubbles", "best")]
    else:
        implicit_nodes = load_implicit_nodes(reader, field)
        sites = int(implicit_nodes["sleepers/run_ends"][-1]) if implicit_nodes else 0
        groups = [_load_group(reader, group, field, sites) for group in ("bubbles", "best")]
        hem, best_hem = (np.sort(_hem(group)) for group in groups)
        if not np.array_equal(hem, best_hem) or (np.diff(hem, prepend=-1, append=sites) < 1).any():
            raise corrupt("bubbles/along does not match the sleepers")
    bubbles, best = groups
    return bubbles, best, implicit_nodes


def _hem(bubbles: Columns) -> Array:
    return bubbles["along"][bubbles["classification"] == IMPLICIT]


def _with_deep(reader: Reader, group: str, field: SizeField) -> Columns:
    """Version 1 lists each bubble deep in a lattice. Here they become bubbles that hold still."""
    deep = _load_places(reader, "deep", field)
    rest = _load_group(reader, group, field, 0)
    deep |= {"classification": np.full(len(deep["xy"]), FROZEN), "along": np.zeros(len(deep["xy"]))}
    rest["classification"] = np.where(rest["classification"] == IMPLICIT, FROZEN, rest["classification"])
    return {name: np.concatenate([deep[name], column]) for name, column in rest.items()}


def _load_places(reader: Reader, group: str, field: SizeField) -> Columns:
    xy = reader.array(f"{group}/xy", "f", (None, field.xy.shape[1]), UNIT_BOX)
    size_range = (-SIZE_RANGE[1], SIZE_RANGE[1]) if isinstance(field, MetricField) else SIZE_RANGE
    return {
        "xy": xy,
        "size": reader.array(f"{group}/size", "f", (len(xy), *field.size.shape[1:]), size_range),
        "hint": reader.array(f"{group}/home", "i", (len(xy),), (0, len(field.cells))),
    }


def _load_group(reader: Reader, group: str, field: SizeField, implicit_nodes: int) -> Columns:
    places = _load_places(reader, group, field)
    chains = field.outline.chains
    count = len(places["xy"])
    classification = reader.array(f"{group}/track", "i", (count,), (IMPLICIT, len(chains)))
    along = reader.array(f"{group}/along", "f", (count,), (-len(chains.vertices), np.inf))
    if (along >= np.where(classification == IMPLICIT, max(implicit_nodes, 1), len(chains.pieces) + 1e-9)).any():
        raise corrupt(f"{group}/along holds a value that is too large")
    sliding = classification[classification >= 0]
    rank = np.array([0, 1, 3, 2, 3, 2])[np.minimum(classification, 0) - IMPLICIT]
    if (
        (along[classification >= 0] < chains.start[sliding]) | (along[classification >= 0] > chains.start[sliding + 1])
    ).any():
        raise corrupt(f"{group}/along leaves its chain")
    corners = np.sort(-1 - along[(classification == FIXED) & (along < 0)])
    may_be_empty = isinstance(field, MetricField) and group == "best"
    if (count or not may_be_empty) and not np.array_equal(corners, np.arange(len(chains.vertices))):
        raise corrupt(f"{group} lacks a corner of the outline")
    if not isinstance(field, MetricField) and (np.diff(rank) < 0).any():
        raise corrupt(f"{group}/track is out of order")
    return places | {"classification": classification, "along": along}


def load_implicit_nodes(reader: Reader, field: SizeField) -> Columns:
    if "sleepers" not in reader:
        return {}
    maps = reader.array("sleepers/maps", "f", (None, None, 2))
    keys = reader.array("sleepers/run_keys", "i", within=(0, len(maps) << 48)).astype(np.int64)
    hints = reader.array("sleepers/run_homes", "i", keys.shape, (0, len(field.cells)))
    ends = reader.array("sleepers/run_ends", "i", keys.shape, (1, 2**31 - 1)).astype(np.int64)
    lengths = np.diff(ends, prepend=0)
    if isinstance(field, MetricField) or not len(keys) or not 2 <= maps.shape[1] <= MAP_TERMS:
        raise corrupt("sleepers/maps does not match the rest")
    if lengths.min() < 1 or lengths.max() > LONGEST_RUN or (np.diff(keys) < lengths[:-1]).any():
        raise corrupt("sleepers/run_ends does not match the runs' keys")
    with np.errstate(all="ignore"):
        places = site_places(maps @ (1, 1j), np.r_[keys, keys + lengths - 1])
    if not (np.abs(places.view(float)) < UNIT_BOX[1]).all():
        raise corrupt("sleepers/maps puts a site outside the domain")
    return {"sleepers/maps": maps, "sleepers/run_keys": keys, "sleepers/run_homes": hints, "sleepers/run_ends": ends}


def _load_plane_mesh(reader: Reader, bubbles: Columns, field: SizeField) -> tuple[Array, Array]:
    cells = reader.array("web/cells", "i", (None, 3), (0, len(bubbles["xy"])))
    constraints = reader.array("web/walls", "i", cells.shape, (-1, 2 * len(field.outline.chains)))
    keys = pair_keys(sides_of(cells))
    back = pair_keys(sides_of(cells)[:, ::-1])
    joined = (find(keys, back) >= 0) | (constraints.ravel() >= 0)
    if len(np.unique(keys)) < len(keys) or not joined.all() or (signed_areas(bubbles["xy"], cells) <= 0).any():
        raise corrupt("web/cells is not a triangulation")
    return cells, constraints
