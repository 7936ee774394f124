"""Write the grains' bubbles. Those deep inside stay implicit as runs of sites, and become nodes only at the end."""

from typing import NamedTuple

import numpy as np

from .....arrays import Array
from .....backends import DeviceArray
from .....backends.bundles import Bubbles, Maps, Pieces, Runs
from .....backends.constants import HEM, IMPLICIT, LAST_FROZEN, MIDDLE, ROW
from ...implicit_nodes import ImplicitNodes
from ...workspace import Workspace
from .conformal import ROW_STEP, polynomial
from .grains import Grains
from .window import EXPOSED, SCANNED, WRITTEN, Share

ACTIVE_RINGS = 11  # strain from the edge of a lattice has faded by here
SLOPE_ACTIVE_RINGS, SLOPE_SHARE = 6, 0.1  # where this share lies on slopes, deeper rings gain little beside the seams
FEWEST_ACTIVE_RINGS = 4
EDGE_RINGS = 2  # the second is laid bare where a bubble of the first has no room
AMPLE_ACTIVE, AMPLE_ACTIVE_SHARE = 80_000, 0.1  # bubbles: beyond both, narrower bands are worth their strain


def site_places(maps: Array, keys: Array) -> Array:
    """On the host, in complex numbers."""
    return polynomial(maps, keys // ROW**2, keys % ROW - MIDDLE + (keys // ROW % ROW - MIDDLE) * ROW_STEP)


class Written(NamedTuple):
    edge: Bubbles  # the grains' outer rings: only these can crowd another grain's, or have room beside them
    within: Bubbles
    implicit_nodes: ImplicitNodes


def write_grains(work: Workspace, grains: Grains, rim: Bubbles, share: Share | None = None) -> Written:
    """No site crowds a bubble of the rim. With a share, only the sites well inside its box stay implicit."""
    backend = work.backend
    kernels = work.kernels
    maps = Maps(
        backend.upload(np.stack([grains.maps.real, grains.maps.imag], axis=-1), np.float64), grains.maps.shape[1]
    )
    keys, hints, run_ends = _sites(work, grains, maps, rim, share)
    count = keys.shape[0]
    if not count:
        return Written(work.new_bubbles(0), work.new_bubbles(0), ImplicitNodes.none(work))

    at_edge, inside, implicit, starts = (work.flags(count) for _ in range(4))
    kernels.flag_exposed(
        run_ends.shape[0], site_keys=keys, sites=count, site_hints=hints, run_ends=run_ends, flags=at_edge
    )
    if share:
        kernels.unflag_far_sites(count, maps, share.window, reach=EXPOSED, site_keys=keys, flags=at_edge)
    exposed = work.flagged(at_edge)
    nearness = backend.full(count, 0, np.int32)
    rings = _active_rings(grains, exposed.shape[0], count, share.of_nodes if share else 1) + LAST_FROZEN
    _activate(work, keys, exposed, rings, nearness)
    if share:
        at_cuts = backend.full(count, 0, np.uint8)
        kernels.sort_out_halo(
            run_ends.shape[0], maps, share.window,
            reach=WRITTEN, site_keys=keys, run_ends=run_ends, nearness=nearness, site_hints=hints, flags=at_cuts,
        )  # fmt: skip
        _activate(work, keys, work.flagged(at_cuts), HEM + 1, nearness)
    kernels.sort_out_sites(
        count, site_keys=keys, site_hints=hints, nearness=nearness, edge_nearness=rings + 1 - EDGE_RINGS,
        at_edge=at_edge, within=inside, implicit=implicit, starts=starts,
    )  # fmt: skip
    totals = backend.running_sum(implicit)

    def bubbles_at(rows: DeviceArray) -> Bubbles:
        out = work.new_bubbles(rows.shape[0])
        kernels.write_sites(
            out.count,
            out,
            work.sizes,
            maps,
            site_keys=keys,
            site_hints=hints,
            nearness=nearness,
            rows=rows,
            totals=totals,
        )
        return out

    edge = bubbles_at(work.flagged(at_edge))
    within = bubbles_at(work.flagged(inside))
    first = work.flagged(starts)
    runs = Runs(work.take(keys, first), backend.empty(first.shape[0], np.int32), first.shape[0])
    kernels.end_runs(runs.runs, rows=first, count=runs.runs, totals=totals, sites=count, run_ends=runs.run_ends)
    hem = work.rows_between(within.classification, IMPLICIT, IMPLICIT).shape[0]
    return Written(edge, within, ImplicitNodes(maps, runs, work.take(hints, first), work.last(totals), hem))


def _activate(work: Workspace, keys: DeviceArray, around: DeviceArray, rings: int, nearness: DeviceArray) -> None:
    rows = around.shape[0] * (2 * rings - 1)
    work.kernels.activate_sites(
        rows, site_keys=keys, sites=keys.shape[0], exposed=around, rings=rings, nearness=nearness
    )


def _sites(
    work: Workspace, grains: Grains, maps: Maps, rim: Bubbles, share: Share | None
) -> tuple[DeviceArray, DeviceArray, DeviceArray]:
    """The keys of every site in every piece, in order; their search hints, or -1 for those with no bubble.

    Also returns where each run ends: the sites of one row in one piece.
    """
    backend = work.backend
    upload = work.backend.upload
    j = grains.corners.imag / ROW_STEP.imag
    row_ends = np.cumsum(np.ceil(j.max(axis=1)) - np.ceil(j.min(axis=1)))
    count = int(row_ends[-1]) if len(row_ends) else 0
    corners = upload(np.stack([grains.corners.real - j * ROW_STEP.real, j], axis=-1), np.float64)
    pieces = Pieces(upload(np.c_[grains.cell, grains.grain, row_ends], np.int32), corners, len(row_ends))
    run_keys = backend.empty(count, np.uint64)
    owners, untrimmed, lengths = (backend.empty(count, np.int32) for _ in range(3))
    work.kernels.scan_pieces(count, pieces, run_keys=run_keys, run_pieces=owners, run_lengths=untrimmed)
    if share:
        work.kernels.clip_runs(count, maps, share.window, reach=SCANNED, run_keys=run_keys, run_lengths=untrimmed)
    order = backend.stable_order(run_keys)
    work.kernels.trim_runs(count, run_keys=run_keys, run_lengths=untrimmed, order=order, count=count, lengths=lengths)
    ends = backend.running_sum(lengths)

    total = work.last(ends)
    cell_pieces = np.full(len(work.field.cells), len(grains.cell))
    np.minimum.at(cell_pieces, grains.cell, np.arange(len(grains.cell)))
    keys = backend.empty(total, np.uint64)
    hints = backend.empty(total, np.int32)
    work.kernels.place_sites(
        count, rim, work.hashed(rim), work.sizes, maps, pieces,
        tolerance=upload(grains.tolerance, np.float32),
        anchors=upload(np.concatenate([np.zeros((0, 2, 2)), *grains.anchors]), np.float64),
        anchor_start=upload(np.cumsum([0, *map(len, grains.anchors)]), np.int32),
        cell_pieces=upload(cell_pieces, np.int32),
        run_keys=run_keys, run_pieces=owners, order=order, run_ends=ends, site_keys=keys, site_hints=hints,
    )  # fmt: skip
    return keys, hints, ends


def _active_rings(grains: Grains, exposed: int, sites: int, share: float) -> int:
    a, b, c = grains.corners.T
    areas = ((b - a).conj() * (c - a)).imag
    bent = np.abs(grains.maps[:, 2:]).sum(axis=1)[grains.grain] > 0
    most = SLOPE_ACTIVE_RINGS if areas[bent].sum() > SLOPE_SHARE * areas.sum() else ACTIVE_RINGS
    ample = max(share * AMPLE_ACTIVE, AMPLE_ACTIVE_SHARE * sites)
    return int(np.clip(ample // max(exposed, 1), FEWEST_ACTIVE_RINGS, most))
