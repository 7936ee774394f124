"""The paper's plain method in space: random bubbles move under the pair force, and come and go by their overlap."""

import numpy as np

from ...arrays import Array, norm
from ...backends import Backend
from ...backends.bundles import Bubbles, Hash, Lists, Speeds
from ...backends.bvh import cloud_over
from ...backends.constants import CUTOFF, FIXED, FREE
from ...geometry.space.triangles import unit
from .field import SolidSizeField
from .lattices import lattice_named
from .seeding import Inner, seed_sites

DIAMETER = 0.96  # sizes: Delaunay joins some bubbles that do not touch, so the mean edge is longer
SCATTER = 1.0  # sizes: how far bubbles are thrown from a crystal's sites, which gives their number
ITERATIONS = 10  # outer ones: the count has settled by then
LISTINGS = 3  # of neighbours, in each
STEPS = 12  # with each list, in which no bubble leaves its neighbours
SPARSE = 11.5  # an overlap ratio; twelve touching neighbours give 12
CROWDED = 13.8  # likewise
LIST_WIDTH = 24
SPOT_WIDTH = 8
MOST_SPREAD = 1.5
CLEARANCE = 0.35  # sizes from the faces: a nearer bubble makes flat cells
GAP = 0.7  # sizes around a new bubble
RELAXATION = 1, 28  # lists and steps
# The force keeps BCC only where bubbles are about this large. On a slope of the user's size, lattices are finer.
RELAXATION_DIAMETER = 1.01
ON_SLOPES = 0.94
LONGEST_DISPLACEMENT = 0.47  # sizes: so that no bubble leaves the solid
OFFERS = 12  # places beside a sparse bubble, of which the emptiest may get a new one


def pack_at_random(backend: Backend, field: SolidSizeField, random: np.random.Generator, iterations: int) -> Inner:
    crystals, _, inner = seed_sites(backend, field, lattice_named("bcc"), random)
    xyz, size = _kept(field, np.r_[inner.xyz, crystals.deep_places(backend)])
    thrown = xyz + SCATTER * size[:, None] * random.uniform(-1, 1, xyz.shape)
    xyz = np.where(field.probes.regions(thrown)[:, None] >= 0, thrown, xyz)
    xyz, size = _kept(field, xyz)
    held = field.boundary.xyz, field.boundary.size
    for left in reversed(range(min(iterations, ITERATIONS))):
        if not len(xyz):
            break
        swarm = _Swarm(backend, held, xyz, size, DIAMETER)
        xyz = swarm.relax(LISTINGS, STEPS)
        if left:
            is_sparse, is_crowded = swarm.survey(int(random.integers(2**31)))
            xyz = np.r_[xyz[~is_crowded], _gaps(held[0], xyz, size, np.flatnonzero(is_sparse), random)]
        xyz, size = _kept(field, xyz)
    return Inner(xyz, size, 0)


def relaxed(backend: Backend, field: SolidSizeField, inner: Inner, near: Array | slice = slice(None)) -> Inner:
    """Let the force fit a crystal's outer bubbles to the faces and to other crystals. Longer, it would tear voids.

    near: the boundary mesh's bubbles that matter.
    """
    first = inner.frozen + inner.hem  # these have all their neighbours, and are best where they are
    xyz = inner.xyz[first:]
    size = inner.size[first:]
    if not len(xyz):
        return inner
    held = np.r_[field.boundary.xyz[near], inner.xyz[:first]], np.r_[field.boundary.size[near], inner.size[:first]]
    diameter = ON_SLOPES if field.asked_slope and field.target.constant is None else RELAXATION_DIAMETER
    displacements = _GradedSwarm(backend, held, xyz, size, diameter).relax(*RELAXATION) - xyz
    shares = np.minimum(1, LONGEST_DISPLACEMENT * size / np.maximum(norm(displacements), 1e-300))
    moved = xyz + displacements * shares[:, None]
    is_crowding = field.probes.on(backend).crowd(moved, size, CLEARANCE)
    moved[is_crowding] = xyz[is_crowding]
    return inner._replace(xyz=np.r_[inner.xyz[:first], moved])


def _kept(field: SolidSizeField, xyz: Array) -> tuple[Array, Array]:
    """Those inside and clear of the faces, with their sizes."""
    regions = field.probes.regions(xyz)
    xyz = xyz[regions >= 0]
    size = field.inside(xyz, regions[regions >= 0])
    is_clear = ~field.probes.is_within(xyz, CLEARANCE * size)
    return xyz[is_clear], size[is_clear]


