"""Write the grains' bubbles. Those deep inside sleep as runs of sites, and become nodes and cells only at the end."""

from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import DeviceArray
from ..bubbles import DEAD, DEEP, Bubbles, Workspace
from .conformal import ROW_STEP, polynomial
from .grains import Grains

AWAKE_RINGS = 11  # strain from the edge of a lattice has faded by here
SLOPE_AWAKE_RINGS, SLOPE_SHARE = 6, 0.1  # where this share lies on slopes, deeper rings gain little beside the seams
FEWEST_AWAKE_RINGS = 4
EDGE_RINGS = 2  # the second is laid bare where a bubble of the first has no room
AMPLE_AWAKE, AMPLE_AWAKE_SHARE = 80_000, 0.1  # bubbles: beyond both, narrower bands are worth their strain
# As in kernels/lattice.cuh:
STILL_RINGS = 3  # two that are asleep, and then the hem
LONGEST_RUN = 32
ROW, MIDDLE = 1 << 24, 1 << 23


class Sleepers(NamedTuple):
    """The sites that never move, in order of their keys. Their outer ring, the hem, is among the bubbles too."""

    maps: DeviceArray  # (grains, terms, 2)
    run_keys: DeviceArray  # of each run's first site
    run_homes: DeviceArray
    run_ends: DeviceArray  # how many sites there are up to each run's end
    sites: int = 0
    hem: int = 0

    @classmethod
    def none(cls, work: Workspace) -> "Sleepers":
        empty = work.backend.empty
        return cls(empty((0, 2, 2), np.float64), empty(0, np.uint64), empty(0, np.int32), empty(0, np.int32))

    @property
    def hidden(self) -> int:
        """How many are not among the bubbles."""
        return self.sites - self.hem

    @property
    def runs(self) -> int:
        return int(self.run_keys.shape[0])

    def arguments(self) -> dict[str, Any]:
        return self._asdict() | {"terms": self.maps.shape[1], "runs": self.runs}


