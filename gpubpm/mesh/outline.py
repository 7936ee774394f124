"""The domain or body of an existing mesh, to remesh with its tags and regions."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, classes, find
from ..errors import InputError, listing, place, warn
from ..geometry import OUTSIDE, Domain
from ..geometry.motion import Motion
from ..geometry.plane.extras import Extras
from ..geometry.plane.remesh import from_edges
from ..geometry.space.body import Body, Features, body_of_soup, body_of_triangles
from ..geometry.space.edges import ROUNDING
from ..geometry.space.extras import Extras as SolidExtras
from ..geometry.space.extras import Segments
from ..geometry.space.repair import Soup
from ..geometry.space.tetrahedra import face_nodes, triangle_keys
from .mesh import Mesh, edge_tags, face_rows, unchecked_mesh
from .topology import side_nodes


def domain_of(mesh: Mesh) -> Domain:
    if mesh.origin.domain is not None:
        return mesh.origin.domain
    edges = mesh.topology
    if (np.bincount(edges.of_cell.ravel()) > 2).any():
        raise InputError("the mesh is not flat: an edge lies in more than two triangles")
    sides = np.where(edges.sides < 0, OUTSIDE, mesh.labels.region_of[edges.sides // 3])
    tagged = {name: edges.index(pairs) for name, pairs in mesh.tags.items()}
    kept = np.unique(np.concatenate([np.flatnonzero(sides[:, 0] != sides[:, 1]), *tagged.values()]))
    tags = {name: np.searchsorted(kept, rows) for name, rows in tagged.items()}
    extras = Extras(mesh.labels.legend, {name: mesh.points[nodes] for name, nodes in mesh.point_tags.items()})
    lines = side_nodes(mesh.cells, edges.sides[kept, 0])
    domain = from_edges(mesh.points, lines, sides[kept], tags, mesh.labels.region_names, extras)
    unnamed = np.setdiff1d(domain.cracks, np.concatenate([domain.kept, *domain.tags.values()]))
    if len(unnamed):
        where = place(domain.chains.vertices[domain.chains.ends[unnamed[0]]].mean(axis=0))
        warn(f"two boundaries coincide near {where}; they are kept apart, as the faces of a crack")
    for pair, nodes in mesh.periodic.items():
        motion = Motion.fitted(*mesh.points[nodes.T])
        domain = domain.periodic(*pair, centre=None if motion.is_translation else motion.pivot)
    return domain


def body_of(mesh: Mesh, crease_angle: float) -> Body:
    """Of a mesh in space. A surface's regions become tags, unless it remembers its solids."""
    if mesh.origin.surface is not None:
        return mesh.origin.surface.body
    if mesh.is_solid:
        return _body_of_tetrahedra(mesh.to_tetrahedra(), crease_angle)
    rows = face_rows(mesh)
    names = mesh.labels.region_names
    if len(names) > 1:
        warn(f"triangles do not say which solids they bound, so the regions {listing(names)} become tags")
        rows = mesh.regions | rows
    group = classes(len(mesh.cells), rows.values())
    tags = {name: np.unique(group[members]) for name, members in rows.items()}
    body = body_of_soup(Soup(mesh.points, mesh.cells, group), tags, crease_angle)
    return replace(
        body, regions=names if len(names) == len(body.regions) == 1 else body.regions, legend=mesh.labels.legend
    )


def boundary_of(mesh: Mesh) -> tuple[Mesh, Array]:
    """A solid's outer faces and those between its regions, as a surface; and the regions behind and before each."""
    opposite = mesh.topology.opposite
    region = mesh.labels.region_of
    behind = np.repeat(region, 4)
    before = np.where(opposite < 0, OUTSIDE, region[opposite // 4])
    faces = np.flatnonzero((before == OUTSIDE) | (before > behind))
    triangles = face_nodes(mesh.cells, faces)
    used, cells = np.unique(triangles, return_inverse=True)
    boundary = unchecked_mesh(mesh.points[used], cells.reshape(-1, 3), replace(mesh.labels, region_of=behind[faces]))
    for name, members in mesh.tags.items():
        if name in edge_tags(mesh):
            continue
        rows = find(triangle_keys(triangles), triangle_keys(members))
        if rows.min(initial=0) < 0:
            warn(f"the faces of {name!r} that lie inside a region are left out")
        if (rows >= 0).any():
            boundary.tags[name] = boundary.cells[rows[rows >= 0]]
    return boundary, np.c_[behind[faces], before[faces]]


def _body_of_tetrahedra(mesh: Mesh, crease_angle: float) -> Body:
    boundary, sides = boundary_of(mesh)
    rows = face_rows(boundary)
    pair = np.unique(sides, axis=0, return_inverse=True)[1].ravel()
    group = classes(len(sides), [*(np.flatnonzero(pair == k) for k in range(pair.max() + 1)), *rows.values()])
    tags = {name: np.unique(group[members]) for name, members in rows.items()}
    soup = Soup(boundary.points, boundary.cells, group)
    body = body_of_triangles(soup, tags, crease_angle, _known_features(mesh, boundary.points))
    body = body.stating(_extras_of(mesh, body.surface.extent))
    behind, before = sides[np.unique(body.surface.patch, return_index=True)[1]].T
    return replace(body, region_of=behind, beyond=before, regions=mesh.labels.region_names, legend=mesh.labels.legend)


def _known_features(mesh: Mesh, on_faces: Array) -> Features:
    """Its marked and tagged edges, and its corners and named points, as far as they are among these nodes."""
    from scipy.spatial import cKDTree

    edges = [np.zeros((0, 2), int), *edge_tags(mesh).values()]
    kinds = [np.full(len(lines), k) for k, lines in enumerate(edges)]
    corners = [np.zeros(0, int), *mesh.point_tags.values()]
    marks = mesh.origin.marks
    if marks is not None:
        kinds.append(len(edges) + 2 * np.unique(marks.references, return_inverse=True)[1] + marks.is_ridge)
        edges.append(marks.edges)
        corners += [marks.corners, marks.required_nodes]
    tree = cKDTree(on_faces)
    gaps, ends = tree.query(mesh.points[np.concatenate(edges)])
    is_on = ~gaps.any(axis=1)
    gaps, nodes = tree.query(mesh.points[np.concatenate(corners)])
    return Features(ends[is_on], np.concatenate(kinds)[is_on], nodes[gaps == 0])


def _extras_of(mesh: Mesh, extent: float) -> SolidExtras:
    points = {name: mesh.points[nodes] for name, nodes in mesh.point_tags.items()}
    edges = {
        name: Segments(mesh.points[lines], np.full(len(lines), ROUNDING * extent))
        for name, lines in edge_tags(mesh).items()
    }
    return SolidExtras(np.concatenate([mesh.points[:0], *points.values()]), points, edges)
