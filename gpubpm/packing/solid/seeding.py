"""Choose the sites of each grain's crystal that lie inside the solid, in their grain, and clear of all else."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...backends import Backend, DeviceArray
from ...backends.bvh import cloud_over, curve_order
from ...backends.constants import BLOCK_SIDE, GRAIN_BASIS, UNDEFINED_DEPTH
from ...backends.programs import Code
from ..probes import SPHERE_REACH, Probes
from .blocks import CUT, Blocks, Matters, blocks_for, spans_of
from .boundary_mesh import JITTER
from .crystals import CORE, PRESENT, RIM, Crystals
from .field import LARGEST, SolidSizeField
from .grains import SolidGrains, grains_for
from .lattices import Lattice

CLEARANCE = 0.58  # sizes, from an earlier grain's sites: more would tear voids, and less leave close pairs
FIXED_REACH = 1.2  # sizes from a fixed point, within which sites become bubbles that may move
THINNINGS = 3  # a site that gave way to one which then went comes back in the second, and the third is sure
RIM_JITTER = 1e-6  # sizes: only so that few spheres need exact arithmetic
OFFERS_A_NODE = 3  # sites that are screened at once, so that they take less memory than the cells will
HEM = RIM - 1
LATTICE_TURN = (0.31, 0.47, 0.23)  # a rotation vector along no likely face, so that a part's pose matters little


class Inner(NamedTuple):
    """The bubbles inside that are triangulated. Those on the implicit nodes' rims come first."""

    xyz: Array  # (n, 3)
    size: Array  # (n)
    frozen: int  # how many lie on those rims
    hem: int = 0  # and then so many of their neighbours


class Seeding(NamedTuple):
    crystals: Crystals  # with only the blocks in which sites stay implicit
    deep_sizes: Array
    inner: Inner


def seed_sites(
    backend: Backend, field: SolidSizeField, lattice: Lattice, random: np.random.Generator, fixed: Array | None = None
) -> Seeding:
    """`fixed`: (k, 3) places that will get bubbles, and round which no site may stay implicit."""
    crystals, sizes = sites_of(backend, field, lattice, random, fixed=fixed)
    layers = [np.flatnonzero(crystals.depths == depth) for depth in (RIM, HEM, PRESENT)]
    sites = np.concatenate(layers)
    frozen = len(layers[0])
    hem = len(layers[1])
    places = crystals.places(backend, sites)
    xyz = backend.download(places, copy=False)

    # Neighbours then lie near in memory. The rims keep their order, by which the crystals number them.
    order = backend.download(curve_order(backend, places), copy=False)
    order = np.r_[np.arange(frozen), order[(order >= frozen) & (order < frozen + hem)], order[order >= frozen + hem]]
    sites = sites[order]
    inner = Inner(jittered(xyz[order], sizes[sites], crystals.depths[sites], random), sizes[sites], frozen, hem)
    return Seeding(crystals.with_sites_from(RIM)[0], sizes[crystals.depths == CORE], inner)


def jittered(xyz: Array, sizes: Array, depths: Array, random: np.random.Generator) -> Array:
    reach = np.where(depths >= RIM, RIM_JITTER, JITTER) * sizes
    return xyz + reach[:, None] * random.uniform(-1, 1, xyz.shape)


def sites_of(
    backend: Backend,
    field: SolidSizeField,
    lattice: Lattice,
    random: np.random.Generator,
    matters: Matters | None = None,
    fixed: Array | None = None,
) -> tuple[Crystals, Array]:
    """The crystals with their depths, and the size at each site."""
    grains = grains_for(field)
    tables = _tables(grains, lattice, random)
    blocks = blocks_for(field, grains, tables, matters)
    if not len(blocks.places):
        return Crystals.none(lattice), np.zeros(0, np.float32)
    offered = Crystals(lattice, tables, blocks.places, *np.zeros((2, 0)))
    crystals, sizes = _present_sites(backend, field, offered, blocks, field.code)
    if (crystals.depths == UNDEFINED_DEPTH).any():  # the host has the size there, or else says where it has none
        crystals, sizes = _present_sites(backend, field, offered, blocks, None)
    if len(np.unique(crystals.blocks[:, 3])) > 1:
        _thin_out_seams(backend, crystals, sizes)
    near = np.zeros(0, int) if fixed is None or not len(fixed) else _sites_near(backend, crystals, sizes, fixed)
    crystals.depths[near] = 0  # so that their neighbours count as outer ones
    crystals.deepen(backend)
    crystals.depths[near] = PRESENT
    return crystals, sizes


def _sites_near(backend: Backend, crystals: Crystals, sizes: Array, points: Array) -> Array:
    from scipy.spatial import cKDTree

    sites = np.flatnonzero(crystals.depths)
    distances = cKDTree(points).query(backend.download(crystals.places(backend, sites), copy=False))[0]
    return sites[distances < FIXED_REACH * sizes[sites]]


def _tables(grains: SolidGrains, lattice: Lattice, random: np.random.Generator) -> Array:
    """The grains as kernels take them, each with its lattice shifted at random."""
    from scipy.spatial.transform import Rotation

    axes = grains.sizes[:, None, None] * (lattice.axes @ Rotation.from_rotvec(LATTICE_TURN).as_matrix())
    basis = (lattice.basis + random.random((len(axes), 1, 3))) @ axes
    head = np.stack([grains.centres, grains.bends, np.c_[grains.sizes, grains.ratios]], axis=1)
    return np.concatenate([head, axes, basis], axis=1)


