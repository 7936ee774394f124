"""The start: one crystal, or, as in the paper, bubbles at random."""

from typing import Any

import numpy as np

from ..arrays import sides_of
from ..backends import DeviceArray
from ..mesh import Mesh
from ..mesh.locate import Locator
from ..mesh.quality import edge_stretch
from ..sizing.field import CELL_AREA
from . import lattice
from .boundary import outline_bubbles, spaced_outline
from .bubbles import ASLEEP, DEEP, FREE, Bubbles, Workspace
from .corners import corner_bubbles
from .grains import grains

STILL_FITS = 0.1  # an earlier mesh's bubbles stay where their edges are this near the new size
FEWEST_SURVIVORS = 0.25  # of an earlier mesh's bubbles: a scattered few would each start a grain
STEEP = 0.9  # where the outline's size is below this share of the plateau's, the crystal also grows from the outline


def seed_crystal(work: Workspace, previous: Mesh | None = None) -> tuple[Bubbles, Bubbles]:
    """Returns the bubbles that packing works on, and those so deep in a lattice that nothing will disturb them."""
    field = work.field
    outline = spaced_outline(field)
    rim = _sized(work, outline_bubbles(field, outline))
    fans = _sized(work, corner_bubbles(field))
    shallow, deep = [], [work.new_bubbles(0)]
    sizes = lattice.plateaus(field)
    for size in sizes:
        depth = lattice.depths(field, outline, size)
        for grain in grains(field, outline, size):
            sites = lattice.lattice_bubbles(work, grain, size, depth)
            deep.append(work.chosen(sites, work.rows_between(sites["track"], DEEP, DEEP)))
            shallow.append(work.chosen(sites, work.rows_between(sites["track"], ASLEEP)))
    if previous is not None:
        survivors = _survivors(work, previous, sizes)
        if survivors.count > FEWEST_SURVIVORS * len(previous.points):
            shallow.append(survivors)
    bubbles = _roomy(work, work.joined(rim, fans, *(shallow or [_finest_pair(work)])))
    buried = deep[1] if len(deep) == 2 else work.joined(*deep)

    crystal = Crystal(work, bubbles, int(1.05 * field.node_estimate()) - buried.count)
    inner = work.backend.download(work.rows_between(bubbles["track"], FREE, FREE))
    steep = np.flatnonzero(work.backend.download(rim["size"]) < STEEP * sizes[0]) if sizes else np.zeros(0, int)
    crystal.grow(np.r_[steep, inner], from_outline=False)
    crystal.grow(np.arange(rim.count), from_outline=True)
    return work.regrouped(crystal.bubbles.part(0, crystal.count)), buried


def seed_at_random(work: Workspace, seed: int) -> tuple[Bubbles, Bubbles]:
    field, random = work.field, np.random.default_rng(seed)
    rim = _sized(work, outline_bubbles(field, spaced_outline(field)))
    share = field.areas / field.size[field.cells].mean(axis=1, dtype=float) ** 2
    count = max(round(share.sum() / (2 * CELL_AREA) - rim.count / 2), 0)
    home = random.choice(len(share), count, p=share / share.sum())
    xy = np.einsum("nk,nkd->nd", random.dirichlet(np.ones(3), count), field.xy[field.cells[home]])
    inner = _sized(
        work, {"xy": xy, "size": np.ones(count), "home": home, "track": np.full(count, FREE), "along": np.zeros(count)}
    )
    return work.regrouped(work.joined(rim, inner)), work.new_bubbles(0)


def _sized(work: Workspace, columns: dict[str, Any]) -> Bubbles:
    bubbles = work.upload(columns)
    work.run("refresh_sizes", bubbles.count, bubbles, work.constants, drop_strays=1)
    return bubbles


