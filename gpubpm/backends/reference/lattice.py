"""The grains: lattices under conformal maps. A site's key holds its grain, its row j and its place i in that row."""

import numpy as np

from ...arrays import Array, find, nearest_on_segments, pair_keys, ragged
from ..constants import FREE, FROZEN, HEM, IMPLICIT, LAST_FROZEN, LONGEST_RUN, MIDDLE, ROW, SEAM, STRAIN
from .geometry import look_up, search_tree
from .rows import Arguments
from .seeding import has_room

NO_SITE = -1
NEIGHBOURS = np.array([1, ROW, ROW - 1, -1, -ROW, 1 - ROW])


def signed(keys: Array) -> Array:
    return keys.view(np.int64)


def sites_at(a: Arguments, keys: Array) -> tuple[Array, Array]:
    """Where the sites lie, and the lattice's spacing there."""
    grain = keys >> 48
    j = (keys >> 24) % ROW - MIDDLE
    i = keys % ROW - MIDDLE
    w = i + j / 2 + 1j * (np.sqrt(3) / 2 * j)
    place, slope = np.zeros((2, len(keys)), complex)
    for coefficients in (a.maps @ (1, 1j)).T[::-1]:
        slope = slope * w + place
        place = place * w + coefficients[grain]
    return np.c_[place.real, place.imag], np.abs(slope)


def _spread_out(first_keys: Array, run_ends: Array) -> tuple[Array, Array]:
    """Each site's run and key."""
    run, offset = ragged(np.diff(run_ends, prepend=0))
    return run, signed(first_keys)[run] + offset


def scan_pieces(r: Array, a: Arguments) -> None:
    """Cut each piece along each row of sites. Spans are half open, so that a site lies in one piece of its grain."""
    _, grain, ends = a.piece_rows.T
    piece, offset = ragged(np.diff(ends, prepend=0))
    corners = a.piece_corners[piece]
    row = (np.ceil(corners[..., 1].min(axis=1)) + offset)[:, None]
    following = corners[:, [1, 2, 0]]
    low, high = np.where(corners[..., 1:] > following[..., 1:], (following, corners), (corners, following))
    x = low[..., 0] + (high - low)[..., 0] * ((row - low[..., 1]) / (high - low)[..., 1])
    crossed = (low[..., 1] <= row) & (row < high[..., 1])
    left = np.ceil(np.where(crossed, x, np.inf).min(axis=1)).astype(np.int64)
    right = np.ceil(np.where(crossed, x, -np.inf).max(axis=1)).astype(np.int64)
    keys = grain[piece].astype(np.int64) << 48 | (row[:, 0].astype(np.int64) + MIDDLE) << 24 | left + MIDDLE
    signed(a.run_keys)[r] = np.where(right > left, keys, NO_SITE)
    a.run_pieces[r] = piece
    a.run_lengths[r] = right - left


def trim_runs(k: Array, a: Arguments) -> None:
    room = np.diff(a.run_keys[a.order], append=~np.uint64(0))
    a.lengths[k] = np.minimum(room, a.run_lengths[a.order].astype(np.uint64))


def _anchor_distance(a: Arguments, grain: Array, points: Array) -> Array:
    site, k = ragged(np.diff(a.anchor_start)[grain])
    starts, ends = a.anchors[a.anchor_start[grain[site]] + k].swapaxes(0, 1)
    least = np.full(len(points), 1e15)
    np.minimum.at(least, site, nearest_on_segments(points[site], starts, ends)[1])
    return least


def _lead(a: Arguments, piece: Array, points: Array) -> Array:
    """Half of how much nearer each point is to its piece's anchors than to those of the cell's other pieces."""
    cell, grain, _ = a.piece_rows.T
    rival = np.full(len(piece), np.inf)
    most = np.bincount(cell).max()
    for offset in range(1 - most, most):
        other = np.clip(piece + offset, 0, len(cell) - 1)
        shared = (other != piece) & (cell[other] == cell[piece])
        rival[shared] = np.minimum(rival[shared], _anchor_distance(a, grain[other[shared]], points[shared]))
    return (rival - _anchor_distance(a, grain[piece], points)) / 2


