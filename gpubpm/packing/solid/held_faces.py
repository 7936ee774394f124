"""Periodic and kept faces. Their triangles are settled in the boundary mesh, and their bubbles then held still."""

from dataclasses import replace

import numpy as np

from ...arrays import Array, norm, sides_of
from ...backends import Backend
from ...backends.constants import FIXED
from ...geometry.motion import Motion
from ...geometry.normalisation import Normalisation
from ...geometry.space.body import Body
from ...geometry.space.corners import ON_FACE, chord_slack
from ...geometry.space.extras import Period
from ...geometry.space.periodic import not_copies
from ..bvh import bvh_of, closest_points
from .boundary_mesh import BoundaryMesh
from .facing import TrueBody
from .stitching import Sheet, creases_of, with_curve_nodes, with_sheet

Link = tuple[int, int, Motion]  # a curve, its copy, and the motion between them


def with_held_faces(backend: Backend, body: Body, boundary: BoundaryMesh) -> BoundaryMesh:
    """The fixed points on the faces are held too."""
    columns = boundary.column
    if body.extras.held_tags:
        boundary = stitched(backend, body, boundary)
    return holding(body, replace(boundary, column=columns), body.patches_of(*body.extras.held_tags))


def holding(body: Body, boundary: BoundaryMesh, patches: Array) -> BoundaryMesh:
    """With the bubbles on these patches and at fixed points held, and without those that no triangle has."""
    columns = np.zeros(0, int) if boundary.column is None else boundary.column
    is_held = np.zeros(len(boundary.xyz), bool)
    is_held[boundary.triangles[np.isin(boundary.patch, patches)]] = True
    used = np.unique(boundary.triangles)
    is_held[used[_are_fixed_points(body, boundary.xyz[used])]] = True
    # Finishing spares the bubbles of a column, so each held one gets a column of its own.
    columns = np.r_[columns, np.full(len(is_held) - len(columns), -1)]
    alone = is_held & (columns < 0)
    columns[alone] = columns.max() + 1 + np.arange(alone.sum())
    return BoundaryMesh(
        boundary.xyz[used],
        boundary.size[used],
        np.where(is_held, FIXED, boundary.classification)[used],
        np.searchsorted(used, boundary.triangles),
        boundary.patch,
        np.searchsorted(used, boundary.creases),
        boundary.curve,
        columns[used],
    )


def _are_fixed_points(body: Body, xyz: Array) -> Array:
    from scipy.spatial import cKDTree

    world = Normalisation.of(body.surface.points).world(xyz)
    return cKDTree(body.extras.fixed).query(world)[0] <= ON_FACE * body.surface.extent


def stitched(backend: Backend, body: Body, boundary: BoundaryMesh) -> BoundaryMesh:
    surface = body.surface
    normalisation = Normalisation.of(surface.points)
    kept = _kept_sheet(body, normalisation)
    kept_curves = np.unique(surface.curve[surface.creases_round(kept.patch)])
    given = {len(surface.group) + k: kept.xyz[np.unique(surface.creases[surface.curve == k])] for k in kept_curves}
    links = [link for period in body.extras.periods for link in _links(backend, body, period)]
    places = _spread(boundary, given, links, normalisation)
    boundary = with_curve_nodes(boundary, places, TrueBody(backend, body).normals)
    if body.extras.kept:
        boundary = with_sheet(boundary, kept, normalisation)
    for period in body.extras.periods:
        boundary = with_sheet(boundary, _image(backend, body, boundary, period), normalisation)
    return replace(boundary, column=None)


def _kept_sheet(body: Body, normalisation: Normalisation) -> Sheet:
    surface = body.surface
    patches = body.patches_of(*body.extras.kept)
    rows = np.isin(surface.patch, patches)
    xyz = normalisation.unit(surface.points)
    creases = surface.creases[surface.creases_round(patches)]
    return Sheet(
        xyz, mean_edge_lengths(xyz, surface.triangles[rows]), surface.triangles[rows], surface.patch[rows], creases
    )


