"""Choose the sites of each band's crystal that lie inside the solid, in their band, and clear of all else."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...arrays import Array
from ...backends import Backend
from ...backends.constants import BLOCK_CELLS, BLOCK_SIDE
from .field import LARGEST, Field
from .hull import JITTER
from .lattices import Lattice
from .shells import PRESENT, RIM, Shell, block_centres

BAND = np.sqrt(2)  # the ratio of the sizes that one crystal serves
CUT = 0.5  # sizes, from the faces
ROOM = 0.54  # sizes, from a finer crystal's sites: more than any point lies from that lattice, which is 0.43
RIM_JITTER = 1e-6  # sizes: only so that few spheres need exact arithmetic
BLOCKS_AT_ONCE = 2048
_TURN = Rotation.from_rotvec(
    (0.31, 0.47, 0.23)
).as_matrix()  # along no likely face, so that a part's pose matters little
_CHILDREN = np.argwhere(np.ones((2, 2, 2)))

Matters = Callable[[Array, float, float], Array]  # whether to sow balls at these centres, of a radius, at a size


class Inner(NamedTuple):
    """The bubbles inside that are triangulated. Those on the sleepers' rims come first."""

    xyz: Array
    size: Array
    asleep: int
    hem: int = 0  # and then so many of their neighbours


class _Band(NamedTuple):
    size: float
    low: float
    high: float


def _bands(field: Field) -> list[_Band]:
    """The finest first."""
    first, last = np.round(np.log(np.array(field.span) / field.usual) / np.log(BAND)).astype(int)
    sizes = field.usual * BAND ** np.arange(first, last + 1)
    edges = np.r_[0, sizes[1:] / np.sqrt(BAND), np.inf]
    return [_Band(*values) for values in zip(sizes, edges, edges[1:], strict=False)]


def crystals(
    backend: Backend, field: Field, lattice: Lattice, random: np.random.Generator, matters: Matters | None = None
) -> Iterator[tuple[Shell, float]]:
    """Each band's shell with its depths, and its size."""
    finer = np.zeros((0, 3))
    for band in _bands(field):
        axes = band.size * lattice.axes @ _TURN
        frame = np.r_[axes, (lattice.basis + random.random(3)) @ axes]
        shell, borders = _shell(backend, field, lattice, frame, band, finer, matters)
        finer = np.r_[finer, borders]
        shell.deepen(backend)
        yield shell, band.size


def sow(backend: Backend, field: Field, lattice: Lattice, random: np.random.Generator) -> tuple[list[Shell], Inner]:
    shells, layers = list[Shell](), {depth: list[Array]() for depth in range(RIM, 0, -1)}
    for shell, size in crystals(backend, field, lattice, random):
        for depth, found in layers.items():
            sites = np.flatnonzero(shell.depths == depth)
            xyz = backend.download(shell.places(backend, sites), copy=False)
            xyz += (RIM_JITTER if depth == RIM else JITTER) * size * random.uniform(-1, 1, xyz.shape)
            found.append(np.c_[xyz, field.inside(xyz, shell.regions[sites])])
        shells += [shell] * bool(len(layers[RIM][-1]))
    rim, hem, outer = map(np.concatenate, layers.values())
    rows = np.r_[rim, hem, outer]
    return shells, Inner(rows[:, :3], rows[:, 3], len(rim), len(hem))