def place_sites(k: Array, a: Arguments) -> None:
    """A site gets a bubble if its grain owns the place, its spacing fits the size, and the rim leaves it room."""
    run, keys = _spread_out(a.run_keys[a.order], a.run_ends)
    piece = a.run_pieces[a.order][run]
    cell, grain, _ = a.piece_rows[piece].T
    points, spacing = sites_at(a, keys)
    size, hint, kept = look_up(a, points, cell)
    piece = find(pair_keys(a.piece_rows[:, :2]), pair_keys(np.c_[hint, grain]))
    kept &= piece >= 0
    kept &= _lead(a, piece, points) >= SEAM * spacing
    kept &= np.abs(spacing - size) <= (a.tolerance[grain] + STRAIN) * size
    kept[kept] = has_room(a, search_tree(a), points[kept], size[kept])
    a.site_keys[:] = keys
    a.site_hints[:] = np.where(kept, hint, -1)


def flag_exposed(k: Array, a: Arguments) -> None:
    keys = signed(a.site_keys)
    filled = a.site_hints >= 0
    a.flags[:] = filled & ~np.isin(keys[:, None] + NEIGHBOURS, keys[filled]).all(axis=1)


def activate_sites(k: Array, a: Arguments) -> None:
    """A site's nearness is `rings` less its steps from the nearest exposed site."""
    keys = signed(a.site_keys)
    along, up = np.mgrid[1 - a.rings : a.rings, 1 - a.rings : a.rings].reshape(2, -1)
    steps = (np.abs(along) + np.abs(up) + np.abs(along + up)) // 2
    for distance in range(a.rings):
        around = keys[a.exposed, None] + (along + up * ROW)[steps == distance]
        reached = np.isin(keys, around)
        a.nearness[reached] = np.maximum(a.nearness[reached], a.rings - distance)


def sort_out_sites(n: Array, a: Arguments) -> None:
    filled = a.site_hints >= 0
    a.at_edge[n] = filled & (a.nearness >= a.edge_nearness)
    a.within[n] = filled & (a.nearness >= HEM) & (a.nearness < a.edge_nearness)
    a.implicit[n] = filled & (a.nearness <= HEM)
    a.starts[n] = a.implicit & ((np.roll(a.nearness, 1) > HEM) | (a.site_keys % LONGEST_RUN == 0))


def write_sites(i: Array, a: Arguments) -> None:
    site = a.rows[i]
    a.xy[i] = sites_at(a, signed(a.site_keys)[site])[0]
    a.size[i], a.hint[i], _ = look_up(a, a.xy[i], a.site_hints[site])
    nearness = a.nearness[site]
    a.classification[i] = np.select([nearness == HEM, nearness <= LAST_FROZEN], [IMPLICIT, FROZEN], FREE)
    a.along[i] = np.where(nearness == HEM, a.totals[site] - 1, 0)


def end_runs(k: Array, a: Arguments) -> None:
    a.run_ends[k] = a.totals[np.r_[a.rows[1:], a.sites] - 1]


def activate_implicit_nodes(k: Array, a: Arguments) -> None:
    run, keys = _spread_out(a.run_keys, a.run_ends)
    a.xy[:] = sites_at(a, keys)[0]
    a.size[:], a.hint[:], _ = look_up(a, a.xy, a.run_hints[run])
    a.classification[:] = FROZEN
    a.along[:] = 0


def _lattice_cells(a: Arguments) -> tuple[Array, Array]:
    """The triangles of three implicit nodes, and the run that each stands on."""
    run, keys = _spread_out(a.run_keys, a.run_ends)
    cells = find(keys, keys[:, None, None] + np.array([[0, ROW, ROW - 1], [0, 1, ROW]])).reshape(-1, 3)
    cells = cells[(cells >= 0).all(axis=1)]
    return cells, run[cells[:, 0]]


def count_lattice_cells(k: Array, a: Arguments) -> None:
    a.counts[k] = np.bincount(_lattice_cells(a)[1], minlength=len(k))


def write_lattice_cells(k: Array, a: Arguments) -> None:
    a.mesh_cells[:] = a.number[_lattice_cells(a)[0]]
