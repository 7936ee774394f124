"""Local repairs of a surface that crosses itself: cut out small knots and cap them, and unite shells that overlap."""

import numpy as np

from ...arrays import Array, edge_keys, find, norm, pair_keys, sides_of
from ...backends import Backend
from ...errors import place, warn
from ...geometry.space.holes import LONGEST_CROOKED_RIM, caps_for, loops_of, net_sides
from ...geometry.space.manifolds import boolean, manifold_of, soup_of
from ...geometry.space.repair import Soup, compacted, with_flat_removed
from ...geometry.space.shells import Shells
from ...geometry.space.triangles import area_vectors
from ..bvh import crossing_triangles

MOST_RINGS = 3  # of triangles round a knot that may go with it
LARGEST_KNOTS = 0.02  # of the whole area
SAME_AREA = 1e-9  # a union that changes the area by less has found no contact


def uncrossed(backend: Backend, soup: Soup) -> Soup | None:
    """The same soup if it is sound, and None if these repairs fail."""
    shells = Shells.of(soup)
    crossed = crossing_triangles(backend, soup.points, soup.triangles)
    budget = LARGEST_KNOTS * shells.areas.sum()
    parts = {}
    for shell in np.unique(shells.shell[crossed]).tolist():
        part = compacted(shells.soup_of(shell))
        knots = crossing_triangles(backend, part.points, part.triangles)
        if len(knots):
            parts[shell] = _without_knots(backend, shells.soup_of(shell), knots, budget)
    untied = [part for part in parts.values() if part is not None]
    if len(untied) < len(parts):
        return None

    knotted = crossed[np.isin(shells.shell[crossed], list(parts))]
    repaired = soup
    if untied:
        pieces = [soup.without(np.isin(shells.shell, list(parts))), *untied]
        triangles = np.concatenate([piece.triangles for piece in pieces])
        repaired = compacted(Soup(soup.points, triangles, np.concatenate([piece.group for piece in pieces])))
        shells = Shells.of(repaired)
    united = _united(shells)
    if united is soup and not len(crossed):
        return soup
    if united is None or len(crossing_triangles(backend, united.points, united.triangles)):
        return None
    if untied:
        warn(f"replaced the triangles round {len(knotted):,} that crossed others, as at {soup.centre(knotted[0])}")
    if united is not repaired:
        where = soup.centre(crossed[0]) if len(crossed) else _place_of_contact(shells)
        warn(f"united shells that touch or overlap, as at {where}")
    return united


def _place_of_contact(shells: Shells) -> str:
    pairs = shells.box_pairs()
    boxes = shells.boxes[pairs[np.abs(np.diff(shells.parents[pairs], axis=1)).argmin()]]
    return place((boxes[:, 0].max(axis=0) + boxes[:, 1].min(axis=0)) / 2)


def _without_knots(backend: Backend, shell: Soup, knots: Array, budget: float) -> Soup | None:
    """Each try cuts out one more ring round the triangles that cross, and round those that the last caps crossed."""
    points, triangles, _ = shell
    areas = norm(area_vectors(points, triangles))
    is_cut = np.isin(np.arange(len(triangles)), knots)
    crossed_nodes = triangles[knots]
    for _ in range(MOST_RINGS + 1):
        if is_cut.all() or areas[is_cut].sum() > budget:
            return None
        capped = _recapped(shell, is_cut)
        if capped is not None:
            crossed_nodes = capped.triangles[crossing_triangles(backend, points, capped.triangles)]
            if not len(crossed_nodes):
                return capped
        is_cut |= np.isin(triangles, crossed_nodes).any(axis=1)
    return None


def _recapped(shell: Soup, is_cut: Array) -> Soup | None:
    rest = shell.without(is_cut)
    cut_sides = sides_of(shell.triangles[is_cut])
    rims = loops_of(net_sides(cut_sides))
    if not rims or max(map(len, rims)) > LONGEST_CROOKED_RIM:
        return None
    caps = caps_for(shell.points, rims, np.unique(edge_keys(sides_of(rest.triangles))))
    groups = shell.group[is_cut][find(pair_keys(cut_sides), pair_keys(np.array([rim[:2] for rim in rims]))) // 3]
    group = np.r_[rest.group, np.repeat(groups, [len(cap) for cap in caps])]
    return with_flat_removed(Soup(shell.points, np.concatenate([rest.triangles, *caps]), group))


def _united(shells: Shells) -> Soup | None:
    """The union of the shells, each less its voids. The same soup if none meets another."""
    if not len(shells.box_pairs()) or not shells.is_closed.all():
        return shells.soup
    is_void = shells.volumes < 0
    solids = {shell: [manifold_of(shells.soup_of(shell))] for shell in np.flatnonzero(~is_void).tolist()}
    for void in np.flatnonzero(is_void).tolist():
        if shells.parents[void] not in solids:
            return None
        wall = shells.soup_of(void)
        solids[shells.parents[void]].append(manifold_of(wall._replace(triangles=wall.triangles[:, ::-1])))
    if any(part.is_empty() for parts in solids.values() for part in parts):
        return None
    union = boolean([boolean(parts, "subtract") for parts in solids.values()], "add")
    return shells.soup if abs(union.surface_area() / shells.areas.sum() - 1) < SAME_AREA else soup_of(union)