def _finest_pair(work: Workspace) -> Bubbles:
    field, first = work.field, len(work.field.outline.points)
    if first == len(field.xy):
        return work.new_bubbles(0)
    node = first + int(field.size[first:].argmin())
    xy = field.xy[node] + np.array([[0, 0], [field.size[node], 0]])
    return _sized(
        work,
        {"xy": xy, "size": np.ones(2), "home": field.home_of_node[[node, node]], "track": [FREE] * 2, "along": [0, 0]},
    )


def _survivors(work: Workspace, previous: Mesh, plateaus: list[float]) -> Bubbles:
    """An earlier mesh's bubbles, in the triangles whose sides still have the wanted length, off the lattices."""
    field, xy = work.field, work.field.frame.unit(previous.points)
    home, weights = Locator(field.xy, field.cells, field.across).locate(xy)
    size = (field.size[field.cells[home]] * np.clip(weights, 0, 1)).sum(axis=1)
    fitting = (np.abs(edge_stretch(xy, sides_of(previous.cells), size) - 1) < STILL_FITS).reshape(-1, 3).all(axis=1)
    keep = (np.bincount(previous.cells[~fitting].ravel(), minlength=len(xy)) == 0) & (weights.min(axis=1) >= 0)
    for plateau in plateaus:
        keep &= np.abs(size / plateau - 1) > lattice.TOLERANCE
    count = keep.sum()
    return work.upload(
        {
            "xy": xy[keep],
            "size": size[keep],
            "home": home[keep],
            "track": np.full(count, FREE),
            "along": np.zeros(count),
        }
    )


def _roomy(work: Workspace, bubbles: Bubbles) -> Bubbles:
    """Drop the dead, and each free bubble that is too close to an earlier one."""
    flags = work.flags(bubbles.count)
    work.run("flag_roomy", bubbles.count, bubbles, work.hashed(bubbles), flags=flags)
    return work.chosen(bubbles, work.flagged(flags))


def new_neighbours(
    work: Workspace, bubbles: Bubbles, table: dict[str, Any], front: DeviceArray, from_outline: bool
) -> tuple[Bubbles, DeviceArray]:
    """Let each bubble of the front offer a site beside it.

    Returns the sites taken, and the bubbles that may have room for another.
    """
    sites, has_more = work.new_bubbles(front.shape[0]), work.flags(front.shape[0])
    given = {"front": front, "outline_grows": int(from_outline), "has_more": has_more}
    work.run("offer_sites", sites.count, bubbles, table, work.constants, sites.as_output(), given)
    return _roomy(work, sites), work.take(front, work.flagged(has_more))


class Crystal:
    """Bubbles with room to grow, and their hash table."""

    def __init__(self, work: Workspace, bubbles: Bubbles, expected: int) -> None:
        self.work, self.count = work, bubbles.count
        self.most = 4 * max(expected, bubbles.count) + 1000  # far more than bubbles that keep their clearance can be
        self._reserve(bubbles, max(expected - bubbles.count, 0) + 64)

    def _reserve(self, bubbles: Bubbles, spare: int) -> None:
        self.bubbles = self.work.joined(bubbles, spare=spare)
        self.table = self.work.hashed(self.bubbles)

    def grow(self, seeds: Any, from_outline: bool) -> None:
        work = self.work
        front = work.backend.upload(seeds, np.int32)
        for _ in range(100 + 2 * int(np.sqrt(self.most))):  # a few rounds add a ring
            born, parents = new_neighbours(work, self.bubbles, self.table, front, from_outline)
            if not born.count:
                break
            if self.count > self.most:
                raise RuntimeError("the crystal grew without end; please report this shape and size")
            begin, end = self.count, self.count + born.count
            if end > self.bubbles.count:
                self._reserve(self.bubbles.part(0, begin), born.count + begin // 8)
            for name, array in born.items():
                self.bubbles[name][begin:end] = array
            work.run("hash_bubbles", (begin, end), self.bubbles, self.table)
            self.count = end
            # The older go first.
            front = work.backend.empty(parents.shape[0] + born.count, np.int32)
            front[: parents.shape[0]] = parents
            work.run("count_from", born.count, offset=begin, out=front[parents.shape[0] :])