def mean_edge_lengths(points: Array, triangles: Array) -> Array:
    """(n): at each node, or 0."""
    sides = sides_of(triangles)
    lengths = np.repeat(norm(points[sides[:, 0]] - points[sides[:, 1]]), 2)
    counts = np.bincount(sides.ravel(), minlength=len(points))
    return np.bincount(sides.ravel(), lengths, len(points)) / np.maximum(counts, 1)


def _nearest_items(backend: Backend, body: Body, period: Period, items: Array, points: Array) -> Array:
    """Among (k, 3) triangles or creases of the input surface. Each point must lie on one."""
    normalisation = Normalisation.of(body.surface.points)
    found = np.full(len(points), -1)
    if len(items):
        bvh = bvh_of(backend, normalisation.unit(body.surface.points), items, np.zeros(len(items)))
        reach = np.full(len(points), (2 * period.tolerance + 2 * chord_slack(body)) / normalisation.scale)
        found = closest_points(backend, bvh, normalisation.unit(points), np.zeros(len(points)), reach)[1]
    if (found < 0).any():
        raise not_copies(period, points[found.argmin()])
    return found


def _commonest(keys: Array, values: Array) -> dict[int, int]:
    """For each key, the value that goes with it most often."""
    pairs, counts = np.unique(np.c_[keys, values], axis=0, return_counts=True)
    return dict(pairs[np.argsort(counts, kind="stable")].tolist())


def _links(backend: Backend, body: Body, period: Period) -> list[Link]:
    """Both ways. Curves are numbered after the patches."""
    surface = body.surface
    links = []
    for one, other, motion in ((*period[:2], period.motion), (period.copy, period.source, period.motion.inverse())):
        sources = surface.creases_round(body.patches_of(one))
        copies = surface.creases_round(body.patches_of(other))
        middles = motion(surface.points[surface.creases[sources]].mean(axis=1))
        twins = copies[_nearest_items(backend, body, period, surface.creases[copies][:, [0, 1, 1]], middles)]
        curves = _commonest(*(len(surface.group) + surface.curve[rows] for rows in (sources, twins)))
        links += [(curve, twin, motion) for curve, twin in curves.items()]
    return links


def _spread(
    boundary: BoundaryMesh, given: dict[int, Array], links: list[Link], normalisation: Normalisation
) -> dict[int, Array]:
    """The nodes of each curve: those that are given, or else those of the finest among its copies."""
    counts = np.bincount(boundary.curve)
    following: dict[int, list[tuple[int, Motion]]] = {}
    for curve, twin, motion in links:
        following.setdefault(curve, []).append((twin, motion))
    places = dict(given)
    for leader in [*given, *sorted(following, key=lambda curve: -counts[curve])]:
        places.setdefault(leader, boundary.xyz[np.unique(boundary.creases[boundary.curve == leader])])
        reached = [leader]
        for curve in reached:  # which grows by each curve at most once
            for twin, motion in following.get(curve, []):
                if twin not in places:
                    places[twin] = normalisation.unit(motion(normalisation.world(places[curve])))
                    reached.append(twin)
    return places


def _image(backend: Backend, body: Body, boundary: BoundaryMesh, period: Period) -> Sheet:
    """Of the source's triangles, turned to face out of the copy."""
    surface = body.surface
    normalisation = Normalisation.of(surface.points)
    patches = body.patches_of(period.source)
    sources = np.flatnonzero(np.isin(surface.patch, patches))
    copies = np.flatnonzero(np.isin(surface.patch, body.patches_of(period.copy)))
    centres = period.motion(surface.points[surface.triangles[sources]].mean(axis=1))
    twins = copies[_nearest_items(backend, body, period, surface.triangles[copies], centres)]
    twin_of = _commonest(surface.patch[sources], surface.patch[twins])
    rows = np.isin(boundary.patch, patches)
    patch = np.array([twin_of[k] for k in patches.tolist()])[np.searchsorted(patches, boundary.patch[rows])]
    xyz = normalisation.unit(period.motion(normalisation.world(boundary.xyz)))
    return Sheet(
        xyz, boundary.size, boundary.triangles[rows, ::-1], patch, boundary.creases[creases_of(boundary, patches)]
    )