def site_places(maps: Array, keys: Array) -> Array:
    """On the host, in complex numbers."""
    return polynomial(maps, keys // ROW**2, keys % ROW - MIDDLE + (keys // ROW % ROW - MIDDLE) * ROW_STEP)


class Written(NamedTuple):
    edge: Bubbles  # the grains' outer rings: only these can crowd another grain's, or have room beside them
    within: Bubbles
    sleepers: Sleepers


def write_grains(work: Workspace, grains: Grains, rim: Bubbles) -> Written:
    """No site crowds a bubble of the rim."""
    backend = work.backend
    maps = {"maps": backend.upload(np.stack([grains.maps.real, grains.maps.imag], axis=-1), np.float64)}
    maps["terms"] = grains.maps.shape[1]
    sites, run_ends = _sites(work, grains, maps, rim)
    if not (count := sites["sites"]):
        return Written(work.new_bubbles(0), work.new_bubbles(0), Sleepers.none(work))

    flags = {name: work.flags(count) for name in ("at_edge", "within", "sleeping", "starts")}
    work.run("flag_exposed", run_ends.shape[0], sites, run_ends=run_ends, flags=flags["at_edge"])
    exposed, sites["nearness"] = work.flagged(flags["at_edge"]), backend.full(count, 0, np.int32)
    rings = _awake_rings(grains, exposed.shape[0], count) + STILL_RINGS
    work.run("wake_sites", exposed.shape[0] * (2 * rings - 1), sites, exposed=exposed, rings=rings)
    work.run("sort_out_sites", count, sites, flags, edge_nearness=rings + 1 - EDGE_RINGS)
    totals = backend.running_sum(flags["sleeping"])

    def bubbles_at(rows: DeviceArray) -> Bubbles:
        bubbles = work.new_bubbles(rows.shape[0])
        work.run("write_sites", bubbles.count, bubbles, sites, maps, work.constants, rows=rows, totals=totals)
        return bubbles

    edge, within = (bubbles_at(work.flagged(flags[name])) for name in ("at_edge", "within"))
    first = work.flagged(flags["starts"])
    ends = backend.empty(first.shape[0], np.int32)
    work.run("end_runs", first.shape[0], rows=first, count=first.shape[0], totals=totals, sites=count, run_ends=ends)
    hem = int(work.rows_between(within["track"], DEEP, DEEP).shape[0])
    keys, homes = work.take(sites["site_keys"], first), work.take(sites["site_homes"], first)
    return Written(edge, within, Sleepers(maps["maps"], keys, homes, ends, work.last(totals), hem))


def _sites(work: Workspace, grains: Grains, maps: dict[str, Any], rim: Bubbles) -> tuple[dict[str, Any], DeviceArray]:
    """Every site in every piece, in order of their keys; the home of one that has no bubble is -1.

    Also returns where each run ends: the sites of one row in one piece.
    """
    backend, upload = work.backend, work.backend.upload
    j = grains.corners.imag / ROW_STEP.imag
    row_ends = np.cumsum(np.ceil(j.max(axis=1)) - np.ceil(j.min(axis=1)))
    count = int(row_ends[-1]) if len(row_ends) else 0
    pieces = {
        "piece_rows": upload(np.c_[grains.cell, grains.grain, row_ends], np.int32),
        "piece_corners": upload(np.stack([grains.corners.real - j * ROW_STEP.real, j], axis=-1), np.float64),
        "piece_count": len(row_ends),
    }
    runs = {"run_keys": backend.empty(count, np.uint64)}
    runs |= {name: backend.empty(count, np.int32) for name in ("run_pieces", "run_lengths")}
    work.run("scan_pieces", count, pieces, runs)
    runs["order"], lengths = backend.stable_order(runs["run_keys"]), backend.empty(count, np.int32)
    work.run("trim_runs", count, runs, count=count, lengths=lengths)
    runs["run_ends"] = backend.running_sum(lengths)

    total = work.last(runs["run_ends"])
    sites = {"site_keys": backend.empty(total, np.uint64), "site_homes": backend.empty(total, np.int32), "sites": total}
    claims = {
        "tolerance": upload(grains.tolerance, np.float32),
        "anchors": upload(np.concatenate([np.zeros((0, 2, 2)), *grains.anchors]), np.float64),
        "anchor_start": upload(np.cumsum([0, *map(len, grains.anchors)]), np.int32),
    }
    work.run("place_sites", count, rim, work.hashed(rim), work.constants, maps, pieces, runs, claims, sites)
    return sites, runs["run_ends"]


def _awake_rings(grains: Grains, exposed: int, sites: int) -> int:
    a, b, c = grains.corners.T
    areas, bent = ((b - a).conj() * (c - a)).imag, np.abs(grains.maps[:, 2:]).sum(axis=1)[grains.grain] > 0
    most = SLOPE_AWAKE_RINGS if areas[bent].sum() > SLOPE_SHARE * areas.sum() else AWAKE_RINGS
    ample = max(AMPLE_AWAKE, AMPLE_AWAKE_SHARE * sites)
    return int(np.clip(ample // max(exposed, 1), FEWEST_AWAKE_RINGS, most))


def woken(work: Workspace, bubbles: Bubbles, sleepers: Sleepers) -> Bubbles:
    """The bubbles, which begin with the hem, and then a bubble for each sleeper. The first hem is dead."""
    everything = work.joined(bubbles, spare=sleepers.sites)
    work.run(
        "wake_sleepers",
        sleepers.runs,
        everything.part(bubbles.count, everything.count),
        sleepers.arguments(),
        work.constants,
    )
    if sleepers.hem:
        everything["track"][: sleepers.hem].fill(DEAD)
    return everything


def lattice_cell_totals(work: Workspace, sleepers: Sleepers) -> DeviceArray:
    """How many triangles of three sleepers there are, up to each run's end."""
    counts = work.backend.empty(sleepers.runs, np.int32)
    work.run("count_lattice_cells", sleepers.runs, sleepers.arguments(), counts=counts)
    return work.backend.running_sum(counts)