class _Swarm:
    """The bubbles that are `held`, as places and sizes, push and do not move."""

    def __init__(self, backend: Backend, held: tuple[Array, Array], xyz: Array, size: Array, diameter: float) -> None:
        self.backend = backend
        self.first = len(held[0])
        sizes = diameter * np.r_[held[1], size]
        classification = backend.upload(np.repeat([FIXED, FREE], [self.first, len(xyz)]), np.int32)
        places = backend.upload(np.r_[held[0], xyz], np.float64)
        diameters = backend.upload(sizes, np.float32)
        self.bubbles = Bubbles(places, diameters, classification, classification, backend.empty(1, np.float64))
        self.free = (self.first, len(sizes))
        self.lists = Lists(backend.empty((LIST_WIDTH, len(xyz)), np.int32), self.first, len(xyz), LIST_WIDTH)
        self.spread = min(float(sizes.max() / sizes.min()), MOST_SPREAD)
        self.base = float(sizes.max()) / self.spread / 1.001

    def _list_neighbours(self) -> None:
        backend = self.backend
        count = self.bubbles.count
        bits = (2 * count).bit_length()
        table = Hash(
            backend.full(1 << bits, -1, np.int32), backend.empty(count, np.int32), bits, self.base, self.spread
        )
        backend.kernels.hash_balls(count, self.bubbles, table)
        backend.kernels.list_ball_neighbours(self.free, self.bubbles, table, self.lists)

    def relax(self, listings: int, steps: int) -> Array:
        """Returns the new places."""
        backend = self.backend
        kernels = self.backend.kernels
        bubbles = self.bubbles
        speeds = Speeds(backend.full((3, bubbles.count), 0, np.float32), bubbles.count)
        spots, moved = (backend.empty((bubbles.count, SPOT_WIDTH), np.float32) for _ in range(2))
        for _ in range(listings):
            self._list_neighbours()
            for each in (spots, moved):
                kernels.to_ball_spots(bubbles.count, bubbles, spread=self.spread, spots=each)
            for _ in range(steps):
                kernels.push_balls(self.free, self.lists, speeds, spots=spots, moved=moved)
                spots, moved = moved, spots
            kernels.follow_ball_spots(self.free, bubbles, spread=self.spread, spots=spots)
        return backend.download(bubbles.xy)[self.first :]

    def survey(self, salt: int) -> tuple[Array, Array]:
        """Which bubbles are sparse, and which should go."""
        backend = self.backend
        bubbles = self.bubbles
        lists = self.lists
        overlap, fusion, energy = (backend.full(bubbles.count, 0, np.float32) for _ in range(3))
        flags = backend.full(bubbles.count, 0, np.uint8)
        self._list_neighbours()
        backend.kernels.survey_balls(self.free, bubbles, lists, overlap=overlap, fusion=fusion, energy=energy)
        backend.kernels.flag_deletions(
            self.free, bubbles, lists, overlap=overlap, crowded=CROWDED, salt=salt, flags=flags
        )
        return backend.download(overlap)[self.first :] < SPARSE, backend.download(flags)[self.first :] > 0


class _GradedSwarm(_Swarm):
    """Finds neighbours in a tree, which is quicker than the hash where sizes differ widely. It lists them only once."""

    def _list_neighbours(self) -> None:
        cloud = cloud_over(self.backend, self.bubbles.xy, self.bubbles.size)
        self.backend.kernels.list_touching_balls(self.free, cloud, self.lists, reach=CUTOFF)


def _gaps(held: Array, xyz: Array, size: Array, sparse: Array, random: np.random.Generator) -> Array:
    """Places for new bubbles beside the sparse ones, no two of them close."""
    from scipy.spatial import cKDTree

    offers = xyz[sparse, None] + size[sparse, None, None] * unit(random.normal(size=(len(sparse), OFFERS, 3)))
    clearance = cKDTree(np.r_[held, xyz]).query(offers)[0] / size[sparse, None]
    wide = np.flatnonzero(clearance.max(axis=1, initial=0) > GAP)
    places = offers[wide, clearance[wide].argmax(axis=1)]
    gap = GAP * size[sparse[wide]]
    distance, other = cKDTree(places).query(places, [2])
    return places[(distance[:, 0] > gap) | (other[:, 0] > np.arange(len(places)))]
