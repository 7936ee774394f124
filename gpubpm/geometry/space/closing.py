"""Close an open surface, so that it can be filled: drop its fins, sew its cracks, and cap its holes."""

import warnings
from collections.abc import Mapping

import numpy as np

from ...arrays import Array, edge_keys, find, norm, pair_keys, sides_of
from ...errors import InputError, MeshWarning, place, warn
from .holes import caps_for, rims_of
from .repair import Soup, compacted, with_flat_removed, with_gaps_closed, with_t_junctions_split
from .shells import UNTAGGED, Regions, Shells, oriented_shells
from .triangles import EdgeAdjacency, area_vectors, extent_of

CRACKS = (1e-5, 1e-4, 1e-3)  # of the extent: the widths that are sewn, in turn
CLEAR = 0.12  # caps with at most this share of the area leave no doubt of the inside; a box without its lid has 0.2
SHEET = 0.8  # a shell whose caps have this share of its own area is a sheet, with nothing inside it
SMALL_HOLE = 4  # sides: such a hole is a lost triangle or two, and its cap takes the tags beside it
SPECK = 0.01  # of the size
STRAY_FIN = 0.01  # of the area: on a surface, a larger fin may be a stiffener
PARTING = 1e-5  # of the way to the middle of its triangles: a node's copies must differ in float32


def closed_up(soup: Soup, tags: Mapping[str, Array], repair: bool) -> tuple[Soup, Regions]:
    """Refuses a surface whose inside is unclear, unless told to `repair` it. `tags` hold the soup's groups."""
    soup = _with_cracks_sewn(soup, tags)
    soup = _without_fins(soup)
    soup = _with_holes_capped(soup, repair)
    return _facing_outwards(compacted(with_flat_removed(soup)), tags)


def without_stray_joints(soup: Soup) -> Soup:
    """For a surface that may stay open: small fins go, and closed shells that share an edge get their own nodes."""
    if EdgeAdjacency.of(soup.triangles).sharing.max() <= 2:
        return soup
    trimmed = _without_fins(soup, STRAY_FIN)
    points, triangles, group = trimmed
    adjacency = EdgeAdjacency.of(triangles)
    shells = Shells.of(trimmed, adjacency)
    is_shared = np.isin(triangles, adjacency.nodes[adjacency.sharing > 2]) & shells.is_closed[shells.shell, None]
    row, corner = np.nonzero(is_shared)
    keys, copy = np.unique(pair_keys(np.c_[triangles[row, corner], shells.shell[row]]), return_inverse=True)
    if len(np.unique(keys >> 32)) == len(keys):
        return soup if len(triangles) == len(soup.triangles) else compacted(trimmed)
    warn(f"parted shells that share edges, as at {place(points[keys[0] >> 32])}")
    towards = np.column_stack([np.bincount(copy, column) for column in points[triangles[row]].mean(axis=1).T])
    copies = points[keys >> 32] + PARTING * (towards / np.bincount(copy)[:, None] - points[keys >> 32])
    triangles = triangles.copy()
    triangles[row, corner] = len(points) + copy
    return compacted(Soup(np.r_[points, copies], triangles, group))


def _facing_outwards(soup: Soup, tags: Mapping[str, Array]) -> tuple[Soup, Regions]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MeshWarning)  # an open shell had no wrong way
        return oriented_shells(soup, tags)


def _free_length(soup: Soup) -> float:
    adjacency = EdgeAdjacency.of(soup.triangles)
    return float(norm(np.diff(soup.points[adjacency.nodes[adjacency.sharing == 1]], axis=1)[:, 0]).sum())


def _with_cracks_sewn(soup: Soup, tags: Mapping[str, Array]) -> Soup:
    """Faces that were tessellated one by one leave cracks along their curved borders."""
    given = soup
    widest = 0.0
    for share in CRACKS:
        gap = share * extent_of(soup.points)
        sewn = with_t_junctions_split(with_flat_removed(with_gaps_closed(soup, gap)), gap)[0]
        if not len(sewn.triangles):
            break
        is_manifold = (EdgeAdjacency.of(sewn.triangles).sharing > 2).sum() <= (
            EdgeAdjacency.of(soup.triangles).sharing > 2
        ).sum()
        if is_manifold and _free_length(sewn) < 0.9 * _free_length(soup):
            soup = sewn
            widest = gap
    if soup is given:
        return soup
    before = EdgeAdjacency.of(given.triangles)
    after = EdgeAdjacency.of(soup.triangles)
    gone = np.setdiff1d(edge_keys(before.nodes[before.sharing == 1]), edge_keys(after.nodes[after.sharing == 1]))
    warn(f"sewed cracks up to {widest:.2g} wide along {len(gone):,} edges, as at {place(soup.points[gone[0] >> 32])}")
    return _facing_outwards(soup, tags)[0]