def _present_sites(
    backend: Backend, field: SolidSizeField, offered: Crystals, blocks: Blocks, code: Code | None
) -> tuple[Crystals, Array]:
    """Those that lie inside, in their grain, and clear of the faces; in the blocks that have any, with their sizes.

    code: the user's size, if kernels are to evaluate it.
    """
    kernels = backend.kernels
    probes = field.probes.on(backend)
    bundle = offered.bundle(backend)
    chosen, octant_regions = _octants(backend, field, probes, offered, blocks)
    count = len(offered.blocks) * offered.per_block
    per_octant = offered.per_block // 8
    depths, site_sizes, site_regions = (backend.full(count, 0, kind) for kind in (np.uint8, np.float32, np.int32))
    largest = min((field.target.constant or np.inf) / field.normalisation.scale, LARGEST)
    program = None if code is None else code.on(backend)
    is_known = field.is_known_outside or (code is not None and np.isinf(field.caps).all())

    octants_at_once = int(min(backend.items_at_once, OFFERS_A_NODE * field.node_estimate)) // per_octant + 1
    at_once = min(chosen.size, octants_at_once) * per_octant
    points = backend.empty((at_once, 3), np.float64)
    flags = backend.empty(at_once, np.uint8)
    sizes = backend.empty(at_once, np.float32)
    regions = backend.empty(at_once, np.int32)
    unlimited = backend.full(at_once, LARGEST, np.float32)
    for first in range(0, chosen.size, octants_at_once):
        octants = chosen[first : first + octants_at_once]
        sites = octants.size * per_octant
        kernels.offer_crystal_sites(sites, bundle, octants=octants, largest=largest, points=points, sizes=sizes)
        for cones in field.cones:
            cones.lower(backend, points, sizes[:sites])
        if program is not None:
            kernels.lower_to_formula(sites, program, points=points, sizes=sizes)
        kernels.screen_crystal_sites(
            sites, bundle, probes.bvh, **probes.for_regions, octants=octants, octant_regions=octant_regions,
            smallest=LARGEST if is_known else field.least_asked, points=points, sizes=sizes, regions=regions,
            flags=flags,
        )  # fmt: skip
        rows = backend.flagged(flags[:sites])
        asked = unlimited if is_known else _asked(backend, field, points, regions, rows)
        kernels.keep_crystal_sites(
            rows.size, bundle, probes.bvh, octants=octants, octant_regions=octant_regions, rows=rows, asked=asked,
            clearance=CUT, reach=SPHERE_REACH, points=points, sizes=sizes, regions=regions,
            depths=depths, site_sizes=site_sizes, site_regions=site_regions,
        )  # fmt: skip

    found = replace(offered, depths=backend.download(depths, False), regions=backend.download(site_regions, False))
    crystals, stays = found.with_sites_from(PRESENT)
    return crystals, backend.download(site_sizes, copy=False).reshape(len(stays), -1)[stays].ravel()


def _octants(
    backend: Backend, field: SolidSizeField, probes: Probes, offered: Crystals, blocks: Blocks
) -> tuple[DeviceArray, DeviceArray]:
    """The eighths of the blocks that may hold a site. And (k, 2) for all: the region, and if a face lies near."""
    count = 8 * len(offered.blocks)
    bundle = offered.bundle(backend)
    grade = max((cones.grade for cones in field.cones), default=0.0)
    middles, radii = spans_of(offered.grains, BLOCK_SIDE // 2)
    spans = backend.share(np.c_[middles - offered.grains[:, GRAIN_BASIS], radii], np.float64)
    centres = backend.empty((count, 3), np.float64)
    flags = backend.empty(count, np.uint8)
    reaches = backend.empty(count, np.float32)
    sizes = backend.empty(count, np.float32)
    backend.kernels.offer_octants(count, bundle, spans=spans, grade=grade, centres=centres, radii=reaches, sizes=sizes)
    for cones in field.cones:
        cones.lower(backend, centres, sizes)
    regions = backend.empty((count, 2), np.int32)
    backend.kernels.screen_octants(
        count, bundle, probes.bvh, **probes.for_regions, block_regions=backend.share(blocks.regions, np.int32),
        smallest=field.least_asked, grade=grade, reach=CUT, centres=centres, radii=reaches, sizes=sizes,
        octant_regions=regions, flags=flags,
    )  # fmt: skip
    return backend.flagged(flags), regions


def _asked(
    backend: Backend, field: SolidSizeField, points: DeviceArray, regions: DeviceArray, rows: DeviceArray
) -> DeviceArray:
    """The user's size at some of the points. A function of the user's can run only on the host."""
    places, held_by = (backend.download(backend.taken(array, rows), copy=False) for array in (points, regions))
    return backend.share(field.asked(places, held_by), np.float32)


def _thin_out_seams(backend: Backend, crystals: Crystals, sizes: Array) -> None:
    """Only a site that lacks a neighbour can lie near another grain's."""
    crystals.deepen(backend, PRESENT, HEM)
    outer = np.flatnonzero(crystals.depths == PRESENT)
    cloud = cloud_over(backend, crystals.places(backend, outer), backend.share(sizes[outer], np.float32))
    grain_of = backend.share(crystals.blocks[outer // crystals.per_block, 3], np.int32)
    is_alone, stays = (backend.full(len(outer), value, np.uint8) for value in (0, 1))
    for turn in range(THINNINGS):
        still_stays = backend.empty(len(outer), np.uint8)
        backend.kernels.thin_out_seams(
            len(outer),
            cloud,
            grain_of=grain_of,
            clearance=CLEARANCE,
            is_alone=is_alone,
            stays=stays,
            still_stays=still_stays,
        )
        stays = still_stays
        is_alone = is_alone if turn else stays
    crystals.depths = np.minimum(crystals.depths, PRESENT)
    crystals.depths[outer] = backend.download(stays, copy=False)
