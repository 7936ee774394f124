"""Where the size is constant, the crystal is a lattice, written directly."""

import numpy as np

from ..arrays import Array
from ..geometry.chains import Outline
from ..sizing.field import SizeField
from .bubbles import Bubbles, Workspace
from .grains import Grain

TOLERANCE = 0.004  # sizes this close to a plateau's belong to it
AWAKE_DEPTH = 9.0  # rings: strain from the edge of a lattice has faded by here
MAX_PLATEAUS = 6
FEWEST_SITES = 12


def plateaus(field: SizeField) -> list[float]:
    """The sizes that hold over large areas, the one with most bubbles first."""
    sizes = field.size[field.cells]
    flat = sizes.max(axis=1) <= sizes.min(axis=1) * (1 + 1e-6)
    values, which = np.unique(sizes[flat, 0], return_inverse=True)
    sites = np.bincount(which, field.areas[flat], len(values)) / values**2
    found: list[float] = []
    for k in np.argsort(-sites, kind="stable")[:MAX_PLATEAUS]:
        if sites[k] >= max(FEWEST_SITES, 0.02 * sites.max()) and all(
            abs(values[k] / size - 1) > 3 * TOLERANCE for size in found
        ):
            found.append(float(values[k]))
    return found


def depths(field: SizeField, outline: Outline, size: float) -> Array:
    """At each node of the field, the distance in sizes to where this plateau ends."""
    from scipy.spatial import cKDTree

    off = np.abs(field.size / size - 1) > TOLERANCE
    edge = np.zeros(len(field.xy), bool)
    edge[field.cells[off[field.cells].any(axis=1)]] = True
    edge[: len(field.outline.points)] = True
    depth = np.zeros(len(field.xy))
    ends = np.r_[outline.points, field.xy[edge & ~off]]
    depth[~edge] = (
        cKDTree(ends, balanced_tree=False, compact_nodes=False).query(field.xy[~edge], distance_upper_bound=60 * size)[
            0
        ]
        / size
    )
    return np.minimum(depth, 60)


def lattice_bubbles(work: Workspace, grain: Grain, size: float, depth: Array) -> Bubbles:
    field, backend, frame = work.field, work.backend, grain.frame
    lattice = {
        "uv": backend.upload((field.xy - frame[0]) @ np.linalg.inv(frame[1:]), np.float64),
        "depth": backend.upload(depth, np.float32),
        "frame": backend.upload(frame, np.float64),
        "sides": backend.upload(np.r_[grain.own, grain.rivals], np.float64),
        "own_sides": len(grain.own),
        "all_sides": len(grain.own) + len(grain.rivals),
        "spacing": size,
        "tolerance": TOLERANCE,
        "awake_depth": AWAKE_DEPTH,
        "start": 0,
    }
    counts = backend.empty(len(field.cells), np.int32)
    work.run("fill_lattice", len(field.cells), work.new_bubbles(1), work.constants, lattice, totals=counts, write=0)
    totals = backend.running_sum(counts)
    sites = work.new_bubbles(work.last(totals))
    if sites.count:
        work.run("fill_lattice", len(field.cells), sites, work.constants, lattice, totals=totals, write=1)
    return sites