def _shell(
    backend: Backend, field: Field, lattice: Lattice, frame: Array, band: _Band, finer: Array, matters: Matters | None
) -> tuple[Shell, Array]:
    """The shell, and those of its sites that may lie near another band's."""
    from scipy.spatial import cKDTree

    blocks, region, near_face, is_mixed = _blocks(field, frame, band, matters)
    per_block, others = BLOCK_CELLS * len(lattice.basis), cKDTree(finer, balanced_tree=False, compact_nodes=False)
    shell = Shell(
        lattice, frame, blocks, np.full(len(blocks) * per_block, PRESENT, np.int8), np.repeat(region, per_block)
    )
    unsure, borders = np.flatnonzero(near_face | is_mixed), [finer[:0]]
    for start in range(0, len(unsure), BLOCKS_AT_ONCE):
        sites = (per_block * unsure[start : start + BLOCKS_AT_ONCE, None] + np.arange(per_block)).ravel()
        xyz, shell.depths[sites] = backend.download(shell.places(backend, sites), copy=False), 0
        near, mixed = near_face[sites // per_block], is_mixed[sites // per_block]
        # Rays rule out most sites of a block that lies mostly outside, and the cones most of the others'.
        kept, limits = np.ones(len(sites), bool), np.full(len(sites), np.inf)
        is_outer = region[sites // per_block] < 0
        _keep_inside(field, shell, sites, xyz, kept, near & is_outer)
        rows = np.flatnonzero(kept & mixed)
        limits[rows] = field.under_cones(xyz[rows], np.full(len(rows), min(band.high, LARGEST)))
        kept &= (limits >= band.low) & (~mixed | (limits < band.high) | (field.least_asked < band.high))
        _keep_inside(field, shell, sites, xyz, kept, near & ~is_outer)
        rows = np.flatnonzero(kept & mixed)
        sizes = np.minimum(field.asked(xyz[rows], shell.regions[sites[rows]]), limits[rows])
        kept[rows] = (sizes >= band.low) & (sizes < band.high)
        kept[rows] = ~field.probes.crowd(xyz[rows := np.flatnonzero(kept & near)], band.size, CUT)
        if len(finer):
            rows = np.flatnonzero(kept & mixed)
            kept[rows] = np.isinf(others.query(xyz[rows], distance_upper_bound=ROOM * band.size)[0])
        shell.depths[sites[kept]] = PRESENT
        borders.append(xyz[kept & mixed])
    return shell, np.concatenate(borders)


def _keep_inside(field: Field, shell: Shell, sites: Array, xyz: Array, kept: Array, is_unsure: Array) -> None:
    """Find the regions of the unsure sites that are still kept, and keep only those inside."""
    rows = np.flatnonzero(kept & is_unsure)
    shell.regions[sites[rows]] = field.probes.regions(xyz[rows])
    kept[rows] = shell.regions[sites[rows]] >= 0


def _blocks(field: Field, frame: Array, band: _Band, matters: Matters | None) -> tuple[Array, Array, Array, Array]:
    """Those that may hold sites; the region at each centre; which lie near a face; and which near another band."""
    width = 1 << max(int(np.ceil(np.log2(2 / (BLOCK_SIDE * np.linalg.svd(frame[:3])[1].min()) + 1))), 0)
    corners = (_CHILDREN - 1) * width
    for _ in range(width.bit_length()):
        centres, radius = block_centres(frame, corners, width)
        if matters is not None:
            corners, centres = (rows[matters(centres, radius, band.size)] for rows in (corners, centres))
        region, near_face = field.probes.regions(centres), field.probes.is_within(centres, radius + CUT * band.size)
        kept = (region >= 0) | near_face
        corners, region, near_face = corners[kept], region[kept], near_face[kept]
        sizes = field.around(centres[kept], region)
        # Across a face, a region may have another size, and the nearest bubble may be a poor guess.
        is_guess = (region < 0) & (not field.is_known_outside)
        change = 1.1 * field.slope * (radius * (1 + is_guess) + band.size)
        kept = (sizes - change < band.high) & (sizes + change >= band.low)
        corners, region, near_face = corners[kept], region[kept], near_face[kept]
        is_mixed = ((sizes - change < band.low) | (sizes + change >= band.high))[kept]
        if width > 1:
            width //= 2
            corners = (corners[:, None] + width * _CHILDREN).reshape(-1, 3)
    return corners, region.astype(np.int32), near_face, is_mixed
