"""Space the bubbles on each crease evenly, and grow crystals from them until they meet."""

import numpy as np

from ...arrays import Array, components, norm, pair_keys, sides_of
from ...backends.bundles import Rules
from ...backends.constants import FREE, SETTLING_AGE
from ...geometry.space.triangles import unit
from .skin import Skin

SPACING = Rules(longest=1.5, shortest=0.55, valence=0.0)
GROWING = Rules(longest=1.4, shortest=0.62, valence=0.0)
SPACING_PASSES, SPACING_ROUNDS, GROWING_ROUNDS = 8, 6, 3
FEW_OFF = 0.02  # of the bubbles on creases
GROWN_RINGS = 1  # between a crease and a patch's lattice, in which the two come to fit
MOST_SOWING_ROUNDS, FEW_SOWING_ROUNDS = 30, 4  # the second, where growth will be cut short
MOST_ROUNDS, CHECK_EVERY = 20_000, 2 * SETTLING_AGE
PULL = 0.9  # of a new triangle's legs, from the length of its base to the size
ROOM = 0.55  # sizes: a site nearer than this to a settled bubble is taken
ARRIVED = 0.03  # sizes from its site


def space_creases(skin: Skin, slack: float = 0.0) -> None:
    """A bubble that lies within `slack` sizes of its even place stays."""
    for _ in range(SPACING_PASSES):
        skin.compact()
        arrays = skin.download()
        sliding, ways = _ways_to_even_places(arrays)
        is_off = norm(ways) >= slack * arrays["size"][sliding]
        if slack and is_off.sum() <= FEW_OFF * len(sliding):
            return
        rows = skin.backend.upload(sliding[is_off], np.int32)
        skin.push(rows, skin.backend.upload(ways[is_off], np.float32))
        skin.edit(skin.around(rows, 1), SPACING, SPACING_ROUNDS)


def _ways_to_even_places(arrays: dict[str, Array]) -> tuple[Array, Array]:
    """The bubbles that slide, and the way from each to the nearest of its curve's evenly spaced places."""
    xyz, size, track, walls = arrays["xyz"], arrays["size"], arrays["track"], arrays["walls"].ravel()
    edges = sides_of(arrays["cells"])[walls >= 0]
    edges = np.where((walls[walls >= 0] % 2 == 1)[:, None], edges[:, ::-1], edges)
    start, end = edges[np.unique(pair_keys(edges), return_index=True)[1]].T
    offsets, arriving = xyz[end] - xyz[start], np.full(len(xyz), -1)
    arriving[end] = np.arange(len(end))
    earlier = np.where(track[start] >= 0, arriving[start], -1)
    curve = components(len(end), np.flatnonzero(earlier >= 0), earlier[earlier >= 0])
    is_loop = np.bincount(curve, earlier < 0) == 0
    earlier[np.unique(curve, return_index=True)[1][is_loop]] = -1
    along = 2 * norm(offsets) / (size[start] + size[end])
    total = np.bincount(curve, along)
    for _ in range(len(end).bit_length()):  # each pass doubles how far back the sums reach
        along, earlier = along + np.where(earlier >= 0, along[earlier], 0), np.r_[earlier, -1][earlier]
    spacing = (total / np.maximum(np.round(total), 1))[curve]
    ways = ((np.round(along / spacing) * spacing - along) * size[end])[:, None] * unit(offsets)
    return end[track[end] >= 0], ways[track[end] >= 0]


def grow_crystals(skin: Skin, is_seeded: Array, rounds: int = MOST_ROUNDS) -> None:
    """On the patches that are flagged as seeded, only until they meet the lattices there."""
    backend, kernels = skin.backend, skin.kernels
    _sow_bare_patches(skin, MOST_SOWING_ROUNDS if rounds == MOST_ROUNDS else FEW_SOWING_ROUNDS)
    if is_seeded.any():
        _settle_lattices(skin, is_seeded)
    settled = -1
    for turn in range(rounds):
        if turn % CHECK_EVERY == 0:
            settled, before = _settled_count(skin), settled
            if settled <= before:  # where crystals meet, a bubble may be added and taken for ever
                break
        flags = backend.empty(skin.bubbles, np.uint8)
        kernels.flag_front(skin.bubbles, *skin.bundles, flags=flags)
        if not (front := backend.flagged(flags)).size:
            break
        ways = backend.empty((front.size, 3), np.float32)
        for is_last in (False, True):
            kernels.aim_at_sites(front.size, *skin.bundles, rows=front, pull=PULL, room=ROOM, ways=ways)
            if is_last:
                kernels.age_front(front.size, skin.bundles[0], rows=front, ways=ways, near=ARRIVED)
            skin.push(front, ways)
        skin.edit(skin.around(front, 1), GROWING, GROWING_ROUNDS)
    skin.compact()


def _sow_bare_patches(skin: Skin, rounds: int) -> None:
    """On a patch with no crease, one edge is settled. It must be short enough to stay."""
    sheet = skin.sheet
    if len(bare := np.setdiff1d(sheet.patch, sheet.patch[np.flatnonzero(sheet.walls >= 0) // 3])):
        skin.edit(skin.everyone(), GROWING, rounds)
        skin.compact()
        ages, first = np.zeros(skin.bubbles), np.unique(skin.fetched("patch"), return_index=True)[1]
        ages[skin.fetched("cells")[first[bare], :2]] = SETTLING_AGE
        skin.arrays["age"] = skin.backend.upload(ages, np.int32)


def _settle_lattices(skin: Skin, is_seeded: Array) -> None:
    if not skin.fetched("age").any():  # else it is compact already
        skin.compact()
    track, ages = skin.fetched("track"), skin.fetched("age").copy()
    is_inner = np.zeros(skin.bubbles, bool)
    is_inner[skin.fetched("cells")[is_seeded[skin.fetched("patch")]]] = True
    on_creases = skin.backend.upload(np.flatnonzero(track != FREE), np.int32)
    is_inner[skin.backend.download(skin.around(on_creases, GROWN_RINGS))] = False
    ages[is_inner] = SETTLING_AGE
    skin.arrays["age"] = skin.backend.upload(ages, np.int32)


def _settled_count(skin: Skin) -> int:
    track, age = (skin.fetched(name)[: skin.bubbles] for name in ("track", "age"))
    return int(((track == FREE) & (age >= SETTLING_AGE)).sum())
