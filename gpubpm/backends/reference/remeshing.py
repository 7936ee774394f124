"""Local repair: try edits around bad triangles, and keep each patch's best if it lowers the energy.

The kernels relax a patch batch by batch, and hand it from launch to launch in a layout of their own. Here all patches
relax at once, in the last of the three launches. So the two agree in kind, not in bytes.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from ..constants import COLLAPSE, FLAT, FLIP, FREE, SPARES, SPLIT, TRIALS
from ..hashing import scramble
from . import edits as editing
from .corners import after, link_all, twin
from .plane_mesh import cell_energy, node, polish, rate, stretch
from .rows import COLUMNS, Arguments, uniform

_CELLS = ("cells", "constraints")


def _rings(a: Arguments, seeds: Array) -> tuple[list[Any], Any]:
    """Sparse (seeds, bubbles) for those within 0 to 3 sides, and (seeds, cells) for the cells at those within 2."""
    from scipy.sparse import csr_array

    alive = np.flatnonzero(a.cells[:, 0] >= 0)
    touches = csr_array(
        (np.ones(3 * len(alive), bool), (np.repeat(alive, 3), a.cells[alive].ravel())),
        (len(a.cells), len(a.first_corner)),
    )
    rings = [touches[seeds]]
    for _ in range(3):
        rings.append(rings[-1] @ touches.T @ touches)
    return rings, rings[2] @ touches.T


def _claims(t: Array, a: Arguments) -> tuple[Array, Array]:
    """The bad cells, and the rank of each: by the round, then by badness, then by number."""
    seeds = t[a.badness[t, 0] > 1]
    badness = a.badness[seeds, 0].view(np.uint32).astype(np.uint64) >> 11
    return seeds, np.uint64(a.now << 52) | badness << 32 | seeds.astype(np.uint64)


def claim_patches(t: Array, a: Arguments) -> None:
    seeds, claims = _claims(t, a)
    patch, moved = _rings(a, seeds)[0][2].nonzero()
    np.maximum.at(a.patch_claims, moved, claims[patch])


def flag_winning_patches(t: Array, a: Arguments) -> None:
    seeds, claims = _claims(t, a)
    patch, read = _rings(a, seeds)[0][3].nonzero()
    a.flags[t] = np.isin(t, np.delete(seeds, patch[a.patch_claims[read] > claims[patch]]))


class _Patches:
    """The claimed cells as a small plane mesh of their own, with each patch's spare bubbles and cells."""

    def __init__(self, k: Array, a: Arguments) -> None:
        rings, reach = _rings(a, a.seeds[k])
        patch, cells = reach.nonzero()
        spares = a.spare + SPARES * k + np.arange(SPARES)[:, None]
        self.cell_rows = np.r_[cells, (a.spare_cell + 2 * SPARES * k[:, None] + np.arange(2 * SPARES)).ravel()]
        self.patch_of_cell = np.r_[patch, np.repeat(np.arange(len(k)), 2 * SPARES)]
        self.rows = np.union1d(a.cells[cells], spares)
        self.spares = np.searchsorted(self.rows, spares)
        self.spare_cells = len(cells) + 2 * (SPARES * np.arange(len(k)) + np.arange(SPARES)[:, None])
        self.ring, self.patch = np.full(len(self.rows), 3), np.full(len(self.rows), -1)
        for depth in (2, 1, 0):
            patch, members = rings[depth].nonzero()
            self.ring[np.searchsorted(self.rows, members)] = depth
            self.patch[np.searchsorted(self.rows, members)] = patch
        self.ring[self.spares] = 2
        self.patch[self.spares] = np.arange(len(k))
        local = {name: getattr(a, name)[self.rows] for name in COLUMNS} | {"constraints": a.constraints[self.cell_rows]}
        local["cells"] = np.where(a.cells[self.cell_rows] < 0, -1, np.searchsorted(self.rows, a.cells[self.cell_rows]))
        self.start = self.copy(
            Arguments(**{**vars(a), **local, "gain": 0.8, "momentum": 0.6, "rest": 0, "since": 0, "balance": 0})
        )

    def copy(self, plane_mesh: Arguments) -> Arguments:
        copied = Arguments(
            **{**vars(plane_mesh), **{name: getattr(plane_mesh, name).copy() for name in COLUMNS + _CELLS}}
        )
        self.link(copied)
        return copied

    def link(self, plane_mesh: Arguments) -> None:
        plane_mesh.first_corner, plane_mesh.next_corner = (
            np.full(len(self.rows), -1),
            np.full(plane_mesh.cells.shape, -1),
        )
        link_all(plane_mesh)

    def relax(self, plane_mesh: Arguments, sweeps: int) -> None:
        plane_mesh.velocity = np.zeros(plane_mesh.xy.shape)
        for _ in range(sweeps):
            plane_mesh.moved = plane_mesh.xy.copy()
            polish(np.flatnonzero(self.ring < 3), plane_mesh)
            plane_mesh.xy = plane_mesh.moved

    def untangle(self, plane_mesh: Arguments) -> None:
        """The best flip in each patch."""
        inner = np.flatnonzero(self.ring < 2)
        flips, gains = editing.best_flips(plane_mesh, inner)
        order = np.argsort(-gains, kind="stable")
        best = np.zeros((self.spares.shape[1], 3), int)
        patch, first = np.unique(self.patch[inner[order]], return_index=True)
        best[patch] = flips[order[first]]
        self.edit(plane_mesh, best)

    def edit(self, plane_mesh: Arguments, edits: Array, spare: int = 0) -> None:
        """One in each patch."""
        editing.apply(plane_mesh, edits, self.spares[spare], self.spare_cells[spare])
        self.link(plane_mesh)

    def attempt(self, edits: Array, twice: Array, tried: Array, salt: Array) -> Arguments:
        """The patches after an edit, or where `twice` says so after two, and after settling."""
        plane_mesh = self.copy(self.start)
        self.edit(plane_mesh, edits)
        self.relax(plane_mesh, 3)
        self.untangle(plane_mesh)
        if twice.any():
            self.edit(plane_mesh, self.trials(plane_mesh, tried, salt)[0] * twice[:, None], spare=1)
        self.relax(plane_mesh, 3)
        self.untangle(plane_mesh)
        self.relax(plane_mesh, 6)
        return plane_mesh

    def energy(self, plane_mesh: Arguments) -> Array:
        alive = np.flatnonzero(plane_mesh.cells[:, 0] >= 0)
        return np.bincount(self.patch_of_cell[alive], cell_energy(plane_mesh, alive), self.spares.shape[1])

    def trials(self, plane_mesh: Arguments, tried: Array, salt: Array) -> Array:
        """(TRIALS, patches, 3): the most promising edits near each seed.

        Later repairs look wider, and more at random.
        """
        nodes = plane_mesh.cells.ravel()
        patch = np.repeat(self.patch_of_cell, 3)
        side = np.arange(nodes.size)
        near = np.minimum(self.ring[nodes], self.ring[nodes[after(side)]]) <= (tried[patch] >= 2)
        side = side[(nodes >= 0) & near & ((nodes < nodes[after(side)]) | (plane_mesh.constraints.ravel() >= 0))]
        p = nodes[side]
        q = nodes[after(side)]
        other = twin(plane_mesh, side)
        error = np.clip(stretch(node(plane_mesh, p), node(plane_mesh, q)) - 1, -1, 1)
        forwards, backwards = (
            editing.can_collapse(plane_mesh, v, into, 3) & (self.ring[v] < 3) for v, into in ((p, q), (q, p))
        )
        kinds = [
            (FLIP, side, other, editing.flip_gain(plane_mesh, side, other) > -FLAT, error),
            (SPLIT, side, other, editing.can_split(plane_mesh, side, other), error),
            (COLLAPSE, np.where(forwards, p, q), np.where(forwards, q, p), forwards | backwards, -error),
        ]
        edits = np.concatenate(
            [np.c_[np.full(len(side), kind), first, second][can] for kind, first, second, can, _ in kinds]
        )
        patch = np.concatenate([patch[side][can] for *_, can, _ in kinds])
        promise = np.concatenate([values[can] for *_, can, values in kinds]) + (0.2 + 0.03 * tried[patch]) * (
            tried[patch] > 0
        ) * uniform(np.arange(len(patch)), salt[patch])
        order = np.lexsort((-promise, patch))
        rank = np.arange(len(order)) - np.searchsorted(patch[order], patch[order])
        table = np.zeros((TRIALS, len(tried), 3), int)
        table[rank[rank < TRIALS], patch[order][rank < TRIALS]] = edits[order][rank < TRIALS]
        return table


