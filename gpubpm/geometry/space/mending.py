"""Make a sound surface of triangles as they come: joined, none flat, and all facing outwards."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, components, dot, norm
from ...errors import InputError, place, warn
from .triangles import Joints, area_vectors, extent_of, following, side_lengths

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


def mended(soup: Soup) -> Soup:
    """Each repair gets a warning."""
    if len(soup.triangles) > MAX_TRIANGLES:
        raise InputError(f"a surface may have at most {MAX_TRIANGLES:,} triangles, not {len(soup.triangles):,}")
    soup = _compacted(soup)
    count = len(soup.points)
    soup = _compacted(_with_gaps_closed(with_equal_points_merged(soup)))
    if len(soup.points) < count:
        warn(f"merged {count - len(soup.points):,} repeated vertices")
    return _compacted(_facing_outwards(_without_flat(_without_repeats(soup))))


def _compacted(soup: Soup) -> Soup:
    used, number = np.unique(soup.triangles, return_inverse=True)
    return soup._replace(points=soup.points[used], triangles=number.reshape(-1, 3))


def _with_gaps_closed(soup: Soup) -> Soup:
    from scipy.spatial import cKDTree

    joints = Joints.of(soup.triangles)
    loose = np.unique(joints.nodes[joints.sharing == 1])
    pairs = cKDTree(soup.points[loose]).query_pairs(GAP * extent_of(soup.points), output_type="ndarray")
    return soup._replace(triangles=leaders(len(soup.points), loose[pairs])[soup.triangles])


def leaders(count: int, pairs: Array) -> Array:
    """For each node, the lowest of those that the pairs join it to."""
    labels = components(count, *pairs.T)
    return np.unique(labels, return_index=True)[1][labels]


def has_repeated_node(triangles: Array) -> Array:
    return (triangles == triangles[:, [1, 2, 0]]).any(axis=1)


def _without_repeats(soup: Soup) -> Soup:
    repeated = np.ones(len(soup.triangles), bool)
    repeated[np.unique(np.sort(soup.triangles, axis=1), axis=0, return_index=True)[1]] = False
    repeated &= ~has_repeated_node(soup.triangles)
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
        if not (flat := _flat(soup)).any():
            return soup
        joints, rows = Joints.of(soup.triangles), np.flatnonzero(flat)
        longest = 3 * rows + side_lengths(soup.points, soup.triangles[rows]).argmax(axis=1)
        edge = joints.edge[longest]
        closes = (joints.sharing[edge] == 2) & (joints.sharing[joints.edge].reshape(-1, 3)[rows] > 1).all(axis=1)
        across = joints.first[edge] + joints.last[edge] - longest
        ready = np.flatnonzero(closes & ~flat[across // 3])
        ready = ready[np.unique(across[ready] // 3, return_index=True)[1]]
        side, other = longest[ready], across[ready]
        middle, apex = joints.ends[following(side), 1], joints.ends[following(other), 1]
        triangles, group = soup.triangles.copy(), soup.group.copy()
        triangles[other // 3] = np.c_[joints.ends[other, 0], middle, apex]
        triangles[side // 3], group[side // 3] = np.c_[middle, joints.ends[other, 1], apex], group[other // 3]
        dropped = rows[~closes] if len(ready) else rows
        soup = Soup(soup.points, triangles, group).without(np.isin(np.arange(len(flat)), dropped))
    raise InputError(f"too many triangles of zero area lie side by side at {soup.centre(int(_flat(soup).argmax()))}")


def _facing_outwards(soup: Soup) -> Soup:
    joints, count = Joints.of(soup.triangles), len(soup.triangles)
    paired = joints.sharing == 2
    one, other = joints.first[paired], joints.last[paired]
    # Each triangle has two faces, t and t + count. Joined across the edges, they make the two sides of each shell.
    shift = count * (joints.ends[one, 0] == joints.ends[other, 0])
    sides = components(
        2 * count, np.r_[one // 3, one // 3 + count], np.r_[other // 3 + shift, other // 3 + count - shift]
    )
    if (twisted := sides[:count] == sides[count:]).any():
        raise InputError(f"the surface has one side only, as a Moebius strip has: see {soup.centre(twisted.argmax())}")
    shell, turned = joints.parts(paired), sides[:count] > sides[count:]
    # An open shell faces as most of its area did.
    areas = norm(area_vectors(soup.points, soup.triangles))
    turned ^= (np.bincount(shell, areas * np.where(turned, 1, -1)) > 0)[shell]
    closed = np.bincount(shell, ~paired[joints.edge].reshape(-1, 3).all(axis=1)) == 0
    turned ^= _inside_out(soup.points, _turned(soup.triangles, turned), shell, closed)[shell]
    if turned.any():
        warn(f"turned {turned.sum():,} triangles that faced the wrong way, as at {soup.centre(int(turned.argmax()))}")
    return soup._replace(triangles=_turned(soup.triangles, turned))


def _turned(triangles: Array, which: Array) -> Array:
    return np.where(which[:, None], triangles[:, ::-1], triangles)


def _inside_out(points: Array, triangles: Array, shell: Array, closed: Array) -> Array:
    """A closed shell faces outwards, unless it is the wall of a void."""
    probes = points[triangles[np.unique(shell, return_index=True)[1]]].mean(axis=1)
    volumes = np.bincount(shell, dot(area_vectors(points, triangles), points[triangles[:, 0]] - probes[shell]))
    members = np.split(triangles[np.argsort(shell, kind="stable")], np.cumsum(np.bincount(shell))[:-1])
    depth = np.zeros(len(probes), int)
    for outer in np.flatnonzero(closed):
        corners = points[members[outer]]
        boxed = (probes > corners.min(axis=(0, 1))).all(axis=1) & (probes < corners.max(axis=(0, 1))).all(axis=1)
        for inner in np.flatnonzero(boxed & closed & (np.abs(volumes) < abs(volumes[outer]))):
            depth[inner] += abs(_winding_number(corners - probes[inner])) > 0.75
    return closed & ((volumes < 0) != (depth % 2 == 1))


def _winding_number(corners: Array) -> float:
    """About the origin, from the solid angles of Van Oosterom and Strackee."""
    a, b, c = corners.transpose(1, 0, 2)
    below = norm(a) * norm(b) * norm(c) + dot(a, b) * norm(c) + dot(b, c) * norm(a) + dot(c, a) * norm(b)
    return float(np.arctan2(dot(a, np.cross(b, c)), below).sum() / (2 * np.pi))
