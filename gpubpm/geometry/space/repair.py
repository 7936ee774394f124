"""Make a sound surface of triangles as they come: joined side to side, with none flat or repeated."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, components, nearest_on_segments, norm, pair_keys
from ...errors import InputError, place, warn
from .triangles import EdgeAdjacency, area_vectors, extent_of, following, points_along, side_lengths

MAX_TRIANGLES = 50_000_000
GAP = 1e-6  # of the extent: free edges this near are one, as float32 files leave them
FLAT = 1e-9  # a triangle's height over its longest side
MOST_PASSES = 100  # over flat triangles, some of which lie side by side


class Soup(NamedTuple):
    points: Array
    triangles: Array
    group: Array  # of each triangle

    def without(self, dropped: Array) -> "Soup":
        return Soup(self.points, self.triangles[~dropped], self.group[~dropped])

    def centre(self, triangle: int) -> str:
        return place(self.points[self.triangles[triangle]].mean(axis=0))


def with_equal_points_merged(soup: Soup) -> Soup:
    points, number = np.unique(soup.points + 0.0, axis=0, return_inverse=True)  # -0.0 + 0.0 is 0.0
    return soup._replace(points=points, triangles=number.reshape(-1)[soup.triangles])


def joined(soup: Soup) -> Soup:
    """With its gaps closed, and no triangle repeated or flat. Each repair gets a warning."""
    if len(soup.triangles) > MAX_TRIANGLES:
        raise InputError(f"a surface may have at most {MAX_TRIANGLES:,} triangles, not {len(soup.triangles):,}")
    soup = compacted(soup)
    count = len(soup.points)
    gap = GAP * extent_of(soup.points)
    soup = compacted(with_gaps_closed(with_equal_points_merged(soup), gap))
    if len(soup.points) < count:
        warn(f"merged {count - len(soup.points):,} repeated vertices")
    soup, junctions = with_t_junctions_split(_without_flat(_without_repeats(soup)), gap)
    if len(junctions):
        warn(f"split the triangles at {len(junctions):,} T-junctions, as at {place(soup.points[junctions[0]])}")
    return compacted(soup)


def compacted(soup: Soup) -> Soup:
    used, number = np.unique(soup.triangles, return_inverse=True)
    return soup._replace(points=soup.points[used], triangles=number.reshape(-1, 3))


def with_gaps_closed(soup: Soup, gap: float) -> Soup:
    """Nodes of free edges that lie this near each other become one."""
    from scipy.spatial import cKDTree

    adjacency = EdgeAdjacency.of(soup.triangles)
    loose = np.unique(adjacency.nodes[adjacency.sharing == 1])
    pairs = cKDTree(soup.points[loose]).query_pairs(gap, output_type="ndarray")
    return soup._replace(triangles=leaders(len(soup.points), loose[pairs])[soup.triangles])


def with_t_junctions_split(soup: Soup, gap: float) -> tuple[Soup, Array]:
    """Split each free edge at the nodes of other free edges that lie within the gap of it. Returns those nodes too."""
    junctions = np.zeros(0, int)
    for _ in range(3):  # a pass splits one side of a triangle
        side, node = _nodes_on_free_sides(soup, gap)
        if not len(side):
            break
        junctions = np.union1d(junctions, node)
        row = side // 3
        start, end, apex = soup.triangles[row[:, None], (side[:, None] + np.arange(3)) % 3].T
        is_first = np.r_[True, np.diff(side) != 0]
        is_last = np.r_[is_first[1:], True]
        fans = np.r_[np.c_[np.where(is_first, start, np.roll(node, 1)), node, apex], np.c_[node, end, apex][is_last]]
        rest = soup.without(np.isin(np.arange(len(soup.triangles)), row))
        soup = Soup(soup.points, np.r_[rest.triangles, fans], np.r_[rest.group, soup.group[np.r_[row, row[is_last]]]])
    return soup, junctions


def _nodes_on_free_sides(soup: Soup, gap: float) -> tuple[Array, Array]:
    """Pairs of a side and a node, in order along each side. No two of the sides are of one triangle."""
    from scipy.spatial import cKDTree

    adjacency = EdgeAdjacency.of(soup.triangles)
    sides = adjacency.first[adjacency.sharing == 1]
    if not len(sides):
        return sides, sides
    loose = np.unique(adjacency.ends[sides])
    starts, ends = soup.points[adjacency.ends[sides].T]
    lengths = norm(ends - starts)
    spacing = float(lengths.mean())
    probes, probed = points_along(starts, ends, spacing)
    near = cKDTree(probes).sparse_distance_matrix(cKDTree(soup.points[loose]), spacing / 2 + gap, output_type="ndarray")
    pairs = np.unique(pair_keys(np.c_[probed[near["i"]], loose[near["j"]]]))
    row = pairs >> 32
    node = pairs & 0xFFFFFFFF

    along, distance = nearest_on_segments(soup.points[node], starts[row], ends[row])
    is_on = (distance <= gap) & (np.minimum(along, 1 - along) * lengths[row] > distance)
    is_on &= (soup.triangles[sides[row] // 3] != node[:, None]).all(axis=1)
    side = sides[row[is_on]]
    node = node[is_on]
    along = along[is_on]
    chosen = np.full(len(soup.triangles), -1)
    np.maximum.at(chosen, side // 3, side)
    order = np.lexsort((along, side))
    order = order[side[order] == chosen[side[order] // 3]]
    return side[order], node[order]


def leaders(count: int, pairs: Array) -> Array:
    """For each node, the lowest of those that the pairs join it to."""
    labels = components(count, *pairs.T)
    return np.unique(labels, return_index=True)[1][labels]


def has_repeated_node(triangles: Array) -> Array:
    return (triangles == triangles[:, [1, 2, 0]]).any(axis=1)


def _without_repeats(soup: Soup) -> Soup:
    """Two triangles that lie back to back are where shells touch, so both go; but a double-sided shell keeps a side."""
    triangles = soup.triangles
    _, first, which = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True, return_inverse=True)
    which = which.reshape(-1)
    turn = np.sign(triangles - triangles[:, [1, 2, 0]]).prod(axis=1)
    cancels = (np.bincount(which, turn) == 0)[which]
    shell = components(len(soup.points), triangles[:, :2].ravel(), triangles[:, 1:].ravel())[triangles[:, 0]]
    is_double_sided = (np.bincount(shell, ~cancels) == 0)[shell]
    repeated = (first[which] != np.arange(len(which))) | (cancels & ~is_double_sided)
    repeated &= ~has_repeated_node(triangles)
    if repeated.any():
        warn(f"dropped {repeated.sum():,} repeated triangles, as at {soup.centre(int(repeated.argmax()))}")
    return soup.without(repeated)


def _flat(soup: Soup) -> Array:
    longest = side_lengths(soup.points, soup.triangles).max(axis=1)
    round_off = 4 * np.finfo(float).eps * np.abs(soup.points).max()
    return 2 * norm(area_vectors(soup.points, soup.triangles)) <= longest * np.maximum(FLAT * longest, round_off)


def _without_flat(soup: Soup) -> Soup:
    flat = _flat(soup)
    if flat.all():
        raise InputError("the surface has zero area")
    if flat.any():
        warn(f"removed {flat.sum():,} triangles of zero area, as at {soup.centre(int(flat.argmax()))}")
    return with_flat_removed(soup)


def with_flat_removed(soup: Soup) -> Soup:
    """A flat triangle that closes a slit gives its middle node to the triangle across its longest side."""
    soup = soup.without(has_repeated_node(soup.triangles))
    for _ in range(MOST_PASSES):
        flat = _flat(soup)
        if not flat.any():
            return soup
        adjacency = EdgeAdjacency.of(soup.triangles)
        rows = np.flatnonzero(flat)
        longest = 3 * rows + side_lengths(soup.points, soup.triangles[rows]).argmax(axis=1)
        edge = adjacency.edge[longest]
        closes = (adjacency.sharing[edge] == 2) & (adjacency.sharing[adjacency.edge].reshape(-1, 3)[rows] > 1).all(
            axis=1
        )
        across = adjacency.first[edge] + adjacency.last[edge] - longest
        ready = np.flatnonzero(closes & ~flat[across // 3])
        ready = ready[np.unique(across[ready] // 3, return_index=True)[1]]
        side = longest[ready]
        other = across[ready]
        middle = adjacency.ends[following(side), 1]
        apex = adjacency.ends[following(other), 1]
        triangles = soup.triangles.copy()
        group = soup.group.copy()
        triangles[other // 3] = np.c_[adjacency.ends[other, 0], middle, apex]
        triangles[side // 3] = np.c_[middle, adjacency.ends[other, 1], apex]
        group[side // 3] = group[other // 3]
        dropped = rows[~closes] if len(ready) else rows
        soup = Soup(soup.points, triangles, group).without(np.isin(np.arange(len(flat)), dropped))
    raise InputError(f"too many triangles of zero area lie side by side at {soup.centre(int(_flat(soup).argmax()))}")