def _without_fins(soup: Soup, largest: float = 1.0) -> Soup:
    """A fin or a partition has only edges of an odd number of triangles round it, some of which are three or more.

    largest: the share of the area that one may have.
    """
    adjacency = EdgeAdjacency.of(soup.triangles)
    shells = Shells.of(soup, adjacency)
    sharing = adjacency.sharing.copy()
    edges = adjacency.edge.reshape(-1, 3)
    total = shells.areas.sum()
    is_fin = np.zeros(len(shells), bool)
    for shell in np.argsort(shells.areas, kind="stable")[:-1]:
        own, uses = np.unique(edges[shells.members[shell]], return_counts=True)
        border = sharing[own[uses % 2 == 1]]
        if len(border) and (border % 2 == 1).all() and border.max() > 1 and shells.areas[shell] <= largest * total:
            is_fin[shell] = True
            sharing[own] -= uses
    return _without(soup, is_fin[shells.shell], "of fins and partitions")


def without_specks(soup: Soup, size: float) -> Soup:
    """Closed shells that are far too small or too flat for cells of this size. The same soup if there are none."""
    shells = Shells.of(soup)
    is_tiny = np.ptp(shells.boxes, axis=1).max(axis=1) < SPECK * size
    is_flat = (np.abs(shells.volumes) < SPECK**3 * size * shells.areas) & (shells.areas < SPECK * shells.areas.sum())
    is_speck = shells.is_closed & (is_tiny | is_flat)
    if is_speck.all() or not is_speck.any():
        return soup
    return compacted(_without(soup, is_speck[shells.shell], f"of {is_speck.sum():,} specks far smaller than the size"))


def _without(soup: Soup, dropped: Array, what: str) -> Soup:
    if dropped.any():
        warn(f"left out {dropped.sum():,} triangles {what}, as at {soup.centre(int(dropped.argmax()))}")
    return soup.without(dropped)


def _with_holes_capped(soup: Soup, repair: bool) -> Soup:
    points, triangles, group = soup
    rims = rims_of(triangles)
    if not rims:
        return soup
    sides = sides_of(triangles)
    caps = caps_for(points, rims, np.unique(edge_keys(sides)))
    cap_areas = np.array([norm(area_vectors(points, cap)).sum() for cap in caps])
    beside = find(pair_keys(sides), pair_keys(np.array([rim[1::-1] for rim in rims]))) // 3

    # Shells that meet in an edge of three or more triangles are one here, as their rims may be.
    adjacency = EdgeAdjacency.of(triangles)
    shell = adjacency.pieces()
    areas = np.bincount(shell, norm(area_vectors(points, triangles)))
    is_sheet = np.bincount(shell[beside], cap_areas, len(areas)) > SHEET * areas
    is_kept = ~is_sheet[shell[beside]]
    doubt = (cap_areas[is_kept].sum() + areas[is_sheet].sum()) / max(areas[~is_sheet].sum(), 1e-300)
    where = place(points[rims[int(cap_areas.argmax())]].mean(axis=0))
    if is_sheet.all():
        raise InputError(
            f"the surface is not closed, and encloses nothing: it is a sheet with "
            f"{(adjacency.sharing == 1).sum():,} free "
            f"edges, round {where}. --surface, or .surface() in Python, meshes it as it is"
        )
    if doubt > CLEAR and not repair:
        raise InputError(
            f"the surface is not closed: its holes and loose sheets have {doubt:.0%} of its area, the largest at "
            f"{where}, so its inside is unclear. --repair closes it; "
            "--surface, or .surface() in Python, meshes it as is"
        )

    rest = _without(soup, is_sheet[shell], "of loose sheets")
    kept = np.flatnonzero(is_kept)
    if len(kept):
        largest = kept[cap_areas[kept].argmax()]
        warn(
            f"closed {len(kept):,} holes; the largest has an area of {cap_areas[largest]:.3g}, "
            f"at {place(points[rims[largest]].mean(axis=0))}"
        )
    groups = [np.full(len(caps[k]), group[beside[k]] if len(rims[k]) <= SMALL_HOLE else UNTAGGED) for k in kept]
    return Soup(
        points, np.concatenate([rest.triangles, *(caps[k] for k in kept)]), np.concatenate([rest.group, *groups])
    )
