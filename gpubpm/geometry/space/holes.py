"""Find the holes in a surface, and span them with triangles."""

import numpy as np
import shapely

from ...arrays import Array, edge_keys, norm, sides_of, signed_areas
from ...errors import InputError, place

LONGEST_CROOKED_RIM = 600  # nodes: a rim that is no simple polygon from any side takes time as their cube
ROUNDNESS = 1e-3  # the weight of a triangle's squared sides beside its area, so that it is not flat
COPLANAR = 1e-3  # of a rim's width: another that lies this near its plane may be an island in it


def net_sides(sides: Array) -> Array:
    """What is left of (k, 2) directed edges once each cancels against its reverse. An edge may come several times."""
    keys, which = np.unique(edge_keys(sides), return_inverse=True)
    net = np.bincount(which, np.sign(sides[:, 1] - sides[:, 0]), len(keys)).astype(int)
    rising = np.c_[keys >> 32, keys & 0xFFFFFFFF]
    return np.repeat(np.where(net[:, None] > 0, rising, rising[:, ::-1]), np.abs(net), axis=0)


def rims_of(triangles: Array) -> list[Array]:
    """The nodes round each hole, in the order that the triangles which close it have them."""
    return loops_of(net_sides(sides_of(triangles))[:, ::-1])


def loops_of(sides: Array) -> list[Array]:
    """Split (k, 2) directed edges into loops that meet no node twice. Edges that lie on no loop are left out."""
    leaving: dict[int, list[int]] = {}
    for start, end in sides.tolist():
        leaving.setdefault(start, []).append(end)
    loops = []
    for first in leaving:
        path = {first: 0}  # in the order of the walk
        node = first
        while leaving.get(node):  # each turn uses up an edge
            node = leaving[node].pop()
            if node in path:
                loop = [path.popitem()[0] for _ in range(len(path) - path[node])]
                loops.append(np.array(loop[::-1]))
            path[node] = len(path)
    return [loop for loop in loops if len(loop) >= 3]


def vector_area(ring: Array) -> Array:
    """(3): that of any surface which (k, 3) points bound."""
    arms = ring - ring[0]
    return np.cross(arms[:-1], arms[1:]).sum(axis=0) / 2


def caps_for(points: Array, rims: list[Array], taken: Array) -> list[Array]:
    """(k, 3) triangles for each rim. One that is an island in another, as at a pipe's open end, shares that one's cap.

    taken: the sorted keys of the edges that are there already, which a cap avoids.
    """
    areas = np.array([vector_area(points[rim]) for rim in rims]).reshape(-1, 3)
    firsts = points[[rim[0] for rim in rims]]
    caps: dict[int, Array] = {}
    for outer in np.argsort(-norm(areas), kind="stable").tolist():
        if outer in caps:
            continue
        islands = [k for k in _islands_in(points, rims, outer, areas, firsts) if k not in caps]
        cap = projected_triangles(points, [rims[k] for k in (outer, *islands)], areas[outer])
        if cap is None or _repeats_an_edge(cap, taken):
            caps[outer] = _least_area_triangles(points, rims[outer], taken)
        else:
            caps |= {outer: cap} | dict.fromkeys(islands, cap[:0])
    return [caps[k] for k in range(len(rims))]


def _is_among(keys: Array, taken: Array) -> Array:
    return np.searchsorted(taken, keys, "right") > np.searchsorted(taken, keys)


def _repeats_an_edge(cap: Array, taken: Array) -> bool:
    keys, uses = np.unique(edge_keys(sides_of(cap)), return_counts=True)
    return bool(_is_among(keys[uses > 1], taken).any())


def _plane_axes(normal: Array) -> Array:
    """(3, 2): counter-clockwise about the normal."""
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin()])
    axes = np.array([first, np.cross(normal, first)])
    return (axes / np.maximum(norm(axes), 1e-300)[:, None]).T


def _islands_in(points: Array, rims: list[Array], outer: int, areas: Array, firsts: Array) -> list[int]:
    ring = points[rims[outer]]
    normal = areas[outer]
    slack = COPLANAR * np.ptp(ring, axis=0).max() * norm(normal)
    candidates = np.flatnonzero((areas @ normal < 0) & (np.abs((firsts - ring[0]) @ normal) < slack))
    if not len(candidates):
        return []
    axes = _plane_axes(normal)
    outline = shapely.Polygon(ring @ axes)
    return [
        k
        for k in candidates.tolist()
        if np.abs((points[rims[k]] - ring[0]) @ normal).max() < slack
        and shapely.contains_xy(outline, points[rims[k]] @ axes).all()
    ]


def projected_triangles(points: Array, rings: list[Array], normal: Array) -> Array | None:
    """The constrained Delaunay triangles of a ring of nodes and those within it, as seen along the normal.

    None if they make no simple polygon from there.
    """
    nodes = np.concatenate(rings)
    flat = (points[nodes] - points[nodes[0]]) @ _plane_axes(normal)
    outline, *islands = np.split(flat, np.cumsum([len(ring) for ring in rings])[:-1])
    polygon = shapely.Polygon(outline, islands)
    number = {tuple(point): k for k, point in enumerate(flat.tolist())}
    if not polygon.is_valid or len(number) < len(flat):
        return None
    try:
        corners = shapely.get_coordinates(shapely.constrained_delaunay_triangles(polygon)).reshape(-1, 4, 2)[:, :3]
    except shapely.errors.GEOSException:
        return None
    if len(corners) != len(nodes) - 2 + 2 * len(islands):
        return None
    triangles = np.array([[number[tuple(point)] for point in triangle] for triangle in corners.tolist()])
    return nodes[np.where((signed_areas(flat, triangles) < 0)[:, None], triangles[:, ::-1], triangles)]


def _least_area_triangles(points: Array, rim: Array, taken: Array) -> Array:
    """By the dynamic programme of Barequet and Sharir (1995)."""
    count = len(rim)
    if count > LONGEST_CROOKED_RIM:
        raise InputError(
            f"the hole at {place(points[rim[0]])} is crooked and has {count:,} sides; "
            f"the most that can be closed is {LONGEST_CROOKED_RIM}"
        )
    ring = points[rim]
    forbidden = count * np.ptp(ring, axis=0).max() ** 2  # more than any cap's area
    cost = np.zeros((count, count))
    apex = np.zeros((count, count), int)
    for span in range(2, count):
        first = np.arange(count - span)
        last = first + span
        middle = first[:, None] + np.arange(1, span)
        to_first = ring[first, None] - ring[middle]
        to_last = ring[last, None] - ring[middle]
        weights = norm(np.cross(to_first, to_last)) / 2 + ROUNDNESS * (norm(to_first) ** 2 + norm(to_last) ** 2)
        totals = weights + cost[first[:, None], middle] + cost[middle, last[:, None]]
        apex[first, last] = first + 1 + totals.argmin(axis=1)
        cost[first, last] = totals.min(axis=1) + forbidden * _is_among(edge_keys(np.c_[rim[first], rim[last]]), taken)

    triangles = []
    chords = [(0, count - 1)]
    for start, end in chords:  # grows by two for each triangle
        if end - start > 1:
            triangles.append((start, apex[start, end], end))
            chords += [(start, apex[start, end]), (apex[start, end], end)]
    return rim[np.array(triangles)]
