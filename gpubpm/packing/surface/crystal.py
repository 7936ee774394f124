"""Space the bubbles on each crease evenly, and grow crystals from them until they meet."""

import numpy as np

from ...arrays import Array, components, norm, pair_keys, sides_of
from ...backends.bundles import Rules
from ...backends.constants import FREE, SETTLING_AGE
from ...geometry.space.triangles import unit
from .surface_mesh import SurfaceMesh

SPACING = Rules(longest=1.5, shortest=0.55, valence=0.0)
GROWING = Rules(longest=1.4, shortest=0.62, valence=0.0)
SPACING_PASSES = 8
SPACING_ROUNDS = 6
GROWING_ROUNDS = 3
FEW_OFF = 0.02  # of the bubbles on creases
GROWN_RINGS = 1  # between a crease and a patch's lattice, in which the two come to fit
MOST_SEEDING_ROUNDS = 30  # of edits, before the first edge of a bare patch is settled
FEW_SEEDING_ROUNDS = 4  # the same, where growth will be cut short
MOST_ROUNDS = 20_000
CHECK_EVERY = 2 * SETTLING_AGE
PULL = 0.9  # of a new triangle's legs, from the length of its base to the size
CLEARANCE = 0.55  # sizes: a site nearer than this to a settled bubble is taken
ARRIVED = 0.03  # sizes from its site


def space_creases(surface_mesh: SurfaceMesh, slack: float = 0.0) -> None:
    """A bubble that lies within `slack` sizes of its even place stays."""
    for _ in range(SPACING_PASSES):
        surface_mesh.compact()
        arrays = surface_mesh.download()
        sliding, displacements = _displacements_to_even_places(arrays)
        is_off = norm(displacements) >= slack * arrays["size"][sliding]
        if slack and is_off.sum() <= FEW_OFF * len(sliding):
            return
        rows = surface_mesh.backend.upload(sliding[is_off], np.int32)
        surface_mesh.push(rows, surface_mesh.backend.upload(displacements[is_off], np.float32))
        surface_mesh.edit(surface_mesh.around(rows, 1), SPACING, SPACING_ROUNDS)


def _displacements_to_even_places(arrays: dict[str, Array]) -> tuple[Array, Array]:
    """The bubbles that slide, and the way from each to the nearest of its curve's evenly spaced places."""
    xyz = arrays["xyz"]
    size = arrays["size"]
    classification = arrays["classification"]
    constraints = arrays["constraints"].ravel()
    edges = sides_of(arrays["cells"])[constraints >= 0]
    edges = np.where((constraints[constraints >= 0] % 2 == 1)[:, None], edges[:, ::-1], edges)
    start, end = edges[np.unique(pair_keys(edges), return_index=True)[1]].T
    offsets = xyz[end] - xyz[start]
    arriving = np.full(len(xyz), -1)
    arriving[end] = np.arange(len(end))
    earlier = np.where(classification[start] >= 0, arriving[start], -1)
    curve = components(len(end), np.flatnonzero(earlier >= 0), earlier[earlier >= 0])
    is_loop = np.bincount(curve, earlier < 0) == 0
    earlier[np.unique(curve, return_index=True)[1][is_loop]] = -1
    along = 2 * norm(offsets) / (size[start] + size[end])
    total = np.bincount(curve, along)
    for _ in range(len(end).bit_length()):  # each pass doubles how far back the sums reach
        along = along + np.where(earlier >= 0, along[earlier], 0)
        earlier = np.r_[earlier, -1][earlier]
    spacing = (total / np.maximum(np.round(total), 1))[curve]
    displacements = ((np.round(along / spacing) * spacing - along) * size[end])[:, None] * unit(offsets)
    return end[classification[end] >= 0], displacements[classification[end] >= 0]


def grow_crystals(surface_mesh: SurfaceMesh, is_seeded: Array, rounds: int = MOST_ROUNDS) -> None:
    """On the patches that are flagged as seeded, only until they meet the lattices there."""
    backend = surface_mesh.backend
    kernels = surface_mesh.kernels
    _seed_bare_patches(surface_mesh, MOST_SEEDING_ROUNDS if rounds == MOST_ROUNDS else FEW_SEEDING_ROUNDS)
    if is_seeded.any():
        _settle_lattices(surface_mesh, is_seeded)
    settled = -1
    for turn in range(rounds):
        if turn % CHECK_EVERY == 0:
            settled, before = _settled_count(surface_mesh), settled
            if settled <= before:  # where crystals meet, a bubble may be added and taken for ever
                break
        flags = backend.empty(surface_mesh.bubbles, np.uint8)
        kernels.flag_front(surface_mesh.bubbles, *surface_mesh.bundles, flags=flags)
        front = backend.flagged(flags)
        if not front.size:
            break
        displacements = backend.empty((front.size, 3), np.float32)
        for is_last in (False, True):
            kernels.aim_at_sites(
                front.size,
                *surface_mesh.bundles,
                rows=front,
                pull=PULL,
                clearance=CLEARANCE,
                displacements=displacements,
            )
            if is_last:
                kernels.age_front(
                    front.size, surface_mesh.bundles[0], rows=front, displacements=displacements, near=ARRIVED
                )
            surface_mesh.push(front, displacements)
        surface_mesh.edit(surface_mesh.around(front, 1), GROWING, GROWING_ROUNDS)
    surface_mesh.compact()


def _seed_bare_patches(surface_mesh: SurfaceMesh, rounds: int) -> None:
    """On a patch with no crease, one edge is settled. It must be short enough to stay."""
    surface = surface_mesh.surface
    bare = np.setdiff1d(surface.patch, surface.patch[np.flatnonzero(surface.constraints >= 0) // 3])
    if len(bare):
        surface_mesh.edit(surface_mesh.everyone(), GROWING, rounds)
        surface_mesh.compact()
        ages = np.zeros(surface_mesh.bubbles)
        first = np.unique(surface_mesh.fetched("patch"), return_index=True)[1]
        ages[surface_mesh.fetched("cells")[first[bare], :2]] = SETTLING_AGE
        surface_mesh.arrays["age"] = surface_mesh.backend.upload(ages, np.int32)


def _settle_lattices(surface_mesh: SurfaceMesh, is_seeded: Array) -> None:
    if not surface_mesh.fetched("age").any():  # else it is compact already
        surface_mesh.compact()
    classification = surface_mesh.fetched("classification")
    ages = surface_mesh.fetched("age").copy()
    is_inner = np.zeros(surface_mesh.bubbles, bool)
    is_inner[surface_mesh.fetched("cells")[is_seeded[surface_mesh.fetched("patch")]]] = True
    on_creases = surface_mesh.backend.upload(np.flatnonzero(classification != FREE), np.int32)
    is_inner[surface_mesh.backend.download(surface_mesh.around(on_creases, GROWN_RINGS))] = False
    ages[is_inner] = SETTLING_AGE
    surface_mesh.arrays["age"] = surface_mesh.backend.upload(ages, np.int32)


def _settled_count(surface_mesh: SurfaceMesh) -> int:
    classification, age = (surface_mesh.fetched(name)[: surface_mesh.bubbles] for name in ("classification", "age"))
    return int(((classification == FREE) & (age >= SETTLING_AGE)).sum())
