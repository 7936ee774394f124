"""Warn of what a valid mesh of a solid may still get wrong: volumes, areas and flat cells."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array, norm
from ...errors import place, warn
from ...geometry.space.body import Body
from ...geometry.space.tetrahedra import EDGES, face_nodes
from ...geometry.space.triangles import EdgeAdjacency, angle_between, area_vectors, cone_volumes
from ...mesh.solid_quality import dihedral_angles, in_finest_frames, least_dihedral_angles

MOST_ERROR = 0.02  # of a volume or an area
MOST_NAMED = 5  # in one warning
FLAT = 10.0  # degrees
FLAT_IN_METRIC = 2.0
THIN = 0.2  # a cell's shortest edge over its longest


class Measure(NamedTuple):
    """A volume or an area, as the sum over some patches of their triangles' shares."""

    name: str
    patches: Array
    signs: Array | int
    is_area: bool = False


def _measures(body: Body) -> list[Measure]:
    surface = body.surface
    sides = body.sides
    measures = []
    for region, name in enumerate(body.regions):
        patches, side = np.nonzero(sides == region)
        measures.append(
            Measure(f"the region {name!r}" if len(body.regions) > 1 else "the solid", patches, 1 - 2 * side)
        )

    is_outer = sides[surface.patch, 1] < 0
    outer = surface.triangles[is_outer]
    shell = EdgeAdjacency.of(outer).pieces()
    volumes = np.bincount(shell, cone_volumes(surface.points, outer, surface.points[0]))
    members = np.split(np.argsort(shell, kind="stable"), np.cumsum(np.bincount(shell))[:-1])
    has_loose_parts = len(body.regions) < (volumes > 0).sum()
    for volume, rows in zip(volumes, members, strict=True):
        if volume < 0 or has_loose_parts:
            corners = surface.points[outer[rows].ravel()]
            centre = (corners.min(axis=0) + corners.max(axis=0)) / 2
            digits = 1 - int(np.log10(np.ptp(corners, axis=0).max()))  # further ones would tell of the tessellation
            name = f"the {'void' if volume < 0 else 'part'} at {place(centre.round(digits + 1))}"
            measures.append(Measure(name, np.unique(surface.patch[is_outer][rows]), 1))

    for name, groups in body.tags.items():
        measures.append(Measure(f"the tag {name!r}", np.flatnonzero(np.isin(surface.group, groups)), 1, is_area=True))
    return measures


def _values(body: Body, measures: list[Measure], points: Array, triangles: Array, patch: Array) -> Array:
    count = len(body.surface.group)
    volumes = np.bincount(patch, cone_volumes(points, triangles, body.surface.points[0]), count)
    areas = np.bincount(patch, norm(area_vectors(points, triangles)), count)
    return np.array([((areas if each.is_area else volumes)[each.patches] * each.signs).sum() for each in measures])


def volumes_and_areas(body: Body, points: Array, triangles: Array, patch: Array) -> Array:
    """Of each region, void and tag, by (k, 3) triangles on the faces. Those of a mesh's parts add up."""
    return _values(body, _measures(body), points, triangles, patch)


def warn_of_deviations(body: Body, found: Array) -> None:
    """`found`: what `volumes_and_areas` gave."""
    surface = body.surface
    measures = _measures(body)
    true = _values(body, measures, surface.points, surface.triangles, surface.patch)
    shares = np.divide(found, true, out=np.zeros(len(true)), where=true != 0)
    for is_area, what in ((False, "volume"), (True, "area")):
        rows = [k for k in np.argsort(-np.abs(shares - 1), kind="stable") if measures[k].is_area == is_area]
        rows = [k for k in rows if abs(shares[k] - 1) >= MOST_ERROR]
        if rows:
            told = [f"{shares[k]:.1%} of the {what} of {measures[k].name}" for k in rows[:MOST_NAMED]]
            rest = f", and {len(rows) - MOST_NAMED:,} more are out by 2% or over" if len(rows) > MOST_NAMED else ""
            warn(f"the mesh has {'; '.join(told)}{rest}. A smaller size, or --per-turn, follows the faces better")


def warn_of_flat_cells(points: Array, cells: Array, constraints: Array, suspects: Array | None = None) -> None:
    """`constraints`: (m, 4), the patch of each cell's face, or -1. `suspects`: the only cells that may be flat."""
    rows = np.arange(len(cells)) if suspects is None else suspects
    angles = least_dihedral_angles(points, cells[rows])
    if not len(angles) or angles.min() >= FLAT:
        return
    worst = int(rows[angles.argmin()])
    where = place(points[cells[worst]].mean(axis=0))
    warn(
        f"{(angles < FLAT).sum():,} cells have a dihedral angle under {FLAT:g} degrees. "
        f"The least is {angles.min():.2g}, at {where}, where {_cause(points, cells, constraints, worst)}"
    )


def warn_of_misfits(points: Array, cells: Array, ellipsoids: Array) -> None:
    """Of those cells that are flat even in the metric."""
    angles = least_dihedral_angles(*in_finest_frames(points, cells, ellipsoids)) if len(cells) else np.zeros(0)
    if (angles < FLAT_IN_METRIC).any():
        where = place(points[cells[angles.argmin()]].mean(axis=0))
        warn(
            f"{(angles < FLAT_IN_METRIC).sum():,} cells have a dihedral angle under {FLAT_IN_METRIC:g} degrees "
            f"in the metric, as at {where}: there it changes too fast, or makes the faces meet at a sharp angle"
        )


def _cause(points: Array, cells: Array, constraints: Array, cell: int) -> str:
    nodes = cells[cell]
    sharpest = EDGES[dihedral_angles(points, nodes[None])[0].argmin()]
    if (constraints[cell, sharpest] >= 0).all():
        return "two faces meet at that angle"
    around = np.flatnonzero(np.isin(cells, nodes).any(axis=1))
    faces = (4 * around[:, None] + np.arange(4))[constraints[around] >= 0]
    if not np.isin(nodes, face_nodes(cells, faces)).sum() >= 2:
        return "the size changes too fast"
    corners = points[face_nodes(cells, faces)]
    lengths = norm(points[nodes[EDGES[:, 0]]] - points[nodes[EDGES[:, 1]]])
    normals = area_vectors(points, face_nodes(cells, faces))
    if (
        angle_between(normals[:, None], normals).max() > np.pi - np.radians(FLAT)
        and len(np.unique(constraints[cell])) > 1
    ):
        return "a wall, a layer or a gap is much thinner than the size; --through-wall refines walls"
    plane_angles = angle_between(corners[:, [1, 2, 0]] - corners, corners[:, [2, 0, 1]] - corners)
    if plane_angles.min() < np.radians(2 * FLAT) or lengths.min() < THIN * lengths.max():
        return "a face is much narrower than the size, or ends in a sharp corner; --tolerance may remove it"
    return "faces lie too close together for the size; a smaller size there may help"