def open_patches(k: Array, a: Arguments) -> None:
    """Leaves the plane mesh as it is."""


def try_edits(n: Array, a: Arguments) -> None:
    """Leaves the plane mesh as it is."""


def close_patches(k: Array, a: Arguments) -> None:
    corners = a.cells[a.seeds[k]]
    tries = a.trials // TRIALS
    tried = a.tries[corners].min(axis=1)
    a.tries[corners] = np.maximum(a.tries[corners], tried[:, None] + tries)
    patches = _Patches(k, a)
    patches.relax(patches.start, 4)
    best = patches.copy(patches.start)
    least = patches.energy(patches.start)
    salts = scramble(a.seeds[k], a.now)
    edits = [patches.trials(patches.start, tried + n, salts + n) for n in range(tries)]
    for n, rank in np.ndindex(tries, TRIALS):
        twice = tried + n >= (8 if rank % 2 else 2)
        trial = patches.attempt(edits[n][rank], twice, tried + n, ~salts + n * TRIALS + rank)
        energy = patches.energy(trial)
        better = np.r_[energy < least, False]
        least = np.minimum(energy, least)
        for names, rows in ((COLUMNS, better[patches.patch]), (_CELLS, better[patches.patch_of_cell])):
            for name in names:
                getattr(best, name)[rows] = getattr(trial, name)[rows]
    for name in COLUMNS:
        getattr(a, name)[patches.rows] = getattr(best, name)
    a.cells[patches.cell_rows] = np.where(best.cells < 0, -1, patches.rows[best.cells])
    a.constraints[patches.cell_rows] = best.constraints
    a.dirty[patches.rows[(patches.rows < a.spare) | (best.classification >= FREE)]] = a.now
    link_all(a)
    rate(a, patches.cell_rows)
